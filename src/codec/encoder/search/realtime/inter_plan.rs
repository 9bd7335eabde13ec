//! Plans the coding tree of a CTU that has references, from the top down. Each further kind of
//! candidate is tried only while the block's cost is high.

use super::super::motion::{DIAMOND, difference_bits};
use super::{Choice, CtuSearch, UNIT};
use crate::codec::block::{
    Area, IntraMode, Motion, MotionHistory, MotionNeighbours, MotionVector, Partition,
};
use crate::codec::picture::Sample;

/// About the bits of a merged block, and those for each step of its merge index.
const MERGE_BITS: f32 = 2.0;
const MERGE_INDEX_BITS: f32 = 1.5;
/// About the bits of a block that is not merged, without its vectors.
const MOTION_BITS: f32 = 7.5;
const INTRA_BITS: f32 = 14.0;
/// A split's flags, and what its smaller transforms lose.
const SPLIT_BITS: f32 = 7.0;
/// The weight of the errors' cost against the bits of modes.
const ERROR_WEIGHT: f32 = 1.3;
/// The share of the cost of its best quarter that a block is taken to keep, however it is split.
const NOISE_SHARE: f32 = 0.7;
/// The split score is multiplied by this for each deeper neighbour, and divided for each shallower.
const NEIGHBOUR_BIAS: f32 = 1.5;
/// A block is split without a search if its score is this many times the threshold.
const CERTAIN_SPLIT: f32 = 5.0;
/// A factor on the split score of a whole CTU.
const ROOT_SPLIT: f32 = 1.15;

/// The best way so far to predict a block.
#[derive(Clone, Copy)]
struct Best {
    choice: Choice,
    cost: f32,
    /// The part of the cost that a split could save.
    excess: f32,
}

impl Best {
    fn motion(&self) -> Option<Motion> {
        match self.choice {
            Choice::Inter(motion, _) => Some(motion),
            Choice::Intra(_) => None,
        }
    }
}

/// A vector into a temporal reference, and about its bits.
#[derive(Clone, Copy)]
struct Found {
    vector: MotionVector,
    bits: f32,
}

impl<S: Sample> CtuSearch<'_, '_, S> {
    /// Appends the blocks of `area` to the plan, and returns their cost. `parent` is the best motion
    /// of the block that it is a quarter of.
    pub(super) fn plan_inter(
        &mut self,
        area: Area,
        history: &mut MotionHistory,
        parent: Option<Motion>,
    ) -> f32 {
        let (before, planned) = (*history, self.memory.plan.len());
        let best = self.choose(area, &before, parent);
        if self.split_score(area, &best) > 1.0 {
            let (setup, mut cost) = (self.pic.setup, SPLIT_BITS);
            for quarter in area.parts(Partition::Quarters).filter(|&area| !setup.is_outside(area)) {
                if cost < best.cost {
                    cost += self.plan_inter(quarter, history, best.motion());
                }
            }
            if cost < best.cost {
                return cost;
            }
            self.memory.plan.truncate(planned);
            *history = before;
        }
        self.memory.plan.push((area, best.choice));
        if area.depth() > 0 {
            self.row.infos.set_motion(self.pic.setup, area, best.motion().unwrap_or(Motion::NONE));
            best.motion().inspect(|&motion| history.add(motion));
        }
        best.cost
    }

    /// Above 1, a split is worth planning.
    #[inline]
    fn split_score(&self, area: Area, best: &Best) -> f32 {
        if area.w == UNIT {
            return 0.0;
        }
        let beside = [self.row.infos.left_of(area.x, area.y), self.row.infos.above(area.x, area.y)];
        let bias = beside.map(|info| match usize::from(info.depth).cmp(&area.depth()) {
            std::cmp::Ordering::Less => 1.0 / NEIGHBOUR_BIAS,
            std::cmp::Ordering::Equal => 1.0,
            std::cmp::Ordering::Greater => NEIGHBOUR_BIAS,
        });
        let root = if area.depth() == 0 { ROOT_SPLIT } else { 1.0 };
        best.excess * bias[0] * bias[1] * root / self.threshold(area, self.settings.split_above)
    }

