//! The syntax of a block, from its split flag to its coded block flags (CBF) and QP delta.

use super::coder::BinCoder;
use super::contexts::{
    CHROMA_CBF, LUMA_CBF, QP_DELTA, ROOT_CBF, SKIP, SPLIT, TRANSFORM_SPLIT, TRANSFORM_SPLIT_AGAIN,
    TRANSFORM_SPLIT_KIND,
};
use super::prediction::{chroma_mode, inter_part, luma_mode, merge_index, prediction_type};
use crate::codec::block::{
    Area, BelowSummary, Block, ChromaMode, InfoFlags, InfoRow, InterPart, IntraMode, MAX_QP,
    MIN_BLOCK_SIZE, Partition, PictureSetup, Prediction, RowState, TransformTree, TransformUnit,
    TxShape,
};

/// The surroundings that a block's contexts and predictions come from.
#[derive(Clone, Copy)]
pub struct BlockSyntax<'a> {
    pub setup: &'a PictureSetup,
    pub infos: &'a InfoRow,
    pub state: &'a RowState,
    /// The layer below, under the area that is being coded.
    pub below_summary: Option<BelowSummary>,
}

impl BlockSyntax<'_> {
    #[inline]
    pub fn split(&self, coder: &mut impl BinCoder, area: Area, split: bool) -> bool {
        if area.w == MIN_BLOCK_SIZE || self.setup.must_split(area) {
            return area.w > MIN_BLOCK_SIZE;
        }
        let context = if self.setup.overhangs(area) {
            36
        } else {
            let neighbours = [self.infos.left_of(area.x, area.y), self.infos.above(area.x, area.y)];
            let deeper = neighbours.iter().filter(|info| usize::from(info.depth) > area.depth());
            let below = self.below_summary.map_or(0, |s| {
                1 + usize::from(s.has_mixed_motion) + usize::from(s.has_new_content)
            });
            9 * below + 3 * area.depth() + deeper.count()
        };
        coder.bit(SPLIT.at(context), split)
    }

    /// Codes `block`, and calls `residual` where each of its residuals belongs. A reader starts
    /// from a block without a residual.
    #[inline]
    pub fn block<C: BinCoder>(
        &self,
        coder: &mut C,
        block: &mut Block,
        residual: impl FnMut(&mut C, &TxShape),
    ) {
        if self.prediction(coder, block) {
            block.transforms = self.transform_tree(coder, block);
            self.residuals(coder, block, residual);
        }
    }

    /// Returns whether a transform tree follows.
    fn prediction(&self, coder: &mut impl BinCoder, block: &mut Block) -> bool {
        let mut parts = match block.prediction {
            Prediction::Inter(parts) => parts,
            _ => [InterPart::NONE; 2],
        };
        let skipped = self.skip(coder, block);
        let has_residual = ROOT_CBF.at(usize::from(block.area.depth() >= 2));
        if !skipped
            && self.setup.may_copy(block.area)
            && let Some(has_residual) = self.copy(coder, block)
        {
            return has_residual;
        }
        if !skipped {
            let intra;
            (intra, block.partition) = prediction_type(coder, self.setup, block);
            if intra {
                block.prediction = self.intra_modes(coder, block);
                return true;
            }
        }
        for part in &mut parts[..block.partition.count()] {
            *part = if skipped {
                InterPart::merged(merge_index(coder, part.merge.unwrap_or(0).into()), part.motion)
            } else {
                inter_part(coder, &self.setup.references, block.area, block.partition, *part)
            };
        }
        block.prediction = Prediction::Inter(parts);
        !skipped && (block.is_merged() || coder.bit(has_residual, block.has_residual()))
    }

    #[inline]
    fn skip(&self, coder: &mut impl BinCoder, block: &Block) -> bool {
        let area = block.area;
        if self.setup.references.is_empty() || self.setup.overhangs(area) {
            return !self.setup.references.is_empty();
        }
        let neighbours = [self.infos.left_of(area.x, area.y), self.infos.above(area.x, area.y)];
        let skipped = neighbours.iter().filter(|info| info.flags.contains(InfoFlags::SKIPPED));
        let below = self.below_summary.map_or(0, |s| 1 + usize::from(s.has_new_content));
        coder.bit(SKIP.at(12 * below + 3 * area.depth() + skipped.count()), block.is_skipped())
    }

    /// The modes to the left of and above a part, given those of the parts before it.
    #[inline]
    pub fn neighbour_modes(
        &self,
        block: Area,
        partition: Partition,
        earlier: &[IntraMode],
    ) -> [IntraMode; 2] {
        let index = earlier.len();
        let Area { x, y, w, h, .. } = block.part(partition, index);
        let (right, bottom) = (x + w - 1, y + h - 1);
        let left = match x == block.x {
            true => self.infos.left_of(x, bottom).mode(MIN_BLOCK_SIZE - 1, bottom),
            false => earlier[index - 1],
        };
        let above = match y == block.y {
            true => self.infos.above(right, y).mode(right, MIN_BLOCK_SIZE - 1),
            false => earlier[index - partition.count() / 2],
        };
        [left, above]
    }

    fn intra_modes(&self, coder: &mut impl BinCoder, block: &Block) -> Prediction {
        let (mut luma, mut chroma) = match block.prediction {
            Prediction::Intra { luma, chroma } => (luma, chroma),
            _ => ([IntraMode::PLANAR; 4], ChromaMode::LikeLuma),
        };
        for part in 0..block.partition.count() {
            let neighbours = self.neighbour_modes(block.area, block.partition, &luma[..part]);
            let probable = IntraMode::most_probable(neighbours[0], neighbours[1]);
            luma[part] = luma_mode(coder, neighbours, &probable, luma[part]);
        }
        if self.setup.format.chroma.planes() > 1 {
            chroma = chroma_mode(coder, chroma);
        }
        Prediction::Intra { luma, chroma }
    }

    fn transform_tree(&self, coder: &mut impl BinCoder, block: &Block) -> TransformTree {
        let mut tree = TransformTree::split(self.first_split(coder, block));
        if tree.root != Partition::Whole
            && TransformTree::second_split(block.area.part(tree.root, 0)).is_some()
        {
            let context = TRANSFORM_SPLIT_AGAIN.at(usize::from(block.is_intra()));
            for part in 0..tree.root.count() {
                let again = coder.bit(context, block.transforms.split_again >> part & 1 != 0);
                tree.split_again |= u8::from(again) << part;
            }
        }
        tree
    }

    fn first_split(&self, coder: &mut impl BinCoder, block: &Block) -> Partition {
        let kind = match (block.is_intra(), block.partition) {
            (true, Partition::Whole) => 0,
            // Each part is predicted from the reconstruction of the one before.
            (true, partition) => return partition,
            (false, Partition::Rows(_)) => 2,
            (false, Partition::Columns(_)) => 3,
            (false, _) => 1,
        };
        let given = block.transforms.root;
        let context = TRANSFORM_SPLIT.at(4 * kind.min(2) + block.area.depth());
        if !coder.bit(context, given != Partition::Whole) {
            Partition::Whole
        } else if coder.bit(TRANSFORM_SPLIT_KIND.at(2 * kind), given == Partition::Quarters) {
            Partition::Quarters
        } else if self.setup.allows_columns(block.is_intra())
            && coder.bit(TRANSFORM_SPLIT_KIND.at(2 * kind + 1), given == Partition::HALF_COLUMNS)
        {
            Partition::HALF_COLUMNS
        } else {
            Partition::HALF_ROWS
        }
    }

    fn residuals<C: BinCoder>(
        &self,
        coder: &mut C,
        block: &mut Block,
        mut residual: impl FnMut(&mut C, &TxShape),
    ) {
        let format = self.setup.format.chroma;
        let mut qp_is_due = self.state.may_send_qp(self.setup, block.area);
        let mut any_coded = false;
        block.transforms.for_each_leaf(block.area, format, |leaf| {
            let coded = coded_flags(coder, block, leaf, any_coded);
            for plane in (0..3).filter(|&plane| coded[plane]) {
                let Some(area) = leaf.in_plane(plane, format) else { continue };
                any_coded = true;
                block.coded[plane] |= leaf.bit();
                if std::mem::take(&mut qp_is_due) {
                    block.qp = qp_delta(coder, self.state.qp, block.qp);
                }
                residual(coder, &TxShape::new(self.setup, block, plane, leaf, area.size()));
            }
        });
    }
}

