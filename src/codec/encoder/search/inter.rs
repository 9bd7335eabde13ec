//! Inter mode decision: skip, merge, searched motion, partitions (PUs) and transform trees (RQT).

use arrayvec::ArrayVec;

use super::cost::{CuMode, RdCost, SearchNode};
use super::motion::{MotionSearch, SearchHints, with_predictors};
use super::residual::{Effort, TuTrial};
use super::row::{RowSearch, SEARCHED};
use crate::codec::block::{
    Area, Block, InterPart, MERGE_CANDIDATES, MIN_BLOCK_SIZE, Motion, MotionNeighbours, Partition,
    Prediction, TransformTree, TxShape,
};
use crate::codec::picture::{Sample, View, ViewMut};
use crate::codec::syntax::merge_index;

/// Merge candidates get a full RD trial if their SATD cost is within this factor of the best.
const MERGE_WITHIN: f32 = 1.12;
/// No further candidate is ranked once its bits alone are this share of the best cost.
const LATE_BITS_SHARE: f32 = 0.4;
/// Searched motion gets one if its SATD cost is within this factor of the best merge candidate's.
const TRIAL_WITHIN: f32 = 1.07;
/// About the bits that searched motion takes beside its vectors and reference indices.
const MOTION_FLAG_BITS: f32 = 3.0;

fn whole(cu: &SearchNode, part: InterPart) -> Block {
    Block::new(cu.area, Prediction::Inter([part; 2]), cu.qp)
}

