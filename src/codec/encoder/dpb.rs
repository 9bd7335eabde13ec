//! The encoder's model of the decoder's DPB: which frames stay, and for what use.

use std::cmp::Reverse;

use super::long_term::{MOST_LONG_TERM, Screens};
use crate::codec::stream::{LayerSet, SLOTS};

/// Why a frame is kept. The first two are long-term references.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marking {
    /// It is referred to only after a loss.
    Fallback,
    /// It is referred to only if what it shows comes back.
    Screen,
    ShortTerm,
}

#[derive(Clone, Copy)]
pub struct DpbFrame {
    pub number: u32,
    pub temporal_layer: u8,
    pub level: u8,
    /// Whether it may stay as a fallback once it is superseded.
    pub may_stay: bool,
    pub marking: Marking,
    /// The layers that are not to predict from it, as a receiver lacks them.
    pub spoilt: LayerSet,
}

#[derive(Default)]
pub struct Dpb {
    slots: [Option<DpbFrame>; SLOTS],
    /// No report of loss is expected any more for frames up to this number, so one fallback among
    /// them is enough. None if no fallbacks are kept.
    pub settled: Option<u32>,
}

impl Dpb {
    pub fn clear(&mut self) {
        (self.slots, self.settled) = ([None; _], None);
    }

    pub fn frames(&self) -> impl Iterator<Item = &DpbFrame> + Clone {
        self.slots.iter().flatten()
    }

    pub fn marked(&self, marking: Marking) -> impl Iterator<Item = &DpbFrame> {
        self.frames().filter(move |frame| frame.marking == marking)
    }

    /// Takes `layer` out of use in the frames whose numbers are `lost`.
    pub fn spoil(&mut self, layer: usize, lost: impl Fn(u32) -> bool) {
        let frames = self.slots.iter_mut().flatten().filter(|frame| lost(frame.number));
        frames.for_each(|frame| frame.spoilt.insert(layer));
    }

    /// The frames of temporal layer 0 that `layer` could go back to.
    pub fn fallbacks(&self, layer: usize) -> impl Iterator<Item = u32> {
        let frames = self.frames().filter(|frame| frame.temporal_layer == 0);
        frames.filter(move |frame| !frame.spoilt.contains(layer)).map(|frame| frame.number)
    }

    /// Gives each frame the marking that `change` returns. It leaves if there is none.
    pub fn mark(&mut self, change: impl Fn(&DpbFrame) -> Option<Marking>) {
        for slot in &mut self.slots {
            *slot = slot.and_then(|frame| Some(DpbFrame { marking: change(&frame)?, ..frame }));
        }
    }

    /// Drops what `frame` makes useless, and returns its slot. What stays is a frame for each lower
    /// level, the `nearest` earlier reference, two earlier frames of level 0, and the long-term
    /// references.
    pub fn store(&mut self, frame: DpbFrame, nearest: Option<u32>, screens: &Screens) -> u8 {
        let earlier = |other: &DpbFrame| other.number < frame.number;
        let anchors =
            self.marked(Marking::ShortTerm).filter(|other| other.level == 0 && earlier(other));
        let anchors: Vec<u32> = anchors.map(|other| other.number).collect();
        for slot in 0..SLOTS {
            let dropped = self.slots[slot].take_if(|other| {
                // So that a decoder can take on more temporal layers at any frame of layer 0.
                let is_higher_layer = frame.temporal_layer == 0 && other.temporal_layer > 0;
                let superseded = match other.level {
                    0 => anchors.iter().filter(|&&anchor| anchor > other.number).count() >= 2,
                    level => level >= frame.level && earlier(other),
                };
                let is_short_term = other.marking == Marking::ShortTerm;
                is_higher_layer || (superseded && Some(other.number) != nearest && is_short_term)
            });
            let Some(dropped) = dropped.filter(|other| other.temporal_layer == 0) else { continue };
            let others = self.frames().chain([&frame]);
            let others =
                others.filter(|other| other.marking != Marking::Fallback).map(|other| other.number);
            if screens.is_worth_keeping(dropped.number, others) {
                self.slots[slot] = Some(DpbFrame { marking: Marking::Screen, ..dropped });
            } else if dropped.may_stay && self.settled.is_some() {
                self.slots[slot] = Some(DpbFrame { marking: Marking::Fallback, ..dropped });
            }
        }
        self.limit_long_term();
        let slot = self.slots.iter().position(Option::is_none);
        let slot = slot.unwrap_or_else(|| self.least_useful(frame.number));
        self.slots[slot] = Some(frame);
        slot as u8
    }

    fn limit_long_term(&mut self) {
        let mut screens: Vec<u32> = self.marked(Marking::Screen).map(|f| f.number).collect();
        screens.sort_by_key(|&number| Reverse(number));
        let too_many = screens.get(MOST_LONG_TERM..).unwrap_or_default();
        let settled = self.frames().filter(|f| f.may_stay && Some(f.number) <= self.settled);
        let settled: Vec<DpbFrame> = settled.copied().collect();
        self.mark(|frame| {
            let serves_better = |other: &DpbFrame| {
                other.number > frame.number && other.spoilt.without(frame.spoilt).is_empty()
            };
            let is_needless =
                frame.marking == Marking::Fallback && settled.iter().any(serves_better);
            (!is_needless && !too_many.contains(&frame.number)).then_some(frame.marking)
        });
    }

    /// The slot to take for frame `now` when all are in use. Fallbacks are thinned out so that the
    /// gaps between them grow with their age.
    fn least_useful(&self, now: u32) -> usize {
        // For a receiver that does not say what it has lost.
        let settled = self.fallbacks(0).filter(|&number| Some(number) <= self.settled).max();
        let worth = |frame: &DpbFrame| {
            let as_good = |other: &&DpbFrame| other.spoilt.without(frame.spoilt).is_empty();
            let others = self.frames().filter(|other| other.may_stay).filter(as_good);
            let others = others.map(|other| other.number);
            let older = others.clone().filter(|&other| other < frame.number).max();
            let newer = others.filter(|&other| other > frame.number).min().unwrap_or(now);
            match (frame.marking, older.filter(|_| Some(frame.number) != settled)) {
                (Marking::Fallback, Some(older)) => {
                    let gap = 64 * (newer - older) / (now - frame.number);
                    (u8::from(frame.spoilt.is_empty()), gap)
                }
                (Marking::Fallback, None) => (2, frame.number),
                (Marking::Screen, _) => (3, frame.number),
                (Marking::ShortTerm, _) => (4, frame.number),
            }
        };
        (0..SLOTS).min_by_key(|&slot| self.slots[slot].as_ref().map(worth)).unwrap_or_default()
    }
}
