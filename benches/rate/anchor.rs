//! What `quality` mode achieves, to compare the other modes with. The yardstick does the sums.

use std::io::Write;
use std::process::{Command, Stdio};

use gststrata::codec::{EncoderConfig, Picture};

use crate::run::Run;

/// Runs from the coarsest to the finest.
pub struct Anchor([Run; 4]);

impl Anchor {
    pub fn new(config: &EncoderConfig, video: &[Picture]) -> Self {
        Self([41.0, 34.0, 27.0, 20.0].map(|quantizer| {
            let mut config = config.clone();
            config.quantizer = quantizer;
            Run::new(&config, video, |_, _| ())
        }))
    }

    /// In kbit/s, between the two middle runs.
    pub fn middle_rate(&self) -> f64 {
        (self.0[1].whole().rate() * self.0[2].whole().rate()).sqrt()
    }

    /// The size of `run` over the anchor's at equal PSNR: that of the whole video's error, which
    /// the hardest scenes decide, and the mean of the frames' PSNR.
    pub fn compare(&self, run: &Run) -> [f64; 2] {
        self.ask_yardstick(&format!(r#""run": {:?}"#, run.frames()))
    }

    /// The same if each scene had been coded at the one quantiser that gives it exactly `bitrate`,
    /// with no VBV. That is the inherent cost of a constant rate. The anchor must not reorder.
    pub fn compare_even(&self, scene_lengths: &[usize], bitrate: u32) -> [f64; 2] {
        self.ask_yardstick(&format!(r#""even": [{scene_lengths:?}, {bitrate}]"#))
    }

    /// `field` is an argument of `sizes` in rate_cost.py, as JSON.
    fn ask_yardstick(&self, field: &str) -> [f64; 2] {
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/yardstick/run.sh"));
        let command = command.arg("rate-cost").stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut child, anchor) = (command.spawn().unwrap(), self.0.each_ref().map(Run::frames));
        let query = format!(r#"{{"anchor": {anchor:?}, {field}}}"#);
        child.stdin.take().unwrap().write_all(query.as_bytes()).unwrap();
        let answer = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        let mut sizes = answer.lines().map(|size| size.parse().unwrap());
        [(); 2].map(|()| sizes.next().expect("the yardstick failed"))
    }
}
