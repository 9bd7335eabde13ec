//! Plays a file that can be read at any offset, forwards or backwards, as a demuxer does.
//!
//! Only the streaming thread reads. A seek leaves it the work of finding the key frame.

use std::sync::Mutex;

use gst::prelude::*;
use gst::{ClockTime, FlowError, FlowSuccess};
use gst_base::BaseParse;
use gst_base::prelude::*;

use super::file::{File, Key};
use super::seek::Seek;
use super::sender::Sender;
use crate::codec::stream::MAX_REORDER_DEPTH;
use crate::elements::timestamps::{clock_time, signed};
use crate::elements::{Flow, lock};

const BLOCK_BYTES: usize = 1 << 16;

#[derive(Default)]
pub struct Puller(Mutex<State>);

#[derive(Clone, Copy, Default)]
struct State {
    /// Whether the file's timeline has been looked for.
    is_open: bool,
    /// The file's size in bytes, and its duration, at that time.
    size: u64,
    duration: Option<ClockTime>,
    /// Whether the segment has gone out.
    is_playing: bool,
    /// The key frame at which reading last began.
    key: Option<Key>,
}

impl Puller {
    pub fn reset(&self) {
        *lock(&self.0) = State::default();
    }

    /// As far as it is known, which is further if the file has grown while it played.
    pub fn duration(&self, sender: &Sender) -> Option<ClockTime> {
        let known = lock(&self.0).duration;
        known.map(|known| known.max(clock_time(sender.state().stream.timeline.end())))
    }

    /// Stops the streaming thread, makes the seek, and calls `restart` while it is still stopped.
    pub fn seek(
        &self,
        element: &BaseParse,
        sender: &Sender,
        seek: Seek,
        restart: impl FnOnce() -> bool,
    ) -> bool {
        let has_grown = File::behind(element.sink_pad()).size != lock(&self.0).size;
        let duration = self.duration(sender).filter(|_| !has_grown);
        if duration.is_some() && seek.apply(&sender.state().segment, duration).is_none() {
            return false;
        }
        let (sink, flush) = (element.sink_pad(), |event: gst::Event| {
            element.sink_pad().push_event(event.clone());
            sender.output.push_event(element.src_pad(), event);
        });
        if seek.flushes() {
            flush(gst::event::FlushStart::builder().seqnum(seek.seqnum).build());
        }
        let _ = sink.pause_task();
        let _stopped = sink.stream_lock();
        if seek.flushes() {
            flush(gst::event::FlushStop::builder(true).seqnum(seek.seqnum).build());
        }
        let mut state = sender.state();
        (state.seek, state.seqnum) = (Some(seek), Some(seek.seqnum));
        drop(state);
        let mut own = lock(&self.0);
        let is_open = own.is_open && !has_grown;
        (own.is_open, own.is_playing) = (is_open, false);
        drop(own);
        if is_open {
            self.apply_seek(sender);
        }
        restart()
    }

    /// One turn of the streaming thread.
    pub fn run(&self, element: &BaseParse, sender: &Sender) {
        let Err(flow) = self.play(element, sender) else { return };
        let _ = element.sink_pad().pause_task();
        match flow {
            FlowError::Flushing => {}
            FlowError::Eos => sender.end_segment(element),
            _ => {
                let (what, why) = ("Internal data stream error.", flow.to_string());
                gst::element_error!(element, gst::StreamError::Failed, ("{what}"), ["{why}"]);
                sender.output.push_event(element.src_pad(), gst::event::Eos::new());
            }
        }
    }

    /// Sends one mini-GOP, so that a seek that doesn't flush never cuts one short.
    fn play(&self, element: &BaseParse, sender: &Sender) -> Flow {
        let State { is_open, is_playing, .. } = *lock(&self.0);
        if !is_open {
            self.open(element, sender)?;
        }
        if !is_playing {
            self.start_segment(element, sender)?;
        }
        let is_forward = sender.state().segment.rate() > 0.0;
        for _ in 0..1 << MAX_REORDER_DEPTH {
            match self.send_next(element, sender, is_forward) {
                Err(FlowError::Eos) if !is_forward => return self.step_back(element, sender),
                flow => flow?,
            };
            if !sender.state().stream.timestamper.is_within_mini_gop() {
                break;
            }
        }
        Ok(FlowSuccess::Ok)
    }

    /// Learns the joins and the duration of the file.
    fn open(&self, element: &BaseParse, sender: &Sender) -> Result<(), FlowError> {
        let file = File::behind(element.sink_pad());
        let timeline = file.timeline()?.filter(|timeline| !timeline.is_empty());
        let duration = timeline.as_ref().map(|timeline| clock_time(timeline.end()));
        let bitrate = duration
            .and_then(|time| file.size.mul_div_round(8 * *ClockTime::SECOND, (*time).max(1)));
        let mut state = sender.state();
        state.stream.timeline = timeline.unwrap_or_default();
        state.bitrate = bitrate.and_then(|bitrate| bitrate.try_into().ok());
        state.segment.set_duration(duration);
        drop(state);
        *lock(&self.0) = State { is_open: true, size: file.size, duration, ..State::default() };
        self.apply_seek(sender);
        let _ = element.post_message(gst::message::DurationChanged::builder().src(element).build());
        Ok(())
    }

