//! The weighted mean behind the encoder's temporal filter.

use super::Kernels;
use crate::codec::picture::Sample;

/// Samples that are blended together. Blocks hold a multiple of this many.
const RUN: usize = 32;

/// Predictions of a block from other frames. The block itself weighs 1.
pub struct Blend<'a, S> {
    pub others: &'a [[S; 256]],
    /// For each prediction, the weight of a sample that equals the block's.
    pub weights: &'a [f32],
    /// A sample's weight falls smoothly to zero at this difference. Above zero.
    pub limit: f32,
}

impl Kernels {
    /// Replaces each sample of `block` with the weighted mean of it and its predictions.
    pub fn blend<S: Sample>(self, block: &mut [S], blend: &Blend<S>) {
        self.vectorised(
            #[inline(always)]
            || mean(block, blend),
        );
    }
}

/// No sum is reordered or fused, so every instruction set gives the same samples.
#[inline(always)]
fn mean<S: Sample>(block: &mut [S], blend: &Blend<S>) {
    /// Adding this leaves the nearest integer in the low bits of a float.
    const ROUNDER: f32 = (1 << 23) as f32;
    let steepness = 1.0 / (blend.limit * blend.limit);
    for (index, run) in block.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
        let (mut own, mut change, mut total) = ([0.0; RUN], [0.0; RUN], [1.0; RUN]);
        for i in 0..RUN {
            own[i] = run[i].get() as f32;
        }
        for (other, weight) in blend.others.iter().zip(blend.weights) {
            let other = &other.as_chunks::<RUN>().0[index];
            for i in 0..RUN {
                let difference = other[i].get() as f32 - own[i];
                let likeness = 1.0 - difference * difference * steepness;
                let likeness = if likeness > 0.0 { likeness } else { 0.0 };
                let weight = weight * likeness * likeness;
                change[i] += weight * difference;
                total[i] += weight;
            }
        }
        for i in 0..RUN {
            run[i] = S::new(((own[i] + change[i] / total[i] + ROUNDER).to_bits() & 0xffff) as i32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_samples_are_averaged_and_far_ones_ignored() {
        let mut block = [100_u8; 64];
        let others = [[104; 256], [220; 256]];
        Kernels::detect()
            .blend(&mut block, &Blend { others: &others, weights: &[1.0; 2], limit: 99.0 });
        assert_eq!(block, [102; 64]);
    }

    #[test]
    fn vector_code_equals_the_reference() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise = || std::array::from_fn(|_| random.u16(3900..4096));
        let (block, others): ([u16; 256], _) = (noise(), [noise(), noise(), noise()]);
        let blend = Blend { others: &others, weights: &[0.9, 0.5, 0.1], limit: 150.0 };
        let [scalar, vector] = [Kernels::SCALAR, Kernels::detect()].map(|kernels| {
            let mut block = block;
            kernels.blend(&mut block, &blend);
            block
        });
        assert_ne!(scalar, block);
        assert_eq!(scalar, vector);
    }
}
