//! What the user asks of rate control.

use crate::codec::error::ConfigError;

pub const MAX_QUANTIZER: f32 = 51.0;

/// What decides the quantisers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RateControl {
    /// `Quality` unless a bitrate is set. Then `Cbr` if no frame may be held back, else `Vbr`.
    #[default]
    Auto,
    /// A steady quality, at whatever rate it takes (CRF).
    Quality,
    ConstantQp,
    Vbr,
    /// The bitrate at all times, within the VBV.
    Cbr,
}

/// The settings of rate control. Rates are in kbit/s, and count every byte of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rate {
    pub control: RateControl,
    /// Of all the layers that are coded. 0, the default, is none.
    pub bitrate: u32,
    /// For each layer, with those below it. Beside `bitrate` they only give the proportions.
    pub layer_bitrates: Vec<u32>,
    /// For each temporal layer, with those below it, its percentage of each layer's bitrate. If
    /// there are none, bytes go where they do most for the whole stream.
    pub temporal_shares: Vec<u32>,
    /// A ceiling, which holds within the VBV. 0, the default, is none.
    pub max_bitrate: u32,
    /// The VBV's length in milliseconds, for `Cbr` and `max_bitrate`. 600 by default.
    pub buffer: u32,
    /// The lowest quantiser to choose for a bitrate, on the scale of the configuration's. At 0,
    /// the default, pictures get finer still if the bitrate allows.
    pub qp_min: u8,
    /// The highest. At 51, the default, pictures get coarser still if the VBV needs it.
    pub qp_max: u8,
}

impl Default for Rate {
    fn default() -> Self {
        Self {
            control: RateControl::Auto,
            bitrate: 0,
            layer_bitrates: Vec::new(),
            temporal_shares: Vec::new(),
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
        parse_list(list, "kbit/s").map_err(ConfigError::LayerBitrates)
    }

    /// Reads a list such as `40,60,100`. A blank one sets no shares.
    pub fn parse_temporal_shares(list: &str) -> Result<Vec<u32>, ConfigError> {
        parse_list(list, "percent").map_err(ConfigError::TemporalShares)
    }

    pub(super) fn has_target(&self) -> bool {
        self.bitrate > 0 || !self.layer_bitrates.is_empty()
    }

    /// Never `Auto`.
    pub(super) fn mode(&self, zero_latency: bool) -> RateControl {
        match self.control {
            RateControl::Auto if !self.has_target() => RateControl::Quality,
            RateControl::Auto if zero_latency => RateControl::Cbr,
            RateControl::Auto => RateControl::Vbr,
            chosen => chosen,
        }
    }

    /// Checks all that does not depend on the layers.
    pub fn check(&self) -> Result<(), ConfigError> {
        check_rising(&self.layer_bitrates).map_err(ConfigError::LayerBitrates)?;
        check_rising(&self.temporal_shares).map_err(ConfigError::TemporalShares)?;
        if let Some(last) = self.temporal_shares.last().filter(|&&last| last != 100) {
            let reason = format!("the last is the whole bitrate, so it must be 100 and not {last}");
            return Err(ConfigError::TemporalShares(reason));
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

fn parse_list(list: &str, unit: &str) -> Result<Vec<u32>, String> {
    let number = |part: &str| {
        part.parse().map_err(|_| format!("\"{part}\" is not a whole number of {unit}"))
    };
    list.split(',').filter(|_| !list.trim().is_empty()).map(str::trim).map(number).collect()
}

fn check_rising(list: &[u32]) -> Result<(), String> {
    if list.is_sorted_by(|lower, upper| lower < upper) && !list.contains(&0) {
        return Ok(());
    }
    Err("each must be above 0 and above the one before, as it includes the layers below".into())
}
