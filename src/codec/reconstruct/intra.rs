//! Intra prediction: the reference samples (the border) and their smoothing, the planar, DC and
//! angular modes, and chroma from luma (VVC's CCLM).

use super::row::ReconRow;
use crate::codec::block::{Area, CTU_SIZE, IntraMode};
use crate::codec::dsp::{Angle, Border, LumaModel};
use crate::codec::picture::{Sample, ViewMut};
use crate::codec::tools::Tools;

/// 32nds of a sample for each step of a mode away from horizontal or vertical.
const SLOPES: [i32; 17] = [0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 29, 32];

/// The reference samples of one transform block, ready for any number of predictions.
pub struct IntraBorder {
    plane: usize,
    area: Area,
    pub unfiltered: Border,
    /// The second line above and to the left, only for the inference of transform pairs. Where it
    /// is unavailable, it repeats the first line.
    pub outer: [[i16; CTU_SIZE]; 2],
    smoothed: Border,
    is_smoothed: bool,
}

impl Default for IntraBorder {
    fn default() -> Self {
        let unfiltered = Border { top: [0; Border::LENGTH], left: [0; Border::LENGTH] };
        let (outer, smoothed) = ([[0; CTU_SIZE]; 2], unfiltered.clone());
        Self { plane: 0, area: Area::default(), unfiltered, outer, smoothed, is_smoothed: false }
    }
}

impl IntraBorder {
    fn smoothed(&mut self) -> &Border {
        if !std::mem::replace(&mut self.is_smoothed, true) {
            let (Border { top, left }, length) = (&self.unfiltered, self.area.w + self.area.h);
            for (smoothed, side) in [(&mut self.smoothed.top, top), (&mut self.smoothed.left, left)]
            {
                smoothed[0] = (left[1] + 2 * top[0] + top[1] + 2) >> 2;
                let taps = side.iter().zip(&side[1..]).zip(&side[2..]);
                for (value, ((a, b), c)) in smoothed[1..=length].iter_mut().zip(taps) {
                    *value = (a + 2 * b + c + 2) >> 2;
                }
                let last = smoothed[length];
                smoothed[length + 1..][..Border::PADDING].fill(last);
            }
        }
        &self.smoothed
    }
}

