//! What holds for all blocks of one picture: its header (HEVC's slice header), and the rules that
//! follow from its size and tools.

use std::ops::Range;

use super::adaptation::Adaptation;
use super::area::{Area, CTU_SIZE, MIN_BLOCK_SIZE};
use super::below::{BelowSummary, LayerBelow};
use super::motion::ReferenceList;
use crate::codec::format::{ChromaFormat, Format};
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

pub const MAX_QP: u8 = 63;

/// The gain and offset of weighted prediction. The default changes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Weight {
    /// The slope about mid-grey is `1 + gain / UNIT`.
    pub gain: i8,
    /// In 8-bit sample values.
    pub offset: i8,
}

impl Weight {
    pub const UNIT: i32 = 128;

    /// The result is not clipped.
    pub fn apply(self, sample: i32, depth: u8) -> i32 {
        let change = ((sample - (1 << (depth - 1))) * i32::from(self.gain) + Self::UNIT / 2)
            .div_euclid(Self::UNIT);
        sample + change + (i32::from(self.offset) << (depth - 8))
    }
}

/// The fields at the start of a payload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PictureHeader {
    /// One less than the number of substreams, each of which has at least one CTU row.
    pub extra_substreams: usize,
    pub qp: u8,
    /// Added to a block's QP for its chroma: -8 to 7.
    pub chroma_qp_offset: i8,
    /// The depth of quantiser groups in the coding tree, 0 to 2. `None` if the QP is constant.
    pub qp_depth: Option<u8>,
    /// The primary reference, whose probabilities (as in AV1) and motion (TMVP) are inherited.
    pub primary_ref: usize,
    /// Added to the QP that sets the deblocking thresholds: -8 to 7.
    pub deblock_offset: i8,
    /// Whether blocks may use the tools for screen content.
    pub is_screen: bool,
    /// For each reference of the same layer, and each plane.
    pub weights: [[Weight; 3]; ReferenceList::MAX - 1],
    /// How the layer below becomes a reference.
    pub resampling: Adaptation,
}

impl PictureHeader {
    #[inline]
    pub fn has_weights(&self) -> bool {
        self.weights != [[Weight::default(); 3]; _]
    }
}

/// All that the syntax and the reconstruction of a picture depend on, beside other pictures.
#[derive(Clone)]
pub struct PictureSetup {
    pub format: Format,
    pub tools: Tools,
    pub lossless: bool,
    pub references: ReferenceList,
    /// Present exactly if `references.has_below`.
    pub below: Option<LayerBelow>,
    pub header: PictureHeader,
}

impl PictureSetup {
    /// The picture's size rounded up to the 8x8 grid: the area that blocks cover.
    #[inline]
    pub fn coded_size(&self) -> Size {
        let Format { width, height, .. } = self.format;
        Size::new(width.next_multiple_of(MIN_BLOCK_SIZE), height.next_multiple_of(MIN_BLOCK_SIZE))
    }

    #[inline]
    pub fn ctus(&self) -> Size {
        Size::new(self.format.width.div_ceil(CTU_SIZE), self.format.height.div_ceil(CTU_SIZE))
    }

    /// The CTU rows in each substream.
    pub fn substreams(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let (rows, count) = (self.ctus().h, self.header.extra_substreams + 1);
        (0..count).map(move |index| index * rows / count..(index + 1) * rows / count)
    }

    #[inline]
    pub fn is_outside(&self, area: Area) -> bool {
        area.x >= self.format.width || area.y >= self.format.height
    }

    /// A block that reaches past the picture's edge is either split or skipped.
    #[inline]
    pub fn overhangs(&self, area: Area) -> bool {
        area.x + area.w > self.coded_size().w || area.y + area.h > self.coded_size().h
    }

    #[inline]
    pub fn must_split(&self, area: Area) -> bool {
        // A transform block of 64 drops its upper frequencies, so it cannot be lossless.
        (self.lossless && area.w == CTU_SIZE)
            || (self.references.is_empty() && self.overhangs(area))
    }

    /// In 4:2:2, half a square's chroma would be four times as high as wide.
    #[inline]
    pub fn allows_columns(&self, intra: bool) -> bool {
        !(intra && self.format.chroma == ChromaFormat::Yuv422)
    }

    /// Whether the picture uses `tool`, which is one of [`Tools::SCREEN`].
    #[inline]
    pub fn has_screen_tool(&self, tool: Tools) -> bool {
        self.header.is_screen && self.tools.intersects(tool)
    }

    /// The column and row of the quantiser group that holds the corner of `area`.
    #[inline]
    pub fn qp_group(&self, area: Area) -> Option<(usize, usize)> {
        let shift = CTU_SIZE.ilog2() - u32::from(self.header.qp_depth?);
        Some((area.x >> shift, area.y >> shift))
    }

    /// `None` unless the picture predicts both from the layer below and in time.
    #[inline]
    pub fn below_summary(&self, area: Area) -> Option<BelowSummary> {
        let below = self.below.as_ref().filter(|_| !self.references.distances.is_empty());
        below.map(|below| below.below_summary(area))
    }

    #[inline]
    pub fn uses_tcq(&self) -> bool {
        self.tools.contains(Tools::TRELLIS_QUANTISATION) && !self.lossless
    }

    #[inline]
    pub fn plane_qp(&self, qp: u8, plane: usize) -> u8 {
        let offset = if plane == 0 { 0 } else { self.header.chroma_qp_offset };
        qp.saturating_add_signed(offset).min(MAX_QP)
    }
}
