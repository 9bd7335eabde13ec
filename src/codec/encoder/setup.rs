//! Works out what a configuration means: the layers, the preset's limits and the delay.

use super::base_codec::{BaseCodec, BaseConfig};
use super::config::EncoderConfig;
use super::gop::DelayBudget;
use super::presets::PresetSettings;
use super::rate::{self, LayerAllocation, RateControl};
use crate::codec::error::ConfigError;
use crate::codec::stream::{Interlacing, SequenceHeader};

const BLENDED_FIELDS: &str = "the video is interlaced, so its smaller layers blend the two fields \
                              of each frame: deinterlace it first for sharper motion";

/// A message in H.264 with headers and a checksum, but no picture.
const IDLE_MESSAGE_BYTES: f64 = 40.0;
/// In frames: the reorder depth of a B-pyramid in H.264.
const USUAL_BASE_REORDERING: usize = 2;
/// With less, the base has no room for that pyramid. An early first packet then costs a key frame.
const LEAST_USEFUL_BASE_DELAY: usize = 5;
/// The base gains little from a longer look-ahead, and each frame of it takes memory.
const MAX_BASE_DELAY: usize = 42;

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
        let mut fitted = config.layers.fit(config)?;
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
        settings.is_screen = config.screen;
        settings.tools = (settings.tools | config.tools_on) - config.tools_off;
        let period = config.temporal_period();
        if config.rate.control == RateControl::Cbr {
            let longest = rate::max_cbr_mini_gop(&config.rate, video.frame_rate, period);
            settings.max_mini_gop = settings.max_mini_gop.min(longest);
        }
        if config.intra_refresh {
            settings.max_mini_gop = 1;
        }
        let budget = DelayBudget::new(useful_delay(config), &settings, period);
        let header = SequenceHeader {
            layers: fitted.layers,
            temporal_layers,
            reorder_depths: budget.reorder_depths(temporal_layers),
            tools: settings.tools,
            external_base: config.external_base,
            intra_refresh: config.intra_refresh,
            video,
        };
        header.check().map_err(ConfigError::Input)?;
        let allocation = LayerAllocation {
            layers: header.layers.clone(),
            quantizer_offsets: fitted.quantizer_offsets,
            left_out,
            temporal_layers,
            idle_messages: IDLE_MESSAGE_BYTES / rate::period(video.frame_rate),
            external_base: config.external_base,
            zero_latency: config.max_delay == 0,
        };
        Ok(Self { header, settings, budget, allocation, warnings: fitted.warnings })
    }

    /// For an external base. Its delay is our look-ahead too, so it gets what a mini-GOP leaves.
    pub fn base_config(&self, config: &EncoderConfig) -> BaseConfig {
        let delay = useful_delay(config).saturating_sub(USUAL_BASE_REORDERING);
        let mini_gop = DelayBudget::new(delay - delay / 3, &self.settings, 1).mini_gop;
        let mut max_delay = (delay + 1 - mini_gop).min(MAX_BASE_DELAY);
        if config.first_delay >= LEAST_USEFUL_BASE_DELAY {
            max_delay = max_delay.min(config.first_delay);
        }
        BaseConfig {
            header: self.header.clone(),
            preset: config.preset,
            perceptual: config.perceptual,
            rate: self.allocation.base_rate(
                &config.rate,
                config.quantizer,
                config.coded_layers(self.header.layers.len()),
            ),
            max_delay,
        }
    }

    /// Fits our own delay into what the codec of an external base leaves.
    pub fn make_room_for(&mut self, codec: &dyn BaseCodec, config: &EncoderConfig) {
        let taken = codec.delay() + codec.reorder_depth();
        let own = DelayBudget::new(useful_delay(config).saturating_sub(taken), &self.settings, 1);
        self.budget = own.after_base(codec.delay(), &self.settings);
        self.header.reorder_depths = self.budget.reorder_depths(1);
        self.warnings.extend(codec.warning());
        if taken > config.max_delay {
            self.warnings.push(format!(
                "base-encoder holds {taken} frames, where max-latency allows {}",
                config.max_delay
            ));
        }
    }
}

/// Frames beyond the next key frame are of no use.
fn useful_delay(config: &EncoderConfig) -> usize {
    config.max_delay.min((config.key_interval as usize).wrapping_sub(1).saturating_mul(2))
}
