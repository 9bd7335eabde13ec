//! Works out what a configuration means: the layers, the preset's limits and the delay.

use super::config::EncoderConfig;
use super::gop::DelayBudget;
use super::presets::PresetSettings;
use super::rate::{self, LayerAllocation, RateControl};
use crate::codec::error::ConfigError;
use crate::codec::stream::{Interlacing, SequenceHeader};

const BLENDED_FIELDS: &str = "the video is interlaced, so its smaller layers blend the two fields \
                              of each frame: deinterlace it first for sharper motion";

pub struct EncoderSetup {
    pub header: SequenceHeader,
    pub settings: PresetSettings,
    pub budget: DelayBudget,
    pub allocation: LayerAllocation,
    pub warnings: Vec<String>,
}

impl EncoderSetup {
    pub fn new(config: &EncoderConfig) -> Result<Self, ConfigError> {
        config.check()?;
        let (input, video, temporal_layers) = (config.format, config.video, config.temporal_layers);
        let mut fitted = config.layers.fit(input, config.inter_layer_prediction)?;
        let left_out = fitted.warnings.len();
        if video.interlacing != Interlacing::Progressive
            && fitted.layers[0].format.height != input.height
        {
            fitted.warnings.push(BLENDED_FIELDS.into());
        }

        let mut settings = match config.max_delay {
            0 => config.preset.settings_at_zero_latency(),
            _ => config.preset.settings(),
        };
        if !config.perceptual {
            settings = settings.tuned_for_psnr();
        }
        settings.tools = (settings.tools | config.tools_on) - config.tools_off;
        let period = config.temporal_period();
        if config.rate.control == RateControl::Cbr {
            let longest = rate::max_cbr_mini_gop(&config.rate, video.frame_rate, period);
            settings.max_mini_gop = settings.max_mini_gop.min(longest);
        }
        // Frames beyond the next key frame are of no use.
        let useful_delay = (config.key_interval as usize).wrapping_sub(1).saturating_mul(2);
        let budget = DelayBudget::new(config.max_delay.min(useful_delay), &settings, period);
        let header = SequenceHeader {
            layers: fitted.layers,
            temporal_layers,
            reorder_depths: budget.reorder_depths(temporal_layers),
            tools: settings.tools,
            video,
        };
        header.check().map_err(ConfigError::Input)?;
        let allocation = LayerAllocation {
            layers: header.layers.clone(),
            quantizer_offsets: fitted.quantizer_offsets,
            left_out,
            zero_latency: config.max_delay == 0,
        };
        Ok(Self { header, settings, budget, allocation, warnings: fitted.warnings })
    }
}
