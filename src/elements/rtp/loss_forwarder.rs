//! The payloader's part in loss repair: it tells the encoder which pictures its receiver lacks.

use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;
use gst_rtp::RTPBuffer;

use crate::codec::LossReport;
use crate::codec::stream::rtp::{Descriptor, SentPackets};
use crate::codec::stream::{AccessUnit, LayerSet, PictureId};
use crate::elements::requests::{self, Stopwatch};
use crate::elements::{lock, loss_reports};

/// The receiver follows its first NACK with a picture loss indication, as it has yet to learn that
/// NACKs are answered. One that comes within this time is taken for that.
const FIRST_ANSWER: ClockTime = ClockTime::from_mseconds(300);

pub struct LossForwarder {
    /// Tells this payloader's receiver from those of others.
    receiver: u32,
    /// Never held while calling another element.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    sent: SentPackets,
    /// The pictures of the packets that are about to get their numbers.
    unnumbered: Vec<PictureId>,
    /// Those of the last frame.
    layers: LayerSet,
    stopwatch: Stopwatch,
    /// Since when NACKs reach an encoder that acts on them. An element that retransmits keeps them.
    repaired_since: Option<ClockTime>,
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

    pub fn are_repaired(&self) -> bool {
        lock(&self.state).repaired_since.is_some()
    }

    pub fn note_frame(
        &self,
        sink: &gst::Pad,
        unit: &AccessUnit,
        payloads: &[Vec<u8>],
        time: Option<ClockTime>,
    ) {
        let (key_id, number) = (unit.frame.key_id, unit.frame.number);
        let layers =
            payloads.iter().filter_map(|payload| Some(Descriptor::parse(payload)?.0.layer));
        let mut state = lock(&self.state);
        state.unnumbered = layers.map(|layer| PictureId { key_id, number, layer }).collect();
        state.stopwatch.advance(time);
        let has_changed = std::mem::replace(&mut state.layers, unit.layers()) != unit.layers();
        drop(state);
        if unit.key.is_some() || has_changed {
            self.report(sink, LossReport::Listening(unit.layers()));
        }
    }

    /// Takes the packets of the last frame.
    pub fn note_numbers(&self, packets: &gst::BufferListRef) {
        let last = packets.iter().next_back().map(RTPBuffer::from_buffer_readable);
        if let Some(Ok(last)) = last {
            let mut state = lock(&self.state);
            let pictures = std::mem::take(&mut state.unnumbered);
            state.sent.extend(pictures, last.seq());
        }
    }

    /// Takes an event from downstream. True if it told of a loss that the encoder will mend.
    pub fn forward(&self, sink: &gst::Pad, event: &gst::EventRef) -> bool {
        let state = lock(&self.state);
        let (now, since) = (state.stopwatch.elapsed(), state.repaired_since);
        let nack = loss_reports::parse_nack(event).map(|number| state.sent.picture(number));
        drop(state);
        if let Some(picture) = nack {
            // An element that numbers the packets anew makes NACKs useless.
            let is_repaired = picture.is_some_and(|lost| self.report(sink, LossReport::Lost(lost)));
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
