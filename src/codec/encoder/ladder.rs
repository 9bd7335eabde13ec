//! The text that describes a ladder: `1/4:8bit,1/2,1`, or one of WebRTC's scalability modes.

use std::fmt;
use std::str::FromStr;

use super::config::EncoderConfig;
use crate::codec::error::ConfigError;
use crate::codec::format::{ChromaFormat, Format};
use crate::codec::stream::{InterLayerPrediction, Interlacing, Layer, MAX_LAYERS, within_ratio};

const MAX_OFFSET: u8 = 51;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LayerSize {
    Fraction(u16, u16),
    ShorterSide(u16),
    Exact(u16, u16),
}

impl LayerSize {
    const WHOLE: Self = Self::Fraction(1, 1);

    fn parse(text: &str) -> Result<Self, &'static str> {
        const NO_SIZE: &str = "a size is 1, a fraction (1/2), a shorter side (360p) or 640x360";
        let number = |digits: &str| match parse_digits(digits) {
            Some(0) => Err("no number in a size can be 0"),
            other => other.ok_or(NO_SIZE),
        };
        if let Some((numerator, denominator)) = text.split_once('/') {
            let (numerator, denominator) = (number(numerator)?, number(denominator)?);
            (numerator <= denominator)
                .then_some(Self::Fraction(numerator, denominator))
                .ok_or("a fraction is at most 1")
        } else if let Some((width, height)) = text.split_once('x') {
            Ok(Self::Exact(number(width)?, number(height)?))
        } else if let Some(side) = text.strip_suffix('p') {
            number(side).map(Self::ShorterSide)
        } else {
            (number(text)? == 1).then_some(Self::WHOLE).ok_or(NO_SIZE)
        }
    }

    fn of(self, input: Format) -> (usize, usize) {
        let scaled = |numerator: u16, denominator: usize| {
            let side = |length: usize| (length * usize::from(numerator)).div_ceil(denominator);
            (side(input.width), side(input.height))
        };
        match self {
            Self::Fraction(numerator, denominator) => scaled(numerator, denominator.into()),
            Self::ShorterSide(side) => scaled(side, input.width.min(input.height)),
            Self::Exact(width, height) => (width.into(), height.into()),
        }
    }

    /// Whether it is smaller for every input that is large enough to tell.
    fn is_smaller_than(self, other: Self) -> bool {
        match (self, other) {
            (Self::Fraction(a, b), Self::Fraction(c, d)) => {
                u32::from(a) * u32::from(d) < u32::from(c) * u32::from(b)
            }
            (Self::ShorterSide(own), Self::ShorterSide(other)) => own < other,
            (Self::Exact(a, b), Self::Exact(c, d)) => a < c || b < d,
            _ => false,
        }
    }
}

fn parse_digits<T: FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// One layer, as the user gave it. `offset` is added to the quantiser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct LayerSpec {
    size: LayerSize,
    depth: Option<u8>,
    offset: Option<u8>,
    lossless: bool,
}

impl LayerSpec {
    const OUT_OF_ORDER: &str = "it is smaller than the layer before, and the lowest comes first";
    const NOT_FULL_FORMAT: &str =
        "only the last layer, with the input's size and depth, can be lossless";

    const fn plain(size: LayerSize) -> Self {
        Self { size, depth: None, offset: None, lossless: false }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.split_whitespace().collect::<String>().to_lowercase();
        let mut parts = text.split(':');
        let mut spec = Self::plain(LayerSize::parse(parts.next().unwrap_or_default())?);
        for option in parts {
            let repeated = if option == "lossless" {
                std::mem::replace(&mut spec.lossless, true)
            } else if let Some(depth) = option.strip_suffix("bit") {
                let depth = parse_digits(depth).filter(|depth| [8, 10, 12].contains(depth));
                spec.depth.replace(depth.ok_or("a depth is 8bit, 10bit or 12bit")?).is_some()
            } else if option.starts_with('q') {
                let steps = option.strip_prefix("q+").and_then(parse_digits);
                let steps = steps.filter(|&steps| steps <= MAX_OFFSET);
                spec.offset.replace(steps.ok_or("a quantiser offset is q+0 to q+51")?).is_some()
            } else {
                return Err("the options are a depth (:8bit), an offset (:q+6) and :lossless");
            };
            if repeated {
                return Err("an option is given twice");
            }
        }
        if spec.lossless && spec.offset.is_some() {
            return Err("a lossless layer has no quantiser");
        }
        Ok(spec)
    }

