//! The payloader's answer to NACKs: it tells the encoder which pictures its receiver lacks, and
//! adds parity packets while losses are frequent.

use std::iter::once;
use std::num::NonZeroU32;
use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;
use gst_rtp::RTPBuffer;

use crate::codec::LossReport;
use crate::codec::stream::rtp::{Descriptor, PARITY_OVERHEAD, SentPackets, packetise, protect};
use crate::codec::stream::{AccessUnit, LayerSet};
use crate::elements::requests::{self, Stopwatch};
use crate::elements::{lock, loss_reports};

/// The receiver follows its first NACK with a picture loss indication, as it has yet to learn that
/// NACKs are answered. One that comes within this time is taken for that.
const FIRST_ANSWER: ClockTime = ClockTime::from_mseconds(300);
/// In percentage points. The encoder hears of no smaller change in what parity adds.
const PARITY_STEP: u32 = 2;

/// How to cut a frame into payloads.
pub struct Packing {
    pub epoch: u16,
    /// In bytes, for each payload.
    pub room: usize,
    pub most_parity_percent: u32,
}

pub struct LossForwarder {
    /// Tells this payloader's receiver from those of others.
    receiver: u32,
    /// Never held while calling another element.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    sent: SentPackets,
    /// What the encoder was last told.
    layers: LayerSet,
    parity_percent: u32,
    stopwatch: Stopwatch,
    /// Since when NACKs reach an encoder that acts on them. An element that retransmits keeps them.
    repaired_since: Option<ClockTime>,
}

impl State {
    fn listening(&self) -> LossReport {
        LossReport::Listening { layers: self.layers, parity_percent: self.parity_percent }
    }

    /// `is_heard` says that it is a key frame, and from an encoder that takes reports.
    fn pack(&mut self, unit: &AccessUnit, packing: Packing, is_heard: bool) -> Vec<Vec<u8>> {
        let Packing { epoch, room, most_parity_percent } = packing;
        let is_repaired = self.repaired_since.is_some();
        // A loss above temporal layer 0 heals by itself. And only an encoder that takes reports
        // makes room for parity in its bitrate.
        let may_protect = (is_heard || is_repaired) && unit.frame.temporal_layer == 0;
        let has_room = room > Descriptor::BYTES + PARITY_OVERHEAD;
        let most = NonZeroU32::new(most_parity_percent).filter(|_| may_protect && has_room);
        let room = room.saturating_sub(most.map_or(0, |_| PARITY_OVERHEAD));
        let video = packetise(unit, (epoch, is_repaired), room);
        let count = most.map_or(0, |most| self.sent.grant_parity(&video, unit.key.is_some(), most));
        let mut payloads = protect(&video, count);
        payloads.extend(video);
        self.sent.add_frame(&unit.frame, &payloads);
        payloads
    }
}

impl Default for LossForwarder {
    fn default() -> Self {
        Self { receiver: glib::random_int(), state: Mutex::default() }
    }
}

impl LossForwarder {
    pub fn reset(&self) {
        *lock(&self.state) = State::default();
    }

    /// Those of the next frame, which is decoded at `time`.
    pub fn payloads(
        &self,
        sink: &gst::Pad,
        unit: &AccessUnit,
        packing: Packing,
        time: Option<ClockTime>,
    ) -> Vec<Vec<u8>> {
        // The encoder forgets a receiver that has been silent from one key frame to the next.
        let listening = lock(&self.state).listening();
        let is_heard = unit.key.is_some() && self.report(sink, listening);
        let mut state = lock(&self.state);
        state.stopwatch.advance(time);
        let payloads = state.pack(unit, packing, is_heard);
        let parity_percent = state.repaired_since.map_or(0, |_| state.sent.parity_percent());
        let is_news = unit.layers() != state.layers
            || parity_percent.abs_diff(state.parity_percent) >= PARITY_STEP
            || (parity_percent == 0 && state.parity_percent > 0);
        if is_news {
            (state.layers, state.parity_percent) = (unit.layers(), parity_percent);
            let listening = state.listening();
            drop(state);
            self.report(sink, listening);
        }
        payloads
    }

    /// Takes the packets of the last frame.
    pub fn note_numbers(&self, packets: &gst::BufferListRef) {
        let last = packets.iter().next_back().map(RTPBuffer::from_buffer_readable);
        if let Some(Ok(last)) = last {
            lock(&self.state).sent.number_frame(last.seq());
        }
    }

    /// Takes an event from downstream. True if it told of a loss that parity or the encoder mends.
    pub fn forward(&self, sink: &gst::Pad, event: &gst::EventRef) -> bool {
        let mut state = lock(&self.state);
        let (now, since) = (state.stopwatch.elapsed(), state.repaired_since);
        let listening = state.listening();
        let nack = loss_reports::parse_nack(event).map(|number| state.sent.note_loss(number));
        drop(state);
        if let Some(broken) = nack {
            // An element that numbers the packets anew makes NACKs useless. Where parity saves the
            // frame, the first report only finds out whether an encoder listens.
            let is_repaired = broken.is_some_and(|broken| {
                let mut reports = once(listening).chain(broken.into_iter().map(LossReport::Lost));
                reports.all(|report| self.report(sink, report))
            });
            lock(&self.state).repaired_since = since.or(Some(now)).filter(|_| is_repaired);
            return is_repaired;
        }
        let is_answered = since.is_some_and(|since| now - since < FIRST_ANSWER);
        let is_after_loss = requests::is_picture_loss(event) || requests::is_after_loss(event);
        (is_answered && is_after_loss)
            || (requests::is_picture_loss(event) && self.report(sink, LossReport::Unspecified))
    }

    fn report(&self, sink: &gst::Pad, report: LossReport) -> bool {
        sink.push_event(loss_reports::event(self.receiver, report))
    }
}
