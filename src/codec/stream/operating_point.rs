//! Sets of layers, and the choice among them.

use super::description::Ratio;
use super::key_header::SequenceHeader;
use super::{MAX_LAYERS, MAX_TEMPORAL_LAYERS};

/// A set of indices into the ladder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LayerSet(u8);

impl LayerSet {
    /// Every layer.
    pub const ALL: Self = Self(u8::MAX);

    /// Bit N stands for layer N.
    pub const fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    /// Bit N stands for layer N.
    pub const fn bits(self) -> u8 {
        self.0
    }

    pub fn below(count: usize) -> Self {
        (0..count.min(MAX_LAYERS)).collect()
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, layer: usize) -> bool {
        layer < MAX_LAYERS && self.0 >> layer & 1 == 1
    }

    pub fn insert(&mut self, layer: usize) {
        self.0 |= 1 << layer;
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = usize> {
        (0..MAX_LAYERS).filter(move |&layer| self.contains(layer))
    }

    pub fn highest(self) -> Option<usize> {
        self.iter().next_back()
    }

    /// The highest layer that is also in `preferred`, or else the lowest.
    pub fn best(self, preferred: Self) -> Option<usize> {
        self.intersection(preferred).highest().or(self.iter().next())
    }
}

/// Indices from 8 up name no layer, and are left out.
impl FromIterator<usize> for LayerSet {
    fn from_iter<I: IntoIterator<Item = usize>>(layers: I) -> Self {
        let layers = layers.into_iter().filter(|&layer| layer < MAX_LAYERS);
        Self(layers.fold(0, |bits, layer| bits | 1 << layer))
    }
}

/// The part of the ladder that a stream holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OperatingPoint {
    /// The layers that can be shown. A key frame also holds those that they predict from there.
    pub layers: LayerSet,
    /// The highest temporal layer.
    pub temporal_layer: u8,
}

impl OperatingPoint {
    /// The highest layer.
    pub fn layer(self) -> usize {
        self.layers.highest().unwrap_or(0)
    }
}

/// What a viewer can take. The default is everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LayerLimits {
    /// The highest index into the ladder.
    pub layer: Option<usize>,
    /// The highest temporal layer.
    pub temporal_layer: Option<u8>,
    /// In luma samples.
    pub width: Option<usize>,
    /// In luma samples.
    pub height: Option<usize>,
    /// Bits per sample.
    pub depth: Option<u32>,
    /// Has no effect on a stream that states no frame rate.
    pub frame_rate: Option<Ratio>,
    /// Layers that are ruled out for any other reason.
    pub excluded: LayerSet,
}

impl LayerLimits {
    /// The layers within all limits.
    pub fn layers(&self, header: &SequenceHeader) -> LayerSet {
        let fits = |&index: &usize| {
            let format = header.layers[index].format;
            self.layer.is_none_or(|limit| index <= limit)
                && self.width.is_none_or(|limit| format.width <= limit)
                && self.height.is_none_or(|limit| format.height <= limit)
                && self.depth.is_none_or(|limit| u32::from(format.depth) <= limit)
        };
        (0..header.layers.len()).filter(fits).collect::<LayerSet>().without(self.excluded)
    }

    /// The highest temporal layer within all limits, if any is.
    pub fn temporal_layer(&self, header: &SequenceHeader) -> Option<u8> {
        let highest = self.temporal_layer.unwrap_or(MAX_TEMPORAL_LAYERS);
        (0..header.temporal_layers).rfind(|&index| {
            let too_fast = |limit| header.frame_rate(index).exceeds(limit);
            index <= highest && !self.frame_rate.is_some_and(too_fast)
        })
    }

    /// Whether anything in `present` is within the limits.
    pub fn can_be_met(&self, header: &SequenceHeader, present: OperatingPoint) -> bool {
        !self.layers(header).intersection(present.layers).is_empty()
            && self.temporal_layer(header).is_some()
    }
}