    /// The layer as H.264 can code it. Its 4:2:0 pictures have even sides, and so have their fields.
    fn as_external_base(self, input: Format, is_interlaced: bool) -> Result<Self, ConfigError> {
        if self.lossless || self.depth.is_some_and(|depth| depth != 8) {
            return Err(self.refuse("the first layer is H.264, which is lossy and has 8 bits"));
        }
        let (width, height) = self.size.of(input);
        let has_fields = is_interlaced && height == input.height;
        let (width, height) = (width & !1, height & if has_fields { !3 } else { !1 });
        if width == 0 || height == 0 {
            return Err(self.refuse("the first layer is H.264, which needs at least 2x2 samples"));
        }
        Ok(Self { size: LayerSize::Exact(width as u16, height as u16), depth: Some(8), ..self })
    }

    fn refuse(&self, reason: &'static str) -> ConfigError {
        ConfigError::Layer { part: self.to_string(), reason }
    }
}

impl fmt::Display for LayerSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.size {
            LayerSize::WHOLE => write!(f, "1")?,
            LayerSize::Fraction(numerator, denominator) => write!(f, "{numerator}/{denominator}")?,
            LayerSize::ShorterSide(side) => write!(f, "{side}p")?,
            LayerSize::Exact(width, height) => write!(f, "{width}x{height}")?,
        }
        self.depth.iter().try_for_each(|depth| write!(f, ":{depth}bit"))?;
        self.offset.iter().try_for_each(|steps| write!(f, ":q+{steps}"))?;
        f.write_str(if self.lossless { ":lossless" } else { "" })
    }
}

/// Up to 8 layers, lowest first, each written `SIZE[:Nbit][:q+N][:lossless]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ladder(Vec<LayerSpec>);

pub(super) struct FittedLadder {
    pub layers: Vec<Layer>,
    pub quantizer_offsets: Vec<f32>,
    pub warnings: Vec<String>,
}

impl Ladder {
    pub(super) fn fit(&self, config: &EncoderConfig) -> Result<FittedLadder, ConfigError> {
        let (input, prediction) = (config.format, config.inter_layer_prediction);
        let (mut specs, too_large): (Vec<_>, Vec<LayerSpec>) = self.0.iter().partition(|spec| {
            let (width, height) = spec.size.of(input);
            width <= input.width && height <= input.height
        });
        if config.external_base {
            let base = specs.first().copied().unwrap_or(LayerSpec::plain(LayerSize::WHOLE));
            let is_interlaced = config.video.interlacing != Interlacing::Progressive;
            specs.splice(..specs.len().min(1), [base.as_external_base(input, is_interlaced)?]);
        }
        if specs.last().is_none_or(|top| top.size.of(input) != (input.width, input.height)) {
            if specs.len() == MAX_LAYERS {
                return Err(specs[MAX_LAYERS - 1].refuse("the eighth layer must have the size 1"));
            }
            // The new top layer stands in for those that were left out, so it takes their options.
            let options = too_large.last().copied().unwrap_or(LayerSpec::plain(LayerSize::WHOLE));
            specs.push(LayerSpec { size: LayerSize::WHOLE, ..options });
        }

        let mut layers: Vec<Layer> = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            let (width, height) = spec.size.of(input);
            let depth =
                specs[index..].iter().filter_map(|spec| spec.depth).fold(input.depth, u8::min);
            let is_external = index == 0 && config.external_base;
            let chroma = if is_external { ChromaFormat::Yuv420 } else { input.chroma };
            let format = Format { width, height, depth, chroma };
            if spec.lossless && format != input {
                return Err(spec.refuse(LayerSpec::NOT_FULL_FORMAT));
            }
            if let Some(below) = layers.last().map(|layer| layer.format) {
                if width < below.width || height < below.height {
                    return Err(spec.refuse(LayerSpec::OUT_OF_ORDER));
                }
                if prediction.applies(true) && !within_ratio(below, format) {
                    let reason = "the next layer is over 8 times as large, so put one between them";
                    return Err(specs[index - 1].refuse(reason));
                }
            }
            let prediction = if index == 0 { InterLayerPrediction::Off } else { prediction };
            layers.push(Layer { format, prediction, lossless: spec.lossless });
        }
        let Format { width, height, .. } = input;
        let warning =
            |spec| format!("layer \"{spec}\" is larger than the {width}x{height} input: left out");
        Ok(FittedLadder {
            layers,
            quantizer_offsets: specs.iter().map(|spec| spec.offset.unwrap_or(0).into()).collect(),
            warnings: too_large.iter().map(warning).collect(),
        })
    }
}

