//! Whole pipelines, with threads of their own.

use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::{ClockTime, MessageType, Sample};

/// How long a pipeline may make no progress before it counts as stalled.
const PATIENCE: Duration = Duration::from_secs(60);

/// A pipeline that may have an `appsrc name=in` and an `appsink name=out`.
pub struct Pipeline(pub gst::Pipeline);

impl Pipeline {
    pub fn new(description: &str) -> Self {
        super::init();
        let pipeline = Self(gst::parse::launch(description).unwrap().downcast().unwrap());
        if let Some(source) = pipeline.0.by_name("in") {
            source.set_property("format", gst::Format::Time);
            source.set_property("handle-segment-change", true);
        }
        if let Some(sink) = pipeline.0.by_name("out") {
            sink.set_property("sync", false);
        }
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

    /// Ends `in` and plays to the end. Returns what reached `out`, or the first error.
    pub fn try_finish(&self) -> Result<Vec<Sample>, String> {
        let _ = self.0.set_state(gst::State::Playing);
        if let Some(source) = self.0.by_name("in").and_downcast::<gst_app::AppSrc>() {
            let _ = source.end_of_stream();
        }
        let sink = self.0.by_name("out").and_downcast::<gst_app::AppSink>();
        let (bus, moment) = (self.0.bus().unwrap(), ClockTime::from_mseconds(2));
        let (mut samples, mut progress) = (Vec::new(), Instant::now());
        while progress.elapsed() < PATIENCE {
            while let Some(sample) = sink.as_ref().and_then(|s| s.try_pull_sample(ClockTime::ZERO))
            {
                samples.push(sample);
                progress = Instant::now();
            }
            if let Some(end) =
                bus.timed_pop_filtered(moment, &[MessageType::Eos, MessageType::Error])
            {
                return super::complaint(&end).map_or(Ok(samples), Err);
            }
        }
        Err("the pipeline stalled".into())
    }

    #[track_caller]
    pub fn finish(&self) -> Vec<Sample> {
        self.try_finish().unwrap()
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