impl<S: Sample> RowSearch<'_, S> {
    /// Tries whole blocks. Returns the best SATD cost, or `None` if intra is not worth a try.
    pub fn try_inter(
        &mut self,
        cu: &SearchNode,
        hints: &mut SearchHints,
        best: &mut CuMode,
    ) -> Option<f32> {
        let (pic, settings, history) = (self.pic, self.pic.settings, &cu.state.history);
        let neighbours = MotionNeighbours::new(
            &pic.motion,
            &self.infos,
            history,
            cu.area,
            Partition::Whole,
            None,
        );
        let skips_search = cu.is_text && !pic.screen.searches_motion;
        if skips_search && cu.is_crowded && !pic.setup.references.has_below {
            return None;
        }
        let first = whole(cu, InterPart::merged(0, neighbours.merge_candidates(1)[0]));
        self.predict_plane(&first, 0, 0);
        let (skip_limit, error) = (cu.threshold(settings.early_skip_below), self.error(cu, 0, 0));
        if error < skip_limit {
            self.predict(&first, 1, 0);
            self.try_no_residual(cu, first, 0, best);
            if best.total < skip_limit {
                return None;
            }
        }
        let ranked = self.rank_merge_candidates(cu, &neighbours, 1);
        let (merged, merge_cost) = ranked[0];
        hints.motion = Some(merged.motion);
        let overhangs = pic.setup.overhangs(cu.area);
        let error = match merged.merge {
            Some(slot @ 1..) if !overhangs => self.error(cu, 0, slot.into()),
            _ => error,
        };
        if !overhangs
            && error > cu.threshold(settings.early_split_above)
            && self.has_deeper_neighbours(cu, 1)
        {
            *best = CuMode::none(cu);
            return None;
        }
        let searches_first =
            !overhangs && !skips_search && error > cu.threshold(settings.motion_first_above);
        if !searches_first {
            self.try_merged(cu, &ranked, best);
            let is_cheap = !best.block.has_residual()
                && best.total < cu.threshold(settings.motion_search_above);
            if overhangs || is_cheap {
                return None;
            }
        }
        if let Some(motion) = hints.matched.filter(|&motion| motion != merged.motion) {
            self.try_block(cu, whole(cu, with_predictors(motion, &neighbours)), best);
        }
        if skips_search {
            return Some(merge_cost);
        }
        let (part, cost) = self.search_motion(cu, &neighbours, hints, &[]);
        let is_new = merged.motion != part.motion && hints.matched != Some(part.motion);
        let wins = is_new && cost < merge_cost;
        if searches_first && !wins {
            self.try_merged(cu, &ranked, best);
        } else if is_new && cost < merge_cost * TRIAL_WITHIN {
            self.try_block(cu, whole(cu, part), best);
        }
        if cost < merge_cost {
            hints.motion = Some(part.motion);
        }
        let is_costly = best.total > cu.threshold(settings.intra_above);
        (best.block.has_residual() || is_costly || cu.is_synthetic).then_some(merge_cost.min(cost))
    }

    /// Gives the best of the ranked merge candidates a full trial.
    fn try_merged(&mut self, cu: &SearchNode, ranked: &[(InterPart, f32)], best: &mut CuMode) {
        let close = ranked.iter().take_while(|(_, cost)| *cost <= ranked[0].1 * MERGE_WITHIN);
        for (rank, (part, _)) in close.take(self.pic.settings.merge_trials).enumerate() {
            let (block, slot) = (whole(cu, *part), part.merge.unwrap_or(0).into());
            self.predict(&block, 1, slot);
            // Where the likeliest candidate needs no residual, the others hardly will.
            if self.pic.setup.overhangs(cu.area) || (rank > 0 && best.block.is_skipped()) {
                self.try_no_residual(cu, block, slot, best);
            } else {
                self.try_residual(cu, block, slot, Effort::Quick, best);
            }
        }
    }

    /// Ranks by SATD cost, the cheapest first. Each candidate leaves its luma prediction in the
    /// buffer of its index. The first `predicted` buffers are filled already.
    fn rank_merge_candidates(
        &mut self,
        cu: &SearchNode,
        neighbours: &MotionNeighbours,
        predicted: usize,
    ) -> ArrayVec<(InterPart, f32), MERGE_CANDIDATES> {
        let (pic, area) = (self.pic, neighbours.area.clipped(self.pic.setup.coded_size()));
        let candidates = neighbours.merge_candidates(pic.settings.merge_candidates);
        let mut ranked = ArrayVec::<(InterPart, f32), MERGE_CANDIDATES>::new();
        for (index, &motion) in candidates.iter().enumerate() {
            if candidates[..index].contains(&motion) {
                continue;
            }
            let bits = self.coder.costs.count(|coder| merge_index(coder, index));
            // Later candidates take more bits still, and seldom save so much.
            if ranked.first().is_some_and(|first| cu.sqrt_lambda * bits > LATE_BITS_SHARE * first.1)
                && index > 1
            {
                break;
            }
            if index >= predicted {
                self.buffers.offsets[index] = None;
                let target = ViewMut::new(self.buffers.plane(0, index), cu.area.w);
                pic.inputs.predict_inter(&mut self.scratch.inter, target, 0, area, motion);
            }
            let (part, buffer) = (InterPart::merged(index, motion), self.buffers.plane(0, index));
            let cost = pic.satd(0, area, View::new(buffer, cu.area.w)) + cu.sqrt_lambda * bits;
            let rank = ranked.partition_point(|other| other.1 <= cost);
            ranked.insert(rank, (part, cost));
        }
        ranked
    }

    fn search_motion(
        &mut self,
        cu: &SearchNode,
        neighbours: &MotionNeighbours,
        hints: &mut SearchHints,
        starts: &[Motion],
    ) -> (InterPart, f32) {
        let (buffers, scratch) = (&mut self.buffers.motion, &mut self.scratch.inter);
        let (part, cost) =
            MotionSearch { pic: self.pic, neighbours, lambda: cu.sqrt_lambda, buffers, scratch }
                .run(hints, starts);
        (part, cost + cu.sqrt_lambda * MOTION_FLAG_BITS)
    }

    /// Tries halves and AMP. The block infos still hold the motion that the CU's quarters chose.
    pub fn try_inter_parts(&mut self, cu: &SearchNode, hints: &SearchHints, best: &mut CuMode) {
        if cu.area.w == MIN_BLOCK_SIZE {
            return;
        }
        let amp = self.pic.settings.amp && cu.area.w >= 4 * MIN_BLOCK_SIZE;
        for &quarters in if amp { &[2, 1, 3][..] } else { &[2] } {
            self.try_partition(cu, hints, Partition::Rows(quarters), best);
            self.try_partition(cu, hints, Partition::Columns(quarters), best);
        }
    }

    fn try_partition(
        &mut self,
        cu: &SearchNode,
        hints: &SearchHints,
        partition: Partition,
        best: &mut CuMode,
    ) {
        let (pic, mut parts, mut first) = (self.pic, [InterPart::NONE; 2], None);
        let history = &cu.state.history;
        for part in &mut parts {
            let neighbours =
                MotionNeighbours::new(&pic.motion, &self.infos, history, cu.area, partition, first);
            let Area { x, y, w, h, .. } = neighbours.area;
            let starts = [1, 3].map(|i| self.infos.at(x + i * w / 4, y + i * h / 4).motion);
            let (merged, merged_cost) = self.rank_merge_candidates(cu, &neighbours, 0)[0];
            let motion = starts.into_iter().find(Motion::is_bipred).or(hints.motion);
            let mut hints = SearchHints { motion, ..*hints };
            let (searched, cost) = self.search_motion(cu, &neighbours, &mut hints, &starts);
            *part = if merged_cost <= cost { merged } else { searched };
            first = Some(part.motion);
        }
        if parts[0].motion != parts[1].motion {
            let block = Block::new(cu.area, Prediction::Inter(parts), cu.qp);
            self.try_block(cu, Block { partition, ..block }, best);
        }
    }

    /// Tries transform splits for the residual of `best`, and then all transform pairs.
    pub fn finish_inter(&mut self, cu: &SearchNode, best: &mut CuMode) {
        let (block, splits) = (best.block, self.pic.settings.transform_splits);
        let needs_final = self.coder.has_final_effort();
        if !needs_final && splits == 0 {
            return;
        }
        self.predict(&block, 0, SEARCHED);
        if splits > 0 {
            let with_split = |split| Block { transforms: TransformTree::split(split), ..block };
            let mut blocks = [Partition::HALF_ROWS, Partition::HALF_COLUMNS, Partition::Quarters]
                .map(with_split);
            let is_rough = splits < blocks.len() && !cu.is_synthetic && !self.pic.setup.lossless;
            if is_rough {
                let mut ranked = blocks.map(|block| (self.rough_luma(cu, &block), block));
                ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
                blocks = ranked.map(|(_, block)| block);
            }
            for block in blocks.into_iter().take(if is_rough { splits } else { usize::MAX }) {
                self.try_residual(cu, block, SEARCHED, Effort::Quick, best);
            }
        }
        if needs_final {
            best.total = f32::INFINITY;
            self.try_residual(cu, best.block, SEARCHED, Effort::Final, best);
        }
    }

    /// About the RD cost of the luma residual of a block that has been predicted.
    fn rough_luma(&mut self, cu: &SearchNode, block: &Block) -> f32 {
        let (setup, mut total) = (self.pic.setup, 0.0);
        block.transforms.for_each_leaf(cu.area, setup.format.chroma, |leaf| {
            let prediction = View::new(self.buffers.plane(0, SEARCHED), cu.area.w);
            let trial = TuTrial {
                cu,
                shape: TxShape::new(setup, block, 0, leaf, leaf.area.size()),
                prediction: prediction.at(leaf.area.x - cu.area.x, leaf.area.y - cu.area.y),
                border: &self.scratch.border,
                effort: Effort::Rough,
                limit: f32::INFINITY,
            };
            total += self.coder.code(&trial, leaf, leaf.area).total;
        });
        total
    }

    /// Predicts the planes of `block` from `first_plane` on, and luma too if that is yet to be refined.
    fn predict(&mut self, block: &Block, first_plane: usize, slot: usize) {
        let is_rough =
            self.buffers.offsets[slot].is_none() && block.refined_motion(self.pic.setup).is_some();
        let first_plane = if is_rough { 0 } else { first_plane };
        for plane in first_plane..self.pic.setup.format.chroma.planes() {
            self.predict_plane(block, plane, slot);
        }
    }

    fn predict_plane(&mut self, block: &Block, plane: usize, slot: usize) {
        let (pic, shifts) = (self.pic, self.pic.setup.format.chroma.shifts(plane));
        let mut offsets = self.buffers.offsets[slot].unwrap_or_default();
        let target = ViewMut::new(self.buffers.plane(plane, slot), block.area.w >> shifts.0);
        match block.prediction {
            Prediction::Copy(_) => self.recon.predict_copy(
                self.scratch.copy.get_or_insert_default(),
                target,
                plane,
                block,
            ),
            _ => pic.inputs.predict_block(
                &mut self.scratch.inter,
                target,
                (plane, block),
                &mut offsets,
            ),
        }
        self.buffers.offsets[slot] = Some(offsets);
    }

    /// Predicts a block that is not intra, and tries it with a residual and without.
    pub fn try_block(&mut self, cu: &SearchNode, block: Block, best: &mut CuMode) {
        self.predict(&block, 0, SEARCHED);
        self.try_residual(cu, block, SEARCHED, Effort::Quick, best);
    }

    /// Predicts a block that is not intra, and tries it without a residual.
    pub fn try_unchanged(&mut self, cu: &SearchNode, block: Block, best: &mut CuMode) {
        self.predict(&block, 0, SEARCHED);
        self.try_no_residual(cu, block, SEARCHED, best);
    }

    /// The weighted squared error of the prediction of one plane.
    fn error(&mut self, cu: &SearchNode, plane: usize, slot: usize) -> f32 {
        let (pic, shifts) = (self.pic, self.pic.setup.format.chroma.shifts(plane));
        let area = cu.area.clipped(pic.setup.coded_size()).subsampled(shifts);
        let prediction = View::new(self.buffers.plane(plane, slot), cu.area.w >> shifts.0);
        pic.inputs.kernels.sse(pic.source(plane, area), prediction, area.size()) as f32
            * cu.weight(plane)
    }

    /// Tries a predicted block without a residual.
    fn try_no_residual(&mut self, cu: &SearchNode, block: Block, slot: usize, best: &mut CuMode) {
        let planes = 0..self.pic.setup.format.chroma.planes();
        let distortion = planes.map(|plane| self.error(cu, plane, slot)).sum();
        self.keep_if_better(cu, best, block, (RdCost { distortion, bits: 0.0 }, 0..0));
    }

    /// Tries a predicted block with a residual and without.
    fn try_residual(
        &mut self,
        cu: &SearchNode,
        mut block: Block,
        slot: usize,
        effort: Effort,
        best: &mut CuMode,
    ) {
        if cu.is_crowded {
            return self.try_no_residual(cu, block, slot, best);
        }
        let (setup, chroma) = (self.pic.setup, self.pic.setup.format.chroma);
        let (start, [mut coded, mut empty]) = (self.coder.levels.len(), [RdCost::default(); 2]);
        block.coded = [0; 3];
        let no_residual = Block { transforms: TransformTree::WHOLE, ..block };
        block.transforms.for_each_leaf(cu.area, chroma, |leaf| {
            for plane in 0..chroma.planes() {
                let Some(area) = leaf.in_plane(plane, chroma) else { break };
                let whole = cu.area.subsampled(chroma.shifts(plane));
                let prediction = View::new(self.buffers.plane(plane, slot), whole.w);
                let prediction = prediction.at(area.x - whole.x, area.y - whole.y);
                let shape = TxShape::new(setup, &block, plane, leaf, area.size());
                let trial = TuTrial {
                    cu,
                    shape,
                    prediction,
                    border: &self.scratch.border,
                    effort,
                    limit: best.total - cu.total(coded),
                };
                let result = self.coder.code(&trial, leaf, area);
                block.coded[plane] |= if result.is_coded() { leaf.bit() } else { 0 };
                coded += result.cost;
                empty.distortion += result.energy;
            }
        });
        self.keep_if_better(cu, best, no_residual, (empty, 0..0));
        if block.has_residual() {
            self.keep_if_better(cu, best, block, (coded, start..self.coder.levels.len()));
            if best.coded_groups.end <= start {
                self.coder.levels.truncate(start);
            }
        }
    }
}
