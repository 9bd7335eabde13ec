//! What `quality` mode achieves, to hold the other modes against.

use gststrata::codec::{EncoderConfig, Picture};

use crate::run::{Errors, Run};

/// A way to sum up the errors of a video's frames in decibels.
pub type Measure = fn(&[Errors]) -> f64;

/// As in the yardstick. The hardest scenes decide it.
pub const WHOLE: Measure = |frames| psnr(mean(frames));
/// Every scene counts by its length.
pub const BY_FRAMES: Measure =
    |frames| frames.iter().copied().map(psnr).sum::<f64>() / frames.len() as f64;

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

    /// The size of `run` over this one's at equal PSNR.
    pub fn compare(&self, run: &Run, measure: Measure) -> f64 {
        run.whole().rate() / self.rate_at(measure(&run.errors), measure)
    }

    /// The same if each scene had been coded at the one quantiser that gives it exactly `bitrate`,
    /// with no buffer to heed. That is what a constant rate costs by its nature. The anchor must
    /// not reorder frames.
    pub fn compare_even(&self, scene_lengths: &[usize], bitrate: f64) -> f64 {
        let mut errors = Vec::new();
        for length in scene_lengths {
            let scene = errors.len()..errors.len() + length;
            let even = [0, 1, 2].map(|plane| {
                let points = self.0.each_ref().map(|run| {
                    let error = mean(&run.errors[scene.clone()])[plane];
                    (run.whole().rate_of(scene.clone()).ln(), error)
                });
                interpolate(points, bitrate.ln())
            });
            errors.resize(scene.end, even);
        }
        bitrate / self.rate_at(WHOLE(&errors), WHOLE)
    }

    fn rate_at(&self, psnr: f64, measure: Measure) -> f64 {
        interpolate(self.0.each_ref().map(|run| (measure(&run.errors), run.whole().rate())), psnr)
    }
}

/// Geometrically, between `points` that rise in x. Beyond the ends, the nearest two go on.
fn interpolate(points: [(f64, f64); 4], x: f64) -> f64 {
    let first = points[1..3].iter().filter(|point| point.0 < x).count();
    let ((x0, y0), (x1, y1)) = (points[first], points[first + 1]);
    y0 * (y1 / y0).powf((x - x0) / (x1 - x0))
}

fn mean(frames: &[Errors]) -> Errors {
    [0, 1, 2].map(|plane| frames.iter().map(|e| e[plane]).sum::<f64>() / frames.len() as f64)
}

/// (6 Y + U + V) / 8, with each at most 60 dB so that a perfect frame has a value.
fn psnr(errors: Errors) -> f64 {
    let [y, u, v] = errors.map(|error| (10.0 * (255.0 * 255.0 / error).log10()).min(60.0));
    (6.0 * y + u + v) / 8.0
}
