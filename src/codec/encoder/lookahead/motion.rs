//! Motion search between two source frames, from coarse to fine.

use arrayvec::ArrayVec;

use super::frame::{Frame, SMALL_BLOCK};
use super::grid::{BLOCK, Grid, blocks, positions};
use crate::codec::dsp::{Kernels, Subsample};
use crate::codec::picture::{Plane, Size, View, ViewMut};

/// How far a matched block may lie outside the picture, in samples. The margin holds it.
const OVERHANG: i32 = 32;
/// The most steps of one sample that a search takes from its best candidate.
const LONGEST_WALK: usize = 12;
/// The price, in absolute differences, of each sample by which a vector leaves its neighbour's.
/// It keeps the field smooth over flat areas, as the block coder's will be.
const STRAY_COST: u32 = 3;
const MOST_STRAY_COST: u32 = 8 * STRAY_COST;
/// A match is not improved once its mean absolute difference is this many quarters.
const QUIET: u32 = 3;
/// Even a perfect prediction costs this much for each sample, so flat blocks get no odd ratios.
pub const LEAST_COST: f32 = 0.25;

const DIAMOND: [Vector; 4] =
    [Vector { x: -1, y: 0 }, Vector { x: 1, y: 0 }, Vector { x: 0, y: -1 }, Vector { x: 0, y: 1 }];

/// In quarter samples, unless it is said to be whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vector {
    pub x: i32,
    pub y: i32,
}

impl Vector {
    fn times(self, factor: i32) -> Self {
        Self { x: self.x * factor, y: self.y * factor }
    }

    fn to_whole(self) -> Self {
        Self { x: (self.x + 2) >> 2, y: (self.y + 2) >> 2 }
    }
}

impl std::ops::Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y }
    }
}

/// The best prediction of a block.
#[derive(Clone, Copy, Debug, Default)]
pub struct Match {
    pub vector: Vector,
    /// The Hadamard cost of the residual.
    pub cost: f32,
    /// The residual's mean square.
    pub error: f32,
}

/// A match for each block of a frame.
pub type Field = Grid<Match>;

/// One block, and the picture in which to look for it.
pub struct Seeker<'a, const N: usize> {
    kernels: Kernels,
    block: View<'a, u8>,
    reference: Plane<'a, u8>,
    x: i32,
    y: i32,
}

impl<'a, const N: usize> Seeker<'a, N> {
    const SIZE: Size = Size::square(N);

    pub fn new(kernels: Kernels, planes: [Plane<'a, u8>; 2], column: usize, row: usize) -> Self {
        let ([current, reference], x, y) = (planes, column * N, row * N);
        let block = current.at(x as isize, y as isize);
        Self { kernels, block, reference, x: x as i32, y: y as i32 }
    }

    /// Keeps a vector of `unit` to the sample within reach of the picture.
    #[inline]
    fn clamp(&self, vector: Vector, unit: i32) -> Vector {
        let clamp = |value: i32, at: i32, side: usize| {
            value.max((-OVERHANG - at) * unit).min((side as i32 + OVERHANG - N as i32 - at) * unit)
        };
        let size = self.reference.size;
        Vector { x: clamp(vector.x, self.x, size.w), y: clamp(vector.y, self.y, size.h) }
    }

    #[inline]
    fn displaced(&self, x: i32, y: i32) -> View<'a, u8> {
        self.reference.at((self.x + x) as isize, (self.y + y) as isize)
    }

    #[inline]
    fn sad(&self, whole: Vector) -> u32 {
        self.kernels.sad(self.block, self.displaced(whole.x, whole.y), Self::SIZE)
    }

    /// Walks downhill from the best of `candidates`, of which the first is the cheapest to code.
    /// The fraction comes from the shape of the errors around the end of the walk.
    fn search(&self, candidates: impl IntoIterator<Item = Vector>) -> Vector {
        let mut starts = ArrayVec::<Vector, 8>::new();
        for candidate in candidates {
            let start = self.clamp(candidate.to_whole(), 1);
            if !starts.contains(&start) {
                starts.push(start);
            }
        }
        let price = |whole: Vector, sad: u32| {
            let stray = whole.x.abs_diff(starts[0].x) + whole.y.abs_diff(starts[0].y);
            sad + (stray * STRAY_COST).min(MOST_STRAY_COST) * (N / SMALL_BLOCK) as u32
        };
        let (mut best, mut sad) = (starts[0], self.sad(starts[0]));
        for &start in &starts[1..] {
            let other = self.sad(start);
            if price(start, other) < price(best, sad) {
                (best, sad) = (start, other);
            }
        }
        for _ in 0..LONGEST_WALK {
            if sad <= QUIET * (N * N) as u32 / 4 {
                break;
            }
            let (centre, around) = (best, DIAMOND.map(|step| self.sad(best + step)));
            for (step, other) in DIAMOND.into_iter().zip(around) {
                if price(centre + step, other) < price(best, sad) {
                    (best, sad) = (centre + step, other);
                }
            }
            if best == centre {
                let [left, right, up, down] = around;
                return best.times(4) + Vector { x: dip(left, sad, right), y: dip(up, sad, down) };
            }
            best = self.clamp(best, 1);
        }
        best.times(4)
    }

