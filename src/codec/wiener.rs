//! The parameters of the Wiener loop filter, modelled on VVC's adaptive loop filter (ALF).

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::dsp::wiener::{CHROMA_CLASSES, HIGHEST_LIMIT, LUMA_CLASSES, TAPS, TILE, Weights};
use super::format::Format;
use super::picture::Size;

/// The most filter sets that a plane of a picture can choose from.
pub const MAX_SETS: usize = 4;
pub const MAX_FILTERS: usize = 15;
pub const MAX_TAP_SHIFT: u8 = 3;
pub const MAX_CLAMP: u8 = 7;

pub type WienerTaps = [i8; TAPS];

pub fn classes(plane: usize) -> usize {
    if plane == 0 { LUMA_CLASSES } else { CHROMA_CLASSES }
}

/// A plane's size, and the columns and rows of its tiles.
pub fn tiling(format: Format, plane: usize) -> (Size, Size) {
    let (width, height) = format.plane_size(plane);
    (Size::new(width, height), Size::new(width.div_ceil(TILE), height.div_ceil(TILE)))
}

/// A filter for each class of 4x4 blocks, like an ALF APS of VVC. Classes may share a filter.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FilterSet {
    pub filters: ArrayVec<WienerTaps, MAX_FILTERS>,
    /// For each class, 0 if it is not filtered, else its filter's number from 1.
    pub choices: [u8; LUMA_CLASSES],
    /// The filters' taps are shifted left by this many bits, up to `MAX_TAP_SHIFT`.
    pub tap_shift: u8,
}

impl FilterSet {
    pub fn weights_of(&self, class: usize) -> [i16; TAPS] {
        let filter = self.filters.get(usize::from(self.choices[class]).wrapping_sub(1));
        filter.map_or([0; TAPS], |filter| filter.map(|value| i16::from(value) << self.tap_shift))
    }

    pub fn weights(&self) -> Weights {
        Weights::new((0..LUMA_CLASSES).map(|class| self.weights_of(class)))
    }
}

/// How one plane of a picture is filtered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PlaneFilters {
    /// A set that is sent with this picture. It goes before the inherited ones.
    pub new: Option<Arc<FilterSet>>,
    /// The clipping index for [`feature_limit`], up to `MAX_CLAMP`.
    pub clamp: u8,
    /// For each tile in raster order, 0 if it is not filtered, else its set's number from 1. Empty
    /// if no tile is filtered.
    pub tiles: Vec<u8>,
}

/// The bound on features that `clamp` stands for.
pub fn feature_limit(clamp: u8, depth: u8) -> i16 {
    (4_i32 << (clamp + depth - 8)).min(HIGHEST_LIMIT.into()) as i16
}

pub type Filters = [PlaneFilters; 3];

pub type Sets = ArrayVec<Arc<FilterSet>, MAX_SETS>;

/// The sets that a picture has for each plane. Pictures that refer to it inherit them.
#[derive(Clone, Debug, Default)]
pub struct FilterBank(pub [Sets; 3]);

impl FilterBank {
    /// What a picture inherits: the first set of each of its references, then their second, and
    /// so on, each set once.
    pub fn inherited(references: &[&Self]) -> Self {
        Self(std::array::from_fn(|plane| {
            let mut sets = Sets::new();
            for age in 0..MAX_SETS {
                for set in references.iter().filter_map(|bank| bank.0[plane].get(age)) {
                    if !sets.is_full() && !sets.contains(set) {
                        sets.push(set.clone());
                    }
                }
            }
            sets
        }))
    }

    /// Puts a picture's new sets first, and drops the oldest if there are too many.
    pub fn with(&self, filters: &Filters) -> Self {
        Self(std::array::from_fn(|plane| filters[plane].sets(&self.0[plane])))
    }
}

impl PlaneFilters {
    /// The sets that `tiles` chooses among.
    pub fn sets(&self, inherited: &Sets) -> Sets {
        self.new.iter().chain(inherited).take(MAX_SETS).cloned().collect()
    }
}
