//! The payloader's part in the pipeline.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering};

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, FlowSuccess};
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use gst_rtp::{RTPBuffer, RTPHeaderExtension};
use once_cell::sync::Lazy;

use super::extensions::Extensions;
use super::loss_forwarder::{LossForwarder, Packing};
use super::metas::copy_metas;
use super::{CLOCK_RATE, ENCODING_NAME, rtp_caps};
use crate::codec::Error;
use crate::codec::stream::AccessUnit;
use crate::codec::stream::rtp::MAX_FRAME_BYTES;
use crate::elements::profile::{self, Profile};
use crate::elements::receiver::{Faults, PostReport, Report};
use crate::elements::registration::describe_element;
use crate::elements::timestamps::time_segment;
use crate::elements::{caps, lock};

/// In percent.
const DEFAULT_MAX_PARITY: u32 = 25;

#[derive(Default)]
pub struct StrataPay {
    max_parity: AtomicU32,
    is_base_profile: AtomicBool,
    faults: Mutex<Faults>,
    epoch: AtomicU16,
    extensions: Extensions,
    losses: LossForwarder,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataPay {
    const NAME: &'static str = "GstRtpStrataPay";
    type Type = super::StrataPay;
    type ParentType = gst_rtp::RTPBasePayload;

    fn new() -> Self {
        Self { max_parity: DEFAULT_MAX_PARITY.into(), ..Self::default() }
    }
}

impl ObjectImpl for StrataPay {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<[glib::ParamSpec; 1]> = Lazy::new(|| {
            [glib::ParamSpecUInt::builder("max-parity")
                .nick("Most parity")
                .blurb("The most that parity packets add to the video while packets are lost, in percent")
                .maximum(100)
                .default_value(DEFAULT_MAX_PARITY)
                .mutable_playing()
                .build()]
        });
        &*SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, _spec: &glib::ParamSpec) {
        self.max_parity.store(value.get().unwrap_or(DEFAULT_MAX_PARITY), Ordering::Relaxed);
    }

    fn property(&self, _id: usize, _spec: &glib::ParamSpec) -> glib::Value {
        self.max_parity.load(Ordering::Relaxed).to_value()
    }

    fn constructed(&self) {
        self.parent_constructed();
        // Not `connect_add_extension`, which takes a reference that is not its own.
        self.obj().connect_closure(
            "add-extension",
            false,
            glib::closure!(|this: &super::StrataPay, extension: &RTPHeaderExtension| {
                this.imp().extensions.add(extension)
            }),
        );
        self.obj().connect_clear_extensions(|this| this.imp().extensions.clear());
        // The base class numbers the packets as it pushes them.
        self.obj().src_pad().add_probe(gst::PadProbeType::BUFFER_LIST, |pad, probe| {
            let element = pad.parent().and_downcast::<super::StrataPay>();
            if let Some((element, packets)) = element.zip(probe.buffer_list()) {
                element.imp().losses.note_numbers(packets);
            }
            gst::PadProbeReturn::Ok
        });
    }
}

impl GstObjectImpl for StrataPay {}

impl ElementImpl for StrataPay {
    describe_element! {
        name: "RTP Strata payloader",
        class: "Codec/Payloader/Network/RTP",
        purpose: "Puts a Strata stream into RTP packets, each of one layer",
        sink: caps::coded_template(),
        src: output_template(),
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            *lock(&self.faults) = Faults::default();
            self.losses.reset();
            self.epoch.store(glib::random_int() as u16, Ordering::Relaxed);
        }
        self.parent_change_state(transition)
    }
}

impl RTPBasePayloadImpl for StrataPay {
    fn caps(&self, pad: &gst::Pad, filter: Option<&gst::Caps>) -> gst::Caps {
        caps::within(profile::limit(pad.pad_template_caps(), self.obj().src_pad()), filter)
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        self.obj().set_options("video", true, ENCODING_NAME, CLOCK_RATE);
        let stated = caps.structure(0).and_then(|fields| fields.get::<&str>(profile::FIELD).ok());
        let profile = stated.map(|name| Profile::from_name(name).for_peer_of(self.obj().src_pad()));
        self.is_base_profile.store(stated == Some(Profile::Base.name()), Ordering::Relaxed);
        let fields = gst::Structure::builder("application/x-rtp");
        let fields = fields.field_if_some(profile::FIELD, profile.map(Profile::name)).build();
        Ok(self.obj().set_outcaps(Some(&fields))?)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        self.losses.forward(self.obj().sink_pad(), &event) || self.parent_src_event(event)
    }

