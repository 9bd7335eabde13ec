//! Measures rate control on real footage:
//! `STRATA_CLIPS=FOLDER cargo bench --bench rate -- [PART...]`.
//! The parts are `joined`, `layers`, `slow`, `scenes`, `steps`, `collapse` and `shares`, and a size
//! such as `320x180` leaves out the others. docs/rate-control.md has the method.

mod anchor;
mod run;

use std::path::Path;

use anchor::Anchor;
use gststrata::codec::{
    ChromaFormat, EncoderConfig, Format, Picture, Preset, Rate, RateControl, Ratio,
};
use run::Run;
use strata_tools::footage;

const FRAME_RATE: u32 = 30;
const LOW_FRAME_RATES: [u32; 2] = [10, 5];
/// Widths, heights and the bitrates to try.
const SIZES: [(usize, usize, [u32; 2]); 2] = [(320, 180, [60, 180]), (640, 360, [200, 600])];
/// The most frames of each clip in the joined video.
const JOINED_FRAMES: usize = 100;
/// The frames of a clip that is measured by itself. Shorter clips are not.
const SCENE_FRAMES: usize = 128;
/// What the element holds back by default, for a file.
const FILE_DELAY: usize = 22;
const VBV_SECONDS: f64 = 0.6;

#[derive(Clone, Copy)]
struct Mode {
    name: &'static str,
    control: RateControl,
    delay: usize,
    knows_end: bool,
}

const fn mode(name: &'static str, control: RateControl, delay: usize) -> Mode {
    Mode { name, control, delay, knows_end: false }
}

const MODES: [Mode; 5] = [
    mode("cbr, zero latency", RateControl::Cbr, 0),
    Mode { knows_end: true, ..mode("vbr", RateControl::Vbr, FILE_DELAY) },
    mode("vbr, end unknown", RateControl::Vbr, FILE_DELAY),
    mode("cbr, reordered", RateControl::Cbr, FILE_DELAY),
    mode("max-bitrate", RateControl::Quality, FILE_DELAY),
];

impl Mode {
    fn run(self, mut config: EncoderConfig, video: &[Picture], bitrate: u32) -> Run {
        config.rate.control = self.control;
        match self.control {
            RateControl::Quality => (config.rate.max_bitrate, config.quantizer) = (bitrate, 20.0),
            _ => config.rate.bitrate = bitrate,
        }
        let end = (video.len() as f64 * run::period(&config) * 1e9) as u64;
        Run::new(&config, video, |encoder, _| encoder.expect_end(self.knows_end.then_some(end)))
    }

