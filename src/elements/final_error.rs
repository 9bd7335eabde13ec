//! Delays the error about a damaged file until all that could be saved has been shown or written.
//!
//! An application stops at an error. So the error follows the frames as an event, and a sink posts
//! it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gst::prelude::*;
use gst::{EventType, PadProbeReturn, PadProbeType};

pub const NAME: &str = "strata-final-error";

pub fn event(error: &gst::Message) -> gst::Event {
    let mut event = gst::event::SinkMessage::new(NAME, error);
    // GStreamer 1.28 keeps a pointer to the name, which the bindings have freed by now.
    event.make_mut().structure_mut().set_name(NAME);
    event
}

/// A muxer would pass the event on before it has finished its file. So where there are muxers
/// downstream, the event goes just ahead of the last of their EOS events.
pub fn push(pad: &gst::Pad, event: gst::Event) -> bool {
    let outputs = muxer_outputs(pad);
    if outputs.is_empty() {
        return pad.push_event(event);
    }
    let unfinished = Arc::new(AtomicUsize::new(outputs.len()));
    for output in outputs {
        let (unfinished, event) = (unfinished.clone(), event.clone());
        output.add_probe(PadProbeType::EVENT_DOWNSTREAM, move |pad, probe| {
            if probe.event().is_none_or(|event| event.type_() != EventType::Eos) {
                return PadProbeReturn::Ok;
            }
            if unfinished.fetch_sub(1, Ordering::AcqRel) == 1 {
                // The muxer's own pad counts as ended already, and would refuse it.
                pad.peer().map(|peer| peer.send_event(event.clone()));
            }
            PadProbeReturn::Remove
        });
    }
    true
}

/// The source pads of the first muxer in each branch downstream of `pad`.
fn muxer_outputs(pad: &gst::Pad) -> Vec<gst::Pad> {
    let is_muxer = |element: gst::Element| {
        !element.is::<gst::Bin>() && element.metadata("klass").is_some_and(|k| k.contains("Muxer"))
    };
    let (mut to_visit, mut seen, mut outputs) = (vec![pad.clone()], Vec::new(), Vec::new());
    while let Some(source) = to_visit.pop() {
        let Some(sink) = source.peer() else { continue };
        let is_muxer = sink.parent_element().is_some_and(is_muxer);
        for next in super::internal_links(&sink) {
            if !seen.contains(&next) {
                seen.push(next.clone());
                if is_muxer { outputs.push(next) } else { to_visit.push(next) }
            }
        }
    }
    outputs
}
