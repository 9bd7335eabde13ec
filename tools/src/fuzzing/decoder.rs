//! Decoding, with every tier of kernels.

use super::script::{self, ScriptStep};
use gststrata::codec::{Decoder, DecoderConfig, Error, Event, Picture};
use gststrata::codec::{dsp::Kernels, stream::KeyHeader};

/// The most luma samples to decode for one input: enough for three rows of the widest picture.
const MOST_PIXELS: usize = 8192 * 130;

// The flags of the last control.
const IS_LATE: u8 = 1 << 0;
const DRAIN: u8 = 1 << 1;
const FLUSH: u8 = 1 << 2;
const RESCALE: u8 = 1 << 3;

/// All tiers must give the same pictures. Returns them.
pub fn decoder(input: &[u8]) -> Vec<Picture> {
    let (mut steps, mut per_frame, mut pixels) = (script::steps(input), 0, 0);
    steps.retain(|step| {
        if let Ok((key, _)) = KeyHeader::parse(&step.bytes) {
            let layers = key.sequence.layers.iter();
            per_frame = layers.map(|layer| layer.format.width * layer.format.height).sum();
        }
        pixels += per_frame;
        pixels <= MOST_PIXELS
    });
    let pictures = decode(&steps, Kernels::SCALAR);
    for kernels in Kernels::available().skip(1) {
        assert!(pictures == decode(&steps, kernels), "{kernels:?} differs from the reference");
    }
    pictures
}

fn decode(steps: &[ScriptStep], kernels: Kernels) -> Vec<Picture> {
    // One thread, so that a failure is noticed at the same frame in every run.
    let config = DecoderConfig { threads: 1, kernels, ..DecoderConfig::default() };
    let (mut decoder, mut events) = (Decoder::new(config).expect("no threads"), Vec::new());
    let mut is_accounted_for = vec![false; steps.len()];
    for (id, step) in steps.iter().enumerate() {
        let has = |flag: u8| step.controls[3] & flag != 0;
        if has(DRAIN) {
            events.extend(decoder.drain());
        } else if has(FLUSH) {
            decoder.flush();
            is_accounted_for[..id].fill(true);
        }
        decoder.set_limits(step.limits());
        decoder.set_skip_non_reference(has(IS_LATE));
        match decoder.push(&step.bytes, id as u64) {
            Ok(more) => events.extend(more),
            Err(_) => is_accounted_for[id] = true,
        }
    }
    events.extend(decoder.drain());

    let mut pictures = Vec::new();
    for event in events {
        match event {
            Event::Frame(frame) => {
                is_accounted_for[frame.id as usize] = true;
                let [.., excluded, flags] = steps[frame.id as usize].controls;
                let other = usize::from(excluded >> 5) % frame.header.layers.len();
                let layer = if flags & RESCALE != 0 { other } else { frame.layer };
                let picture = decoder.rescale(&frame, layer);
                pictures.extend(picture.map(|picture| picture.get().expect("it is ready").clone()));
            }
            Event::Base(id) | Event::Skipped(id) | Event::Dropped(id) => {
                is_accounted_for[id as usize] = true
            }
            Event::Loss { cause: Error::Internal(panic), .. } => panic!("{panic}"),
            Event::Loss { .. } | Event::Request(_) => {}
        }
    }
    assert!(!is_accounted_for.contains(&false), "the element would keep a frame for ever");
    pictures
}