    /// How the sub-stream of `layer` kept to `target`.
    fn describe(self, run: &Run, layer: usize, target: u32) -> String {
        let (sizes, target) = (&run.sizes[layer], f64::from(target));
        let mut text = format!("rate {:+5.1}%", 100.0 * (sizes.rate() / target - 1.0));
        if self.control != RateControl::Vbr {
            text += &format!("  buffer {:3.0}%", 100.0 * sizes.peak_vbv_level(target, VBV_SECONDS));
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

fn joined(video: &[Picture], scene_lengths: &[usize], bitrates: [u32; 2]) {
    let anchors = [0, FILE_DELAY].map(|delay| Anchor::new(&config(video, delay), video));
    for bitrate in bitrates {
        let [size, _] = anchors[0].compare_even(scene_lengths, bitrate);
        println!("{:18} {bitrate:4} kbit/s  size {size:.2}", "even scenes");
        for mode in MODES {
            let run = mode.run(config(video, mode.delay), video, bitrate);
            let anchor = &anchors[usize::from(mode.delay > 0)];
            let [whole, mean] = anchor.compare(&run);
            let (name, kept) = (mode.name, mode.describe(&run, 0, bitrate));
            println!("{name:18} {bitrate:4} kbit/s  size {whole:.2}, by frames {mean:.2}  {kept}");
        }
    }
}

fn layers(video: &[Picture], bitrate: u32, frame_rate: u32) {
    let targets = [bitrate / 8, bitrate / 3, bitrate];
    for mode in &MODES[..4] {
        let mut config = config(video, mode.delay);
        config.video.frame_rate = Ratio::new(frame_rate, 1);
        (config.layers, config.temporal_layers) = ("1/4,1/2,1".parse().unwrap(), 3);
        config.rate.layer_bitrates = targets.to_vec();
        let run = mode.run(config, video, 0);
        for (layer, target) in targets.into_iter().enumerate() {
            let (name, kept) = (mode.name, mode.describe(&run, layer, target));
            println!("{name:18} {target:4} kbit/s  layer {layer} of L3T3  {kept}");
        }
    }
}

/// The same frames, shown more slowly, so that the VBV holds only a few of them.
fn slow(video: &[Picture], bitrates: [u32; 2], frame_rate: u32) {
    println!("{frame_rate} frames a second");
    let [low, high] = bitrates.map(|bitrate| bitrate * frame_rate / FRAME_RATE);
    for mode in &MODES[..4] {
        let mut config = config(video, mode.delay);
        config.video.frame_rate = Ratio::new(frame_rate, 1);
        let kept = mode.describe(&mode.run(config, video, low), 0, low);
        println!("{:18} {low:4} kbit/s  {kept}", mode.name);
    }
    layers(video, high, frame_rate);
}

/// Each clip by itself, at the rate that it takes in `quality` mode.
fn scenes(clips: &[&[Picture]]) {
    for modes in [&MODES[..1], &MODES[1..4]] {
        let config = |clip| config(clip, modes[0].delay);
        let anchors: Vec<_> = clips.iter().map(|clip| Anchor::new(&config(clip), clip)).collect();
        for mode in modes {
            print!("{:18}", mode.name);
            let mut product = 1.0;
            for (clip, anchor) in clips.iter().zip(&anchors) {
                let run = mode.run(config(clip), clip, anchor.middle_rate().round() as u32);
                let [size, _] = anchor.compare(&run);
                print!(" {size:.2}");
                product *= size;
            }
            println!("  mean size {:.2}", product.powf(1.0 / clips.len() as f64));
        }
    }
}

/// Halves or doubles the bitrate of `cbr` in the middle of each clip. It has settled at the first
/// frame from which the next second's rate is within 10%.
fn steps(clips: &[&[Picture]], bitrate: u32) {
    /// About a second, in whole low-delay cycles.
    const WINDOW: usize = 32;
    for (before, after) in [(bitrate, bitrate / 2), (bitrate / 2, bitrate)] {
        print!("{before:4} to {after:4} kbit/s, settled after (miss in the last second)");
        for clip in clips {
            let (middle, mut rate) = (clip.len() / 2, Rate::default());
            let run = Run::new(&config(clip, 0), clip, |encoder, frame| {
                rate.bitrate = if frame.id < middle as u64 { before } else { after };
                encoder.set_rate(&rate).unwrap();
            });
            let miss = |first| run.whole().rate_of(first..first + WINDOW) / f64::from(after) - 1.0;
            let misses: Vec<_> = (middle..=clip.len() - WINDOW).map(miss).collect();
            let start = misses.iter().position(|miss| miss.abs() <= 0.1);
            let seconds = start.map_or(f64::INFINITY, |start| start as f64 / f64::from(FRAME_RATE));
            print!("  {seconds:.2} s ({:+.0}%)", 100.0 * misses[misses.len() - 1]);
        }
        println!();
    }
}

/// Lowers the bitrate of `cbr` to 16% in the middle of each clip, as from 2500 to 400 kbit/s.
fn collapse(clips: &[&[Picture]], before: u32) {
    const CYCLE: usize = 8;
    let after = before * 4 / 25;
    print!("{before:4} to {after:4} kbit/s, miss in {CYCLE} frames (longest queue)");
    for clip in clips {
        let (middle, mut rate) = (clip.len() / 2, Rate::default());
        let run = Run::new(&config(clip, 0), &clip[..middle + 4 * CYCLE], |encoder, frame| {
            rate.bitrate = if frame.id < middle as u64 { before } else { after };
            encoder.set_rate(&rate).unwrap();
        });
        let (sizes, after) = (run.whole().since(middle), f64::from(after));
        let (miss, queue) =
            (sizes.rate_of(0..CYCLE) / after - 1.0, sizes.peak_vbv_level(after, 1.0));
        print!("  {:+.0}% ({queue:.2} s)", 100.0 * miss);
    }
    println!();
}

/// Each clip by itself in three temporal layers: their shares and size, unset and set.
fn shares(clips: &[&[Picture]]) {
    for mode in [MODES[0], MODES[3]] {
        for clip in clips {
            let config = EncoderConfig { temporal_layers: 3, ..config(clip, mode.delay) };
            let anchor = Anchor::new(&config, clip);
            print!("{:18}", mode.name);
            for shares in [vec![], vec![40, 60, 100]] {
                let mut config = config.clone();
                config.rate.temporal_shares = shares;
                let run = mode.run(config, clip, anchor.middle_rate().round() as u32);
                let [low, middle] = [0, 1].map(|layer| 100.0 * run.temporal_share(layer));
                print!("  {low:.0},{middle:.0},100 size {:.2}", anchor.compare(&run)[0]);
            }
            println!();
        }
    }
}

fn main() {
    let Some(folder) = std::env::var_os("STRATA_CLIPS") else {
        return println!("Set STRATA_CLIPS to a folder of videos to measure rate control.");
    };
    let words = std::env::args().skip(1).filter(|word| !word.starts_with('-'));
    let (sizes, parts): (Vec<_>, Vec<_>) = words.partition(|word| word.contains('x'));
    let is_among = |words: &[String], name: &str| words.is_empty() || words.contains(&name.into());
    for (width, height, bitrates) in SIZES {
        if !is_among(&sizes, &format!("{width}x{height}")) {
            continue;
        }
        let format = Format { width, height, depth: 8, chroma: ChromaFormat::Yuv420 };
        let clips = footage::clips(Path::new(&folder), format, SCENE_FRAMES);
        let starts: Vec<_> = clips.iter().map(|c| &c[..c.len().min(JOINED_FRAMES)]).collect();
        let (video, lengths) = (starts.concat(), Vec::from_iter(starts.iter().map(|s| s.len())));
        let long: Vec<_> = clips.iter().filter_map(|clip| clip.get(..SCENE_FRAMES)).collect();
        assert!(!video.is_empty(), "STRATA_CLIPS has no video");
        println!("{width}x{height}: clips of {lengths:?} frames joined");
        if is_among(&parts, "joined") {
            joined(&video, &lengths, bitrates);
        }
        if is_among(&parts, "layers") {
            layers(&video, bitrates[1], FRAME_RATE);
        }
        if is_among(&parts, "slow") {
            LOW_FRAME_RATES.into_iter().for_each(|frame_rate| slow(&video, bitrates, frame_rate));
        }
        if is_among(&parts, "scenes") {
            scenes(&long);
        }
        if is_among(&parts, "steps") {
            steps(&long, bitrates[1]);
        }
        if is_among(&parts, "collapse") {
            collapse(&long, bitrates[1]);
        }
        if is_among(&parts, "shares") {
            shares(&long);
        }
    }
}
