//! Chooses the levels of a residual that skips the transform, sample by sample, by their RD cost.

use wide::f32x4;

use super::cost::RdCost;
use crate::codec::block::Dpcm;
use crate::codec::syntax::{BinCosts, SampleMap, SkipCoder, group_positions};

/// In steps: a smaller residual is zero without a trial.
const DEAD_ZONE: f32 = 0.55;

pub struct SkipQuantiser<'a> {
    pub coder: SkipCoder<'a>,
    pub costs: &'a BinCosts,
    /// In rows of the block's width.
    pub residual: &'a [i16],
    /// Room for the levels once DPCM is undone.
    pub sums: &'a mut SampleMap,
    /// Steps for each sample value.
    pub inverse_step: f32,
    /// The bits that a squared error of one step is worth.
    pub bits_per_error: f32,
}

/// Quantises `values` plainly into `levels`, and returns about the bits that the error is worth.
fn rough_levels(values: &[i16], step: f32, levels: &mut [i16]) -> f32 {
    const BITS_PER_SQUARED_STEP: f32 = 11.0;
    let mut errors = f32x4::ZERO;
    for (levels, values) in levels.as_chunks_mut::<4>().0.iter_mut().zip(values.as_chunks::<4>().0)
    {
        let steps = f32x4::from_array(values.map(f32::from)) * (1.0 / step);
        let rounded =
            (steps + f32x4::splat(1.0 - DEAD_ZONE - 0.1).copysign(steps)).fast_trunc_int();
        let error = steps - rounded.round_float();
        (*levels, errors) = (rounded.to_array().map(|level| level as i16), errors + error * error);
    }
    BITS_PER_SQUARED_STEP * errors.to_array().into_iter().sum::<f32>()
}

/// About the bits of some levels.
#[inline(always)]
fn rough_bits(levels: impl Iterator<Item = i16>) -> f32 {
    let half_bits =
        |level: i16| i32::from(10 * i16::from(level != 0) + level.saturating_abs().min(16));
    levels.map(half_bits).sum::<i32>() as f32 / 2.0
}

/// About the RD cost of some coefficients, in bits. `levels` is working memory.
pub fn rough_cost(coefficients: &[i16], step: f32, levels: &mut [i16]) -> f32 {
    let levels = &mut levels[..coefficients.len()];
    rough_levels(coefficients, step, levels) + rough_bits(levels.iter().copied())
}

/// Each kind of DPCM with about the RD cost of `residual`, in bits, the least first.
pub fn rank_dpcm(
    residual: &[i16],
    width: usize,
    step: f32,
    levels: &mut [i16],
) -> [(f32, Dpcm); 3] {
    let levels = &mut levels[..residual.len()];
    let error = rough_levels(residual, step, levels);
    // That the first sample of a row has no left neighbour makes little difference.
    let cost = |distance: usize| {
        let differences = levels[distance..].iter().zip(&*levels).map(|(a, b)| a.wrapping_sub(*b));
        error + rough_bits(levels[..distance].iter().copied()) + rough_bits(differences)
    };
    let mut costs =
        [(cost(residual.len()), Dpcm::Off), (cost(1), Dpcm::Left), (cost(width), Dpcm::Above)];
    costs.sort_by(|a, b| a.0.total_cmp(&b.0));
    costs
}

