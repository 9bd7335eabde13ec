//! The depayloader's part in the pipeline: caps, events and timestamps.

use std::sync::Mutex;

use gst::subclass::prelude::*;
use gst::{ClockTime, EventType};
use gst_rtp::prelude::*;
use gst_rtp::rtp_buffer::{RTPBuffer, Readable};
use gst_rtp::subclass::prelude::*;

use super::metas::copy_metas;
use super::rtp_caps;
use crate::codec::stream::rtp::{
    Arrival, Descriptor, LossReporter, Reassembled, Reassembler, RtpPacket,
};
use crate::codec::stream::{AccessUnit, Request};
use crate::elements::coded_output::CodedOutput;
use crate::elements::receiver::{Faults, PostReport, Throttle};
use crate::elements::registration::describe_element;
use crate::elements::requests::{self, Reason, Stopwatch};
use crate::elements::timestamps::{Timestamper, clock_time};
use crate::elements::{caps, lock, loss_reports, meta};

#[derive(Default)]
pub struct StrataDepay {
    output: CodedOutput,
    /// Never held while calling another element.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    reassembler: Reassembler,
    /// An empty buffer with the metas of the packets of the frame that is coming in.
    metas: gst::Buffer,
    has_had_key_frame: bool,
    timestamper: Timestamper,
    throttle: Throttle,
    faults: Faults,
    losses: LossReporter,
    /// Of the frames that have ended.
    stopwatch: Stopwatch,
    /// The SSRC of the last packet, if its sender acts on NACKs.
    repairing_source: Option<u32>,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataDepay {
    const NAME: &'static str = "GstRtpStrataDepay";
    type Type = super::StrataDepay;
    type ParentType = gst_rtp::RTPBaseDepayload;
}

impl ObjectImpl for StrataDepay {
    fn constructed(&self) {
        self.parent_constructed();
        // A muxer that is linked later may need another of the stream's names.
        self.obj().src_pad().unset_pad_flags(gst::PadFlags::FIXED_CAPS);
        // The base class has no hook for events from downstream.
        self.obj().src_pad().add_probe(gst::PadProbeType::EVENT_UPSTREAM, |pad, probe| {
            let element = pad.parent().and_downcast::<super::StrataDepay>();
            let is_after_loss = probe.event().is_some_and(|event| requests::is_after_loss(event));
            match is_after_loss && element.is_some_and(|element| element.imp().repeat_nacks()) {
                true => gst::PadProbeReturn::Handled,
                false => gst::PadProbeReturn::Ok,
            }
        });
    }
}

impl GstObjectImpl for StrataDepay {}

impl ElementImpl for StrataDepay {
    describe_element! {
        name: "RTP Strata depayloader",
        class: "Codec/Depayloader/Network/RTP",
        purpose: "Takes every layer of a Strata stream that arrived whole out of RTP packets",
        sink: rtp_caps(),
        src: caps::coded_template(),
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.state) = State::default();
            self.output.reset();
        }
        Ok(success)
    }
}

impl RTPBaseDepayloadImpl for StrataDepay {
    fn process_rtp_packet(&self, packet: &RTPBuffer<Readable>) -> Option<gst::Buffer> {
        let (payload, time) = (packet.payload().unwrap_or_default(), packet.buffer().pts());
        let mut state = lock(&self.state);
        state.faults.note_packet();
        let (source, now) = (packet.ssrc(), *state.stopwatch.elapsed());
        let mut lost = state.losses.note_packet(source, packet.seq(), now);
        if let Some((descriptor, _)) = Descriptor::parse(payload) {
            state.repairing_source = descriptor.sender_repairs.then_some(source);
        }
        if state.repairing_source.is_some() {
            lost.extend(state.losses.repeats(now));
        }
        let [before, own] = state.reassembler.push(RtpPacket {
            number: packet.seq(),
            timestamp: packet.timestamp(),
            marker: packet.is_marker(),
            payload,
            time: time.map(ClockTime::nseconds),
        });
        drop(state);
        self.send_nacks(source, &lost);
        before.into_iter().for_each(|arrival| self.deliver(arrival, time));
        copy_metas(packet.buffer(), lock(&self.state).metas.make_mut());
        own.into_iter().for_each(|arrival| self.deliver(arrival, time));
        None
    }

