//! Motion-compensated temporal filtering of the source.
//!
//! Many pictures will copy from this one, so it should hold what they have in common. Its own
//! noise costs bits and predicts nothing.

use arrayvec::ArrayVec;

use super::frame::Frame;
use super::grid::BLOCK;
use super::motion::{Field, Seeker, Vector};
use super::tuning::FILTER;
use crate::codec::dsp::{Blend, Kernels, MOST_BLENDED, Subsample};
use crate::codec::picture::{Band, Picture, Sample, Size, ViewMut};
use crate::codec::schedule::map_rows;

pub struct Neighbour<'a> {
    pub frame: &'a Frame,
    /// From the filtered frame to this one.
    pub field: &'a Field,
    /// How many others on its side are nearer.
    pub rank: usize,
}

pub struct TemporalFilter<'a> {
    pub kernels: Kernels,
    pub frame: &'a Frame,
    pub neighbours: &'a [Neighbour<'a>],
    /// The weight of a perfect match at a distance of 1.
    pub strength: f32,
    /// The quantiser step of a block that nothing predicts from, for 8-bit samples.
    pub step: f32,
}

/// A block of a neighbour that goes into the blend.
struct Ingredient<'a> {
    picture: &'a Picture,
    vector: Vector,
    weight: f32,
}

impl TemporalFilter<'_> {
    /// Writes the filtered frame to `target`, and extends its edges.
    pub fn apply(&self, target: &mut Picture) {
        match target.format().depth {
            8 => self.filter_rows::<u8>(target),
            _ => self.filter_rows::<u16>(target),
        }
        target.extend_edges();
    }

    fn filter_rows<S: Sample>(&self, target: &mut Picture) {
        let blocks = self.frame.texture.size;
        let bands = target.bands::<S>(0, BLOCK, blocks.h);
        map_rows(bands.into_iter().enumerate().collect(), |(row, mut band)| {
            let mut predictions = [[S::default(); BLOCK * BLOCK]; MOST_BLENDED];
            for column in 0..blocks.w {
                self.blend(&mut band, (column, row), &mut predictions);
            }
        });
    }

    fn ingredients(&self, column: usize, row: usize) -> ArrayVec<Ingredient<'_>, MOST_BLENDED> {
        let [fine, hopeless] =
            [FILTER.fine_error, FILTER.hopeless_error].map(|e| e * self.step * self.step);
        let mut ingredients = ArrayVec::new();
        for neighbour in self.neighbours {
            let found = neighbour.field.at(column, row);
            if found.error < hopeless {
                let planes = [self.frame.luma(), neighbour.frame.luma()];
                let seeker = Seeker::<BLOCK>::new(self.kernels, planes, column, row);
                let vector = if found.error > fine { seeker.polish(found) } else { found.vector };
                let weight = self.strength * FILTER.falloff.powi(neighbour.rank as i32);
                ingredients.push(Ingredient { picture: neighbour.frame.picture(), vector, weight });
            }
        }
        ingredients
    }

    fn blend<S: Sample>(
        &self,
        band: &mut Band<S>,
        (column, row): (usize, usize),
        predictions: &mut [[S; BLOCK * BLOCK]],
    ) {
        let (format, ingredients) = (self.frame.picture().format(), self.ingredients(column, row));
        let unit = f32::from(1_u8 << (format.depth - 8));
        let step = self.step * unit;
        let mut weights: ArrayVec<_, MOST_BLENDED> = ingredients.iter().map(|i| i.weight).collect();
        for (plane, target) in band.iter_mut().enumerate() {
            let (x_shift, y_shift) = format.chroma.shifts(plane);
            let size = Size::new(BLOCK >> x_shift, BLOCK >> y_shift);
            let (x, y) = ((column * size.w) as isize, (row * size.h) as isize);
            for (prediction, ingredient) in predictions.iter_mut().zip(&ingredients) {
                let prediction = ViewMut::new(prediction, size.w);
                ingredient.predict(self.kernels, prediction, plane, (x, y), size);
            }
            // Luma shows better than chroma whether a match is true, so chroma takes its weights.
            let leniency = if plane == 0 { 1.0 } else { 1000.0 };
            let blend = Blend {
                size,
                others: &predictions[..ingredients.len()],
                weights: &weights,
                half_weight_error: leniency * FILTER.block_error * step * step,
                error_floor: leniency * FILTER.error_floor * step * step,
                limit: FILTER.sample_limit * step,
            };
            let source = self.frame.picture().plane(plane).at(x, y);
            let given = self.kernels.blend(target.at(column * size.w, 0), source, &blend);
            if plane == 0 {
                weights.copy_from_slice(&given[..ingredients.len()]);
            }
        }
    }
}

impl Ingredient<'_> {
    /// Predicts the block at (`x`, `y`) of `plane`.
    fn predict<S: Sample>(
        &self,
        kernels: Kernels,
        target: ViewMut<S>,
        plane: usize,
        (x, y): (isize, isize),
        size: Size,
    ) {
        let format = self.picture.format();
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        // In eighths of this plane's samples.
        let (dx, dy) = ((2 * self.vector.x) >> x_shift, (2 * self.vector.y) >> y_shift);
        let at = match plane {
            0 => Subsample::Luma { x: (dx & 7) as u8 / 2, y: (dy & 7) as u8 / 2 },
            _ => Subsample::Chroma { x: (dx & 7) as u8, y: (dy & 7) as u8 },
        };
        let corner = |start: isize, by: i32| start + (by >> 3) as isize - at.reach() as isize;
        let source = self.picture.plane(plane).at(corner(x, dx), corner(y, dy));
        kernels.interpolate(target, source, size, at, format.depth);
    }
}
