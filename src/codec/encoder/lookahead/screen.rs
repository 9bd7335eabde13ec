//! Screen content detection: which frames show a screen, which of their blocks are text or
//! graphics, and which have changed.

use std::ops::Range;
use std::sync::Arc;

use super::block_map::{BLOCK, BlockMap, LayerMapping, blocks, positions};
use crate::codec::picture::{Picture, Plane, Sample, Size};
use crate::codec::schedule::map_rows;

/// A smaller step between two 8-bit samples is soft, as in camera video. A larger one is sharp.
const SHARP_STEP: u8 = 24;
/// A block is natural if more of its samples differ softly from both neighbours.
const MOST_SOFT: u8 = 64;
/// Rows that are sampled to judge a frame lie this far apart.
const SAMPLED_ROWS: usize = 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Content {
    /// Of one colour, or nearly.
    Flat,
    /// A photograph or a video.
    Natural,
    /// Text or graphics.
    Sharp,
}

#[derive(Clone, Copy, Debug)]
pub struct ScreenBlock {
    /// Of its samples in all planes.
    pub hash: u64,
    pub content: Content,
    /// A bit for each of the last frames in which it changed. Bit 0 is this frame.
    pub changes: u8,
}

impl ScreenBlock {
    /// Whether it is natural, and has changed in this frame and in the one before.
    pub fn is_video(&self) -> bool {
        self.content == Content::Natural && self.changes & 0b11 == 0b11
    }

    /// Whether it is natural, and has changed in three of the last eight frames.
    pub fn is_busy_video(&self) -> bool {
        self.content == Content::Natural && self.changes.count_ones() >= 3
    }
}

pub type ScreenMap = Arc<BlockMap<ScreenBlock>>;

/// Over a quarter of the sampled runs are flat, and some have a sharp edge.
pub fn looks_like_screen(luma: Plane<u8>) -> bool {
    let count = |y: usize| {
        let (mut flat, mut sharp, mut all) = (0, 0, 0);
        for run in luma.at(0, 0).row(y, luma.size.w).as_chunks::<8>().0.iter().step_by(2) {
            let (low, high) =
                run.iter().fold((255, 0), |(low, high), &v| (v.min(low), v.max(high)));
            flat += usize::from(low == high);
            sharp += usize::from(high - low >= 64);
            all += 1;
        }
        [flat, sharp, all]
    };
    let rows = map_rows((0..luma.size.h).step_by(SAMPLED_ROWS).collect(), count);
    let [flat, sharp, all] = [0, 1, 2].map(|i| rows.iter().map(|row| row[i]).sum::<usize>());
    4 * flat > all && 200 * sharp > all
}

/// Whether over a third of a frame is camera video that moves, as in a film with black bars.
pub fn is_mostly_video(map: &ScreenMap) -> bool {
    3 * map.values.iter().filter(|block| block.is_video()).count() > map.values.len()
}

/// Whether more of a frame is text or graphics than is natural.
pub fn is_mostly_text(map: &ScreenMap) -> bool {
    let count = |content| map.values.iter().filter(|block| block.content == content).count();
    count(Content::Sharp) > count(Content::Natural)
}

/// For each block, whether any of its samples differs between two pictures.
pub fn changed_blocks(pictures: [&Picture; 2]) -> BlockMap<bool> {
    let format = pictures[0].format();
    let size = blocks(Size::new(format.width, format.height), BLOCK);
    if pictures[0].shares_memory(pictures[1]) {
        return BlockMap::filled(size, false);
    }
    BlockMap::from_bands(size, |top, size| {
        let mut changed = BlockMap::filled(size, false);
        for plane in 0..format.chroma.planes() {
            let (x_shift, y_shift) = format.chroma.shifts(plane);
            let (bytes, rows) = ((BLOCK >> x_shift) * format.bytes_per_sample(), BLOCK >> y_shift);
            for y in top * rows..format.plane_size(plane).1.min((top + size.h) * rows) {
                let [own, other] = pictures.map(|picture| picture.row(plane, y));
                if own != other {
                    let flags = &mut changed.values[(y / rows - top) * size.w..];
                    for (flag, (a, b)) in
                        flags.iter_mut().zip(own.chunks(bytes).zip(other.chunks(bytes)))
                    {
                        *flag = *flag || differ(a, b);
                    }
                }
            }
        }
        changed
    })
}

/// For runs of bytes that are too short to repay a call to `memcmp`.
#[inline]
fn differ(a: &[u8], b: &[u8]) -> bool {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    a.iter().zip(b).any(|(a, b)| a != b) || (!a_rest.is_empty() && a_rest != b_rest)
}

