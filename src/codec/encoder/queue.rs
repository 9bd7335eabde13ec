//! Frames that wait for their mini-GOP, and key frame placement: by request, scene cut or interval.

use std::collections::VecDeque;

use super::lookahead::LookaheadFrame;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::stream::{Attachment, CaptionCarrier, MAX_KEY_INTERVAL, Ratio};

const DEFAULT_KEY_SECONDS: u64 = 10;
/// In frames. A cut that comes sooner after a key frame gets none, lest each flash bring one.
const MIN_SCENE_LENGTH: u32 = 8;

#[derive(Debug)]
pub struct InputFrame {
    /// Of the configured format.
    pub picture: Picture,
    /// Comes back with the frame's packet.
    pub id: u64,
    /// In nanoseconds. Without one the frame follows the last, and an earlier one is raised.
    pub time: Option<u64>,
    /// In nanoseconds. Without one it follows from the frame rate.
    pub duration: Option<u64>,
    pub force_key: bool,
    /// Passed on to the decoder.
    pub attachments: Vec<Attachment>,
}

#[cfg(feature = "internals")]
impl InputFrame {
    /// A frame that follows the last at the frame rate.
    pub fn new(picture: Picture, id: u64) -> Self {
        Self { picture, id, time: None, duration: None, force_key: false, attachments: Vec::new() }
    }
}

/// What passes from an input frame to its packet.
pub struct FrameMeta {
    pub id: u64,
    /// Frames pushed before this one.
    pub index: usize,
    pub time: i64,
    pub duration: i64,
    pub attachments: Vec<Attachment>,
}

pub struct QueuedFrame {
    pub source: LookaheadFrame,
    pub meta: FrameMeta,
    pub force_key: bool,
    /// Whether it is a key frame that begins an intra refresh.
    pub starts_refresh: bool,
}

#[derive(Default)]
pub struct FrameQueue {
    frames: VecDeque<QueuedFrame>,
    /// For those of `frames` that are decided, the number within the GOP. 0 is a key frame.
    numbers: VecDeque<u32>,
    /// For the first frame without a number, unless it turns out to be a key frame.
    next_number: u32,
    key_time: i64,
    /// A scene has begun, and its key frame waits for temporal layer 0.
    cut_due: bool,
    temporal_period: u32,
    /// In frames. None where it is set in time, for want of a frame rate.
    pub key_interval: Option<u32>,
    captions: CaptionCarrier,
    /// With intra refresh, the number of the frame that completes it.
    pub recovery: Option<u32>,
    /// A key frame that waits for the end of the refresh under way.
    pub refresh_wanted: bool,
    /// Whether the latest GOP began with a refresh.
    is_refreshed: bool,
}

impl FrameQueue {
    pub fn new(key_interval: u32, rate: Ratio, temporal_period: u32) -> Self {
        let by_rate = DEFAULT_KEY_SECONDS * u64::from(rate.numerator) / u64::from(rate.denominator);
        let frames = if key_interval > 0 { key_interval.into() } else { by_rate.max(1) };
        let frames = frames.min(MAX_KEY_INTERVAL.into()) as u32;
        let whole_periods = frames / temporal_period * temporal_period;
        let frames = if frames < temporal_period { frames } else { whole_periods };
        let key_interval = (key_interval > 0 || rate.numerator > 0).then_some(frames);
        Self { temporal_period, key_interval, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    pub fn push(&mut self, frame: QueuedFrame) {
        self.frames.push_back(frame);
    }

    /// Also returns the number of the first frame.
    pub fn decide_key_frames(&mut self) -> Result<Option<u32>, Error> {
        for index in self.numbers.len()..self.frames.len() {
            let (key_is_next, frame) = (self.key_is_next(), &mut self.frames[index]);
            let mut number = self.next_number;
            self.cut_due |= number >= MIN_SCENE_LENGTH && frame.source.starts_scene()?;
            let seconds = (frame.meta.time - self.key_time) as u64 / 1_000_000_000;
            let overdue = self.key_interval.is_none() && seconds >= DEFAULT_KEY_SECONDS;
            let aligned = number.is_multiple_of(self.temporal_period);
            let is_plain = frame.force_key || number == 0 || (aligned && self.cut_due);
            let is_wanted =
                self.refresh_wanted && (!self.is_refreshed || Some(number) > self.recovery);
            if is_plain || key_is_next || (aligned && overdue) || is_wanted {
                frame.starts_refresh = self.recovery.is_some() && !is_plain;
                (self.is_refreshed, self.refresh_wanted) = (frame.starts_refresh, false);
                (number, self.key_time, self.cut_due) = (0, frame.meta.time, false);
            }
            self.captions.pass(number, self.temporal_period, &mut frame.meta.attachments);
            self.numbers.push_back(number);
            self.next_number = number + 1;
        }
        Ok(self.numbers.front().copied())
    }

    /// Decides the newest frame at once. Returns it, and whether it is a key frame.
    pub fn decide_newest(&mut self) -> Result<Option<(&FrameMeta, bool)>, Error> {
        self.decide_key_frames()?;
        Ok(self.frames.back().map(|frame| (&frame.meta, self.numbers.back() == Some(&0))))
    }

    /// Makes the frame with this index a key frame after all. All frames must be decided.
    pub fn add_key_frame(&mut self, index: usize) {
        let Some(first) = self.frames.iter().position(|frame| frame.meta.index == index) else {
            return;
        };
        let taken_off = self.numbers[first];
        for number in self.numbers.range_mut(first..) {
            if *number == 0 {
                return;
            }
            *number -= taken_off;
        }
        self.next_number -= taken_off;
        self.key_time = self.frames[first].meta.time;
    }

    fn key_is_next(&self) -> bool {
        self.next_number == 0 || self.next_number >= self.key_interval.unwrap_or(MAX_KEY_INTERVAL)
    }

    /// The decided frames before the next key frame.
    pub fn until_key(&self) -> impl Iterator<Item = &QueuedFrame> {
        self.frames.iter().take(self.numbers.iter().take_while(|&&number| number > 0).count())
    }

    /// Whether a key frame is known to follow [`Self::until_key`].
    pub fn key_follows(&self) -> bool {
        self.numbers.contains(&0) || self.key_is_next()
    }

    /// Takes the first `count` frames, which must be decided.
    pub fn take(&mut self, count: usize) -> Vec<QueuedFrame> {
        self.numbers.drain(..count);
        self.frames.drain(..count).collect()
    }
}
