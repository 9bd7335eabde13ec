//! What the user asks of rate control, and what that means for each layer.

use crate::codec::encoder::config::MAX_QUANTIZER;
use crate::codec::error::ConfigError;
use crate::codec::stream::{InterLayerPrediction, Layer};

/// So far beyond the user's scale that a picture is left with little but its headers.
const LAST_RESORT: f32 = 96.0;
/// So far below it that nearly all blocks have the finest step, even in the B pictures of a lower
/// layer.
const FINEST: f32 = -24.0;
/// At equal quality, a stream's size goes with this power of its pictures' area.
pub const AREA_POWER: f64 = 0.8;
/// The least part of its sub-stream that a layer gets for itself.
const LEAST_OWN_SHARE: f64 = 0.25;
const BYTES_PER_KILOBIT: f64 = 125.0;

/// What decides the quantisers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RateControl {
    /// `Quality` unless a bitrate is set. Then `Cbr` if no frame may be held back, else `Vbr`.
    #[default]
    Auto,
    /// A steady quality, at whatever rate it takes.
    Quality,
    /// The same quantiser for every block.
    ConstantQp,
    /// The bitrate on average.
    Vbr,
    /// The bitrate at all times, within the buffer.
    Cbr,
}

/// The settings of rate control. Rates are in kbit/s, and count every byte of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rate {
    /// `Auto` by default.
    pub control: RateControl,
    /// Of all the layers that are coded. 0, the default, is none.
    pub bitrate: u32,
    /// For each layer, with those below it. Beside `bitrate` they only give the proportions.
    pub layer_bitrates: Vec<u32>,
    /// A ceiling, which holds within the buffer. 0, the default, is none.
    pub max_bitrate: u32,
    /// Milliseconds of buffer for `Cbr` and `max_bitrate`. 600 by default.
    pub buffer: u32,
    /// The lowest quantiser to choose for a bitrate, on the scale of the configuration's. At 0,
    /// the default, pictures get finer still if the bitrate allows.
    pub qp_min: u8,
    /// The highest. At 51, the default, pictures get coarser still if the buffer needs it.
    pub qp_max: u8,
}

impl Default for Rate {
    fn default() -> Self {
        Self {
            control: RateControl::Auto,
            bitrate: 0,
            layer_bitrates: Vec::new(),
            max_bitrate: 0,
            buffer: 600,
            qp_min: 0,
            qp_max: MAX_QUANTIZER as u8,
        }
    }
}

impl Rate {
    /// Reads a list such as `300,900,2500`. A blank one sets no rates.
    pub fn parse_layer_bitrates(list: &str) -> Result<Vec<u32>, ConfigError> {
        let number = |part: &str| {
            let reason = || format!("\"{part}\" is not a whole number of kbit/s");
            part.parse().map_err(|_| ConfigError::LayerBitrates(reason()))
        };
        list.split(',').filter(|_| !list.trim().is_empty()).map(str::trim).map(number).collect()
    }

    fn has_target(&self) -> bool {
        self.bitrate > 0 || !self.layer_bitrates.is_empty()
    }

    /// Never `Auto`.
    pub(in crate::codec::encoder) fn mode(&self, zero_latency: bool) -> RateControl {
        match self.control {
            RateControl::Auto if !self.has_target() => RateControl::Quality,
            RateControl::Auto if zero_latency => RateControl::Cbr,
            RateControl::Auto => RateControl::Vbr,
            chosen => chosen,
        }
    }

    /// Checks all that does not depend on the layers.
    pub fn check(&self) -> Result<(), ConfigError> {
        let rises = self.layer_bitrates.is_sorted_by(|lower, upper| lower < upper);
        if !rises || self.layer_bitrates.contains(&0) {
            return Err(ConfigError::LayerBitrates(
                "each must be above 0 and above the one before, as it includes the layers below"
                    .into(),
            ));
        }
        let needs_target = matches!(self.control, RateControl::Vbr | RateControl::Cbr);
        let fault = if needs_target && !self.has_target() {
            "rate-control=vbr and rate-control=cbr need bitrate or layer-bitrates"
        } else if self.qp_min > self.qp_max || f32::from(self.qp_max) > MAX_QUANTIZER {
            "qp-min must not be above qp-max, nor qp-max above 51"
        } else if self.buffer == 0 {
            "vbv-buf-capacity must be above 0"
        } else {
            return Ok(());
        };
        Err(ConfigError::Rate(fault))
    }
}

/// What one layer's own bytes must keep to. Buffers that each hold add up to one that holds, so
/// the layers can be steered apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    /// In bytes a second.
    pub average: Option<f64>,
    /// How fast the buffer drains, in bytes a second.
    pub ceiling: Option<f64>,
    /// In seconds.
    pub buffer: f64,
    pub finest: f32,
    pub coarsest: f32,
}

