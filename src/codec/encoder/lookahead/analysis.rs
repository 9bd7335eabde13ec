//! Analyses one frame by itself: downscaled copies (x264's lowres), intra costs and variances.

use super::block_map::{BLOCK, BlockMap, blocks};
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::format::{ChromaFormat, Format};
use crate::codec::picture::{Picture, PicturePool, Plane, Size, View};
use crate::codec::schedule::Promise;

/// The side of a block in the downscaled copies.
pub const SMALL_BLOCK: usize = 8;

/// How busy a block is, on the scale of 8-bit samples.
#[derive(Clone, Copy, Debug)]
pub struct Texture {
    /// The SATD of the best of a few intra predictions.
    pub intra: f32,
    pub variance: f32,
}

pub struct Analysis {
    picture: Promise<Picture>,
    /// Luma at 8 bits, where `picture` is deeper.
    shallow: Option<Picture>,
    quarter: Picture,
    eighth: Picture,
    pub texture: BlockMap<Texture>,
    /// The intra SATD of each block of the quarter-size copy.
    pub coarse_intra: BlockMap<f32>,
}

/// Memory for 8-bit luma at full, half, quarter and eighth size.
#[derive(Clone)]
pub struct Pyramid([PicturePool; 4]);

impl Pyramid {
    pub fn new(input: Format) -> Self {
        Self([1, 2, 4, 8].map(|factor| {
            let (width, height) = (input.width.div_ceil(factor), input.height.div_ceil(factor));
            PicturePool::new(Format { width, height, depth: 8, chroma: ChromaFormat::Grey })
        }))
    }
}

impl Analysis {
    /// `ready` has its edges extended.
    pub fn new(
        kernels: Kernels,
        pyramid: &Pyramid,
        ready: Promise<Picture>,
    ) -> Result<Self, Error> {
        let [full, half, quarter, eighth] = &pyramid.0;
        let picture = ready.get()?;
        let shallow = (picture.format().depth > 8).then(|| to_8_bits(picture, full.take()));
        let luma = shallow.as_ref().unwrap_or(picture).plane(0);
        let quarter = halve(halve(luma, half.take()).plane(0), quarter.take());
        let (eighth, small) = (halve(quarter.plane(0), eighth.take()), quarter.plane(0));
        let coarse_intra = BlockMap::in_parallel(blocks(small.size, SMALL_BLOCK), |x, y| {
            texture::<SMALL_BLOCK>(kernels, small, x, y).intra
        });
        let texture = BlockMap::in_parallel(blocks(luma.size, BLOCK), |x, y| {
            texture::<BLOCK>(kernels, luma, x, y)
        });
        Ok(Self { picture: ready, shallow, quarter, eighth, texture, coarse_intra })
    }

    pub fn picture(&self) -> &Picture {
        self.picture.get().expect("a frame is only made of a picture that is ready")
    }

    /// At 8 bits, whatever the input's depth.
    pub fn luma(&self) -> Plane<'_, u8> {
        self.shallow.as_ref().unwrap_or(self.picture()).plane(0)
    }

    pub fn quarter(&self) -> Plane<'_, u8> {
        self.quarter.plane(0)
    }

    pub fn eighth(&self) -> Plane<'_, u8> {
        self.eighth.plane(0)
    }
}

fn to_8_bits(deep: &Picture, mut target: Picture) -> Picture {
    let (luma, shift) = (deep.plane::<u16>(0), deep.format().depth - 8);
    for y in 0..luma.size.h {
        let row = luma.at(0, y as isize).row(0, luma.size.w);
        for (sample, &deep) in target.row_mut(0, y).iter_mut().zip(row) {
            *sample = (deep.saturating_add(1 << (shift - 1)) >> shift).min(255) as u8;
        }
    }
    target.extend_edges();
    target
}

fn halve(source: Plane<u8>, mut target: Picture) -> Picture {
    let Format { width, height, .. } = target.format();
    for y in 0..height {
        let rows = source.at(0, 2 * y as isize);
        let [upper, lower] = [0, 1].map(|y| rows.row(y, 2 * width).as_chunks().0);
        // Reading each pair as one word lets the compiler use vectors.
        let sum = |pair: &[u8; 2]| {
            let word = u16::from_le_bytes(*pair);
            (word & 255) + (word >> 8)
        };
        for (sample, (a, b)) in target.row_mut(0, y).iter_mut().zip(upper.iter().zip(lower)) {
            *sample = ((sum(a) + sum(b) + 2) >> 2) as u8;
        }
    }
    target.extend_edges();
    target
}

fn texture<const N: usize>(kernels: Kernels, luma: Plane<u8>, x: usize, y: usize) -> Texture {
    let (x, y, size) = ((x * N) as isize, (y * N) as isize, Size::square(N));
    let block = luma.at(x, y);
    // With a stride of 0, one row stands for a whole block.
    let sum = kernels.sad(block, View::new(&[0; 64], 0), size) as usize;
    let mean = [((sum + size.area() / 2) / size.area()) as u8; 64];
    let mean = View::new(&mean, 0);
    let mut intra = kernels.satd(block, mean, size, 8);
    if y > 0 {
        intra = intra.min(kernels.satd(block, View::new(luma.at(x, y - 1).data, 0), size, 8));
    }
    if x > 0 {
        let left = luma.at(x - 1, y);
        let rows: [[u8; N]; N] = std::array::from_fn(|y| [left.data[y * left.stride]; N]);
        intra = intra.min(kernels.satd(block, View::new(rows.as_flattened(), N), size, 8));
    }
    Texture {
        intra: intra as f32,
        variance: kernels.sse(block, mean, size) as f32 / size.area() as f32,
    }
}
