//! Intra modes, the list of most probable modes (MPM), and the mode-dependent scan (HEVC's MDCS).

use arrayvec::ArrayVec;

use crate::codec::dsp::Scan;

/// Planar, DC, or one of 65 directions, clockwise from the bottom left to the top right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct IntraMode(pub u8);

impl IntraMode {
    pub const PLANAR: Self = Self(0);
    pub const DC: Self = Self(1);
    pub const BOTTOM_LEFT: Self = Self(2);
    pub const HORIZONTAL: Self = Self(18);
    pub const TOP_LEFT: Self = Self(34);
    pub const VERTICAL: Self = Self(50);
    pub const COUNT: u8 = 67;
    pub const MPM_COUNT: usize = 6;

    #[inline]
    pub fn is_angular(self) -> bool {
        self >= Self::BOTTOM_LEFT
    }

    /// The direction `steps` further clockwise. It wraps, as modes 2 and 66 lie on one line.
    #[inline]
    pub fn rotated(self, steps: i8) -> Self {
        Self((i32::from(self.0) - 2 + i32::from(steps)).rem_euclid(65) as u8 + 2)
    }

    /// The residual of vertical prediction varies from side to side, so its energy lies in the
    /// first row of coefficients. That of horizontal prediction lies in the first column.
    #[inline]
    pub fn scan(self) -> Scan {
        const NEAR: u8 = 8;
        if self.0.abs_diff(Self::VERTICAL.0) <= NEAR {
            Scan::Horizontal
        } else if self.0.abs_diff(Self::HORIZONTAL.0) <= NEAR {
            Scan::Vertical
        } else {
            Scan::Diagonal
        }
    }

    /// The MPM list, the likeliest first, for a part whose neighbours have these modes.
    pub fn most_probable(left: Self, above: Self) -> [Self; Self::MPM_COUNT] {
        let mut modes = ArrayVec::<Self, { Self::MPM_COUNT }>::new();
        let mut add = |mode| {
            if !modes.is_full() && !modes.contains(&mode) {
                modes.push(mode);
            }
        };
        let angular = || [left, above].into_iter().filter(|mode| mode.is_angular());
        add(Self::PLANAR);
        angular().for_each(&mut add);
        add(Self::DC);
        for steps in [1, 2] {
            angular()
                .for_each(|mode| [-steps, steps].into_iter().for_each(|s| add(mode.rotated(s))));
        }
        [Self::VERTICAL, Self::HORIZONTAL, Self(46), Self(54)].into_iter().for_each(add);
        std::array::from_fn(|index| modes[index])
    }
}

/// How both chroma planes of an intra block are predicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChromaMode {
    /// HEVC's derived mode (DM).
    LikeLuma,
    /// The cross-component linear model (CCLM; AV1's CfL).
    FromLuma,
    /// An index into [`Self::FIXED`].
    Fixed(u8),
}

impl ChromaMode {
    pub const FIXED: [IntraMode; 4] =
        [IntraMode::PLANAR, IntraMode::DC, IntraMode::HORIZONTAL, IntraMode::VERTICAL];

    #[inline]
    pub fn resolve(self, luma: IntraMode) -> Option<IntraMode> {
        match self {
            Self::LikeLuma => Some(luma),
            Self::FromLuma => None,
            Self::Fixed(index) => Some(Self::FIXED[usize::from(index)]),
        }
    }
}
