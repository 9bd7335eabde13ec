//! Makes, encodes and compares raw video, for tests, benchmarks and training.

use gststrata::codec::{Encoder, EncoderConfig, Error, Format, InputFrame, Packet, Picture};

/// `value(plane, x, y)` runs from 0 to 1.
pub fn paint(format: Format, value: impl Fn(usize, usize, usize) -> f32) -> Picture {
    let (mut picture, peak) = (Picture::new(format), f32::from((1_u16 << format.depth) - 1));
    for plane in 0..format.chroma.planes() {
        for y in 0..format.plane_size(plane).1 {
            let row = picture.row_mut(plane, y).chunks_mut(format.bytes_per_sample());
            for (x, sample) in row.enumerate() {
                match (sample, (value(plane, x, y) * peak) as u16) {
                    ([byte], value) => *byte = value as u8,
                    (word, value) => word.copy_from_slice(&value.to_ne_bytes()),
                }
            }
        }
    }
    picture
}

/// A picture with margins, as the encoder needs, from the bytes that `row(plane, y)` gives.
pub fn from_rows<'a>(format: Format, mut row: impl FnMut(usize, usize) -> &'a [u8]) -> Picture {
    let mut picture = Picture::new(format);
    for plane in 0..format.chroma.planes() {
        for y in 0..format.plane_size(plane).1 {
            picture.row_mut(plane, y).copy_from_slice(row(plane, y));
        }
    }
    picture
}

/// Calls `adjust` before each frame is pushed. A frame's id is its index. Also returns the
/// encoder's warnings.
pub fn encode(
    config: &EncoderConfig,
    video: impl IntoIterator<Item = Picture>,
    mut adjust: impl FnMut(&mut Encoder, &mut InputFrame),
) -> Result<(Vec<Packet>, Vec<String>), Error> {
    let (mut encoder, mut packets) = (Encoder::new(config.clone())?, Vec::new());
    for (id, picture) in (0..).zip(video) {
        let mut frame = InputFrame::new(picture, id);
        adjust(&mut encoder, &mut frame);
        packets.extend(encoder.push(frame)?);
    }
    packets.extend(encoder.drain()?);
    Ok((packets, encoder.warnings().to_vec()))
}

/// For pictures of 8 bits.
pub fn mean_square_error(a: &Picture, b: &Picture, plane: usize) -> f64 {
    let (width, height) = a.format().plane_size(plane);
    let samples = (0..height).flat_map(|y| a.row(plane, y).iter().zip(b.row(plane, y)));
    let sum: u64 = samples.map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
    sum as f64 / (width * height) as f64
}
