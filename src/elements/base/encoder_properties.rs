//! Says our settings in the properties of a stock encoder.

use gst::prelude::*;

use super::choice::{Choice, Properties};
use crate::codec::{BaseConfig, BaseRate, Preset};

/// With more, a B frame would be reordered further than the delay allows for.
const MAX_B_FRAMES: usize = 3;
/// x264 keeps to an average that may change while it runs only within a VBV. In milliseconds.
const VBR_BUFFER: u32 = 4000;
/// x264enc's limit, in milliseconds.
const LONGEST_BUFFER: u32 = 10_000;
/// In kbit/s: within the limits of both encoders.
const MAX_BITRATE: u32 = 288_000;
/// What x264 takes for no interval at all.
const NO_KEY_INTERVAL: u32 = 1 << 30;

pub struct EncoderProperties {
    /// A change in these needs a new encoder.
    fixed: Properties,
    /// In these, only if the element does not let them change while it plays.
    live: Properties,
}

impl EncoderProperties {
    /// Only we place key frames, and one thread keeps the output the same on every machine.
    pub fn new(choice: &Choice, config: &BaseConfig) -> Self {
        let mut properties = match choice.name().as_str() {
            "x264enc" => x264(config),
            "openh264enc" => openh264(config),
            _ => {
                let bitrate = config.rate.average.map(|kbits| ("bitrate", kbits.to_string()));
                Self { fixed: Vec::new(), live: bitrate.into_iter().collect() }
            }
        };
        properties.live.retain(|(name, _)| !choice.is_set_by_user(name));
        properties
    }

    pub fn all(&self) -> Properties {
        [&self.fixed[..], &self.live].concat()
    }

    /// Whether `element`, which runs with the `old` properties, cannot take on these.
    pub fn needs_restart(&self, old: &Self, element: &gst::Element) -> bool {
        let mut changed = self.changes(old).filter_map(|(name, _)| element.find_property(name));
        self.fixed != old.fixed
            || changed.any(|spec| !spec.flags().contains(gst::PARAM_FLAG_MUTABLE_PLAYING))
    }

    pub fn changes(&self, old: &Self) -> impl Iterator<Item = &(&'static str, String)> {
        self.live.iter().filter(|new| !old.live.contains(new))
    }
}

/// Whether [`EncoderProperties`] covers all of our settings for this encoder.
pub fn is_known(choice: &Choice) -> bool {
    matches!(choice.name().as_str(), "x264enc" | "openh264enc")
}

fn x264(config: &BaseConfig) -> EncoderProperties {
    // A base is small, so it can afford a slower preset than the layers above.
    let preset = match config.preset {
        Preset::Ultrafast => "veryfast",
        Preset::Veryfast => "faster",
        Preset::Fast => "medium",
        Preset::Medium => "slow",
        Preset::Slow => "slower",
    };
    // The decoder holds a further frame if there are B frames, and two for a pyramid of them.
    let lookahead = config.max_delay - (config.max_delay.div_ceil(2)).min(2);
    let mut options = format!(
        "scenecut=0:threads=1:sync-lookahead=0:rc-lookahead={lookahead}:bframes={}",
        lookahead.min(MAX_B_FRAMES)
    );
    let BaseRate { quantizer, is_constant_qp, average, ceiling, buffer, qp_min, qp_max } =
        config.rate;
    // At 0 it would be lossless, in a profile that few players have.
    let quantizer = ("quantizer", quantizer.round().clamp(1.0, 50.0).to_string());
    let bitrate = |kbits: u32| ("bitrate", kbits.min(MAX_BITRATE).to_string());
    let (pass, buffer, live) = match (average, ceiling) {
        _ if is_constant_qp => {
            options += &format!(":ipratio=1:pbratio=1:qp={}", quantizer.1);
            ("quant", 0, vec![quantizer])
        }
        (None, None) => ("qual", 0, vec![quantizer]),
        (None, Some(ceiling)) => ("qual", buffer, vec![quantizer, bitrate(ceiling)]),
        (Some(average), None) => ("cbr", VBR_BUFFER, vec![bitrate(average)]),
        (Some(average), Some(_)) => ("cbr", buffer, vec![bitrate(average)]),
    };
    if average.is_some() && (qp_min, qp_max) != (0, 51) {
        options += &format!(":qpmin={qp_min}:qpmax={}", qp_max.max(1));
    }
    if lookahead > 0 {
        // A stronger mbtree. The layer above copies most from the blocks that others copy from.
        options += ":qcomp=0.5";
    }
    if matches!(config.preset, Preset::Medium | Preset::Slow) {
        // With more, 1080p would be beyond level 4.1, where many hardware decoders stop.
        options += ":ref=4";
    }
    let mut fixed = vec![
        ("speed-preset", preset.into()),
        ("option-string", options),
        ("key-int-max", NO_KEY_INTERVAL.to_string()),
        ("aud", "false".into()),
        ("pass", pass.into()),
        ("vbv-buf-capacity", buffer.min(LONGEST_BUFFER).to_string()),
    ];
    fixed.extend((!config.perceptual).then(|| ("psy-tune", "psnr".into())));
    EncoderProperties { fixed, live }
}

fn openh264(config: &BaseConfig) -> EncoderProperties {
    let BaseRate { quantizer, average, ceiling, qp_min, qp_max, .. } = config.rate;
    // It has no CRF. It takes a QP of 0 for none, and for want of a bitrate goes to its lowest.
    let quantizer = (quantizer.round() as u8).max(1);
    let (qp_min, qp_max) = match (average, ceiling) {
        (Some(_), _) => (qp_min.max(1), qp_max.max(1)),
        (None, Some(_)) => (quantizer, qp_max.max(quantizer)),
        (None, None) => (quantizer, quantizer),
    };
    let kbits = average.or(ceiling).unwrap_or(MAX_BITRATE).min(MAX_BITRATE);
    let fixed = [
        ("gop-size", "0".into()),
        ("scene-change-detection", "false".into()),
        ("multi-thread", "1".into()),
        ("adaptive-quantization", config.perceptual.to_string()),
        ("rate-control", "bitrate".into()),
        ("qp-min", qp_min.to_string()),
        ("qp-max", qp_max.to_string()),
    ];
    EncoderProperties { fixed: fixed.into(), live: vec![("bitrate", (1000 * kbits).to_string())] }
}
