//! Measures rate control on real footage:
//! `STRATA_CLIPS=FOLDER cargo bench --features internals --bench rate [PART]`.
//! The parts are `joined`, `layers`, `scenes` and `steps`. docs/rate-control.md has the method.

mod footage;
mod run;

use std::path::Path;

use gststrata::codec::{
    ChromaFormat, EncoderConfig, Format, Picture, Preset, Rate, RateControl, Ratio,
};
use run::{Anchor, FRAME_RATE, Run};

/// Widths, heights and the bitrates to try.
const SIZES: [(usize, usize, [u32; 2]); 2] = [(320, 180, [60, 180]), (640, 360, [200, 600])];
/// The most frames of each clip in the joined video, and in a single scene.
const JOINED_FRAMES: usize = 100;
const SCENE_FRAMES: usize = 150;
/// What the element holds back by default, for a file.
const FILE_DELAY: usize = 22;
const BUFFER_SECONDS: f64 = 0.6;

#[derive(Clone, Copy)]
struct Mode {
    name: &'static str,
    control: RateControl,
    delay: usize,
    knows_end: bool,
}

const MODES: [Mode; 5] = [
    Mode { name: "cbr, zero latency", control: RateControl::Cbr, delay: 0, knows_end: false },
    Mode { name: "vbr", control: RateControl::Vbr, delay: FILE_DELAY, knows_end: true },
    Mode {
        name: "vbr, end unknown",
        control: RateControl::Vbr,
        delay: FILE_DELAY,
        knows_end: false,
    },
    Mode { name: "cbr, reordered", control: RateControl::Cbr, delay: FILE_DELAY, knows_end: false },
    Mode {
        name: "max-bitrate",
        control: RateControl::Quality,
        delay: FILE_DELAY,
        knows_end: false,
    },
];

impl Mode {
    fn run(self, mut config: EncoderConfig, video: &[Picture], bitrate: u32) -> Run {
        config.rate.control = self.control;
        match self.control {
            RateControl::Quality => (config.rate.max_bitrate, config.quantizer) = (bitrate, 20.0),
            _ => config.rate.bitrate = bitrate,
        }
        let end = video.len() as u64 * 1_000_000_000 / u64::from(FRAME_RATE);
        Run::new(&config, video, |encoder, _| encoder.expect_end(self.knows_end.then_some(end)))
    }

    /// How the sub-stream of `layer` kept to `target`.
    fn describe(self, run: &Run, layer: usize, target: u32) -> String {
        let (sizes, target) = (&run.sizes[layer], f64::from(target));
        let mut text = format!("rate {:+5.1}%", 100.0 * (sizes.rate() / target - 1.0));
        if self.control != RateControl::Vbr {
            text += &format!("  buffer {:3.0}%", 100.0 * sizes.fullest(target, BUFFER_SECONDS));
        }
        text
    }
}

fn config(video: &[Picture], max_delay: usize) -> EncoderConfig {
    let mut config = EncoderConfig::new(video[0].format());
    config.video.frame_rate = Ratio::new(FRAME_RATE, 1);
    (config.preset, config.perceptual) = (Preset::Veryfast, false);
    (config.max_delay, config.keep_reconstruction) = (max_delay, true);
    config
}

fn joined(video: &[Picture], bitrates: [u32; 2]) {
    let anchors = [0, FILE_DELAY].map(|delay| Anchor::new(&config(video, delay), video));
    for (mode, bitrate) in MODES.into_iter().flat_map(|mode| bitrates.map(|rate| (mode, rate))) {
        let run = mode.run(config(video, mode.delay), video, bitrate);
        let [whole, mean] = anchors[usize::from(mode.delay > 0)].compare(&run);
        let (name, kept) = (mode.name, mode.describe(&run, 0, bitrate));
        println!("{name:18} {bitrate:4} kbit/s  size {whole:.2}, by frames {mean:.2}  {kept}");
    }
}

