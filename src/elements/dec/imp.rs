//! The decoder's part in the pipeline: caps, events and timestamps.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, FlowSuccess, PadDirection, glib};
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCodecFrame, VideoFrameRef, VideoInfo};

use super::output::Output;
use super::properties::Settings;
use super::sharing::Sharing;
use crate::codec::schedule::Promise;
use crate::codec::stream::KeyHeader;
use crate::codec::{Decoder, Event, Frame, Picture, SequenceHeader};
use crate::elements::receiver::{Choice, Faults, Report, Throttle};
use crate::elements::{AUTHOR, attachments, caps, description, frames, lock, requests};

/// For the latency of a stream that states no frame rate.
const USUAL_FRAME: ClockTime = ClockTime::from_mseconds(40);

type Flow = Result<FlowSuccess, FlowError>;

#[derive(Default)]
pub struct StrataDec {
    choice: Choice,
    settings: Mutex<Settings>,
    /// There while the element is started. Never held while calling another element.
    state: Mutex<Option<State>>,
    sharing: Mutex<Sharing>,
    /// Set when downstream may take other caps than before.
    reconfigured: AtomicBool,
}

struct State {
    decoder: Decoder,
    /// As they were at the start.
    settings: Settings,
    /// That of the last key frame that came in.
    header: Option<Arc<SequenceHeader>>,
    output: Option<Arc<Output>>,
    /// What the output caps were made from.
    negotiated: Option<(Arc<SequenceHeader>, (usize, u8), VideoInfo)>,
    /// A buffer's time less the stream's, for buffers that come without one.
    time_offset: i64,
    faults: Faults,
    throttle: Throttle,
    warned_of_format: bool,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataDec {
    const NAME: &'static str = "GstStrataDec";
    type Type = super::StrataDec;
    type ParentType = gst_video::VideoDecoder;
}

impl ObjectImpl for StrataDec {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: LazyLock<Vec<glib::ParamSpec>> =
            LazyLock::new(|| [Choice::specs(), Settings::specs()].concat());
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        if !lock(&self.settings).set(spec.name(), value) {
            self.choice.set(spec.name(), value);
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        lock(&self.settings).get(spec.name()).unwrap_or_else(|| self.choice.get(spec.name()))
    }
}

impl GstObjectImpl for StrataDec {}

impl ElementImpl for StrataDec {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let purpose =
                "Decodes a Strata stream at the chosen size, frame rate, quality and depth";
            gst::subclass::ElementMetadata::new(
                "Strata decoder",
                "Codec/Decoder/Video",
                purpose,
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            [
                caps::pad_template(PadDirection::Sink, &caps::demuxed_template()),
                caps::pad_template(PadDirection::Src, &caps::decoded_template()),
            ]
        });
        &*TEMPLATES
    }
}

impl VideoDecoderImpl for StrataDec {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let settings = *lock(&self.settings);
        let decoder = Decoder::new(settings.config)
            .map_err(|error| gst::error_msg!(gst::ResourceError::Failed, ("{error}")))?;
        *lock(&self.state) = Some(State {
            decoder,
            settings,
            header: None,
            output: None,
            negotiated: None,
            time_offset: 0,
            faults: Faults::default(),
            throttle: Throttle::default(),
            warned_of_format: false,
        });
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = None;
        self.choice.reset();
        Ok(())
    }

    fn flush(&self) -> bool {
        if let Some(state) = &mut *lock(&self.state) {
            state.decoder.flush();
            state.faults.flush();
            state.throttle = Throttle::default();
        }
        true
    }

    fn drain(&self) -> Flow {
        self.deliver(self.with(|state| state.decoder.drain())?)
    }

    fn finish(&self) -> Flow {
        self.drain()?;
        self.report(self.with(|state| state.faults.verdict())?)
    }

    fn handle_frame(&self, frame: VideoCodecFrame) -> Flow {
        let (element, segment) = (self.obj(), self.segment());
        let buffer = frame.input_buffer_owned().ok_or(FlowError::Error)?;
        let data = buffer.map_readable().map_err(|_| FlowError::Error)?;
        let key = KeyHeader::parse(&data).ok();
        if key.is_none() && segment.flags().contains(gst::SegmentFlags::TRICKMODE_KEY_UNITS) {
            element.release_frame(frame);
            return Ok(FlowSuccess::Ok);
        }
        let id = frame.system_frame_number().into();
        let is_late = element.is_qos() && element.max_decode_time(&frame) < 0;
        drop(frame);

        self.report(self.with(|state| state.faults.note_input(&data))?)?;
        if let Some((key, _)) = key {
            self.follow_header(key.sequence)?;
        }
        let mut limits = self.choice.limits();
        if let Some(header) = self.with(|state| state.header.clone())? {
            limits = self.output_for(&header)?.downstream.narrow(limits);
        }
        let (events, present) = self.with(|state| {
            state.throttle.advance(segment.to_running_time(buffer.dts_or_pts()));
            state.decoder.set_limits(limits);
            state.decoder.set_hurry(is_late);
            (state.decoder.push(&data, id), state.decoder.present())
        })?;
        if let Some((header, present)) = present {
            self.choice.check(element.upcast_ref(), &header, present);
        }
        match events {
            Ok(events) => self.deliver(events),
            Err(error) => {
                self.drain().and(self.report(Some(self.with(|s| s.faults.refuse(&error))?)))
            }
        }
    }

    fn decide_allocation(
        &self,
        query: &mut gst::query::Allocation,
    ) -> Result<(), gst::LoggableError> {
        *lock(&self.sharing) = Sharing::new(query);
        self.parent_decide_allocation(query)
    }

    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        // Any stream may hold a layer that suits the next element.
        caps::within(caps::demuxed_template(), filter)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if let gst::EventView::Segment(segment) = event.view() {
            let unframed = segment.segment().format() != gst::Format::Time;
            if self.with(|state| state.faults.unframed = unframed).is_ok() && unframed {
                // Such as from a default `appsrc`. The frames are timed all the same.
                let timed = gst::FormattedSegment::<ClockTime>::new();
                return self.parent_sink_event(gst::event::Segment::new(&timed));
            }
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        if event.type_() == gst::EventType::Reconfigure {
            self.reconfigured.store(true, Ordering::Relaxed);
        }
        self.parent_src_event(event)
    }
}

