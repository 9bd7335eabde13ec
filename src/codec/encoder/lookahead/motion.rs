//! Hierarchical motion estimation (HME) between two source frames: at 1/8, 1/4 and full size.

use arrayvec::ArrayVec;

use super::analysis::{Analysis, SMALL_BLOCK};
use super::block_map::{BLOCK, BlockMap, blocks, positions};
use crate::codec::dsp::{Kernels, Subsample};
use crate::codec::picture::{Plane, Size, View, ViewMut};

/// How far a matched block may lie outside the picture, in samples. The margin holds it.
const OVERHANG: i32 = 32;
/// The most steps of one sample that a search takes from its best candidate.
const MAX_DIAMOND_STEPS: usize = 12;
/// The cost, in SAD, of each sample by which a vector differs from its neighbour's. It keeps the
/// field smooth over flat areas, as the block search's will be.
const MV_COST: u32 = 3;
const MAX_MV_COST: u32 = 8 * MV_COST;
/// A search stops at this mean absolute difference, in quarters of a sample value.
const EARLY_EXIT_SAD: u32 = 3;
/// Added to the intra SATD for each sample, so that flat blocks get no odd cost ratios.
pub const MIN_COST: f32 = 0.25;

const DIAMOND: [Mv; 4] =
    [Mv { x: -1, y: 0 }, Mv { x: 1, y: 0 }, Mv { x: 0, y: -1 }, Mv { x: 0, y: 1 }];

/// A motion vector in quarter samples, unless it is said to be whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mv {
    pub x: i32,
    pub y: i32,
}

impl Mv {
    fn times(self, factor: i32) -> Self {
        Self { x: self.x * factor, y: self.y * factor }
    }

    fn to_whole(self) -> Self {
        Self { x: (self.x + 2) >> 2, y: (self.y + 2) >> 2 }
    }
}

impl std::ops::Add for Mv {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct BlockMatch {
    pub vector: Mv,
    pub satd: f32,
    /// The residual's mean square.
    pub error: f32,
}

impl BlockMatch {
    /// A match whose costs have not been measured.
    fn at(vector: Mv) -> Self {
        Self { vector, ..Self::default() }
    }
}

/// A match for each block of a frame.
pub type MotionField = BlockMap<BlockMatch>;

/// One block, and the picture in which to look for it.
pub struct BlockMatcher<'a, const N: usize> {
    kernels: Kernels,
    block: View<'a, u8>,
    reference: Plane<'a, u8>,
    x: i32,
    y: i32,
}

impl<'a, const N: usize> BlockMatcher<'a, N> {
    const SIZE: Size = Size::square(N);

    pub fn new(kernels: Kernels, planes: [Plane<'a, u8>; 2], column: usize, row: usize) -> Self {
        let ([current, reference], x, y) = (planes, column * N, row * N);
        let block = current.at(x as isize, y as isize);
        Self { kernels, block, reference, x: x as i32, y: y as i32 }
    }

    /// Keeps a vector, in `unit`ths of a sample, within [`OVERHANG`] of the picture.
    #[inline]
    fn clamp(&self, vector: Mv, unit: i32) -> Mv {
        let clamp = |value: i32, at: i32, side: usize| {
            value.max((-OVERHANG - at) * unit).min((side as i32 + OVERHANG - N as i32 - at) * unit)
        };
        let size = self.reference.size;
        Mv { x: clamp(vector.x, self.x, size.w), y: clamp(vector.y, self.y, size.h) }
    }

    #[inline]
    fn displaced(&self, x: i32, y: i32) -> View<'a, u8> {
        self.reference.at((self.x + x) as isize, (self.y + y) as isize)
    }

    #[inline]
    fn sad(&self, whole: Mv) -> u32 {
        self.kernels.sad(self.block, self.displaced(whole.x, whole.y), Self::SIZE)
    }

