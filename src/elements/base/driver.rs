//! Runs one stock encoder or decoder outside any pipeline, between two pads of ours.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{ClockTime, QueryViewMut, Sample};

use super::choice::Choice;
use crate::codec::Error;
use crate::elements::lock;

pub struct Driver {
    pub element: gst::Element,
    title: String,
    bus: gst::Bus,
    source: gst::Pad,
    sink: gst::Pad,
    output: Arc<Mutex<Vec<Sample>>>,
}

impl Driver {
    /// The element's output is held to `accepted`. One that is told that its source `is_live` gives
    /// each frame back as soon as it can.
    pub fn new(
        choice: &Choice,
        properties: &[(&str, String)],
        accepted: gst::Caps,
        is_live: bool,
    ) -> Result<Self, Error> {
        let element = choice.create(properties).map_err(Error::BaseCodec)?;
        let (bus, output) = (gst::Bus::new(), Arc::<Mutex<Vec<Sample>>>::default());
        element.set_bus(Some(&bus));
        let source = gst::Pad::builder(gst::PadDirection::Src)
            .event_function(|_, _, _| true)
            .query_function(move |pad, parent, query| match query.view_mut() {
                QueryViewMut::Latency(query) => {
                    query.set(is_live, ClockTime::ZERO, ClockTime::NONE);
                    true
                }
                _ => gst::Pad::query_default(pad, parent, query),
            })
            .build();
        let (direction, presence) = (gst::PadDirection::Sink, gst::PadPresence::Always);
        let template = gst::PadTemplate::new("sink", direction, presence, &accepted);
        let samples = output.clone();
        let sink = gst::Pad::builder_from_template(&template.expect("a valid name"))
            .event_function(|_, _, _| true)
            .chain_function(move |pad, _, buffer| {
                let caps = pad.current_caps().ok_or(gst::FlowError::NotNegotiated)?;
                lock(&samples).push(Sample::builder().buffer(&buffer).caps(&caps).build());
                Ok(gst::FlowSuccess::Ok)
            })
            .build();
        let driver = Self { element, title: choice.title(), bus, source, sink, output };
        driver
            .start()
            .ok_or_else(|| driver.failure("cannot start, or give the caps that are needed"))?;
        Ok(driver)
    }

    fn start(&self) -> Option<()> {
        self.source.link(&self.element.static_pad("sink")?).ok()?;
        self.element.static_pad("src")?.link(&self.sink).ok()?;
        self.sink.set_active(true).and(self.source.set_active(true)).ok()?;
        self.element.set_state(gst::State::Playing).ok()?;
        self.source.push_event(gst::event::StreamStart::new("base")).then_some(())
    }

    pub fn caps(&self) -> Option<gst::Caps> {
        self.source.current_caps()
    }

    /// Does nothing if they are set already.
    pub fn set_caps(&self, caps: &gst::Caps) -> Result<(), Error> {
        if self.source.current_caps().as_ref() != Some(caps) {
            self.source.push_event(gst::event::Caps::new(caps));
            if self.source.peer().and_then(|peer| peer.current_caps()).as_ref() != Some(caps) {
                return Err(self.failure(&format!("refuses {caps}")));
            }
        }
        if self.source.sticky_event::<gst::event::Segment>(0).is_none() {
            self.send(gst::event::Segment::new(&gst::FormattedSegment::<ClockTime>::new()));
        }
        Ok(())
    }

    pub fn send(&self, event: gst::Event) {
        self.source.push_event(event);
    }

    /// Returns what has come out since the last call.
    pub fn push(&self, buffer: gst::Buffer) -> Result<Vec<Sample>, Error> {
        self.source.push(buffer).map_err(|flow| self.failure(&format!("failed ({flow:?})")))?;
        Ok(self.take())
    }

    /// Returns all that the element holds. Only [`Self::flush`] lets it go on.
    pub fn finish(&self) -> Vec<Sample> {
        self.send(gst::event::Eos::new());
        self.take()
    }

    pub fn flush(&self) {
        self.send(gst::event::FlushStart::new());
        self.send(gst::event::FlushStop::new(true));
        self.take();
    }

    pub fn latency(&self) -> ClockTime {
        let mut query = gst::query::Latency::new();
        if self.sink.peer_query(&mut query) { query.result().1 } else { ClockTime::ZERO }
    }

    fn take(&self) -> Vec<Sample> {
        // Nothing else reads the bus.
        self.bus.iter().for_each(drop);
        std::mem::take(&mut lock(&self.output))
    }

    /// With the element's own words, if it has said anything.
    fn failure(&self, what: &str) -> Error {
        let said = self.bus.iter().find_map(|message| match message.view() {
            gst::MessageView::Error(error) => Some(format!(": {}", error.error())),
            _ => None,
        });
        Error::BaseCodec(format!("{} {what}{}", self.title, said.unwrap_or_default()))
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let _ = self.element.set_state(gst::State::Null);
        // Messages hold the element, which holds the bus.
        self.bus.set_flushing(true);
    }
}
