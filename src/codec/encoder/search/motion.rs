//! Finds the vectors of one part of a block.

use arrayvec::ArrayVec;

use super::lookahead_vectors::vector_at;
use super::picture::Job;
use crate::codec::block::{CTU_SIZE, InterPart, IntraMode, Motion, Neighbours, References, Vector};
use crate::codec::picture::{Aligned, Sample, View, ViewMut};
use crate::codec::reconstruct::InterScratch;

const CROSS: [(i16, i16); 4] = [(-1, 0), (1, 0), (0, -1), (0, 1)];
const CORNERS: [(i16, i16); 4] = [(-1, -1), (1, -1), (-1, 1), (1, 1)];
/// A far reference that is further than this factor from the best is not tried in smaller blocks.
const FAR_WITHIN: f32 = 1.1;
/// A pair is refined if it starts within this factor of the best single vector.
const PAIR_WITHIN: f32 = 1.15;

/// What the search of a block has found, for its parts and its quarters to start from.
#[derive(Clone, Copy, Default)]
pub struct Seeds {
    /// The best vector into each reference that was worth searching.
    pub vectors: [Option<Vector>; References::MAX],
    /// The best of the merge candidates.
    pub merged: Option<Motion>,
    pub intra: [IntraMode; 3],
    /// The total of the block's luma as one intra part, if it came to a trial.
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
    pub job: &'a Job<'a>,
    pub neighbours: &'a Neighbours<'a>,
    /// Error for each bit.
    pub lambda: f32,
    pub buffers: &'a mut MotionBuffers<S>,
    pub scratch: &'a mut InterScratch,
}

/// A reference, with the predictors of a vector into it.
#[derive(Clone, Copy)]
struct Target {
    reference: usize,
    predictors: [Vector; 2],
    /// The layer below has no vector to find.
    is_fixed: bool,
}

/// A vector and its cost: error plus bits.
#[derive(Clone, Copy)]
struct Found {
    vector: Vector,
    cost: f32,
}

/// About the bits of a vector's difference from its predictor.
#[inline]
fn difference_bits(difference: Vector) -> f32 {
    let bits = |value: i16| (2 * u32::from(value.unsigned_abs()) + 1).ilog2() * 7;
    1.5 + (bits(difference.x) + bits(difference.y)) as f32 / 4.0
}

impl Target {
    #[inline]
    fn bits(&self, vector: Vector) -> f32 {
        let [a, b] = self.predictors.map(|predictor| difference_bits(vector - predictor));
        self.reference as f32 * 0.7 + if self.is_fixed { 0.0 } else { a.min(b) }
    }
}

impl Found {
    /// Moves to `vector` if that is cheaper, and returns its cost.
    #[inline]
    fn visit(&mut self, vector: Vector, cost: &mut impl FnMut(Vector) -> f32) -> f32 {
        let cost = cost(vector);
        if cost < self.cost {
            *self = Self { vector, cost };
        }
        cost
    }

    /// Tries the four sides at `step`, and the corner between the better ones. Returns whether
    /// the vector moved.
    #[inline]
    fn probe(&mut self, step: i16, cost: &mut impl FnMut(Vector) -> f32) -> bool {
        let centre = self.vector;
        let at = |(x, y): (i16, i16)| centre + Vector::new(x * step, y * step);
        let [left, right, up, down] = CROSS.map(|offset| self.visit(at(offset), cost));
        if self.vector != centre {
            self.visit(
                at((if left < right { -1 } else { 1 }, if up < down { -1 } else { 1 })),
                cost,
            );
        }
        self.vector != centre
    }
}

