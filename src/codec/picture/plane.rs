//! One plane of a picture, extended without limit by repeating its edges (edge emulation).

use super::{Aligned, Sample, Size, View};

/// Samples that are copied or filled at once. A picture can be read this far past its end.
pub(super) const CHUNK: usize = 32;
const MAX_WINDOW: usize = 80;
const STRIDE: usize = MAX_WINDOW + CHUNK;

/// Room for a window that reaches outside its plane.
#[derive(Default)]
pub struct EdgeScratch(Aligned<u16, { STRIDE * MAX_WINDOW }>);

/// One plane of a picture, with the margin around it.
#[derive(Clone, Copy)]
pub struct Plane<'a, S> {
    pub(super) whole: View<'a, S>,
    pub(super) margin: Size,
    pub size: Size,
}

impl<'a, S: Sample> Plane<'a, S> {
    /// The samples from (`x`, `y`) on. The position may lie in the margin, if there is one.
    #[inline]
    pub fn at(&self, x: isize, y: isize) -> View<'a, S> {
        self.whole.at(self.margin.w.wrapping_add_signed(x), self.margin.h.wrapping_add_signed(y))
    }

    /// Whether the plane and its margin hold all of `size` from (`x`, `y`) on.
    #[inline]
    pub fn holds(&self, x: isize, y: isize, size: Size) -> bool {
        let within = |start: isize, length: usize, margin: usize, side: usize| {
            (start >= -(margin as isize)) & (start + length as isize <= (side + margin) as isize)
        };
        within(x, size.w, self.margin.w, self.size.w)
            & within(y, size.h, self.margin.h, self.size.h)
    }

    /// Up to 80x80 samples from any position on. What follows them can be read for 32 samples.
    #[inline]
    pub fn window(
        &self,
        x: isize,
        y: isize,
        size: Size,
        scratch: &'a mut EdgeScratch,
    ) -> View<'a, S> {
        if self.holds(x, y, size) {
            return self.at(x, y);
        }
        let rows = bytemuck::cast_slice_mut(&mut scratch.0[..]);
        self.repeat_edges(x, y, size, rows);
        View::new(rows, STRIDE)
    }

    #[inline(never)]
    fn repeat_edges(self, x: isize, y: isize, size: Size, target: &mut [S]) {
        let (width, height) = (self.size.w as isize, self.size.h as isize);
        let column = |position: isize| (position - x).clamp(0, size.w as isize) as usize;
        let (start, end, first) = (column(0), column(width), x.clamp(0, width - 1) as usize);
        let plane = self.at(0, 0);
        for (y, row) in (y..).zip(&mut target.as_chunks_mut::<STRIDE>().0[..size.h]) {
            let source = plane.at(0, y.clamp(0, height - 1) as usize).data;
            // Each of the three parts overshoots into the next, which is written after it.
            let mut at = 0;
            while at < start {
                row[at..at + CHUNK].fill(source[0]);
                at += CHUNK;
            }
            at = start;
            while at < end {
                row[at..at + CHUNK].copy_from_slice(&source[first + at - start..][..CHUNK]);
                at += CHUNK;
            }
            at = end;
            while at < size.w {
                row[at..at + CHUNK].fill(source[self.size.w - 1]);
                at += CHUNK;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::PicturePool;
    use super::*;
    use crate::codec::format::{ChromaFormat, Format};

    #[test]
    fn a_window_anywhere_holds_the_nearest_samples() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..200 {
            let (width, height) = (random.usize(1..100), random.usize(1..300));
            let format = Format { width, height, depth: 8, chroma: ChromaFormat::Grey };
            let mut picture = [PicturePool::new, PicturePool::packed][case % 2](format).take();
            (0..height).for_each(|y| random.fill(picture.row_mut(0, y)));
            picture.extend_edges();
            for reach in [5, 100, 200, 9000] {
                let [x, y] = [(); 2].map(|()| random.isize(-reach..reach));
                let size = Size::new(random.usize(1..=MAX_WINDOW), random.usize(1..=MAX_WINDOW));
                let mut scratch = EdgeScratch::default();
                let window = picture.plane::<u8>(0).window(x, y, size, &mut scratch);
                for row in 0..size.h {
                    let nearest = picture.row(0, row.saturating_add_signed(y).min(height - 1));
                    let sample = |i: usize| nearest[i.saturating_add_signed(x).min(width - 1)];
                    let expected: Vec<_> = (0..size.w).map(sample).collect();
                    assert_eq!(window.row(row, size.w + CHUNK)[..size.w], expected);
                }
            }
        }
    }
}
