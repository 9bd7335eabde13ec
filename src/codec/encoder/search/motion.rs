//! Motion estimation for one prediction unit (PU): a diamond and star search over whole samples by
//! SAD, then sub-sample refinement and bi-prediction by SATD.

use arrayvec::ArrayVec;

use super::picture::PictureSearch;
use crate::codec::block::{
    CTU_SIZE, InterPart, IntraMode, Motion, MotionNeighbours, MotionVector, ReferenceList,
};
use crate::codec::picture::{Aligned, Sample, View, ViewMut};
use crate::codec::reconstruct::InterScratch;

pub const DIAMOND: [(i16, i16); 4] = [(-1, 0), (1, 0), (0, -1), (0, 1)];
const CORNERS: [(i16, i16); 4] = [(-1, -1), (1, -1), (-1, 1), (1, 1)];
/// Smaller blocks skip a far reference (index 2 or more) that costs over this many times the best.
const FAR_WITHIN: f32 = 1.1;
/// A bi-prediction is refined if it costs less than this many times the best uni-prediction.
const BIPRED_WITHIN: f32 = 1.15;

/// What the search of a CU has found, for its partitions and its quarters to start from.
#[derive(Clone, Copy, Default)]
pub struct SearchHints {
    /// The best vector into each reference that was worth searching.
    pub vectors: [Option<MotionVector>; ReferenceList::MAX],
    /// The best motion so far, merged or searched.
    pub motion: Option<Motion>,
    /// The nearest match of the hash search, for this CU alone.
    pub matched: Option<Motion>,
    pub intra: [IntraMode; 3],
    /// The RD cost of the CU's luma as one intra part, if that got a trial.
    pub intra_total: Option<f32>,
}

/// Luma predictions on trial.
#[derive(Default)]
pub struct MotionBuffers<S: Copy + Default> {
    moving: Aligned<S, { CTU_SIZE * CTU_SIZE }>,
    fixed: Aligned<S, { CTU_SIZE * CTU_SIZE }>,
    mean: Aligned<S, { CTU_SIZE * CTU_SIZE }>,
}

pub struct MotionSearch<'a, S: Sample> {
    pub pic: &'a PictureSearch<'a>,
    pub neighbours: &'a MotionNeighbours<'a>,
    /// SAD or SATD for each bit.
    pub lambda: f32,
    pub buffers: &'a mut MotionBuffers<S>,
    pub scratch: &'a mut InterScratch,
}

/// A reference, with the two predictors (AMVP) of a vector into it.
#[derive(Clone, Copy)]
struct Amvp {
    reference: usize,
    predictors: [MotionVector; 2],
    /// The reference is the layer below, whose vector is always zero.
    is_below: bool,
}

/// The best vector so far, and its cost: SAD or SATD, plus lambda times bits.
#[derive(Clone, Copy)]
struct BestVector {
    vector: MotionVector,
    cost: f32,
}

/// About the bits of a vector's difference from its predictor.
#[inline]
pub fn difference_bits(difference: MotionVector) -> f32 {
    let bits = |value: i16| (2 * u32::from(value.unsigned_abs()) + 1).ilog2() * 7;
    1.5 + (bits(difference.x) + bits(difference.y)) as f32 / 4.0
}

impl Amvp {
    #[inline]
    fn bits(&self, vector: MotionVector) -> f32 {
        let [a, b] = self.predictors.map(|predictor| difference_bits(vector - predictor));
        self.reference as f32 * 0.7 + if self.is_below { 0.0 } else { a.min(b) }
    }
}

impl BestVector {
    /// Moves to `vector` if that is cheaper, and returns its cost.
    #[inline]
    fn check(&mut self, vector: MotionVector, cost: &mut impl FnMut(MotionVector) -> f32) -> f32 {
        let cost = cost(vector);
        if cost < self.cost {
            *self = Self { vector, cost };
        }
        cost
    }

    /// One step of a diamond search: tries four vectors `step` quarter samples away, then the
    /// corner between the better ones. Returns whether the best vector moved.
    #[inline]
    fn diamond(&mut self, step: i16, cost: &mut impl FnMut(MotionVector) -> f32) -> bool {
        let centre = self.vector;
        let at = |(x, y): (i16, i16)| centre + MotionVector::new(x * step, y * step);
        let [left, right, up, down] = DIAMOND.map(|offset| self.check(at(offset), cost));
        if self.vector != centre {
            let corner = (if left < right { -1 } else { 1 }, if up < down { -1 } else { 1 });
            self.check(at(corner), cost);
        }
        self.vector != centre
    }
}

