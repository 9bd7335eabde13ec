//! The decoder's part in the pipeline: caps, events and timestamps.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, FlowSuccess};
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCodecFrame, VideoInfo};
use once_cell::sync::Lazy;

use super::h264_input::{H264Input, Parts};
use super::negotiation::OutputFormats;
use super::properties::Settings;
use super::zero_copy::ZeroCopy;
use crate::codec::stream::KeyHeader;
use crate::codec::{BaseMatcher, Decoder, Error, Event, SequenceHeader};
use crate::elements::base::{Choice, Role};
use crate::elements::receiver::{Faults, LayerSelection, PostReport, Throttle};
use crate::elements::registration::describe_element;
use crate::elements::{Flow, caps, description, final_error, lock};

/// For the latency of a stream that states no frame rate.
const USUAL_FRAME: ClockTime = ClockTime::from_mseconds(40);

#[derive(Default)]
pub struct StrataDec {
    pub(super) selection: LayerSelection,
    settings: Mutex<Settings>,
    /// The value of `base-decoder`, which only `stratah264dec` has.
    pub(super) base_decoder: Mutex<Option<String>>,
    /// There while the element is started. Never held while calling another element.
    state: Mutex<Option<State>>,
    pub(super) zero_copy: Mutex<ZeroCopy>,
    /// Set when downstream may take other caps than before.
    reconfigured: AtomicBool,
}

/// What the output caps were made from.
#[derive(Clone, PartialEq)]
pub(super) enum Negotiated {
    Point(Arc<SequenceHeader>, (usize, u8)),
    /// The base decoder's caps.
    Plain(gst::Caps),
}

pub(super) struct State {
    pub decoder: Decoder,
    pub h264: Option<H264Input>,
    /// As they were at the start.
    settings: Settings,
    /// That of the last key frame that came in.
    pub header: Option<Arc<SequenceHeader>>,
    output: Option<Arc<OutputFormats>>,
    pub negotiated: Option<(Negotiated, VideoInfo)>,
    /// Without that of a base decoder.
    own_latency: ClockTime,
    /// In backward play, the point whose caps this GOP has. The base class holds its frames until
    /// it is drained, and then sends them all under the newest caps.
    pub backward_point: Option<(usize, u8)>,
    /// A buffer's time less the stream's, for buffers that come without one.
    pub time_offset: i64,
    pub faults: Faults,
    pub throttle: Throttle,
    warned_of_format: bool,
    /// Whether a trick mode has passed over a frame since the last key frame.
    has_skipped: bool,
}

impl State {
    fn push(&mut self, data: &[u8], parts: Option<Parts>, id: u64) -> Result<Vec<Event>, Error> {
        match self.h264.as_mut().zip(parts) {
            Some((h264, parts)) => h264.push(&mut self.decoder, parts, id),
            None => self.decoder.push(data, id),
        }
    }

    fn wait(&mut self) -> Vec<Event> {
        match &mut self.h264 {
            Some(h264) => h264.wait(&mut self.decoder),
            None => self.decoder.wait(),
        }
    }

