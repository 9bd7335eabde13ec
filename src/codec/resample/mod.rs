//! Changes a picture's size and depth in one stage.

use super::dsp::Kernels;
use super::format::{ChromaSiting, Format};
use super::picture::Picture;

/// A conversion between two formats of the same chroma subsampling, up or down.
pub struct Resampler {
    from: Format,
    to: Format,
}

impl Resampler {
    pub fn new(from: Format, to: Format, _siting: ChromaSiting) -> Self {
        Self { from, to }
    }

    /// Writes the visible samples of `target`. The margins of `source` are not read.
    pub fn resample(&self, _kernels: Kernels, source: &Picture, target: &mut Picture) {
        let (from_bytes, to_bytes) = (self.from.bytes_per_sample(), self.to.bytes_per_sample());
        for plane in 0..self.to.chroma.planes() {
            let ((from_w, from_h), (w, h)) =
                (self.from.plane_size(plane), self.to.plane_size(plane));
            for y in 0..h {
                let (input, output) = (source.row(plane, y * from_h / h), target.row_mut(plane, y));
                for x in 0..w {
                    let mut word = [0; 4];
                    word[..from_bytes]
                        .copy_from_slice(&input[x * from_w / w * from_bytes..][..from_bytes]);
                    let value = u32::from_le_bytes(word) << self.to.depth >> self.from.depth;
                    output[x * to_bytes..][..to_bytes]
                        .copy_from_slice(&value.to_le_bytes()[..to_bytes]);
                }
            }
        }
    }
}
