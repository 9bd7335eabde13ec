//! Where each sample of the output lies in the input, along one direction, and the taps for it.

use std::ops::Range;

use crate::codec::block::TapChanges;

/// A four-lobed Lanczos kernel for the first half of 16 phases. The rest are mirror images.
const FIXED_TAPS: [[i16; 8]; 9] = [
    [0, 0, 0, 256, 0, 0, 0, 0],
    [-1, 5, -14, 254, 16, -5, 1, 0],
    [-2, 9, -25, 249, 33, -11, 4, -1],
    [-3, 12, -33, 241, 52, -18, 6, -1],
    [-3, 14, -39, 229, 72, -24, 8, -1],
    [-4, 16, -43, 215, 93, -29, 10, -2],
    [-4, 17, -45, 198, 115, -35, 12, -2],
    [-4, 17, -45, 179, 137, -39, 14, -3],
    [-3, 15, -42, 158, 158, -42, 15, -3],
];
const FIXED_PRECISION: u8 = 8;

/// The samples of one plane, along one direction.
#[derive(Clone, Copy)]
pub struct Lattice {
    /// The picture's length in luma samples. Pictures of all sizes cover the same view.
    pub luma_length: usize,
    /// The plane's subsampling.
    pub shift: usize,
    /// A subsampled sample lies on the first of its luma samples.
    pub cosited: bool,
}

impl Lattice {
    pub fn length(self) -> usize {
        self.luma_length.div_ceil(1 << self.shift)
    }

    /// How many of its samples lie within one of `other`.
    pub fn ratio_to(self, other: Self) -> f64 {
        (self.luma_length << other.shift) as f64 / (other.luma_length << self.shift) as f64
    }

    /// The middle of a sample, in halves of a luma sample from the picture's edge.
    fn middle(self, index: i64) -> i64 {
        (2 << self.shift) * index + if self.cosited { 1 } else { 1 << self.shift }
    }

    /// Where sample `index` of `other` lies among this lattice's samples, as a fraction.
    pub fn locate(self, other: Self, index: i64) -> (i64, i64) {
        let (own, theirs) = (self.luma_length as i64, other.luma_length as i64);
        (other.middle(index) * own - self.middle(0) * theirs, theirs * (2 << self.shift))
    }
}

/// A filter for each sample of the output.
pub struct Axis {
    /// The first sample of the input that each filter weighs. It may lie beyond the edge.
    pub starts: Vec<i32>,
    /// `length` taps for each filter.
    pub taps: Vec<i16>,
    /// An even number.
    pub length: usize,
    /// Each filter's taps sum to two to the power of this.
    pub precision: u8,
}

impl Axis {
    /// Interpolates the samples `span` of `to`, in integer arithmetic, as decoders must agree.
    pub fn interpolating(
        from: Lattice,
        to: Lattice,
        span: Range<i64>,
        changes: &TapChanges,
    ) -> Self {
        let phases: [[i16; 8]; 16] = std::array::from_fn(|phase| taps_of_phase(phase, changes));
        let sixteenths = |index| {
            let (numerator, denominator) = from.locate(to, index);
            (32 * numerator + denominator).div_euclid(2 * denominator) as i32
        };
        let positions: Vec<i32> = span.map(sixteenths).collect();
        let copies = *changes == [0; 8] && positions.iter().all(|position| position & 15 == 0);
        let used = if copies { 3..5 } else { 0..8 };
        let mut taps = Vec::with_capacity(positions.len() * used.len());
        for position in &positions {
            taps.extend_from_slice(&phases[(position & 15) as usize][used.clone()]);
        }
        let starts = positions.iter().map(|position| (position >> 4) - 3 + used.start as i32);
        Self { starts: starts.collect(), taps, length: used.len(), precision: FIXED_PRECISION }
    }

    /// Adds the taps beyond either end of `count` samples to the tap at that end. Filters then
    /// start at 0 or later, and at most one tap, which is 0, lies past the last sample.
    pub fn clamped_to(self, count: usize) -> Self {
        let length = self.length.min(count.next_multiple_of(2));
        let (mut starts, mut taps) = (self.starts, vec![0; self.taps.len() / self.length * length]);
        let filters = self.taps.chunks(self.length).zip(taps.chunks_mut(length));
        for (start, (old, new)) in starts.iter_mut().zip(filters) {
            let first = (*start).clamp(0, count.saturating_sub(length) as i32);
            for (index, tap) in (*start..).zip(old) {
                new[(index.clamp(0, count as i32 - 1) - first) as usize] += tap;
            }
            *start = first;
        }
        Self { starts, taps, length, precision: self.precision }
    }

    pub fn filter(&self, index: usize) -> &[i16] {
        &self.taps[index * self.length..][..self.length]
    }
}

fn taps_of_phase(phase: usize, changes: &TapChanges) -> [i16; 8] {
    let mut taps = std::array::from_fn(|tap| {
        let fixed =
            if phase <= 8 { FIXED_TAPS[phase][tap] } else { FIXED_TAPS[16 - phase][7 - tap] };
        fixed + change_at((16 * tap).abs_diff(48 + phase), changes)
    });
    // The two nearest taps give up what the changes add, so that flat areas keep their level.
    let excess = taps.iter().sum::<i16>() - (1 << FIXED_PRECISION);
    let share = (excess * phase as i16 + 8) >> 4;
    taps[3] -= excess - share;
    taps[4] -= share;
    taps
}

/// `distance` is in 16ths of a sample, up to 64, where all changes have faded out.
fn change_at(distance: usize, changes: &TapChanges) -> i16 {
    let (index, eighths) = (distance.saturating_sub(4) / 8, distance.saturating_sub(4) as i16 % 8);
    let here = i16::from(changes[index]);
    let next = changes.get(index + 1).map_or(-here, |&next| next.into());
    (here * (8 - eighths) + next * eighths + 4) >> 3
}
