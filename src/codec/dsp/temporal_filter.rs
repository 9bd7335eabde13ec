//! The weighted mean of motion-compensated temporal filtering (MCTF), for the encoder.
//!
//! These are plain loops that the compiler vectorises. No sum is reordered or fused, so every
//! instruction set gives the same samples.

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};

pub const MOST_BLENDED: usize = 16;
/// Blocks are weighted and blended in tiles of this side.
const SIDE: usize = 8;
const AREA: usize = SIDE * SIDE;

type Samples8x8 = [i16; AREA];

/// Predictions of a block from other frames, and how far to trust them. The block itself weighs 1.
#[derive(Clone, Copy)]
pub struct Blend<'a, S> {
    /// Of the block: sides of 8 or 16.
    pub size: Size,
    /// Each in rows of `size.w` samples.
    pub others: &'a [[S; 256]],
    /// For each prediction, the weight of a perfect match.
    pub weights: &'a [f32],
    /// A tile's weight halves at this mean squared error.
    pub half_weight_error: f32,
    /// Noise gives every prediction the same error, and real change gives some a larger one. So a
    /// tile's weight is divided by its error over the least error, with this added to both.
    pub error_floor: f32,
    /// A sample's difference counts as this at most.
    pub limit: f32,
}

impl Kernels {
    /// Writes the weighted mean of a block and its predictions, and returns the mean weight that
    /// each prediction got.
    pub fn blend<S: Sample>(
        self,
        mut target: ViewMut<S>,
        source: View<S>,
        blend: &Blend<S>,
    ) -> [f32; MOST_BLENDED] {
        let (mut weights, mut scratch) = ([0.0; MOST_BLENDED], [[0; AREA]; MOST_BLENDED]);
        for y in (0..blend.size.h).step_by(SIDE) {
            for x in (0..blend.size.w).step_by(SIDE) {
                let (target, scratch, weights) = (target.at(x, y), &mut scratch, &mut weights);
                self.vectorised(
                    #[inline(always)]
                    || {
                        let mut tile = load(source.at(x, y));
                        mean(&mut tile, blend, y * blend.size.w + x, scratch, weights);
                        store(target, &tile);
                    },
                );
            }
        }
        weights.map(|sum| sum * AREA as f32 / blend.size.area() as f32)
    }
}

#[inline(always)]
fn load<S: Sample>(source: View<S>) -> Samples8x8 {
    let mut samples = [[S::default(); SIDE]; SIDE];
    for (y, row) in samples.iter_mut().enumerate() {
        row.copy_from_slice(source.row(y, SIDE));
    }
    let mut tile = [0; AREA];
    tile.iter_mut().zip(samples.as_flattened()).for_each(|(wide, s)| *wide = s.get() as i16);
    tile
}

#[inline(always)]
fn store<S: Sample>(mut target: ViewMut<S>, tile: &Samples8x8) {
    for (y, row) in tile.as_chunks::<SIDE>().0.iter().enumerate() {
        target.row(y, SIDE).copy_from_slice(&row.map(|value| S::new(value.into())));
    }
}

/// Blends the tile that starts at `start` in the predictions, and adds its weights to `weights`.
#[inline(always)]
fn mean<S: Sample>(
    tile: &mut Samples8x8,
    blend: &Blend<S>,
    start: usize,
    differences: &mut [Samples8x8; MOST_BLENDED],
    weights: &mut [f32; MOST_BLENDED],
) {
    let (mut errors, mut least) = ([0.0; MOST_BLENDED], f32::MAX);
    for ((other, difference), error) in blend.others.iter().zip(&mut *differences).zip(&mut errors)
    {
        *difference = load(View::new(&other[start..], blend.size.w));
        difference
            .iter_mut()
            .zip(&*tile)
            .for_each(|(other, own)| *other = other.wrapping_sub(*own));
        let squares = difference.iter().map(|&d| i32::from(d) * i32::from(d));
        *error = squares.fold(0, i32::wrapping_add) as u32 as f32 / AREA as f32;
        least = least.min(*error);
    }
    let (mut shares, mut total) = ([0.0; MOST_BLENDED], 1.0);
    for (index, perfect) in blend.weights.iter().enumerate() {
        let (error, floor) = (errors[index], blend.error_floor);
        shares[index] = perfect * (least + floor)
            / ((error + floor) * (1.0 + (error / blend.half_weight_error).powi(2)));
        weights[index] += shares[index];
        total += shares[index];
    }
    // The changes keep as many bits of a fraction as 16 bits leave room for.
    let limit = blend.limit.clamp(1.0, 4095.0) as i16;
    let bits = (limit.leading_zeros() - 2).min(7);
    let mut changes = [0_i16; AREA];
    for (share, differences) in shares.iter().zip(&differences[..blend.weights.len()]) {
        let share = i32::from((share / total * 32767.0) as i16);
        for (change, difference) in changes.iter_mut().zip(differences) {
            let difference = (*difference).max(-limit).min(limit) << (bits + 1);
            *change = change.wrapping_add(((i32::from(difference) * share) >> 16) as i16);
        }
    }
    // Each product was rounded down, by a half on average.
    let rounding = ((1 << bits) + blend.weights.len() as i16) / 2;
    for (sample, change) in tile.iter_mut().zip(changes) {
        *sample = sample.wrapping_add(change.wrapping_add(rounding) >> bits);
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::codec::dsp::testing::{Samples, at_every_depth, checked};

    fn blended<S: Sample>(own: &Samples<S>, others: &[[S; 256]], limit: f32) -> Samples<S> {
        let (size, weights) = (Size::new(8, 16), &[1.0; MOST_BLENDED][..others.len()]);
        let half_weight_error = limit * limit;
        let blend = Blend { size, others, weights, half_weight_error, error_floor: 1.0, limit };
        checked(limit, |kernels| {
            Samples::written(size, |target| _ = kernels.blend(target, own.view(), &blend))
        })
    }

    #[test]
    fn near_samples_are_averaged_and_far_ones_ignored() {
        let own = Samples::<u8>::from_fn(Size::square(16), |_, _| 100);
        assert!(blended(&own, &[[104; 256], [220; 256]], 99.0).all(|_, _, value| value == 102));
    }

    #[test]
    fn vector_code_equals_the_reference_and_stays_in_range() {
        fn test<S: Sample>(rng: &mut Rng, depth: u8) {
            for count in 0..=MOST_BLENDED {
                let own = Samples::<S>::random(rng, Size::square(16), depth);
                let mut noise = |_| std::array::from_fn(|_| S::new(rng.i32(0..1 << depth)));
                let others: Vec<_> = (0..count).map(&mut noise).collect();
                let limit = f32::from(1_u16 << depth);
                assert!(blended(&own, &others, limit).all(|_, _, value| value >> depth == 0));
            }
        }
        at_every_depth!(test);
    }
}
