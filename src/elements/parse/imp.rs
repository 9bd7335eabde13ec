//! The parser's part in the pipeline.

use std::sync::{LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{BufferFlags, ClockTime, FlowError, FlowSuccess, PadDirection, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};

use super::file::File;
use super::seek;
use super::timeline::{Timeline, clock_time, signed};
use crate::codec::Error;
use crate::codec::stream::{
    AccessUnit, OperatingPoint, Request, Scan, Sequence, SequenceHeader, Timing, scan,
};
use crate::elements::{AUTHOR, caps, description, lock, meta, mp4, requests};

/// So much data with no key frame in it is taken not to be Strata, lest an endless source hang.
const LONGEST_SEARCH: u64 = 256 << 20;

/// A PTS and a DTS.
type Times = (Option<ClockTime>, Option<ClockTime>);

#[derive(Default)]
pub struct StrataParse {
    /// Never held while pushing or pulling.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Whether upstream sends whole access units, with times of its own. If not, it sends bytes.
    framed: bool,
    sequence: Option<Sequence>,
    /// What the output caps describe. None until a key frame is found.
    announced: Option<(SequenceHeader, OperatingPoint)>,
    timeline: Timeline,
    surveyed: bool,
    /// Upstream's time less the stream's own, for a framed buffer that comes without one.
    upstream_shift: i64,
    /// Bytes dropped since the last buffer that went out.
    dropped: u64,
    /// The first harm that was met in a stream of bytes.
    fault: Option<String>,
    /// Of the last buffer that came, until they are used.
    upstream_times: Times,
    /// Of the buffer on its way out.
    times: Times,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataParse {
    const NAME: &'static str = "GstStrataParse";
    type Type = super::StrataParse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for StrataParse {
    fn constructed(&self) {
        self.parent_constructed();
        // The base class takes a repeated time for a missing one, and puts a guess in its place.
        self.obj().sink_pad().add_probe(gst::PadProbeType::BUFFER, |pad, probe| {
            let element = pad.parent().and_downcast::<super::StrataParse>();
            if let Some((element, buffer)) = element.zip(probe.buffer()) {
                lock(&element.imp().state).upstream_times = (buffer.pts(), buffer.dts());
            }
            gst::PadProbeReturn::Ok
        });
        mp4::fit_times(self.obj().src_pad());
    }
}

impl GstObjectImpl for StrataParse {}

impl ElementImpl for StrataParse {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let purpose = "Frames a Strata stream, restores its times and caps, and seeks in it";
            gst::subclass::ElementMetadata::new(
                "Strata parser",
                "Codec/Parser/Video",
                purpose,
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            let mut taken = caps::coded_template();
            taken.merge(gst::Caps::new_empty_simple(caps::DEMUXED_TYPE));
            [
                caps::pad_template(PadDirection::Sink, &taken),
                caps::pad_template(PadDirection::Src, &caps::coded_template()),
            ]
        });
        &*TEMPLATES
    }
}

impl BaseParseImpl for StrataParse {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        self.obj().set_pts_interpolation(false);
        self.obj().set_infer_ts(false);
        Ok(())
    }

    /// The default asks downstream, which doesn't know the demuxer's name for the stream.
    fn sink_caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        let taken = self.obj().sink_pad().pad_template_caps();
        filter
            .map_or(taken.clone(), |f| f.intersect_with_mode(&taken, gst::CapsIntersectMode::First))
    }

    fn handle_frame(&self, mut frame: BaseParseFrame) -> Result<(FlowSuccess, u32), FlowError> {
        self.survey()?;
        let (element, offset) = (self.obj(), frame.offset());
        let input = frame.buffer().ok_or(FlowError::Error)?;
        let Some((length, output)) = self.take(input, offset)? else {
            return Ok((FlowSuccess::Ok, 0));
        };
        match output {
            Some(buffer) => frame.set_output_buffer(buffer),
            // Not skipped: the base class gives up after less than a key interval may hold.
            None => frame.set_flags(BaseParseFrameFlags::DROP),
        }
        let flow = element.finish_frame(frame, length as u32)?;
        let state = lock(&self.state);
        let has_news = state.fault.is_some() || state.announced.is_none();
        drop(state);
        // When it pulls, the base class ends the stream without telling us.
        if has_news
            && File::behind(element.sink_pad())
                .is_some_and(|file| offset + length as u64 >= file.size)
        {
            self.report_faults();
        }
        Ok((flow, 0))
    }

    fn pre_push_frame(&self, frame: &mut BaseParseFrame) -> Result<FlowSuccess, FlowError> {
        // Behind a source that counts in time, the base class has put its own guesses back.
        let (pts, dts) = lock(&self.state).times;
        let buffer = frame.buffer_mut().ok_or(FlowError::Error)?;
        buffer.set_pts(pts);
        buffer.set_dts(dts);
        // The default goes by PTS, and would cut off reordered frames that are shown in time.
        let is_beyond = dts.opt_ge(self.segment().stop()) == Some(true);
        if is_beyond && !lock(&self.state).framed {
            Err(FlowError::Eos)
        } else {
            Ok(FlowSuccess::Ok)
        }
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Segment(segment) => {
                self.obj().drain();
                let caps = self.obj().sink_pad().current_caps();
                let described = caps.is_some_and(|caps| caps.iter().any(|s| s.has_field("width")));
                let timed = segment.segment().format() == gst::Format::Time;
                let mut state = lock(&self.state);
                state.framed = described && timed;
                if timed {
                    // The base class counts bytes from 0 again.
                    state.timeline = Timeline::default();
                }
            }
            gst::EventView::Eos(_) => {
                self.obj().drain();
                self.report_faults();
            }
            _ => {}
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        let element = self.obj();
        match (event.view(), File::behind(element.sink_pad())) {
            (gst::EventView::Seek(seek), Some(file)) => self.seek_in(&file, seek).unwrap_or(false),
            _ => self.parent_src_event(event),
        }
    }
}