    fn drain(&mut self) -> Vec<Event> {
        match &mut self.h264 {
            Some(h264) => h264.drain(&mut self.decoder),
            None => self.decoder.drain(),
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for StrataDec {
    const NAME: &'static str = "GstStrataDec";
    type Type = super::StrataDec;
    type ParentType = gst_video::VideoDecoder;
}

impl ObjectImpl for StrataDec {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(|| [LayerSelection::specs(), Settings::specs()].concat());
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        if !lock(&self.settings).set(spec.name(), value) {
            self.selection.set(spec.name(), value);
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        lock(&self.settings).get(spec.name()).unwrap_or_else(|| self.selection.get(spec.name()))
    }
}

impl GstObjectImpl for StrataDec {}

impl ElementImpl for StrataDec {
    describe_element! {
        name: "Strata decoder",
        class: "Codec/Decoder/Video",
        purpose: "Decodes a Strata stream at the chosen size, frame rate, quality and depth",
        sink: caps::demuxed_template(),
        src: caps::decoded_template(),
    }
}

impl VideoDecoderImpl for StrataDec {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let settings = *lock(&self.settings);
        let decoder = Decoder::new(settings.config)
            .map_err(|error| gst::error_msg!(gst::ResourceError::Failed, ("{error}")))?;
        let choice =
            lock(&self.base_decoder).clone().map(|text| Choice::parse(Role::Decoder, &text));
        *lock(&self.state) = Some(State {
            decoder,
            h264: choice.transpose()?.map(|choice| H264Input::new(choice, settings.config)),
            own_latency: ClockTime::ZERO,
            backward_point: None,
            settings,
            header: None,
            output: None,
            negotiated: None,
            time_offset: 0,
            faults: Faults::default(),
            throttle: Throttle::default(),
            warned_of_format: false,
            has_skipped: false,
        });
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = None;
        self.selection.reset();
        Ok(())
    }

    fn flush(&self) -> bool {
        if let Some(state) = &mut *lock(&self.state) {
            state.decoder.flush();
            state.h264.as_mut().map(H264Input::flush);
            state.faults.flush();
            state.backward_point = None;
            state.throttle = Throttle::default();
        }
        true
    }

    fn drain(&self) -> Flow {
        let flow = self.deliver(self.with(State::drain)?);
        self.with(|state| state.backward_point = None)?;
        flow
    }

    fn finish(&self) -> Flow {
        self.drain()?;
        self.report(self.with(|state| state.faults.final_report())?)
    }

    fn handle_frame(&self, frame: VideoCodecFrame) -> Flow {
        let (element, segment) = (self.obj(), self.segment());
        let buffer = frame.input_buffer_owned().ok_or(FlowError::Error)?;
        let data = buffer.map_readable().map_err(|_| FlowError::Error)?;
        let parts = element.sink_pad().current_caps().and_then(|caps| Parts::new(&data, caps));
        let ours = parts.as_ref().map_or(Some(&data[..]), |parts| parts.message.as_deref());
        let key = ours.and_then(|ours| KeyHeader::parse(ours).ok());
        let is_key = match parts {
            Some(_) => !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT),
            None => key.is_some(),
        };
        let is_trick = segment.flags().contains(gst::SegmentFlags::TRICKMODE_KEY_UNITS);
        let skips = self.with(|state| {
            state.has_skipped = !is_key && (state.has_skipped || is_trick);
            state.has_skipped
        })?;
        if skips {
            element.release_frame(frame);
            return Ok(FlowSuccess::Ok);
        }
        let id = frame.system_frame_number().into();
        let is_late = element.is_qos() && element.max_decode_time(&frame) < 0;
        drop(frame);

        match parts {
            Some(_) => self.open_base()?,
            None => drop(self.report(self.with(|state| state.faults.note_input(&data))?)?),
        }
        if let Some((key, _)) = key {
            self.follow_header(key.sequence)?;
        }
        let mut limits = self.selection.limits();
        if let Some(header) = self.with(|state| state.header.clone())? {
            limits = self.output_for(&header)?.downstream.narrow(limits);
        }
        let (events, present) = self.with(|state| {
            state.throttle.advance(segment.to_running_time(buffer.dts_or_pts()));
            state.decoder.set_limits(limits);
            state.decoder.set_skip_non_reference(is_late);
            (state.push(&data, parts, id), state.decoder.present())
        })?;
        self.state_latency()?;
        if let Some((header, present)) = present {
            self.selection.check(element.upcast_ref(), &header, present);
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
        *lock(&self.zero_copy) = ZeroCopy::new(query);
        self.parent_decide_allocation(query)
    }

    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        // Any stream may hold a layer that suits the next element.
        let template = self.obj().sink_pad().pad_template_caps();
        let base = self.with(|state| Some(state.h264.as_ref()?.choice.sink_caps()));
        caps::within(
            base.ok().flatten().map_or(template.clone(), |base| template.intersect(&base)),
            filter,
        )
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let sink = self.obj().sink_pad().clone();
        // If sending frames fails here, so does the next frame.
        match event.view() {
            gst::EventView::Segment(segment) => {
                let unframed = segment.segment().format() != gst::Format::Time;
                if self.with(|state| state.faults.unframed = unframed).is_ok() && unframed {
                    // Such as from a default `appsrc`. The frames are timed all the same.
                    let timed = gst::FormattedSegment::<ClockTime>::new();
                    return self.parent_sink_event(gst::event::Segment::new(&timed));
                }
            }
            // The base class copies these fields from the newest input caps, onto held frames too.
            gst::EventView::Caps(new)
                if sink
                    .current_caps()
                    .is_some_and(|old| description::hdr_differs(&old, new.caps())) =>
            {
                let _ = self.drain();
            }
            // A new pad offset repeats the event. A drain would cut into the mini-GOP under way.
            gst::EventView::StreamStart(_) => {
                let sent = self.obj().src_pad().sticky_event::<gst::event::StreamStart>(0);
                let has_ended = sink.pad_flags().contains(gst::PadFlags::EOS);
                if !has_ended && sent.is_some_and(|sent| sent.seqnum() == event.seqnum()) {
                    let _ = self.send_finished_frames();
                    return self.obj().src_pad().push_event(event);
                }
                let is_handled = self.parent_sink_event(event);
                let _ = self.with(|state| state.h264.as_mut()?.shown_header.take());
                return is_handled;
            }
            gst::EventView::Gap(_) => {
                let _ = self.send_finished_frames();
                self.set_provisional_caps();
            }
            // The base class would keep it for a frame that never comes.
            gst::EventView::SinkMessage(_) if event.has_name(final_error::NAME) => {
                let _ = self.drain();
                return final_error::push(self.obj().src_pad(), event);
            }
            // The base class would add that no frame was decoded, which hides the cause.
            gst::EventView::Eos(_) if self.with(|state| state.faults.has_failed()) == Ok(true) => {
                return self.obj().src_pad().push_event(event);
            }
            _ => {}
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
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> Result<T, FlowError> {
        lock(&self.state).as_mut().map(work).ok_or(FlowError::Flushing)
    }

    pub(super) fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        self.obj().input_segment().downcast().unwrap_or_default()
    }

    /// Sends the frames that are held only so that others can be decoded beside them.
    fn send_finished_frames(&self) -> Flow {
        self.deliver(self.with(State::wait)?)
    }

    /// For a gap before the first frame. The base class's own guess may be one that is refused.
    fn set_provisional_caps(&self) -> Option<()> {
        let element = self.obj();
        let input =
            element.sink_pad().current_caps().filter(|_| element.output_state().is_none())?;
        let allowed = element.src_pad().peer_query_caps(Some(&caps::decoded_template()));
        let mut wanted = input.structure(0)?.to_owned();
        let is_raw =
            |name: &str| ["width", "height", "framerate", "pixel-aspect-ratio"].contains(&name);
        wanted.filter_map_in_place(|name, value| is_raw(name.as_str()).then_some(value));
        let info = VideoInfo::from_caps(caps::fixate_towards(&allowed, &wanted)?.as_ref()).ok()?;
        let state = element.set_output_state(info.format(), info.width(), info.height(), None);
        state.ok()?.set_info(info);
        Some(())
    }

    /// Settles how long frames are held, whenever the stream's header changes.
    fn follow_header(&self, header: SequenceHeader) -> Result<(), FlowError> {
        if self.with(|state| state.header.as_deref() == Some(&header))? {
            return Ok(());
        }
        let depth = usize::from(header.reorder_depths[usize::from(header.temporal_layers - 1)]);
        let may_overlap = self.may_overlap(depth > 0);
        let for_base = if header.external_base { BaseMatcher::delay(&header) } else { 0 };
        let rate = header.video.frame_rate;
        let period = (rate.numerator > 0).then(|| {
            ClockTime::SECOND.mul_div_ceil(rate.denominator.into(), rate.numerator.into())
        });
        self.with(|state| {
            state.header = Some(Arc::new(header));
            let frames = for_base + depth + state.decoder.set_overlap(may_overlap);
            state.own_latency =
                period.flatten().unwrap_or(USUAL_FRAME).saturating_mul(frames as u64);
        })
    }

    fn state_latency(&self) -> Result<(), FlowError> {
        let latency = self.with(|state| {
            state
                .own_latency
                .saturating_add(state.h264.as_ref().map(H264Input::latency).unwrap_or_default())
        })?;
        if self.obj().latency().0 != latency {
            self.obj().set_latency(latency, latency);
        }
        Ok(())
    }

    /// Whether frames may be held so that several are decoded at once.
    fn may_overlap(&self, is_reordered: bool) -> bool {
        let pad = self.obj().sink_pad().clone();
        let mut latency = gst::query::Latency::new();
        let is_live = pad.peer_query(&mut latency) && latency.result().0;
        let mut seeking = gst::query::Seeking::new(gst::Format::Time);
        let is_file = pad.peer_query(&mut seeking) && seeking.result().0;
        // Whoever feeds in a stream without reordering may be waiting for each frame to come back.
        !is_live && (is_reordered || is_file)
    }

    fn open_base(&self) -> Result<(), FlowError> {
        let is_open = self.with(|state| {
            state.faults.note_packet();
            state.h264.as_mut().is_none_or(|h264| h264.base().is_some())
        })?;
        if !is_open {
            let may_overlap = self.may_overlap(false);
            self.report(self.with(|state| {
                let error = state.h264.as_mut()?.open(may_overlap).err()?;
                Some(state.faults.refuse(&error))
            })?)?;
        }
        Ok(())
    }

    pub(super) fn output_for(
        &self,
        header: &SequenceHeader,
    ) -> Result<Arc<OutputFormats>, FlowError> {
        let is_stale = self.reconfigured.swap(false, Ordering::Relaxed);
        let (known, settings) = self.with(|state| (state.output.clone(), state.settings))?;
        if let Some(output) = known.filter(|known| !is_stale && known.downstream.header == *header)
        {
            return Ok(output);
        }
        let output = Arc::new(OutputFormats::new(header, &settings, self.obj().src_pad()));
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
}
