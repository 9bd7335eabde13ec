//! Decodes one GOP, and chooses the layer for each frame: layer switching, and fallback after loss.

use std::sync::Arc;

use super::catch_up::CatchUp;
use super::dpb::Dpb;
use super::duplicates::DuplicateCheck;
use super::ladder_decoder::{BasePictures, LadderDecoder};
use super::memory_budget::MemoryBudget;
use super::refresh::{PreviousPictures, Recovery};
use super::reorder::{PendingFrame, ReorderBuffer};
use crate::codec::coded::CodedPicture;
use crate::codec::error::Error;
use crate::codec::stream::{
    AccessUnit, LayerSet, MAX_LAYERS, RefreshHeader, Request, Sequence, SequenceHeader,
};

pub struct DecodeTarget {
    pub allowed: LayerSet,
    pub temporal_layer: u8,
    /// Whether to pass over a frame that nothing refers to.
    pub skip_non_reference: bool,
}

pub struct LossReport {
    pub request: Option<Request>,
    /// Why a picture that was due could not be decoded.
    pub loss: Option<Error>,
}

impl LossReport {
    fn new(unit: &AccessUnit, request: Option<Request>, is_lost: bool) -> Self {
        let cause = if unit.damaged { Error::Damaged } else { Error::Missing };
        Self { request, loss: is_lost.then_some(cause) }
    }

    /// Only a key frame mends an external base. But its decoder may never be exact, so that is
    /// asked for as a switch point of layer 0, which receivers repeat less and less often.
    fn blame_base(&mut self) {
        self.loss = Some(Error::BaseDiffers);
        self.request = self.request.map(|_| Request::SwitchPoint(LayerSet::ALL));
    }
}

pub struct GopDecoder {
    pub sequence: Sequence,
    pub header: Arc<SequenceHeader>,
    pub memory_budget: MemoryBudget,
    duplicates: DuplicateCheck,
    dpb: Dpb<CodedPicture>,
    catch_up: CatchUp,
    recovery: Recovery,
    /// The highest temporal layer that is decoded.
    temporal_layer: u8,
    /// The layer that is decoded in this mini-GOP.
    layer: Option<usize>,
    /// The highest layer at which the rest of this mini-GOP is shown.
    cap: Option<usize>,
    /// The last frame's number, if it lost `layer` and no frame refers to it.
    single_loss: Option<u32>,
    /// The number of the last frame of temporal layer 0 that was due, and the request that its
    /// losses call for.
    base_frame: (u32, Option<Request>),
}

impl GopDecoder {
    pub fn new(sequence: Sequence, memory_budget: MemoryBudget, recovery: Recovery) -> Self {
        let mut catch_up = CatchUp::default();
        if sequence.header.layers.len() == 1 || memory_budget.overlap.is_none() {
            catch_up.give_up();
        }
        Self {
            header: Arc::new(sequence.header.clone()),
            temporal_layer: sequence.present.temporal_layer,
            sequence,
            memory_budget,
            duplicates: DuplicateCheck::default(),
            dpb: Dpb::default(),
            catch_up,
            recovery,
            layer: None,
            cap: None,
            single_loss: None,
            base_frame: (0, None),
        }
    }

    /// Takes note of the next access unit. False if it belongs to another key frame.
    pub fn follow(&mut self, unit: &AccessUnit) -> bool {
        self.sequence.follow(unit) && self.duplicates.admit(unit)
    }

    /// Those of the frame that the next key frame predicts from.
    pub fn whole_pictures(&self, next: RefreshHeader) -> PreviousPictures {
        let is_whole = |layer| {
            next.previous_key_id == self.sequence.key_id
                && layer < self.recovery.whole_layers(next.previous_number)
        };
        let find = |layer| self.dpb.find(layer, next.previous_number).filter(|_| is_whole(layer));
        std::array::from_fn(|layer| find(layer).cloned())
    }

    /// Drops the pictures whose decoding failed, so that their layers count as lost.
    pub fn forget_failures(&mut self) {
        self.dpb.forget(|coded| coded.picture.is_ready() && coded.picture.wait().is_err());
        self.catch_up.give_up();
    }

    /// Takes the temporal layer for `unit` from `target`, and tells whether `unit` is within it.
    pub fn wants(&mut self, unit: &AccessUnit, target: &DecodeTarget) -> bool {
        let (current, wanted) = (self.temporal_layer, target.temporal_layer);
        self.temporal_layer = self.sequence.next_temporal_layer(&unit.frame, current, wanted);
        unit.frame.temporal_layer <= self.temporal_layer
    }

