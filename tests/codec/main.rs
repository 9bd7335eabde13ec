//! The encoder, the selector and the decoder together.

mod conformance;
mod external_base;
mod hostile;
mod loss;
mod rate;
mod refresh;
mod repair;
mod resampling;
mod round_trip;
mod screen;
mod structure;
mod switching;
mod threads;
mod tools;
mod training;

use gststrata::codec::dsp::Kernels;
use gststrata::codec::stream::AccessUnit;
use gststrata::codec::*;
use strata_tools::video;

const PERIOD: u64 = 40_000_000;

/// Small and fast, at 25 frames a second, with the reconstruction kept.
fn config(layers: &str, temporal_layers: u8, max_delay: usize) -> EncoderConfig {
    let format = Format { width: 48, height: 32, depth: 8, chroma: ChromaFormat::Yuv420 };
    let mut config = EncoderConfig::new(format);
    config.video.frame_rate = Ratio::new(25, 1);
    config.layers = layers.parse().unwrap();
    config.preset = Preset::Ultrafast;
    EncoderConfig { temporal_layers, max_delay, threads: 2, keep_reconstruction: true, ..config }
}

/// A texture that drifts, behind a square that moves differently.
fn scene(format: Format, frame: u64) -> Picture {
    video::paint(format, |plane, x, y| {
        let ((width, height), time) = (format.plane_size(plane), frame as f32);
        let (u, v) = (x as f32 + 0.5 * time, y as f32 - 0.25 * time + 9.0 * plane as f32);
        let texture = 0.5 + 0.2 * (u / 3.0).sin() * (v / 4.0).cos() + 0.1 * (u / 11.0).sin();
        let in_square = (x + width - frame as usize % width) % width < width / 5
            && (height / 3..height / 2).contains(&y);
        if in_square { 1.0 - texture / 4.0 } else { texture }
    })
}

/// Calls `adjust` before each frame is pushed. A frame's id is its index.
fn encode_with(
    config: &EncoderConfig,
    frames: u64,
    mut adjust: impl FnMut(&mut Encoder, &mut InputFrame),
) -> Vec<Packet> {
    let mut encoder = Encoder::new(config.clone()).unwrap();
    let mut packets = Vec::new();
    for id in 0..frames {
        let mut frame = InputFrame::new(scene(config.format, id), id);
        adjust(&mut encoder, &mut frame);
        packets.extend(encoder.push(frame).unwrap());
        let due = id.checked_sub(encoder.delay().min(config.max_delay) as u64);
        assert!(due.is_none_or(|due| packets.iter().any(|packet| packet.id == due)));
    }
    packets.extend(encoder.drain().unwrap());
    assert_eq!(packets.len() as u64, frames);
    packets
}

fn encode(config: &EncoderConfig, frames: u64) -> Vec<Packet> {
    encode_with(config, frames, |_, _| ())
}

fn up_to(layer: usize) -> LayerLimits {
    LayerLimits { layer: Some(layer), ..LayerLimits::default() }
}

fn parse(packet: &Packet) -> AccessUnit<'_> {
    AccessUnit::parse(&packet.bytes).unwrap()
}

/// `limits` gives those for each packet by its index.
fn select(packets: &[Packet], limits: impl Fn(usize) -> LayerLimits) -> Vec<Packet> {
    let mut selector = Selector::default();
    let cut = |(index, packet): (usize, &Packet)| {
        let bytes = selector.select(&packet.bytes, &limits(index)).unwrap().bytes?;
        Some(Packet { bytes, ..packet.clone() })
    };
    packets.iter().enumerate().filter_map(cut).collect()
}

#[derive(Default)]
struct Played {
    frames: Vec<DecodedFrame>,
    losses: Vec<u64>,
    requests: Vec<Request>,
}

impl Played {
    fn ids(&self) -> Vec<u64> {
        self.frames.iter().map(|frame| frame.id).collect()
    }

    /// Each layer that is shown, with the id of the frame from which it is.
    fn runs(&self) -> Vec<(usize, u64)> {
        let runs = self.frames.chunk_by(|a, b| a.layer == b.layer);
        runs.map(|run| (run[0].layer, run[0].id)).collect()
    }
}

/// Decodes, and checks that frames come in order, on time and as the encoder reconstructed them.
fn play_with(
    config: DecoderConfig,
    packets: &[Packet],
    mut adjust: impl FnMut(&mut Decoder, usize),
) -> Played {
    let mut decoder = Decoder::new(config).unwrap();
    decoder.set_overlap(true);
    let mut events = Vec::new();
    for (index, packet) in packets.iter().enumerate() {
        adjust(&mut decoder, index);
        events.extend(decoder.push(&packet.bytes, packet.id).unwrap());
    }
    let (mut played, mut skipped) = (Played::default(), 0);
    for event in events.into_iter().chain(decoder.drain()) {
        match event {
            Event::Frame(frame) => played.frames.push(frame),
            Event::Base(_) | Event::Skipped(_) | Event::Dropped(_) => skipped += 1,
            Event::Loss { id, .. } => played.losses.push(id),
            Event::Request(request) => played.requests.push(request),
        }
    }
    assert_eq!(played.frames.len() + skipped, packets.len());
    assert!(played.ids().is_sorted_by(|a, b| a < b), "{:?}", played.ids());
    for frame in &played.frames {
        let packet = packets.iter().find(|packet| packet.id == frame.id).unwrap();
        let expected = &packet.reconstruction[frame.layer];
        assert!(frame.picture() == expected, "frame {} differs in {expected:?}", frame.id);
        assert_eq!((frame.timing.pts, frame.timing.dts), (packet.timing.pts, packet.timing.dts));
    }
    played
}

fn play(packets: &[Packet], limits: impl Fn(usize) -> LayerLimits) -> Played {
    let config = DecoderConfig { threads: 2, ..DecoderConfig::default() };
    play_with(config, packets, |decoder, index| decoder.set_limits(limits(index)))
}

fn play_all(packets: &[Packet]) -> Played {
    play(packets, |_| LayerLimits::default())
}

fn all(frames: u64) -> Vec<u64> {
    (0..frames).collect()
}
