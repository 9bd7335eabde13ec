//! What a receiver can ask of the encoder upstream, as events.

use gst::ClockTime;
use gst_video::UpstreamForceKeyUnitEvent;

use crate::codec::stream::{LayerSet, Request};

/// Marks a force-key-unit event that a switch point satisfies, with a bit for each layer that needs
/// one. Whatever doesn't know the field, such as RTCP, brings a key frame, which serves as well.
const LAYERS: &str = "strata-layers";
/// Marks a request that is due to loss.
const AFTER_LOSS: &str = "strata-loss";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// It starts on a stream, or on a layer that it has not been getting.
    Joining,
    Loss,
}

impl Reason {
    /// For a receiver that lacks a key frame, and may have had one before.
    pub fn after(has_had_key_frame: bool) -> Self {
        if has_had_key_frame { Self::Loss } else { Self::Joining }
    }
}

/// Asks for it as soon as possible.
pub fn event(request: Request, reason: Reason) -> gst::Event {
    // With `all-headers`, RTCP sends a full intra request (FIR) in place of a picture loss
    // indication (PLI). RFC 5104, section 4.3.1.2, rules that out as an answer to loss.
    let is_fir = request == Request::KeyFrame && reason == Reason::Joining;
    let event = UpstreamForceKeyUnitEvent::builder().all_headers(is_fir);
    let event = if reason == Reason::Loss { event.other_field(AFTER_LOSS, true) } else { event };
    match request {
        Request::KeyFrame => event.build(),
        Request::SwitchPoint(layers) => event.other_field(LAYERS, u32::from(layers.bits())).build(),
    }
}

/// What an event asks for, if anything.
pub fn parse(event: &gst::EventRef) -> Option<Request> {
    UpstreamForceKeyUnitEvent::parse(event).ok()?;
    let bits = event.structure()?.get::<u32>(LAYERS).ok().and_then(|bits| bits.try_into().ok());
    Some(bits.map(LayerSet::from_bits).map_or(Request::KeyFrame, Request::SwitchPoint))
}

/// Whether one of our elements asks because of loss.
pub fn is_after_loss(event: &gst::EventRef) -> bool {
    parse(event).is_some() && event.structure().is_some_and(|fields| fields.has_field(AFTER_LOSS))
}

/// Whether it says no more than a picture loss indication, and is no request of the application's.
pub fn is_picture_loss(event: &gst::EventRef) -> bool {
    // `rtpsession` names the source of what comes over RTCP.
    let is_rtcp = event.structure().is_some_and(|fields| fields.has_field("ssrc"));
    let is_fir = UpstreamForceKeyUnitEvent::parse(event).is_ok_and(|event| event.all_headers);
    parse(event) == Some(Request::KeyFrame) && !is_fir && (is_rtcp || is_after_loss(event))
}

/// The stream time that has passed, by which requests are spaced.
#[derive(Default)]
pub struct Stopwatch {
    elapsed: ClockTime,
    latest: Option<ClockTime>,
}

impl Stopwatch {
    /// Stands in for the duration of a buffer whose time tells nothing.
    const USUAL_FRAME: ClockTime = ClockTime::from_mseconds(40);
    /// A longer step back than this is a new start, and not a reordered frame.
    const LONGEST_GROUP: ClockTime = ClockTime::from_seconds(3);

    pub fn elapsed(&self) -> ClockTime {
        self.elapsed
    }

    /// Takes the next buffer's time. The result never runs backwards, and never gets stuck.
    pub fn advance(&mut self, time: Option<ClockTime>) -> ClockTime {
        let step = match time.zip(self.latest) {
            Some((time, latest)) if time > latest => time - latest,
            Some((time, latest)) if time < latest && latest - time <= Self::LONGEST_GROUP => {
                return self.elapsed;
            }
            _ => Self::USUAL_FRAME,
        };
        self.latest = time.or(self.latest);
        self.elapsed = self.elapsed.saturating_add(step);
        self.elapsed
    }
}
