//! The encoder's part in the pipeline: caps, events and timestamps.

use std::sync::Mutex;

use gst::subclass::prelude::*;
use gst::{ClockTime, EventView, FlowError, FlowSuccess, PadProbeReturn};
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCodecFrame, VideoFrameRef, VideoInfo};
use once_cell::sync::Lazy;

use super::h264_output::{self, H264Output};
use super::instance::{BaseSetup, EncoderInstance, InputFormat};
use super::key_requests::{KeyRequest, KeyRequests};
use super::latency::{LatencyBudget, duration_of, is_behind_tee};
use super::properties::{self, Settings};
use super::rate::{RateSettings, end_of_input};
use super::request_limiter::RequestLimiter;
use super::retime::{DTS_HEADROOM, Retimer};
use super::{input, output, release_input};
use crate::codec::stream::{OperatingPoint, Orientation, SequenceHeader};
use crate::codec::{Encoder, Error, InputFrame, LayerStats, LossReport, Packet};
use crate::elements::coded_output::excuse_new_branch;
use crate::elements::profile::Profile;
use crate::elements::registration::describe_element;
use crate::elements::requests::{self, Reason};
use crate::elements::timestamps::{Times, Timestamper, signed, time_segment};
use crate::elements::{
    Flow, LOG, attachments, caps, description, frames, h264, lock, loss_reports,
};

/// While no frames come, further reports of loss are dropped.
const MOST_WAITING_REPORTS: usize = 4096;

#[derive(Default)]
pub struct StrataEnc {
    pub(super) settings: Mutex<Settings>,
    /// Never held while pushing downstream.
    state: Mutex<State>,
    /// Apart from the state, so that an event from downstream never waits for a frame to be coded.
    feedback: Mutex<Feedback>,
    /// A copy of the encoder's, so that reading `stats` never waits for a frame either.
    stats: Mutex<Vec<LayerStats>>,
}

#[derive(Default)]
struct State {
    /// Chosen at the first caps.
    budget: Option<LatencyBudget>,
    input: Option<InputFormat>,
    orientation: Orientation,
    instance: Option<EncoderInstance>,
    /// What the output caps describe.
    announced: Option<(SequenceHeader, OperatingPoint)>,
    h264: Option<H264Output>,
    retimer: Retimer,
    timestamper: Timestamper,
    /// The second of running time in which upstream was last asked where the segment ends.
    end_asked: Option<u64>,
}

/// What downstream has asked for since the last flush.
#[derive(Default)]
struct Feedback {
    limiter: RequestLimiter,
    key_requests: KeyRequests,
    /// Those since the last frame. None unless the encoder acts on them.
    loss_reports: Option<Vec<(u32, LossReport)>>,
    /// The base class keeps its deadline through a flush.
    has_deadline: bool,
    /// How far the output's running time is ahead of the input's.
    offset: ClockTime,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataEnc {
    const NAME: &'static str = "GstStrataEnc";
    type Type = super::StrataEnc;
    type ParentType = gst_video::VideoEncoder;
    type Interfaces = (gst::Preset,);
}

impl ObjectImpl for StrataEnc {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(properties::specs);
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        lock(&self.settings).set(spec.name(), value);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "stats" => properties::stats(&lock(&self.stats)).to_value(),
            name => lock(&self.settings).get(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        // The bindings have no hook before the base class takes a buffer, or after it copies metas.
        self.obj().sink_pad().add_probe(gst::PadProbeType::BUFFER, |pad, probe| {
            let element = pad.parent().and_downcast::<super::StrataEnc>();
            let input = element.zip(probe.buffer_mut());
            match input.is_none_or(|(element, buffer)| element.imp().retime(buffer)) {
                true => PadProbeReturn::Ok,
                // With `Drop`, both the bindings and GStreamer would free the buffer.
                false => PadProbeReturn::Handled,
            }
        });
        self.obj().src_pad().add_probe(gst::PadProbeType::BUFFER, |_, probe| {
            probe.buffer_mut().map(attachments::remove_caption_metas);
            PadProbeReturn::Ok
        });
    }
}

impl GstObjectImpl for StrataEnc {}

impl PresetImpl for StrataEnc {}

impl ElementImpl for StrataEnc {
    describe_element! {
        name: "Strata encoder",
        class: "Codec/Encoder/Video",
        purpose: "Encodes video once, as layers of size, frame rate, quality and depth",
        sink: caps::raw_template(frames::FORMATS.map(|(format, ..)| format)),
        src: caps::coded_template(),
    }
}

impl VideoEncoderImpl for StrataEnc {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        lock(&self.stats).clear();
        let settings = lock(&self.settings).clone();
        let checked = settings.check();
        checked.map_err(|error| gst::error_msg!(gst::LibraryError::Settings, ("{error}")))?;
        lock(&self.state).h264 = settings.base_choices()?.map(H264Output::new);
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        *lock(&self.feedback) = Feedback::default();
        Ok(())
    }

