//! Analyses one frame: downscaled copies (x264's lowres), intra costs and variances.

use std::sync::Arc;

use super::block_map::{BLOCK, BlockMap, blocks, positions};
use super::screen::{self, ScreenMap};
use crate::codec::dsp::{Kernels, TileErrors};
use crate::codec::encoder::presets::PresetSettings;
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
    /// Shared with the frame before, if that is the same.
    copies: Arc<Copies>,
    pub texture: BlockMap<Texture>,
    /// The intra SATD of each block of the quarter-size copy.
    pub coarse_intra: BlockMap<f32>,
    /// None for camera video.
    pub screen: Option<ScreenMap>,
}

/// Luma at 8 bits.
struct Copies {
    /// At full size, where the picture is deeper.
    shallow: Option<Picture>,
    quarter: Picture,
    eighth: Picture,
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

impl Copies {
    fn new(Pyramid([full, half, quarter, eighth]): &Pyramid, picture: &Picture) -> Self {
        let shallow = (picture.format().depth > 8).then(|| to_8_bits(picture, full.take()));
        let luma = shallow.as_ref().unwrap_or(picture).plane(0);
        let quarter = halve(halve(luma, half.take()).plane(0), quarter.take());
        Self { eighth: halve(quarter.plane(0), eighth.take()), shallow, quarter }
    }
}

impl Analysis {
    /// `ready` has its edges extended. On a screen, only what has changed since the frame `before`
    /// is analysed.
    pub fn new(
        kernels: Kernels,
        pyramid: &Pyramid,
        ready: Promise<Picture>,
        (before, settings): (Option<&Self>, &PresetSettings),
    ) -> Result<Self, Error> {
        let picture = ready.get()?;
        let before = before.and_then(|before| {
            Some((
                before,
                before.screen.as_ref()?,
                screen::changed_blocks([picture, before.picture()]),
            ))
        });
        let changed =
            before.as_ref().map(|(.., changed)| changed.values.iter().filter(|&&c| c).count());
        let copies = match before {
            Some((before, ..)) if changed == Some(0) => before.copies.clone(),
            _ => Arc::new(Copies::new(pyramid, picture)),
        };
        let (luma, small) =
            (copies.shallow.as_ref().unwrap_or(picture).plane(0), copies.quarter.plane(0));
        let coarse_intra =
            BlockMap::in_parallel(blocks(small.size, SMALL_BLOCK), |x, y| match &before {
                Some((before, _, changed))
                    if positions(Size::square(2))
                        .all(|(i, j)| !changed.at(2 * x + i, 2 * y + j)) =>
                {
                    before.coarse_intra.at(x, y)
                }
                _ => texture::<SMALL_BLOCK>(kernels, small, x, y).intra,
            });
        let size = blocks(luma.size, BLOCK);
        // A screen stays one while it shows a photograph, as long as most of it stands still.
        let stays_screen = changed.is_some_and(|changed| 2 * changed < size.area());
        let is_screen = settings.is_screen || stays_screen || screen::looks_like_screen(luma);
        let texture = match settings.is_realtime() && !is_screen {
            true => sampled_texture(kernels, luma),
            false => BlockMap::in_parallel(size, |x, y| match &before {
                Some((before, _, changed)) if !changed.at(x, y) => before.texture.at(x, y),
                _ => texture::<BLOCK>(kernels, luma, x, y),
            }),
        };
        let screen = is_screen.then(|| {
            screen::describe(
                picture,
                luma,
                before.as_ref().map(|(_, map, changed)| (*map, changed)),
            )
        });
        Ok(Self { picture: ready, copies, texture, coarse_intra, screen })
    }

    /// Whether both frames are of a screen, and have the same square of `side` blocks.
    #[inline]
    pub fn is_same(&self, other: &Self, x: usize, y: usize, side: usize) -> bool {
        let (Some(own), Some(other)) = (&self.screen, &other.screen) else { return false };
        positions(Size::square(side))
            .all(|(i, j)| own.at(x + i, y + j).hash == other.at(x + i, y + j).hash)
    }

    pub fn picture(&self) -> &Picture {
        self.picture.get().expect("a frame is only made of a picture that is ready")
    }

    /// At 8 bits, whatever the input's depth.
    pub fn luma(&self) -> Plane<'_, u8> {
        self.copies.shallow.as_ref().unwrap_or(self.picture()).plane(0)
    }

    pub fn quarter(&self) -> Plane<'_, u8> {
        self.copies.quarter.plane(0)
    }

    pub fn eighth(&self) -> Plane<'_, u8> {
        self.copies.eighth.plane(0)
    }
}

fn to_8_bits(deep: &Picture, mut target: Picture) -> Picture {
    let (luma, shift) = (deep.plane::<u16>(0), deep.format().depth - 8);
    target.fill_rows(|_, y, target| {
        for (sample, &deep) in target.iter_mut().zip(luma.at(0, y as isize).row(0, luma.size.w)) {
            *sample = (deep.saturating_add(1 << (shift - 1)) >> shift).min(255) as u8;
        }
    });
    target.extend_edges();
    target
}

fn halve(source: Plane<u8>, mut target: Picture) -> Picture {
    target.fill_rows(|_, y, target| {
        let rows = source.at(0, 2 * y as isize);
        let [upper, lower] = [0, 1].map(|y| rows.row(y, 2 * target.len()).as_chunks().0);
        // Reading each pair as one word lets the compiler use vectors.
        let sum = |pair: &[u8; 2]| {
            let word = u16::from_le_bytes(*pair);
            (word & 255) + (word >> 8)
        };
        for (sample, (a, b)) in target.iter_mut().zip(upper.iter().zip(lower)) {
            *sample = ((sum(a) + sum(b) + 2) >> 2) as u8;
        }
    });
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

/// Like [`texture`] for all blocks, but only one in four is predicted. It gives the others their
/// intra costs, in proportion to the roots of the variances of their tiles.
fn sampled_texture(kernels: Kernels, luma: Plane<u8>) -> BlockMap<Texture> {
    /// Keeps the proportion in bounds where a sample is flat.
    const LEAST_DETAIL: f32 = 256.0;
    BlockMap::from_bands(blocks(luma.size, BLOCK), |top, size| {
        let mut band = BlockMap::from_fn(size, |x, y| {
            let block = luma.at((x * BLOCK) as isize, ((top + y) * BLOCK) as isize);
            let TileErrors { squares, sums } =
                kernels.tile_errors(block, View::new(&[0; BLOCK], 0));
            let (all_squares, sum) =
                (squares.iter().sum::<i32>(), i64::from(sums.iter().sum::<i32>()));
            let detail = all_squares - sums.iter().map(|sum| sum * sum / 64).sum::<i32>();
            let variance = (256 * i64::from(all_squares) - sum * sum) as f32 / (256.0 * 256.0);
            Texture { intra: (detail as f32 + LEAST_DETAIL).sqrt(), variance }
        });
        for (x, y) in positions(blocks(size, 2)).map(|(x, y)| (2 * x, 2 * y)) {
            let ratio = texture::<BLOCK>(kernels, luma, x, top + y).intra / band.at(x, y).intra;
            for row in band.values.chunks_mut(size.w).skip(y).take(2) {
                row[x..].iter_mut().take(2).for_each(|block| block.intra *= ratio);
            }
        }
        band
    })
}
