//! The selector's part in the pipeline: caps, events and buffers. `Selector` picks the layers.
//!
//! The output caps follow from the stream and not from the input caps, which a muxer may have
//! frozen. So the base class negotiates nothing, and the first caps wait for the first key frame.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use gst::subclass::prelude::*;
use gst::{BufferFlags, ClockTime, EventType, FlowError, FlowSuccess, PadDirection};
use gst_base::prelude::*;
use gst_base::subclass::BaseTransformMode;
use gst_base::subclass::base_transform::GenerateOutputSuccess;
use gst_base::subclass::prelude::*;
use once_cell::sync::Lazy;

use crate::codec::stream::h264::{Framing, NalUnits, UUID};
use crate::codec::stream::{AccessUnit, KeyHeader};
use crate::codec::{Error, LayerLimits, LossReport, OperatingPoint, Request, Selected, Selector};
use crate::elements::coded_output::{CodedOutput, excuse_new_branch};
use crate::elements::receiver::{Downstream, Faults, LayerSelection, PostReport};
use crate::elements::registration::describe_element;
use crate::elements::requests::{self, Reason};
use crate::elements::timestamps::{Timestamper, clock_time, time_segment};
use crate::elements::{Flow, caps, h264, lock, loss_reports, meta, profile};

/// A request is repeated after this many buffers, in case it was lost on its way. That is longer
/// than an encoder usually holds its answer back.
const PATIENCE: u32 = 64;

#[derive(Default)]
pub struct StrataSelect {
    selection: LayerSelection,
    /// In kbit/s, or 0 for any.
    max_bitrate: AtomicU32,
    /// What a payloader downstream adds to the video. It counts towards `max_bitrate`.
    parity_percent: AtomicU32,
    output: CodedOutput,
    /// Never held while calling another element.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    selector: Selector,
    /// There if the input is H.264.
    framing: Option<Framing>,
    /// For the last key frame that came in.
    downstream: Option<Arc<Downstream>>,
    timestamper: Timestamper,
    /// What is being waited for, and for how many buffers.
    waiting: Option<(Request, u32)>,
    discont: bool,
    faults: Faults,
    warned_of_bitrate: bool,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataSelect {
    const NAME: &'static str = "GstStrataSelect";
    type Type = super::StrataSelect;
    type ParentType = gst_base::BaseTransform;
}

impl ObjectImpl for StrataSelect {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let bitrate = glib::ParamSpecUInt::builder("max-bitrate")
                .nick("Highest bitrate")
                .blurb("Use no operating point whose measured rate is higher, in kbit/s (0 = any)")
                .mutable_playing();
            [LayerSelection::specs(), vec![bitrate.build()]].concat()
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        match spec.name() {
            "max-bitrate" => self.max_bitrate.store(value.get().unwrap_or(0), Ordering::Relaxed),
            name => self.selection.set(name, value),
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "max-bitrate" => self.max_bitrate.load(Ordering::Relaxed).to_value(),
            name => self.selection.get(name),
        }
    }
}

impl GstObjectImpl for StrataSelect {}

impl ElementImpl for StrataSelect {
    describe_element! {
        name: "Strata layer selector",
        class: "Filter/Video",
        purpose: "Drops the layers above a size, frame rate, quality and depth, without decoding",
        sink: [caps::coded_template(), h264::template()].into_iter().collect(),
        src: [caps::coded_template(), h264::template()].into_iter().collect(),
    }
}

