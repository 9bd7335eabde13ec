//! Streams with intra refresh.

use super::encoded::{config, landscape, paint};
use super::recipe::{Recipe, recipe};
use gststrata::codec::ChromaFormat::{Yuv420, Yuv444};
use gststrata::codec::{Encoder, EncoderConfig, InputFrame};

/// Three GOPs, of which the first `skipped` are left out. The top layer pauses across the last key
/// frame, if there are several.
fn encode(config: EncoderConfig, skipped: u64) -> Vec<u8> {
    let config = EncoderConfig { intra_refresh: true, quantizer: 27.0, max_delay: 0, ..config };
    let length = u64::from(config.key_interval);
    let (mut encoder, mut packets) = (Encoder::new(config.clone()).unwrap(), Vec::new());
    for id in 0..3 * length {
        encoder.set_active_layers(usize::from(id == 2 * length - 1));
        let frame = InputFrame::new(paint(landscape, config.format, id), id);
        packets.extend(encoder.push(frame).unwrap());
    }
    let kept = packets.into_iter().filter(|packet| packet.id >= skipped * length);
    kept.flat_map(|packet| packet.bytes).collect()
}

pub fn recipes() -> Vec<Recipe> {
    let layered = || EncoderConfig {
        temporal_layers: 2,
        key_interval: 6,
        ..config("1/2,1", (16, 136), Yuv420, 8)
    };
    let single = || EncoderConfig { key_interval: 3, ..config("1", (16, 72), Yuv444, 10) };
    vec![
        recipe("intra-refresh", move || encode(layered(), 0)),
        recipe("intra-refresh-joined", move || encode(layered(), 1)),
        recipe("intra-refresh-444-10bit", move || encode(single(), 1)),
    ]
}