    /// The best prediction of `area` as one block. It is intra if all motion is refused.
    fn choose(&mut self, area: Area, history: &MotionHistory, parent: Option<Motion>) -> Best {
        let (pic, settings) = (self.pic, self.settings);
        let neighbours = MotionNeighbours::new(
            &pic.motion,
            &self.row.infos,
            history,
            area,
            Partition::Whole,
            None,
        );
        let mut best =
            Best { choice: Choice::Intra(IntraMode::PLANAR), cost: f32::MAX, excess: f32::MAX };
        let first = neighbours.merge_candidates(1)[0];
        self.try_motion(area, (first, Some(0)), MERGE_BITS, &mut best);
        if best.cost < self.threshold(area, settings.merge_above) {
            return best;
        }
        let merged = neighbours.merge_candidates(settings.merge_candidates);
        for (index, &motion) in merged.iter().enumerate().skip(1) {
            let bits = MERGE_BITS + MERGE_INDEX_BITS * index as f32;
            self.try_motion(area, (motion, Some(index as u8)), bits, &mut best);
        }
        if best.cost < self.threshold(area, settings.motion_search_above)
            || (best.motion().is_some() && self.split_score(area, &best) > CERTAIN_SPLIT)
        {
            return best;
        }
        self.try_searched(&neighbours, parent, &mut best);
        if best.cost > self.threshold(area, settings.intra_above)
            && !pic.setup.overhangs(area)
            && self.row.recon.may_be_intra(area)
        {
            let (mode, errors) = self.estimate_intra(area);
            let cost = errors * ERROR_WEIGHT + INTRA_BITS;
            if cost < best.cost {
                best = Best { choice: Choice::Intra(mode), cost, ..best };
            }
        }
        best
    }

    /// Tries motion that is not merged: from each reference alone, and from two together.
    fn try_searched(
        &mut self,
        neighbours: &MotionNeighbours,
        parent: Option<Motion>,
        best: &mut Best,
    ) {
        let (area, references) = (neighbours.area, &self.pic.setup.references);
        let below = references
            .below()
            .filter(|_| self.reads_below)
            .map(|below| (below, MotionVector::ZERO));
        if let Some((below, zero)) = below {
            self.try_motion(area, (Motion::single(below, zero), None), MOTION_BITS, best);
        }
        if references.distances.is_empty() {
            return;
        }
        let first = self.try_reference(neighbours, 0, parent, best);
        if best.cost < self.threshold(area, self.settings.bipred_above) {
            return;
        }
        let (other, bits) = match below {
            Some(below) => (below, 0.0),
            None if references.distances.len() > 1 => {
                let start = Motion::single(0, first.vector);
                let second = self.try_reference(neighbours, 1, Some(start), best);
                ((1, second.vector), second.bits)
            }
            None => return,
        };
        let both = Motion::bipred((0, first.vector), other);
        self.try_motion(area, (both, None), MOTION_BITS + first.bits + bits, best);
    }

    /// Searches one temporal reference, from the best motion so far and from `hint`.
    fn try_reference(
        &mut self,
        neighbours: &MotionNeighbours,
        reference: usize,
        hint: Option<Motion>,
        best: &mut Best,
    ) -> Found {
        let (area, references) = (neighbours.area, &self.pic.setup.references);
        let predictors = neighbours.predictors(reference);
        let found = |vector: MotionVector| {
            let [a, b] = predictors.map(|predictor| difference_bits(vector - predictor));
            Found { vector, bits: reference as f32 + if a < b { a } else { b } }
        };
        let projected = |motion| references.project(motion, references.distances[reference]);
        let nearby = [best.motion(), hint].map(|motion| motion.and_then(projected));
        let starts =
            nearby.into_iter().flatten().chain(self.pic.lookahead_vectors.at(area, reference));
        let mut own = found(self.search_vector(area, reference, predictors[0], starts));
        let mut check = |search: &mut Self, found: Found| {
            let motion = Motion::single(reference, found.vector);
            search.try_motion(area, (motion, None), MOTION_BITS + found.bits, best)
        };
        let mut least = check(self, own);
        if let Some(vector) = nearby[1].filter(|_| reference == 0) {
            let cost = check(self, found(vector));
            if cost < least {
                (own, least) = (found(vector), cost);
            }
        }
        if reference == 0 && least > self.threshold(area, self.settings.subpel_above) {
            for axis in DIAMOND.as_chunks::<2>().0 {
                for &(x, y) in axis {
                    let other = found(own.vector + MotionVector::new(x, y));
                    let cost = check(self, other);
                    if cost < least {
                        (own, least) = (other, cost);
                        break;
                    }
                }
            }
        }
        own
    }

    /// Replaces `best` if `motion`, whose modes take `bits`, is cheaper. Returns its cost.
    #[inline]
    fn try_motion(
        &mut self,
        area: Area,
        (motion, merge): (Motion, Option<u8>),
        bits: f32,
        best: &mut Best,
    ) -> f32 {
        let Some(costs) = self.unit_costs(area, motion) else { return f32::MAX };
        let sum = |[a, b, c, d]: [f32; 4]| (a + b) + (c + d);
        let quarters = match *costs.as_chunks().0 {
            [a, b, c, d] => [sum(a), sum(b), sum(c), sum(d)],
            [units] => units,
            _ => [costs[0] / 4.0; 4],
        };
        let errors = sum(quarters) * ERROR_WEIGHT;
        if errors + bits < best.cost {
            let least = quarters.into_iter().fold(f32::MAX, |a, b| if a < b { a } else { b });
            let excess = errors - NOISE_SHARE * 4.0 * least * ERROR_WEIGHT;
            *best = Best { choice: Choice::Inter(motion, merge), cost: errors + bits, excess };
            self.memory.trials.keep(area, motion);
        }
        errors + bits
    }
}
