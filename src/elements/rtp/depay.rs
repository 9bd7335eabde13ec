//! The depayloader's part in the pipeline: caps, events and timestamps.

use std::sync::{LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{ClockTime, EventType, PadDirection, glib};
use gst_rtp::prelude::*;
use gst_rtp::rtp_buffer::{RTPBuffer, Readable};
use gst_rtp::subclass::prelude::*;

use super::rtp_caps;
use crate::codec::stream::rtp::{Arrival, Packet, Reassembled, Reassembler};
use crate::codec::stream::{AccessUnit, Sequence};
use crate::codec::{OperatingPoint, Request, SequenceHeader};
use crate::elements::receiver::{Faults, Throttle};
use crate::elements::{AUTHOR, caps, lock, meta, mp4, requests};

#[derive(Default)]
pub struct StrataDepay {
    /// Never held while calling another element.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    reassembler: Reassembler,
    /// What the output caps describe.
    announced: Option<(SequenceHeader, OperatingPoint)>,
    last_dts: ClockTime,
    throttle: Throttle,
    faults: Faults,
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
        mp4::fit_times(self.obj().src_pad());
    }
}

impl GstObjectImpl for StrataDepay {}

impl ElementImpl for StrataDepay {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "RTP Strata depayloader",
                "Codec/Depayloader/Network/RTP",
                "Takes every layer of a Strata stream that arrived whole out of RTP packets",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            [
                caps::pad_template(PadDirection::Sink, &rtp_caps()),
                caps::pad_template(PadDirection::Src, &caps::coded_template()),
            ]
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.state) = State::default();
        }
        Ok(success)
    }
}

impl RTPBaseDepayloadImpl for StrataDepay {
    fn process_rtp_packet(&self, packet: &RTPBuffer<Readable>) -> Option<gst::Buffer> {
        let (payload, time) = (packet.payload().unwrap_or_default(), packet.buffer().pts());
        let mut state = lock(&self.state);
        state.faults.note_packet();
        let arrivals = state.reassembler.push(Packet {
            number: packet.seq(),
            timestamp: packet.timestamp(),
            marker: packet.is_marker(),
            payload,
            time: time.map(ClockTime::nseconds),
        });
        drop(state);
        arrivals.into_iter().for_each(|arrival| self.deliver(arrival, time));
        None
    }

    /// The base class would announce a gap, though the frame's other layers may be on their way.
    fn packet_lost(&self, _event: &gst::EventRef) -> bool {
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            EventType::FlushStop => *lock(&self.state) = State::default(),
            EventType::Eos => {
                let last = lock(&self.state).reassembler.finish();
                last.into_iter().for_each(|arrival| self.deliver(arrival, None));
                let verdict = lock(&self.state).faults.verdict();
                verdict.map(|report| report.post(&*self.obj()));
            }
            _ => {}
        }
        self.parent_handle_event(event)
    }
}

impl StrataDepay {
    fn deliver(&self, arrival: Arrival, time: Option<ClockTime>) {
        let mut state = lock(&self.state);
        state.throttle.advance(time);
        let report = match arrival {
            Arrival::Frame(frame) => {
                drop(state);
                return self.send(*frame);
            }
            // Anyone can send a packet, so none ends the stream.
            Arrival::Unreadable(cause) if !cause.is_damage() => state.faults.note_loss(cause, time),
            // Once there is a stream, the decoder knows best what a loss has cost.
            Arrival::Unreadable(_) if state.announced.is_some() => return,
            Arrival::Unreadable(_) | Arrival::Orphan => None,
        };
        let asks = report.is_none() && state.throttle.allows(Request::KeyFrame);
        drop(state);
        report.map(|report| report.post(&*self.obj()));
        if asks {
            self.obj().sink_pad().push_event(requests::event(Request::KeyFrame));
        }
    }

    fn send(&self, frame: Reassembled) {
        let Reassembled { bytes, time, timing, sequence } = frame;
        let Ok(unit) = AccessUnit::parse(&bytes) else { return };
        if !self.set_output_caps(sequence) {
            return;
        }
        let mut buffer = gst::Buffer::new();
        let output = buffer.make_mut();
        meta::set_layer_meta(output, &unit);
        if unit.key.is_none() {
            output.set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        drop(unit);
        output.append_memory(gst::Memory::from_mut_slice(bytes));
        output.set_duration((timing.duration > 0).then(|| clock_time(timing.duration)));

        let mut state = lock(&self.state);
        if let Some(pts) = time.map(clock_time) {
            // RTP has no decoding times, but the stream tells how far ahead they are.
            let dts = pts.saturating_sub(clock_time(timing.pts.abs_diff(timing.dts)));
            state.last_dts = dts.max(state.last_dts).min(pts);
            output.set_pts(pts);
            output.set_dts(state.last_dts);
        }
        state.faults.note_output();
        drop(state);
        // The base class keeps a failure, and returns it for the packet.
        let _ = self.obj().push(buffer);
    }

    /// False if GStreamer has no caps for the stream.
    fn set_output_caps(&self, sequence: Sequence) -> bool {
        let (element, wanted) = (self.obj(), (sequence.header, sequence.present));
        if lock(&self.state).announced.as_ref() == Some(&wanted) {
            return true;
        }
        let pad = element.src_pad();
        let Some(caps) = caps::coded_caps(&wanted.0, wanted.1, pad) else { return false };
        if pad.current_caps().as_ref() != Some(&caps) {
            // A refusal shows when the buffer is pushed.
            pad.push_event(gst::event::Caps::new(&caps));
        }
        lock(&self.state).announced = Some(wanted);
        true
    }
}

/// The largest number stands for no time at all.
fn clock_time(nanoseconds: u64) -> ClockTime {
    ClockTime::from_nseconds(nanoseconds.min(*ClockTime::MAX))
}
