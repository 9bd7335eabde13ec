//! The encoder's properties.

use gst::ClockTime;
use gst::prelude::*;

use super::latency::LatencyBudget;
use super::rate::{self, RateSettings};
use super::tool_flags::ToolFlags;
use crate::codec::stream::{InterLayerPrediction, MAX_LAYERS, MAX_TEMPORAL_LAYERS};
use crate::codec::{ConfigError, EncoderConfig, Ladder, LayerStats, Preset, ScalabilityMode};
use crate::elements::base::{Choice, Role};
use crate::elements::get;

#[derive(Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstStrataInterLayerPrediction")]
enum PredictionMode {
    #[default]
    #[enum_value(name = "Each layer predicts from the one below", nick = "on")]
    On,
    #[enum_value(name = "Only at key frames", nick = "key-frames")]
    KeyFrames,
    #[enum_value(name = "Never: simulcast in one stream", nick = "off")]
    Off,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstStrataSpeedPreset")]
enum Speed {
    #[enum_value(name = "The fastest, for live video on small machines", nick = "ultrafast")]
    Ultrafast,
    #[enum_value(name = "Slower and smaller than ultrafast", nick = "veryfast")]
    Veryfast,
    #[enum_value(name = "Slower and smaller than veryfast", nick = "fast")]
    Fast,
    #[default]
    #[enum_value(name = "Slower and smaller than fast", nick = "medium")]
    Medium,
    #[enum_value(name = "The smallest", nick = "slow")]
    Slow,
}

#[glib::flags(name = "GstStrataTune")]
enum Tune {
    #[flags_value(name = "No perceptual weighting", nick = "psnr")]
    PSNR = 1,
    #[flags_value(name = "The same as max-latency=0", nick = "zerolatency")]
    ZERO_LATENCY = 2,
    #[flags_value(name = "Take the video for a screen, without detection", nick = "screen")]
    SCREEN = 4,
}

#[derive(Clone)]
pub struct Settings {
    /// As the user wrote it. A setter cannot fail, so mistakes are reported when the element starts.
    layers: String,
    temporal_layers: u32,
    prediction: PredictionMode,
    /// Cleared when one of the three properties that it sets is changed.
    scalability_mode: Option<String>,
    pub active_layers: u32,
    speed: Speed,
    tune: Tune,
    max_latency: i32,
    pub quantizer: u32,
    pub rate: RateSettings,
    key_int_max: u32,
    intra_refresh: bool,
    switch_interval: u32,
    repair_loss: bool,
    threads: u32,
    tools_on: ToolFlags,
    tools_off: ToolFlags,
    /// Only `stratah264enc` has these two.
    base_encoder: Option<String>,
    base_decoder: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            layers: "1".into(),
            temporal_layers: 1,
            prediction: PredictionMode::default(),
            scalability_mode: None,
            active_layers: 0,
            speed: Speed::default(),
            tune: Tune::empty(),
            max_latency: -1,
            quantizer: 27,
            rate: RateSettings::default(),
            key_int_max: 0,
            intra_refresh: false,
            switch_interval: 0,
            repair_loss: true,
            threads: 0,
            tools_on: ToolFlags::default(),
            tools_off: ToolFlags::default(),
            base_encoder: None,
            base_decoder: None,
        }
    }
}

pub fn layers_spec(default: &str) -> glib::ParamSpec {
    glib::ParamSpecString::builder("layers")
        .nick("Layers")
        .blurb(
            "Up to 8 layers, lowest first, each SIZE[:Nbit][:q+N][:lossless], where SIZE is 1, a \
             fraction, 360p or 640x360. For example: 1/4:8bit,1/2:8bit,1",
        )
        .default_value(default)
        .mutable_ready()
        .build()
}

