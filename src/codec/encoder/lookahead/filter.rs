//! Motion-compensated temporal filtering of the source.
//!
//! Many pictures will copy from this one, so it should hold what they have in common. Its own
//! noise costs bits and predicts nothing.

use arrayvec::ArrayVec;
use rayon::prelude::*;

use super::frame::Frame;
use super::grid::BLOCK;
use super::motion::{DIAMOND, Field, Seeker, Vector};
use super::tuning::FILTER;
use crate::codec::dsp::{Blend, Kernels, Subsample};
use crate::codec::picture::{Band, Picture, Sample, Size, View, ViewMut};

/// The most frames that are blended into a picture.
pub const MOST_NEIGHBOURS: usize = 16;
/// A match that would weigh less than this is not worth its time.
const LEAST_WEIGHT: f32 = 0.03;

pub struct Neighbour<'a> {
    pub frame: &'a Frame,
    /// From the filtered frame to this one.
    pub field: &'a Field,
    /// In frames, from 1.
    pub distance: u64,
}

pub struct TemporalFilter<'a> {
    pub kernels: Kernels,
    pub frame: &'a Frame,
    pub neighbours: &'a [Neighbour<'a>],
    /// The weight of a perfect match at a distance of 1.
    pub strength: f32,
    /// The quantiser step, for 8-bit samples.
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
        bands.into_par_iter().enumerate().for_each(|(row, mut band)| {
            for column in 0..blocks.w {
                self.blend(&mut band, column, row, &self.ingredients(column, row));
            }
        });
    }

    fn ingredients(&self, column: usize, row: usize) -> ArrayVec<Ingredient<'_>, MOST_NEIGHBOURS> {
        let half_weight_error = FILTER.block_error * self.step * self.step;
        let weigh = |neighbour: &Neighbour, error: f32| {
            self.strength * FILTER.falloff.powi(neighbour.distance as i32 - 1)
                / (1.0 + (error / half_weight_error).powi(2))
        };
        let mut ingredients = ArrayVec::new();
        for neighbour in self.neighbours {
            let found = neighbour.field.at(column, row);
            if found.error == 0.0 {
                // Deeper input may still differ, and an exact copy outweighs the other frames.
                let (picture, weight) = (neighbour.frame.picture(), weigh(neighbour, 0.0));
                ingredients.push(Ingredient { picture, vector: found.vector, weight });
            } else if weigh(neighbour, found.error) >= LEAST_WEIGHT {
                let planes = [self.frame.luma(), neighbour.frame.luma()];
                let seeker = Seeker::new(self.kernels, planes, column, row);
                let (vector, error) = polish(&seeker, found.vector, found.error);
                let (picture, weight) = (neighbour.frame.picture(), weigh(neighbour, error));
                ingredients.push(Ingredient { picture, vector, weight });
            }
        }
        ingredients
    }

    fn blend<S: Sample>(&self, band: &mut Band<S>, column: usize, row: usize, with: &[Ingredient]) {
        let format = self.frame.picture().format();
        let limit = FILTER.sample_limit * self.step * f32::from(1_u8 << (format.depth - 8));
        let mut predictions = [[S::default(); BLOCK * BLOCK]; MOST_NEIGHBOURS + 1];
        let weights: ArrayVec<f32, MOST_NEIGHBOURS> = with.iter().map(|i| i.weight).collect();
        for (plane, target) in band.iter_mut().enumerate() {
            let (x_shift, y_shift) = format.chroma.shifts(plane);
            let size = Size::new(BLOCK >> x_shift, BLOCK >> y_shift);
            let (x, y) = ((column * size.w) as isize, (row * size.h) as isize);
            let [own, others @ ..] = &mut predictions;
            let original = self.frame.picture().plane(plane).at(x, y);
            self.kernels.copy(ViewMut::new(own, size.w), original, size);
            for (prediction, ingredient) in others.iter_mut().zip(with) {
                // In eighths of this plane's samples.
                let Vector { x: dx, y: dy } = ingredient.vector.times(2);
                let (dx, dy) = (dx >> x_shift, dy >> y_shift);
                let at = match plane {
                    0 => Subsample::Luma { x: (dx & 7) as u8 / 2, y: (dy & 7) as u8 / 2 },
                    _ => Subsample::Chroma { x: (dx & 7) as u8, y: (dy & 7) as u8 },
                };
                let corner =
                    |at_block: isize, d: i32| at_block + (d >> 3) as isize - at.reach() as isize;
                let source = ingredient.picture.plane(plane).at(corner(x, dx), corner(y, dy));
                let prediction = ViewMut::new(prediction, size.w);
                self.kernels.interpolate(prediction, source, size, at, format.depth);
            }
            let blend = Blend { others: &others[..with.len()], weights: &weights, limit };
            self.kernels.blend(&mut own[..size.area()], &blend);
            self.kernels.copy(target.at(column * size.w, 0), View::new(own, size.w), size);
        }
    }
}

/// Checks the estimated fraction of a vector against real predictions.
fn polish(seeker: &Seeker<BLOCK>, mut best: Vector, mut error: f32) -> (Vector, f32) {
    for axis in DIAMOND.as_chunks::<2>().0 {
        for &step in axis {
            let vector = seeker.within_reach(best + step);
            let other = seeker.error(vector);
            if other < error {
                (best, error) = (vector, other);
                break;
            }
        }
    }
    (best, error)
}