impl<S: Sample> ReconRow<'_, S> {
    /// Reads the border of `area`, which is in the samples of `plane`. Unavailable samples
    /// repeat the nearest available one.
    pub fn gather(&self, border: &mut IntraBorder, plane: usize, area: Area) {
        (border.plane, border.area, border.is_smoothed) = (plane, area, false);
        let Border { top, left } = &mut border.unfiltered;
        let (coded, (x_shift, y_shift)) = (self.inputs.setup.coded_size(), self.shifts(plane));
        let Area { x, y, w, h, .. } = area;
        let (mut top_count, mut left_count) = (0, 0);
        if x > 0 {
            left_count = (h + area.below_left.min(w)).min((coded.h >> y_shift) - y);
            let column = self.view(plane, x - 1, y);
            for (value, row) in
                left[1..=left_count].iter_mut().zip(column.data.chunks(column.stride))
            {
                *value = row[0].get() as i16;
            }
        }
        if y > 0 {
            top_count = (w + area.above_right.min(h)).min((coded.w >> x_shift) - x);
            let first = usize::from(x == 0);
            self.read_above(plane, x + first - 1, y, &mut top[first..=top_count]);
        }
        let corner = match (x > 0, y > 0) {
            (true, true) => top[0],
            (true, false) => left[1],
            (false, true) => top[1],
            (false, false) => 1 << (self.inputs.setup.format.depth - 1),
        };
        for (side, known) in [(top, top_count), (left, left_count)] {
            side[0] = corner;
            let last = side[known];
            side[known + 1..=w + h + Border::PADDING].fill(last);
        }
        if plane == 0 && self.inputs.setup.tools.contains(Tools::PAIR_INFERENCE) {
            self.gather_outer(border);
        }
    }

    fn gather_outer(&self, border: &mut IntraBorder) {
        let (Area { x, y, w, h, .. }, [top, left]) = (border.area, &mut border.outer);
        match y > self.top {
            true => self.read_above(0, x, y - 1, &mut top[..w]),
            false => top[..w].copy_from_slice(&border.unfiltered.top[1..=w]),
        }
        for (row, value) in left[..h].iter_mut().enumerate() {
            *value = match x {
                0 => border.unfiltered.left[1 + row],
                _ => self.view(0, x - 2, y + row).data[0].get() as i16,
            };
        }
    }

    /// Predicts the block whose border was gathered: with `mode`, or else from its luma.
    pub fn predict_intra(&mut self, border: &mut IntraBorder, mode: Option<IntraMode>) {
        let (inputs, Area { x, y, .. }) = (self.inputs, border.area);
        let Some(mode) = mode else { return self.predict_from_luma(border) };
        let (kernels, size, depth) =
            (inputs.kernels, border.area.size(), inputs.setup.format.depth);
        let (target, is_luma) = (self.at(border.plane, x, y), border.plane == 0);
        let may_smooth = is_luma && size.area() > 32 && !inputs.setup.lossless;
        match mode {
            IntraMode::PLANAR if may_smooth => kernels.planar(target, border.smoothed(), size),
            IntraMode::PLANAR => kernels.planar(target, &border.unfiltered, size),
            IntraMode::DC => kernels.dc(target, &border.unfiltered, size),
            _ => {
                let from_left = mode < IntraMode::TOP_LEFT;
                let steps = match from_left {
                    true => i32::from(IntraMode::HORIZONTAL.0) - i32::from(mode.0),
                    false => i32::from(mode.0) - i32::from(IntraMode::VERTICAL.0),
                };
                let slope = steps.signum() * SLOPES[steps.unsigned_abs() as usize];
                // Larger blocks smooth their border for modes nearer to an axis, as in VVC.
                let smoothing_threshold = [16, 14, 2, 0, 0][size.area().ilog2() as usize / 2 - 2];
                let smooth = may_smooth && steps.abs() > smoothing_threshold;
                let is_diagonal = slope.abs() == 32;
                let samples =
                    if smooth && is_diagonal { border.smoothed() } else { &border.unfiltered };
                let angle = Angle { from_left, slope, smooth: smooth && !is_diagonal };
                kernels.angular(target, samples, size, angle, depth);
            }
        }
    }

    fn predict_from_luma(&mut self, border: &IntraBorder) {
        let (model, Area { x, y, .. }) = (self.fit_luma_model(border), border.area);
        let y = y - (self.top >> model.shifts.1);
        let (luma, chroma) = self.band.split_at_mut(1);
        let luma = luma[0].view().at(x << model.shifts.0, y << model.shifts.1);
        let target: ViewMut<S> = chroma[border.plane - 1].at(x, y);
        let depth = self.inputs.setup.format.depth;
        self.inputs.kernels.chroma_from_luma(target, luma, border.area.size(), model, depth);
    }

    /// The least-squares line through the luma and chroma of the border.
    fn fit_luma_model(&self, border: &IntraBorder) -> LumaModel {
        let shifts @ (x_shift, y_shift) = self.shifts(border.plane);
        let Area { x, y, w, h, .. } = border.area;
        let (left, top) = (x << x_shift, y << y_shift);
        let mut fit = LineFit::default();
        if y > 0 {
            // Only one line is kept of the CTU row above.
            let far = if top > self.top { top - y_shift } else { top };
            let mut lines = [[0; CTU_SIZE]; 2];
            for (line, y) in lines.iter_mut().zip([top, far]) {
                self.read_above(0, left, y, &mut line[..w << x_shift]);
            }
            for (i, &chroma) in border.unfiltered.top[1..=w].iter().enumerate() {
                let sum =
                    |line: &[i16; CTU_SIZE]| line[i << x_shift] + line[(i << x_shift) + x_shift];
                fit.add(lines.iter().map(sum).sum::<i16>().into(), chroma);
            }
        }
        if x > 0 {
            let luma = self.view(0, left - 1 - x_shift, top);
            for (i, &chroma) in border.unfiltered.left[1..=h].iter().enumerate() {
                let sum = |y: usize| luma.row(y, 2)[0].get() + luma.row(y, 2)[x_shift].get();
                fit.add(sum(i << y_shift) + sum((i << y_shift) + y_shift), chroma);
            }
        }
        let (slope, offset) = fit.solve(self.inputs.setup.format.depth);
        LumaModel { slope, offset, shifts }
    }
}

/// Sums over points whose `x` is four luma samples added up, and whose `y` is chroma.
#[derive(Default)]
struct LineFit {
    count: i64,
    x: i64,
    y: i64,
    xx: i64,
    xy: i64,
}

impl LineFit {
    #[inline]
    fn add(&mut self, x: i32, y: i16) {
        let (x, y) = (i64::from(x), i64::from(y));
        self.count += 1;
        self.x += x;
        self.y += y;
        self.xx += x * x;
        self.xy += x * y;
    }

    /// The slope and offset of a [`LumaModel`].
    fn solve(&self, depth: u8) -> (i32, i32) {
        let Self { count, x, y, xx, xy } = *self;
        if count == 0 {
            return (0, 1 << (depth - 1));
        }
        // Regularises the fit, so that the noise of a flat border doesn't set the slope.
        let noise = (16 * count * count) << (2 * (depth - 8));
        let slope = (1024 * (count * xy - x * y) / (count * xx - x * x + noise)).clamp(-1024, 1024);
        let offset = (1024 * y - slope * x + 512 * count).div_euclid(1024 * count);
        (slope as i32, offset as i32)
    }
}
