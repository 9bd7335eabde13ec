//! Plans intra blocks in an open loop: their borders inside the CTU are the source's samples. A
//! block tries planar prediction, and the direction that its gradients point to.

use super::{Choice, CtuSearch, UNIT, UNITS, tile, unit_corner, units};
use crate::codec::block::{Area, CTU_SIZE, IntraMode, MIN_BLOCK_SIZE, Partition};
use crate::codec::dsp::{Basis, Gradients, Transform};
use crate::codec::picture::{Sample, View};

/// About the bits of a block's modes and flags.
const BLOCK_BITS: f32 = 12.0;
/// About the bits of the smallest coefficient that is worth coding, less its energy's logarithm.
const COEFFICIENT_BITS: f32 = 4.0;
/// A factor on the cost of a split, whose open loop flatters small blocks.
const SPLIT_FACTOR: f32 = 1.05;
/// A factor on a block's detail, for each depth of the coding tree.
const DETAIL_FACTORS: [f32; 4] = [2.0, 1.0, 0.2, 0.0];

/// The gradients of the CTU's units, as far as they have been needed.
#[derive(Default)]
pub struct SourceGradients([Option<Gradients>; UNITS]);

impl SourceGradients {
    pub fn clear(&mut self) {
        self.0.fill(None);
    }
}

/// The mode along the edges of a block. The arguments are the cosine and the sine of twice the
/// gradient's angle, on any scale.
fn mode_along(cosine: f32, sine: f32) -> IntraMode {
    let length = (cosine * cosine + sine * sine).sqrt();
    // In 32nds of a sample for each sample, away from the nearer axis.
    let slope = 32.0 * sine.abs() / (length + cosine.abs()).max(1.0);
    let steps = (slope.min(2.0 + slope / 2.0).min(5.33 + slope / 3.0) + 0.5) as i8;
    let steps = if sine < 0.0 { -steps } else { steps };
    match cosine < 0.0 {
        true => IntraMode::HORIZONTAL.rotated(-steps),
        false => IntraMode::VERTICAL.rotated(steps),
    }
}

impl<S: Sample> CtuSearch<'_, '_, S> {
    pub(super) fn plan_intra_ctu(&mut self) {
        let (kernels, source) = (self.pic.inputs.kernels, self.pic.source::<S>(0, self.ctu));
        let zeros = [S::default(); UNIT];
        let details = std::array::from_fn(|unit| {
            let (x, y) = unit_corner(unit);
            self.model.detail(&kernels.tile_errors(source.at(x, y), View::new(&zeros, 0)))
        });
        self.plan_intra(self.ctu, &details, false);
    }

    /// Appends the blocks of `area` to the plan. Returns their cost, if that `is_compared`.
    fn plan_intra(&mut self, area: Area, details: &[f32; UNITS], is_compared: bool) -> f32 {
        let (setup, settings, planned) = (self.pic.setup, self.settings, self.memory.plan.len());
        let detail =
            details[units(area)].iter().sum::<f32>() / area.w as f32 * DETAIL_FACTORS[area.depth()];
        let is_split = setup.overhangs(area) || detail > settings.intra_detail_split;
        let is_whole =
            !is_split && (area.w == MIN_BLOCK_SIZE || detail < settings.intra_detail_whole);
        let (mode, whole) = match is_split {
            true => (IntraMode::PLANAR, f32::INFINITY),
            false if is_whole && !is_compared => (self.direction(area), 0.0),
            false => self.transformed_cost(area),
        };
        if !is_whole && whole > settings.intra_split_above * area.w as f32 {
            let mut cost = 0.0;
            for quarter in area.parts(Partition::Quarters).filter(|&area| !setup.is_outside(area)) {
                if cost < whole {
                    cost +=
                        self.plan_intra(quarter, details, is_compared || !is_split) * SPLIT_FACTOR;
                }
            }
            if cost < whole {
                return cost;
            }
            self.memory.plan.truncate(planned);
        }
        self.memory.plan.push((area, Choice::Intra(mode)));
        whole
    }