    fn flush(&self) -> bool {
        *lock(&self.feedback) = Feedback::default();
        let mut state = lock(&self.state);
        (state.instance, state.retimer, state.timestamper) = Default::default();
        true
    }

    fn finish(&self) -> Flow {
        self.code(Encoder::drain)
    }

    fn negotiate(&self) -> Result<(), gst::LoggableError> {
        // A new peer may need another of the stream's names.
        let (announced, h264) = {
            let state = lock(&self.state);
            (state.announced.clone(), state.h264.clone())
        };
        announced.map(|stream| output::announce(self.obj().upcast_ref(), &stream, h264.as_ref()));
        self.parent_negotiate()
    }

    fn handle_frame(&self, mut frame: VideoCodecFrame) -> Flow {
        let (element, segment) = (self.obj(), self.segment());
        let (id, time) =
            (u64::from(frame.system_frame_number()), segment.to_running_time(frame.pts()));
        let min_interval = element.min_force_key_unit_interval().unwrap_or_default();
        let (budget, has_output) = {
            let state = lock(&self.state);
            (state.budget.unwrap_or(LatencyBudget::ZERO), state.announced.is_some())
        };
        self.repair_loss();
        let mut feedback = lock(&self.feedback);
        let (key_frame, switch_points) = feedback.limiter.grant(time);
        key_frame.into_iter().for_each(|request| feedback.key_requests.add(request));
        let force_key = feedback.key_requests.forces(id, time, min_interval);
        let is_planned = feedback.key_requests.is_planned(id);
        // With reordering, a frame's deadline says nothing of when it will come out.
        let may_drop = feedback.has_deadline && budget == LatencyBudget::ZERO && has_output;
        drop(feedback);
        let is_asked_for = force_key || !switch_points.is_empty();
        if may_drop && !is_asked_for && element.max_encode_time(&frame) < 0 {
            return element.finish_frame(frame);
        }

        let buffer = release_input::input_buffer(&mut frame).ok_or(FlowError::Error)?;
        let duration = frame.duration().filter(|_| buffer.duration().is_some());
        // A frame holds the stream lock, which the base class must be able to let go of to push.
        drop(frame);

        let info = self.follow_input()?;
        let source = VideoFrameRef::from_buffer_ref_readable(buffer.as_ref(), &info)
            .map_err(|error| self.unreadable(&error))?;
        let format = frames::picture_format(&info).ok_or(FlowError::NotNegotiated)?;
        let rows = frames::row_reader(&source, format).map_err(|error| self.unreadable(&error))?;
        let picture = lock(&self.state)
            .instance
            .as_ref()
            .map(|instance| instance.encoder.filled_picture(rows));
        let picture = picture.ok_or(FlowError::NotNegotiated)?;

        self.follow_settings();
        self.look_for_end(&segment, time);
        self.code(|encoder| {
            if !switch_points.is_empty() {
                encoder.request_switch_point(switch_points);
            }
            let force_key = force_key && (is_planned || !encoder.request_refresh());
            encoder.push(InputFrame {
                picture,
                id,
                time: time.map(ClockTime::nseconds),
                duration: duration.map(|time| (*time as f64 / segment.rate().abs()) as u64),
                force_key,
                attachments: attachments::from_buffer(&buffer),
            })
        })?;

        // Frames that come more slowly than the caps say would be held for too long.
        let oldest = element.oldest_frame().map(|frame| (frame.system_frame_number(), frame.pts()));
        if let Some((oldest, pts)) = oldest
            && let Some(span) = time.opt_saturating_sub(segment.to_running_time(pts))
            && budget.is_exceeded((id as u32).wrapping_sub(oldest) as usize, span, &info)
            && lock(&self.state).instance.as_ref().is_some_and(|instance| instance.keeps_budget)
        {
            self.code(Encoder::release)?;
        }
        Ok(FlowSuccess::Ok)
    }

    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        input::allowed_caps(self.obj().upcast_ref(), filter)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            // Not in `set_format`, which isn't told of a change in the HDR fields alone.
            EventView::Caps(caps) => {
                return self.set_input(caps.caps()).is_ok() && self.parent_sink_event(event);
            }
            EventView::Segment(new) => {
                // Frames are timed even where the source, such as a default `appsrc`, counts in bytes.
                let segment = new.segment().clone().downcast().unwrap_or_default();
                let mut state = lock(&self.state);
                let holds_frames = state.budget != Some(LatencyBudget::ZERO)
                    || state.instance.as_ref().is_some_and(|instance| !instance.keeps_budget);
                let may_reorder = state.h264.is_some() && holds_frames;
                let headroom = if may_reorder { DTS_HEADROOM } else { ClockTime::ZERO };
                state.retimer.set_segment(segment, headroom);
                drop(state);
                return self.start_segment(event.seqnum());
            }
            EventView::StreamStart(_) => {
                // Reordering across an event would put frames on its wrong side. If pushing fails,
                // here and below, the next frame fails too and says so.
                let _ = self.code(Encoder::pause);
                let old = self.obj().sink_pad().sticky_event::<gst::event::StreamStart>(0);
                if old.is_none_or(|old| old.seqnum() != event.seqnum()) {
                    lock(&self.state).orientation = Orientation::default();
                }
            }
            EventView::Tag(tags) => {
                if let Some(orientation) = description::orientation(tags.tag()) {
                    lock(&self.state).orientation = orientation;
                }
            }
            EventView::Gap(_) if lock(&self.state).retimer.is_backward() => return true,
            // The base class would keep these for the next frame, while a muxer or sink waits.
            EventView::Gap(_) | EventView::SegmentDone(_) => {
                let _ = self.code(Encoder::pause);
                let event = match event.view() {
                    EventView::Gap(gap) => lock(&self.state).retimer.gap(gap),
                    _ => event,
                };
                return match self.send_sticky_events() {
                    Ok(()) => self.obj().src_pad().push_event(event),
                    Err(_) => self.parent_sink_event(event),
                };
            }
            _ => {}
        }
        match KeyRequest::parse(&event) {
            Some(request) => lock(&self.feedback).key_requests.add(request),
            None => return self.parent_sink_event(event),
        }
        true
    }

    fn src_event(&self, mut event: gst::Event) -> bool {
        let mut feedback = lock(&self.feedback);
        if let Some(report) = loss_reports::parse(&event) {
            let Some(reports) = &mut feedback.loss_reports else { return false };
            reports.extend((reports.len() < MOST_WAITING_REPORTS).then_some(report));
            return true;
        }
        if let Some(request) = KeyRequest::parse(&event) {
            if !feedback.limiter.keep(&event) {
                feedback.key_requests.add(request);
            }
            return true;
        }
        let (is_qos, offset) = (event.type_() == gst::EventType::Qos, feedback.offset);
        feedback.has_deadline |= is_qos && offset.is_zero();
        drop(feedback);
        if is_qos && !offset.is_zero() {
            let shift = event.running_time_offset().saturating_sub(signed(*offset));
            event.make_mut().set_running_time_offset(shift);
        }
        self.parent_src_event(event)
    }
}

