//! Measures how many cores the codec could use, and how even its frames are at zero latency.
//!
//! `STRATA_CLIPS=FOLDER cargo bench --bench cores`. Everything runs on one
//! thread, on the clips scaled to 1080p.

use std::time::{Duration, Instant};

use gststrata::codec::{
    ChromaFormat, Decoder, DecoderConfig, Encoder, EncoderConfig, Event, Format, InputFrame,
    Packet, Picture, Preset, work_and_chain,
};
use strata_tools::{footage, video};

const FORMAT: Format = Format { width: 1920, height: 1080, depth: 8, chroma: ChromaFormat::Yuv420 };
const FRAMES: usize = 49;
/// The frames that `strataenc` holds by default, for a file at 30 frames a second.
const DEFAULT_DELAY: usize = 22;
/// What the codec is told that it has.
const THREADS: usize = 32;

fn config(preset: Preset, layers: &str, max_delay: usize, threads: usize) -> EncoderConfig {
    let mut config = EncoderConfig::new(FORMAT);
    (config.preset, config.layers) = (preset, layers.parse().unwrap());
    (config.max_delay, config.threads) = (max_delay, threads);
    config
}

fn decode(packets: &[Packet], overlap: bool) {
    let config = DecoderConfig { threads: THREADS, ..DecoderConfig::default() };
    let mut decoder = Decoder::new(config).unwrap();
    decoder.set_overlap(overlap);
    let frames =
        |events: Vec<Event>| events.iter().filter(|e| matches!(e, Event::Frame(_))).count();
    let early: usize = packets.iter().map(|p| frames(decoder.push(&p.bytes, p.id).unwrap())).sum();
    assert_eq!(early + frames(decoder.drain()), packets.len());
}

/// `times` has the work and the critical path (its longest chain) for each clip.
fn show(what: &str, times: &[(Duration, Duration)], frames: usize) {
    let (work, chain): (Duration, Duration) =
        (times.iter().map(|time| time.0).sum(), times.iter().map(|time| time.1).sum());
    let cores = times.iter().map(|(work, chain)| work.div_duration_f64(*chain));
    println!(
        "  {what}: work {:.1?} and chain {:.2?} a frame, {:.1} cores, {:.1} on the worst clip",
        work / frames as u32,
        chain / frames as u32,
        work.div_duration_f64(chain),
        cores.fold(f64::MAX, f64::min),
    );
}

fn cores(config: &EncoderConfig, clips: &[Vec<Picture>]) {
    let (mut encoding, mut decoding) = (Vec::new(), Vec::new());
    for clip in clips {
        let (clip, mut packets) = (clip.clone(), Vec::new());
        encoding
            .push(work_and_chain(|| packets = video::encode(config, clip, |_, _| ()).unwrap().0));
        decoding.push(work_and_chain(|| decode(&packets, config.max_delay > 0)));
    }
    let frames = clips.iter().map(Vec::len).sum();
    show("Encoder", &encoding, frames);
    show("Decoder", &decoding, frames);
}

/// The clips follow one another, so each starts with a scene cut. A key frame is forced in each.
fn evenness(preset: Preset, clips: &[Vec<Picture>]) {
    let mut encoder = Encoder::new(config(preset, "1", 0, 1)).unwrap();
    let mut slowest = Vec::new();
    for clip in clips {
        let push = |(index, picture): (usize, &Picture)| {
            let mut frame = InputFrame::new(picture.clone(), 0);
            frame.force_key = index == clip.len() / 2;
            let start = Instant::now();
            encoder.push(frame).unwrap();
            start.elapsed()
        };
        let mut times: Vec<_> = clip.iter().enumerate().map(push).collect();
        times.sort();
        let (median, most) = (times[times.len() / 2], times[times.len() - 1]);
        slowest.push(format!("{:.1} of {median:.0?}", most.div_duration_f64(median)));
    }
    println!("{preset:?}: each clip's slowest frame, over its median: {}", slowest.join(", "));
}

fn main() {
    let Some(folder) = std::env::var_os("STRATA_CLIPS") else {
        return eprintln!("Set STRATA_CLIPS to a folder of videos.");
    };
    let clips = footage::clips(folder.as_ref(), FORMAT, FRAMES);
    for (preset, layers, delay) in [
        (Preset::Medium, "1", DEFAULT_DELAY),
        (Preset::Medium, "1/4,1/2,1", DEFAULT_DELAY),
        (Preset::Veryfast, "1", 0),
    ] {
        println!("{preset:?}, layers={layers}, holding {delay} frames");
        cores(&config(preset, layers, delay, THREADS), &clips);
    }
    [Preset::Ultrafast, Preset::Veryfast].into_iter().for_each(|preset| evenness(preset, &clips));
}