fn layers(video: &[Picture], bitrate: u32) {
    let targets = [bitrate / 8, bitrate / 3, bitrate];
    for mode in &MODES[..4] {
        let mut config = config(video, mode.delay);
        (config.layers, config.temporal_layers) = ("1/4,1/2,1".parse().unwrap(), 3);
        config.rate.layer_bitrates = targets.to_vec();
        let run = mode.run(config, video, 0);
        for (layer, target) in targets.into_iter().enumerate() {
            let (name, kept) = (mode.name, mode.describe(&run, layer, target));
            println!("{name:18} {target:4} kbit/s  layer {layer} of L3T3  {kept}");
        }
    }
}

/// Each clip by itself, at the rate that it takes in `quality` mode.
fn scenes(clips: &[&[Picture]]) {
    for modes in [&MODES[..1], &MODES[1..4]] {
        let config = |clip| config(clip, modes[0].delay);
        let anchors: Vec<_> = clips.iter().map(|clip| Anchor::new(&config(clip), clip)).collect();
        for mode in modes {
            print!("{:18}", mode.name);
            for (clip, anchor) in clips.iter().zip(&anchors) {
                let bitrate = anchor.middle_rate().round();
                let run = mode.run(config(clip), clip, bitrate as u32);
                let miss = 100.0 * (run.whole().rate() / bitrate - 1.0);
                print!("  size {:.2} rate {miss:+4.1}%", anchor.compare(&run)[0]);
            }
            println!();
        }
    }
}

/// Halves or doubles the bitrate of `cbr` in the middle of each clip.
fn steps(clips: &[&[Picture]], bitrate: u32) {
    /// Two turns of the forward-only hierarchy.
    const WINDOW: usize = 16;
    for (before, after) in [(bitrate, bitrate / 2), (bitrate / 2, bitrate)] {
        print!("{before:4} to {after:4} kbit/s");
        for clip in clips {
            let (middle, mut rate) = (clip.len() / 2, Rate::default());
            let run = Run::new(&config(clip, 0), clip, |encoder, index| {
                rate.bitrate = if index < middle { before } else { after };
                encoder.set_rate(&rate).unwrap();
            });
            let miss = |sizes: &[f64]| run::rate(sizes) / f64::from(after) - 1.0;
            let sizes = &run.whole().0[middle..];
            let start = sizes.windows(WINDOW).position(|window| miss(window).abs() <= 0.1);
            let seconds = start.map_or(f64::INFINITY, |start| start as f64 / f64::from(FRAME_RATE));
            print!("  after {seconds:.2} s, next second {:+3.0}%", 100.0 * miss(&sizes[..32]));
        }
        println!();
    }
}

fn main() {
    let Some(folder) = std::env::var_os("STRATA_CLIPS") else {
        return println!("Set STRATA_CLIPS to a folder of videos to measure rate control.");
    };
    let parts: Vec<_> = std::env::args().skip(1).filter(|part| !part.starts_with('-')).collect();
    let wants = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    for (width, height, bitrates) in SIZES {
        let format = Format { width, height, depth: 8, chroma: ChromaFormat::Yuv420 };
        let clips = footage::clips(Path::new(&folder), format, SCENE_FRAMES);
        let video: Vec<_> =
            clips.iter().flat_map(|clip| clip.iter().take(JOINED_FRAMES)).cloned().collect();
        let long: Vec<_> =
            clips.iter().map(Vec::as_slice).filter(|clip| clip.len() >= JOINED_FRAMES).collect();
        assert!(!video.is_empty(), "STRATA_CLIPS has no video");
        println!("{width}x{height}: {} clips, {} frames joined", clips.len(), video.len());
        if wants("joined") {
            joined(&video, bitrates);
        }
        if wants("layers") {
            layers(&video, bitrates[1]);
        }
        if wants("scenes") {
            scenes(&long);
        }
        if wants("steps") {
            steps(&long, bitrates[1]);
        }
    }
}
