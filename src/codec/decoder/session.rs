//! Decodes from one key frame to the next, and chooses the layer for each frame.

use std::sync::Arc;

use super::allowance::Allowance;
use super::catch_up::History;
use super::coders::Coders;
use super::dpb::Dpb;
use super::reorder::{Pending, Reorder};
use super::repeats::Repeats;
use crate::codec::coded::CodedPicture;
use crate::codec::stream::{AccessUnit, LayerSet, MAX_LAYERS, Request, Sequence, SequenceHeader};

/// What the user wants, for one access unit.
pub struct Wishes {
    /// The layers within the limits.
    pub allowed: LayerSet,
    pub temporal_layer: u8,
    /// Whether to pass over a frame that nothing refers to.
    pub hurry: bool,
}

/// How an access unit fared.
#[derive(Default)]
pub struct Outcome {
    pub request: Option<Request>,
    /// Whether a picture that was due could not be decoded.
    pub loss: bool,
}

pub struct Session {
    pub sequence: Sequence,
    pub header: Arc<SequenceHeader>,
    pub allowance: Allowance,
    repeats: Repeats,
    dpb: Dpb<CodedPicture>,
    history: History,
    /// The highest temporal layer that is decoded.
    temporal_layer: u8,
    /// The layer that is decoded in this group.
    layer: Option<usize>,
    /// The highest layer at which the rest of this group is shown.
    cap: Option<usize>,
    /// The last frame, if it fell short of `layer` but may be the only one to do so.
    doubtful: Option<u32>,
    /// The number of the last frame of temporal layer 0 that was due, and what it showed to be
    /// needed.
    anchor: (u32, Option<Request>),
}

impl Session {
    pub fn new(sequence: Sequence, allowance: Allowance) -> Self {
        let mut history = History::default();
        if sequence.header.layers.len() == 1 || !allowance.is_ample {
            history.give_up();
        }
        Self {
            header: Arc::new(sequence.header.clone()),
            temporal_layer: sequence.present.temporal_layer,
            sequence,
            allowance,
            repeats: Repeats::default(),
            dpb: Dpb::default(),
            history,
            layer: None,
            cap: None,
            doubtful: None,
            anchor: (0, None),
        }
    }

    /// Takes note of the next access unit. False if it belongs to another key frame.
    pub fn follow(&mut self, unit: &AccessUnit) -> bool {
        self.sequence.follow(unit) && self.repeats.admit(unit)
    }

    /// Drops the pictures whose decoding failed, so that their layers count as lost.
    pub fn forget_failures(&mut self) {
        self.dpb.forget(|coded| coded.picture.is_ready() && coded.picture.wait().is_err());
        self.history.give_up();
    }

    /// Takes the temporal layer for `unit` from the wishes, and tells whether `unit` is within it.
    pub fn wants(&mut self, unit: &AccessUnit, wishes: &Wishes) -> bool {
        let (current, wanted) = (self.temporal_layer, wishes.temporal_layer);
        self.temporal_layer = self.sequence.next_temporal_layer(&unit.frame, current, wanted);
        unit.frame.temporal_layer <= self.temporal_layer
    }

    /// Starts decoding `unit`, whose bytes are `data`, and gives its frame to `reorder`.
    pub fn decode(
        &mut self,
        (id, unit, data): (u64, &AccessUnit, &[u8]),
        wishes: &Wishes,
        coders: &mut Coders,
        reorder: &mut Reorder,
    ) -> Outcome {
        let played = self.header.frame_step(self.temporal_layer) as usize;
        self.history.work(coders, &self.header, played);
        let (layer, outcome) = if self.sequence.starts_mini_gop() {
            let (layer, outcome) = self.start_group(unit, wishes);
            if let Some((_, layer)) = self.doubtful.take().zip(layer).filter(|_| outcome.loss) {
                reorder.cap(layer);
            }
            reorder.release_before(unit.frame.number);
            (layer, outcome)
        } else {
            self.continue_group(unit, reorder)
        };
        self.history.record(unit, data);

        let hurried = wishes.hurry && unit.frame.slot.is_none() && unit.key.is_none();
        let layer = layer.filter(|_| !hurried);
        let pictures = coders.decode(&self.header, &mut self.dpb, unit, layer);
        if let Some((_, top)) = pictures.last().filter(|_| !self.allowance.is_ample) {
            // One frame at a time. A failure shows when the frame is handed out.
            let _ = top.picture.wait();
        }
        reorder.insert(Pending {
            id,
            number: unit.frame.number,
            header: self.header.clone(),
            pictures,
            cap: self.cap.filter(|_| !self.sequence.starts_mini_gop()).unwrap_or(MAX_LAYERS),
            hurried,
            temporal_layer: self.temporal_layer,
            timing: self.sequence.timing_at(&unit.frame, self.temporal_layer),
            attachments: unit.attachments(),
        });
        reorder.release(self.doubtful.unwrap_or(u32::MAX));
        outcome
    }

