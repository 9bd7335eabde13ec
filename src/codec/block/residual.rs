//! The residual of one transform block: its shape, and its levels in coefficient groups.

use super::{coding_unit::Block, setup::PictureSetup, transform_tree::TransformUnit};
use crate::codec::dsp::{CoefficientGroup, MAX_FREQUENCIES, Scan};
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

/// The longest side of a transform block that has a palette, or the coding for transform skip.
pub const MAX_SAMPLE_BLOCK: usize = 32;

/// The properties of a transform (TX) block that select its scan, contexts and transforms.
#[derive(Clone, Copy, Debug)]
pub struct TxShape {
    pub size: Size,
    pub plane: usize,
    pub intra: bool,
    pub scan: Scan,
    /// Whether the plane before this one has a residual in the same leaf.
    pub follows_plane: bool,
}

impl TxShape {
    #[inline]
    pub fn new(
        setup: &PictureSetup,
        block: &Block,
        plane: usize,
        leaf: &TransformUnit,
        size: Size,
    ) -> Self {
        let follows_mode = size.w.max(size.h) <= 8 && setup.tools.contains(Tools::MODE_SCAN);
        let mode = block.intra_mode(plane, leaf).filter(|_| follows_mode);
        let scan = mode.map_or(Scan::Diagonal, |mode| mode.scan());
        let follows_plane = plane > 0 && block.coded[plane - 1] & leaf.bit() != 0;
        Self { size, plane, intra: block.is_intra(), scan, follows_plane }
    }

    /// Whether the block may use `tool`: a palette, or the coding for transform skip.
    #[inline]
    pub fn allows(&self, setup: &PictureSetup, tool: Tools) -> bool {
        setup.has_screen_tool(tool) && self.size.w.max(self.size.h) <= MAX_SAMPLE_BLOCK
    }

    /// 0 for a longer side of 4, up to 4 for one of 64.
    #[inline]
    pub fn size_class(&self) -> usize {
        self.size.w.max(self.size.h).ilog2() as usize - 2
    }

    /// The size of the block of coefficients. A side of 64 keeps only its low 32 (zero-out).
    #[inline]
    pub fn frequencies(&self) -> Size {
        Size::new(self.size.w.min(MAX_FREQUENCIES), self.size.h.min(MAX_FREQUENCIES))
    }
}

/// The levels of a 4x4 coefficient group whose flag is 1. A residual is a run of these in coding
/// order, which always ends with the top-left group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CodedGroup {
    /// In steps of the quantiser, so TCQ's levels are already mapped through its states.
    pub levels: CoefficientGroup,
    /// `8 y + x`, in groups.
    pub position: u8,
    /// The residual's transform pair as it is coded, the same in all its groups.
    pub pair: TransformChoice,
}

impl CodedGroup {
    /// The position of its first coefficient.
    #[inline]
    pub fn corner(position: u8) -> (usize, usize) {
        (usize::from(position % 8) * 4, usize::from(position / 8) * 4)
    }
}

/// Takes the groups of one residual from the front of `groups`.
#[inline]
pub fn take_residual<'a>(groups: &mut &'a [CodedGroup]) -> &'a [CodedGroup] {
    let count = groups.iter().position(|group| group.position == 0).map_or(0, |last| last + 1);
    let (residual, rest) = groups.split_at(count);
    *groups = rest;
    residual
}

/// How a residual signals its transform pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransformChoice {
    /// An index into the block's set of transform pairs.
    Index(u8),
    /// A rank in the set, ordered by how smoothly each pair would join the block's neighbours.
    Rank(u8),
    /// Transform skip: the samples are quantised as they are.
    TransformSkip,
    /// Transform skip with `skip-coding`. The levels of a group are in raster order.
    Samples(Dpcm),
    /// Each level is a sample plus 1, or 0 to keep the prediction. They are in raster order.
    Palette,
}

/// The neighbour whose level is taken from each level before that is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dpcm {
    Off,
    Left,
    Above,
}

impl TransformChoice {
    /// Whether this is one of the choices for screen content.
    #[inline]
    pub fn codes_samples(self) -> bool {
        matches!(self, Self::Samples(_) | Self::Palette)
    }
}

impl Default for TransformChoice {
    fn default() -> Self {
        Self::Index(0)
    }
}