    fn handle_buffer(&self, input: gst::Buffer) -> Result<FlowSuccess, FlowError> {
        let data = input.map_readable().map_err(|_| FlowError::Error)?;
        if data.len() > MAX_FRAME_BYTES {
            let cause = format!("a frame of {} bytes is beyond RTP's 64 MiB", data.len());
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            return Err(FlowError::Error);
        }
        let segment = self.obj().sink_pad().sticky_event::<gst::event::Segment>(0);
        let mut faults = lock(&self.faults);
        faults.unframed = segment.is_some_and(|s| s.segment().format() != gst::Format::Time);
        let complaint = faults.note_input(&data);
        drop(faults);
        self.report(complaint)?;
        let unit = match AccessUnit::parse(&data) {
            Ok(unit) => unit,
            Err(cause) => return self.complain(cause, input.pts()),
        };
        if unit.damaged {
            self.complain(Error::Damaged, input.pts())?;
        }
        lock(&self.faults).note_output();

        self.epoch.fetch_add(unit.key.is_some().into(), Ordering::Relaxed);
        let packing = Packing {
            epoch: self.epoch.load(Ordering::Relaxed),
            room: self.room(&input),
            most_parity_percent: self.most_parity(),
        };
        let payloads =
            self.losses.payloads(self.obj().sink_pad(), &unit, packing, input.dts_or_pts());
        let mut packets = gst::BufferList::new_sized(payloads.len());
        for (index, payload) in payloads.iter().enumerate() {
            let mut packet = self.packet(payload, index + 1 == payloads.len())?;
            let writable = packet.make_mut();
            writable.set_pts(input.pts());
            writable.set_dts(input.dts());
            copy_metas(&input, writable);
            if index > 0 || unit.key.is_none() {
                writable.set_flags(gst::BufferFlags::DELTA_UNIT);
            }
            packets.make_mut().add(packet);
        }
        self.obj().push_list(packets)
    }
}

impl StrataPay {
    fn complain(&self, cause: Error, pts: Option<ClockTime>) -> Result<FlowSuccess, FlowError> {
        let time = time_segment(self.obj().sink_pad()).to_stream_time(pts);
        let report = match cause.is_damage() {
            true => lock(&self.faults).note_loss(cause, time),
            false => Some(Report::refusal(&cause)),
        };
        self.report(report)
    }

    /// In percent. The base profile is for receivers of release 1.0, which know no parity.
    fn most_parity(&self) -> u32 {
        if self.is_base_profile.load(Ordering::Relaxed) {
            0
        } else {
            self.max_parity.load(Ordering::Relaxed)
        }
    }

    /// The longest payload that keeps a packet within `mtu`.
    fn room(&self, input: &gst::Buffer) -> usize {
        let element = self.obj();
        let sources = if element.is_source_info() { element.source_count(input) } else { 0 };
        let header = gst_rtp::calc_header_len(sources.min(15) as u8) as usize;
        let extensions = self.extensions.most_bytes(element.upcast_ref(), input);
        (element.mtu() as usize).saturating_sub(header + extensions)
    }

    fn packet(&self, payload: &[u8], is_last: bool) -> Result<gst::Buffer, FlowError> {
        let mut buffer = self.obj().allocate_output_buffer(payload.len() as u32, 0, 0);
        let writable = buffer.make_mut();
        if is_last {
            writable.set_flags(gst::BufferFlags::MARKER);
        }
        let mut packet = RTPBuffer::from_buffer_writable(writable).map_err(|_| FlowError::Error)?;
        packet.set_marker(is_last);
        packet.payload_mut().map_err(|_| FlowError::Error)?.copy_from_slice(payload);
        drop(packet);
        Ok(buffer)
    }
}

fn output_template() -> gst::Caps {
    let mut caps = rtp_caps();
    caps.make_mut().set("payload", gst::IntRange::new(96, 127));
    caps
}
