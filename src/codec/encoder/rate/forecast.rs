//! Forecasts the bytes that a scene will go on to take, from the pictures around the current one.

use super::size_model::PictureKind::{self, Inter, Key};
use super::size_model::SizeModel;
use crate::codec::encoder::lookahead::Complexity;
use crate::codec::error::Error;
use crate::codec::picture::Size;
use crate::codec::schedule::{Dependency, Promise};

/// At low delay, the share of a rise in complexity that is expected to last once it has lasted 1,
/// 2, 3 and 4 pictures. More reacts sooner to a hard scene, but also to a single hard picture.
const SURGE_WEIGHTS: [f64; 4] = [0.35, 0.55, 0.7, 0.8];
/// Fewer look-ahead frames than this say too little of a new scene.
const MIN_FRAMES_AHEAD: usize = 3;
/// The bytes of a mean inter picture over those of the key frame, in typical footage.
const INTER_SHARE: f64 = 0.035;
const LOW_DELAY_INTER_SHARE: f64 = 0.06;
/// Pictures whose [`Complexity::cost_ratio`] is below this are a still.
const STILL: f32 = 0.002;
/// A picture with fewer luma samples has too few CTUs to be steered.
const MIN_STEERED_AREA: usize = 1 << 15;
/// A VBV that holds fewer frames soon runs empty after a picture that is smaller than planned.
const FEW_FRAMES: f64 = 8.0;

#[derive(Clone)]
pub struct RatePicture {
    /// Of its mini-GOP, in which it is at `index`.
    pub complexities: Promise<Vec<Complexity>>,
    pub index: usize,
    pub kind: PictureKind,
    /// Whether it lacks its usual references, as after a loss. Its size says nothing of the scene.
    pub is_repair: bool,
    pub temporal_layer: u8,
    /// Added to the layer's quantiser, for its temporal layer's share.
    pub offset: f32,
    pub dts: i64,
    /// The bytes of the frame's headers and attachments, if they count for this layer.
    pub overhead: f64,
    /// The usual bytes of a picture at its level, over those of a mean picture.
    pub weight: f64,
}

impl RatePicture {
    pub fn complexity(&self) -> Result<&Complexity, Error> {
        Ok(&self.complexities.get()?[self.index])
    }
}

#[derive(Clone)]
pub struct Forecast {
    /// In coding order, from the first picture whose size is not known to the mini-GOP's end.
    pub ahead: Vec<RatePicture>,
    /// The index in `ahead` of the picture whose quantiser is being chosen.
    pub current: usize,
    /// What is likely to follow `ahead`, up to the next picture of level 0.
    pub expected: Vec<RatePicture>,
    /// The scene's latest inter pictures, oldest first.
    pub recent_inter: Vec<RatePicture>,
    pub last_key: Option<RatePicture>,
    /// The most frames from one key frame to the next.
    pub key_interval: f64,
    pub reordering: bool,
    /// Of the layer, in luma samples.
    pub size: Size,
    /// The most bytes that the VBV lets one picture have.
    pub max_picture_bytes: f64,
    /// Seconds from frame to frame, of late.
    pub period: f64,
    /// The mean deviation of single periods from `period`.
    pub jitter: f64,
    /// Seconds of video between the current picture and the next key frame that is due.
    pub until_key: f64,
    /// Seconds from the end of `ahead` to the end of the video, if that is known.
    pub remaining: Option<f64>,
}

impl Forecast {
    pub fn needs(&self) -> impl Iterator<Item = Dependency> {
        let pictures = self.ahead.iter().chain(&self.recent_inter).chain(&self.last_key);
        pictures.map(|picture| picture.complexities.done())
    }

    /// With an offset for each temporal layer. A still has none, as it has no bytes to share.
    pub fn with_offsets(&self, offsets: &[f32]) -> Result<Self, Error> {
        let mut copy = self.clone();
        if !self.is_still()? {
            let pictures = copy.ahead.iter_mut().chain(&mut copy.recent_inter);
            for picture in pictures.chain(&mut copy.expected).chain(&mut copy.last_key) {
                picture.offset = offsets[usize::from(picture.temporal_layer)];
            }
        }
        Ok(copy)
    }

