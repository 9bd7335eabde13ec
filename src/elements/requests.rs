//! What a receiver can ask of the encoder upstream, as events.

use gst_video::UpstreamForceKeyUnitEvent;

use crate::codec::stream::{LayerSet, Request};

/// Marks a force-key-unit event that a switch point satisfies, with a bit for each layer that needs
/// one. Whatever doesn't know the field, such as RTCP, brings a key frame, which serves as well.
const LAYERS: &str = "strata-layers";

/// Asks for it as soon as possible.
pub fn event(request: Request) -> gst::Event {
    let event = UpstreamForceKeyUnitEvent::builder();
    match request {
        Request::KeyFrame => event.all_headers(true).build(),
        Request::SwitchPoint(layers) => event.other_field(LAYERS, u32::from(layers.bits())).build(),
    }
}

/// What an event asks for, if anything.
pub fn parse(event: &gst::EventRef) -> Option<Request> {
    UpstreamForceKeyUnitEvent::parse(event).ok()?;
    let bits = event.structure()?.get::<u32>(LAYERS).ok().and_then(|bits| bits.try_into().ok());
    Some(bits.map(LayerSet::from_bits).map_or(Request::KeyFrame, Request::SwitchPoint))
}
