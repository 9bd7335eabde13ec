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

impl Match {
    /// One that has not been judged.
    fn at(vector: Vector) -> Self {
        Self { vector, ..Self::default() }
    }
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
        let mut candidates = candidates.into_iter().map(|start| self.clamp(start.to_whole(), 1));
        let first = candidates.next().unwrap_or_default();
        let quiet = QUIET * (N * N) as u32 / 4;
        let price = |whole: Vector, sad: u32| {
            let stray = whole.x.abs_diff(first.x) + whole.y.abs_diff(first.y);
            sad + (stray * STRAY_COST).min(MOST_STRAY_COST) * (N / SMALL_BLOCK) as u32
        };
        let (mut best, mut sad) = (first, self.sad(first));
        let mut tried = ArrayVec::<Vector, 8>::from_iter([first]);
        for start in candidates {
            if sad <= quiet / 2 {
                break;
            }
            if tried.contains(&start) {
                continue;
            }
            tried.push(start);
            let other = self.sad(start);
            if price(start, other) < price(best, sad) {
                (best, sad) = (start, other);
            }
        }
        for _ in 0..LONGEST_WALK {
            if sad <= quiet {
                break;
            }
            let (centre, mut around) = (best, [0; 4]);
            for (step, other) in DIAMOND.into_iter().zip(&mut around) {
                *other = self.sad(centre + step);
                if price(centre + step, *other) < price(best, sad) {
                    (best, sad) = (centre + step, *other);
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
fn survey(kernels: Kernels, planes: [Plane<u8>; 2], distance: usize) -> Field {
    const PITCH: i32 = 3;
    let reach = (distance.isqrt() + planes[0].size.w / 128).min(8) as i32;
    let side = 2 * reach as usize + 1;
    Grid::in_parallel(blocks(planes[0].size, SMALL_BLOCK), |column, row| {
        let seeker = Seeker::<SMALL_BLOCK>::new(kernels, planes, column, row);
        if seeker.sad(Vector::default()) <= QUIET * SMALL_BLOCK.pow(2) as u32 / 4 {
            return Match::default();
        }
        let lattice = positions(Size::square(side)).map(|(x, y)| {
            seeker.clamp(Vector { x: x as i32 - reach, y: y as i32 - reach }.times(PITCH), 1)
        });
        let best = lattice.min_by_key(|&whole| seeker.sad(whole)).unwrap_or_default();
        Match::at(seeker.search([Vector::default(), best.times(4)]))
    })
}

/// Where to start looking for the block at (`x`, `y`) of a band: from the neighbours that are done.
fn neighbours(band: &Grid<Match>, x: usize, y: usize) -> [Vector; 3] {
    let up = y.saturating_sub(1);
    let before = if x == 0 { band.at(0, up) } else { band.at(x - 1, y) };
    [before.vector, band.at(x, up).vector, band.at(x + 1, up).vector]
}

/// Matches blocks of half the size, in a picture `scale` times as large as the parents'.
fn descend<const N: usize>(
    size: Size,
    (parents, scale): (&Grid<Match>, i32),
    find: impl Fn(usize, usize, [Vector; 7]) -> Match + Sync,
) -> Field {
    let parent = |x, y| parents.at(x, y).vector.times(scale);
    // The parent's neighbour on the side where a block lies.
    let beside = |at: usize| (at / 2 + at % 2 * 2).saturating_sub(1);
    Grid::from_bands(blocks(size, N), |top, size| {
        let mut band = Grid::from_fn(size, |x, y| Match::at(parent(x / 2, (top + y) / 2)));
        for (x, row) in positions(size) {
            let (y, [a, b, c]) = (top + row, neighbours(&band, x, row));
            let (own, zero) = (parent(x / 2, y / 2), Vector::default());
            let starts = [a, b, c, own, parent(beside(x), y / 2), parent(x / 2, beside(y)), zero];
            *band.at_mut(x, row) = find(x, y, starts);
        }
        band
    })
}

/// Matches the blocks of the quarter-size copies. Only their vectors are filled in.
pub fn sketch(kernels: Kernels, frames: [&Frame; 2], distance: usize) -> Field {
    let (survey, planes) =
        (survey(kernels, frames.map(Frame::eighth), distance), frames.map(Frame::quarter));
    descend::<SMALL_BLOCK>(planes[0].size, (&survey, 2), |x, y, starts| {
        Match::at(Seeker::<SMALL_BLOCK>::new(kernels, planes, x, y).search(starts))
    })
}

/// Matches each block of the first frame in the second, given their [`sketch`].
pub fn search(kernels: Kernels, frames: [&Frame; 2], sketch: &Field) -> Field {
    let planes = frames.map(Frame::luma);
    descend::<BLOCK>(planes[0].size, (sketch, 4), |x, y, starts| {
        let seeker = Seeker::<BLOCK>::new(kernels, planes, x, y);
        seeker.judge(seeker.search(starts))
    })
}

/// Like [`search`], but one block stands for each square of four. `turn` picks which, so that no
/// place is overlooked for long.
pub fn search_roughly(kernels: Kernels, frames: [&Frame; 2], sketch: &Field, turn: usize) -> Field {
    let (planes, size) = (frames.map(Frame::luma), frames[0].texture.size);
    let place = |x: usize, y: usize| {
        ((2 * x + turn % 2).min(size.w - 1), (2 * y + turn / 2 % 2).min(size.h - 1))
    };
    let samples = Grid::from_bands(sketch.size, |top, size| {
        let mut band = Grid::from_fn(size, |x, y| Match::at(sketch.at(x, top + y).vector.times(4)));
        for (x, y) in positions(size) {
            let (([a, b, c], (column, row)), own) =
                ((neighbours(&band, x, y), place(x, top + y)), band.at(x, y).vector);
            let seeker = Seeker::<BLOCK>::new(kernels, planes, column, row);
            *band.at_mut(x, y) = seeker.judge(seeker.search([a, b, c, own, Vector::default()]));
        }
        band
    });
    Grid::from_fn(size, |x, y| {
        let (sample, (column, row)) = (samples.at(x / 2, y / 2), place(x / 2, y / 2));
        // A busier block is matched worse, but less than in proportion.
        let intra = |x, y| frames[0].texture.at(x, y).intra + BLOCK.pow(2) as f32;
        let ratio = intra(x, y) / intra(column, row);
        Match { cost: sample.cost * ratio.sqrt(), error: sample.error * ratio, ..sample }
    })
}

/// The cost of predicting the first frame from the second over that of intra prediction: 0 for a
/// copy, 1 for frames with nothing in common. Judged at quarter size, where noise counts little.
pub fn novelty(kernels: Kernels, frames: [&Frame; 2], sketch: &Field) -> f32 {
    let planes = frames.map(Frame::quarter);
    let alone = |x, y| frames[0].coarse_intra.at(x, y) + LEAST_COST * SMALL_BLOCK.pow(2) as f32;
    let costs = Grid::in_parallel(sketch.size, |x, y| {
        let seeker = Seeker::<SMALL_BLOCK>::new(kernels, planes, x, y);
        let satd = |a: View<u8>, b: View<u8>| kernels.satd(a, b, Size::square(SMALL_BLOCK), 8);
        alone(x, y).min(seeker.predict(sketch.at(x, y).vector, satd) as f32)
    });
    costs.cells.iter().sum::<f32>() / positions(sketch.size).map(|(x, y)| alone(x, y)).sum::<f32>()
}
