//! What the tests share. Video, raw or coded, is a list of samples, each with its caps and segment.

mod frame;
mod link;
mod pipeline;
mod programs;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod resources;
mod rig;
#[path = "../../../examples/network/call/shaper.rs"]
mod shaper;
mod source;
mod web_server;

use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};

pub use frame::{Frame, assert_close, frames};
use gst::glib::LogLevels;
use gst::prelude::*;
use gst::{ClockTime, Sample};
pub use link::{Link, RTP_CAPS, as_received};
pub use pipeline::{Pipeline, play};
pub use programs::{Running, example, program, succeed, virtual_screen};
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use resources::{is_alone, resources};
pub use rig::{Rig, through};
pub use shaper::Shaper;
pub use source::{edit, end_to_end, in_segment, video};
pub use web_server::serve;

/// How long anything may make no progress before it counts as stalled.
pub const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);

/// Registers the plugin, and makes GStreamer's complaints about misuse fatal.
pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        gst::glib::log_set_always_fatal(LogLevels::LEVEL_CRITICAL | LogLevels::LEVEL_WARNING);
        gststrata::plugin_register_static().unwrap();
    });
}

/// When a sample is shown, in running time.
pub fn time(sample: &Sample) -> ClockTime {
    let segment = sample.segment().unwrap().downcast_ref::<ClockTime>().unwrap();
    segment.to_running_time(sample.buffer().unwrap().pts()).expect("a time within the segment")
}

/// The same in milliseconds, rounded.
pub fn milliseconds(samples: &[Sample]) -> Vec<u64> {
    samples.iter().map(|sample| (time(sample) + ClockTime::MSECOND / 2).mseconds()).collect()
}

pub fn times(samples: &[Sample]) -> Vec<ClockTime> {
    samples.iter().map(time).collect()
}

/// Asserts the same times, to within the rounding of an MP4 file.
#[track_caller]
pub fn assert_on_time(samples: &[Sample], expected: &[Sample]) {
    let (ours, theirs) = (times(samples), times(expected));
    let is_near = |(a, b): (&ClockTime, &ClockTime)| a.absdiff(*b) < ClockTime::MSECOND;
    let agree = ours.len() == theirs.len() && ours.iter().zip(&theirs).all(is_near);
    assert!(agree, "{ours:?} are not {theirs:?}");
}

/// Asserts that DTS never exceeds PTS and never runs backwards.
#[track_caller]
pub fn assert_decodable_in_order(coded: &[Sample]) {
    let buffers = coded.iter().map(|sample| sample.buffer().unwrap());
    let times: Vec<_> =
        buffers.map(|buffer| (buffer.dts().unwrap(), buffer.pts().unwrap())).collect();
    assert!(times.iter().all(|(dts, pts)| dts <= pts), "{times:?}");
    assert!(times.is_sorted_by_key(|(dts, _)| dts), "{times:?}");
}

/// A field of a sample's caps, written as in a pipeline.
pub fn field(sample: &Sample, name: &str) -> Option<String> {
    let value = sample.caps().unwrap().structure(0).unwrap().value(name).ok()?;
    Some(value.get::<String>().unwrap_or_else(|_| value.serialize().unwrap().into()))
}

pub fn is_key(sample: &Sample) -> bool {
    !sample.buffer().unwrap().flags().contains(gst::BufferFlags::DELTA_UNIT)
}

/// What `filesink` would write.
pub fn bytes(samples: &[Sample]) -> Vec<u8> {
    samples.iter().flat_map(|s| s.buffer().unwrap().map_readable().unwrap().to_vec()).collect()
}

/// The words of an error or a warning.
fn complaint(message: &gst::Message) -> Option<String> {
    match message.view() {
        gst::MessageView::Error(error) => Some(format!("{} {:?}", error.error(), error.debug())),
        gst::MessageView::Warning(warning) => Some(warning.error().to_string()),
        _ => None,
    }
}

/// A folder that goes away with its test.
pub struct Folder(PathBuf);

impl Folder {
    pub fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        std::fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    /// The path of a file in it, in quotes, for a pipeline.
    pub fn location(&self, name: &str) -> String {
        format!("\"{}\"", self.path(name).display())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Writes a file, and returns its [`Self::location`].
    pub fn write(&self, name: &str, content: &[u8]) -> String {
        std::fs::write(self.path(name), content).unwrap();
        self.location(name)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}