/// `luma` is that of `picture` at 8 bits. `before` is the last frame's map, and what has changed.
pub fn describe(
    picture: &Picture,
    luma: Plane<u8>,
    before: Option<(&ScreenMap, &BlockMap<bool>)>,
) -> ScreenMap {
    Arc::new(BlockMap::in_parallel(blocks(luma.size, BLOCK), |x, y| {
        let old = before.map(|(map, changed)| (map.at(x, y), changed.at(x, y)));
        let changes = old.map_or(0, |(old, has_changed)| old.changes << 1 | u8::from(has_changed));
        if let Some((old, false)) = old {
            return ScreenBlock { changes, ..old };
        }
        let hash = if picture.format().depth == 8 { hash::<u8> } else { hash::<u16> };
        ScreenBlock { hash: hash(picture, x, y), content: classify(luma, x, y), changes }
    }))
}

#[inline(always)]
fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

fn hash<S: Sample>(picture: &Picture, column: usize, row: usize) -> u64 {
    // Four chains, so that no multiplication waits for the one before.
    let mut hashes = [0x243f_6a88_85a3_08d3; 4];
    for plane in 0..picture.format().chroma.planes() {
        let (x_shift, y_shift) = picture.format().chroma.shifts(plane);
        let Size { w, h } = Size::new(BLOCK >> x_shift, BLOCK >> y_shift);
        let block = picture.plane::<S>(plane).at((column * w) as isize, (row * h) as isize);
        for y in (0..h).step_by(hashes.len()) {
            for (y, hash) in (y..).zip(&mut hashes) {
                let words = bytemuck::cast_slice::<S, u8>(block.row(y, w)).as_chunks::<8>().0;
                *hash = words.iter().fold(*hash, |hash, &word| mix(hash, u64::from_le_bytes(word)));
            }
        }
    }
    hashes.into_iter().fold(1, mix)
}

fn classify(luma: Plane<u8>, column: usize, row: usize) -> Content {
    let around = luma.at((column * BLOCK) as isize - 1, (row * BLOCK) as isize - 1);
    let (mut soft, mut largest) = ([0_u8; BLOCK], [0; BLOCK]);
    for y in 0..BLOCK {
        let [own, left, above] =
            [(1, 1), (0, 1), (1, 0)].map(|(x, down)| around.at(x, y + down).row(0, BLOCK));
        if own == left && own == above {
            continue;
        }
        for x in 0..BLOCK {
            let (across, down) = (own[x].abs_diff(left[x]), own[x].abs_diff(above[x]));
            soft[x] += u8::from((across.min(down) > 0) & (across.min(down) < SHARP_STEP / 2));
            largest[x] = largest[x].max(across.max(down));
        }
    }
    if soft.into_iter().fold(0, u8::saturating_add) > MOST_SOFT {
        Content::Natural
    } else if largest.into_iter().fold(0, u8::max) >= SHARP_STEP {
        Content::Sharp
    } else {
        Content::Flat
    }
}

/// The input's blocks under the square at `index` of a layer, and `reach` samples beyond it. `input`
/// and `layer` are their lengths along the same axis.
fn covered(index: usize, side: usize, reach: usize, input: usize, layer: usize) -> Range<usize> {
    let first = (index * side).saturating_sub(reach) * input / layer;
    let end = (((index + 1) * side + reach) * input).div_ceil(layer).min(input);
    first / BLOCK..end.div_ceil(BLOCK)
}

/// Whether two frames differ in anything that a layer's square of `side` samples is made from.
pub fn has_changed(
    LayerMapping { input, layer }: LayerMapping,
    [a, b]: [&ScreenMap; 2],
    side: usize,
    (column, row): (usize, usize),
) -> bool {
    /// In the layer's luma samples. It holds chroma's filter, through every step of a cascade.
    const REACH: usize = 16;
    let columns = covered(column, side, REACH, input.width, layer.width);
    let mut rows = covered(row, side, REACH, input.height, layer.height);
    rows.any(|y| columns.clone().any(|x| a.at(x, y).hash != b.at(x, y).hash))
}

/// The map of a layer. A block's hash covers all of the input that the resampler reads for it.
pub fn of_layer(mapping: LayerMapping, map: &ScreenMap) -> ScreenMap {
    /// In the layer's samples.
    const FILTER_REACH: usize = 4;
    let LayerMapping { input, layer } = mapping;
    if mapping.is_identity() {
        return map.clone();
    }
    Arc::new(BlockMap::in_parallel(mapping.blocks(), |x, y| {
        let under = |reach| {
            let columns = covered(x, BLOCK, reach, input.width, layer.width);
            let rows = covered(y, BLOCK, reach, input.height, layer.height);
            positions(Size::new(columns.len(), rows.len()))
                .map(move |(x, y)| map.at(columns.start + x, rows.start + y))
        };
        ScreenBlock {
            hash: under(FILTER_REACH).fold(1, |hash, block| mix(hash, block.hash)),
            content: under(0).map(|block| block.content).max().unwrap_or(Content::Flat),
            changes: under(0).fold(0, |changes, block| changes | block.changes),
        }
    }))
}
