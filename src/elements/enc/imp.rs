//! The encoder's part in the pipeline: caps, events and timestamps.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, FlowSuccess, PadDirection, glib};
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCodecFrame, VideoCodecFrameFlags, VideoFrameRef, VideoInfo};

use super::coder::{Coder, Input};
use super::latency::{Budget, duration_of};
use super::output::{self, Timeline};
use super::properties::{self, Settings};
use super::rate::{RateSettings, end_of_input};
use super::ration::Ration;
use super::{input, take};
use crate::codec::stream::{LayerSet, Orientation};
use crate::codec::{Encoder, Error, InputFrame, LayerStats, Packet};
use crate::elements::{AUTHOR, LOG, attachments, caps, description, frames, lock, mp4};

/// Reordered frames are decoded before they are shown, and a buffer's time cannot be negative. So
/// buffer times and the segment both move up to here, as with GStreamer's other encoders.
const EARLIEST_PTS: ClockTime = ClockTime::from_seconds(1000 * 3600);

type Flow = Result<FlowSuccess, FlowError>;

#[derive(Default)]
pub struct StrataEnc {
    settings: Mutex<Settings>,
    /// Never held while pushing downstream.
    state: Mutex<State>,
    /// A copy, so that reading it doesn't wait for a frame to be coded.
    stats: Mutex<Vec<LayerStats>>,
    /// The bits of a [`LayerSet`].
    requested_switch_points: AtomicU8,
    ration: Mutex<Ration>,
}

#[derive(Default)]
struct State {
    /// Settled by the first caps, as it decides whether times move up to [`EARLIEST_PTS`].
    budget: Option<Budget>,
    input: Option<Input>,
    orientation: Orientation,
    coder: Option<Coder>,
    timeline: Timeline,
    /// The second of running time in which upstream was last asked where the segment ends.
    end_asked: Option<u64>,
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
        static SPECS: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(properties::specs);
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
            if let Some((element, buffer)) = element.zip(probe.buffer_mut()) {
                element.imp().time_first_frame(buffer);
                element.imp().grant_requests(buffer.pts());
            }
            gst::PadProbeReturn::Ok
        });
        self.obj().src_pad().add_probe(gst::PadProbeType::BUFFER, |_, probe| {
            probe.buffer_mut().map(attachments::remove_caption_metas);
            gst::PadProbeReturn::Ok
        });
        mp4::fit_times(self.obj().src_pad());
    }
}

impl GstObjectImpl for StrataEnc {}

impl PresetImpl for StrataEnc {}

impl ElementImpl for StrataEnc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let purpose = "Encodes video once, as layers of size, frame rate, quality and depth";
            gst::subclass::ElementMetadata::new(
                "Strata encoder",
                "Codec/Encoder/Video",
                purpose,
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            let raw = caps::raw_template(frames::FORMATS.map(|(format, ..)| format));
            [
                caps::pad_template(PadDirection::Sink, &raw),
                caps::pad_template(PadDirection::Src, &caps::coded_template()),
            ]
        });
        &*TEMPLATES
    }
}