    pub fn picture(&self) -> &RatePicture {
        &self.ahead[self.current]
    }

    pub fn can_steer(&self) -> bool {
        self.size.area() >= MIN_STEERED_AREA
    }

    /// Whether a VBV of so many `seconds` holds only a few frames.
    pub fn holds_few(&self, seconds: f64) -> bool {
        seconds < FEW_FRAMES * self.period
    }

    /// Whether nothing has moved of late.
    pub fn is_still(&self) -> Result<bool, Error> {
        let mut is_still = !self.recent_inter.is_empty();
        for picture in &self.recent_inter {
            is_still &= picture.complexity()?.cost_ratio < STILL;
        }
        Ok(is_still)
    }

    /// A low-delay cycle spends most on its first picture, so the VBV rises and falls with each.
    /// Returns how many bytes above the middle of that swing it is now, which need no correction.
    pub fn phase_excess(&self, model: &SizeModel, quantizer: f32) -> Result<f64, Error> {
        let start = self.recent_inter.iter().rposition(|picture| picture.kind == Inter(0));
        let applies = !self.reordering && self.picture().kind != Key;
        let Some(start) = start.filter(|_| applies) else { return Ok(0.0) };
        let bytes = |picture| self.bytes(model, picture, quantizer);
        let bytes: Vec<f64> = self.recent_inter.iter().map(bytes).collect::<Result<_, Error>>()?;
        let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
        let since: f64 = bytes[start..].iter().map(|bytes| bytes - mean).sum();
        let amplitude = (bytes[start] - mean).max(0.0);
        Ok(since.clamp(0.0, amplitude) - amplitude / 2.0)
    }

    /// The bytes that a mean frame will take if the scene goes on, with its share of key frames.
    pub fn frame_bytes(&self, model: &SizeModel, quantizer: f32) -> Result<f64, Error> {
        let Some(key) = &self.last_key else { return self.inter_bytes(model, quantizer) };
        let key = self.bytes(model, key, quantizer)? + key.overhead;
        let inter = self.inter_bytes(model, quantizer)?;
        Ok(inter + (key - inter) / self.key_interval)
    }

    /// The bytes that a mean inter frame will take if the scene goes on.
    pub fn inter_bytes(&self, model: &SizeModel, quantizer: f32) -> Result<f64, Error> {
        if self.recent_inter.is_empty() {
            return self.first_inter_bytes(model, quantizer);
        }
        let (mut bytes, mut weight, mut surge, mut fixed) = (0.0, 0.0, 0.0_f64, 0.0);
        for (age, picture) in self.recent_inter.iter().rev().enumerate() {
            bytes += (self.bytes(model, picture, quantizer)? - model.empty_bytes()).max(0.0);
            weight += picture.weight;
            fixed += (picture.overhead + model.empty_bytes()) / self.recent_inter.len() as f64;
            if let Some(surge_weight) = SURGE_WEIGHTS.get(age).filter(|_| !self.reordering) {
                surge = surge.max(surge_weight * bytes / weight);
            }
        }
        Ok(fixed + surge.max(bytes / weight))
    }

    fn bytes(&self, model: &SizeModel, of: &RatePicture, quantizer: f32) -> Result<f64, Error> {
        let bytes = model.steady_bytes(of.kind, of.complexity()?, quantizer + of.offset);
        Ok(bytes.min(self.max_picture_bytes))
    }

    /// As [`Self::inter_bytes`], before the scene has had an inter picture.
    fn first_inter_bytes(&self, model: &SizeModel, quantizer: f32) -> Result<f64, Error> {
        let picture = self.picture();
        let following = &picture.complexities.get()?[1..];
        if following.len() >= MIN_FRAMES_AHEAD {
            let bytes = |other| model.steady_bytes(Inter(1), other, quantizer);
            return Ok(following.iter().map(bytes).sum::<f64>() / following.len() as f64);
        }
        let share = if self.reordering { INTER_SHARE } else { LOW_DELAY_INTER_SHARE };
        Ok(model.empty_bytes() + share * model.steady_bytes(Key, picture.complexity()?, quantizer))
    }
}
