//! Frames that wait for their group, and the choice of key frames among them.

use std::collections::VecDeque;

use super::lookahead::Source;
use crate::codec::error::Error;
use crate::codec::stream::{Attachment, CaptionCarrier, MAX_KEY_INTERVAL, Ratio};

const DEFAULT_KEY_SECONDS: u64 = 10;
/// A cut that comes sooner after a key frame gets none, so that flashes don't bring one each.
const SHORTEST_SCENE: u32 = 8;

/// What passes from an input frame to its packet.
pub struct Label {
    pub id: u64,
    /// Frames pushed before this one.
    pub index: usize,
    pub time: i64,
    pub duration: i64,
    pub attachments: Vec<Attachment>,
}

pub struct Waiting {
    pub source: Source,
    pub label: Label,
    pub force_key: bool,
}

/// Input frames in display order.
pub struct Queue {
    frames: VecDeque<Waiting>,
    /// The numbers of the first of `frames`. 0 is a key frame.
    numbers: VecDeque<u32>,
    /// For the first frame without a number, unless it turns out to be a key frame.
    next_number: u32,
    key_time: i64,
    /// A scene has begun, and its key frame waits for temporal layer 0.
    cut_due: bool,
    cell: u32,
    /// None where it is set in time, for want of a frame rate.
    key_interval: Option<u32>,
    captions: CaptionCarrier,
}

impl Queue {
    /// `cell` is the distance between frames of temporal layer 0.
    pub fn new(key_interval: u32, rate: Ratio, cell: u32) -> Self {
        let by_rate = DEFAULT_KEY_SECONDS * u64::from(rate.numerator) / u64::from(rate.denominator);
        let frames = if key_interval > 0 { key_interval.into() } else { by_rate.max(1) };
        let frames = frames.min(MAX_KEY_INTERVAL.into()) as u32;
        let on_grid = if frames < cell { frames } else { frames / cell * cell };
        Self {
            frames: VecDeque::new(),
            numbers: VecDeque::new(),
            next_number: 0,
            key_time: 0,
            cut_due: false,
            cell,
            key_interval: (key_interval > 0 || rate.numerator > 0).then_some(on_grid),
            captions: CaptionCarrier::default(),
        }
    }

    /// The most frames from one key frame to the next, if that is set in frames.
    pub fn key_interval(&self) -> Option<u32> {
        self.key_interval
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    pub fn push(&mut self, frame: Waiting) {
        self.frames.push_back(frame);
    }

    /// Settles which frames are key frames, and returns the number of the first frame.
    pub fn settle(&mut self) -> Result<Option<u32>, Error> {
        for index in self.numbers.len()..self.frames.len() {
            let frame = &self.frames[index];
            let mut number = self.next_number;
            self.cut_due |= number >= SHORTEST_SCENE && frame.source.starts_scene()?;
            let seconds = (frame.label.time - self.key_time) as u64 / 1_000_000_000;
            let overdue = self.key_interval.is_none() && seconds >= DEFAULT_KEY_SECONDS;
            let on_grid = number.is_multiple_of(self.cell);
            if frame.force_key || self.key_is_next() || (on_grid && (self.cut_due || overdue)) {
                (number, self.key_time, self.cut_due) = (0, frame.label.time, false);
            }
            self.captions.pass(number, self.cell, &mut self.frames[index].label.attachments);
            self.numbers.push_back(number);
            self.next_number = number + 1;
        }
        Ok(self.numbers.front().copied())
    }

    fn key_is_next(&self) -> bool {
        self.next_number == 0 || self.next_number >= self.key_interval.unwrap_or(MAX_KEY_INTERVAL)
    }

    /// The settled frames before the next key frame.
    pub fn until_key(&self) -> impl Iterator<Item = &Waiting> {
        self.frames.iter().take(self.numbers.iter().take_while(|&&number| number > 0).count())
    }

    /// Whether a key frame is known to follow [`Self::until_key`].
    pub fn sees_key(&self) -> bool {
        self.numbers.contains(&0) || self.key_is_next()
    }

    /// Takes the first `count` frames, which must be settled.
    pub fn take(&mut self, count: usize) -> Vec<Waiting> {
        self.numbers.drain(..count);
        self.frames.drain(..count).collect()
    }
}
