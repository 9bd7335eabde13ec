//! The syntax of intra block copy (IBC): its flag, partition and block vectors.

use super::block::BlockSyntax;
use super::coder::BinCoder;
use super::contexts::{
    COPY, COPY_CANDIDATE, COPY_DISTANCE, COPY_PARTITION, COPY_VECTOR, PICTURE_COPY_FLAG, ROOT_CBF,
};
use crate::codec::block::{
    Block, BlockVector, CopyCandidates, MIN_BLOCK_SIZE, Partition, Prediction,
};

/// The side of the largest copy that may have parts.
pub const LARGEST_COPY_IN_PARTS: usize = 2 * MIN_BLOCK_SIZE;

impl BlockSyntax<'_> {
    /// For a block that may be a copy. If it is one, returns whether it has a residual.
    pub(super) fn copy(&self, coder: &mut impl BinCoder, block: &mut Block) -> Option<bool> {
        let (area, is_copy) = (block.area, matches!(block.prediction, Prediction::Copy(_)));
        let mut vectors = match block.prediction {
            Prediction::Copy(vectors) => vectors,
            _ => [BlockVector::ZERO; 4],
        };
        let has_residual = if self.setup.copies_from_picture() {
            let neighbours = [self.infos.left_of(area.x, area.y), self.infos.above(area.x, area.y)];
            let copies = neighbours.iter().filter(|info| info.copy_vector(0) != BlockVector::ZERO);
            coder
                .bit(PICTURE_COPY_FLAG.at(3 * area.depth() + copies.count()), is_copy)
                .then_some(())?;
            block.partition = partition(coder, block);
            for part in 0..block.partition.count() {
                let candidates = self.state.copies.candidates(
                    self.infos,
                    (area, block.partition),
                    &vectors[..part],
                );
                vectors[part] = block_vector(coder, block.partition, &candidates, vectors[part]);
            }
            COPY_PARTITION.at(4 + usize::from(block.partition != Partition::Whole))
        } else {
            coder.bit(COPY.at(area.depth()), is_copy).then_some(())?;
            vectors[0] = vector_in_row(coder, self.state.copies.last(), vectors[0]);
            ROOT_CBF.at(usize::from(area.depth() >= 2))
        };
        block.prediction = Prediction::Copy(vectors);
        Some(coder.bit(has_residual, block.has_residual()))
    }
}

fn partition(coder: &mut impl BinCoder, block: &Block) -> Partition {
    let (is_smallest, given) = (block.area.w == MIN_BLOCK_SIZE, block.partition);
    let mut bin = |index, value| coder.bit(COPY_PARTITION.at(index), value);
    if block.area.w > LARGEST_COPY_IN_PARTS || bin(is_smallest.into(), given == Partition::Whole) {
        Partition::Whole
    } else if is_smallest && bin(2, given == Partition::Quarters) {
        Partition::Quarters
    } else if bin(3, given == Partition::HALF_COLUMNS) {
        Partition::HALF_COLUMNS
    } else {
        Partition::HALF_ROWS
    }
}

/// A vector of `picture-copy`. Lines of text recur at few heights, so a new vector can still take
/// its vertical part from a candidate.
pub fn block_vector(
    coder: &mut impl BinCoder,
    partition: Partition,
    candidates: &CopyCandidates,
    given: BlockVector,
) -> BlockVector {
    let first = 4 * (partition.count() / 2);
    let index = candidates.iter().position(|&candidate| candidate == given);
    if !candidates.is_empty() && coder.bit(COPY_CANDIDATE.at(first), index.is_some()) {
        let context = |bin: usize| COPY_CANDIDATE.at(first + 1 + bin.min(2));
        return pick(coder, candidates, index, context);
    }
    let mut y = 0;
    if coder.bit(COPY_VECTOR.at(0), given.y != 0) {
        let mut heights = arrayvec::ArrayVec::<i16, 32>::new();
        for candidate in candidates {
            if candidate.y != 0 && !heights.contains(&candidate.y) {
                heights.push(candidate.y);
            }
        }
        let index = heights.iter().position(|&height| height == given.y);
        y = match !heights.is_empty() && coder.bit(COPY_VECTOR.at(1), index.is_some()) {
            true => pick(coder, &heights, index, |bin| COPY_VECTOR.at(2 + bin.min(1))),
            false => distance(coder, 0, Some(COPY_VECTOR.at(4)), given.y),
        };
    }
    let x = match y {
        0 => distance(coder, 2, None, given.x),
        _ if coder.bit(COPY_VECTOR.at(5), given.x == 0) => 0,
        _ => distance(coder, 1, Some(COPY_VECTOR.at(6)), given.x),
    };
    BlockVector::new(x, y)
}

/// An entry of `list`, by its index. An index past the end names the last.
fn pick<T: Copy>(
    coder: &mut impl BinCoder,
    list: &[T],
    index: Option<usize>,
    context: impl Fn(usize) -> usize,
) -> T {
    let number =
        coder.elias_gamma(list.len().ilog2() as usize, index.unwrap_or(0) as u32 + 1, context);
    list[list.len().min(number as usize) - 1]
}

/// A component that is not zero. Without a context for its `sign`, it is negative.
fn distance(coder: &mut impl BinCoder, set: usize, sign: Option<usize>, given: i16) -> i16 {
    const LOW_BITS: u32 = 3;
    let less_one = u32::from(given.unsigned_abs()).saturating_sub(1);
    let high =
        coder.elias_gamma(10, (less_one >> LOW_BITS) + 1, |bin| COPY_DISTANCE.at(10 * set + bin));
    let low = coder.bypass(LOW_BITS, less_one % (1 << LOW_BITS));
    let magnitude = ((high - 1) << LOW_BITS | low) as i16 + 1;
    if sign.is_some_and(|context| coder.bit(context, given > 0)) { magnitude } else { -magnitude }
}

/// A vector of `block-copy`, which points to the left.
pub fn vector_in_row(
    coder: &mut impl BinCoder,
    last: BlockVector,
    given: BlockVector,
) -> BlockVector {
    if !coder.bit(COPY.at(4), given != last) {
        return last;
    }
    // No picture is wide enough to tell larger distances apart.
    let left = (coder.exp_golomb(6, given.x.unsigned_abs().into()) as u16).min(i16::MAX as u16);
    let y = match coder.bit(COPY.at(5), given.y != 0) {
        true => coder.bypass(7, (given.y + 64) as u32) as i16 - 64,
        false => 0,
    };
    BlockVector::new(-(left as i16), y)
}
