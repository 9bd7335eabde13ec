//! Mode decision under intra refresh, where some blocks may not predict from earlier pictures.

use super::cost::{CuMode, SearchNode};
use super::motion::{SearchHints, with_predictors};
use super::row::RowSearch;
use crate::codec::block::{
    Area, Block, InterPart, MERGE_CANDIDATES, Motion, MotionNeighbours, MotionVector, Partition,
    Prediction,
};
use crate::codec::picture::Sample;

impl<S: Sample> RowSearch<'_, S> {
    /// Whether the refresh lets `block` predict as it does.
    pub fn is_allowed(&self, block: &Block) -> bool {
        match block.prediction {
            Prediction::Inter(parts) => {
                parts.iter().all(|part| self.pic.allows(block.area, part.motion))
            }
            _ => true,
        }
    }

    /// Whether `area` reaches into the lines that are being refreshed.
    pub fn is_refreshed(&self, area: Area) -> bool {
        !self.pic.allows(area, Motion::single(0, MotionVector::ZERO))
    }

    /// Tries all but temporal prediction. A block of which only a part is refreshed is to be split.
    pub fn try_refresh(&mut self, cu: &SearchNode, hints: &mut SearchHints, best: &mut CuMode) {
        let (setup, first_line) = (self.pic.setup, Area { h: 1, ..cu.area });
        if setup.overhangs(cu.area) || setup.must_split(cu.area) || !self.is_refreshed(first_line) {
            return;
        }
        if setup.references.has_below {
            self.try_unmoved(cu, setup.references.distances.len(), best);
        }
        self.reconstruct_up_to(cu.mark);
        if cu.is_synthetic {
            self.try_copy(cu, best);
        }
        self.try_intra(cu, hints, f32::INFINITY, best);
    }

    /// Tries the same place in `reference`, for a block that doesn't overhang.
    pub fn try_unmoved(&mut self, cu: &SearchNode, reference: usize, best: &mut CuMode) {
        let (motion, history) = (Motion::single(reference, MotionVector::ZERO), &cu.state.history);
        let (inputs, infos) = (&self.pic.motion, &self.infos);
        let neighbours =
            MotionNeighbours::new(inputs, infos, history, cu.area, Partition::Whole, None);
        let merged =
            neighbours.merge_candidates(MERGE_CANDIDATES).iter().position(|&m| m == motion);
        let part = match merged {
            Some(index) => InterPart::merged(index, motion),
            None => with_predictors(motion, &neighbours),
        };
        self.try_block(cu, Block::new(cu.area, Prediction::Inter([part; 2]), cu.qp), best);
    }
}
