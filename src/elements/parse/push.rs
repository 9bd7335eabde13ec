//! Takes what upstream pushes: whole access units from a demuxer, or bytes from a pipe or HTTP.
//!
//! Bytes cannot be searched, so a seek goes to a key frame that has been seen and reads on.

use std::collections::BTreeMap;
use std::sync::Mutex;

use gst::prelude::*;
use gst::{ClockTime, EventView, FlowError, FlowSuccess, FormattedSegment, SeekFlags, SeekType};
use gst_base::BaseParse;
use gst_base::prelude::*;

use super::follow::Parsed;
use super::framer::Framer;
use super::seek::{Seek, begin_at};
use super::sender::Sender;
use super::timeline::Timeline;
use crate::elements::timestamps::{clock_time, signed};
use crate::elements::{Flow, lock};

/// A seek that need not be accurate jumps by the bit rate, rather than read on for longer.
const LONGEST_READ_BYTES: u64 = 8 << 20;
/// How far before its target such a jump aims: the default key interval.
const JUMP_MARGIN: ClockTime = ClockTime::from_seconds(10);
/// The most that a seek holds back while it looks for a nearer key frame.
const MOST_HELD_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum InputKind {
    /// Bytes, in a segment that the parser makes.
    #[default]
    Bytes,
    /// Bytes, in upstream's segment of time.
    TimedBytes,
    /// Access units, with upstream's times.
    Framed,
}

#[derive(Default)]
pub struct Pusher(Mutex<State>);

#[derive(Default)]
struct State {
    input: InputKind,
    /// Whether a segment of the parser's own has begun since the last flush.
    has_segment: bool,
    /// Whether that segment is over, and the rest of the input of no interest.
    is_done: bool,
    /// The seek that upstream has been asked to serve, with its segment.
    requested: Option<(Seek, FormattedSegment<ClockTime>)>,
    /// The same once upstream has flushed. Until then, a new segment is an earlier seek's.
    flushed: Option<(Seek, FormattedSegment<ClockTime>)>,
    /// The frames since the last key frame, until the segment's start is found among them.
    held: Option<Vec<Parsed>>,
    /// The offsets of the key frames so far, by their times. None if upstream cannot seek.
    index: Option<BTreeMap<ClockTime, u64>>,
    /// The furthest byte that has been parsed.
    bytes_seen: u64,
    has_seen_end: bool,
    /// The estimate at which the application was last told to ask again.
    announced_duration: Option<ClockTime>,
}

impl Pusher {
    pub fn reset(&self) {
        *lock(&self.0) = State::default();
    }

    /// Whether the parser, and not upstream, answers for times.
    pub fn makes_segments(&self) -> bool {
        lock(&self.0).input == InputKind::Bytes
    }

    /// An estimate from the bit rate so far, until the end has been seen.
    pub fn duration(&self, element: &BaseParse, sender: &Sender) -> Option<ClockTime> {
        let size = element.sink_pad().peer_query_duration::<gst::format::Bytes>()?;
        let seen = clock_time(sender.state().stream.timeline.end());
        let state = lock(&self.0);
        let bytes = Some(state.bytes_seen).filter(|&bytes| bytes > 0)?;
        if state.has_seen_end { Some(seen) } else { seen.mul_div_round((*size).max(bytes), bytes) }
    }

    pub fn chain(&self, element: &BaseParse, sender: &Sender, buffer: &gst::Buffer) -> Flow {
        let input = lock(&self.0).input;
        if input != InputKind::Framed && buffer.flags().contains(gst::BufferFlags::DISCONT) {
            self.drain(element, sender)?;
        }
        if lock(&self.0).is_done {
            return Err(FlowError::Eos);
        }
        sender.state().framer.push(&buffer.map_readable().map_err(|_| FlowError::Error)?);
        if input != InputKind::Framed {
            return self.send_frames(element, sender);
        }
        sender.state().framer.finish();
        let mut flow = Ok(FlowSuccess::Ok);
        while let Some(frame) = sender.next_frame(element, Some(buffer)).transpose() {
            flow = frame.and_then(|frame| sender.send(element, frame));
            if flow.is_err() {
                break;
            }
        }
        sender.state().framer = Framer::default();
        flow
    }