    /// Starts decoding `unit`, whose bytes are `data`, and gives its frame to `reorder`.
    pub fn decode(
        &mut self,
        (id, unit, data): (u64, &mut AccessUnit, &[u8]),
        target: &DecodeTarget,
        (decoders, pictures): (&mut LadderDecoder, &mut dyn BasePictures),
        reorder: &mut ReorderBuffer,
    ) -> Result<LossReport, Error> {
        let may_go_above_base = target.allowed.highest().max(self.layer) > Some(0);
        let needs_base =
            self.header.external_base && may_go_above_base && unit.picture(0).is_some();
        let base = match needs_base {
            true => decoders.external_picture(&self.header, (id, unit), pictures)?,
            false => None,
        };
        let base_differs = needs_base && base.is_none() && unit.pictures.len() > 1;
        if base_differs {
            unit.pictures.truncate(1);
        }

        let played = self.header.frame_step(self.temporal_layer) as usize;
        self.catch_up.work(decoders, pictures, &self.header, played)?;
        let (layer, mut report) = if self.sequence.starts_mini_gop() {
            let (layer, report) = self.start_mini_gop(unit, target);
            if let Some((_, layer)) =
                self.single_loss.take().zip(layer).filter(|_| report.loss.is_some())
            {
                reorder.cap(layer);
            }
            reorder.release_before(unit.frame.number);
            (layer, report)
        } else {
            self.continue_mini_gop(unit, reorder)
        };
        if base_differs {
            report.blame_base();
        }
        self.catch_up.record(id, unit, data);

        let is_dropped =
            target.skip_non_reference && unit.frame.slot.is_none() && unit.key.is_none();
        let layer = layer.filter(|_| !is_dropped);
        let pictures = decoders.decode(&self.header, &mut self.dpb, unit, layer, base);
        if let Some((_, top)) = pictures.last().filter(|_| self.memory_budget.overlap.is_none()) {
            // One frame at a time. A failure shows when the frame is handed out.
            let _ = top.picture.wait();
        }
        reorder.insert(PendingFrame {
            id,
            number: unit.frame.number,
            header: self.header.clone(),
            pictures,
            cap: self.cap.filter(|_| !self.sequence.starts_mini_gop()).unwrap_or(MAX_LAYERS),
            whole_layers: self.recovery.whole_layers(unit.frame.number),
            is_dropped,
            temporal_layer: self.temporal_layer,
            timing: self.sequence.timing_at(&unit.frame, self.temporal_layer),
            attachments: unit.attachments(),
        });
        reorder.release(self.single_loss.unwrap_or(u32::MAX));
        Ok(report)
    }

    /// Chooses the layer for the mini-GOP that `unit` opens.
    fn start_mini_gop(
        &mut self,
        unit: &AccessUnit,
        target: &DecodeTarget,
    ) -> (Option<usize>, LossReport) {
        let present = self.sequence.present.layers.intersection(self.memory_budget.within_memory);
        let wanted = present.best(target.allowed);
        let up_to_wanted = LayerSet::below(wanted.map_or(0, |layer| layer + 1));
        let choose = |layers: LayerSet| {
            // A key frame may hold layers that are there only to be predicted from.
            let layers = layers.intersection(present);
            layers.intersection(target.allowed).highest().or(layers.best(up_to_wanted))
        };

        if unit.frame.temporal_layer == 0 {
            let decodable = choose(self.dpb.decodable(unit));
            self.catch_up
                .set_layer(choose(self.catch_up.reachable(unit)).filter(|&l| Some(l) > decodable));
            if let Some(dpb) = self.catch_up.finish() {
                self.dpb = dpb;
            }
        }
        let layer = choose(self.dpb.decodable(unit));
        let previous = std::mem::replace(&mut self.layer, layer);
        // A joined layer's leading pictures are shown at the layer that was playing.
        let joined = |&layer: &usize| Some(layer) > previous;
        let is_switch_point = |layer| unit.picture(layer).is_some_and(|p| p.switch_point);
        self.cap = previous.filter(|_| layer.filter(joined).is_some_and(is_switch_point));

        let due = if unit.key.is_some() { wanted } else { previous.min(wanted) };
        let lacking = wanted.filter(|_| layer != wanted && !self.catch_up.is_catching_up());
        // Only a loss in temporal layer 0 lasts. Any other heals by itself.
        let base_frame = unit.frame.number - unit.frame.number % self.header.frame_step(0);
        if unit.frame.temporal_layer == 0 {
            self.base_frame = (base_frame, lacking.map(|wanted| self.request(unit, wanted)));
        } else if base_frame > self.base_frame.0 {
            self.base_frame = (base_frame, Some(Request::KeyFrame));
        }
        let request = lacking.and(self.base_frame.1);
        (layer, LossReport::new(unit, request, layer < due || layer.is_none()))
    }

    fn continue_mini_gop(
        &mut self,
        unit: &AccessUnit,
        reorder: &mut ReorderBuffer,
    ) -> (Option<usize>, LossReport) {
        let within = LayerSet::below(self.layer.map_or(0, |layer| layer + 1));
        let decodable = self.dpb.decodable(unit).intersection(self.memory_budget.within_memory);
        let layer = decodable.intersection(within).highest();
        let is_degraded = layer < self.cap.or(self.layer);
        let follows_loss = self.single_loss.take().is_some();
        if let Some(layer) = layer.filter(|_| is_degraded) {
            // One lost picture that nothing refers to costs no other. After any further loss, the
            // rest of the mini-GOP stays down, or the output would flip back and forth.
            if unit.frame.slot.is_some() || follows_loss {
                self.cap = Some(layer);
                reorder.cap(layer);
            } else {
                self.single_loss = Some(unit.frame.number);
            }
        }
        // Whether the loss lasts will show at the start of the next mini-GOP.
        (layer, LossReport::new(unit, None, is_degraded || layer.is_none()))
    }

    /// What would make `wanted` decodable.
    fn request(&self, unit: &AccessUnit, wanted: usize) -> Request {
        let needed = self.header.needed_for(wanted, false);
        self.sequence.request_for(needed.without(self.dpb.decodable(unit)))
    }
}
