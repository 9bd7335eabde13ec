//! The events that tell an encoder of lost packets.
//!
//! The depayloader's NACK crosses RTCP as a retransmission request. The payloader turns it into a
//! report that names the picture.

use crate::codec::LossReport;
use crate::codec::stream::{LayerSet, PictureId};

const NACK: &str = "GstRTPRetransmissionRequest";
const REPORT: &str = "StrataLossReport";
/// In milliseconds. `rtpsession` drops a NACK that it cannot send by then.
const NACK_DEADLINE: u32 = 1000;

pub fn nack(source: u32, number: u16) -> gst::Event {
    let fields = gst::Structure::builder(NACK)
        .field("ssrc", source)
        .field("seqnum", u32::from(number))
        .field("deadline", NACK_DEADLINE);
    gst::event::CustomUpstream::new(fields.build())
}

/// The sequence number, if the event is a NACK.
pub fn parse_nack(event: &gst::EventRef) -> Option<u16> {
    let fields = event.structure().filter(|fields| fields.has_name(NACK))?;
    fields.get::<u32>("seqnum").ok()?.try_into().ok()
}

/// Only an encoder that acts on it returns true for this event.
pub fn event(receiver: u32, report: LossReport) -> gst::Event {
    let fields = gst::Structure::builder(REPORT).field("receiver", receiver);
    let fields = match report {
        LossReport::Listening { layers, parity_percent } => {
            fields.field("layers", u32::from(layers.bits())).field("parity", parity_percent)
        }
        LossReport::Unspecified => fields,
        LossReport::Lost(PictureId { key_id, number, layer }) => fields
            .field("key-id", u32::from(key_id))
            .field("frame", number)
            .field("layer", layer as u32),
    };
    gst::event::CustomUpstream::new(fields.build())
}

pub fn parse(event: &gst::EventRef) -> Option<(u32, LossReport)> {
    let fields = event.structure().filter(|fields| fields.has_name(REPORT))?;
    let number = |name| fields.get::<u32>(name).ok();
    let picture = || {
        let (key_id, layer) = (number("key-id")? as u16, number("layer")? as usize);
        Some(PictureId { key_id, number: number("frame")?, layer })
    };
    let report = match number("layers") {
        Some(bits) => LossReport::Listening {
            layers: LayerSet::from_bits(bits as u8),
            parity_percent: number("parity")?,
        },
        None => picture().map_or(LossReport::Unspecified, LossReport::Lost),
    };
    Some((number("receiver")?, report))
}
