//! Intra block copy (IBC). A CTU row deblocks its samples when it ends, so the CTUs that later rows
//! copy from are kept as they were before.

use super::row::ReconRow;
use crate::codec::block::{Area, Block, CTU_SIZE, InfoRow};
use crate::codec::picture::{Aligned, Sample, Size, View, ViewMut};

pub(super) enum KeptCtu<S> {
    /// Its planes, one after another.
    Samples(Box<[S]>),
    /// It is the same as in this reference.
    Repeats(usize),
}

/// Chroma at half a sample reads one more row and column.
const WINDOW: usize = CTU_SIZE + 1;

#[derive(Default)]
pub struct CopyScratch {
    window: Aligned<u16, { WINDOW * WINDOW }>,
    block: Aligned<u16, { CTU_SIZE * CTU_SIZE }>,
}

impl<S: Sample> ReconRow<'_, S> {
    /// The size of a CTU in `plane`, and where that plane starts in a [`KeptCtu`].
    #[inline]
    fn kept_layout(&self, plane: usize) -> (Size, usize) {
        let size = Area::ctu(0, 0).subsampled(self.shifts(plane)).size();
        (size, if plane == 0 { 0 } else { CTU_SIZE * CTU_SIZE + (plane - 1) * size.area() })
    }

    /// Lets the rows below copy from the CTU in `column`.
    pub fn keep_ctu(&self, column: usize, infos: &InfoRow) {
        let (setup, row) = (self.inputs.setup, self.top / CTU_SIZE);
        // A decoder's references have no margins.
        let is_inside = (column + 1) * CTU_SIZE <= setup.format.width;
        let repeats = infos
            .at(column * CTU_SIZE, self.top)
            .repeated_reference()
            .filter(|_| is_inside && self.top + CTU_SIZE <= setup.format.height);
        let kept =
            || repeats.map_or_else(|| KeptCtu::Samples(self.ctu_samples(column)), KeptCtu::Repeats);
        self.kept[row * setup.ctus().w + column].get_or_init(kept);
    }

    fn ctu_samples(&self, column: usize) -> Box<[S]> {
        let (setup, row) = (self.inputs.setup, self.top / CTU_SIZE);
        let mut samples = vec![S::default(); self.kept_layout(self.band.len()).1];
        for plane in 0..self.band.len() {
            let ctu =
                Area::ctu(column, row).clipped(setup.coded_size()).subsampled(self.shifts(plane));
            let (size, start) = self.kept_layout(plane);
            let target = ViewMut::new(&mut samples[start..], size.w);
            self.inputs.kernels.copy(target, self.view(plane, ctu.x, ctu.y), ctu.size());
        }
        samples.into()
    }

    /// Whether all that `block` copies from the rows above has been kept.
    pub fn can_copy(&self, block: &Block) -> bool {
        let mut is_ready = true;
        self.for_each_copied_ctu(block, |index| is_ready &= self.kept[index].get().is_some());
        is_ready
    }

    /// Visits the CTUs of the rows above that `block` copies from, by their index in raster order.
    pub fn for_each_copied_ctu(&self, block: &Block, mut visit: impl FnMut(usize)) {
        let setup = self.inputs.setup;
        for (part, vector) in block.copies() {
            let Some(from) = setup.copy_source(block.area, part, vector) else { continue };
            for y in [from.y, from.y + from.h - 1].into_iter().filter(|&y| y < self.top) {
                for x in [from.x, from.x + from.w - 1] {
                    visit(y / CTU_SIZE * setup.ctus().w + x / CTU_SIZE);
                }
            }
        }
    }

    /// Reads `area` of `plane`, which is no larger than a CTU in luma.
    #[inline]
    fn fetch(&self, plane: usize, area: Area, mut target: ViewMut<S>) {
        let ((ctu, start), columns) = (self.kept_layout(plane), self.inputs.setup.ctus().w);
        let (top, (x_bits, y_bits)) = (self.top >> self.shifts(plane).1, ctu.log2());
        let mut y = area.y;
        while y < area.y + area.h {
            let (mut x, rows) = (area.x, (area.y + area.h - y).min(ctu.h - y % ctu.h));
            while x < area.x + area.w {
                let width = (area.x + area.w - x).min(ctu.w - x % ctu.w);
                let source = match y >= top {
                    true => Some(self.view(plane, x, y)),
                    false => self.kept[(y >> y_bits) * columns + (x >> x_bits)].get().map(|kept| {
                        match *kept {
                            KeptCtu::Samples(ref samples) => {
                                View::new(&samples[start..], ctu.w).at(x % ctu.w, y % ctu.h)
                            }
                            KeptCtu::Repeats(reference) => self.inputs.references[reference]
                                .plane(plane)
                                .at(x as isize, y as isize),
                        }
                    }),
                };
                debug_assert!(source.is_some(), "a CTU is copied before it is kept");
                let Some(source) = source else { return };
                let mut target = target.at(x - area.x, y - area.y);
                (0..rows)
                    .for_each(|row| target.row(row, width).copy_from_slice(source.row(row, width)));
                x += width;
            }
            y += rows;
        }
    }

    /// Predicts one plane of a block copy. `target` starts at the block's corner.
    pub fn predict_copy(
        &self,
        scratch: &mut CopyScratch,
        target: ViewMut<S>,
        plane: usize,
        block: &Block,
    ) {
        self.predict_parts(bytemuck::cast_slice_mut(&mut scratch.window[..]), target, plane, block);
    }

    fn predict_parts(&self, window: &mut [S], mut target: ViewMut<S>, plane: usize, block: &Block) {
        let (setup, shifts) = (self.inputs.setup, self.shifts(plane));
        let whole = block.area.subsampled(shifts);
        for (part, vector) in block.copies() {
            let to = part.subsampled(shifts);
            let mut target = target.at(to.x - whole.x, to.y - whole.y);
            let Some(luma) = setup.copy_source(block.area, part, vector) else {
                let grey = S::new(1 << (setup.format.depth - 1));
                (0..to.h).for_each(|y| target.row(y, to.w).fill(grey));
                continue;
            };
            let (from, right, down) =
                (luma.subsampled(shifts), luma.x & shifts.0, luma.y & shifts.1);
            if right + down == 0 || !setup.copies_from_picture() {
                self.fetch(plane, from, target);
                continue;
            }
            self.fetch(
                plane,
                Area { w: to.w + right, h: to.h + down, ..from },
                ViewMut::new(window, WINDOW),
            );
            for y in 0..to.h {
                let row = |y: usize, x: usize| {
                    window[y * WINDOW + x..][..to.w].iter().map(|sample| sample.get())
                };
                let pairs = |y: usize| row(y, 0).zip(row(y, right)).map(|(a, b)| a + b);
                for (sample, (upper, lower)) in
                    target.row(y, to.w).iter_mut().zip(pairs(y).zip(pairs(y + down)))
                {
                    *sample = S::new((upper + lower + 2) >> 2);
                }
            }
        }
    }

    /// Predicts one plane of a block copy in its place.
    pub(super) fn copy_block(&mut self, scratch: &mut CopyScratch, plane: usize, block: &Block) {
        let (area, kernels) = (block.area.subsampled(self.shifts(plane)), self.inputs.kernels);
        let window = bytemuck::cast_slice_mut(&mut scratch.window[..]);
        let copy: &mut [S] = bytemuck::cast_slice_mut(&mut scratch.block[..]);
        self.predict_parts(window, ViewMut::new(copy, CTU_SIZE), plane, block);
        kernels.copy(self.at(plane, area.x, area.y), View::new(copy, CTU_SIZE), area.size());
    }
}
