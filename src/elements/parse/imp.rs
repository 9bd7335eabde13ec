//! The parser's part in the pipeline.

use std::sync::{LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{BufferFlags, ClockTime, FlowError, FlowSuccess, PadDirection, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};

use super::file::File;
use super::follow::{Follower, Times};
use super::harm::{Harm, Place};
use super::seek;
use super::timeline::{Timeline, clock_time, signed};
use crate::codec::Error;
use crate::codec::stream::{AccessUnit, OperatingPoint, Request, Scan, Sequence, SequenceHeader};
use crate::elements::{AUTHOR, caps, description, lock, meta, mp4, requests};

#[derive(Default)]
pub struct StrataParse {
    /// Never held while pushing or pulling.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    stream: Follower,
    harm: Harm,
    /// What the output caps describe. None until a key frame is found.
    announced: Option<(SequenceHeader, OperatingPoint)>,
    surveyed: bool,
    /// Of the buffer on its way out, or else the last.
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
                lock(&element.imp().state).stream.upstream_times = (buffer.pts(), buffer.dts());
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
        let has_news = state.harm.fault.is_some() || state.announced.is_none();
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
        if is_beyond && !lock(&self.state).stream.framed {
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
                state.stream.framed = described && timed;
                if timed {
                    // The base class counts bytes from 0 again.
                    state.stream.timeline = Timeline::default();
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
        if let Some(timeline) = timeline.flatten() {
            element.set_duration(clock_time(timeline.end()), 0);
            lock(&self.state).stream.timeline = timeline;
        }
        lock(&self.state).surveyed = true;
        Ok(())
    }

    fn seek_in(&self, file: &File, event: &gst::event::Seek) -> Option<bool> {
        self.survey().ok()?;
        let timeline = lock(&self.state).stream.timeline.clone();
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
        let is_pushed = element.sink_pad().mode() == gst::PadMode::Push;
        let mut state = lock(&self.state);
        if input.flags().contains(BufferFlags::DISCONT) {
            state.stream.jump();
        }
        let found = state.stream.scan(&data, element.is_draining(), is_pushed);
        drop(state);
        let (length, unit) = match found.map_err(|refusal| self.refuse(&refusal))? {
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
            Err(error) if error.is_damage() => self.note_junk(offset, is_last),
            Err(refusal) => return Err(self.refuse(&refusal)),
        }
        self.note_dropped(length)?;
        Ok(Some((length, None)))
    }

    /// Whether to pass `unit` on.
    fn admit(&self, unit: &AccessUnit, offset: u64, is_last: bool) -> bool {
        let mut state = lock(&self.state);
        let verdict = state.stream.admit(unit, offset, is_last);
        if let Some(key) = unit.key.as_ref().filter(|_| !state.stream.framed) {
            let time = clock_time(state.stream.timeline.time_of(offset, key.position));
            // All that a seek can go by where the file cannot be searched.
            self.obj().add_index_entry(offset, time, true, true);
        }
        let has_caps = state.stream.sequence.is_some() || state.announced.is_some();
        drop(state);
        if verdict.is_harmed {
            self.note_harm(offset, is_last);
        }
        verdict.passes && has_caps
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
        if std::mem::take(&mut state.harm.dropped) > 0 {
            buffer.set_flags(BufferFlags::DISCONT);
        }
        let own = state.stream.sequence.as_ref().map(|sequence| sequence.timing(&unit.frame));
        let (pts, dts) = state.stream.times_of(own);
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
        let Some(Sequence { header, present, .. }) = &state.stream.sequence else { return Ok(()) };
        if state.announced.as_ref().is_some_and(|(old, point)| (old, point) == (header, present)) {
            return Ok(());
        }
        let (header, present) = (header.clone(), *present);
        let is_first = state.announced.replace((header.clone(), present)).is_none();
        let skipped = if is_first && !state.stream.framed { state.harm.dropped } else { 0 };
        drop(state);
        if skipped > 0 {
            self.warn(&format!("skipped {skipped} bytes before the first whole key frame"));
        }

        let element = self.obj();
        let caps = caps::coded_caps(&header, present, element.src_pad());
        let format = header.layers[present.layer()].format;
        let caps = caps.ok_or_else(|| self.refuse(&description::lack_of(format)))?;
        if element.src_pad().current_caps().as_ref() != Some(&caps) {
            // If downstream refuses them, pushing the buffer fails.
            element.src_pad().push_event(gst::event::Caps::new(&caps));
        }
        element.merge_tags(Some(&description::tags(&header)), gst::TagMergeMode::Replace);
        Ok(())
    }

    /// Bytes of no use are harm, unless they come before a key frame to start from.
    fn note_junk(&self, offset: u64, is_last: bool) {
        let state = lock(&self.state);
        let is_harm = state.stream.sequence.is_some() && state.harm.dropped == 0;
        drop(state);
        if is_harm {
            self.note_harm(offset, is_last);
        }
    }

    fn note_harm(&self, offset: u64, is_last: bool) {
        let segment = self.segment();
        let mut state = lock(&self.state);
        let (dts, offset) = (state.times.1, Some(offset).filter(|_| !state.stream.framed));
        let time = if offset.is_some() { dts } else { segment.to_stream_time(dts) };
        let warning = state.harm.note(Place { time: time.unwrap_or_default(), offset, is_last });
        drop(state);
        warning.iter().for_each(|warning| self.warn(warning));
    }

    fn note_dropped(&self, length: usize) -> Result<(), FlowError> {
        let mut state = lock(&self.state);
        let (is_first, has_begun) = (state.harm.dropped == 0, state.announced.is_some());
        state.harm.dropped += length as u64;
        let (framed, is_hopeless) = (state.stream.framed, state.harm.is_hopeless());
        drop(state);
        if framed && is_first && !has_begun {
            self.obj().sink_pad().push_event(requests::event(Request::KeyFrame));
        }
        if !has_begun && is_hopeless {
            self.report_faults();
            return Err(FlowError::Error);
        }
        Ok(())
    }

    /// At the end, so that all that can be played is played first.
    fn report_faults(&self) {
        let mut state = lock(&self.state);
        let (fault, found_nothing) =
            (state.harm.fault.take(), state.announced.is_none() && state.harm.dropped > 0);
        drop(state);
        if found_nothing {
            let cause = "the data is not a Strata stream, or holds no whole key frame";
            gst::element_imp_error!(self, gst::StreamError::WrongType, ("{cause}"));
        } else if let Some(fault) = fault {
            self.play_out();
            gst::element_imp_error!(self, gst::StreamError::Decode, ("{fault}"));
        }
    }

    fn refuse(&self, error: &impl std::fmt::Display) -> FlowError {
        self.play_out();
        gst::element_imp_error!(self, gst::StreamError::Format, ("{error}"));
        FlowError::Error
    }

    /// An application stops at an error, so decoders and queues must give up their frames first.
    fn play_out(&self) {
        let element = self.obj();
        if element.src_pad().sticky_event::<gst::event::Segment>(0).is_some() {
            element.src_pad().push_event(gst::event::SegmentDone::new(self.segment().position()));
            element.src_pad().peer_query(&mut gst::query::Drain::new());
        }
    }

    fn warn(&self, warning: &str) {
        gst::element_imp_warning!(self, gst::StreamError::Decode, ("{warning}"));
    }
}