impl<S: Sample> MotionSearch<'_, S> {
    /// The best way to send the part's motion without merging, and its cost in Hadamard error.
    /// `starts` are motions found nearby.
    pub fn run(&mut self, seeds: &mut Seeds, starts: &[Motion]) -> (InterPart, f32) {
        let (references, limits) = (&self.job.setup.references, self.job.limits);
        let is_first = seeds.vectors.iter().all(Option::is_none);
        let mut singles = ArrayVec::<(Target, Found), { References::MAX }>::new();
        for reference in 0..references.len() {
            let is_far = (2..references.distances.len()).contains(&reference);
            if is_far && !is_first && seeds.vectors[reference].is_none() {
                continue;
            }
            let target = self.target(reference);
            singles.push((target, self.single(&target, seeds, starts)));
            seeds.vectors[reference] = singles.last().map(|(_, found)| found.vector);
        }
        singles.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
        let (target, found) = singles[0];
        for (far, _) in singles.iter().filter(|(_, other)| other.cost > found.cost * FAR_WITHIN) {
            if far.reference >= 2 {
                seeds.vectors[far.reference] = None;
            }
        }

        let best = (Motion::single(target.reference, found.vector), found.cost);
        let mut pairs = ArrayVec::<Motion, 3>::new();
        let others = singles[1..].iter().take(2);
        pairs.extend(others.map(|(t, f)| Motion::pair(best.0.get(0), (t.reference, f.vector))));
        pairs.extend(seeds.merged.filter(Motion::is_bipred));
        if pairs.is_empty() && !target.is_fixed {
            pairs.push(Motion::pair(best.0.get(0), best.0.get(0)));
        }
        let targets = |motion: Motion| {
            let known = |reference| singles.iter().map(|s| s.0).find(|t| t.reference == reference);
            [0, 1].map(|i| motion.get(i).0).map(|r| known(r).unwrap_or_else(|| self.target(r)))
        };
        let pairs: ArrayVec<_, 3> = pairs.into_iter().map(|pair| (pair, targets(pair))).collect();
        let costs =
            pairs.iter().map(|(pair, targets)| (*pair, targets, self.pair_cost(*pair, targets)));
        if let Some((mut pair, targets, mut cost)) = costs.min_by(|a, b| a.2.total_cmp(&b.2)) {
            if cost < best.1 * PAIR_WITHIN {
                for round in 0..limits.pair_rounds {
                    if !self.refine_pair(&mut pair, targets, (round + 1) % 2, &mut cost)
                        && round > 0
                    {
                        break;
                    }
                }
            }
            if cost < best.1 {
                return (sent(pair, targets), cost);
            }
        }
        (sent(best.0, &[target]), best.1)
    }

    fn target(&self, reference: usize) -> Target {
        let is_fixed = self.job.setup.references.below() == Some(reference);
        Target { reference, predictors: self.neighbours.predictors(reference), is_fixed }
    }

    fn error(&mut self, motion: Motion) -> f32 {
        let (area, buffer) = (self.neighbours.area, &mut self.buffers.moving[..]);
        self.job.inputs.predict_inter(self.scratch, ViewMut::new(buffer, area.w), 0, area, motion);
        self.job.satd(0, area, View::new(buffer, area.w))
    }

    fn pair_cost(&mut self, pair: Motion, targets: &[Target; 2]) -> f32 {
        let bits = targets[0].bits(pair.vectors[0]) + targets[1].bits(pair.vectors[1]);
        self.error(pair) + self.lambda * bits
    }

    fn single(&mut self, target: &Target, seeds: &Seeds, starts: &[Motion]) -> Found {
        let guess = if target.is_fixed { Vector::ZERO } else { self.guess(target, seeds, starts) };
        let steps = self.job.limits.quarter_steps;
        let mut cost = |vector| {
            self.error(Motion::single(target.reference, vector)) + self.lambda * target.bits(vector)
        };
        let mut best = Found { vector: guess, cost: cost(guess) };
        if target.is_fixed {
            return best;
        }
        // A vector found before, within a sample of this one, may have the better fraction.
        let known = target.predictors.into_iter().chain(seeds.vectors[target.reference]);
        let mut tried = ArrayVec::<Vector, 4>::from_iter([guess]);
        for vector in known.filter(|vector| vector.distance(guess) < 4) {
            if !tried.contains(&vector) {
                tried.push(vector);
                best.visit(vector, &mut cost);
            }
        }
        // Far references seldom win, so they get less care.
        let steps = steps.saturating_sub((target.reference >= 2).into());
        let _ = (0..steps).all(|_| best.probe(1, &mut cost));
        best
    }

    /// Searches whole samples, and reads the fraction from the errors around the best.
    fn guess(&self, target: &Target, seeds: &Seeds, starts: &[Motion]) -> Vector {
        let (job, area) = (self.job, self.neighbours.area);
        let (plane, source) =
            (job.inputs.references[target.reference].plane::<S>(0), job.source(0, area));
        let error = |vector: Vector| {
            let x = (area.x as isize + isize::from(vector.x >> 2))
                .clamp(-(area.w as isize), plane.size.w as isize);
            let y = (area.y as isize + isize::from(vector.y >> 2))
                .clamp(-(area.h as isize), plane.size.h as isize);
            job.inputs.kernels.sad(source, plane.at(x, y), area.size()) as f32
        };
        let mut cost = |vector| error(vector) + self.lambda * target.bits(vector);

        let references = &job.setup.references;
        let distance = references.distances[target.reference];
        let nearby =
            starts.iter().chain(&seeds.merged).filter_map(|&m| references.project(m, distance));
        let nearest =
            seeds.vectors[0].map(|vector| vector.retimed(references.distances[0], distance));
        let candidates = (target.predictors.into_iter().chain(nearby))
            .chain(seeds.vectors[target.reference].or(nearest))
            .chain(vector_at(job.setup, job.hints, area, target.reference))
            .chain([Vector::ZERO]);
        let mut best = Found { vector: Vector::ZERO, cost: f32::INFINITY };
        let mut tried = ArrayVec::<Vector, 12>::new();
        for vector in candidates {
            let rounded = vector + Vector::new(2, 2);
            let rounded = Vector::new(rounded.x & !3, rounded.y & !3);
            if !tried.contains(&rounded) && tried.try_push(rounded).is_ok() {
                best.visit(rounded, &mut cost);
            }
        }

        // A start that is not a local minimum may be far from the best, so look further out.
        if best.probe(4, &mut cost) {
            let centre = best.vector;
            for ring in 1..=job.limits.motion_rings {
                let corners = CORNERS.map(|(x, y)| (x * 3, y * 3));
                for (x, y) in CROSS.map(|(x, y)| (x * 4, y * 4)).into_iter().chain(corners) {
                    best.visit(centre + Vector::new((x << ring) & !3, (y << ring) & !3), &mut cost);
                }
            }
            for step in [8, 4] {
                let _ = (0..16).all(|_| best.probe(step, &mut cost));
            }
        }
        let [left, right, up, down] =
            CROSS.map(|(x, y)| error(best.vector + Vector::new(4 * x, 4 * y)));
        let centre = best.cost - self.lambda * target.bits(best.vector);
        // Where two lines of opposite slope through the three errors meet.
        let quarters = |before: f32, after: f32| {
            (2.0 * (before - after) / (before.max(after) - centre).max(1.0))
                .clamp(-2.0, 2.0)
                .round() as i16
        };
        best.vector + Vector::new(quarters(left, right), quarters(up, down))
    }

    /// Moves one vector of a pair, and returns whether that helped.
    fn refine_pair(
        &mut self,
        pair: &mut Motion,
        targets: &[Target; 2],
        side: usize,
        total: &mut f32,
    ) -> bool {
        let (job, area, target) = (self.job, self.neighbours.area, &targets[side]);
        if target.is_fixed {
            return false;
        }
        let MotionBuffers { moving, fixed, mean } = &mut *self.buffers;
        let mut predict = |buffer: &mut [S], (reference, vector)| {
            let motion = Motion::single(reference, vector);
            job.inputs.predict_inter(self.scratch, ViewMut::new(buffer, area.w), 0, area, motion);
        };
        predict(&mut fixed[..], pair.get(1 - side));
        let fixed_bits = targets[1 - side].bits(pair.vectors[1 - side]);
        let mut cost = |vector| {
            predict(&mut moving[..], (target.reference, vector));
            let (a, b) = (View::new(&moving[..], area.w), View::new(&fixed[..], area.w));
            job.inputs.kernels.average_samples(
                ViewMut::new(&mut mean[..], area.w),
                a,
                b,
                area.size(),
            );
            job.satd(0, area, View::new(&mean[..], area.w))
                + self.lambda * (fixed_bits + target.bits(vector))
        };
        let start = pair.vectors[side];
        let mut best = Found { vector: start, cost: *total };
        let _ = (0..2).all(|_| best.probe(1, &mut cost));
        (pair.vectors[side], *total) = (best.vector, best.cost);
        best.vector != start
    }
}

/// `motion`, with each vector sent against its nearer predictor.
fn sent(motion: Motion, targets: &[Target]) -> InterPart {
    let mut part = InterPart { motion, merge: None, ..InterPart::NONE };
    for (i, target) in targets.iter().enumerate() {
        let differences = target.predictors.map(|predictor| motion.vectors[i] - predictor);
        part.second_predictor[i] =
            difference_bits(differences[1]) < difference_bits(differences[0]);
        part.differences[i] = differences[usize::from(part.second_predictor[i])];
    }
    part
}