impl Default for Ladder {
    fn default() -> Self {
        Self(vec![LayerSpec::plain(LayerSize::WHOLE)])
    }
}

impl FromStr for Ladder {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let mut specs: Vec<LayerSpec> = Vec::new();
        for part in text.split(',') {
            let refuse = |reason| ConfigError::Layer { part: part.trim().into(), reason };
            let spec = LayerSpec::parse(part).map_err(refuse)?;
            match specs.last() {
                Some(last) if last.lossless => return Err(last.refuse(LayerSpec::NOT_FULL_FORMAT)),
                Some(last) if spec.size.is_smaller_than(last.size) => {
                    return Err(refuse(LayerSpec::OUT_OF_ORDER));
                }
                _ if specs.len() == MAX_LAYERS => return Err(refuse("8 layers are the most")),
                _ => specs.push(spec),
            }
        }
        Ok(Self(specs))
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(LayerSpec::to_string).collect::<Vec<_>>().join(","))
    }
}

/// What a name of WebRTC's, such as `L3T3_KEY`, stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalabilityMode {
    /// One to three sizes, in steps of 2:1 or 3:2.
    pub layers: Ladder,
    /// From 1 to 3.
    pub temporal_layers: u8,
    /// `On` for `L`, `KeyFrames` for `_KEY` and `Off` for `S`.
    pub inter_layer_prediction: InterLayerPrediction,
}

impl FromStr for ScalabilityMode {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let refuse = |reason| ConfigError::ScalabilityMode { name: text.into(), reason };
        let name = text.trim().to_uppercase();
        if name.ends_with("_KEY_SHIFT") {
            return Err(refuse("all layers share their temporal layers, so use _KEY"));
        }
        let unknown = || refuse("no mode has that name");
        let &[kind, sizes @ b'1'..=b'3', b'T', rates @ b'1'..=b'3', ref suffix @ ..] =
            name.as_bytes()
        else {
            return Err(unknown());
        };
        let (step, suffix) =
            suffix.strip_prefix(b"H").map_or(((1, 2), suffix), |rest| ((2, 3), rest));
        let inter_layer_prediction = match (kind, suffix) {
            _ if sizes == b'1' && (kind != b'L' || name.len() > 4) => return Err(unknown()),
            (b'L', b"") => InterLayerPrediction::On,
            (b'L', b"_KEY") => InterLayerPrediction::KeyFrames,
            (b'S', b"") => InterLayerPrediction::Off,
            _ => return Err(unknown()),
        };
        let spec = |steps| {
            LayerSpec::plain(LayerSize::Fraction(u16::pow(step.0, steps), u16::pow(step.1, steps)))
        };
        let layers = Ladder((0..u32::from(sizes - b'0')).rev().map(spec).collect());
        Ok(Self { layers, temporal_layers: rates - b'0', inter_layer_prediction })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fit(text: &str, width: usize, height: usize) -> Result<FittedLadder, ConfigError> {
        let input = Format { width, height, depth: 10, chroma: ChromaFormat::Yuv420 };
        text.parse::<Ladder>()?.fit(&EncoderConfig::new(input))
    }