impl StrataParse {
    /// Only for the streaming thread: it takes the stream lock.
    fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        self.obj().segment().downcast().unwrap_or_default()
    }

    /// Learns the joins and the duration of a file, once.
    fn survey(&self) -> Result<(), FlowError> {
        let element = self.obj();
        if lock(&self.state).surveyed {
            return Ok(());
        }
        let timeline = File::behind(element.sink_pad()).map(|file| file.survey()).transpose()?;
        if let Some(timeline) = timeline {
            element.set_duration(clock_time(timeline.end()), 0);
            lock(&self.state).timeline = timeline;
        }
        lock(&self.state).surveyed = true;
        Ok(())
    }

    fn seek_in(&self, file: &File, event: &gst::event::Seek) -> Option<bool> {
        self.survey().ok()?;
        let timeline = lock(&self.state).timeline.clone();
        let aimed = seek::aim(event, file, &timeline, self.obj().src_pad().query_position())?;
        self.obj().add_index_entry(aimed.key_offset, aimed.key_time, true, true);
        Some(self.parent_src_event(aimed.event))
    }

    /// How many bytes of `input` are used up, and the buffer that they make, if any. None until
    /// more has come.
    fn take(
        &self,
        input: &gst::BufferRef,
        offset: u64,
    ) -> Result<Option<(usize, Option<gst::Buffer>)>, FlowError> {
        let (element, data) = (self.obj(), input.map_readable().map_err(|_| FlowError::Error)?);
        let (length, unit) = match self.scan(&data, input.flags())? {
            Scan::NeedMore(length) => {
                element.set_min_frame_size(length.try_into().unwrap_or(u32::MAX));
                return Ok(None);
            }
            Scan::AccessUnit(length) => (length, AccessUnit::parse(&data[..length])),
            Scan::Junk(length) => (length, Err(Error::Damaged)),
        };
        element.set_min_frame_size(1);
        let is_last = element.is_draining() && length == data.len();
        match unit {
            Ok(unit) if self.admit(&unit, offset, is_last) => {
                return Ok(Some((length, Some(self.output(&unit, input, length)?))));
            }
            Ok(_) => {}
            Err(error) if error.is_damage() => self.note_damage(offset, is_last),
            Err(refusal) => return Err(self.refuse(&refusal)),
        }
        self.note_dropped(length)?;
        Ok(Some((length, None)))
    }

    /// What `data` starts with.
    fn scan(&self, data: &[u8], flags: BufferFlags) -> Result<Scan, FlowError> {
        let mut state = lock(&self.state);
        if flags.contains(BufferFlags::DISCONT) && !state.framed {
            state.sequence = None;
        }
        let (framed, present) = (state.framed, state.sequence.as_ref().map(|s| s.present));
        drop(state);
        let element = self.obj();
        let found = scan(data, framed || element.is_draining()).map_err(|e| self.refuse(&e))?;
        // A live source may be a frame's time away from showing where this access unit ends.
        let is_whole = found == Scan::NeedMore(data.len() + 1)
            && element.sink_pad().mode() == gst::PadMode::Push
            && AccessUnit::parse(data).is_ok_and(|unit| unit.is_complete(present));
        Ok(if is_whole { Scan::AccessUnit(data.len()) } else { found })
    }

    /// Follows the stream to `unit`, and says whether to pass it on.
    fn admit(&self, unit: &AccessUnit, offset: u64, is_last: bool) -> bool {
        let mut state = lock(&self.state);
        let (framed, earlier) = (state.framed, state.sequence.take());
        let (was_following, present) = (earlier.is_some(), earlier.as_ref().map(|s| s.present));
        state.sequence = Sequence::after(earlier, unit);
        if framed {
            // The decoder makes the best of loss, and asks for what it needs.
            return state.sequence.is_some() || state.announced.is_some();
        }
        let has_time = state.sequence.is_some();
        let is_cut_short = has_time && is_last && !unit.is_complete(present);
        if let Some(key) = &unit.key {
            state.timeline.enter(offset, key.position);
            let time = clock_time(state.timeline.time_of(offset, key.position));
            // All that a seek can go by where the file cannot be searched.
            self.obj().add_index_entry(offset, time, true, true);
        }
        drop(state);
        if is_cut_short || (unit.damaged && has_time) || (was_following && !has_time) {
            self.note_fault(offset, is_last);
        }
        has_time && !is_cut_short
    }

    /// The buffer that goes out for `unit`, which is the first `length` bytes of `input`.
    fn output(
        &self,
        unit: &AccessUnit,
        input: &gst::BufferRef,
        length: usize,
    ) -> Result<gst::Buffer, FlowError> {
        self.announce()?;
        let copied = input.copy_region(gst::BUFFER_COPY_ALL, ..length);
        let mut output = copied.map_err(|_| FlowError::Error)?;
        let buffer = output.make_mut();
        meta::set_layer_meta(buffer, unit);
        buffer.unset_flags(BufferFlags::DELTA_UNIT);
        if unit.key.is_none() {
            buffer.set_flags(BufferFlags::DELTA_UNIT);
        }

        let start = self.segment().start();
        let mut state = lock(&self.state);
        if std::mem::take(&mut state.dropped) > 0 {
            buffer.set_flags(BufferFlags::DISCONT);
        }
        let own = state.sequence.as_ref().map(|sequence| sequence.timing(&unit.frame));
        let (pts, dts) = state.times_of(own);
        // A sink doesn't preroll on a buffer that, by its DTS, ends before the segment starts.
        let opens_segment = unit.key.is_some() && dts < start && start <= pts;
        let lead = pts.opt_saturating_sub(dts).filter(|_| opens_segment).unwrap_or_default();
        let duration = own.map(|own| clock_time(signed(own.duration)).saturating_add(lead));
        buffer.set_duration(duration.filter(|duration| !duration.is_zero()));
        buffer.set_pts(pts);
        buffer.set_dts(dts);
        state.times = (pts, dts);
        Ok(output)
    }

    /// Sends caps and tags, if the stream has changed.
    fn announce(&self) -> Result<(), FlowError> {
        let mut state = lock(&self.state);
        let Some(Sequence { header, present, .. }) = &state.sequence else { return Ok(()) };
        if state.announced.as_ref().is_some_and(|(old, point)| (old, point) == (header, present)) {
            return Ok(());
        }
        let (header, present) = (header.clone(), *present);
        state.announced = Some((header.clone(), present));
        drop(state);

        let element = self.obj();
        let caps = caps::coded_caps(&header, present, element.src_pad());
        let caps = caps.ok_or_else(|| self.refuse(&Error::Unsupported("a raw format".into())))?;
        if element.src_pad().current_caps().as_ref() != Some(&caps) {
            // If downstream refuses them, pushing the buffer fails.
            element.src_pad().push_event(gst::event::Caps::new(&caps));
        }
        element.merge_tags(Some(&description::tags(&header)), gst::TagMergeMode::Replace);
        Ok(())
    }

    /// Bytes of no use are a fault, unless they come before a key frame to start from.
    fn note_damage(&self, offset: u64, is_last: bool) {
        let state = lock(&self.state);
        let is_fault = !state.framed && state.sequence.is_some() && state.dropped == 0;
        drop(state);
        if is_fault {
            self.note_fault(offset, is_last);
        }
    }

    fn note_fault(&self, offset: u64, is_last: bool) {
        let fault = if is_last {
            format!("the Strata stream is cut short, or damaged at its end, after byte {offset}")
        } else {
            format!("the Strata stream is damaged after byte {offset}")
        };
        if !is_last {
            gst::element_imp_warning!(self, gst::StreamError::Decode, ("{fault}"));
        }
        lock(&self.state).fault.get_or_insert(fault);
    }

    fn note_dropped(&self, length: usize) -> Result<(), FlowError> {
        let mut state = lock(&self.state);
        let (is_first, has_begun) = (state.dropped == 0, state.announced.is_some());
        state.dropped += length as u64;
        let (framed, dropped) = (state.framed, state.dropped);
        drop(state);
        if framed && is_first && !has_begun {
            self.obj().sink_pad().push_event(requests::event(Request::KeyFrame));
        }
        if !has_begun && dropped > LONGEST_SEARCH {
            self.report_faults();
            return Err(FlowError::Error);
        }
        Ok(())
    }

    /// At the end, so that all that can be played is played first.
    fn report_faults(&self) {
        let mut state = lock(&self.state);
        let (fault, found_nothing) =
            (state.fault.take(), state.announced.is_none() && state.dropped > 0);
        drop(state);
        if found_nothing {
            let cause = "the data is not a Strata stream, or holds no whole key frame";
            gst::element_imp_error!(self, gst::StreamError::WrongType, ("{cause}"));
        } else if let Some(fault) = fault {
            // An application stops at an error, so decoders and queues must give up their frames.
            let element = self.obj();
            element.src_pad().push_event(gst::event::SegmentDone::new(self.segment().position()));
            element.src_pad().peer_query(&mut gst::query::Drain::new());
            gst::element_imp_error!(self, gst::StreamError::Decode, ("{fault}"));
        }
    }

    fn refuse(&self, error: &Error) -> FlowError {
        gst::element_imp_error!(self, gst::StreamError::Format, ("{error}"));
        FlowError::Error
    }
}

impl State {
    /// The times of the next frame, given those that the stream holds for it.
    fn times_of(&mut self, own: Option<Timing>) -> Times {
        let (given_pts, given_dts) = std::mem::take(&mut self.upstream_times);
        let Some(own) = own else { return (given_pts, given_dts) };
        if !self.framed {
            let placed = self.timeline.place(own);
            return (Some(clock_time(placed.pts)), Some(clock_time(placed.dts)));
        }
        if let Some(pts) = given_pts {
            self.upstream_shift = signed(*pts).saturating_sub(own.pts);
        }
        let shifted = |own: i64| clock_time(own.saturating_add(self.upstream_shift));
        let pts = shifted(own.pts);
        (Some(pts), Some(given_dts.unwrap_or(shifted(own.dts)).min(pts)))
    }
}