    pub fn event(&self, element: &BaseParse, sender: &Sender, event: gst::Event) -> bool {
        match event.view() {
            EventView::FlushStart(_) | EventView::FlushStop(_) => {
                let mut state = lock(&self.0);
                let is_silent = state.requested.as_ref().is_some_and(|(seek, _)| !seek.flushes());
                if event.is_serialized() {
                    (state.has_segment, state.is_done, state.held) = (false, false, None);
                    state.flushed = state.requested.take().or(state.flushed.take());
                    drop(state);
                    sender.state().jump_to(0);
                }
                if is_silent {
                    return true;
                }
            }
            EventView::StreamStart(_) => {
                let _ = self.drain(element, sender);
                let mut state = sender.state();
                (state.upstream_tags, state.sent_tags) = (None, None);
            }
            EventView::Tag(tags) if tags.tag().scope() == gst::TagScope::Stream => {
                let mut state = sender.state();
                (state.upstream_tags, state.sent_tags) = (Some(tags.tag_owned()), None);
                return true;
            }
            EventView::Segment(new) => {
                let _ = self.drain(element, sender);
                match new.segment().downcast_ref::<ClockTime>() {
                    Some(segment) => self.follow_segment(element, sender, segment),
                    None => return self.make_segment(element, sender, new),
                }
            }
            EventView::Eos(_) if self.makes_segments() => return self.finish(element, sender),
            EventView::Eos(_) => {
                let _ = self.drain(element, sender);
                sender.report_faults(element);
            }
            _ => {}
        }
        sender.output.push_event(element.src_pad(), event)
    }

    /// Asks upstream for the bytes from which `seek` can be served.
    pub fn seek(&self, element: &BaseParse, sender: &Sender, seek: Seek) -> bool {
        let estimate = self.duration(element, sender);
        let is_exact = lock(&self.0).has_seen_end;
        let duration = estimate.filter(|_| is_exact || seek.counts_from_end());
        let segment = seek.apply(&sender.state().segment, duration);
        let Some(segment) = segment.filter(|_| seek.rate > 0.0) else { return false };
        let target = segment.start().unwrap_or_default();

        let size = element.sink_pad().peer_query_duration::<gst::format::Bytes>();
        let mut state = lock(&self.0);
        let Some(index) = &state.index else { return false };
        let known = index.range(..=target).next_back().map_or(0, |(_, &offset)| offset);
        let guess = size.zip(estimate).and_then(|(size, whole)| {
            (*size).mul_div_floor(*target.min(whole).saturating_sub(JUMP_MARGIN), (*whole).max(1))
        });
        let may_jump = !seek.flags.contains(SeekFlags::ACCURATE);
        let offset = guess.filter(|&guess| may_jump && guess > known + LONGEST_READ_BYTES);
        state.requested = Some((seek, segment));
        drop(state);

        // It always flushes, as nothing else restarts a source that has ended. If the seek itself
        // doesn't, the flush goes no further than the parser.
        let (start, open) = (offset.unwrap_or(known).bytes(), gst::format::Bytes::NONE);
        let (flags, set) = (SeekFlags::FLUSH | SeekFlags::ACCURATE, SeekType::Set);
        let event = gst::event::Seek::builder(1.0, flags, set, Some(start), set, open);
        let is_accepted = element.sink_pad().push_event(event.seqnum(seek.seqnum).build());
        lock(&self.0).requested.take_if(|_| !is_accepted);
        is_accepted
    }

    fn follow_segment(
        &self,
        element: &BaseParse,
        sender: &Sender,
        segment: &FormattedSegment<ClockTime>,
    ) {
        let caps = element.sink_pad().current_caps();
        let is_framed = caps.is_some_and(|caps| caps.iter().any(|s| s.has_field("width")));
        lock(&self.0).input = if is_framed { InputKind::Framed } else { InputKind::TimedBytes };
        let mut state = sender.state();
        (state.segment, state.framer) = (segment.clone(), Framer::default());
        state.stream.timeline = Timeline::default();
    }

    /// Turns a segment of bytes into one of time.
    fn make_segment(
        &self,
        element: &BaseParse,
        sender: &Sender,
        new: &gst::event::Segment,
    ) -> bool {
        let mut seeking = gst::query::Seeking::new(gst::Format::Bytes);
        let can_seek = element.sink_pad().peer_query(&mut seeking) && seeking.result().0;
        let bytes = new.segment().downcast_ref::<gst::format::Bytes>();
        let offset = bytes.and_then(|segment| segment.start()).map_or(0, |start| *start);

        let mut own = lock(&self.0);
        let mut state = sender.state();
        (own.input, own.is_done) = (InputKind::Bytes, false);
        if std::mem::replace(&mut own.has_segment, true) {
            // Another file follows, as from `concat`. It plays on as if joined with `cat`.
            own.index = None;
        } else {
            own.index = can_seek.then(|| own.index.take().unwrap_or_default());
            let (seek, segment) = own.flushed.take().unzip();
            own.held = (seek.is_some() || offset > 0).then(Vec::new);
            (state.seek, state.segment) = (seek, segment.unwrap_or_default());
            state.seqnum = Some(seek.map_or(new.seqnum(), |seek| seek.seqnum));
            state.stream.damage.fault = None;
            state.jump_to(offset);
            let guess = state.segment.start().filter(|_| offset > own.bytes_seen);
            state.stream.timeline.guess =
                guess.map(|time| signed(*time.saturating_sub(JUMP_MARGIN)));
        }
        let has_start = own.held.is_none();
        drop((own, state));
        if has_start {
            sender.start_segment(element);
        }
        true
    }

