//! Gives each temporal layer its share of a layer's bytes (libvpx's `ts_target_bitrate`).
//!
//! Each temporal layer has an offset on the layer's quantiser. The offsets follow the bytes, and
//! not the size model: what a picture costs depends much on how fine its references are.

use std::array::from_fn;

use super::allocation::RateTarget;
use super::forecast::RatePicture;
use super::size_model::PictureKind::Inter;
use crate::codec::stream::MAX_TEMPORAL_LAYERS;

const LAYERS: usize = MAX_TEMPORAL_LAYERS as usize;
/// How far an offset rises after a cycle in which its layer took twice its share.
const GAIN: f32 = 2.0;
/// The most that an offset moves after one cycle.
const MAX_STEP: f32 = 4.0;
const MAX_OFFSET: f32 = 18.0;
/// What a temporal layer has taken too much or too little is made up for in this many seconds...
const REPAYMENT_SECONDS: f64 = 1.5;
/// ...but its share changes by no more than this part for that.
const MAX_REPAYMENT: f64 = 0.5;
/// In seconds of a temporal layer's own rate. More is forgotten.
const MAX_DEBT: f64 = 3.0;

/// Each temporal layer's own part of the bytes. It is 0 for those that the stream lacks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TemporalShares([f64; LAYERS]);

impl TemporalShares {
    /// From cumulative percentages. None if there is nothing to share.
    pub fn new(percentages: &[u32]) -> Option<Self> {
        let up_to = |count: usize| percentages.iter().take(count).next_back().map_or(0, |&p| p);
        let own = |layer| f64::from(up_to(layer + 1) - up_to(layer)) / 100.0;
        (percentages.len() > 1).then(|| Self(from_fn(own)))
    }

    /// The bytes of a frame of `temporal_layer` over those of a mean frame.
    pub fn weight(&self, temporal_layer: u8, temporal_period: u32) -> f64 {
        let frames = 1 << temporal_layer.saturating_sub(1);
        self.0[usize::from(temporal_layer)] * f64::from(temporal_period) / f64::from(frames)
    }
}

/// How one layer's temporal layers stand against their shares.
#[derive(Clone, Copy, Debug, Default)]
pub struct TemporalBalance {
    pub offsets: [f32; LAYERS],
    /// The bytes that each has taken beyond its share.
    pub debts: [f64; LAYERS],
    /// The bytes of each in the current mini-GOP or low-delay cycle, if an inter picture
    /// began it.
    cycle: Option<[f64; LAYERS]>,
}

impl TemporalBalance {
    /// Takes a picture's bytes. `rate` is the layer's, in bytes a second.
    pub fn spend(&mut self, shares: &TemporalShares, rate: f64, picture: &RatePicture, bytes: f64) {
        let own = usize::from(picture.temporal_layer);
        self.debts[own] += bytes;
        for (debt, share) in self.debts.iter_mut().zip(shares.0) {
            let most = MAX_DEBT * share * rate;
            *debt = (*debt - share * bytes).clamp(-most, most);
        }
        match (picture.kind, &mut self.cycle) {
            (Inter(1..), Some(cycle)) => cycle[own] += bytes,
            (Inter(1..), None) => {}
            (Inter(0), _) => {
                self.cycle = Some(from_fn(|layer| if layer == own { bytes } else { 0.0 }))
            }
            _ => self.cycle = None,
        }
    }

    /// As it stands for `picture`. One that begins a cycle finds the offsets adapted to the last.
    pub fn before(mut self, picture: &RatePicture, target: &RateTarget) -> Self {
        let goal = target.temporal_shares.zip(target.average);
        if let (Inter(0), Some(cycle), Some((shares, rate))) = (picture.kind, self.cycle, goal) {
            self.adapt(cycle, &shares, rate);
        }
        self
    }

    fn adapt(&mut self, cycle: [f64; LAYERS], TemporalShares(shares): &TemporalShares, rate: f64) {
        let count = shares.iter().filter(|&&share| share > 0.0).count();
        if cycle[..count].contains(&0.0) {
            return;
        }
        let total: f64 = cycle.iter().sum();
        for (layer, share) in shares[..count].iter().enumerate() {
            let repaid = self.debts[layer] / (REPAYMENT_SECONDS * share * rate);
            let wanted = share * (1.0 - repaid.clamp(-MAX_REPAYMENT, MAX_REPAYMENT));
            let taken = cycle[layer] / total;
            let error = (taken / wanted).log2();
            self.offsets[layer] += (GAIN * error as f32).clamp(-MAX_STEP, MAX_STEP);
        }
        // The offsets only move bytes between temporal layers. The quantiser sets their sum.
        let mean: f32 = self.offsets.iter().zip(shares).map(|(o, &share)| o * share as f32).sum();
        self.offsets[..count]
            .iter_mut()
            .for_each(|o| *o = (*o - mean).clamp(-MAX_OFFSET, MAX_OFFSET));
    }
}
