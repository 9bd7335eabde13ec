//! What is known of the video around a picture when its quantiser is chosen.

use super::model::{Kind, Model};
use crate::codec::encoder::lookahead::Complexity;
use crate::codec::error::Error;
use crate::codec::schedule::{Dependency, Promise};

/// A rise in complexity is believed this far when it has lasted 1, 2, 3 and 4 pictures.
const BELIEF: [f64; 4] = [0.35, 0.55, 0.7, 0.8];
/// Fewer frames in sight than this say too little of a new scene.
const LEAST_IN_SIGHT: usize = 3;
/// The bytes of a mean inter picture over those of the key frame, in common footage.
const INTER_SHARE: f64 = 0.035;
const FORWARD_INTER_SHARE: f64 = 0.06;
/// Pictures that differ less than this from their references are a still.
const STILL: f32 = 0.002;

/// One picture of one layer.
#[derive(Clone)]
pub struct Entry {
    /// Of its group, in which it has the place `index`.
    pub complexities: Promise<Vec<Complexity>>,
    pub index: usize,
    pub kind: Kind,
    pub dts: i64,
    /// The bytes of the frame's headers and attachments, if they count for this layer.
    pub overhead: f64,
    /// How many mean pictures' bytes one in its place usually takes.
    pub weight: f64,
}

impl Entry {
    pub fn complexity(&self) -> Result<&Complexity, Error> {
        Ok(&self.complexities.get()?[self.index])
    }
}

#[derive(Clone)]
pub struct Outlook {
    /// In coding order, from the first picture whose size is not known to the end of the group.
    pub ahead: Vec<Entry>,
    /// The place in `ahead` of the picture in question.
    pub current: usize,
    /// The scene's latest inter pictures, oldest first.
    pub sample: Vec<Entry>,
    pub last_key: Option<Entry>,
    /// The most frames from one key frame to the next.
    pub key_interval: f64,
    pub reordering: bool,
    /// Of the layer, in luma samples.
    pub area: f64,
    /// The most bytes that the buffer lets one picture have.
    pub largest: f64,
    /// Seconds from frame to frame, of late.
    pub period: f64,
    /// The mean distance of single periods from that.
    pub jitter: f64,
    /// Seconds of video between the picture in question and the next key frame that is due.
    pub until_key: f64,
    /// Seconds from the end of `ahead` to the end of the video, if that is known.
    pub remaining: Option<f64>,
}

impl Outlook {
    pub fn needs(&self) -> impl Iterator<Item = Dependency> {
        let entries = self.ahead.iter().chain(&self.sample).chain(&self.last_key);
        entries.map(|entry| entry.complexities.done())
    }

    pub fn entry(&self) -> &Entry {
        &self.ahead[self.current]
    }

    /// Whether nothing has moved of late.
    pub fn is_still(&self) -> Result<bool, Error> {
        let mut is_still = !self.sample.is_empty();
        for entry in &self.sample {
            is_still &= entry.complexity()?.freshness < STILL;
        }
        Ok(is_still)
    }

    /// Without reordering, bytes come in a wave that begins with each picture of level 0. This is
    /// how far the wave now stands above its middle.
    pub fn swell(&self, model: &Model, quantizer: f32) -> Result<f64, Error> {
        let crest = self.sample.iter().rposition(|entry| entry.kind == Kind::Inter(0));
        let Some(crest) = crest.filter(|_| !self.reordering && self.entry().kind != Kind::Key)
        else {
            return Ok(0.0);
        };
        let bytes = |entry| self.steady_bytes(model, entry, quantizer);
        let bytes: Vec<f64> = self.sample.iter().map(bytes).collect::<Result<_, Error>>()?;
        let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
        let since: f64 = bytes[crest..].iter().map(|bytes| bytes - mean).sum();
        let height = (bytes[crest] - mean).max(0.0);
        Ok(since.clamp(0.0, height) - height / 2.0)
    }

    /// The bytes that a mean frame will take if the scene goes on, with its share of key frames.
    pub fn frame_bytes(&self, model: &Model, quantizer: f32) -> Result<f64, Error> {
        let Some(key) = &self.last_key else { return self.inter_bytes(model, quantizer) };
        let key = self.steady_bytes(model, key, quantizer)? + key.overhead;
        let inter = self.inter_bytes(model, quantizer)?;
        Ok(inter + (key - inter) / self.key_interval)
    }

    /// The same without key frames.
    pub fn inter_bytes(&self, model: &Model, quantizer: f32) -> Result<f64, Error> {
        if self.sample.is_empty() {
            return self.guess(model, quantizer);
        }
        let (mut bytes, mut weight, mut surge, mut fixed) = (0.0, 0.0, 0.0_f64, 0.0);
        for (age, entry) in self.sample.iter().rev().enumerate() {
            bytes += (self.steady_bytes(model, entry, quantizer)? - model.floor()).max(0.0);
            weight += entry.weight;
            fixed += (entry.overhead + model.floor()) / self.sample.len() as f64;
            if let Some(belief) = BELIEF.get(age).filter(|_| !self.reordering) {
                surge = surge.max(belief * bytes / weight);
            }
        }
        Ok(fixed + surge.max(bytes / weight))
    }

    fn steady_bytes(&self, model: &Model, entry: &Entry, quantizer: f32) -> Result<f64, Error> {
        Ok(model.steady_bytes(entry.kind, entry.complexity()?, quantizer).min(self.largest))
    }

    /// For the first picture of a scene.
    fn guess(&self, model: &Model, quantizer: f32) -> Result<f64, Error> {
        let entry = self.entry();
        let in_sight = &entry.complexities.get()?[1..];
        if in_sight.len() >= LEAST_IN_SIGHT {
            let bytes = |other| model.steady_bytes(Kind::Inter(1), other, quantizer);
            return Ok(in_sight.iter().map(bytes).sum::<f64>() / in_sight.len() as f64);
        }
        let share = if self.reordering { INTER_SHARE } else { FORWARD_INTER_SHARE };
        Ok(model.floor() + share * model.steady_bytes(Kind::Key, entry.complexity()?, quantizer))
    }
}
