//! Searches a CTU's coding tree from the top down, with early termination of splits.

use std::cmp::Ordering;

use super::cost::{CuMode, RdCost, SearchNode};
use super::motion::SearchHints;
use super::repeats::Repeats;
use super::row::RowSearch;
use crate::codec::block::{Area, BlockInfo, MIN_BLOCK_SIZE, Partition};
use crate::codec::picture::Sample;

/// Refining a candidate seldom gains more than this factor, so one further behind is not refined.
const REFINE_WITHIN: f32 = 1.05;
/// Inter partitions are not tried if the split gave more blocks: two parts would miss the detail.
const MOST_BLOCKS_FOR_HALVES: usize = 10;
/// The extra weight of bits in the split score. Bits show structure that a split could follow,
/// whereas distortion may be mere noise.
const SPLIT_BITS_WEIGHT: f32 = 8.0;
/// The split score is multiplied by this for each deeper neighbour, and divided for each shallower.
const NEIGHBOUR_BIAS: f32 = 1.2;
/// A block that costs fewer bits than this has little to gain from a copy and its vector.
const LEAST_BITS_FOR_COPY: f32 = 8.0;

impl<S: Sample> RowSearch<'_, S> {
    /// Records the best blocks for `area`, and returns their cost.
    pub fn search(&mut self, area: Area, hints: &SearchHints) -> RdCost {
        let setup = self.pic.setup;
        if setup.is_outside(area) {
            return RdCost::default();
        }
        let is_still = |repeats: &Repeats| repeats.still_in(area) != 0;
        if let Some(settings) = self.realtime_settings()
            && area.depth() == 0
            && !self.is_refreshed(area)
            && !self.pic.repeats.is_some_and(is_still)
        {
            return self.search_in_real_time(area, settings);
        }
        let cu = SearchNode::new::<S>(self.pic, area, self.is_synthetic, self.state, self.mark());
        let (mut best, stack_top) = (CuMode::none(&cu), self.coder.levels.len());
        let mut hints = SearchHints { intra_total: None, matched: None, ..*hints };
        let is_refreshed = self.is_refreshed(area);
        if !setup.must_split(area)
            && !is_refreshed
            && self.try_repeat(&cu, &mut hints, &mut best)
            && best.total < f32::INFINITY
        {
            self.record(&cu, &best);
            self.coder.levels.truncate(stack_top);
            return best.cost;
        }
        if is_refreshed {
            self.try_refresh(&cu, &mut hints, &mut best);
        } else if !setup.must_split(area) {
            self.try_whole(&cu, &mut hints, &mut best);
            // Intra refresh may have ruled out all that was tried.
            if best.total == f32::INFINITY && area.w == MIN_BLOCK_SIZE && self.pic.refresh.is_some()
            {
                self.try_unmoved(&cu, 0, &mut best);
            }
        }
        let tries_split = area.w > MIN_BLOCK_SIZE && self.is_worth_splitting(&cu, &best);
        let split = tries_split.then(|| self.try_split(&cu, &hints, best.total));
        let split_total = split.map_or(f32::INFINITY, |cost| cu.total(cost));
        if !setup.overhangs(area) && !setup.must_split(area) && !cu.is_crowded {
            self.refine(&cu, &hints, split_total, &mut best);
        }
        let cost = split.filter(|_| split_total < best.total).unwrap_or_else(|| {
            self.record(&cu, &best);
            best.cost
        });
        self.coder.levels.truncate(stack_top);
        cost
    }

    fn try_whole(&mut self, cu: &SearchNode, hints: &mut SearchHints, best: &mut CuMode) {
        let inter_satd = if self.pic.setup.references.is_empty() {
            let depth = self.pic.settings.intra_early_split_depth;
            (!self.has_deeper_neighbours(cu, depth) || cu.is_synthetic).then_some(f32::INFINITY)
        } else {
            self.try_inter(cu, hints, best)
        };
        if cu.is_synthetic
            && !self.pic.setup.overhangs(cu.area)
            && best.total > cu.lambda * LEAST_BITS_FOR_COPY
        {
            self.reconstruct_up_to(cu.mark);
            self.try_copy(cu, best);
        }
        let is_hopeless =
            cu.is_crowded || (cu.is_text && best.total < cu.lambda * self.pic.screen.intra_above);
        if let Some(inter_satd) =
            inter_satd.filter(|_| !is_hopeless && self.recon.may_be_intra(cu.area))
        {
            self.reconstruct_up_to(cu.mark);
            self.try_intra(cu, hints, inter_satd, best);
        }
    }

    fn is_worth_splitting(&self, cu: &SearchNode, best: &CuMode) -> bool {
        let (setup, settings, depth) = (self.pic.setup, self.pic.settings, cu.area.depth());
        if best.total == f32::INFINITY {
            return true;
        }
        if setup.lossless {
            return !best.block.is_skipped() || best.cost.distortion > 0.0;
        }
        let bias = |info: &BlockInfo| match usize::from(info.depth).cmp(&depth) {
            Ordering::Less => 1.0 / NEIGHBOUR_BIAS,
            Ordering::Equal => 1.0,
            Ordering::Greater => NEIGHBOUR_BIAS,
        };
        let Area { x, y, .. } = cu.area;
        let neighbour_bias = bias(self.infos.left_of(x, y)) * bias(self.infos.above(x, y));
        let split_score = best.total + SPLIT_BITS_WEIGHT * cu.lambda * best.cost.bits;
        let threshold = cu.threshold(settings.split_above) * cu.early_exit_scale.sqrt();
        split_score * neighbour_bias > threshold
    }

    /// The cost of the four quarters, or infinity if they were abandoned above `cost_limit`.
    fn try_split(&mut self, cu: &SearchNode, hints: &SearchHints, cost_limit: f32) -> RdCost {
        let flag = self.coder.costs.count(|coder| self.syntax(cu).split(coder, cu.area, true));
        let mut cost = RdCost::bits(flag);
        for quarter in cu.area.parts(Partition::Quarters) {
            if cu.total(cost) > cost_limit {
                return RdCost::bits(f32::INFINITY);
            }
            cost += self.search(quarter, hints);
        }
        cost
    }

    /// Tries partitions and other transforms, where they could beat both `best` and the split.
    fn refine(&mut self, cu: &SearchNode, hints: &SearchHints, split: f32, best: &mut CuMode) {
        let (setup, settings) = (self.pic.setup, self.pic.settings);
        let split_blocks = self.split_blocks(cu);
        // With no temporal reference, intra partitions may win even though whole intra lost.
        let is_close = |total| total < best.total * settings.intra_parts_within;
        let has_only_below = setup.references.has_below && setup.references.distances.is_empty();
        if (best.block.is_intra() || (has_only_below && hints.intra_total.is_some_and(is_close)))
            && best.total < split * settings.intra_parts_within
            && (split_blocks > 0 || best.block.has_residual())
        {
            self.reconstruct_up_to(cu.mark);
            self.try_intra_parts(cu, hints, best);
        }
        let refine_score = (best.total * cu.lambda * best.cost.bits).sqrt();
        if best.block.is_intra()
            || best.total == f32::INFINITY
            || refine_score < cu.threshold(settings.inter_refine_above)
        {
            return;
        }
        if split < best.total * REFINE_WITHIN
            && split_blocks <= MOST_BLOCKS_FOR_HALVES
            && !setup.references.distances.is_empty()
            && best.total < split * settings.inter_parts_within
        {
            self.try_inter_parts(cu, hints, best);
        }
        if best.block.has_residual() && best.total < split * REFINE_WITHIN {
            self.finish_inter(cu, best);
        }
    }
}
