//! Bit allocation: shares the user's rates among the layers, and gives each its own target.

use super::settings::{MAX_QUANTIZER, Rate, RateControl};
use super::temporal::TemporalShares;
use crate::codec::encoder::base_codec::BaseRate;
use crate::codec::error::ConfigError;
use crate::codec::picture::Size;
use crate::codec::stream::{InterLayerPrediction, Layer};

/// A quantiser so far beyond the user's scale that a picture has little but its headers.
const COARSEST: f32 = 96.0;
/// A quantiser so low that nearly all blocks have the finest step, even in a lower layer's B
/// frames.
const FINEST: f32 = -24.0;
/// At equal quality, a stream's size goes with this power of its pictures' area.
pub const AREA_POWER: f64 = 0.8;
/// The least part of its sub-stream that a layer gets for itself.
const MIN_OWN_SHARE: f64 = 0.25;
const BYTES_PER_KILOBIT: f64 = 125.0;

/// What one layer's own bytes must keep to. If no layer overflows its own VBV, no sub-stream
/// overflows their sum, so the layers can be controlled apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateTarget {
    /// In bytes a second.
    pub average: Option<f64>,
    /// How fast the VBV drains (x264's `vbv-maxrate`), in bytes a second.
    pub ceiling: Option<f64>,
    /// The VBV's length, in seconds.
    pub buffer: f64,
    pub finest: f32,
    pub coarsest: f32,
    /// Of the average.
    pub temporal_shares: Option<TemporalShares>,
}

impl RateTarget {
    pub fn is_constant(&self) -> bool {
        self.average == self.ceiling
    }

    pub fn scaled(self, factor: f64) -> Self {
        let scale = |rate: Option<f64>| rate.map(|rate| rate * factor);
        Self { average: scale(self.average), ceiling: scale(self.ceiling), ..self }
    }

    /// Of the VBV, in bytes.
    pub fn capacity(&self) -> f64 {
        self.ceiling.map_or(f64::INFINITY, |ceiling| ceiling * self.buffer)
    }
}

/// The layers among which a rate is shared.
#[derive(Default)]
pub struct LayerAllocation {
    pub layers: Vec<Layer>,
    pub quantizer_offsets: Vec<f32>,
    /// How many further layers the user named, which were too large for the input.
    pub left_out: usize,
    pub temporal_layers: u8,
    pub zero_latency: bool,
    pub external_base: bool,
    /// What our messages take in an external base while no other layer is coded, in bytes a second.
    pub idle_messages: f64,
}