    /// The processor's own prefetching cannot follow the many rows of two blocks.
    #[inline]
    pub fn prefetch(&self, vector: Mv) {
        const CACHE_LINE: i32 = 64;
        if self.x % CACHE_LINE < 2 * N as i32 {
            let Mv { x, y } = self.clamp(vector.to_whole(), 1);
            self.kernels.prefetch_ahead(self.block, Self::SIZE);
            self.kernels.prefetch_ahead(self.displaced(x, y), Self::SIZE);
        }
    }

    /// A diamond search from the best of `candidates`, of which the first is the cheapest to code.
    /// The fraction of a sample is estimated from the SADs around the best vector.
    fn search(&self, candidates: impl IntoIterator<Item = Mv>) -> Mv {
        let mut candidates = candidates.into_iter().map(|start| self.clamp(start.to_whole(), 1));
        let first = candidates.next().unwrap_or_default();
        let good_enough = EARLY_EXIT_SAD * (N * N) as u32 / 4;
        let cost = |whole: Mv, sad: u32| {
            let distance = whole.x.abs_diff(first.x) + whole.y.abs_diff(first.y);
            sad + (distance * MV_COST).min(MAX_MV_COST) * (N / SMALL_BLOCK) as u32
        };
        let (mut best, mut sad) = (first, self.sad(first));
        let mut tried = ArrayVec::<Mv, 8>::from_iter([first]);
        for start in candidates {
            if sad <= good_enough / 2 {
                break;
            }
            if tried.contains(&start) {
                continue;
            }
            tried.push(start);
            let other = self.sad(start);
            if cost(start, other) < cost(best, sad) {
                (best, sad) = (start, other);
            }
        }
        for _ in 0..MAX_DIAMOND_STEPS {
            if sad <= good_enough {
                break;
            }
            let (centre, mut around) = (best, [0; 4]);
            for (step, other) in DIAMOND.into_iter().zip(&mut around) {
                *other = self.sad(centre + step);
                if cost(centre + step, *other) < cost(best, sad) {
                    (best, sad) = (centre + step, *other);
                }
            }
            if best == centre {
                let [left, right, up, down] = around;
                let (x, y) = (parabola_minimum(left, sad, right), parabola_minimum(up, sad, down));
                return best.times(4) + Mv { x, y };
            }
            best = self.clamp(best, 1);
        }
        best.times(4)
    }

    /// Hands `measure` the block and its prediction.
    #[inline]
    fn predict<T>(&self, vector: Mv, measure: impl FnOnce(View<u8>, View<u8>) -> T) -> T {
        let (x, y) = (vector.x >> 2, vector.y >> 2);
        if (vector.x | vector.y) & 3 == 0 {
            return measure(self.block, self.displaced(x, y));
        }
        // The 4-tap filter matches as well as the long one, in half the time.
        let at = Subsample::Chroma { x: (vector.x & 3) as u8 * 2, y: (vector.y & 3) as u8 * 2 };
        let source = self.displaced(x - at.reach() as i32, y - at.reach() as i32);
        let mut prediction = [[0; N]; N];
        let target = ViewMut::new(prediction.as_flattened_mut(), N);
        self.kernels.interpolate(target, source, Self::SIZE, at, 8);
        measure(self.block, View::new(prediction.as_flattened(), N))
    }

    /// Checks the estimated fraction of a vector against real predictions.
    pub fn refine(&self, BlockMatch { vector: mut best, mut error, .. }: BlockMatch) -> Mv {
        for axis in DIAMOND.as_chunks::<2>().0 {
            for &step in axis.iter().filter(move |_| error > 0.0) {
                let vector = self.clamp(best + step, 4);
                let sum = self.predict(vector, |a, b| self.kernels.sse(a, b, Self::SIZE));
                if sum as f32 / ((N * N) as f32) < error {
                    (best, error) = (vector, sum as f32 / (N * N) as f32);
                    break;
                }
            }
        }
        best
    }

