//! Whole pipelines, with threads of their own.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use gst::prelude::*;
use gst::{ClockTime, MessageType, Sample, SeekFlags};

use super::PATIENCE;

/// A pipeline that may have an `appsrc name=in` and an `appsink name=out`.
pub struct Pipeline(pub gst::Pipeline, Arc<Mutex<Vec<String>>>);

impl Pipeline {
    pub fn new(description: &str) -> Self {
        super::init();
        let warnings = Arc::<Mutex<Vec<String>>>::default();
        let pipeline = gst::parse::launch(description).unwrap().downcast().unwrap();
        let pipeline = Self(pipeline, warnings.clone());
        pipeline.0.bus().unwrap().set_sync_handler(move |_, message| {
            if let gst::MessageView::Warning(warning) = message.view() {
                warnings.lock().unwrap().push(warning.error().to_string());
            }
            gst::BusSyncReply::Pass
        });
        if let Some(source) = pipeline.0.by_name("in") {
            source.set_property("format", gst::Format::Time);
            source.set_property("handle-segment-change", true);
        }
        if let Some(sink) = pipeline.0.by_name("out") {
            sink.set_property("sync", false);
        }
        pipeline
    }

    /// A `playbin` or `playbin3` that shows a file's video, unconverted, to `out`. It is paused.
    pub fn playing(factory: &str, file: &std::path::Path) -> Self {
        Self::streaming(factory, &gst::glib::filename_to_uri(file, None).unwrap())
    }

    pub fn streaming(factory: &str, uri: &str) -> Self {
        let pipeline = Self::new(&format!("{factory} flags=video+audio+native-video"));
        let sink = gst_app::AppSink::builder().name("out").sync(false).build();
        pipeline.0.set_property("video-sink", sink);
        pipeline.0.set_property("audio-sink", gst::parse::launch("fakesink").unwrap());
        pipeline.0.set_property("uri", uri);

        // With any codec, playbin3 1.22 may hang if data comes while it is still changing state.
        let has_started = Arc::new(OnceLock::new());
        let gate = has_started.clone();
        pipeline.0.connect("source-setup", false, move |arguments| {
            let (source, gate) = (arguments[1].get::<gst::Element>().unwrap(), gate.clone());
            source.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, _| {
                gate.wait();
                gst::PadProbeReturn::Remove
            });
            None
        });
        let _ = pipeline.0.set_state(gst::State::Paused);
        has_started.set(()).unwrap();
        pipeline
    }

    pub fn element<T: IsA<gst::Element>>(&self, name: &str) -> T {
        self.0.by_name(name).expect("no such element").downcast().unwrap()
    }

    /// Goes to PAUSED, or waits to get back there after a seek.
    #[track_caller]
    pub fn preroll(&self) {
        let _ = self.0.set_state(gst::State::Paused);
        let (result, ..) = self.0.state(ClockTime::try_from(PATIENCE).unwrap());
        assert_eq!(result, Ok(gst::StateChangeSuccess::Success), "{:?}", self.error());
    }

    /// Starts playing, and gives `in` these samples.
    pub fn push(&self, samples: &[Sample]) {
        let _ = self.0.set_state(gst::State::Playing);
        for sample in samples {
            self.element::<gst_app::AppSrc>("in").push_sample(sample).unwrap();
        }
    }

    /// The next sample from `out`.
    #[track_caller]
    pub fn pull(&self) -> Sample {
        let patience = ClockTime::try_from(PATIENCE).unwrap();
        let sample = self.element::<gst_app::AppSink>("out").try_pull_sample(patience);
        sample.unwrap_or_else(|| panic!("no sample came: {:?}", self.error()))
    }

    /// Makes a flushing seek in PAUSED, and waits for it.
    #[track_caller]
    pub fn seek(&self, flags: SeekFlags, start: ClockTime, stop: Option<ClockTime>) {
        self.preroll();
        let set = gst::SeekType::Set;
        self.0.seek(1.0, flags | SeekFlags::FLUSH, set, Some(start), set, stop).unwrap();
        self.preroll();
    }

    /// Ends `in` and plays to the end or the first error. Returns what reached `out` as well.
    pub fn play_out(&self) -> (Vec<Sample>, Result<(), String>) {
        let _ = self.0.set_state(gst::State::Playing);
        if let Some(source) = self.0.by_name("in").and_downcast::<gst_app::AppSrc>() {
            let _ = source.end_of_stream();
        }
        let (bus, moment) = (self.0.bus().unwrap(), ClockTime::from_mseconds(2));
        let (mut samples, mut progress) = (Vec::new(), Instant::now());
        while progress.elapsed() < PATIENCE {
            let end = bus.timed_pop_filtered(moment, &[MessageType::Eos, MessageType::Error]);
            let sink = self.0.by_name("out").and_downcast::<gst_app::AppSink>();
            while let Some(sample) = sink.as_ref().and_then(|s| s.try_pull_sample(ClockTime::ZERO))
            {
                samples.push(sample);
                progress = Instant::now();
            }
            if let Some(end) = end {
                return (samples, super::complaint(&end).map_or(Ok(()), Err));
            }
        }
        (samples, Err("the pipeline stalled".into()))
    }

    /// Plays to the end. Returns what reached `out`, or the first error.
    pub fn try_finish(&self) -> Result<Vec<Sample>, String> {
        let (samples, end) = self.play_out();
        end.map(|()| samples)
    }

    #[track_caller]
    pub fn finish(&self) -> Vec<Sample> {
        self.try_finish().unwrap()
    }

    /// All that have been posted so far.
    pub fn warnings(&self) -> Vec<String> {
        self.1.lock().unwrap().clone()
    }

    /// Plays until such a message.
    #[track_caller]
    pub fn play_until(&self, kind: MessageType) -> gst::Message {
        let _ = self.0.set_state(gst::State::Playing);
        let (bus, patience) = (self.0.bus().unwrap(), ClockTime::try_from(PATIENCE).unwrap());
        let message = bus.timed_pop_filtered(patience, &[kind, MessageType::Error]);
        assert_eq!(message.as_ref().map(|message| message.type_()), Some(kind), "{message:?}");
        message.unwrap()
    }

    fn error(&self) -> Option<String> {
        super::complaint(&self.0.bus()?.pop_filtered(&[MessageType::Error])?)
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        self.0.set_state(gst::State::Null).unwrap();
    }
}

/// Plays a pipeline to its end, with `input` for its `in`, and returns what reached its `out`.
#[track_caller]
pub fn play(description: &str, input: &[Sample]) -> Vec<Sample> {
    let pipeline = Pipeline::new(description);
    pipeline.push(input);
    match pipeline.try_finish() {
        Ok(output) => output,
        Err(error) => panic!("{description}: {error}"),
    }
}