impl LayerAllocation {
    /// Returns a warning if some of `rate` has no effect.
    pub fn check(&self, rate: &Rate) -> Result<Option<&'static str>, ConfigError> {
        rate.check()?;
        let (given, layers) = (rate.layer_bitrates.len(), self.layers.len());
        if given > 0 && !(layers..=layers + self.left_out).contains(&given) {
            let reason = format!("there must be one for each layer, so {layers} and not {given}");
            return Err(ConfigError::LayerBitrates(reason));
        }
        let (shares, needed) = (rate.temporal_shares.len(), usize::from(self.temporal_layers));
        if shares > 0 && self.external_base {
            return Err(ConfigError::TemporalSharesOverBase);
        }
        if shares > 0 && shares != needed {
            let reason =
                format!("there must be one for each temporal layer, so {needed} and not {shares}");
            return Err(ConfigError::TemporalShares(reason));
        }
        if self.targets(rate, 0.0, layers).is_some() && self.layers[layers - 1].lossless {
            return Err(ConfigError::Rate("a lossless layer cannot keep to a bitrate"));
        }
        Ok(match rate.mode(self.zero_latency) {
            RateControl::ConstantQp if rate.has_target() || rate.max_bitrate > 0 => {
                Some("rate-control=constant-qp ignores bitrate, layer-bitrates and max-bitrate")
            }
            RateControl::Quality if rate.has_target() => {
                Some("rate-control=quality ignores bitrate, and keeps only to max-bitrate")
            }
            RateControl::Quality | RateControl::ConstantQp if shares > 0 => {
                Some("temporal-shares has no effect without bitrate or layer-bitrates")
            }
            _ => (rate.max_bitrate > 0 && total_bitrate(rate, layers) > rate.max_bitrate)
                .then_some("cannot meet a bitrate above max-bitrate: keeping to max-bitrate"),
        })
    }

    /// For each of the lowest `count` layers. None if there is no rate to keep to.
    pub fn targets(&self, rate: &Rate, quantizer: f32, count: usize) -> Option<Vec<RateTarget>> {
        let most = (rate.max_bitrate > 0).then_some(rate.max_bitrate);
        let bitrate = total_bitrate(rate, count).min(most.unwrap_or(u32::MAX));
        let (average, ceiling) = match rate.mode(self.zero_latency) {
            RateControl::Cbr => (Some(bitrate), Some(bitrate)),
            RateControl::Vbr => (Some(bitrate), most),
            RateControl::Quality => (None, Some(most?)),
            RateControl::ConstantQp | RateControl::Auto => return None,
        };
        let mut weights = self.weights(rate, count);
        let sum: f64 = weights.iter().sum();
        if let (true, [base, above, ..]) = (self.external_base, &mut weights[..]) {
            // It pays for the base's real bytes, and so makes up for that codec's errors.
            *above += *base;
        }
        let is_unbounded = ceiling.is_some() && f32::from(rate.qp_max) == MAX_QUANTIZER;
        let coarsest = if is_unbounded { COARSEST } else { rate.qp_max.into() };
        let target = |(weight, offset): (&f64, &f32)| {
            let share = |whole: u32| f64::from(whole) * BYTES_PER_KILOBIT * weight / sum;
            let finest = match average {
                Some(_) if rate.qp_min == 0 && rate.qp_max > 0 => FINEST,
                Some(_) => rate.qp_min.into(),
                None => (quantizer + offset).min(MAX_QUANTIZER),
            };
            RateTarget {
                average: average.map(share),
                ceiling: ceiling.map(share),
                buffer: f64::from(rate.buffer) / 1000.0,
                finest,
                coarsest: coarsest.max(finest),
                temporal_shares: average.and(TemporalShares::new(&rate.temporal_shares)),
            }
        };
        Some(weights.iter().zip(&self.quantizer_offsets).map(target).collect())
    }

    /// What the codec of an external base is asked for, while `count` layers are coded.
    pub fn base_rate(&self, rate: &Rate, quantizer: f32, count: usize) -> BaseRate {
        let target = self.targets(rate, quantizer, count).map(|targets| targets[0]);
        let taken = if count == 1 && self.layers.len() > 1 { self.idle_messages } else { 0.0 };
        let kbits = |bytes: f64| ((bytes - taken) / BYTES_PER_KILOBIT).round().max(1.0) as u32;
        BaseRate {
            quantizer: (quantizer + self.quantizer_offsets[0]).min(MAX_QUANTIZER),
            is_constant_qp: rate.control == RateControl::ConstantQp,
            average: target.and_then(|target| target.average).map(kbits),
            ceiling: target.and_then(|target| target.ceiling).map(kbits),
            buffer: rate.buffer,
            qp_min: rate.qp_min,
            qp_max: rate.qp_max,
        }
    }

    /// In proportion to each layer's own bytes.
    fn weights(&self, rate: &Rate, count: usize) -> Vec<f64> {
        let mut below = 0.0;
        let own = |index: usize| {
            let whole = match rate.layer_bitrates.get(index) {
                Some(&given) => given.into(),
                None => {
                    let alone = self.area(index).powf(AREA_POWER)
                        * f64::from(-self.quantizer_offsets[index] / 5.0).exp2();
                    match self.layers[index].prediction {
                        InterLayerPrediction::On => alone.max(below + MIN_OWN_SHARE * alone),
                        _ => below + alone,
                    }
                }
            };
            whole - std::mem::replace(&mut below, whole)
        };
        (0..count).map(own).collect()
    }

    pub fn area(&self, layer: usize) -> f64 {
        self.size(layer).area() as f64
    }

    pub fn size(&self, layer: usize) -> Size {
        let format = self.layers[layer].format;
        Size::new(format.width, format.height)
    }
}

/// In kbit/s, while `count` layers are coded.
fn total_bitrate(rate: &Rate, count: usize) -> u32 {
    match rate.bitrate {
        0 => rate.layer_bitrates.get(count - 1).copied().unwrap_or(0),
        bitrate => bitrate,
    }
}
