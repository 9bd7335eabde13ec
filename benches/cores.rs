//! Measures how many cores the codec could use, and how even its frames are at zero latency.
//!
//! `STRATA_CLIPS=FOLDER cargo bench --bench cores [-- PART...]`, where the parts are `medium`,
//! `layers`, `veryfast`, `ultrafast` and `evenness`. Everything runs on one thread, on the clips
//! scaled to 1080p.

use std::hint::black_box;
use std::time::{Duration, Instant};

use gststrata::codec::{
    ChromaFormat, Decoder, DecoderConfig, Encoder, EncoderConfig, Event, Format, InputFrame,
    Packet, Picture, Preset, work_and_chain,
};
use strata_tools::footage;

const FORMAT: Format = Format { width: 1920, height: 1080, depth: 8, chroma: ChromaFormat::Yuv420 };
const FRAMES: usize = 49;
/// The frames that `strataenc` holds by default, for a file at 30 frames a second.
const DEFAULT_DELAY: usize = 22;
/// What the codec is told that it has.
const THREADS: usize = 32;
/// A decode is so short that one interruption can double its critical path. The best run counts.
const DECODES: usize = 3;

fn config(preset: Preset, layers: &str, max_delay: usize, threads: usize) -> EncoderConfig {
    let mut config = EncoderConfig::new(FORMAT);
    (config.preset, config.layers) = (preset, layers.parse().unwrap());
    (config.max_delay, config.threads) = (max_delay, threads);
    config
}

/// Copies each frame in, as `strataenc` must.
fn encode(config: &EncoderConfig, clip: &[Picture]) -> Vec<Packet> {
    let (mut encoder, mut packets) = (Encoder::new(config.clone()).unwrap(), Vec::new());
    for (id, source) in (0..).zip(clip) {
        let picture = encoder.filled_picture(|p, y, row| row.copy_from_slice(source.row(p, y)));
        packets.extend(encoder.push(InputFrame::new(picture, id)).unwrap());
    }
    packets.extend(encoder.drain().unwrap());
    packets
}

fn decode(packets: &[Packet], threads: usize, overlap: bool) {
    let config = DecoderConfig { threads, ..DecoderConfig::default() };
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

/// A virtual machine's host may take milliseconds to supply a picture's worth of memory that has
/// lain unused. That is no work of the codec's, which still has to map and clear its own.
fn fetch_memory() {
    black_box(Vec::from_iter((0..100).map(|_| Picture::new(FORMAT))));
}

fn cores(config: &EncoderConfig, clips: &[Vec<Picture>]) {
    let (mut encoding, mut decoding) = (Vec::new(), Vec::new());
    for clip in clips {
        let mut packets = Vec::new();
        fetch_memory();
        encoding.push(work_and_chain(|| packets = encode(config, clip)));
        let best = |threads, pick: fn((Duration, Duration)) -> Duration| {
            let run = |_| pick(work_and_chain(|| decode(&packets, threads, config.max_delay > 0)));
            (0..DECODES).map(run).min().unwrap()
        };
        // More threads hold more pictures. Clearing their memory is not counted as work to be done.
        decoding.push((best(1, |times| times.0), best(THREADS, |times| times.1)));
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
    let parts: Vec<_> = std::env::args().skip(1).filter(|part| !part.starts_with('-')).collect();
    let is_wanted = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    for (name, preset, layers, delay) in [
        ("medium", Preset::Medium, "1", DEFAULT_DELAY),
        ("layers", Preset::Medium, "1/4,1/2,1", DEFAULT_DELAY),
        ("veryfast", Preset::Veryfast, "1", 0),
        ("ultrafast", Preset::Ultrafast, "1", 0),
    ] {
        if is_wanted(name) {
            println!("{preset:?}, layers={layers}, holding {delay} frames");
            cores(&config(preset, layers, delay, THREADS), &clips);
        }
    }
    if is_wanted("evenness") {
        evenness(Preset::Ultrafast, &clips);
        evenness(Preset::Veryfast, &clips);
    }
}
