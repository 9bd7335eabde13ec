//! Finds what stands still on a screen, and what has moved, scrolled or come back. A block whose
//! source is that of a reference needs no search: whatever was right for it there still is.

use super::cost::{CuMode, SearchNode};
use super::hash_search::new_vector_bits;
use super::motion::{SearchHints, with_predictors};
use super::repeats::Repeats;
use super::row::RowSearch;
use crate::codec::block::{
    Area, Block, BlockVector, InterPart, MERGE_CANDIDATES, MIN_BLOCK_SIZE, Motion,
    MotionNeighbours, MotionVector, Partition, Prediction,
};
use crate::codec::picture::{Sample, Size};

/// `area` moved by a vector in whole samples, if it then lies in the picture.
fn displaced(area: Area, vector: BlockVector, bounds: Size) -> Option<Area> {
    let x = area.x.checked_add_signed(vector.x.into())?;
    let y = area.y.checked_add_signed(vector.y.into())?;
    (x + area.w <= bounds.w && y + area.h <= bounds.h).then_some(Area { x, y, ..area })
}

impl<S: Sample> RowSearch<'_, S> {
    /// Returns whether `best` repeats a reference exactly. If not, `hints` gets the best match.
    pub fn try_repeat(
        &mut self,
        cu: &SearchNode,
        hints: &mut SearchHints,
        best: &mut CuMode,
    ) -> bool {
        let pic = self.pic;
        let Some(repeats) = pic.repeats.filter(|repeats| !repeats.references.is_empty()) else {
            return false;
        };
        if pic.setup.header.has_weights() {
            return false;
        }
        let neighbours = MotionNeighbours::new(
            &pic.motion,
            &self.infos,
            &cu.state.history,
            cu.area,
            Partition::Whole,
            None,
        );
        let still = repeats.still_in(cu.area);
        let is_still = |motion: &Motion| {
            !motion.is_bipred()
                && motion.vectors[0] == MotionVector::ZERO
                && still >> motion.get(0).0 & 1 != 0
        };
        // The first candidate is nearly always the one, and is far cheaper to find than all.
        let first = neighbours.merge_candidates(1);
        let candidates =
            if is_still(&first[0]) { first } else { neighbours.merge_candidates(MERGE_CANDIDATES) };
        let merged = |index: usize| InterPart::merged(index, candidates[index]);
        let mut part = match still {
            0 => {
                candidates.iter().position(|&motion| self.is_exact(repeats, cu, motion)).map(merged)
            }
            _ => candidates.iter().position(is_still).map(merged),
        };
        if part.is_none() && !pic.setup.overhangs(cu.area) {
            let motion = match still {
                0 => self.find_match(repeats, cu, hints),
                _ => Some(Motion::single(still.trailing_zeros() as usize, MotionVector::ZERO)),
            };
            part = motion.map(|motion| with_predictors(motion, &neighbours));
        }
        let Some(part) = part else { return false };
        let block = Block::new(cu.area, Prediction::Inter([part; 2]), cu.qp);
        if still != 0 && cu.area.depth() == 0 {
            // Nothing is compared with a CTU's cost.
            *best = CuMode {
                block: Block { qp: cu.state.qp, ..block },
                total: 0.0,
                ..CuMode::none(cu)
            };
        } else if self.moves_chroma_whole(part.motion.vectors[0]) || pic.setup.overhangs(cu.area) {
            self.try_unchanged(cu, block, best);
        } else {
            self.try_block(cu, block, best);
            return !best.block.has_residual();
        }
        true
    }

    fn moves_chroma_whole(&self, vector: MotionVector) -> bool {
        let (x_shift, y_shift) = self.pic.setup.format.chroma.shifts(1);
        vector.x % (4 << x_shift) == 0 && vector.y % (4 << y_shift) == 0
    }

    /// Whether `motion` points at the same source samples, coded at least as finely.
    fn is_exact(&self, repeats: &Repeats, cu: &SearchNode, motion: Motion) -> bool {
        let (pic, (reference, vector)) = (self.pic, motion.get(0));
        let Some(&Some((original, picture))) = repeats.references.get(reference) else {
            return false;
        };
        if motion.is_bipred() || (vector.x | vector.y) % 4 != 0 {
            return false;
        }
        let (chroma, coded) = (pic.setup.format.chroma, pic.setup.coded_size());
        let area = cu.area.clipped(coded);
        let Some(from) = displaced(area, BlockVector::new(vector.x / 4, vector.y / 4), coded)
        else {
            return false;
        };
        let is_same = |plane| {
            let [area, from] = [area, from].map(|area| area.subsampled(chroma.shifts(plane)));
            let other = picture.plane::<S>(plane).at(from.x as isize, from.y as isize);
            pic.inputs.kernels.sad(pic.source(plane, area), other, area.size()) == 0
        };
        match self.moves_chroma_whole(vector) {
            true => {
                (0..chroma.planes()).all(is_same)
                    && repeats.is_as_fine(original, from, pic.qp_map.mean(cu.area))
            }
            false => {
                !pic.setup.lossless
                    && !pic.setup.overhangs(cu.area)
                    && is_same(0)
                    && repeats.is_as_fine(original, from, pic.qp_map.mean(cu.area))
            }
        }
    }

    /// Searches each reference by hash, until it finds an exact match.
    fn find_match(
        &self,
        repeats: &Repeats,
        cu: &SearchNode,
        hints: &mut SearchHints,
    ) -> Option<Motion> {
        let (pic, area) = (self.pic, cu.area);
        if cu.seeds.count() == 0 {
            return None;
        }
        let (source, lambda) = (pic.source::<S>(0, area), cu.match_lambda());
        let mut nearest = (f32::INFINITY, Motion::NONE);
        for (reference, known) in repeats.references.iter().enumerate() {
            let Some((original, picture)) = known else { continue };
            let mut is_exact = false;
            cu.seeds.search(&original.corners, false, pic.matches(area) / 2, |vector| {
                let Some(from) = displaced(area, vector, pic.setup.coded_size()) else {
                    return true;
                };
                let other = picture.plane::<S>(0).at(from.x as isize, from.y as isize);
                let error = pic.inputs.kernels.sad(source, other, area.size());
                let cost = error as f32 + lambda * new_vector_bits(vector);
                if cost < nearest.0 {
                    let vector = MotionVector::new(4 * vector.x, 4 * vector.y);
                    (nearest, is_exact) = ((cost, Motion::single(reference, vector)), error == 0);
                }
                error > 0
            });
            if is_exact {
                break;
            }
        }
        hints.matched = Some(nearest.1).filter(|motion| !motion.is_none());
        // A small block has so many exact matches that a copy's vector may well be cheaper.
        hints
            .matched
            .filter(|&motion| area.w > MIN_BLOCK_SIZE && self.is_exact(repeats, cu, motion))
    }
}
