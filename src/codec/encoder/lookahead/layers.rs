//! Turns what is known of the input's blocks into each layer's quantisers and motion hints.

use super::frame::Frame;
use super::grid::{BLOCK, Grid, blocks, positions};
use super::motion::Field;
use super::tuning::QUANTIZERS;
use crate::codec::format::Format;
use crate::codec::picture::Size;

const HIGHEST_QUANTIZER: f32 = 63.0;

/// How a layer's blocks lie over the input's.
#[derive(Clone, Copy)]
pub struct Overlay {
    pub input: Format,
    pub layer: Format,
}

impl Overlay {
    fn blocks(&self) -> Size {
        blocks(Size::new(self.layer.width, self.layer.height), BLOCK)
    }

    /// The mean of `values` under each of the layer's blocks.
    fn means(&self, values: &Grid<f32>) -> Grid<f32> {
        let covered = |block: usize, input: usize, layer: usize| {
            block * input / layer..((block + 1) * input).div_ceil(layer).min(input.div_ceil(BLOCK))
        };
        Grid::from_fn(self.blocks(), |x, y| {
            let columns = covered(x, self.input.width, self.layer.width);
            let rows = covered(y, self.input.height, self.layer.height);
            let under = Size::new(columns.len().max(1), rows.len().max(1));
            let value = |(x, y)| values.at(columns.start + x, rows.start + y);
            positions(under).map(value).sum::<f32>() / under.area() as f32
        })
    }

    /// The picture's quantiser and each block's offset from it. `base` is the quantiser of a block
    /// of importance 1, and `masking` is given unless the encoder is tuned for PSNR.
    pub fn quantizers(
        &self,
        base: f32,
        importance: &Grid<f32>,
        masking: Option<&Grid<f32>>,
    ) -> (f32, Vec<f32>) {
        let mut quantizers = self.means(importance).cells;
        quantizers.iter_mut().for_each(|q| *q = base - QUANTIZERS.per_doubling * q.log2());
        if let Some(masking) = masking {
            quantizers.iter_mut().zip(self.means(masking).cells).for_each(|(q, mask)| *q += mask);
        }
        quantizers.iter_mut().for_each(|q| *q = q.clamp(0.0, HIGHEST_QUANTIZER));
        if quantizers.iter().all(|&q| q == quantizers[0]) {
            return (quantizers[0], Vec::new());
        }
        let sum: f64 = quantizers.iter().copied().map(f64::from).sum();
        let mean = (sum / quantizers.len() as f64) as f32;
        quantizers.iter_mut().for_each(|q| *q -= mean);
        (mean, quantizers)
    }

    /// For each of the layer's blocks, the vector at its centre, in the layer's quarter samples.
    pub fn hints(&self, field: &Field) -> Vec<(i16, i16)> {
        let (input, layer) = (self.input, self.layer);
        let centre = |block: usize, input: usize, layer: usize| (2 * block + 1) * input / layer / 2;
        let scale = |value: i32, input: usize, layer: usize| {
            let (input, layer) = (input as i32, layer as i32);
            (2 * value * layer + input).div_euclid(2 * input).clamp(-0x7fff, 0x7fff) as i16
        };
        let hint = |x, y| {
            let (x, y) =
                (centre(x, input.width, layer.width), centre(y, input.height, layer.height));
            let vector = field.at(x, y).vector;
            (scale(vector.x, input.width, layer.width), scale(vector.y, input.height, layer.height))
        };
        Grid::from_fn(self.blocks(), hint).cells
    }
}

/// Quantiser offsets that move bits from busy blocks, which hide errors, to smooth ones.
pub fn masking(frame: &Frame) -> Grid<f32> {
    /// Below this variance a block is flat, and finer steps would only code its noise.
    const FLAT: f32 = 4.0;
    Grid::from_fn(frame.texture.size, |x, y| {
        let texture = (frame.texture.at(x, y).variance + FLAT).log2();
        QUANTIZERS.masking * (texture - QUANTIZERS.neutral_texture)
    })
}
