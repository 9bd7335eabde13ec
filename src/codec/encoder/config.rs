//! What the encoder is asked to do.

use super::ladder::Ladder;
use super::presets::Preset;
use super::rate::{MAX_QUANTIZER, Rate};
use crate::codec::dsp::Kernels;
use crate::codec::error::ConfigError;
use crate::codec::format::Format;
use crate::codec::stream::{InterLayerPrediction, MAX_SIDE, MAX_TEMPORAL_LAYERS, VideoDescription};
use crate::codec::tools::Tools;

#[derive(Clone, Debug)]
pub struct EncoderConfig {
    pub format: Format,
    pub video: VideoDescription,
    pub layers: Ladder,
    /// Whether layer 0 is H.264, for [`Encoder::over_base`](super::Encoder::over_base).
    pub external_base: bool,
    /// From 1, the default, to 4.
    pub temporal_layers: u8,
    pub inter_layer_prediction: InterLayerPrediction,
    pub preset: Preset,
    pub tools_on: Tools,
    pub tools_off: Tools,
    /// Whether to spend bits where the eye wants them, and not for PSNR. On by default.
    pub perceptual: bool,
    /// Whether the video is known to show a screen. Off by default: each frame is then judged by
    /// its samples.
    pub screen: bool,
    /// From 0 to 51, and 27 by default. In `Quality` mode it is like x265's CRF.
    pub quantizer: f32,
    pub rate: Rate,
    /// How many of the lowest layers to code. 0, the default, is all.
    pub active_layers: usize,
    /// The most frames to hold back. By default, as many as the preset can use.
    pub max_delay: usize,
    /// The most frames to hold back before the first packet. No further limit by default.
    pub first_delay: usize,
    /// The most frames from one key frame to the next. 0, the default, is 10 seconds.
    pub key_interval: u32,
    /// Whether to spread key frames over many frames. It rules out reordering. Off by default.
    pub intra_refresh: bool,
    /// The most nanoseconds between switch points. 0, the default, is only on request.
    pub switch_interval: u64,
    /// Whether to act on reports of loss, where there is no reordering. On by default.
    pub repairs_loss: bool,
    /// 0, the default, is one for each core. The stream is the same for every value.
    pub threads: usize,
    /// Forces the reference kernels. The stream is the same. Off by default.
    pub scalar: bool,
    /// The kernels that run unless `scalar` is set. Tests set them, to compare instruction sets.
    pub kernels: Kernels,
    /// Whether packets come with the pictures that a decoder will get. Off by default.
    #[cfg(feature = "internals")]
    pub keep_reconstruction: bool,
}

impl EncoderConfig {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            video: VideoDescription::default(),
            layers: Ladder::default(),
            external_base: false,
            temporal_layers: 1,
            inter_layer_prediction: InterLayerPrediction::default(),
            preset: Preset::default(),
            tools_on: Tools::empty(),
            tools_off: Tools::empty(),
            perceptual: true,
            screen: false,
            quantizer: 27.0,
            rate: Rate::default(),
            active_layers: 0,
            max_delay: usize::MAX,
            first_delay: usize::MAX,
            key_interval: 0,
            intra_refresh: false,
            switch_interval: 0,
            repairs_loss: true,
            threads: 0,
            scalar: false,
            kernels: Kernels::detect(),
            #[cfg(feature = "internals")]
            keep_reconstruction: false,
        }
    }

    /// The distance between frames of temporal layer 0.
    pub(super) fn temporal_period(&self) -> u32 {
        1 << (self.temporal_layers - 1)
    }

    /// How many of a ladder's `layers` are active.
    pub(super) fn coded_layers(&self, layers: usize) -> usize {
        if self.active_layers == 0 { layers } else { self.active_layers.min(layers) }
    }

    /// Checks all that does not depend on the ladder.
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        let Format { width, height, depth, .. } = self.format;
        if [width, height].iter().any(|side| !(1..=MAX_SIDE).contains(side)) {
            return Err(ConfigError::Input("a picture must be from 1x1 to 8192x8192"));
        }
        if ![8, 10, 12].contains(&depth) {
            return Err(ConfigError::Input("samples must have 8, 10 or 12 bits"));
        }
        if !(1..=MAX_TEMPORAL_LAYERS).contains(&self.temporal_layers) {
            return Err(ConfigError::TemporalLayers(self.temporal_layers));
        }
        if self.external_base && self.temporal_layers > 1 {
            return Err(ConfigError::TemporalLayersOverBase);
        }
        if !(0.0..=MAX_QUANTIZER).contains(&self.quantizer) {
            return Err(ConfigError::Quantizer);
        }
        let both = self.tools_on & self.tools_off;
        if let Some(&(_, name, _)) = Tools::NAMED.iter().find(|named| both.contains(named.0)) {
            return Err(ConfigError::ToolConflict(name));
        }
        if self.switch_interval > 0 && self.inter_layer_prediction != InterLayerPrediction::On {
            return Err(ConfigError::SwitchInterval);
        }
        if self.intra_refresh && self.external_base {
            return Err(ConfigError::IntraRefresh("an H.264 base"));
        }
        // A receiver that changed to another such layer would have no picture during the refresh.
        if self.intra_refresh && self.inter_layer_prediction != InterLayerPrediction::On {
            return Err(ConfigError::IntraRefresh("an inter-layer-prediction other than on"));
        }
        Ok(())
    }
}
