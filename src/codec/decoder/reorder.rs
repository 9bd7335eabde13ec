//! Output reordering (HEVC's "bumping"): brings frames into display order, and settles
//! the layer that each is shown at.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::ladder_decoder::Pictures;
use crate::codec::stream::{Attachment, SequenceHeader, Timing};

pub struct PendingFrame {
    pub id: u64,
    pub number: u32,
    pub header: Arc<SequenceHeader>,
    /// Empty if the frame is passed over.
    pub pictures: Pictures,
    /// No layer above this is shown, unless there is no other.
    pub cap: usize,
    /// Only so many of the lowest layers can be shown, as a refresh is still under way.
    pub whole_layers: usize,
    /// Whether it is skipped because the decoder is late.
    pub is_dropped: bool,
    /// The highest temporal layer that is being decoded.
    pub temporal_layer: u8,
    pub timing: Timing,
    pub attachments: Vec<Attachment>,
}

impl PendingFrame {
    /// The pictures that may be shown, lowest first. Waits for the others, lest their work pile up.
    pub fn take_candidates(&mut self) -> Pictures {
        let within = self.pictures.iter().filter(|picture| picture.0 <= self.cap).count();
        let whole = self.pictures.iter().filter(|picture| picture.0 < self.whole_layers).count();
        let mut pictures = self.pictures.take();
        while pictures.len() > within.max(1).min(whole)
            && let Some((_, unshown)) = pictures.pop()
        {
            // A failure shows in the frames that depend on it.
            let _ = unshown.picture.wait();
        }
        pictures
    }

    pub fn is_ready(&self) -> bool {
        self.pictures.last().is_none_or(|(_, coded)| coded.picture.is_ready())
    }
}

#[derive(Default)]
pub struct ReorderBuffer {
    waiting: BTreeMap<u32, PendingFrame>,
    /// The number of the last frame that was released.
    last: Option<u32>,
    /// In display order.
    pub released: VecDeque<PendingFrame>,
}

impl ReorderBuffer {
    /// Whether the frame's turn is still to come, and no other has taken it.
    pub fn has_room_for(&self, number: u32) -> bool {
        Some(number) > self.last && !self.waiting.contains_key(&number)
    }

    pub fn insert(&mut self, frame: PendingFrame) {
        self.waiting.insert(frame.number, frame);
    }

    /// Caps the layer of all waiting frames.
    pub fn cap(&mut self, layer: usize) {
        self.waiting.values_mut().for_each(|frame| frame.cap = frame.cap.min(layer));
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