impl<S: Sample> MotionSearch<'_, S> {
    /// The PU's best motion without merging, and its SATD cost. `starts` are motions found nearby.
    pub fn run(&mut self, hints: &mut SearchHints, starts: &[Motion]) -> (InterPart, f32) {
        let (references, settings) = (&self.pic.setup.references, self.pic.settings);
        let is_first = hints.vectors.iter().all(Option::is_none);
        let mut unis = ArrayVec::<(Amvp, BestVector), { ReferenceList::MAX }>::new();
        for reference in 0..references.len() {
            let is_far = (2..references.distances.len()).contains(&reference);
            if is_far && !is_first && hints.vectors[reference].is_none() {
                continue;
            }
            let amvp = self.amvp(reference);
            unis.push((amvp, self.search_uni(&amvp, hints, starts)));
            hints.vectors[reference] = unis.last().map(|(_, uni)| uni.vector);
        }
        unis.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
        let (amvp, uni) = unis[0];
        for (far, _) in unis.iter().filter(|(_, other)| other.cost > uni.cost * FAR_WITHIN) {
            if far.reference >= 2 {
                hints.vectors[far.reference] = None;
            }
        }

        let best = (Motion::single(amvp.reference, uni.vector), uni.cost);
        let mut bipreds = ArrayVec::<Motion, 3>::new();
        let others = unis[1..].iter().take(2);
        bipreds.extend(others.map(|(a, b)| Motion::bipred(best.0.get(0), (a.reference, b.vector))));
        bipreds.extend(hints.motion.filter(Motion::is_bipred));
        if bipreds.is_empty() && !amvp.is_below {
            bipreds.push(Motion::bipred(best.0.get(0), best.0.get(0)));
        }
        let amvps = |motion: Motion| {
            let known = |reference| unis.iter().map(|s| s.0).find(|a| a.reference == reference);
            [0, 1].map(|i| motion.get(i).0).map(|r| known(r).unwrap_or_else(|| self.amvp(r)))
        };
        let bipreds: ArrayVec<_, 3> = bipreds.into_iter().map(|bi| (bi, amvps(bi))).collect();
        let costs = bipreds.iter().map(|(bi, amvps)| (*bi, amvps, self.bipred_cost(*bi, amvps)));
        if let Some((mut bipred, amvps, mut cost)) = costs.min_by(|a, b| a.2.total_cmp(&b.2)) {
            if cost < best.1 * BIPRED_WITHIN {
                for round in 0..settings.bipred_refinements {
                    let moved = self.refine_bipred(&mut bipred, amvps, (round + 1) % 2, &mut cost);
                    if !moved && round > 0 {
                        break;
                    }
                }
            }
            if cost < best.1 {
                return (with_differences(bipred, amvps), cost);
            }
        }
        (with_differences(best.0, &[amvp]), best.1)
    }

    fn amvp(&self, reference: usize) -> Amvp {
        let is_below = self.pic.setup.references.below() == Some(reference);
        Amvp { reference, predictors: self.neighbours.predictors(reference), is_below }
    }

    fn error(&mut self, motion: Motion) -> f32 {
        let (area, buffer) = (self.neighbours.area, &mut self.buffers.moving[..]);
        self.pic.inputs.predict_inter(self.scratch, ViewMut::new(buffer, area.w), 0, area, motion);
        self.pic.satd(0, area, View::new(buffer, area.w))
    }

    fn bipred_cost(&mut self, bipred: Motion, amvps: &[Amvp; 2]) -> f32 {
        let bits = amvps[0].bits(bipred.vectors[0]) + amvps[1].bits(bipred.vectors[1]);
        self.error(bipred) + self.lambda * bits
    }

    fn search_uni(&mut self, amvp: &Amvp, hints: &SearchHints, starts: &[Motion]) -> BestVector {
        let start = if amvp.is_below {
            MotionVector::ZERO
        } else {
            self.search_integer(amvp, hints, starts)
        };
        let steps = self.pic.settings.subpel_steps;
        let mut cost = |vector| {
            self.error(Motion::single(amvp.reference, vector)) + self.lambda * amvp.bits(vector)
        };
        let mut best = BestVector { vector: start, cost: cost(start) };
        if amvp.is_below {
            return best;
        }
        // A predictor or a hint within a sample of `start` may have the better fraction.
        let known = amvp.predictors.into_iter().chain(hints.vectors[amvp.reference]);
        let mut tried = ArrayVec::<MotionVector, 4>::from_iter([start]);
        for vector in known.filter(|vector| vector.distance(start) < 4) {
            if !tried.contains(&vector) {
                tried.push(vector);
                best.check(vector, &mut cost);
            }
        }
        // Far references seldom win, so they get one step fewer.
        let steps = steps.saturating_sub((amvp.reference >= 2).into());
        let _ = (0..steps).all(|_| best.diamond(1, &mut cost));
        best
    }

    /// Searches whole samples, and estimates the fraction from the SADs around the best vector.
    fn search_integer(&self, amvp: &Amvp, hints: &SearchHints, starts: &[Motion]) -> MotionVector {
        let (pic, area, reference) = (self.pic, self.neighbours.area, amvp.reference);
        let (plane, source) = (pic.inputs.references[reference].plane::<S>(0), pic.source(0, area));
        let error = |vector: MotionVector| {
            let x = (area.x as isize + isize::from(vector.x >> 2))
                .clamp(-(area.w as isize), plane.size.w as isize);
            let y = (area.y as isize + isize::from(vector.y >> 2))
                .clamp(-(area.h as isize), plane.size.h as isize);
            pic.inputs.kernels.sad(source, plane.at(x, y), area.size()) as f32
        };
        let mut cost = |vector| error(vector) + self.lambda * amvp.bits(vector);

        let references = &pic.setup.references;
        let distance = references.distances[reference];
        let nearby =
            starts.iter().chain(&hints.motion).filter_map(|&m| references.project(m, distance));
        let nearest = hints.vectors[0].map(|v| v.scaled_in_time(references.distances[0], distance));
        let candidates = (amvp.predictors.into_iter().chain(nearby))
            .chain(hints.vectors[reference].or(nearest))
            .chain(pic.lookahead_vectors.at(area, reference))
            .chain([MotionVector::ZERO]);
        let mut best = BestVector { vector: MotionVector::ZERO, cost: f32::INFINITY };
        let mut tried = ArrayVec::<MotionVector, 12>::new();
        for vector in candidates {
            let rounded = vector + MotionVector::new(2, 2);
            let rounded = MotionVector::new(rounded.x & !3, rounded.y & !3);
            if !tried.contains(&rounded) && tried.try_push(rounded).is_ok() {
                best.check(rounded, &mut cost);
            }
        }

        // A start that is not a local minimum may be far from the best, so look further out.
        if best.diamond(4, &mut cost) {
            let centre = best.vector;
            for ring in 1..=pic.settings.star_rings {
                let corners = CORNERS.map(|(x, y)| (x * 3, y * 3));
                for (x, y) in DIAMOND.map(|(x, y)| (x * 4, y * 4)).into_iter().chain(corners) {
                    best.check(
                        centre + MotionVector::new((x << ring) & !3, (y << ring) & !3),
                        &mut cost,
                    );
                }
            }
            for step in [8, 4] {
                let _ = (0..16).all(|_| best.diamond(step, &mut cost));
            }
        }
        let [left, right, up, down] =
            DIAMOND.map(|(x, y)| error(best.vector + MotionVector::new(4 * x, 4 * y)));
        let centre = best.cost - self.lambda * amvp.bits(best.vector);
        best.vector + MotionVector::new(fraction(left, centre, right), fraction(up, centre, down))
    }

    /// Refines vector `side` of a bi-prediction while the other is fixed. Returns whether it moved.
    fn refine_bipred(
        &mut self,
        bipred: &mut Motion,
        amvps: &[Amvp; 2],
        side: usize,
        total: &mut f32,
    ) -> bool {
        let (pic, area, amvp) = (self.pic, self.neighbours.area, &amvps[side]);
        if amvp.is_below {
            return false;
        }
        let MotionBuffers { moving, fixed, mean } = &mut *self.buffers;
        let mut predict = |buffer: &mut [S], (reference, vector)| {
            let motion = Motion::single(reference, vector);
            pic.inputs.predict_inter(self.scratch, ViewMut::new(buffer, area.w), 0, area, motion);
        };
        predict(&mut fixed[..], bipred.get(1 - side));
        let fixed_bits = amvps[1 - side].bits(bipred.vectors[1 - side]);
        let mut cost = |vector| {
            predict(&mut moving[..], (amvp.reference, vector));
            let (a, b) = (View::new(&moving[..], area.w), View::new(&fixed[..], area.w));
            let output = ViewMut::new(&mut mean[..], area.w);
            pic.inputs.kernels.average_samples(output, a, b, area.size());
            pic.satd(0, area, View::new(&mean[..], area.w))
                + self.lambda * (fixed_bits + amvp.bits(vector))
        };
        let start = bipred.vectors[side];
        let mut best = BestVector { vector: start, cost: *total };
        let _ = (0..2).all(|_| best.diamond(1, &mut cost));
        (bipred.vectors[side], *total) = (best.vector, best.cost);
        best.vector != start
    }
}