impl BaseTransformImpl for StrataSelect {
    const MODE: BaseTransformMode = BaseTransformMode::NeverInPlace;
    const PASSTHROUGH_ON_SAME_CAPS: bool = false;
    const TRANSFORM_IP_ON_PASSTHROUGH: bool = false;

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        self.parity_percent.store(0, Ordering::Relaxed);
        self.selection.reset();
        self.output.reset();
        Ok(())
    }

    fn transform_caps(
        &self,
        direction: PadDirection,
        other_side: &gst::Caps,
        filter: Option<&gst::Caps>,
    ) -> Option<gst::Caps> {
        // H.264 keeps its caps, as they describe the base.
        let kept = other_side.intersect_with_mode(&h264::template(), gst::CapsIntersectMode::First);
        let own = match direction {
            PadDirection::Src => profile::limit(caps::coded_template(), self.obj().src_pad()),
            _ => caps::coded_template(),
        };
        Some(caps::within([own, kept].into_iter().collect(), filter))
    }

    fn query(&self, direction: PadDirection, query: &mut gst::QueryRef) -> bool {
        // To answer this one, the base class would make up output caps of its own.
        let is_allocation = matches!(query.view(), gst::QueryView::Allocation(_));
        !is_allocation && BaseTransformImplExt::parent_query(self, direction, query)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let mut state = lock(&self.state);
        match event.view() {
            gst::EventView::Segment(new) => {
                state.faults.unframed = new.segment().format() != gst::Format::Time;
            }
            gst::EventView::Caps(new) => state.framing = h264::framing(new.caps()),
            gst::EventView::FlushStop(_) => {
                (state.selector, state.waiting) = Default::default();
                state.faults.flush();
            }
            _ => {}
        }
        let final_report = state.faults.final_report().filter(|_| event.type_() == EventType::Eos);
        let is_h264 = state.framing.is_some();
        drop(state);
        if is_h264 {
            return self.output.pass_event(self.obj().src_pad(), event);
        }
        let is_sound = self.report(final_report).is_ok();
        self.output.push_event(self.obj().src_pad(), event) && is_sound
    }

    fn src_event(&self, event: gst::Event) -> bool {
        if let Some((_, LossReport::Listening { parity_percent, .. })) = loss_reports::parse(&event)
        {
            self.parity_percent.store(parity_percent, Ordering::Relaxed);
        }
        self.parent_src_event(event)
    }

    fn submit_input_buffer(&self, _discont: bool, input: gst::Buffer) -> Flow {
        let data = input.map_readable().map_err(|_| FlowError::Error)?;
        let mut state = lock(&self.state);
        if let Some(framing) = state.framing {
            drop(state);
            return self.select_in_h264(&input, NalUnits::parse(&data, framing), framing);
        }
        state.discont |= input.flags().contains(BufferFlags::DISCONT);
        let complaint = state.faults.note_input(&data);
        drop(state);
        self.report(complaint)?;
        let selected = self.select(&input, &data, &self.limits_for(&data))?;
        self.pass_on(&input, selected)
    }

    /// The buffer has been pushed already, as the base class cannot excuse a refusal.
    fn generate_output(&self) -> Result<GenerateOutputSuccess, FlowError> {
        Ok(GenerateOutputSuccess::NoOutput)
    }
}

impl StrataSelect {
    fn segment(&self) -> gst::FormattedSegment<ClockTime> {
        time_segment(self.obj().sink_pad())
    }

    /// The user's limits and those of the next element, for the stream that `data` is part of.
    fn limits_for(&self, data: &[u8]) -> LayerLimits {
        let (element, known) = (self.obj(), lock(&self.state).downstream.clone());
        let key = KeyHeader::parse(data).ok().map(|(key, _)| key.sequence);
        let Some(header) = key.as_ref().or(known.as_ref().map(|known| &known.header)) else {
            return self.selection.limits();
        };
        let (pad, limits) = (element.src_pad(), self.selection.limits());
        let is_stale = self.output.check_reconfigure(pad);
        if let Some(known) = known.as_ref().filter(|known| !is_stale && known.header == *header) {
            return known.narrow(limits);
        }
        let peer = pad.peer_query_caps(None);
        let downstream = Arc::new(Downstream::new(header, |layer, temporal_layer| {
            let point = OperatingPoint { layers: header.needed_for(layer, false), temporal_layer };
            caps::coded_caps(header, point, pad, None).is_some_and(|caps| caps.can_intersect(&peer))
        }));
        lock(&self.state).downstream = Some(downstream.clone());
        downstream.narrow(limits)
    }