pub fn specs() -> Vec<glib::ParamSpec> {
    let defaults = Settings::default();
    let number = |name, nick, blurb| glib::ParamSpecUInt::builder(name).nick(nick).blurb(blurb);
    let own = [
        layers_spec(&defaults.layers),
        number("temporal-layers", "Temporal layers", "Each one dropped halves the frame rate")
            .minimum(1)
            .maximum(MAX_TEMPORAL_LAYERS.into())
            .default_value(defaults.temporal_layers)
            .mutable_ready()
            .build(),
        glib::ParamSpecEnum::builder::<PredictionMode>("inter-layer-prediction")
            .nick("Inter-layer prediction")
            .blurb("When a layer may predict from the one below")
            .mutable_ready()
            .build(),
        glib::ParamSpecString::builder("scalability-mode")
            .nick("Scalability mode")
            .blurb(
                "Sets layers, temporal-layers and inter-layer-prediction by a WebRTC name, such \
                 as L3T3, L2T2h, L3T3_KEY or S2T1",
            )
            .mutable_ready()
            .build(),
        number("active-layers", "Active layers", "Codes only the lowest N layers (0 = all)")
            .maximum(MAX_LAYERS as u32)
            .mutable_playing()
            .build(),
        glib::ParamSpecEnum::builder::<Speed>("speed-preset")
            .nick("Speed preset")
            .blurb("How much time to spend on saving bits")
            .mutable_ready()
            .build(),
        glib::ParamSpecFlags::builder::<Tune>("tune")
            .nick("Tune")
            .blurb("What to tune for")
            .mutable_ready()
            .build(),
        glib::ParamSpecInt::builder("max-latency")
            .nick("Maximum latency")
            .blurb(
                "Milliseconds of video that may be held back (-1 = none for a live source, else \
                 as much as never stalls default queues)",
            )
            .minimum(-1)
            .default_value(defaults.max_latency)
            .mutable_ready()
            .build(),
        number("quantizer", "Quantizer", "Lower is better and larger, as with x265's CRF")
            .maximum(51)
            .default_value(defaults.quantizer)
            .mutable_playing()
            .build(),
        number("key-int-max", "Key interval", "The most frames between key frames (0 = 10 s)")
            .mutable_ready()
            .build(),
        glib::ParamSpecBoolean::builder("intra-refresh")
            .nick("Intra refresh")
            .blurb("Spreads each key frame over many frames, and reorders none")
            .mutable_ready()
            .build(),
        number(
            "switch-interval",
            "Switch interval",
            "The most milliseconds between switch points (0 = at key frames and on request)",
        )
        .mutable_ready()
        .build(),
        glib::ParamSpecBoolean::builder("repair-loss")
            .nick("Repair loss")
            .blurb("Answers loss over RTP from older frames, and not with a key frame")
            .default_value(defaults.repair_loss)
            .mutable_ready()
            .build(),
        number(
            "threads",
            "Threads",
            "Threads to use, with the same output for all (0 = all cores)",
        )
        .maximum(256)
        .mutable_ready()
        .build(),
        glib::ParamSpecFlags::builder::<ToolFlags>("tools-on")
            .nick("Tools on")
            .blurb("Coding tools to use, whatever the preset says")
            .mutable_ready()
            .build(),
        glib::ParamSpecFlags::builder::<ToolFlags>("tools-off")
            .nick("Tools off")
            .blurb("Coding tools not to use, whatever the preset says")
            .mutable_ready()
            .build(),
        glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
            .nick("Statistics")
            .blurb("Frames, bytes and mean quantizer of each layer")
            .read_only()
            .build(),
    ];
    own.into_iter().chain(rate::specs()).collect()
}

/// The value of `stats`.
pub fn stats(layers: &[LayerStats]) -> gst::Structure {
    let mut stats = gst::Structure::new_empty("application/x-strata-stats");
    stats.set("layers", layers.len() as u32);
    for (index, layer) in layers.iter().enumerate() {
        stats.set(format!("layer-{index}-frames"), layer.frames);
        stats.set(format!("layer-{index}-bytes"), layer.bytes);
        stats.set(format!("layer-{index}-quantizer"), layer.mean_quantizer());
    }
    stats
}

impl Settings {
    pub fn set(&mut self, name: &str, value: &glib::Value) {
        let structure = (self.layers.clone(), self.temporal_layers, self.prediction);
        match name {
            "layers" => {
                self.layers = get::<Option<String>>(value).unwrap_or(Self::default().layers)
            }
            "temporal-layers" => self.temporal_layers = get(value),
            "inter-layer-prediction" => self.prediction = get(value),
            "scalability-mode" => return self.set_scalability_mode(get(value)),
            "active-layers" => self.active_layers = get(value),
            "speed-preset" => self.speed = get(value),
            "tune" => self.tune = get(value),
            "max-latency" => self.max_latency = get(value),
            "quantizer" => self.quantizer = get(value),
            "key-int-max" => self.key_int_max = get(value),
            "intra-refresh" => self.intra_refresh = get(value),
            "switch-interval" => self.switch_interval = get(value),
            "repair-loss" => self.repair_loss = get(value),
            "threads" => self.threads = get(value),
            "tools-on" => self.tools_on = ToolFlags::from_value(value),
            "tools-off" => self.tools_off = ToolFlags::from_value(value),
            "base-encoder" => self.base_encoder = Some(Role::Encoder.text(value)),
            "base-decoder" => self.base_decoder = Some(Role::Decoder.text(value)),
            _ => self.rate.set(name, value),
        }
        // A mode that was refused stays, so that it is reported and not silently half applied.
        let changed = structure != (self.layers.clone(), self.temporal_layers, self.prediction);
        self.scalability_mode.take_if(|mode| changed && mode.parse::<ScalabilityMode>().is_ok());
    }