/// In quarter samples, the lowest point between three SADs that lie a sample apart. The fit is
/// equiangular: that point is where two lines of opposite slope through them meet.
#[inline]
pub fn fraction(before: f32, centre: f32, after: f32) -> i16 {
    let slope = (before.max(after) - centre).max(1.0);
    let quarters = (2.0 * (before - after) / slope).clamp(-2.0, 2.0);
    (quarters + 0.5_f32.copysign(quarters)) as i16
}

/// Codes `motion` without merging.
pub fn with_predictors(motion: Motion, neighbours: &MotionNeighbours) -> InterPart {
    let amvp = |(reference, _)| Amvp {
        reference,
        predictors: neighbours.predictors(reference),
        is_below: false,
    };
    with_differences(motion, &motion.iter().map(amvp).collect::<ArrayVec<_, 2>>())
}

/// Codes each vector of `motion` as a difference from its cheaper predictor.
fn with_differences(motion: Motion, amvps: &[Amvp]) -> InterPart {
    let mut part = InterPart { motion, merge: None, ..InterPart::NONE };
    for (i, amvp) in amvps.iter().enumerate() {
        let [first, second] = amvp.predictors.map(|predictor| motion.vectors[i] - predictor);
        part.second_predictor[i] = difference_bits(second) < difference_bits(first);
        part.differences[i] = if part.second_predictor[i] { second } else { first };
    }
    part
}