    /// The base class would announce a gap, though the frame's other layers may be on their way.
    fn packet_lost(&self, _event: &gst::EventRef) -> bool {
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            EventType::FlushStop => *lock(&self.state) = State::default(),
            // The caps come with the first key frame, and nothing may go out before them.
            EventType::Gap if !self.obj().src_pad().has_current_caps() => return true,
            EventType::Eos => {
                let last = lock(&self.state).reassembler.finish();
                last.into_iter().for_each(|arrival| self.deliver(arrival, None));
                let final_report = lock(&self.state).faults.final_report();
                let _ = self.report(final_report);
            }
            _ => {}
        }
        self.parent_handle_event(event)
    }
}

impl StrataDepay {
    fn send_nacks(&self, source: u32, numbers: &[u16]) {
        for &number in numbers {
            self.obj().sink_pad().push_event(loss_reports::nack(source, number));
        }
    }

    /// Stands in for a picture loss indication, which would bring a costlier repair. False if the
    /// sender needs one.
    fn repeat_nacks(&self) -> bool {
        let mut state = lock(&self.state);
        let now = *state.stopwatch.elapsed();
        let nacks = state.repairing_source.zip(state.losses.replace_request(now));
        drop(state);
        nacks.map(|(source, numbers)| self.send_nacks(source, &numbers)).is_some()
    }

    fn deliver(&self, arrival: Arrival, time: Option<ClockTime>) {
        let mut state = lock(&self.state);
        state.throttle.advance(time);
        state.stopwatch.advance(time);
        let metas = std::mem::take(&mut state.metas);
        let report = match arrival {
            Arrival::Frame(frame) => {
                drop(state);
                return self.send(*frame, metas);
            }
            // Anyone can send a packet, so none ends the stream.
            Arrival::Unreadable(cause) if !cause.is_damage() => state.faults.note_loss(cause, time),
            // Once there is a stream, the decoder knows best what a loss has cost.
            Arrival::Unreadable(_) if state.has_had_key_frame => return,
            Arrival::Unreadable(_) | Arrival::Orphan => None,
        };
        let asks = report.is_none() && state.throttle.allows(Request::KeyFrame, ClockTime::ZERO);
        let reason = Reason::after(state.has_had_key_frame);
        drop(state);
        let _ = self.report(report);
        if asks && (reason == Reason::Joining || !self.repeat_nacks()) {
            self.obj().sink_pad().push_event(requests::event(Request::KeyFrame, reason));
        }
    }

    fn send(&self, frame: Reassembled, mut buffer: gst::Buffer) {
        let (element, Reassembled { bytes, time, timing, sequence }) = (self.obj(), frame);
        let Ok(unit) = AccessUnit::parse(&bytes) else { return };
        self.output.check_reconfigure(element.src_pad());
        if self.output.set_caps(element.src_pad(), &sequence.header, sequence.present).is_err() {
            return;
        }
        let output = buffer.make_mut();
        meta::describe(output, &unit);
        let mut state = lock(&self.state);
        if let Some(pts) = time.map(clock_time) {
            let (stream, duration) =
                ((&sequence.header, sequence.present), clock_time(timing.duration));
            state.timestamper.follow_caps(element.src_pad());
            state.timestamper.stamp(stream, &unit.frame, pts, duration).set_on(output);
        }
        state.has_had_key_frame = true;
        state.faults.note_output();
        drop((state, unit));
        output.append_memory(gst::Memory::from_mut_slice(bytes));
        // The base class keeps a failure, and returns it for the packet.
        let _ = element.push(buffer);
    }
}
