//! Sets of layers, and operating points (VVC's output layer sets).

use super::MAX_LAYERS;

/// A set of indices into the ladder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LayerSet(u8);

impl LayerSet {
    pub const ALL: Self = Self(u8::MAX);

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
    pub temporal_layer: u8,
}

impl OperatingPoint {
    pub fn layer(self) -> usize {
        self.layers.highest().unwrap_or(0)
    }
}