impl VideoEncoderImpl for StrataEnc {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        lock(&self.stats).clear();
        let settings = lock(&self.settings);
        let checked = settings.ladder().and(settings.rate.parse()).and_then(|rate| rate.check());
        checked.map_err(|error| gst::error_msg!(gst::LibraryError::Settings, ("{error}")))
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        self.requested_switch_points.store(0, Ordering::Relaxed);
        *lock(&self.ration) = Ration::default();
        Ok(())
    }

    fn flush(&self) -> bool {
        let mut state = lock(&self.state);
        (state.coder, state.timeline) = Default::default();
        true
    }

    fn finish(&self) -> Flow {
        self.code(Encoder::drain)
    }

    fn handle_frame(&self, mut frame: VideoCodecFrame) -> Flow {
        if self.obj().max_encode_time(&frame) < 0 {
            return self.obj().finish_frame(frame);
        }
        let buffer = take::input_buffer(&mut frame).ok_or(FlowError::Error)?;
        let (id, shifted_pts) = (frame.system_frame_number().into(), frame.pts());
        let duration = frame.duration().filter(|_| buffer.duration().is_some());
        let force_key = frame.flags().contains(VideoCodecFrameFlags::FORCE_KEYFRAME);
        // A frame holds the stream lock, which the base class must be able to let go of to push.
        drop(frame);

        let info = self.follow_input()?;
        let segment = self.segment();
        let pts = buffer.pts().map(|pts| pts.max(segment.start().unwrap_or_default()));
        let time = segment.to_running_time(pts);
        let source = VideoFrameRef::from_buffer_ref_readable(buffer.as_ref(), &info)
            .map_err(|error| self.unreadable(&error))?;
        let (mut picture, budget) = {
            let mut state = lock(&self.state);
            state.timeline.shift = state.timeline.shift.or(shifted_pts.opt_saturating_sub(pts));
            let coder = state.coder.as_ref().ok_or(FlowError::NotNegotiated)?;
            (coder.encoder.blank_picture(), state.budget.unwrap_or(Budget::ZERO))
        };
        frames::read_frame(&source, &mut picture).map_err(|error| self.unreadable(&error))?;

        self.follow_settings();
        self.look_for_end(&segment, time);
        self.code(|encoder| {
            match self.requested_switch_points.swap(0, Ordering::Relaxed) {
                0 => {}
                bits => encoder.request_switch_point(LayerSet::from_bits(bits)),
            }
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
        let oldest = self.obj().oldest_frame().and_then(|frame| frame.input_buffer()?.pts());
        let held = time.opt_saturating_sub(segment.to_running_time(oldest));
        if held.is_some_and(|held| held > budget.time()) {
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
            gst::EventView::Caps(caps) => {
                return self.set_input(caps.caps()).is_ok() && self.parent_sink_event(event);
            }
            gst::EventView::Segment(new) => return self.start_segment(new),
            gst::EventView::StreamStart(_) => {
                lock(&self.state).orientation = Orientation::default()
            }
            gst::EventView::Tag(tags) => {
                if let Some(orientation) = description::orientation(tags.tag()) {
                    lock(&self.state).orientation = orientation;
                }
            }
            _ => {}
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        let is_kept = lock(&self.ration).keep(&event);
        is_kept || self.parent_src_event(event)
    }
}

impl StrataEnc {
    fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        self.obj().input_segment().downcast().unwrap_or_default()
    }

    fn start_segment(&self, event: &gst::event::Segment) -> bool {
        // Frames are timed even where the source, such as a default `appsrc`, counts in bytes.
        let segment = event.segment().clone().downcast::<ClockTime>().unwrap_or_default();
        if segment != self.segment() {
            // Reordering across the event would put frames into the wrong segment. If pushing
            // fails, the next frame fails too and says so.
            let _ = self.code(Encoder::release);
            let mut state = lock(&self.state);
            (state.timeline, state.end_asked) = Default::default();
        }
        self.parent_sink_event(
            gst::event::Segment::builder(&segment).seqnum(event.seqnum()).build(),
        )
    }

    /// The base class moves the segment only if its first frame has a time. The codec mends the rest.
    fn time_first_frame(&self, buffer: &mut gst::Buffer) {
        if buffer.pts().is_none() && lock(&self.state).timeline.shift.is_none() {
            buffer.make_mut().set_pts(self.segment().start());
        }
    }

    fn grant_requests(&self, pts: Option<ClockTime>) {
        let time = self.segment().to_running_time(pts);
        let (key_frame, layers) = lock(&self.ration).grant(time);
        key_frame.map(|event| self.parent_src_event(event));
        self.requested_switch_points.fetch_or(layers.bits(), Ordering::Relaxed);
    }

    fn set_input(&self, caps: &gst::CapsRef) -> Result<(), FlowError> {
        let info = VideoInfo::from_caps(caps).map_err(|_| FlowError::NotNegotiated)?;
        if lock(&self.state).budget.is_none() {
            let chosen = lock(&self.settings).budget();
            let budget = chosen.unwrap_or_else(|| Budget::for_source(self.obj().sink_pad()));
            self.obj().set_min_pts((budget != Budget::ZERO).then_some(EARLIEST_PTS));
            lock(&self.state).budget = Some(budget);
        }
        lock(&self.state).input = Some(Input { video: description::describe(caps, &info), info });
        self.follow_input().map(drop)
    }

    /// Makes sure that the encoder suits the input. One that no longer does is drained first.
    fn follow_input(&self) -> Result<VideoInfo, FlowError> {
        let state = lock(&self.state);
        let (mut input, budget) =
            state.input.clone().zip(state.budget).ok_or(FlowError::NotNegotiated)?;
        input.video.orientation = state.orientation;
        let info = input.info.clone();
        if state.coder.as_ref().is_some_and(|coder| coder.input == input) {
            return Ok(info);
        }
        drop(state);
        self.code(Encoder::drain)?;

        let settings = lock(&self.settings).clone();
        let coder = Coder::new(input, budget, &settings, lock(&self.state).coder.as_ref());
        let coder = coder.map_err(|error| self.fail(&error))?;
        let latency = duration_of(coder.encoder.delay(), &info);
        gst::info!(LOG, imp = self, "latency {latency}, coding {:?}", coder.encoder.header());
        self.obj().set_latency(latency, latency);
        let mut state = lock(&self.state);
        (state.coder, state.end_asked) = (Some(coder), None);
        Ok(info)
    }

    /// A mistake in a live property is reported, and the stream goes on as it was.
    fn follow_settings(&self) {
        let settings = lock(&self.settings).clone();
        let result = lock(&self.state).coder.as_mut().map(|coder| coder.follow(&settings));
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
            if let Some(coder) = &mut lock(&self.state).coder {
                coder.encoder.expect_end(end);
            }
        }
    }

    /// Lets the encoder work, if there is one, and sends on what comes out.
    fn code(&self, work: impl FnOnce(&mut Encoder) -> Result<Vec<Packet>, Error>) -> Flow {
        let mut state = lock(&self.state);
        let Some(coder) = &mut state.coder else { return Ok(FlowSuccess::Ok) };
        let packets = work(&mut coder.encoder);
        coder.encoder.stats().clone_into(&mut lock(&self.stats));
        let warnings = coder.new_warnings();
        drop(state);
        for warning in warnings {
            gst::element_imp_warning!(self, gst::LibraryError::Settings, ("{warning}"));
        }

        // Every frame is finished whatever downstream says, or the base class would keep it.
        let sent = packets.map_err(|error| self.fail(&error))?.into_iter().map(|p| self.send(p));
        sent.collect::<Vec<_>>().into_iter().find(Result::is_err).unwrap_or(Ok(FlowSuccess::Ok))
    }

    fn send(&self, packet: Packet) -> Flow {
        let (element, segment, point) = (self.obj(), self.segment(), packet.operating_point);
        let mut state = lock(&self.state);
        let times = state.timeline.place(packet.timing, &segment);
        let header = state.coder.as_mut().ok_or(FlowError::Flushing)?.header_to_announce(point);
        drop(state);
        if let Some(header) = header {
            output::announce(element.upcast_ref(), &header, point)?;
        }
        gst::log!(LOG, imp = self, "{} bytes, key: {}, {times:?}", packet.bytes.len(), packet.key);
        let mut frame = element.frame(packet.id as i32).ok_or(FlowError::Flushing)?;
        output::fill(&mut frame, packet, &times).map_err(|error| self.fail(&error))?;
        element.finish_frame(frame)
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