    fn apply_seek(&self, sender: &Sender) {
        let duration = self.duration(sender);
        let mut state = sender.state();
        if let Some(segment) = state.seek.and_then(|seek| seek.apply(&state.segment, duration)) {
            state.segment = segment;
        }
    }

    fn start_segment(&self, element: &BaseParse, sender: &Sender) -> Result<(), FlowError> {
        let pad = element.src_pad();
        if pad.sticky_event::<gst::event::StreamStart>(0).is_none() {
            let id = pad.create_stream_id(element, None);
            pad.push_event(
                gst::event::StreamStart::builder(&id).group_id(gst::GroupId::next()).build(),
            );
        }
        let seek = sender.state().seek;
        let key = seek.map(|seek| find_start(element, sender, &seek)).transpose()?.flatten();
        self.read_from(sender, key);
        sender.state().stream.damage.fault = None;
        lock(&self.0).is_playing = true;
        sender.start_segment(element);
        Ok(())
    }

    /// Where there is no key frame to go by, reading starts with the file.
    fn read_from(&self, sender: &Sender, key: Option<Key>) {
        sender.state().jump_to(key.map_or(0, |key| key.offset));
        lock(&self.0).key = key;
    }

    /// `Eos` is the end of the segment or, backwards, of the GOP.
    fn send_next(&self, element: &BaseParse, sender: &Sender, is_forward: bool) -> Flow {
        let frame = loop {
            if let Some(frame) = sender.next_frame(element, None)? {
                break frame;
            }
            if !read_more(element, sender)? {
                if is_forward {
                    sender.report_faults(element);
                }
                return Err(FlowError::Eos);
            }
        };
        let is_later = lock(&self.0).key.is_some_and(|key| frame.offset > key.offset);
        if !is_forward && is_later && (frame.is_key() || sender.state().shows_key_frames_only()) {
            return Err(FlowError::Eos);
        }
        sender.send_within_segment(element, frame)
    }

    /// Goes to the GOP before the one that was just sent, unless the segment starts after it.
    fn step_back(&self, element: &BaseParse, sender: &Sender) -> Flow {
        let key = lock(&self.0).key.ok_or(FlowError::Eos)?;
        let state = sender.state();
        let (time, start) = (key.time(&state.stream.timeline), state.segment.start());
        drop(state);
        if Some(time) <= start {
            return Err(FlowError::Eos);
        }
        let earlier = File::behind(element.sink_pad()).key_before(key.offset)?;
        self.read_from(sender, Some(earlier.ok_or(FlowError::Eos)?));
        Ok(FlowSuccess::Ok)
    }
}

/// Snaps the segment if `seek` asks for that, and finds the key frame to read from.
fn find_start(element: &BaseParse, sender: &Sender, seek: &Seek) -> Result<Option<Key>, FlowError> {
    let state = sender.state();
    let (mut segment, timeline) = (state.segment.clone(), state.stream.timeline.clone());
    drop(state);
    let file = File::behind(element.sink_pad());
    let key_at =
        |time: Option<ClockTime>| file.key_at(signed(*time.unwrap_or_default()), &timeline);

    let Some(earlier) = key_at(segment.position())? else { return Ok(None) };
    let later = if seek.may_snap_later() { file.key_after(earlier)? } else { None };
    seek.snap(&mut segment, earlier.time(&timeline), later.map(|key| key.time(&timeline)));
    let (position, is_forward) = (segment.position(), segment.rate() > 0.0);
    sender.state().segment = segment;

    let is_reached = |key: &Key| Some(key.time(&timeline)) <= position;
    let key = later.filter(is_reached).unwrap_or(earlier);
    if !is_forward && Some(key.time(&timeline)) == position {
        // The frame at the stop is not shown.
        return Ok(file.key_before(key.offset)?.or(Some(key)));
    }
    Ok(Some(key))
}

/// False once the framer has had all of the file.
fn read_more(element: &BaseParse, sender: &Sender) -> Result<bool, FlowError> {
    let state = sender.state();
    let (offset, size) = (state.framer.end(), state.framer.missing().max(BLOCK_BYTES));
    if state.framer.has_ended() {
        return Ok(false);
    }
    drop(state);
    match element.sink_pad().pull_range(offset, size.try_into().unwrap_or(u32::MAX)) {
        Ok(block) if block.size() > 0 => {
            sender.state().framer.push(&block.map_readable().map_err(|_| FlowError::Error)?);
        }
        Ok(_) | Err(FlowError::Eos) => _ = sender.end_input(element),
        Err(failure) => return Err(failure),
    }
    Ok(true)
}