    /// Cuts the access unit `data`, which is in `input`, and reports and requests what it must.
    fn select(
        &self,
        input: &gst::Buffer,
        data: &[u8],
        limits: &LayerLimits,
    ) -> Result<Selected, FlowError> {
        let mut state = lock(&self.state);
        let max_bitrate = self.max_bitrate.load(Ordering::Relaxed);
        let with_parity = 100 + u64::from(self.parity_percent.load(Ordering::Relaxed));
        let for_video = (100 * u64::from(max_bitrate)).div_ceil(with_parity) as u32;
        state.selector.set_max_bitrate(Some(for_video).filter(|&kbits| kbits > 0));
        let time = self.segment().to_stream_time(input.pts());
        let selected = match state.selector.select_carried(data, input.size(), limits) {
            Ok(selected) => selected,
            Err(error) => {
                let report = match (state.framing, error.is_damage()) {
                    (Some(_), _) => state.faults.note_fallback(&error, time),
                    (None, true) => state.faults.note_loss(error, time),
                    (None, false) => Some(state.faults.refuse(&error)),
                };
                drop(state);
                return self.report(report).map(|_| Selected::default());
            }
        };
        let waited = state.waiting.filter(|waiting| Some(waiting.0) == selected.request);
        let waited = waited.map_or(0, |(_, buffers)| (buffers + 1) % PATIENCE);
        state.waiting = selected.request.map(|request| (request, waited));
        let warns =
            selected.exceeds_bitrate && !std::mem::replace(&mut state.warned_of_bitrate, true);
        let lacks_key_frame = state.selector.current().is_none();
        let reason = Reason::after(lacks_key_frame && state.downstream.is_some());
        let loss = selected.is_lost.then(|| state.faults.note_loss(Error::Damaged, time));
        drop(state);
        self.report(loss.flatten())?;
        if warns {
            gst::element_imp_warning!(
                self,
                gst::StreamError::Format,
                ("the base layer is beyond max-bitrate={max_bitrate}, but is used")
            );
        }
        if let Some(request) = selected.request.filter(|_| waited == 0) {
            self.obj().sink_pad().push_event(requests::event(request, reason));
        }
        Ok(selected)
    }

    /// Every frame of the base goes on, with what is left of our message.
    fn select_in_h264(&self, input: &gst::Buffer, mut units: NalUnits, framing: Framing) -> Flow {
        let Some(message) = units.take_user_data(&UUID) else {
            return self.obj().src_pad().push(input.clone());
        };
        let kept = self.select(input, &message, &self.selection.limits())?.bytes;
        kept.iter().for_each(|kept| units.insert_message(kept));
        let mut buffer = with_metadata(input)?;
        buffer.make_mut().append_memory(gst::Memory::from_mut_slice(units.to_bytes(framing)));
        h264::remove_message_metas(&mut buffer);
        let unit = kept.as_ref().and_then(|kept| AccessUnit::parse(kept).ok());
        meta::describe_carrier(buffer.make_mut(), unit.as_ref());
        self.announce(input);
        self.obj().src_pad().push(buffer)
    }

    /// Tells the application of the operating point at which `input` goes on.
    fn announce(&self, input: &gst::Buffer) {
        let Some((sequence, point)) = lock(&self.state).selector.current() else { return };
        let (element, header) = (self.obj(), &sequence.header);
        self.selection.check(element.upcast_ref(), header, sequence.present);
        let size = header.layers[point.layer()].format.plane_size(0);
        let time = self.segment().to_running_time(input.pts());
        let shown = (point.layer(), point.temporal_layer);
        self.selection.announce(element.upcast_ref(), size, shown, time);
    }

    fn pass_on(&self, input: &gst::Buffer, selected: Selected) -> Flow {
        let current = lock(&self.state).selector.current();
        let Some((bytes, (sequence, point))) = selected.bytes.zip(current) else {
            return Ok(FlowSuccess::Ok);
        };
        let (element, header) = (self.obj(), &sequence.header);
        self.output.set_caps(element.src_pad(), header, point)?;
        self.announce(input);

        let mut buffer = with_metadata(input)?;
        let output = buffer.make_mut();
        let mut state = lock(&self.state);
        // If only damage was left of it, the next element will say so.
        if let Ok(unit) = AccessUnit::parse(&bytes) {
            meta::describe(output, &unit);
            if let Some(pts) = input.pts() {
                let duration = clock_time(selected.timing.duration);
                state.timestamper.follow_caps(element.src_pad());
                state.timestamper.stamp((header, point), &unit.frame, pts, duration).set_on(output);
            }
        }
        output.append_memory(gst::Memory::from_mut_slice(bytes));
        if std::mem::take(&mut state.discont) {
            output.set_flags(BufferFlags::DISCONT);
        }
        state.faults.note_output();
        drop(state);
        excuse_new_branch(element.src_pad(), element.src_pad().push(buffer))
    }
}

/// An empty buffer with the times, flags and metas of `input`.
fn with_metadata(input: &gst::Buffer) -> Result<gst::Buffer, FlowError> {
    let mut buffer = gst::Buffer::new();
    let output = buffer.make_mut();
    input.copy_into(output, gst::BUFFER_COPY_METADATA, ..).map_err(|_| FlowError::Error)?;
    output.set_offset(gst::ffi::GST_BUFFER_OFFSET_NONE);
    output.set_offset_end(gst::ffi::GST_BUFFER_OFFSET_NONE);
    Ok(buffer)
}