    fn set_scalability_mode(&mut self, name: Option<String>) {
        self.scalability_mode = name.filter(|name| !name.trim().is_empty());
        if let Some(Ok(mode)) = self.scalability_mode.as_deref().map(str::parse::<ScalabilityMode>)
        {
            self.layers = mode.layers.to_string();
            self.temporal_layers = mode.temporal_layers.into();
            self.prediction = match mode.inter_layer_prediction {
                InterLayerPrediction::On => PredictionMode::On,
                InterLayerPrediction::KeyFrames => PredictionMode::KeyFrames,
                InterLayerPrediction::Off => PredictionMode::Off,
            };
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "layers" => self.layers.to_value(),
            "temporal-layers" => self.temporal_layers.to_value(),
            "inter-layer-prediction" => self.prediction.to_value(),
            "scalability-mode" => self.scalability_mode.to_value(),
            "active-layers" => self.active_layers.to_value(),
            "speed-preset" => self.speed.to_value(),
            "tune" => self.tune.to_value(),
            "max-latency" => self.max_latency.to_value(),
            "quantizer" => self.quantizer.to_value(),
            "key-int-max" => self.key_int_max.to_value(),
            "intra-refresh" => self.intra_refresh.to_value(),
            "switch-interval" => self.switch_interval.to_value(),
            "repair-loss" => self.repair_loss.to_value(),
            "threads" => self.threads.to_value(),
            "tools-on" => self.tools_on.to_value(),
            "tools-off" => self.tools_off.to_value(),
            "base-encoder" => self.base_encoder.to_value(),
            "base-decoder" => self.base_decoder.to_value(),
            _ => self.rate.get(name),
        }
    }

    /// Finds the mistakes that need no input to show.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.ladder()?;
        if self.base_encoder.is_some() && self.temporal_layers > 1 {
            return Err(ConfigError::TemporalLayersOverBase);
        }
        if self.base_encoder.is_some() && self.intra_refresh {
            return Err(ConfigError::IntraRefresh("an H.264 base"));
        }
        self.rate.parse()?.check()
    }

    /// The encoder and the decoder of an H.264 base, if there is to be one.
    pub fn base_choices(&self) -> Result<Option<[Choice; 2]>, gst::ErrorMessage> {
        let Some((encoder, decoder)) = self.base_encoder.as_ref().zip(self.base_decoder.as_ref())
        else {
            return Ok(None);
        };
        Ok(Some([Choice::parse(Role::Encoder, encoder)?, Choice::parse(Role::Decoder, decoder)?]))
    }

    /// The layers, or what is wrong with the text that describes them.
    fn ladder(&self) -> Result<Ladder, ConfigError> {
        self.scalability_mode.as_deref().map(str::parse::<ScalabilityMode>).transpose()?;
        self.layers.parse()
    }

    /// `None` leaves it to the kind of source.
    pub fn budget(&self) -> Option<LatencyBudget> {
        if self.tune.contains(Tune::ZERO_LATENCY) {
            return Some(LatencyBudget::ZERO);
        }
        self.max_latency.try_into().ok().map(ClockTime::from_mseconds).map(LatencyBudget::Fixed)
    }

    /// Fills in all that doesn't depend on the input.
    pub fn configure(&self, config: &mut EncoderConfig) -> Result<(), ConfigError> {
        config.layers = self.ladder()?;
        config.temporal_layers = self.temporal_layers as u8;
        config.inter_layer_prediction = match self.prediction {
            PredictionMode::On => InterLayerPrediction::On,
            PredictionMode::KeyFrames => InterLayerPrediction::KeyFrames,
            PredictionMode::Off => InterLayerPrediction::Off,
        };
        config.preset = match self.speed {
            Speed::Ultrafast => Preset::Ultrafast,
            Speed::Veryfast => Preset::Veryfast,
            Speed::Fast => Preset::Fast,
            Speed::Medium => Preset::Medium,
            Speed::Slow => Preset::Slow,
        };
        config.active_layers = self.active_layers as usize;
        config.perceptual = !self.tune.contains(Tune::PSNR);
        config.screen = self.tune.contains(Tune::SCREEN);
        config.quantizer = self.quantizer as f32;
        config.rate = self.rate.parse()?;
        config.key_interval = self.key_int_max;
        config.intra_refresh = self.intra_refresh;
        config.switch_interval = ClockTime::from_mseconds(self.switch_interval.into()).nseconds();
        config.repairs_loss = self.repair_loss;
        config.threads = self.threads as usize;
        config.tools_on = self.tools_on.0;
        config.tools_off = self.tools_off.0;
        Ok(())
    }
}
