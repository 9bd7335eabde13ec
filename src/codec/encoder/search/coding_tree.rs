//! The search of a coding tree, from the top down: what to try, and when to stop.

use std::cmp::Ordering;

use super::cost::{Choice, Cost, Site};
use super::motion::Seeds;
use super::row::{Mark, RowSearch};
use crate::codec::block::{Area, BlockInfo, MIN_BLOCK_SIZE, Partition};
use crate::codec::picture::Sample;

/// Refining a choice seldom gains more than this factor, so one that is further behind is left.
const CLOSE: f32 = 1.04;
/// Quarters that came to more blocks than this hold too much detail for two halves.
const MOST_BLOCKS_FOR_HALVES: usize = 10;
/// Bits show that a block has structure which quarters could follow. Its error may be mere noise.
const WEIGHT_OF_BITS: f32 = 8.0;
/// A split is this much likelier to pay for each neighbour that is split further.
const LEAN: f32 = 1.2;

impl<S: Sample> RowSearch<'_, S> {
    /// Records the best blocks for `area`, and returns their cost.
    pub fn search(&mut self, area: Area, seeds: &Seeds) -> Cost {
        let setup = self.job.setup;
        if setup.is_outside(area) {
            return Cost::default();
        }
        let (site, mark) = (Site::new(self.job, area, self.state), self.mark());
        let (mut best, mut seeds, trials) = (Choice::none(&site), *seeds, self.coder.trials.len());
        seeds.intra_total = None;
        if !setup.must_split(area) {
            self.try_whole(&site, mark, &mut seeds, &mut best);
        }
        let mut split = None;
        if area.w > MIN_BLOCK_SIZE && self.is_worth_splitting(&site, &best) {
            split = Some(self.try_split(&site, &seeds, best.total));
        }
        let split_total = split.map_or(f32::INFINITY, |cost| site.total(cost));
        if !setup.overhangs(area) && !setup.must_split(area) {
            self.refine(&site, mark, &seeds, split_total, &mut best);
        }
        let cost = match split {
            Some(cost) if split_total < best.total => cost,
            _ => {
                self.record(&site, mark, &best);
                best.cost
            }
        };
        self.coder.trials.truncate(trials);
        cost
    }

    fn try_whole(&mut self, site: &Site, mark: Mark, seeds: &mut Seeds, best: &mut Choice) {
        let bar = if self.job.setup.references.is_empty() {
            let levels = self.job.limits.intra_split_at_once;
            (!self.lies_among_smaller(site, levels)).then_some(f32::INFINITY)
        } else {
            self.try_inter(site, seeds, best)
        };
        let Some(bar) = bar else { return };
        self.reconstruct_up_to(mark);
        self.try_intra(site, seeds, bar, best);
        self.try_copy(site, best);
    }

    fn is_worth_splitting(&self, site: &Site, best: &Choice) -> bool {
        let (setup, limits, depth) = (self.job.setup, self.job.limits, site.area.depth());
        if best.total == f32::INFINITY {
            return true;
        }
        if site.area.w <= limits.smallest_block
            && !setup.references.is_empty()
            && !setup.overhangs(site.area)
        {
            return false;
        }
        if setup.lossless {
            return !best.block.is_skipped() || best.cost.distortion > 0.0;
        }
        let lean = |info: &BlockInfo| match usize::from(info.depth).cmp(&depth) {
            Ordering::Less => 1.0 / LEAN,
            Ordering::Equal => 1.0,
            Ordering::Greater => LEAN,
        };
        let Area { x, y, .. } = site.area;
        let lean = lean(self.infos.left_of(x, y)) * lean(self.infos.above(x, y));
        let promise = best.total + WEIGHT_OF_BITS * site.lambda * best.cost.bits;
        promise * lean > site.allowance(limits.split_above) * site.thrift.sqrt()
    }

    /// The cost of the four quarters. It is infinite if they were given up as no match for `bar`.
    fn try_split(&mut self, site: &Site, seeds: &Seeds, bar: f32) -> Cost {
        let flag = self.coder.costs.count(|coder| self.syntax(site).split(coder, site.area, true));
        let mut cost = Cost::bits(flag);
        for quarter in site.area.parts(Partition::Quarters) {
            if site.total(cost) > bar {
                return Cost::bits(f32::INFINITY);
            }
            cost += self.search(quarter, seeds);
        }
        cost
    }

    /// Tries what lies between a whole block and its quarters, if that could beat both.
    fn refine(&mut self, site: &Site, mark: Mark, seeds: &Seeds, split: f32, best: &mut Choice) {
        let limits = self.job.limits;
        let was_split = !self.since(mark).is_empty();
        // With only the layer below to beat, intra parts may win where the whole block did not.
        let setup = self.job.setup;
        let is_runner_up = setup.references.has_below
            && setup.references.distances.is_empty()
            && seeds
                .intra_total
                .is_some_and(|total| total < best.total * limits.intra_halves_within);
        if (best.block.is_intra() || is_runner_up)
            && best.total < split * limits.intra_halves_within
            && (was_split || best.block.has_residual())
        {
            self.reconstruct_up_to(mark);
            self.try_intra_parts(site, mark, seeds, best);
        }
        let promise = (best.total * site.lambda * best.cost.bits).sqrt();
        if best.block.is_intra() || promise < site.allowance(limits.refine_above) {
            return;
        }
        let is_close =
            split < best.total * CLOSE && self.since(mark).len() <= MOST_BLOCKS_FOR_HALVES;
        if is_close
            && !setup.references.distances.is_empty()
            && best.total < split * limits.inter_halves_within
        {
            self.try_inter_parts(site, seeds, best);
        }
        if best.block.has_residual() && best.total < split * CLOSE {
            self.finish_inter(site, best);
        }
    }
}