    fn measure(&self, vector: Mv) -> BlockMatch {
        self.predict(vector, |a, b| BlockMatch {
            vector,
            satd: self.kernels.satd(a, b, Self::SIZE, 8) as f32,
            error: self.kernels.sse(a, b, Self::SIZE) as f32 / (N * N) as f32,
        })
    }
}

/// The lowest point, in quarter samples from the middle, of a parabola through three squared SADs.
fn parabola_minimum(before: u32, middle: u32, after: u32) -> i32 {
    let [before, middle, after] = [before, middle, after].map(|sad| sad as f32 * sad as f32);
    let curvature = before + after - 2.0 * middle;
    if curvature <= 0.0 {
        return 0;
    }
    ((2.0 * (before - after) / curvature).clamp(-2.0, 2.0) + 2.5) as i32 - 2
}

/// Tries a lattice of vectors on the eighth-size copies: the further apart the frames, the wider.
fn lattice_search(kernels: Kernels, planes: [Plane<u8>; 2], distance: usize) -> MotionField {
    const PITCH: i32 = 3;
    let reach = (distance.isqrt() + planes[0].size.w / 128).min(8) as i32;
    let side = 2 * reach as usize + 1;
    BlockMap::in_parallel(blocks(planes[0].size, SMALL_BLOCK), |column, row| {
        let matcher = BlockMatcher::<SMALL_BLOCK>::new(kernels, planes, column, row);
        if matcher.sad(Mv::default()) <= EARLY_EXIT_SAD * SMALL_BLOCK.pow(2) as u32 / 4 {
            return BlockMatch::default();
        }
        let lattice = positions(Size::square(side)).map(|(x, y)| {
            matcher.clamp(Mv { x: x as i32 - reach, y: y as i32 - reach }.times(PITCH), 1)
        });
        let best = lattice.min_by_key(|&whole| matcher.sad(whole)).unwrap_or_default();
        BlockMatch::at(matcher.search([Mv::default(), best.times(4)]))
    })
}

/// Where to start looking for the block at (`x`, `y`) of a tile: from the neighbours that are done.
fn neighbours(tile: &MotionField, x: usize, y: usize) -> [Mv; 3] {
    let up = y.saturating_sub(1);
    let before = if x == 0 { tile.at(0, up) } else { tile.at(x - 1, y) };
    [before.vector, tile.at(x, up).vector, tile.at(x + 1, up).vector]
}

/// Searches a level of the pyramid, `scale` times as large as the last. Four blocks share a parent.
fn search_level<const N: usize>(
    size: Size,
    (parents, scale): (&MotionField, i32),
    find: impl Fn(usize, usize, [Mv; 7]) -> BlockMatch + Sync,
) -> MotionField {
    let parent = |x, y| parents.at(x, y).vector.times(scale);
    // The parent's neighbour on the side where a block lies.
    let beside = |at: usize| (at / 2 + at % 2 * 2).saturating_sub(1);
    BlockMap::from_tiles(blocks(size, N), |(left, top), size| {
        let mut tile =
            BlockMap::from_fn(size, |x, y| BlockMatch::at(parent((left + x) / 2, (top + y) / 2)));
        for (column, row) in positions(size) {
            let (x, y, [a, b, c]) = (left + column, top + row, neighbours(&tile, column, row));
            let (own, zero) = (parent(x / 2, y / 2), Mv::default());
            let starts = [a, b, c, own, parent(beside(x), y / 2), parent(x / 2, beside(y)), zero];
            *tile.at_mut(column, row) = find(x, y, starts);
        }
        tile
    })
}

