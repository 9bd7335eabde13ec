//! The syntax of partitions, intra modes (MPM), block vectors (IBC) and motion (merge and AMVP).

use super::coder::BinCoder;
use super::contexts::{
    BIPRED, CHROMA_MODE, LUMA_MODE, MERGE, MERGE_INDEX, MVD, MVP_INDEX, PREDICTION_TYPE,
    REFERENCE_INDEX,
};
use crate::codec::block::{
    Area, Block, ChromaMode, InterPart, IntraMode, MERGE_CANDIDATES, MIN_BLOCK_SIZE, Motion,
    MotionVector, Partition, PictureSetup, ReferenceList,
};

/// Whether a block is intra, and its partition.
pub fn prediction_type(
    coder: &mut impl BinCoder,
    setup: &PictureSetup,
    block: &Block,
) -> (bool, Partition) {
    let intra = setup.references.is_empty() || coder.bit(PREDICTION_TYPE.at(0), block.is_intra());
    (intra, partition(coder, setup, block, intra))
}

/// Parts of an inter block lie on the 8x8 grid, so only intra blocks partition the smallest size.
fn partition(
    coder: &mut impl BinCoder,
    setup: &PictureSetup,
    block: &Block,
    intra: bool,
) -> Partition {
    let (side, given) = (block.area.w, block.partition);
    let mut bin = |index, value| coder.bit(PREDICTION_TYPE.at(index), value);
    if (!intra && side == MIN_BLOCK_SIZE) || bin(1 + usize::from(intra), given == Partition::Whole)
    {
        return Partition::Whole;
    }
    if side == MIN_BLOCK_SIZE && bin(3, given == Partition::Quarters) {
        return Partition::Quarters;
    }
    let columns = setup.allows_columns(intra) && bin(4, matches!(given, Partition::Columns(_)));
    let given =
        if let Partition::Rows(first) | Partition::Columns(first) = given { first } else { 2 };
    let quarters = match intra || side < 4 * MIN_BLOCK_SIZE || bin(5, given == 2) {
        true => 2,
        false => 1 + 2 * u8::from(coder.bypass_bit(given == 3)),
    };
    if columns { Partition::Columns(quarters) } else { Partition::Rows(quarters) }
}

/// `probable` is the MPM list for `neighbours`, which are the modes left and above.
#[inline]
pub fn luma_mode<C: BinCoder>(
    coder: &mut C,
    neighbours: [IntraMode; 2],
    probable: &[IntraMode; IntraMode::MPM_COUNT],
    mode: IntraMode,
) -> IntraMode {
    let angular = neighbours.iter().filter(|mode| mode.is_angular()).count();
    let kind = 4 * (angular + usize::from(angular == 2 && neighbours[0] == neighbours[1]));
    let index = probable.iter().position(|&candidate| candidate == mode);
    if coder.bit(LUMA_MODE.at(kind), index.is_some()) {
        let context = |bin| (bin < 3).then(|| LUMA_MODE.at(kind + 1 + bin));
        return probable[coder.unary(probable.len() - 1, index.unwrap_or(0), context)];
    }
    let rank = mode.0 - probable.iter().filter(|&&other| other < mode).count() as u8;
    let others = u32::from(IntraMode::COUNT) - probable.len() as u32;
    let rank = coder.truncated_binary(others, rank.into());
    if !C::READS {
        return mode;
    }
    let mut sorted = *probable;
    sorted.sort_unstable();
    IntraMode(sorted.iter().fold(rank as u8, |mode, taken| mode + u8::from(mode >= taken.0)))
}

pub fn chroma_mode(coder: &mut impl BinCoder, mode: ChromaMode) -> ChromaMode {
    if coder.bit(CHROMA_MODE.at(0), mode == ChromaMode::FromLuma) {
        return ChromaMode::FromLuma;
    }
    if coder.bit(CHROMA_MODE.at(1), mode == ChromaMode::LikeLuma) {
        return ChromaMode::LikeLuma;
    }
    let index = if let ChromaMode::Fixed(index) = mode { index } else { 0 };
    ChromaMode::Fixed(coder.bypass(2, index.into()) as u8)
}

#[inline]
pub fn merge_index(coder: &mut impl BinCoder, index: usize) -> usize {
    coder.unary(MERGE_CANDIDATES - 1, index, |bin| (bin == 0).then_some(MERGE_INDEX.at(0)))
}

/// A reader gets the part's references, but not yet its vectors.
pub fn inter_part(
    coder: &mut impl BinCoder,
    references: &ReferenceList,
    block: Area,
    partition: Partition,
    mut part: InterPart,
) -> InterPart {
    if coder.bit(MERGE.at(usize::from(partition != Partition::Whole)), part.merge.is_some()) {
        return InterPart::merged(merge_index(coder, part.merge.unwrap_or(0).into()), part.motion);
    }
    part.merge = None;
    let is_bipred = coder.bit(BIPRED.at(block.depth().min(2)), part.motion.is_bipred());
    let first = reference_index(coder, references.len(), part.motion.get(0).0);
    part.motion = if is_bipred {
        // Counted from the next reference on. The same one twice comes last.
        let count = references.len() - first;
        let step = part.motion.get(1).0.checked_sub(first + 1).unwrap_or(count - 1);
        let second = first + (reference_index(coder, count, step) + 1) % count;
        Motion::bipred((first, part.motion.vectors[0]), (second, part.motion.vectors[1]))
    } else {
        Motion::single(first, part.motion.vectors[0])
    };
    for (i, (reference, _)) in part.motion.iter().enumerate() {
        if Some(reference) != references.below() {
            part.second_predictor[i] = coder.bit(MVP_INDEX.at(0), part.second_predictor[i]);
            part.differences[i] = vector_difference(coder, part.differences[i]);
        }
    }
    part
}

#[inline]
fn reference_index(coder: &mut impl BinCoder, count: usize, index: usize) -> usize {
    coder.unary(count - 1, index, |bin| Some(REFERENCE_INDEX.at(bin.min(1))))
}

#[inline]
fn vector_difference(coder: &mut impl BinCoder, difference: MotionVector) -> MotionVector {
    let x = mvd_component(coder, 0, difference.x);
    MotionVector::new(x, mvd_component(coder, 1 + usize::from(x != 0), difference.y))
}

#[inline]
fn mvd_component(coder: &mut impl BinCoder, set: usize, value: i16) -> i16 {
    let given = u32::from(value.unsigned_abs());
    let class = [0, 1, 2, 4].iter().filter(|&&bound| given > bound).count();
    let magnitude = match coder.unary(4, class, |bin| Some(MVD.at(4 * set + bin))) {
        0 => return 0,
        3 => 3 + coder.bypass(1, given.wrapping_sub(3)),
        4 => 5 + coder.exp_golomb(2, given.wrapping_sub(5)),
        small => small as u32,
    } as i16;
    if coder.bypass_bit(value < 0) { magnitude.wrapping_neg() } else { magnitude }
}
