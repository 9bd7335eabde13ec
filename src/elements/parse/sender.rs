//! The parser's output: its segment, tags and buffers, and how the stream ends.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::{
    BufferFlags, ClockTime, FlowError, FlowSuccess, FormattedSegment, SegmentFlags, Seqnum,
    TagMergeMode,
};
use gst_base::BaseParse;
use gst_base::prelude::*;

use super::follow::{Follower, Parsed};
use super::framer::Framer;
use super::seek::Seek;
use crate::codec::stream::{Request, Sequence};
use crate::elements::coded_output::{CodedOutput, excuse_new_branch};
use crate::elements::requests::{self, Reason};
use crate::elements::{Flow, description, final_error, lock};

#[derive(Default)]
pub struct Sender {
    pub output: CodedOutput,
    state: Mutex<State>,
}

/// Never locked while calling another element.
#[derive(Default)]
pub struct State {
    pub framer: Framer,
    pub stream: Follower,
    /// Its position is where the frames that have gone out end.
    pub segment: FormattedSegment<ClockTime>,
    /// The seek that made the segment.
    pub seek: Option<Seek>,
    /// For the segment's events.
    pub seqnum: Option<Seqnum>,
    /// In bit/s, where the parser can tell.
    pub bitrate: Option<u32>,
    pub upstream_tags: Option<gst::TagList>,
    pub sent_tags: Option<gst::TagList>,
    is_discont: bool,
    /// The PTS of the last one sent, in the trick mode that shows key frames alone.
    last_key_frame: Option<ClockTime>,
}

impl State {
    /// Goes on with the bytes at `offset`.
    pub fn jump_to(&mut self, offset: u64) {
        (self.framer, self.is_discont) = (Framer::at(offset), true);
        (self.stream.sequence, self.stream.damage.is_interrupted) = (None, false);
    }

    pub fn shows_key_frames_only(&self) -> bool {
        self.segment.flags().contains(SegmentFlags::TRICKMODE_KEY_UNITS)
    }

    /// Whether a trick mode passes over `frame`.
    fn skips(&mut self, frame: &Parsed) -> bool {
        if !self.shows_key_frames_only() {
            return false;
        }
        let (pts, interval) = (frame.buffer.pts(), self.seek.map(|seek| seek.key_interval));
        let distance = pts.zip(self.last_key_frame).map(|(pts, last)| pts.absdiff(last));
        let skips = !frame.is_key() || distance.opt_lt(interval) == Some(true);
        if !skips {
            self.last_key_frame = pts;
        }
        self.is_discont |= skips;
        skips
    }

    /// Moves the position on, to the far end of `buffer`.
    fn advance(&mut self, buffer: &gst::Buffer) {
        let segment = &mut self.segment;
        let Some((pts, position)) = buffer.pts().zip(segment.position()) else { return };
        let position = if segment.rate() > 0.0 {
            let end = pts.saturating_add(buffer.duration().unwrap_or_default());
            position.max(end).min(segment.stop().unwrap_or(ClockTime::MAX))
        } else {
            position.min(pts).max(segment.start().unwrap_or_default())
        };
        segment.set_position(position);
    }

    /// The stream's tags, if they are not those that were sent last.
    fn new_tags(&mut self, sequence: &Sequence) -> Option<gst::TagList> {
        let mut tags = description::tags(&sequence.header);
        if let Some(bitrate) = self.bitrate {
            tags.make_mut().add::<gst::tags::Bitrate>(&bitrate, TagMergeMode::Replace);
        }
        if let Some(upstream) = &self.upstream_tags {
            tags.make_mut().insert(upstream, TagMergeMode::Keep);
        }
        (self.sent_tags.replace(tags.clone()).as_ref() != Some(&tags)).then_some(tags)
    }
}

impl Sender {
    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn reset(&self) {
        *self.state() = State::default();
        self.output.reset();
    }

    /// Takes note of upstream's EOS. False if the file goes on, and the application stopped early.
    pub fn end_input(&self, element: &BaseParse) -> bool {
        let size = element.sink_pad().peer_query_duration::<gst::format::Bytes>();
        let mut state = self.state();
        state.stream.damage.is_interrupted = size.is_some_and(|size| *size > state.framer.end());
        state.framer.finish();
        !state.stream.damage.is_interrupted
    }

    /// The next frame in the bytes so far. `framed` is as for [`Follower::follow`].
    pub fn next_frame(
        &self,
        element: &BaseParse,
        framed: Option<&gst::Buffer>,
    ) -> Result<Option<Parsed>, FlowError> {
        let is_pushed = element.sink_pad().mode() == gst::PadMode::Push;
        let mut guard = self.state();
        let State { framer, stream, segment, .. } = &mut *guard;
        stream.timestamper.follow_caps(element.src_pad());
        let was_waiting = stream.damage.dropped > 0;
        let found = loop {
            match framer.next(|unit| is_pushed && stream.is_complete(unit)) {
                Ok(Some(piece)) => match stream.follow(piece, framed, segment) {
                    Ok(None) => {}
                    found => break found,
                },
                other => break other.map(|_| None),
            }
        };
        let warnings = std::mem::take(&mut stream.damage.warnings);
        let is_waiting = !stream.has_had_key_frame && stream.damage.dropped > 0;
        let exceeds_search = is_waiting && stream.damage.exceeds_search();
        drop(guard);

        for warning in warnings {
            gst::element_warning!(element, gst::StreamError::Decode, ("{warning}"));
        }
        if framed.is_some() && is_waiting && !was_waiting {
            element.sink_pad().push_event(requests::event(Request::KeyFrame, Reason::Joining));
        }
        if exceeds_search {
            self.report_faults(element);
            return Err(FlowError::Error);
        }
        found.map_err(|refusal| self.refuse(element, &refusal))
    }