    /// Sends what is left of the bytes so far, as the next will not follow them.
    fn drain(&self, element: &BaseParse, sender: &Sender) -> Flow {
        if lock(&self.0).input == InputKind::Framed {
            return Ok(FlowSuccess::Ok);
        }
        sender.state().framer.finish();
        let flow = self.send_frames(element, sender);
        let mut state = sender.state();
        let end = state.framer.end();
        state.jump_to(end);
        flow
    }

    fn finish(&self, element: &BaseParse, sender: &Sender) -> bool {
        let is_whole = sender.end_input(element);
        let flow = self.send_frames(element, sender);
        let flow = flow.and_then(|_| self.send_held(element, sender, None));
        let mut state = lock(&self.0);
        if !std::mem::replace(&mut state.is_done, true) && flow != Err(FlowError::Flushing) {
            state.has_seen_end |= is_whole;
            drop(state);
            sender.report_faults(element);
            sender.end_segment(element);
        }
        let mut state = sender.state();
        let end = state.framer.end();
        state.jump_to(end);
        true
    }

    fn send_frames(&self, element: &BaseParse, sender: &Sender) -> Flow {
        while !lock(&self.0).is_done
            && let Some(frame) = sender.next_frame(element, None)?
        {
            if !self.makes_segments() {
                sender.send(element, frame)?;
                continue;
            }
            self.note(element, sender, &frame);
            if let Some(frame) = self.hold(sender, frame) {
                let next_key = frame.buffer.pts().filter(|_| frame.is_key());
                self.send_held(element, sender, next_key)?;
                self.send(element, sender, frame)?;
            }
        }
        Ok(FlowSuccess::Ok)
    }

    /// Keeps the index and the estimate of the duration up to date.
    fn note(&self, element: &BaseParse, sender: &Sender, frame: &Parsed) {
        let mut state = lock(&self.0);
        state.bytes_seen = state.bytes_seen.max(frame.offset + frame.buffer.size() as u64);
        let Some(pts) = frame.buffer.pts().filter(|_| frame.is_key()) else { return };
        state.index.as_mut().map(|index| index.entry(pts).or_insert(frame.offset));
        let announced = state.announced_duration;
        drop(state);
        let Some(duration) = self.duration(element, sender) else { return };
        if announced.is_none_or(|old| old.absdiff(duration) >= ClockTime::SECOND) {
            lock(&self.0).announced_duration = Some(duration);
            let message = gst::message::DurationChanged::builder().src(element);
            let _ = element.post_message(message.build());
        }
    }

    /// Keeps `frame` if the segment may yet start from a later key frame, or else gives it back.
    fn hold(&self, sender: &Sender, frame: Parsed) -> Option<Parsed> {
        let state = sender.state();
        let (target, seek) = (state.segment.start(), state.seek);
        drop(state);
        let mut state = lock(&self.0);
        let Some(held) = &mut state.held else { return Some(frame) };
        let is_past = frame.buffer.dts() > target;
        if frame.is_key() && !is_past {
            held.clear();
        }
        let awaits_key = !frame.is_key() && seek.is_some_and(|seek| seek.may_snap_later());
        let is_full = held.first().is_some_and(|key| frame.offset - key.offset > MOST_HELD_BYTES);
        if is_full || (is_past && !awaits_key) {
            return Some(frame);
        }
        held.push(frame);
        None
    }

    /// Starts the segment that frames were held for, if any, given the key frame that follows them.
    fn send_held(&self, element: &BaseParse, sender: &Sender, next_key: Option<ClockTime>) -> Flow {
        let Some(held) = lock(&self.0).held.take() else { return Ok(FlowSuccess::Ok) };
        let mut state = sender.state();
        match (held.first().and_then(|key| key.buffer.pts()).zip(state.seek), next_key) {
            (Some((key, seek)), _) => seek.snap(&mut state.segment, key, next_key),
            // A jump has gone too far, and the first key frame after it must do.
            (None, Some(key)) => begin_at(&mut state.segment, key),
            (None, None) => {}
        }
        let is_needed = next_key.is_none_or(|key| Some(key) > state.segment.start());
        drop(state);
        sender.start_segment(element);
        for frame in held.into_iter().filter(|_| is_needed) {
            self.send(element, sender, frame)?;
        }
        Ok(FlowSuccess::Ok)
    }

    fn send(&self, element: &BaseParse, sender: &Sender, frame: Parsed) -> Flow {
        let flow = sender.send_within_segment(element, frame);
        if flow == Err(FlowError::Eos) {
            lock(&self.0).is_done = true;
            sender.end_segment(element);
        }
        flow
    }
}
