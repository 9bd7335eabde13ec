//! Brings frames into display order, and settles the layer that each is shown at.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::coders::Pictures;
use crate::codec::stream::{Attachment, SequenceHeader, Timing};

/// A frame that waits for its turn.
pub struct Pending {
    pub id: u64,
    pub header: Arc<SequenceHeader>,
    /// The highest is to be shown. Empty if the frame is passed over.
    pub pictures: Pictures,
    /// Whether it is passed over to save time.
    pub hurried: bool,
    /// The highest that is being decoded.
    pub temporal_layer: u8,
    pub timing: Timing,
    pub attachments: Vec<Attachment>,
}

impl Pending {
    /// Shows no layer above `layer`, unless there is no other.
    pub fn cap(&mut self, layer: usize) {
        let within = self.pictures.iter().filter(|picture| picture.0 <= layer).count();
        self.pictures.truncate(within.max(1));
    }

    pub fn is_ready(&self) -> bool {
        self.pictures.last().is_none_or(|(_, coded)| coded.picture.is_ready())
    }
}

#[derive(Default)]
pub struct Reorder {
    waiting: BTreeMap<u32, Pending>,
    /// The number of the last frame that was released.
    last: Option<u32>,
    /// In display order.
    pub released: VecDeque<Pending>,
}

impl Reorder {
    /// Whether the frame's turn is still to come, and no other has taken it.
    pub fn has_room_for(&self, number: u32) -> bool {
        Some(number) > self.last && !self.waiting.contains_key(&number)
    }

    pub fn insert(&mut self, number: u32, frame: Pending) {
        self.waiting.insert(number, frame);
    }

    /// Caps the layer of all waiting frames.
    pub fn cap(&mut self, layer: usize) {
        self.waiting.values_mut().for_each(|frame| frame.cap(layer));
    }

    /// Releases the frames up to the number `limit` that no other can precede any more.
    pub fn release(&mut self, limit: u32) {
        loop {
            let count = self.waiting.len();
            let Some(first) = self.waiting.first_entry() else { return };
            let (number, frame) = (*first.key(), first.get());
            let step = frame.header.frame_step(frame.temporal_layer);
            let is_next = number <= self.last.map_or(0, |last| (last / step + 1) * step);
            // Only a loss makes more frames wait than the depth allows.
            let depth = frame.header.reorder_depths[usize::from(frame.temporal_layer)];
            if !(is_next && number <= limit) && count <= usize::from(depth) {
                return;
            }
            self.last = Some(number);
            self.released.push_back(first.remove());
        }
    }

    /// Releases the frames before `number`, as no more of them will come.
    pub fn release_before(&mut self, number: u32) {
        let later = self.waiting.split_off(&number);
        let earlier = std::mem::replace(&mut self.waiting, later);
        self.last = earlier.keys().next_back().copied().or(self.last);
        self.released.extend(earlier.into_values());
    }

    /// Releases all frames, and begins to count anew.
    pub fn restart(&mut self) {
        self.release_before(u32::MAX);
        self.last = None;
    }
}