impl StrataEnc {
    fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        self.obj().input_segment().downcast().unwrap_or_default()
    }

    fn start_segment(&self, seqnum: gst::Seqnum) -> bool {
        let segment = lock(&self.state).retimer.segment();
        if segment != self.segment() {
            let _ = self.code(Encoder::pause);
            lock(&self.state).end_asked = None;
        }
        self.parent_sink_event(gst::event::Segment::builder(&segment).seqnum(seqnum).build())
    }

    /// False if the frame is not to be shown.
    fn retime(&self, buffer: &mut gst::Buffer) -> bool {
        let mut state = lock(&self.state);
        let before = state.retimer.offset();
        let (is_shown, offset) = (state.retimer.follow(buffer), state.retimer.offset());
        drop(state);
        if offset != before {
            lock(&self.feedback).offset = offset;
            let old = self.obj().sink_pad().sticky_event::<gst::event::Segment>(0);
            self.start_segment(old.map_or_else(gst::Seqnum::next, |old| old.seqnum()));
        }
        is_shown
    }

    /// Sends what must precede an event that doesn't wait for a frame. Fails before any caps.
    fn send_sticky_events(&self) -> Result<(), FlowError> {
        let (element, segment) = (self.obj(), self.segment());
        if lock(&self.state).announced.is_none() {
            self.follow_input()?;
            self.find_parameter_sets()?;
            let point = lock(&self.state)
                .instance
                .as_ref()
                .map(|instance| instance.encoder.header().whole());
            self.announce(point.ok_or(FlowError::NotNegotiated)?)?;
        }
        let (sink, source) = (element.sink_pad(), element.src_pad());
        let [ours, upstream] = [source, sink]
            .map(|pad| pad.sticky_event::<gst::event::StreamStart>(0).map(|event| event.seqnum()));
        if ours != upstream || !source.has_current_caps() || source.needs_reconfigure() {
            output::negotiate_now(element.upcast_ref())?;
        }
        let has_segment = source.sticky_event::<gst::event::Segment>(0).is_some();
        if !has_segment || time_segment(source) != segment {
            source.push_event(gst::event::Segment::new(&segment));
        }
        Ok(())
    }

    /// Sets the caps, if `point` of the encoder's stream needs other ones than the last.
    fn announce(&self, point: OperatingPoint) -> Result<(), FlowError> {
        let state = lock(&self.state);
        let header = state.instance.as_ref().ok_or(FlowError::Flushing)?.encoder.header();
        if state.announced.as_ref().is_some_and(|old| (&old.0, old.1) == (header, point)) {
            return Ok(());
        }
        let stream = (header.clone(), point);
        let h264 = state.h264.clone();
        drop(state);
        output::announce(self.obj().upcast_ref(), &stream, h264.as_ref())?;
        lock(&self.state).announced = Some(stream);
        Ok(())
    }

    fn set_input(&self, caps: &gst::CapsRef) -> Result<(), FlowError> {
        let info = VideoInfo::from_caps(caps).map_err(|_| FlowError::NotNegotiated)?;
        if lock(&self.state).budget.is_none() {
            let chosen = lock(&self.settings).budget();
            let budget = chosen.unwrap_or_else(|| LatencyBudget::for_source(self.obj().sink_pad()));
            lock(&self.state).budget = Some(budget);
        }
        let (video, profile) =
            (description::describe(caps, &info), Profile::allowed_by(self.obj().src_pad()));
        lock(&self.state).input = Some(InputFormat { info, video, profile });
        self.follow_input().map(drop)
    }

    /// Makes sure that the encoder suits the input. One that no longer does is drained first.
    fn follow_input(&self) -> Result<VideoInfo, FlowError> {
        // A receiver that has just joined may take less.
        let source = self.obj().src_pad().clone();
        let profile = source.needs_reconfigure().then(|| Profile::allowed_by(&source));
        let mut state = lock(&self.state);
        if let Some((input, profile)) = state.input.as_mut().zip(profile) {
            input.profile = profile;
        }
        let (mut input, budget) =
            state.input.clone().zip(state.budget).ok_or(FlowError::NotNegotiated)?;
        input.video.orientation = state.orientation;
        let info = input.info.clone();
        if state.instance.as_ref().is_some_and(|instance| instance.input == input) {
            return Ok(info);
        }
        drop(state);
        self.code(Encoder::drain)?;

        let earlier = lock(&self.state).instance.take();
        let instance = self.new_instance(input, budget, earlier.as_ref())?;
        let latency = duration_of(instance.encoder.delay(), &info);
        gst::info!(LOG, imp = self, "latency {latency}, coding {:?}", instance.encoder.header());
        self.obj().set_latency(latency, latency);
        lock(&self.feedback).loss_reports = instance.encoder.repairs_loss().then(Vec::new);
        let mut state = lock(&self.state);
        (state.instance, state.end_asked) = (Some(instance), None);
        Ok(info)
    }

    fn new_instance(
        &self,
        input: InputFormat,
        budget: LatencyBudget,
        earlier: Option<&EncoderInstance>,
    ) -> Result<EncoderInstance, FlowError> {
        let (settings, output) = (lock(&self.settings).clone(), lock(&self.state).h264.clone());
        let base = output.map(|output| BaseSetup {
            output,
            accepted: h264_output::accepted_by(self.obj().src_pad()),
            is_behind_tee: is_behind_tee(self.obj().sink_pad()),
        });
        EncoderInstance::new(input, budget, &settings, earlier, base).map_err(|e| self.fail(&e))
    }

    /// Caps that must go out before the first frame need H.264's parameter sets. A second encoder
    /// with the same settings gives them.
    fn find_parameter_sets(&self) -> Result<(), FlowError> {
        let state = lock(&self.state);
        let is_needed = state.h264.as_ref().is_some_and(|output| !output.has_parameter_sets());
        let input = state.instance.as_ref().map(|instance| instance.input.clone());
        let Some((input, budget)) = input.zip(state.budget).filter(|_| is_needed) else {
            return Ok(());
        };
        drop(state);
        let packet = self.new_instance(input, budget, None)?.blank_packet();
        let packet = packet.map_err(|error| self.fail(&error))?;
        lock(&self.state).h264.as_mut().zip(packet).map(|(output, packet)| output.follow(&packet));
        Ok(())
    }

    /// What the encoder cannot mend by its choice of references is limited like any request.
    fn repair_loss(&self) {
        let Some(reports) = lock(&self.feedback).loss_reports.as_mut().map(std::mem::take) else {
            return;
        };
        let request =
            lock(&self.state).instance.as_mut().and_then(|it| it.encoder.repair(&reports));
        if let Some(request) = request {
            gst::debug!(LOG, imp = self, "only {request:?} mends a receiver's loss");
            lock(&self.feedback).limiter.keep(&requests::event(request, Reason::Loss));
        }
    }

    /// A mistake in a live property is reported, and the stream goes on as it was.
    fn follow_settings(&self) {
        let settings = lock(&self.settings).clone();
        let result = lock(&self.state).instance.as_mut().map(|instance| instance.follow(&settings));
        if let Some(Err(error)) = result {
            let _ = self.fail(&error);
        }
    }

    /// Asks once a second, as a parser's first estimate can be far out.
    fn look_for_end(&self, segment: &gst::FormattedSegment<ClockTime>, now: Option<ClockTime>) {
        let second = now.map(ClockTime::seconds);
        let is_due = std::mem::replace(&mut lock(&self.state).end_asked, second) != second;
        if is_due && lock(&self.settings).rate != RateSettings::default() {
            let end = end_of_input(self.obj().sink_pad(), segment);
            if let Some(instance) = &mut lock(&self.state).instance {
                instance.encoder.expect_end(end);
            }
        }
    }

    /// Lets the encoder work, if there is one, and sends on what comes out.
    fn code(&self, work: impl FnOnce(&mut Encoder) -> Result<Vec<Packet>, Error>) -> Flow {
        let mut state = lock(&self.state);
        let Some(instance) = &mut state.instance else { return Ok(FlowSuccess::Ok) };
        let packets = work(&mut instance.encoder);
        instance.encoder.stats().clone_into(&mut lock(&self.stats));
        let warnings = instance.new_warnings();
        drop(state);
        for warning in warnings {
            gst::element_imp_warning!(self, gst::LibraryError::Settings, ("{warning}"));
        }

        // Every frame is finished whatever downstream says, or the base class would keep it.
        let sent = packets.map_err(|error| self.fail(&error))?.into_iter().map(|p| self.send(p));
        sent.collect::<Vec<_>>().into_iter().find(Result::is_err).unwrap_or(Ok(FlowSuccess::Ok))
    }

    fn send(&self, packet: Packet) -> Flow {
        let (element, segment, id, is_key) = (self.obj(), self.segment(), packet.id, packet.key);
        let (buffer, times) = self.buffer_for(packet, &segment)?;
        gst::log!(LOG, imp = self, "{} bytes, key: {is_key}, {times:?}", buffer.size());

        if is_key {
            let time = segment.to_running_time(times.pts);
            let requests = lock(&self.feedback).key_requests.answer(id, time);
            for request in requests {
                if self.send_sticky_events().is_ok() {
                    element.src_pad().push_event(output::answer(request, times.pts, &segment));
                }
            }
        }
        let mut frame = element.frame(id as i32).ok_or(FlowError::Flushing)?;
        output::fill(&mut frame, buffer, times);
        let flow = element.finish_frame(frame);
        // The base class marks the pad itself if the caps were refused, and that is no excuse.
        let was_negotiated = element
            .output_state()
            .is_some_and(|state| state.caps() == element.src_pad().current_caps().as_deref());
        if was_negotiated { excuse_new_branch(element.src_pad(), flow) } else { flow }
    }

    /// Also sets the caps that it needs.
    fn buffer_for(
        &self,
        packet: Packet,
        segment: &gst::FormattedSegment<ClockTime>,
    ) -> Result<(gst::Buffer, Times), FlowError> {
        let element = self.obj();
        let mut state = lock(&self.state);
        if state.h264.as_mut().is_some_and(|output| output.follow(&packet)) {
            state.announced = None;
        }
        let is_h264 = state.h264.is_some();
        drop(state);
        self.announce(packet.operating_point)?;
        if is_h264 {
            // A new peer may need the other stream format, which must be known before the bytes are.
            if element.src_pad().needs_reconfigure() {
                let _ = output::negotiate_now(element.upcast_ref());
            }
            let framing = element.output_state().and_then(|state| h264::framing(state.caps()?));
            return Ok(h264_output::buffer(&packet, framing.unwrap_or_default(), segment));
        }
        let mut state = lock(&self.state);
        let State { instance, timestamper, .. } = &mut *state;
        let header = instance.as_ref().ok_or(FlowError::Flushing)?.encoder.header();
        timestamper.follow_caps(element.src_pad());
        let output = output::buffer(packet, header, segment, timestamper);
        drop(state);
        output.map_err(|error| self.fail(&error))
    }

    fn fail(&self, error: &Error) -> FlowError {
        match error {
            Error::Config(_) => {
                gst::element_imp_error!(self, gst::LibraryError::Settings, ("{error}"));
            }
            _ => gst::element_imp_error!(self, gst::StreamError::Encode, ("{error}")),
        }
        FlowError::Error
    }

    fn unreadable(&self, error: &glib::BoolError) -> FlowError {
        let cause = "a buffer does not hold the frame that its caps describe";
        gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"), ["{error}"]);
        FlowError::Error
    }
}
