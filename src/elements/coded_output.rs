//! The source pad of an element that learns its caps from the coded stream: caps, and the events
//! that must not go out before them.

use std::sync::Mutex;

use gst::prelude::*;
use gst::{EventType, FlowError};

use super::{Flow, caps, lock};
use crate::codec::stream::{OperatingPoint, SequenceHeader};

#[derive(Default)]
pub struct CodedOutput(Mutex<State>);

#[derive(Default)]
struct State {
    input_caps: Option<gst::Caps>,
    /// What the output caps describe, unless they must be negotiated again.
    announced: Option<(SequenceHeader, OperatingPoint)>,
    held_events: Vec<gst::Event>,
}

impl CodedOutput {
    pub fn reset(&self) {
        *lock(&self.0) = State::default();
    }

    /// Whether downstream has changed. If so, the next [`Self::set_caps`] negotiates again.
    pub fn check_reconfigure(&self, pad: &gst::Pad) -> bool {
        let has_changed = pad.check_reconfigure();
        lock(&self.0).announced.take_if(|_| has_changed);
        has_changed
    }

    /// Sends caps if the stream has changed, and then the events that waited for them. Fails if
    /// GStreamer has no caps for the stream. If downstream refuses them, the next buffer fails.
    pub fn set_caps(
        &self,
        pad: &gst::Pad,
        header: &SequenceHeader,
        point: OperatingPoint,
    ) -> Result<(), FlowError> {
        let state = lock(&self.0);
        if state.announced.as_ref().is_some_and(|old| (&old.0, old.1) == (header, point)) {
            return Ok(());
        }
        let input = state.input_caps.clone();
        drop(state);
        let caps = caps::coded_caps(header, point, pad, input.as_ref());
        if self.send_caps(pad, &caps.ok_or(FlowError::NotNegotiated)?) {
            lock(&self.0).announced = Some((header.clone(), point));
        }
        Ok(())
    }

    /// Takes an event from upstream. Its caps go no further, as the stream knows better.
    pub fn push_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        if let gst::EventView::Caps(input) = event.view() {
            lock(&self.0).input_caps = Some(input.caps_owned());
            return true;
        }
        match event.type_() {
            EventType::FlushStop => lock(&self.0)
                .held_events
                .retain(|held| held.is_sticky() && held.type_() != EventType::Segment),
            EventType::StreamStart => {}
            _ if !event.is_serialized() || pad.has_current_caps() => {}
            // No key frame may follow for long, and sinks and muxers wait for these.
            EventType::Gap | EventType::SegmentDone => {
                let input = lock(&self.0).input_caps.clone();
                self.send_caps(pad, &caps::provisional_coded_caps(pad, input.as_ref()));
            }
            EventType::Eos => self.send_held_events(pad),
            _ => {
                lock(&self.0).held_events.push(event);
                return true;
            }
        }
        pad.push_event(event)
    }

    /// Takes an event of a stream that keeps its caps.
    pub fn pass_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        let gst::EventView::Caps(caps) = event.view() else { return pad.push_event(event) };
        lock(&self.0).announced = None;
        self.send_caps(pad, &caps.caps_owned())
    }

    /// False if the pad is flushing.
    fn send_caps(&self, pad: &gst::Pad, caps: &gst::Caps) -> bool {
        if pad.current_caps().as_ref() != Some(caps) {
            pad.push_event(gst::event::Caps::new(caps));
        }
        let is_set = pad.current_caps().as_ref() == Some(caps);
        if is_set {
            self.send_held_events(pad);
        }
        is_set
    }

    fn send_held_events(&self, pad: &gst::Pad) {
        let held = std::mem::take(&mut lock(&self.0).held_events);
        for event in held {
            pad.push_event(event);
        }
    }
}

/// The result of pushing a buffer on `pad`, without the refusal of a muxer that joined a `tee`
/// while the buffer was on its way. The next buffer goes out under a name that the muxer takes.
pub fn excuse_new_branch(pad: &gst::Pad, flow: Flow) -> Flow {
    match flow {
        Err(FlowError::NotNegotiated) if pad.needs_reconfigure() => Ok(gst::FlowSuccess::Ok),
        flow => flow,
    }
}