impl SkipQuantiser<'_> {
    /// The distortion is in bits. Returns `None` if no level is left, or the cost passes `limit`.
    pub fn run(&mut self, limit: f32) -> Option<RdCost> {
        let (size, mut cost, mut occupied) = (self.coder.shape.size, RdCost::default(), 0);
        for row in 0..size.h / 4 {
            for column in 0..size.w / 4 {
                let flag = |given| {
                    self.costs
                        .count(|coder| self.coder.group(coder, occupied, (column, row), given))
                };
                let flags = [flag(false), flag(true)];
                let (bases, mut group, largest) = self.empty_group(4 * column, 4 * row);
                group.bits += flags[0];
                let coded = (largest > DEAD_ZONE).then(|| self.coded_group(column, row)).flatten();
                match coded.map(|coded| coded + RdCost::bits(flags[1])) {
                    Some(coded)
                        if coded.distortion + coded.bits < group.distortion + group.bits =>
                    {
                        occupied |= 1 << (8 * row + column);
                        cost += coded;
                    }
                    _ => {
                        self.coder.map.set_group((4 * column, 4 * row), &[[0; 4]; 4]);
                        self.sums.set_group((4 * column, 4 * row), &bases);
                        cost += group;
                    }
                }
                if cost.distortion + cost.bits > limit {
                    return None;
                }
            }
        }
        (occupied != 0).then_some(cost)
    }

    /// The level that DPCM adds at a position, and what is left to code there, in steps.
    #[inline(always)]
    fn target(&self, x: usize, y: usize) -> (i16, f32) {
        let [left, above, _] = self.sums.neighbours(x, y);
        let base = match self.coder.dpcm {
            Dpcm::Off => 0,
            Dpcm::Left => left,
            Dpcm::Above => above,
        };
        (
            base,
            f32::from(self.residual[y * self.coder.shape.size.w + x]) * self.inverse_step
                - f32::from(base),
        )
    }

    /// The levels that DPCM leaves in an empty group, their cost, and the largest error in steps.
    #[inline(always)]
    fn empty_group(&self, left: usize, top: usize) -> ([[i16; 4]; 4], RdCost, f32) {
        let bases: [[i16; 4]; 4] = match self.coder.dpcm {
            Dpcm::Off => [[0; 4]; 4],
            Dpcm::Left => std::array::from_fn(|y| [self.sums.neighbours(left, top + y)[0]; 4]),
            Dpcm::Above => [std::array::from_fn(|x| self.sums.neighbours(left + x, top)[1]); 4],
        };
        let (mut errors, mut largest) = (f32x4::ZERO, f32x4::ZERO);
        for (y, bases) in (top..).zip(bases) {
            let residual = &self.residual[y * self.coder.shape.size.w + left..][..4];
            let residual = f32x4::from_array(std::array::from_fn(|x| residual[x].into()));
            let targets = residual * self.inverse_step - f32x4::from_array(bases.map(f32::from));
            (errors, largest) = (errors + targets * targets, largest.fast_max(targets.abs()));
        }
        let distortion = errors.to_array().into_iter().sum::<f32>() * self.bits_per_error;
        (
            bases,
            RdCost { distortion, bits: 0.0 },
            largest.to_array().into_iter().fold(0.0, f32::max),
        )
    }

    #[inline(always)]
    fn cost(&self, (x, y): (usize, usize), target: f32, level: i16) -> RdCost {
        let mut estimator = self.costs.estimator();
        self.coder.level(&mut estimator, x, y, level);
        let distortion = self.bits_per_error * (target - f32::from(level)).powi(2);
        RdCost { distortion, bits: estimator.bits }
    }

    #[inline]
    fn coded_group(&mut self, column: usize, row: usize) -> Option<RdCost> {
        let (mut sum, mut has_level) = (RdCost::default(), false);
        for (x, y) in group_positions(column, row) {
            let (base, target) = self.target(x, y);
            let nearest = if target.abs() > DEAD_ZONE {
                (target + 0.5_f32.copysign(target)) as i16
            } else {
                0
            };
            let mut best = (nearest, self.cost((x, y), target, nearest));
            if nearest != 0 && f32::from(nearest.abs()) > target.abs() - 0.2 {
                let lower = (
                    nearest - nearest.signum(),
                    self.cost((x, y), target, nearest - nearest.signum()),
                );
                if lower.1.distortion + lower.1.bits < best.1.distortion + best.1.bits {
                    best = lower;
                }
            }
            self.coder.map.set(x, y, best.0);
            self.sums.set(x, y, base + best.0);
            sum += best.1;
            has_level |= best.0 != 0;
        }
        has_level.then_some(sum)
    }
}
