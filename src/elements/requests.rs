//! What a receiver can ask of the encoder upstream.

use gst_video::UpstreamForceKeyUnitEvent;

/// Marks a force-key-unit event that a switch point satisfies, and names the layer that needs it.
/// Whatever doesn't know the field, such as RTCP, brings a key frame, which serves as well.
const SWITCH_LAYER: &str = "strata-switch-layer";

/// Asks for a key frame as soon as possible.
pub fn key_frame() -> gst::Event {
    UpstreamForceKeyUnitEvent::builder().all_headers(true).build()
}

/// Asks, as soon as possible, for a point from which `layer` and those above it can be decoded
/// by a receiver that has only the layers below.
pub fn switch_point(layer: usize) -> gst::Event {
    UpstreamForceKeyUnitEvent::builder().other_field(SWITCH_LAYER, layer as u32).build()
}

/// The layer of a [`switch_point`] request.
pub fn switch_point_layer(event: &gst::EventRef) -> Option<usize> {
    UpstreamForceKeyUnitEvent::parse(event).ok()?;
    event.structure()?.get::<u32>(SWITCH_LAYER).ok().map(|layer| layer as usize)
}