/// The context of a CBF. `with_chroma` says whether the leaf has chroma levels.
#[inline]
pub fn coded_context(plane: usize, intra: bool, leaf: &TransformUnit, with_chroma: bool) -> usize {
    if plane > 0 {
        return CHROMA_CBF.at(leaf.depth);
    }
    let kind = 2 * usize::from(intra) + usize::from(leaf.depth > 0);
    LUMA_CBF.at(2 * kind + usize::from(with_chroma))
}

#[inline]
pub fn coded_flags(
    coder: &mut impl BinCoder,
    block: &Block,
    leaf: &TransformUnit,
    any_coded: bool,
) -> [bool; 3] {
    let (intra, given) = (block.is_intra(), block.coded.map(|leaves| leaves & leaf.bit() != 0));
    let [cb, cr] = [1, 2].map(|plane| {
        leaf.chroma.is_some() && coder.bit(coded_context(plane, intra, leaf, false), given[plane])
    });
    let end = |area: Area| (area.x + area.w, area.y + area.h);
    // An inter block has said that it has a residual, and this is the last place for one.
    let implied = !(intra || any_coded || cb || cr) && end(leaf.area) == end(block.area);
    [implied || coder.bit(coded_context(0, intra, leaf, cb || cr), given[0]), cb, cr]
}

/// Codes `qp` as its difference from `predicted`.
fn qp_delta(coder: &mut impl BinCoder, predicted: u8, qp: u8) -> u8 {
    const UNARY: usize = 6;
    let given = usize::from(qp.abs_diff(predicted));
    let mut delta = coder.unary(UNARY, given, |bin| Some(QP_DELTA.at(bin.min(2)))) as i32;
    if delta == UNARY as i32 {
        delta += coder.exp_golomb(1, given.saturating_sub(UNARY) as u32) as i32;
    }
    if delta > 0 && coder.bypass_bit(qp < predicted) {
        delta = -delta;
    }
    (i32::from(predicted) + delta).clamp(0, MAX_QP.into()) as u8
}
