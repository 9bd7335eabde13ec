//! A working copy of a part of a plane, with the samples around it.

use crate::codec::picture::{Sample, Size, View};

/// The side of a tile, in samples of its own plane.
pub const TILE: usize = 64;
/// How far a filter reads beyond the sample that it changes.
pub const REACH: usize = 3;
pub(super) const STRIDE: usize = 96;
/// Columns before the first, which keep it aligned.
const LEFT: usize = 16;
const ROWS: usize = TILE + 2 * REACH;
/// Columns that are loaded on each side.
const BORDER: usize = 4;
/// The samples that are loaded of a row that touches no edge.
pub(super) const LOADED: usize = TILE + 2 * BORDER;

/// Samples of any depth in 16 bits at a fixed stride, so that one kernel serves every picture.
#[derive(Clone)]
#[repr(C, align(32))]
pub struct Tile(pub(super) [u16; STRIDE * ROWS]);

/// A tile's place in its plane.
#[derive(Clone, Copy, Debug)]
pub struct TileRect {
    pub x: usize,
    pub y: usize,
    /// Rounded up to whole 4x4 blocks.
    pub size: Size,
}

impl TileRect {
    /// The tile at `column` and `row` of a plane.
    pub fn new(plane: Size, column: usize, row: usize) -> Self {
        let (x, y) = (column * TILE, row * TILE);
        let side = |rest: usize| rest.min(TILE).next_multiple_of(4);
        Self { x, y, size: Size::new(side(plane.w - x), side(plane.h - y)) }
    }
}

/// Where a sample lies in a tile's memory.
pub(super) const fn index(x: isize, y: isize) -> usize {
    ((y + REACH as isize) * STRIDE as isize + x + LEFT as isize) as usize
}

impl Default for Tile {
    fn default() -> Self {
        Self([0; STRIDE * ROWS])
    }
}

impl Tile {
    pub fn view(&self) -> View<'_, u16> {
        View::new(&self.0[index(0, 0)..], STRIDE)
    }

    /// Calls `fill(row, x, y)` for the part of each row that lies in the plane, where it starts
    /// at (`x`, `y`). Beyond the plane's edges the nearest sample repeats.
    #[inline(always)]
    fn fill(&mut self, plane: Size, area: TileRect, fill: impl Fn(&mut [u16], usize, usize)) {
        let (first, end) = (area.x.saturating_sub(BORDER), plane.w.min(area.x + TILE + BORDER));
        let inside = LEFT + first - area.x..LEFT + end - area.x;
        let rows = self.0.as_chunks_mut::<STRIDE>().0.iter_mut();
        for (y, row) in rows.enumerate().take(area.size.h + 2 * REACH) {
            let y = (area.y + y).saturating_sub(REACH).min(plane.h - 1);
            if inside.len() == LOADED {
                // A constant length unrolls into a few vector operations.
                fill(&mut row[LEFT - BORDER..LEFT + TILE + BORDER], first, y);
                continue;
            }
            fill(&mut row[inside.clone()], first, y);
            let (left, right) = (row[inside.start], row[inside.end - 1]);
            row[LEFT - BORDER..inside.start].fill(left);
            row[inside.end..][..2 * BORDER].fill(right);
        }
    }

    /// `widen` copies a part of a row.
    #[inline(always)]
    pub(super) fn load<'a, S: Sample>(
        &mut self,
        plane: Size,
        area: TileRect,
        rows: impl Fn(usize) -> &'a [S],
        widen: impl Fn(&mut [u16], &[S]),
    ) {
        self.fill(
            plane,
            area,
            #[inline(always)]
            |target, x, y| widen(target, &rows(y)[x..][..target.len()]),
        );
    }

    /// Takes the mean of the luma samples under each chroma sample.
    #[inline(always)]
    pub(super) fn load_guide<S: Sample>(&mut self, luma: Luma<S>, plane: Size, area: TileRect) {
        let (x_shift, y_shift) = luma.shifts;
        if x_shift == 0 {
            return self.load(plane, area, |y| luma.samples.row(y, plane.w), widen);
        }
        let last_column = luma.size.w - 1;
        self.fill(
            plane,
            area,
            #[inline(always)]
            |target, x, y| {
                let row = |y: usize| {
                    &luma.samples.at(2 * x, y.min(luma.size.h - 1)).data[..2 * target.len()]
                };
                let (upper, lower) = (row(y << y_shift), row((y << y_shift) + y_shift));
                let pairs = upper.as_chunks::<2>().0.iter().zip(lower.as_chunks::<2>().0);
                for (mean, ([a, b], [c, d])) in target.iter_mut().zip(pairs) {
                    *mean = ((a.get() + b.get() + c.get() + d.get() + 2) as u16) >> 2;
                }
                if 2 * (x + target.len() - 1) == last_column {
                    // The plane has an odd width, and its margin may hold anything.
                    let last = target.len() - 1;
                    target[last] =
                        ((upper[2 * last].get() + lower[2 * last].get() + 1) >> 1) as u16;
                }
            },
        );
    }
}

#[inline(always)]
pub(super) fn widen<S: Sample>(target: &mut [u16], source: &[S]) {
    target.iter_mut().zip(source).for_each(|(wide, sample)| *wide = sample.get() as u16);
}

/// The luma plane, as the guide of a chroma plane.
#[derive(Clone, Copy)]
pub struct Luma<'a, S> {
    pub samples: View<'a, S>,
    pub size: Size,
    /// From luma positions to chroma positions.
    pub shifts: (usize, usize),
}