/// Matches the blocks of the quarter-size copies. Only their vectors are filled in.
pub fn coarse_search(kernels: Kernels, frames: [&Analysis; 2], distance: usize) -> MotionField {
    let lattice = lattice_search(kernels, frames.map(Analysis::eighth), distance);
    let planes = frames.map(Analysis::quarter);
    search_level::<SMALL_BLOCK>(planes[0].size, (&lattice, 2), |x, y, starts| {
        if frames[0].is_same(frames[1], 2 * x, 2 * y, 2) {
            return BlockMatch::default();
        }
        BlockMatch::at(BlockMatcher::<SMALL_BLOCK>::new(kernels, planes, x, y).search(starts))
    })
}

/// Matches each block of the first frame in the second, given their [`coarse_search`].
pub fn search(kernels: Kernels, frames: [&Analysis; 2], coarse: &MotionField) -> MotionField {
    let planes = frames.map(Analysis::luma);
    search_level::<BLOCK>(planes[0].size, (coarse, 4), |x, y, starts| {
        if frames[0].is_same(frames[1], x, y, 1) {
            return BlockMatch::default();
        }
        let matcher = BlockMatcher::<BLOCK>::new(kernels, planes, x, y);
        matcher.prefetch(starts[0]);
        matcher.measure(matcher.search(starts))
    })
}

/// Like [`search`], but one block stands for each square of four. `phase` picks which, so that none
/// is overlooked for long.
pub fn search_sparsely(
    kernels: Kernels,
    frames: [&Analysis; 2],
    coarse: &MotionField,
    phase: usize,
) -> MotionField {
    // On a screen no block stands for another, and few have changed.
    if frames[0].screen.is_some() {
        return search(kernels, frames, coarse);
    }
    let (planes, size) = (frames.map(Analysis::luma), frames[0].texture.size);
    let sampled = |x: usize, y: usize| {
        ((2 * x + phase % 2).min(size.w - 1), (2 * y + phase / 2 % 2).min(size.h - 1))
    };
    let samples = BlockMap::from_tiles(coarse.size, |(left, top), size| {
        let parent = |x, y| BlockMatch::at(coarse.at(left + x, top + y).vector.times(4));
        let mut tile = BlockMap::from_fn(size, parent);
        for (x, y) in positions(size) {
            let (([a, b, c], (column, row)), own) =
                ((neighbours(&tile, x, y), sampled(left + x, top + y)), tile.at(x, y).vector);
            let matcher = BlockMatcher::<BLOCK>::new(kernels, planes, column, row);
            matcher.prefetch(a);
            *tile.at_mut(x, y) = matcher.measure(matcher.search([a, b, c, own, Mv::default()]));
        }
        tile
    });
    BlockMap::in_parallel(size, |x, y| {
        let (sample, (column, row)) = (samples.at(x / 2, y / 2), sampled(x / 2, y / 2));
        // A busier block is matched worse, but less than in proportion.
        let intra = |x, y| frames[0].texture.at(x, y).intra + BLOCK.pow(2) as f32;
        let ratio = intra(x, y) / intra(column, row);
        BlockMatch { satd: sample.satd * ratio.sqrt(), error: sample.error * ratio, ..sample }
    })
}

/// The cost of predicting the first frame from the second over that of intra prediction: 0 for a
/// copy, 1 for frames with nothing in common. Judged at quarter size, where noise counts little.
pub fn cost_ratio(kernels: Kernels, frames: [&Analysis; 2], coarse: &MotionField) -> f32 {
    let planes = frames.map(Analysis::quarter);
    let alone = |x, y| frames[0].coarse_intra.at(x, y) + MIN_COST * SMALL_BLOCK.pow(2) as f32;
    let costs = BlockMap::in_parallel(coarse.size, |x, y| {
        let matcher = BlockMatcher::<SMALL_BLOCK>::new(kernels, planes, x, y);
        let satd = |a: View<u8>, b: View<u8>| kernels.satd(a, b, Size::square(SMALL_BLOCK), 8);
        alone(x, y).min(matcher.predict(coarse.at(x, y).vector, satd) as f32)
    });
    costs.values.iter().sum::<f32>() / positions(coarse.size).map(|(x, y)| alone(x, y)).sum::<f32>()
}