    fn formats(text: &str, width: usize, height: usize) -> Vec<(usize, usize, u8)> {
        let layers = fit(text, width, height).unwrap().layers;
        layers.iter().map(|Layer { format: f, .. }| (f.width, f.height, f.depth)).collect()
    }

    #[test]
    fn sizes_round_up_and_reach_the_input() {
        assert_eq!(formats(" 1/4 : 8BIT, 2/3 ", 65, 37), [(17, 10, 8), (44, 25, 10), (65, 37, 10)]);
        assert_eq!(formats("480p,1", 1080, 1920), [(480, 854, 10), (1080, 1920, 10)]);
        assert_eq!(formats("640X360:12bit,1:8bit", 1280, 720), [(640, 360, 8), (1280, 720, 8)]);
        assert_eq!(fit("1:q+6,1", 8, 8).unwrap().quantizer_offsets, [6.0, 0.0]);
    }

    #[test]
    fn a_layer_larger_than_the_input_is_left_out_with_a_warning() {
        let fitted = fit("360p,1080p:lossless", 1280, 720).unwrap();
        assert_eq!(fitted.layers.iter().map(|l| l.lossless).collect::<Vec<_>>(), [false, true]);
        assert_eq!(fitted.layers[1].format.height, 720);
        assert!(fitted.warnings[0].contains("1080p"));
    }

    #[test]
    fn a_refusal_names_the_part_and_shows_a_good_value() {
        let alone = ["", "half", "2", "0.5", "1/0", "3/2", "-1/2", "+1", "0p", "1/2:9bit", "1:q-3"];
        let alone = alone.into_iter().chain(["1:q+52", "1:8bit:8bit", "1:fast", "1/2:lossless"]);
        let in_lists = [
            ("1,1/2", "1/2"),
            ("1/2,,1", ""),
            ("1/2,100p", "100p"),
            ("1:lossless,1", "1:lossless"),
            ("1/16,1", "1/16"),
            ("1:8bit:lossless", "1:8bit:lossless"),
            ("1,1,1,1,1,1,1,1,1:q+1", "1:q+1"),
        ];
        for (text, part) in alone.map(|text| (text, text)).chain(in_lists) {
            let message = fit(text, 1280, 720).err().expect(text).to_string();
            assert!(message.contains(&format!("\"{part}\"")), "{message}");
            assert!(message.contains("1/4:8bit,1/2,1"), "{message}");
        }
    }

    #[test]
    fn scalability_modes_stand_for_three_settings() {
        use InterLayerPrediction::{KeyFrames, Off, On};
        for (name, layers, rates, prediction) in [
            ("L1T2", "1", 2, On),
            ("l3t3", "1/4,1/2,1", 3, On),
            ("L3T1h", "4/9,2/3,1", 1, On),
            ("L2T2_KEY", "1/2,1", 2, KeyFrames),
            ("S2T3h", "2/3,1", 3, Off),
        ] {
            let mode: ScalabilityMode = name.parse().unwrap();
            assert_eq!(mode.layers.to_string(), layers);
            assert_eq!((mode.temporal_layers, mode.inter_layer_prediction), (rates, prediction));
        }
        for name in ["", "L4T1", "S1T1", "S2T1_KEY", "L1T1h", "L2T2_KEY_SHIFT", "L2T2é"] {
            assert!(name.parse::<ScalabilityMode>().is_err(), "{name}");
        }
    }
}
