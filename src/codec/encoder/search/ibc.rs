//! Tries intra block copy (IBC): prediction from earlier in the same picture, which suits text.

use super::cost::{CuMode, SearchNode};
use super::hash_search::new_vector_bits;
use super::row::RowSearch;
use crate::codec::block::{
    Area, Block, BlockVector, CTU_SIZE, MIN_BLOCK_SIZE, Partition, PictureSetup, Prediction,
};
use crate::codec::picture::Sample;
use crate::codec::syntax::LARGEST_COPY_IN_PARTS;

/// In a picture with block copy, each CTU row is searched this many CTUs behind the one above.
/// More would bring more of the picture within reach, and keep fewer cores busy.
pub const COPY_LAG: usize = 5;

const PARTITIONS: [Partition; 4] =
    [Partition::Whole, Partition::HALF_COLUMNS, Partition::HALF_ROWS, Partition::Quarters];

/// For each part of each of [`PARTITIONS`], the best vector so far and its cost.
struct BestCopies([[(f32, BlockVector); 4]; PARTITIONS.len()]);

impl BestCopies {
    #[inline]
    fn offer(&mut self, vector: BlockVector, errors: [u32; 4], rate: f32, partitions: usize) {
        let [a, b, c, d] = errors.map(|error| error as f32);
        let parts: [&[f32]; 4] =
            [&[a + b + c + d], &[a + c, b + d], &[a + b, c + d], &[a, b, c, d]];
        for (index, (best, errors)) in self.0.iter_mut().zip(parts).enumerate() {
            for (best, error) in best.iter_mut().zip(errors) {
                if error + rate < best.0 {
                    *best = (error + rate, vector);
                }
            }
            if index + 1 == partitions {
                break;
            }
        }
    }

    fn cost(&self, partition: usize) -> f32 {
        self.0[partition][..PARTITIONS[partition].count()].iter().map(|best| best.0).sum()
    }
}

/// The source of a copy, if the format allows it and the wavefront is sure to have coded it.
#[inline]
fn source_within_reach(setup: &PictureSetup, area: Area, vector: BlockVector) -> Option<Area> {
    let from = setup.copy_source(area, area, vector)?;
    let is_clamped = from.x as isize - area.x as isize != vector.x.into()
        || from.y as isize - area.y as isize != vector.y.into();
    let (column, row) = ((from.x + from.w - 1) / CTU_SIZE, (from.y + from.h - 1) / CTU_SIZE);
    let reach = area.x / CTU_SIZE + (area.y / CTU_SIZE - row) * (COPY_LAG - 1);
    (!is_clamped && column <= reach).then_some(from)
}

impl<S: Sample> RowSearch<'_, S> {
    pub fn try_copy(&mut self, cu: &SearchNode, best: &mut CuMode) {
        let (pic, area) = (self.pic, cu.area);
        let Some(repeats) = pic.repeats.filter(|_| pic.setup.may_copy(area)) else {
            return;
        };
        if Some(area.y / CTU_SIZE) > repeats.last_searched_row {
            return;
        }
        let partitions = match area.w {
            _ if !pic.screen.copy_parts || !pic.setup.copies_from_picture() => 1,
            MIN_BLOCK_SIZE => PARTITIONS.len(),
            ..=LARGEST_COPY_IN_PARTS => PARTITIONS.len() - 1,
            _ => 1,
        };
        let (source, lambda, kernels) =
            (pic.source::<S>(0, area), cu.match_lambda(), pic.inputs.kernels);
        let mut found = BestCopies([[(f32::INFINITY, BlockVector::ZERO); 4]; _]);
        // Returns whether the match is exact.
        let mut compare = |vector, bits: f32| {
            let Some(from) = source_within_reach(pic.setup, area, vector) else { return false };
            let other = pic.source(0, from);
            let errors = match partitions {
                1 => [kernels.sad(source, other, area.size()), 0, 0, 0],
                _ => kernels.quarter_sads(source, other, area.w),
            };
            found.offer(vector, errors, lambda * bits, partitions);
            errors == [0; 4]
        };
        let candidates = cu.state.copies.candidates(&self.infos, (area, Partition::Whole), &[]);
        let mut known = candidates.iter().zip(1_u32..);
        if !known.any(|(&vector, number)| compare(vector, 2.0 + 1.7 * number.ilog2() as f32)) {
            let mut exact = 0;
            cu.seeds.search(&repeats.own.corners, true, pic.matches(area), |vector| {
                let is_known_height =
                    vector.y != 0 && candidates.iter().any(|known| known.y == vector.y);
                let bits = match is_known_height {
                    true => 3.0 + new_vector_bits(BlockVector::new(vector.x, 0)),
                    false => new_vector_bits(vector),
                };
                exact += usize::from(compare(vector, bits));
                exact <= pic.screen.matches / 32
            });
        }
        let mut least = f32::INFINITY;
        for (index, partition) in PARTITIONS.into_iter().enumerate().take(partitions) {
            let (cost, vectors) = (found.cost(index), found.0[index].map(|best| best.1));
            if cost < least {
                least = cost;
                let block = Block::new(area, Prediction::Copy(vectors), cu.qp);
                self.try_block(cu, Block { partition, ..block }, best);
            }
        }
    }
}
