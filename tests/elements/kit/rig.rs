//! Elements driven by hand, one buffer at a time, on the test's own thread.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{MessageType, Sample};

#[derive(Default)]
struct Seen {
    samples: Vec<Sample>,
    downstream: Vec<gst::Event>,
    upstream: Vec<gst::Event>,
}

/// A chain of elements between a source that is not live and a sink that keeps everything.
pub struct Rig {
    bin: gst::Bin,
    bus: gst::Bus,
    source: gst::Pad,
    sink: gst::Pad,
    seen: Arc<Mutex<Seen>>,
}

impl Rig {
    pub fn new(description: &str) -> Self {
        super::init();
        // The ends let a description begin or finish with caps.
        let bin = gst::parse::bin_from_description(
            &format!("capsfilter ! {description} ! capsfilter"),
            true,
        );
        let (bin, bus, seen) = (bin.unwrap(), gst::Bus::new(), Arc::<Mutex<Seen>>::default());
        bin.set_bus(Some(&bus));
        let [for_source, for_buffers, for_events] = [(); 3].map(|()| seen.clone());
        let source = gst::Pad::builder(gst::PadDirection::Src)
            .event_function(move |_, _, event| {
                let handled = event.type_() != gst::EventType::Seek;
                for_source.lock().unwrap().upstream.push(event);
                handled
            })
            .build();
        let sink = gst::Pad::builder(gst::PadDirection::Sink)
            .chain_function(move |pad, _, buffer| {
                let (caps, segment) = (pad.current_caps().unwrap(), segment_on(pad).unwrap());
                let sample = Sample::builder().buffer(&buffer).caps(&caps).segment(&segment);
                for_buffers.lock().unwrap().samples.push(sample.build());
                Ok(gst::FlowSuccess::Ok)
            })
            .event_function(move |_, _, event| {
                for_events.lock().unwrap().downstream.push(event);
                true
            })
            .query_function(|_, _, query| match query.view_mut() {
                gst::QueryViewMut::Caps(query) => {
                    query.set_result(&query.filter_owned().unwrap_or_else(gst::Caps::new_any));
                    true
                }
                gst::QueryViewMut::AcceptCaps(query) => {
                    query.set_result(true);
                    true
                }
                _ => false,
            })
            .build();
        source.link(&bin.static_pad("sink").unwrap()).unwrap();
        bin.static_pad("src").unwrap().link(&sink).unwrap();
        sink.set_active(true).unwrap();
        source.set_active(true).unwrap();
        // An element that refuses to start says why on the bus, which the first push reports.
        let _ = bin.set_state(gst::State::Playing);
        source.push_event(gst::event::StreamStart::new("test"));
        Self { bin, bus, source, sink, seen }
    }

    /// The element with this name, or else the one made by the factory of this name.
    pub fn element(&self, name: &str) -> gst::Element {
        let made = || self.bin.iterate_all_by_element_factory_name(name).next().ok().flatten();
        self.bin.by_name(name).or_else(made).expect("no such element")
    }

    /// Pushes one sample, after its caps and segment if they are new. Fails with the bus's error.
    pub fn try_push(&self, sample: &Sample) -> Result<(), String> {
        let (caps, segment) = (sample.caps_owned().unwrap(), sample.segment().unwrap());
        if self.source.current_caps().as_ref() != Some(&caps) {
            self.source.push_event(gst::event::Caps::new(&caps));
        }
        if segment_on(&self.source).as_ref() != Some(segment) {
            self.source.push_event(gst::event::Segment::new(segment));
        }
        let flow = self.source.push(sample.buffer_owned().unwrap());
        flow.map(drop).map_err(|flow| self.error().unwrap_or_else(|| flow.to_string()))
    }

    #[track_caller]
    pub fn push(&self, samples: &[Sample]) {
        for sample in samples {
            self.try_push(sample).unwrap();
        }
    }

    /// Sends an event from the end that it would come from.
    pub fn send(&self, event: gst::Event) -> bool {
        if event.is_downstream() { &self.source } else { &self.sink }.push_event(event)
    }

    pub fn flush(&self) {
        assert!(self.send(gst::event::FlushStart::new()));
        assert!(self.send(gst::event::FlushStop::new(true)));
    }

    /// Waits for elements with threads of their own to pass on what they were given.
    pub fn drain(&self) {
        self.source.peer_query(&mut gst::query::Drain::new());
    }

    /// Drops the events and messages so far.
    pub fn forget(&self) {
        *self.seen.lock().unwrap() = Seen::default();
        self.bus.iter().for_each(drop);
    }

    /// What has come out since the last call.
    pub fn take(&self) -> Vec<Sample> {
        std::mem::take(&mut self.seen.lock().unwrap().samples)
    }

    /// Ends the stream. Returns what [`Self::take`] would, or the bus's error.
    pub fn try_finish(&self) -> Result<Vec<Sample>, String> {
        self.send(gst::event::Eos::new());
        self.error().map_or_else(|| Ok(self.take()), Err)
    }

    #[track_caller]
    pub fn finish(&self) -> Vec<Sample> {
        self.try_finish().unwrap()
    }

    /// Waits for the sinks within the chain to finish.
    #[track_caller]
    pub fn await_eos(&self) {
        let patience = gst::ClockTime::try_from(super::PATIENCE).unwrap();
        assert!(self.bus.timed_pop_filtered(patience, &[MessageType::Eos]).is_some());
    }

    /// Pushes a whole stream, and returns all that comes out, or the bus's error.
    pub fn run(&self, samples: &[Sample]) -> Result<Vec<Sample>, String> {
        samples.iter().try_for_each(|sample| self.try_push(sample))?;
        self.try_finish()
    }

    /// The events that have reached the source since the last call.
    pub fn upstream_events(&self) -> Vec<gst::Event> {
        std::mem::take(&mut self.seen.lock().unwrap().upstream)
    }

    /// The force-key-unit events among [`Self::upstream_events`].
    pub fn requests(&self) -> Vec<gst::Event> {
        self.upstream_events().into_iter().filter(|e| e.has_name("GstForceKeyUnit")).collect()
    }

    /// The events that have reached the sink since the last call.
    pub fn downstream_events(&self) -> Vec<gst::Event> {
        std::mem::take(&mut self.seen.lock().unwrap().downstream)
    }

    /// Takes the messages of one type off the bus, and leaves the others.
    pub fn messages(&self, kind: MessageType) -> Vec<gst::Message> {
        let (wanted, others): (Vec<_>, Vec<_>) = self.bus.iter().partition(|m| m.type_() == kind);
        others.into_iter().for_each(|message| self.bus.post(message).unwrap());
        wanted
    }

    pub fn warnings(&self) -> Vec<String> {
        self.messages(MessageType::Warning).iter().filter_map(super::complaint).collect()
    }

    fn error(&self) -> Option<String> {
        self.messages(MessageType::Error).first().and_then(super::complaint)
    }
}

fn segment_on(pad: &gst::Pad) -> Option<gst::Segment> {
    pad.sticky_event::<gst::event::Segment>(0).map(|event| event.segment().clone())
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.bin.set_state(gst::State::Null).unwrap();
        self.bus.set_flushing(true);
    }
}

/// What comes out of a chain of elements for a whole stream.
#[track_caller]
pub fn through(description: &str, samples: &[Sample]) -> Vec<Sample> {
    match Rig::new(description).run(samples) {
        Ok(output) => output,
        Err(error) => panic!("{description}: {error}"),
    }
}