    /// Sends the segment, where the parser and not upstream makes it.
    pub fn start_segment(&self, element: &BaseParse) {
        let mut state = self.state();
        (state.last_key_frame, state.is_discont) = (None, true);
        let (segment, seqnum) =
            (state.segment.clone(), *state.seqnum.get_or_insert_with(Seqnum::next));
        drop(state);
        if segment.flags().contains(SegmentFlags::SEGMENT) {
            let message = gst::message::SegmentStart::builder(segment.position());
            let _ = element.post_message(message.src(element).seqnum(seqnum).build());
        }
        let event = gst::event::Segment::builder(&segment).seqnum(seqnum).build();
        self.output.push_event(element.src_pad(), event);
    }

    /// Sends a frame of a segment that the parser has made. `Eos` says that it has reached its stop.
    pub fn send_within_segment(&self, element: &BaseParse, frame: Parsed) -> Flow {
        let mut state = self.state();
        let (start, stop, dts) = (state.segment.start(), state.segment.stop(), frame.buffer.dts());
        // Not by PTS, as frames before the stop may be predicted from frames beyond it.
        if dts.max(start).opt_ge(stop) == Some(true) {
            if state.segment.rate() > 0.0 {
                state.segment.set_position(stop);
            }
            return Err(FlowError::Eos);
        }
        if state.skips(&frame) {
            state.advance(&frame.buffer);
            return Ok(FlowSuccess::Ok);
        }
        drop(state);
        self.send(element, frame)
    }

    pub fn send(&self, element: &BaseParse, frame: Parsed) -> Flow {
        let (pad, Parsed { mut buffer, sequence, .. }) = (element.src_pad(), frame);
        if let Some(sequence) = &sequence {
            self.output.check_reconfigure(pad);
            self.output.set_caps(pad, &sequence.header, sequence.present).map_err(|_| {
                let format = sequence.header.layers[sequence.present.layer()].format;
                self.refuse(element, &description::lack_of(format))
            })?;
        }
        let mut state = self.state();
        state.advance(&buffer);
        if std::mem::take(&mut state.is_discont) {
            buffer.make_mut().set_flags(BufferFlags::DISCONT);
        } else if state.segment.rate() < 0.0 && buffer.flags().contains(BufferFlags::DELTA_UNIT) {
            // Backwards, a decoder would take this for the start of an earlier GOP.
            buffer.make_mut().unset_flags(BufferFlags::DISCONT);
        }
        let is_key = !buffer.flags().contains(BufferFlags::DELTA_UNIT);
        let may_have_changed = is_key || state.sent_tags.is_none();
        let tags = sequence.filter(|_| may_have_changed).and_then(|s| state.new_tags(&s));
        drop(state);
        if let Some(tags) = tags {
            pad.push_event(gst::event::Tag::new(tags));
        }
        excuse_new_branch(pad, pad.push(buffer))
    }

    /// Ends a segment that the parser has made, in the way that its seek asked for.
    pub fn end_segment(&self, element: &BaseParse) {
        let state = self.state();
        let (segment, seqnum) = (state.segment.clone(), state.seqnum);
        drop(state);
        let event = if segment.flags().contains(SegmentFlags::SEGMENT) {
            let message = gst::message::SegmentDone::builder(segment.position()).src(element);
            let _ = element.post_message(message.seqnum_if_some(seqnum).build());
            gst::event::SegmentDone::builder(segment.position()).seqnum_if_some(seqnum).build()
        } else {
            gst::event::Eos::builder().seqnum_if_some(seqnum).build()
        };
        self.output.push_event(element.src_pad(), event);
    }

    /// Posts the error for input that has ended, if it was damaged or held nothing.
    pub fn report_faults(&self, element: &BaseParse) {
        let mut state = self.state();
        let is_empty = element.sink_pad().mode() == gst::PadMode::Pull && state.framer.end() == 0;
        let stream = &mut state.stream;
        let found_nothing = !stream.has_had_key_frame && (stream.damage.dropped > 0 || is_empty);
        let found_nothing = found_nothing && !stream.damage.is_interrupted;
        let fault = stream.damage.fault.take();
        drop(state);
        if found_nothing {
            let cause = "the data is not a Strata stream, or holds no whole key frame";
            gst::element_error!(element, gst::StreamError::WrongType, ("{cause}"));
        } else if let Some(fault) = fault {
            post_after_frames(element, gst::StreamError::Decode, &fault);
        }
    }

    /// Ends the stream, after the frames that have gone out.
    fn refuse(&self, element: &BaseParse, cause: &impl ToString) -> FlowError {
        if !element.src_pad().has_current_caps() {
            gst::element_error!(element, gst::StreamError::Format, ("{}", cause.to_string()));
            return FlowError::Error;
        }
        post_after_frames(element, gst::StreamError::Format, &cause.to_string());
        FlowError::Eos
    }
}

fn post_after_frames(element: &BaseParse, kind: gst::StreamError, text: &str) {
    let error = gst::message::Error::builder(kind, text).src(element).build();
    final_error::push(element.src_pad(), final_error::event(&error));
}
