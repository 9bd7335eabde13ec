//! Streams whose base layer comes from outside. Each has a file of that layer's pictures beside it.

use super::encoded::{config, landscape, paint};
use super::recipe::{Recipe, recipe};
use crate::h264;
use gststrata::codec::ChromaFormat::{Grey, Yuv420, Yuv422, Yuv444};
use gststrata::codec::{EncoderConfig, InputFrame, LayerSet};

/// Each with its number of frames.
fn configs() -> [(&'static str, EncoderConfig, u64); 4] {
    let low_delay = |config| EncoderConfig { max_delay: 0, ..config };
    let three_layers = config("1/3,2/3,1", (65, 47), Yuv444, 10);
    [
        (
            "external-base",
            EncoderConfig {
                max_delay: 9,
                key_interval: 11,
                ..config("1/2,1", (48, 40), Yuv420, 8)
            },
            14,
        ),
        ("external-base-444-10bit", three_layers, 5),
        ("external-base-same-size", low_delay(config("1:q+6,1", (24, 16), Yuv422, 8)), 3),
        ("external-base-grey", low_delay(config("1/2,1:lossless", (24, 16), Grey, 8)), 3),
    ]
}

/// The stream, and the pictures of its base.
fn encode(config: &EncoderConfig, frames: u64) -> (Vec<u8>, Vec<u8>) {
    let ((mut encoder, store), mut packets) = (h264::encoder(config, &[]).unwrap(), Vec::new());
    for id in 0..frames {
        if id == 9 {
            encoder.request_switch_point(LayerSet::from_bits(0b10));
        }
        packets.extend(
            encoder.push(InputFrame::new(paint(landscape, config.format, id), id)).unwrap(),
        );
    }
    packets.extend(encoder.drain().unwrap());
    let mut samples = Vec::new();
    for picture in store.0.lock().unwrap().values() {
        for plane in 0..3 {
            (0..picture.format().plane_size(plane).1)
                .for_each(|y| samples.extend(picture.row(plane, y)));
        }
    }
    (packets.iter().filter_map(h264::message).flatten().collect(), samples)
}

pub fn recipes() -> Vec<Recipe> {
    configs().map(|(name, config, frames)| recipe(name, move || encode(&config, frames).0)).into()
}

/// The content of a stream's `.base` file, if it has one.
pub fn base_pictures(name: &str) -> Option<Vec<u8>> {
    let (_, config, frames) = configs().into_iter().find(|(own, ..)| *own == name)?;
    Some(encode(&config, frames).1)
}