    /// Hands `measure` the block and its prediction.
    #[inline]
    fn predict<T>(&self, vector: Vector, measure: impl FnOnce(View<u8>, View<u8>) -> T) -> T {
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
    pub fn polish(&self, Match { vector: mut best, mut error, .. }: Match) -> Vector {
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

    fn judge(&self, vector: Vector) -> Match {
        self.predict(vector, |a, b| Match {
            vector,
            cost: self.kernels.satd(a, b, Self::SIZE, 8) as f32,
            error: self.kernels.sse(a, b, Self::SIZE) as f32 / (N * N) as f32,
        })
    }
}

/// The lowest point, in quarter samples from the middle, of a parabola through three squared sums.
fn dip(before: u32, middle: u32, after: u32) -> i32 {
    let [before, middle, after] = [before, middle, after].map(|sad| sad as f32 * sad as f32);
    let bend = before + after - 2.0 * middle;
    if bend <= 0.0 {
        return 0;
    }
    ((2.0 * (before - after) / bend).clamp(-2.0, 2.0) + 2.5) as i32 - 2
}

/// Tries a lattice of vectors on the eighth-size copies: the further apart the frames, the wider.
fn survey(kernels: Kernels, planes: [Plane<u8>; 2], distance: usize) -> Grid<Vector> {
    const PITCH: i32 = 3;
    let reach = (distance.isqrt() + planes[0].size.w / 128).min(8) as i32;
    let side = 2 * reach as usize + 1;
    Grid::from_fn(blocks(planes[0].size, SMALL_BLOCK), |column, row| {
        let seeker = Seeker::<SMALL_BLOCK>::new(kernels, planes, column, row);
        let lattice = positions(Size::square(side)).map(|(x, y)| {
            seeker.clamp(Vector { x: x as i32 - reach, y: y as i32 - reach }.times(PITCH), 1)
        });
        let best = lattice.min_by_key(|&whole| seeker.sad(whole)).unwrap_or_default();
        seeker.search([Vector::default(), best.times(4)])
    })
}

/// Finds vectors for blocks of half the size, in a picture `scale` times as large as the parents'.
fn descend<const N: usize>(
    kernels: Kernels,
    planes: [Plane<u8>; 2],
    parents: &Grid<Vector>,
    scale: i32,
) -> Grid<Vector> {
    let mut vectors = Grid::filled(blocks(planes[0].size, N), Vector::default());
    for (x, y) in positions(vectors.size) {
        let parent = |x, y| parents.at(x, y).times(scale);
        // The parent's neighbour on the side where this block lies.
        let beside = |at: usize| (at / 2 + at % 2 * 2).saturating_sub(1);
        let candidates = [
            vectors.at(x.saturating_sub(1), y.saturating_sub(usize::from(x == 0))),
            vectors.at(x, y.saturating_sub(1)),
            vectors.at(x + 1, y.saturating_sub(1)),
            parent(x / 2, y / 2),
            parent(beside(x), y / 2),
            parent(x / 2, beside(y)),
            Vector::default(),
        ];
        *vectors.at_mut(x, y) = Seeker::<N>::new(kernels, planes, x, y).search(candidates);
    }
    vectors
}

fn coarse_vectors(kernels: Kernels, frames: [&Frame; 2], distance: usize) -> Grid<Vector> {
    let survey = survey(kernels, frames.map(Frame::eighth), distance);
    descend::<SMALL_BLOCK>(kernels, frames.map(Frame::quarter), &survey, 2)
}

/// Matches each block of the first frame in the second, which is `distance` frames away.
pub fn search(kernels: Kernels, frames: [&Frame; 2], distance: usize) -> Field {
    let planes = frames.map(Frame::luma);
    let vectors = descend::<BLOCK>(kernels, planes, &coarse_vectors(kernels, frames, distance), 4);
    Grid::from_fn(vectors.size, |x, y| {
        Seeker::<BLOCK>::new(kernels, planes, x, y).judge(vectors.at(x, y))
    })
}

/// The cost of predicting the first frame from the second over that of intra prediction: 0 for a
/// copy, 1 for frames with nothing in common. Judged at quarter size, where noise counts little.
pub fn novelty(kernels: Kernels, frames: [&Frame; 2], distance: usize) -> f32 {
    let (planes, vectors) = (frames.map(Frame::quarter), coarse_vectors(kernels, frames, distance));
    let (mut inter, mut intra) = (0.0, 0.0);
    for (x, y) in positions(vectors.size) {
        let cost = Seeker::<SMALL_BLOCK>::new(kernels, planes, x, y).judge(vectors.at(x, y)).cost;
        let alone = frames[0].coarse_intra.at(x, y) + LEAST_COST * SMALL_BLOCK.pow(2) as f32;
        inter += cost.min(alone);
        intra += alone;
    }
    inter / intra
}