impl StrataDec {
    fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> Result<T, FlowError> {
        lock(&self.state).as_mut().map(work).ok_or(FlowError::Flushing)
    }

    fn report(&self, report: Option<Report>) -> Flow {
        report.map_or(Ok(()), |report| report.post(&*self.obj())).map(|()| FlowSuccess::Ok)
    }

    fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        self.obj().input_segment().downcast().unwrap_or_default()
    }

    /// Settles how long frames are held, whenever the stream's header changes.
    fn follow_header(&self, header: SequenceHeader) -> Result<(), FlowError> {
        if self.with(|state| state.header.as_deref() == Some(&header))? {
            return Ok(());
        }
        let element = self.obj();
        let depth = header.reorder_depths[usize::from(header.temporal_layers - 1)];
        let mut latency = gst::query::Latency::new();
        let is_live = element.sink_pad().peer_query(&mut latency) && latency.result().0;
        let mut seeking = gst::query::Seeking::new(gst::Format::Time);
        let is_file = element.sink_pad().peer_query(&mut seeking) && seeking.result().0;
        // Whoever feeds in a stream without reordering may be waiting for each frame to come back.
        let may_overlap = !is_live && (depth > 0 || is_file);

        let rate = header.video.frame_rate;
        let period = (rate.numerator > 0).then(|| {
            ClockTime::SECOND.mul_div_ceil(rate.denominator.into(), rate.numerator.into())
        });
        let overlap = self.with(|state| {
            state.header = Some(Arc::new(header));
            state.decoder.set_overlap(may_overlap)
        })?;
        let frames = u64::from(depth) + overlap as u64;
        let latency = period.flatten().unwrap_or(USUAL_FRAME).saturating_mul(frames);
        element.set_latency(latency, latency);
        Ok(())
    }

    fn output_for(&self, header: &SequenceHeader) -> Result<Arc<Output>, FlowError> {
        let is_stale = self.reconfigured.swap(false, Ordering::Relaxed);
        let (known, settings) = self.with(|state| (state.output.clone(), state.settings))?;
        if let Some(output) = known.filter(|known| !is_stale && known.downstream.header == *header)
        {
            return Ok(output);
        }
        let output = Arc::new(Output::new(header, &settings, self.obj().src_pad()));
        self.with(|state| state.output = Some(output.clone()))?;
        if let Some(format) = &output.refused_format
            && !self.with(|state| std::mem::replace(&mut state.warned_of_format, true))?
        {
            gst::element_imp_warning!(
                self,
                gst::CoreError::Negotiation,
                ("downstream refuses {format}, so a lower layer is used: add videoconvert to get the top one")
            );
        }
        Ok(output)
    }

    fn deliver(&self, events: Vec<Event>) -> Flow {
        let element = self.obj();
        let input = |id: u64| element.frame(id as i32);
        let mut flow = Ok(FlowSuccess::Ok);
        // Every frame is given up even after a failure, or the base class would keep it.
        for event in events {
            match event {
                Event::Frame(frame) if flow.is_ok() => flow = self.show(&frame),
                Event::Frame(Frame { id, .. }) | Event::Skipped(id) => {
                    input(id).into_iter().for_each(|frame| element.release_frame(frame));
                }
                Event::Dropped(id) => {
                    flow = flow.and(input(id).map_or(flow, |f| element.drop_frame(f)))
                }
                Event::Loss { id, cause } => {
                    let time =
                        self.segment().to_stream_time(input(id).and_then(|frame| frame.pts()));
                    flow = flow.and(self.report(self.with(|s| s.faults.note_loss(cause, time))?));
                }
                Event::Request(request) => {
                    if self.with(|state| state.throttle.allows(request))? {
                        element.sink_pad().push_event(requests::event(request));
                    }
                }
            }
        }
        flow
    }

    fn show(&self, decoded: &Frame) -> Flow {
        let element = self.obj();
        let Some(mut frame) = element.frame(decoded.id as i32) else { return Ok(FlowSuccess::Ok) };
        let point = self.output_for(&decoded.header)?.point_for(decoded);
        let (picture, time_offset) = self.with(|state| {
            state.faults.note_output();
            if let Some(pts) = frame.pts() {
                state.time_offset = (pts.nseconds() as i64).saturating_sub(decoded.timing.pts);
            }
            (state.decoder.rescale(decoded, point.0), state.time_offset)
        })?;
        let pts = decoded.timing.pts.saturating_add(time_offset).max(0) as u64;
        frame.set_pts(frame.pts().unwrap_or(ClockTime::from_nseconds(pts)));
        // The buffer's own may be a difference of decoding times, as in MP4.
        let duration = Some(decoded.timing.duration).filter(|&duration| duration > 0);
        frame.set_duration(duration.map(ClockTime::from_nseconds));

        if let Err(error) = self.fill(&mut frame, decoded, point, &picture) {
            element.release_frame(frame);
            return Err(error);
        }
        let (shown, time) = ((decoded.layer, decoded.temporal_layer), frame.pts());
        let time = self.segment().to_running_time(time);
        self.choice.announce(element.upcast_ref(), &decoded.header, shown, time);
        element.finish_frame(frame)
    }

    fn fill(
        &self,
        frame: &mut VideoCodecFrame,
        decoded: &Frame,
        point: (usize, u8),
        picture: &Promise<Picture>,
    ) -> Result<(), FlowError> {
        let info = self.set_output_caps(&decoded.header, point)?;
        // A new peer has not been asked yet what it takes. Allocating a frame does that.
        let is_settled = !self.obj().src_pad().needs_reconfigure();
        let shared = lock(&self.sharing).wrap(picture, &info).filter(|_| is_settled);
        match shared {
            Some(buffer) => frame.set_output_buffer(buffer),
            None => self.copy(frame, picture.get().map_err(|_| FlowError::Error)?, &info)?,
        }
        let buffer = frame.output_buffer_mut().ok_or(FlowError::Error)?;
        attachments::to_buffer(&decoded.attachments, buffer);
        Ok(())
    }

    fn copy(
        &self,
        frame: &mut VideoCodecFrame,
        picture: &Picture,
        info: &VideoInfo,
    ) -> Result<(), FlowError> {
        self.obj().allocate_output_frame(frame, None)?;
        let buffer = frame.output_buffer_mut().ok_or(FlowError::Error)?;
        VideoFrameRef::from_buffer_ref_writable(buffer, info)
            .and_then(|mut target| frames::write_frame(picture, &mut target))
            .map_err(|error| {
                gst::element_imp_error!(self, gst::ResourceError::Write, ("{error}"));
                FlowError::Error
            })
    }

    fn set_output_caps(
        &self,
        header: &Arc<SequenceHeader>,
        point: (usize, u8),
    ) -> Result<VideoInfo, FlowError> {
        let known = self.with(|state| state.negotiated.clone())?;
        if let Some((.., info)) = known.filter(|known| (&known.0, known.1) == (header, point)) {
            return Ok(info);
        }
        let element = self.obj();
        let info = description::raw_info(header, point.0, point.1);
        let Some((info, caps)) = info.zip(description::raw_caps(header, point.0, point.1)) else {
            let cause = description::lack_of(header.layers[point.0].format);
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            return Err(FlowError::Error);
        };
        let mut output =
            element.set_output_state(info.format(), info.width(), info.height(), None)?;
        output.set_info(info.clone());
        output.set_caps(&caps);
        element.merge_tags(Some(&description::tags(header)), gst::TagMergeMode::Replace);
        if let Err(error) = element.negotiate(output) {
            let is_flushing = element.src_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
            return Err(if is_flushing { FlowError::Flushing } else { error });
        }
        self.with(|state| state.negotiated = Some((header.clone(), point, info.clone())))?;
        Ok(info)
    }
}
