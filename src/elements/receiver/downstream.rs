//! The operating points whose caps the next element takes.

use crate::codec::{LayerLimits, LayerSet, SequenceHeader};

pub struct Downstream {
    pub header: SequenceHeader,
    /// For each temporal layer.
    accepted: Vec<LayerSet>,
}

impl Downstream {
    /// `accepts` is asked about each layer and temporal layer.
    pub fn new(header: &SequenceHeader, accepts: impl Fn(usize, u8) -> bool) -> Self {
        let layers = |rate| (0..header.layers.len()).filter(|&l| accepts(l, rate)).collect();
        Self { header: header.clone(), accepted: (0..header.temporal_layers).map(layers).collect() }
    }

    /// The accepted point that is closest to the one given, looking at layers first and upwards.
    pub fn nearest(&self, layer: usize, temporal_layer: u8) -> Option<(usize, u8)> {
        self.points().min_by_key(|&(other, rate)| {
            (other < layer, other.abs_diff(layer), rate.abs_diff(temporal_layer))
        })
    }

    fn points(&self) -> impl Iterator<Item = (usize, u8)> {
        (0..).zip(&self.accepted).flat_map(|(rate, layers)| layers.iter().map(move |l| (l, rate)))
    }

    /// Adds what is accepted to `limits`, unless the two have nothing in common.
    pub fn narrow(&self, mut limits: LayerLimits) -> LayerLimits {
        let layers = limits.layers(&self.header);
        let fastest = limits.temporal_layer(&self.header).unwrap_or(0);
        let within = |&(layer, rate): &(usize, u8)| {
            (layers.contains(layer) || layers.is_empty()) && rate <= fastest
        };
        if let Some((_, rate)) = self.points().filter(within).max() {
            limits.excluded = LayerSet::ALL.without(self.accepted[usize::from(rate)]);
            limits.temporal_layer = Some(rate);
        }
        limits
    }
}