    /// Chooses the layer for the group that `unit` opens.
    fn start_group(&mut self, unit: &AccessUnit, wishes: &Wishes) -> (Option<usize>, Outcome) {
        let present = self.sequence.present.layers.intersection(self.allowance.affordable);
        let wanted = present.best(wishes.allowed);
        let up_to_wanted = LayerSet::below(wanted.map_or(0, |layer| layer + 1));
        let choose = |layers: LayerSet| {
            // A key frame may hold layers that are there only to be predicted from.
            let layers = layers.intersection(present);
            layers.intersection(wishes.allowed).highest().or(layers.best(up_to_wanted))
        };

        if unit.frame.temporal_layer == 0 {
            let at_hand = choose(self.dpb.decodable(unit));
            self.history
                .aim_at(choose(self.history.reachable(unit)).filter(|&l| Some(l) > at_hand));
            if let Some(dpb) = self.history.finish() {
                self.dpb = dpb;
            }
        }
        let layer = choose(self.dpb.decodable(unit));
        let previous = std::mem::replace(&mut self.layer, layer);
        // The leading pictures of a layer that is joined here are shown from the layer before.
        let joined = |&layer: &usize| Some(layer) > previous;
        let is_switch_point = |layer| unit.picture(layer).is_some_and(|p| p.switch_point);
        self.cap = previous.filter(|_| layer.filter(joined).is_some_and(is_switch_point));

        let due = if unit.key.is_some() { wanted } else { previous.min(wanted) };
        let lacking = wanted.filter(|_| layer != wanted && !self.history.is_catching_up());
        // Only a loss in temporal layer 0 lasts. Any other heals by itself.
        let anchor = unit.frame.number - unit.frame.number % self.header.frame_step(0);
        if unit.frame.temporal_layer == 0 {
            self.anchor = (anchor, lacking.map(|wanted| self.request(unit, wanted)));
        } else if anchor > self.anchor.0 {
            self.anchor = (anchor, Some(Request::KeyFrame));
        }
        let request = lacking.and(self.anchor.1);
        (layer, Outcome { request, loss: layer < due || layer.is_none() })
    }

    fn continue_group(
        &mut self,
        unit: &AccessUnit,
        reorder: &mut Reorder,
    ) -> (Option<usize>, Outcome) {
        let within = LayerSet::below(self.layer.map_or(0, |layer| layer + 1));
        let decodable = self.dpb.decodable(unit).intersection(self.allowance.affordable);
        let layer = decodable.intersection(within).highest();
        let falls_short = layer < self.cap.or(self.layer);
        let doubted = self.doubtful.take().is_some();
        if let Some(layer) = layer.filter(|_| falls_short) {
            // One lost picture that nothing refers to costs no other. After any further loss, the
            // rest of the group stays down, or the output would flip back and forth.
            if unit.frame.slot.is_some() || doubted {
                self.cap = Some(layer);
                reorder.cap(layer);
            } else {
                self.doubtful = Some(unit.frame.number);
            }
        }
        // Whether the loss lasts will show at the start of the next group.
        (layer, Outcome { request: None, loss: falls_short || layer.is_none() })
    }

    /// What would make `wanted` decodable.
    fn request(&self, unit: &AccessUnit, wanted: usize) -> Request {
        let needed = self.header.needed_for(wanted, false);
        self.sequence.request_for(needed.without(self.dpb.decodable(unit)))
    }
}