    /// The better mode of a block, and its cost by the coefficients of its residual.
    fn transformed_cost(&mut self, area: Area) -> (IntraMode, f32) {
        let (kernels, depth) = (self.pic.inputs.kernels, self.pic.setup.format.depth);
        let (source, size) = (self.pic.source::<S>(0, area), area.size());
        let mut least = u64::MAX;
        let (mode, squares) = self.try_open_loop(area, |search| {
            let row = &mut *search.row;
            let prediction = row.recon.view(0, area.x, area.y);
            let squares = match least {
                u64::MAX => u64::MAX - 1,
                _ => kernels.sse(source, prediction, size),
            };
            if squares < least {
                least = kernels.subtract(&mut row.coder.residual[..], source, prediction, size);
                return least as f32;
            }
            squares as f32
        });
        let (bits_per_error, coder) = (self.model.bits_per_error[0], &mut self.row.coder);
        let energy = squares * bits_per_error;
        if energy < BLOCK_BITS {
            return (mode, BLOCK_BITS + energy);
        }
        let transform = Transform { size, horizontal: Basis::Dct, vertical: Basis::Dct };
        kernels.forward(&mut coder.coefficients[..], &coder.residual[..], transform, depth);
        let scale = bits_per_error * size.area() as f32 / (1 << (2 * (15 - depth))) as f32;
        let coefficients = &coder.coefficients[..transform.frequencies().area()];
        let [kept, cost] = kernels.coefficient_costs(coefficients, scale, COEFFICIENT_BITS);
        let dropped = if area.w == CTU_SIZE { (energy - kept).max(0.0) } else { 0.0 };
        (mode, BLOCK_BITS + cost + dropped)
    }

    /// The better mode of a block, and the cost of its errors as an inter block's are estimated.
    pub(super) fn estimate_intra(&mut self, area: Area) -> (IntraMode, f32) {
        let (kernels, ctu) = (self.pic.inputs.kernels, self.ctu);
        let source = self.pic.source::<S>(0, ctu);
        self.try_open_loop(area, |search| {
            let prediction = search.row.recon.view(0, ctu.x, ctu.y);
            let errors = |(x, y)| kernels.tile_errors(source.at(x, y), prediction.at(x, y));
            units(area).map(|unit| search.model.cost(&errors(unit_corner(unit)))).sum()
        })
    }

    /// Predicts a block's luma in place with each mode, and returns the one that `measure` prefers.
    fn try_open_loop(
        &mut self,
        area: Area,
        mut measure: impl FnMut(&mut Self) -> f32,
    ) -> (IntraMode, f32) {
        if !std::mem::replace(&mut self.holds_source, true) {
            self.put_source(self.ctu.clipped(self.pic.setup.coded_size()));
        }
        self.row.recon.gather(&mut self.row.scratch.border, 0, area);
        let mut best = (IntraMode::PLANAR, f32::INFINITY);
        for mode in [IntraMode::PLANAR, self.direction(area)] {
            self.row.recon.predict_intra(&mut self.row.scratch.border, Some(mode));
            let cost = measure(self);
            if cost < best.1 {
                best = (mode, cost);
            }
        }
        self.put_source(area);
        best
    }

    fn put_source(&mut self, area: Area) {
        let target = self.row.recon.at(0, area.x, area.y);
        self.pic.inputs.kernels.copy(target, self.pic.source(0, area), area.size());
    }

    /// The angular mode that runs along the edges in the source of `area`.
    pub(super) fn direction(&mut self, area: Area) -> IntraMode {
        let (kernels, source) = (self.pic.inputs.kernels, self.pic.source::<S>(0, self.ctu));
        let tiles = if area.w < UNIT { tile(area)..tile(area) + 1 } else { 0..4 };
        let (mut cosine, mut sine) = (0, 0);
        for unit in units(area) {
            let (x, y) = unit_corner(unit);
            let known = &mut self.memory.gradients.0[unit];
            let gradients = known.get_or_insert_with(|| kernels.gradients(source.at(x, y)));
            for tile in tiles.clone() {
                cosine += 2 * i64::from(gradients.products[tile]);
                sine += i64::from(gradients.imbalances[tile]);
            }
        }
        mode_along(cosine as f32, sine as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mode_runs_across_the_gradient() {
        let mode = |x: f32, y: f32| mode_along(100.0 * (x * x - y * y), 200.0 * x * y).0;
        assert_eq!([mode(1.0, 0.0), mode(0.0, 1.0), mode(1.0, -1.0)], [50, 18, 34]);
        // Half a sample to the right for each row up, and half a sample down for each to the left.
        assert_eq!([mode(2.0, 1.0), mode(1.0, 2.0)], [60, 8]);
    }
}
