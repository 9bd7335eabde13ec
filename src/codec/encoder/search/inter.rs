//! Tries inter blocks: merge candidates, searched motion, partitions and transform trees.

use arrayvec::ArrayVec;

use super::cost::{Choice, Cost, Site};
use super::motion::{MotionSearch, Seeds};
use super::residual::{Effort, Trial};
use super::row::{RowSearch, SEARCHED};
use crate::codec::block::{
    Area, Block, InterPart, MERGE_CANDIDATES, MIN_BLOCK_SIZE, Motion, Neighbours, Partition,
    Prediction, Shape, TransformTree,
};
use crate::codec::picture::{Sample, View, ViewMut};
use crate::codec::syntax::merge_index;

/// Merge candidates get a full trial if their Hadamard cost is within this factor of the best.
const MERGE_WITHIN: f32 = 1.12;
/// The same for other motion.
const TRIAL_WITHIN: f32 = 1.05;
/// About what searched motion takes beside its vectors and references.
const MOTION_FLAG_BITS: f32 = 2.0;

fn whole(site: &Site, part: InterPart) -> Block {
    Block::new(site.area, Prediction::Inter([part; 2]), site.qp)
}

impl<S: Sample> RowSearch<'_, S> {
    /// Tries whole blocks. Returns the best Hadamard cost, unless intra blocks could not beat it.
    pub fn try_inter(&mut self, site: &Site, seeds: &mut Seeds, best: &mut Choice) -> Option<f32> {
        let (job, limits, history) = (self.job, self.job.limits, &site.state.history);
        let neighbours =
            Neighbours::new(&job.motion, &self.infos, history, site.area, Partition::Whole, None);
        let first = whole(site, InterPart::merged(0, neighbours.merge_candidates(1)[0]));
        self.predict_plane(&first, 0, 0);
        let (floor, error) = (site.allowance(limits.skip_below), self.error(site, 0, 0));
        if error < floor {
            self.predict(&first, 1, 0);
            self.try_empty(site, first, 0, best);
            if best.total < floor {
                return None;
            }
        }
        let ranked = self.rank_merge_candidates(site, &neighbours, 1);
        let (merged, bar) = ranked[0];
        seeds.merged = Some(merged.motion);
        let overhangs = job.setup.overhangs(site.area);
        let error = match merged.merge {
            Some(slot @ 1..) if !overhangs => self.error(site, 0, slot.into()),
            _ => error,
        };
        if !overhangs
            && error > site.allowance(limits.split_at_once_above)
            && self.lies_among_smaller(site, 1)
        {
            *best = Choice::none(site);
            return None;
        }
        let searches_first = !overhangs && error > site.allowance(limits.search_first_above);
        if !searches_first {
            self.try_merged(site, &ranked, best);
            let is_cheap =
                !best.block.has_residual() && best.total < site.allowance(limits.search_above);
            if overhangs || is_cheap {
                return None;
            }
        }
        let neighbours =
            Neighbours::new(&job.motion, &self.infos, history, site.area, Partition::Whole, None);
        let (part, cost) = self.search_motion(site, &neighbours, seeds, &[]);
        let is_new = merged.motion != part.motion;
        let wins = is_new && cost + site.root_lambda * MOTION_FLAG_BITS < bar;
        if searches_first && !wins {
            self.try_merged(site, &ranked, best);
        } else if is_new && cost < bar * TRIAL_WITHIN {
            self.try_block(site, whole(site, part), best);
        }
        if cost < bar {
            seeds.merged = Some(part.motion);
        }
        best.block.has_residual().then_some(bar.min(cost))
    }

    /// Gives the best of the ranked merge candidates a full trial.
    fn try_merged(&mut self, site: &Site, ranked: &[(InterPart, f32)], best: &mut Choice) {
        let close = ranked.iter().take_while(|(_, cost)| *cost <= ranked[0].1 * MERGE_WITHIN);
        for (rank, (part, _)) in close.take(self.job.limits.merge_trials).enumerate() {
            let (block, slot) = (whole(site, *part), part.merge.unwrap_or(0).into());
            self.predict(&block, 1, slot);
            // Where the likeliest candidate needs no residual, the others hardly will.
            if self.job.setup.overhangs(site.area) || (rank > 0 && best.block.is_skipped()) {
                self.try_empty(site, block, slot, best);
            } else {
                self.try_residual(site, block, slot, Effort::Quick, best);
            }
        }
    }

    /// The cheapest first. Each leaves its luma in the buffer of its index, where `predicted` of
    /// them are already.
    fn rank_merge_candidates(
        &mut self,
        site: &Site,
        neighbours: &Neighbours,
        predicted: usize,
    ) -> ArrayVec<(InterPart, f32), MERGE_CANDIDATES> {
        let (job, area) = (self.job, neighbours.area.clipped(self.job.setup.coded_size()));
        let candidates = neighbours.merge_candidates(job.limits.merge_candidates);
        let mut ranked = ArrayVec::<(InterPart, f32), MERGE_CANDIDATES>::new();
        for (index, &motion) in candidates.iter().enumerate() {
            if candidates[..index].contains(&motion) {
                continue;
            }
            let buffer = self.buffers.plane(0, index);
            if index >= predicted {
                let target = ViewMut::new(buffer, site.area.w);
                job.inputs.predict_inter(&mut self.scratch.inter, target, 0, area, motion);
            }
            let bits = self.coder.costs.count(|coder| merge_index(coder, index));
            let cost = job.satd(0, area, View::new(buffer, site.area.w)) + site.root_lambda * bits;
            let place = ranked.partition_point(|other| other.1 <= cost);
            ranked.insert(place, (InterPart::merged(index, motion), cost));
        }
        ranked
    }

    fn search_motion(
        &mut self,
        site: &Site,
        neighbours: &Neighbours,
        seeds: &mut Seeds,
        starts: &[Motion],
    ) -> (InterPart, f32) {
        let (buffers, scratch) = (&mut self.buffers.motion, &mut self.scratch.inter);
        MotionSearch { job: self.job, neighbours, lambda: site.root_lambda, buffers, scratch }
            .run(seeds, starts)
    }

    /// Tries two-part partitions. The cells hold what the block's quarters chose.
    pub fn try_inter_parts(&mut self, site: &Site, seeds: &Seeds, best: &mut Choice) {
        if site.area.w == MIN_BLOCK_SIZE {
            return;
        }
        let asymmetric = self.job.limits.asymmetric && site.area.w >= 4 * MIN_BLOCK_SIZE;
        for &quarters in if asymmetric { &[2, 1, 3][..] } else { &[2] } {
            self.try_partition(site, seeds, Partition::Rows(quarters), best);
            self.try_partition(site, seeds, Partition::Columns(quarters), best);
        }
    }

    fn try_partition(
        &mut self,
        site: &Site,
        seeds: &Seeds,
        partition: Partition,
        best: &mut Choice,
    ) {
        let (job, mut parts, mut first) = (self.job, [InterPart::NONE; 2], None);
        for part in &mut parts {
            let history = &site.state.history;
            let neighbours =
                Neighbours::new(&job.motion, &self.infos, history, site.area, partition, first);
            let Area { x, y, w, h, .. } = neighbours.area;
            let starts = [1, 3].map(|i| self.infos.at(x + i * w / 4, y + i * h / 4).motion);
            let (merged, merged_cost) = self.rank_merge_candidates(site, &neighbours, 0)[0];
            let mut seeds = Seeds {
                merged: starts.into_iter().find(Motion::is_bipred).or(seeds.merged),
                ..*seeds
            };
            let (searched, cost) = self.search_motion(site, &neighbours, &mut seeds, &starts);
            *part = if merged_cost <= cost + site.root_lambda * MOTION_FLAG_BITS {
                merged
            } else {
                searched
            };
            first = Some(part.motion);
        }
        if parts[0].motion != parts[1].motion {
            let block = Block::new(site.area, Prediction::Inter(parts), site.qp);
            self.try_block(site, Block { partition, ..block }, best);
        }
    }

    /// Tries other transform trees for the residual of `best`, and settles its levels.
    pub fn finish_inter(&mut self, site: &Site, best: &mut Choice) {
        let (block, cuts) = (best.block, self.job.limits.transform_cuts);
        let is_final = !self.coder.has_final_effort();
        if is_final && !cuts {
            return;
        }
        self.predict(&block, 0, SEARCHED);
        if cuts {
            for cut in [Partition::HALF_ROWS, Partition::HALF_COLUMNS, Partition::Quarters] {
                let block = Block { transforms: TransformTree::cut(cut), ..block };
                self.try_residual(site, block, SEARCHED, Effort::Quick, best);
            }
        }
        if !is_final {
            best.total = f32::INFINITY;
            self.try_residual(site, best.block, SEARCHED, Effort::Final, best);
        }
    }

    /// Predicts the planes of `block` from `first_plane` on.
    fn predict(&mut self, block: &Block, first_plane: usize, slot: usize) {
        let chroma = self.job.setup.format.chroma;
        for plane in first_plane..chroma.planes() {
            self.predict_plane(block, plane, slot);
        }
    }

    fn predict_plane(&mut self, block: &Block, plane: usize, slot: usize) {
        let width = block.area.w >> self.job.setup.format.chroma.shifts(plane).0;
        let target = ViewMut::new(self.buffers.plane(plane, slot), width);
        let Prediction::Copy(offset) = block.prediction else {
            return self.job.inputs.predict_block(&mut self.scratch.inter, target, plane, block);
        };
        let setup = self.job.setup;
        let from =
            setup.copy_source(block.area, offset).subsampled(setup.format.chroma.shifts(plane));
        self.job.inputs.kernels.copy(target, self.recon.view(plane, from.x, from.y), from.size());
    }

    /// Predicts a block that is not intra, and offers it with a residual and without.
    pub fn try_block(&mut self, site: &Site, block: Block, best: &mut Choice) {
        self.predict(&block, 0, SEARCHED);
        self.try_residual(site, block, SEARCHED, Effort::Quick, best);
    }

    /// The weighted squared error of the prediction of one plane.
    fn error(&mut self, site: &Site, plane: usize, slot: usize) -> f32 {
        let (job, shifts) = (self.job, self.job.setup.format.chroma.shifts(plane));
        let area = site.area.clipped(job.setup.coded_size()).subsampled(shifts);
        let prediction = View::new(self.buffers.plane(plane, slot), site.area.w >> shifts.0);
        job.inputs.kernels.sse(job.source(plane, area), prediction, area.size()) as f32
            * site.weight(plane)
    }

    /// Offers a predicted block without a residual.
    fn try_empty(&mut self, site: &Site, block: Block, slot: usize, best: &mut Choice) {
        let planes = 0..self.job.setup.format.chroma.planes();
        let distortion = planes.map(|plane| self.error(site, plane, slot)).sum();
        self.offer(site, best, block, (Cost { distortion, bits: 0.0 }, 0..0));
    }

    /// Offers a predicted block with a residual and without.
    fn try_residual(
        &mut self,
        site: &Site,
        mut block: Block,
        slot: usize,
        effort: Effort,
        best: &mut Choice,
    ) {
        let (setup, chroma) = (self.job.setup, self.job.setup.format.chroma);
        let (start, mut coded, mut empty) =
            (self.coder.trials.len(), Cost::default(), Cost::default());
        block.coded = [0; 3];
        let plain = Block { transforms: TransformTree::WHOLE, ..block };
        block.transforms.for_each_leaf(site.area, chroma, |leaf| {
            for plane in 0..chroma.planes() {
                let Some(area) = leaf.in_plane(plane, chroma) else { break };
                let whole = site.area.subsampled(chroma.shifts(plane));
                let prediction = View::new(self.buffers.plane(plane, slot), whole.w);
                let prediction = prediction.at(area.x - whole.x, area.y - whole.y);
                let shape = Shape::new(setup, &plain, plane, leaf, area.size());
                let border = &self.scratch.border;
                let outcome =
                    self.coder.code(&Trial { site, shape, prediction, border, effort }, leaf, area);
                block.coded[plane] |= if outcome.is_coded() { leaf.bit() } else { 0 };
                coded += outcome.cost;
                empty.distortion += outcome.energy;
            }
        });
        self.offer(site, best, plain, (empty, 0..0));
        if block.has_residual() {
            self.offer(site, best, block, (coded, start..self.coder.trials.len()));
            if best.coded_groups.end <= start {
                self.coder.trials.truncate(start);
            }
        }
    }
}
