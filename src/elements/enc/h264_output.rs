//! The caps and buffers of `stratah264enc`.

use gst::prelude::*;
use gst::{ClockTime, FormattedSegment};

use super::output::position;
use crate::codec::stream::AccessUnit;
use crate::codec::stream::h264::{Framing, NalUnits, UUID};
use crate::codec::{Packet, SequenceHeader};
use crate::elements::base::{Choice, SharedCaps};
use crate::elements::timestamps::{Times, clock_time, duration_or_default};
use crate::elements::{description, h264, lock, meta};

/// What downstream may ask of the base encoder, and what that tells it in turn.
const BASE_FIELDS: [&str; 2] = ["profile", "level"];

/// There while `stratah264enc` is started.
#[derive(Clone)]
pub struct H264Output {
    /// The base's encoder and decoder.
    pub choices: [Choice; 2],
    pub base_caps: SharedCaps,
    /// The parameter sets of the last key frame, as `codec_data`.
    configuration: Option<Vec<u8>>,
}

impl H264Output {
    pub fn new(choices: [Choice; 2]) -> Self {
        Self { choices, base_caps: SharedCaps::default(), configuration: None }
    }

    /// Takes the next packet. True if its parameter sets are new.
    pub fn follow(&mut self, packet: &Packet) -> bool {
        let parse = || NalUnits::parse(&packet.bytes, Framing::StartCodes).configuration();
        let new = packet.key.then(parse).flatten();
        new.is_some() && std::mem::replace(&mut self.configuration, new) != self.configuration
    }

    pub fn has_parameter_sets(&self) -> bool {
        self.configuration.is_some()
    }

    /// For `pad`, without what the base class adds. None if they must wait for a key frame.
    pub fn caps(&self, header: &SequenceHeader, pad: &gst::Pad) -> Option<gst::Caps> {
        let accepts = |format| !pad.peer_query_caps(Some(&h264::caps(&[format]))).is_empty();
        let has_lengths = pad.current_caps().and_then(|caps| h264::framing(&caps));
        let has_lengths = has_lengths.is_some_and(|framing| framing != Framing::StartCodes);
        let is_avc = (has_lengths || !accepts("byte-stream")) && accepts("avc");
        let mut caps = h264::caps(&[if is_avc { "avc" } else { "byte-stream" }]);
        caps.fixate();
        if is_avc {
            caps.make_mut().set("codec_data", gst::Buffer::from_slice(self.configuration.clone()?));
        }
        let base = lock(&self.base_caps).clone();
        copy_base_fields(base.iter().filter_map(|caps| caps.structure(0)).next(), caps.make_mut());
        description::add_hdr_fields(header, &mut caps);
        Some(caps)
    }
}

fn copy_base_fields(from: Option<&gst::StructureRef>, to: &mut gst::CapsRef) {
    for name in BASE_FIELDS {
        if let Some(value) = from.and_then(|fields| fields.value(name).ok()) {
            to.set_value(name, value.clone());
        }
    }
}

/// What the base encoder may put out, for the element behind `pad`.
pub fn accepted_by(pad: &gst::Pad) -> gst::Caps {
    let with_fields = |fields| {
        let mut caps = h264::caps(&["byte-stream"]);
        copy_base_fields(fields, caps.make_mut());
        caps
    };
    let allowed = pad.peer_query_caps(Some(&pad.pad_template_caps()));
    // A refusal of all H.264 shows when the caps go out.
    if allowed.is_empty() {
        with_fields(None)
    } else {
        allowed.iter().map(Some).map(with_fields).collect()
    }
}

/// The buffer for `packet`, with the codec's running times taken back to those of `segment`.
pub fn buffer(
    packet: &Packet,
    framing: Framing,
    segment: &FormattedSegment<ClockTime>,
) -> (gst::Buffer, Times) {
    let (pts, dts) = (position(segment, packet.timing.pts), position(segment, packet.timing.dts));
    let duration = clock_time((packet.timing.duration as f64 * segment.rate().abs()) as u64);
    let mut units = NalUnits::parse(&packet.bytes, Framing::StartCodes);
    let mut buffer = gst::Buffer::from_mut_slice(units.to_bytes(framing));
    if !packet.key {
        buffer.make_mut().set_flags(gst::BufferFlags::DELTA_UNIT);
    }
    let message = units.take_user_data(&UUID).unwrap_or_default();
    meta::describe_carrier(buffer.make_mut(), AccessUnit::parse(&message).ok().as_ref());
    (buffer, Times { pts, dts, duration: duration_or_default(duration) })
}
