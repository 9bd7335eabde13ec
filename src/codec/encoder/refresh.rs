//! Intra refresh (gradual decoding refresh): spreads a key frame over the frames that follow it.
//!
//! Each frame of temporal layer 0 refreshes further CTU rows, from the top down. Refreshed rows
//! predict only from refreshed rows, so a decoder that starts at the key frame ends up exact.

use crate::codec::block::{Area, CTU_SIZE, Motion};
use crate::codec::stream::SequenceHeader;

/// In luma lines: how far the loop filters carry the rows below into the refreshed ones.
const FILTER_REACH: usize = 16;
/// The same for the taps that interpolate motion, and those that resample the layer below.
const TAP_REACH: usize = 8;
const RESAMPLING_REACH: usize = 12;

/// The plan for a refresh, which is the same after each key frame.
#[derive(Clone)]
pub struct Refresh {
    /// For each step and layer, the lines that are refreshed. None if all are.
    steps: Vec<Vec<Option<usize>>>,
    /// The frames from one step to the next.
    period: u32,
}

/// What one picture must keep to.
#[derive(Clone, Copy, Debug)]
pub struct RefreshLimit {
    /// The blocks above this line may predict only from...
    pub refreshed: usize,
    /// ...the lines of a temporal reference above this one.
    pub usable: usize,
}

impl Refresh {
    /// None if there would be one step only, which is a plain key frame.
    pub fn new(header: &SequenceHeader, key_interval: Option<u32>) -> Option<Self> {
        let (period, rows) = (header.frame_step(0), header.top_format().height.div_ceil(CTU_SIZE));
        let count = key_interval.map_or(rows, |frames| rows.min((frames / period) as usize));
        let step = |step: usize| {
            let mut lines = Vec::new();
            let (mut needed, mut of_height) =
                ((rows * step).div_ceil(count) * CTU_SIZE, header.top_format().height);
            for height in header.layers.iter().rev().map(|layer| layer.format.height) {
                // A layer runs ahead of the one above, which can then predict from it.
                let ahead = if lines.is_empty() { 0 } else { FILTER_REACH + RESAMPLING_REACH };
                needed = ((needed * height).div_ceil(of_height) + ahead).next_multiple_of(CTU_SIZE);
                of_height = height;
                lines.insert(0, Some(needed).filter(|&lines| lines < height));
            }
            lines
        };
        (count > 1).then(|| Self { steps: (1..=count).map(step).collect(), period })
    }

    /// The number of the first frame that is whole.
    pub fn recovery(&self) -> u32 {
        (self.steps.len() as u32 - 1) * self.period
    }

    /// For frame `number` of a GOP that began with a refresh. Higher temporal layers are free, as
    /// nothing that is shown depends on those before the recovery.
    pub fn limit(&self, number: u32, layer: usize) -> Option<RefreshLimit> {
        let step = number.is_multiple_of(self.period).then_some((number / self.period) as usize)?;
        let refreshed = self.steps.get(step)?[layer].unwrap_or(usize::MAX);
        let usable = match step.checked_sub(1) {
            Some(before) => self.steps[before][layer]? - FILTER_REACH,
            None => 0,
        };
        Some(RefreshLimit { refreshed, usable })
    }
}

impl RefreshLimit {
    /// Whether `area` may take `motion`, in a picture with so many temporal references.
    pub fn allows(self, area: Area, motion: Motion, references: usize) -> bool {
        let is_usable = |y: i16| {
            // A whole number of chroma lines needs no taps.
            let taps = if y % 8 == 0 { 0 } else { TAP_REACH };
            let end = (area.y + area.h + taps).saturating_add_signed(isize::from(y) >> 2);
            // Whatever lies above the picture repeats its first line.
            end.max(TAP_REACH) <= self.usable
        };
        area.y >= self.refreshed
            || motion
                .iter()
                .all(|(reference, vector)| reference >= references || is_usable(vector.y))
    }
}