impl Goal {
    pub fn is_constant(&self) -> bool {
        self.average == self.ceiling
    }

    /// In bytes.
    pub fn capacity(&self) -> f64 {
        self.ceiling.map_or(f64::INFINITY, |ceiling| ceiling * self.buffer)
    }
}

/// The layers among which a rate is shared.
pub struct Rungs {
    pub layers: Vec<Layer>,
    /// To add to the quantiser, for each layer.
    pub coarser: Vec<f32>,
    /// How many more the user named, which were too large for the input.
    pub left_out: usize,
    pub zero_latency: bool,
}

impl Rungs {
    /// Returns a warning if some of `rate` has no effect.
    pub fn check(&self, rate: &Rate) -> Result<Option<&'static str>, ConfigError> {
        rate.check()?;
        let (given, layers) = (rate.layer_bitrates.len(), self.layers.len());
        if given > 0 && !(layers..=layers + self.left_out).contains(&given) {
            let reason = format!("there must be one for each layer, so {layers} and not {given}");
            return Err(ConfigError::LayerBitrates(reason));
        }
        if self.goals(rate, 0.0, layers).is_some() && self.layers[layers - 1].lossless {
            return Err(ConfigError::Rate("a lossless layer cannot keep to a bitrate"));
        }
        Ok(match rate.mode(self.zero_latency) {
            RateControl::ConstantQp if rate.has_target() || rate.max_bitrate > 0 => {
                Some("rate-control=constant-qp ignores bitrate, layer-bitrates and max-bitrate")
            }
            RateControl::Quality if rate.has_target() => {
                Some("rate-control=quality ignores bitrate, and keeps only to max-bitrate")
            }
            _ => (rate.max_bitrate > 0 && target(rate, layers) > rate.max_bitrate)
                .then_some("cannot meet a bitrate above max-bitrate: keeping to max-bitrate"),
        })
    }

    /// For each of the lowest `count` layers. None if there is no rate to keep to.
    pub fn goals(&self, rate: &Rate, quantizer: f32, count: usize) -> Option<Vec<Goal>> {
        let most = (rate.max_bitrate > 0).then_some(rate.max_bitrate);
        let target = target(rate, count).min(most.unwrap_or(u32::MAX));
        let (average, ceiling) = match rate.mode(self.zero_latency) {
            RateControl::Cbr => (Some(target), Some(target)),
            RateControl::Vbr => (Some(target), most),
            RateControl::Quality => (None, Some(most?)),
            RateControl::ConstantQp | RateControl::Auto => return None,
        };
        let weights = self.weights(rate, count);
        let sum: f64 = weights.iter().sum();
        let is_unbounded = ceiling.is_some() && f32::from(rate.qp_max) == MAX_QUANTIZER;
        let coarsest = if is_unbounded { LAST_RESORT } else { rate.qp_max.into() };
        let goal = |(weight, coarser): (&f64, &f32)| {
            let share = |whole: u32| f64::from(whole) * BYTES_PER_KILOBIT * weight / sum;
            let finest = match average {
                Some(_) if rate.qp_min == 0 && rate.qp_max > 0 => FINEST,
                Some(_) => rate.qp_min.into(),
                None => (quantizer + coarser).min(MAX_QUANTIZER),
            };
            Goal {
                average: average.map(share),
                ceiling: ceiling.map(share),
                buffer: f64::from(rate.buffer) / 1000.0,
                finest,
                coarsest: coarsest.max(finest),
            }
        };
        Some(weights.iter().zip(&self.coarser).map(goal).collect())
    }

    /// In proportion to each layer's own bytes.
    fn weights(&self, rate: &Rate, count: usize) -> Vec<f64> {
        let mut below = 0.0;
        let own = |index: usize| {
            let whole = match rate.layer_bitrates.get(index) {
                Some(&given) => given.into(),
                None => {
                    let alone = self.area(index).powf(AREA_POWER)
                        * f64::from(-self.coarser[index] / 5.0).exp2();
                    match self.layers[index].prediction {
                        InterLayerPrediction::On => alone.max(below + LEAST_OWN_SHARE * alone),
                        _ => below + alone,
                    }
                }
            };
            whole - std::mem::replace(&mut below, whole)
        };
        (0..count).map(own).collect()
    }

    pub fn area(&self, layer: usize) -> f64 {
        let format = self.layers[layer].format;
        (format.width * format.height) as f64
    }
}

/// In kbit/s, while `count` layers are coded.
fn target(rate: &Rate, count: usize) -> u32 {
    match rate.bitrate {
        0 => rate.layer_bitrates.get(count - 1).copied().unwrap_or(0),
        bitrate => bitrate,
    }
}
