//! The basis functions of the transforms, at `512 sqrt(N)` times the orthonormal scale.

/// A one-dimensional transform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// DCT-II, of 4 to 64 points.
    Dct,
    /// DST-VII, of 4 to 32 points.
    Dst,
}

/// `round(512 sqrt(2) cos(pi i / 128))`.
const COSINES: [i16; 65] = [
    724, 724, 723, 722, 721, 719, 716, 713, 710, 706, 702, 698, 693, 688, 682, 676, 669, 662, 655,
    647, 639, 630, 621, 612, 602, 592, 582, 571, 560, 548, 537, 524, 512, 499, 486, 473, 459, 445,
    431, 417, 402, 387, 372, 357, 341, 326, 310, 293, 277, 261, 244, 227, 210, 193, 176, 159, 141,
    124, 106, 89, 71, 53, 36, 18, 0,
];

// `round(1024 sqrt(N / (2N + 1)) sin(pi i / (2N + 1)))`.
const SINES_4: [i16; 5] = [0, 233, 439, 591, 672];
const SINES_8: [i16; 9] = [0, 129, 254, 370, 473, 561, 629, 676, 699];
const SINES_16: [i16; 17] =
    [0, 68, 135, 201, 265, 327, 385, 441, 492, 539, 581, 617, 649, 674, 693, 706, 712];
const SINES_32: [i16; 33] = [
    0, 35, 69, 104, 138, 172, 205, 238, 271, 303, 334, 364, 394, 422, 450, 476, 502, 526, 549, 571,
    591, 610, 628, 644, 659, 672, 683, 693, 702, 708, 713, 717, 718,
];

impl Basis {
    /// The basis function of frequency `k`, of `points` points, at sample `n`.
    pub(super) const fn value(self, points: usize, k: usize, n: usize) -> i16 {
        match self {
            Self::Dct if k == 0 => 512,
            Self::Dct => {
                let angle = (2 * n + 1) * k * (64 / points) % 256;
                let half = if angle > 128 { 256 - angle } else { angle };
                if half > 64 { -COSINES[128 - half] } else { COSINES[half] }
            }
            Self::Dst => {
                let sines: &[i16] = match points {
                    4 => &SINES_4,
                    8 => &SINES_8,
                    16 => &SINES_16,
                    _ => &SINES_32,
                };
                let (angle, half_period) = ((2 * k + 1) * (n + 1), 2 * points + 1);
                let within = angle % half_period;
                let sine = sines[if within > points { half_period - within } else { within }];
                if (angle / half_period).is_multiple_of(2) { sine } else { -sine }
            }
        }
    }

    const fn table<const LENGTH: usize>(self, points: usize) -> [i16; LENGTH] {
        let mut table = [0; LENGTH];
        let mut index = 0;
        while index < LENGTH {
            table[index] = self.value(points, index / points, index % points);
            index += 1;
        }
        table
    }

    /// One row of `points` values for each frequency.
    pub fn matrix(self, points: usize) -> &'static [i16] {
        match (self, points) {
            (Self::Dct, 4) => &const { Self::Dct.table::<16>(4) },
            (Self::Dct, 8) => &const { Self::Dct.table::<64>(8) },
            (Self::Dct, 16) => &const { Self::Dct.table::<256>(16) },
            (Self::Dct, 32) => &const { Self::Dct.table::<1024>(32) },
            (Self::Dst, 4) => &const { Self::Dst.table::<16>(4) },
            (Self::Dst, 8) => &const { Self::Dst.table::<64>(8) },
            (Self::Dst, 16) => &const { Self::Dst.table::<256>(16) },
            (Self::Dst, 32) => &const { Self::Dst.table::<1024>(32) },
            _ => &const { Self::Dct.table::<2048>(64) },
        }
    }
}
