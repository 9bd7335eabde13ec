//! Turns the look-ahead's complexities into one layer's bytes, and learns from each picture.

use super::settings::AREA_POWER;
use crate::codec::encoder::lookahead::Complexity;

/// Deeper levels of the hierarchy share the last one's factor.
const LEVELS: usize = 6;
/// What making a picture's references finer costs, over the difference in coding them afresh: for a
/// small step, and more for the largest.
const REFINEMENT: [f32; 2] = [0.45, 0.8];
/// Refinement that is taken to recur is at most this share of the other bytes.
const MOST_UPKEEP: f32 = 0.6;
/// The weight that earlier pictures keep in that share, with each new one.
const UPKEEP_MEMORY: f32 = 0.95;

// The share of a picture's error by which each factor moves.
const INTRA_PACE: f32 = 0.6;
const LEVEL_0_PACE: f32 = 0.25;
const DEEPER_PACE: f32 = 0.1;
const SHARED_PACE: f32 = 0.25;
const FLOOR_PACE: f32 = 0.05;

/// Common footage takes this many bytes a frame for each sample, counted by [`AREA_POWER`]...
const COMMON_BYTES: f64 = 0.1;
/// ...at this quantiser...
const COMMON_QUANTIZER: f32 = 24.0;
/// ...and half as many for each rise by this much.
const HALVING: f32 = 5.5;

/// The bytes for each frame that common footage of `area` takes.
pub fn common_bytes(area: f64, quantizer: f32) -> f64 {
    COMMON_BYTES
        * area.powf(AREA_POWER)
        * f64::from((COMMON_QUANTIZER - quantizer) / HALVING).exp2()
}

/// The inverse of [`common_bytes`].
pub fn common_quantizer(area: f64, bytes: f64) -> f32 {
    COMMON_QUANTIZER - HALVING * (bytes / common_bytes(area, COMMON_QUANTIZER)).log2() as f32
}

/// Pictures of one kind miss the look-ahead's figures in the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Or another that has nothing in common with its references.
    Key,
    /// It predicts from the layer below alone.
    SwitchPoint,
    /// At this depth in the hierarchy.
    Inter(u8),
}

impl Kind {
    fn index(self) -> usize {
        match self {
            Self::Key => 0,
            Self::SwitchPoint => 1,
            Self::Inter(level) => 2 + usize::from(level).min(LEVELS - 1),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Model {
    /// For each kind.
    factors: [f32; 2 + LEVELS],
    /// For all inter pictures, so that what one shows of a scene serves the others.
    shared: f32,
    /// The bytes of a picture that has nothing to say.
    floor: f32,
    /// The mean quantiser of the blocks that the references hold.
    held: f32,
    /// Sums over recent inter pictures: bytes for refinement, and for the rest.
    recent: [f32; 2],
    reordering: bool,
}

impl Model {
    /// `scale` is a first guess at the layer's bytes over those of a single layer of the input.
    pub fn new(scale: f32, area: f32, reordering: bool) -> Self {
        let factors = match reordering {
            true => [1.0, 1.0, 1.0, 1.0, 1.0, 0.9, 0.7, 0.7],
            false => [1.0, 1.0, 1.5, 1.8, 1.2, 1.0, 1.0, 1.0],
        };
        Self {
            factors: factors.map(|factor| factor * scale),
            shared: 1.0,
            floor: 8.0 + area / 50_000.0,
            held: 0.0,
            recent: [0.0; 2],
            reordering,
        }
    }

    pub fn floor(&self) -> f64 {
        self.floor.into()
    }

    /// Bytes for what is new in the picture, and for making what it copies finer.
    fn parts(&self, kind: Kind, complexity: &Complexity, quantizer: f32) -> [f32; 2] {
        let Complexity { alone, predicted, offset, .. } = complexity;
        let factor = self.factors[kind.index()];
        if !matches!(kind, Kind::Inter(_)) {
            return [factor * alone.at(quantizer), 0.0];
        }
        let whole = alone.at(quantizer);
        let finer = (whole - alone.at(self.held - offset)).max(0.0);
        let share = REFINEMENT[0] + REFINEMENT[1] * finer / (whole + 1.0);
        let refinement = share * (1.0 - renewal(complexity)) * finer;
        [
            factor * self.shared * predicted.at(quantizer),
            self.factors[Kind::Key.index()] * refinement,
        ]
    }

    /// Of the picture's unit, if it is coded next.
    pub fn bytes(&self, kind: Kind, complexity: &Complexity, quantizer: f32) -> f64 {
        let [new, refinement] = self.parts(kind, complexity, quantizer);
        (self.floor + new + refinement).into()
    }

    /// The part of that which only makes what the references hold finer.
    pub fn refinement(&self, kind: Kind, complexity: &Complexity, quantizer: f32) -> f64 {
        self.parts(kind, complexity, quantizer)[1].into()
    }

    /// The same if `quantizer` has been in use for long.
    pub fn steady_bytes(&self, kind: Kind, complexity: &Complexity, quantizer: f32) -> f64 {
        let ([new, _], [refined, rest]) = (self.parts(kind, complexity, quantizer), self.recent);
        let upkeep = if matches!(kind, Kind::Inter(_)) { refined / (rest + 1.0) } else { 0.0 };
        (self.floor + new * (1.0 + upkeep.min(MOST_UPKEEP))).into()
    }

    /// Takes note of what a picture leaves in the references.
    pub fn pass(&mut self, kind: Kind, complexity: &Complexity, quantizer: f32) {
        let own = quantizer + complexity.offset;
        match kind {
            Kind::Inter(1..) if self.reordering => {}
            Kind::Inter(_) if own > self.held => {
                self.held += renewal(complexity) * (own - self.held);
            }
            Kind::Inter(1..) => {}
            _ => self.held = own,
        }
    }

    /// A picture teaches the others less if it is small beside `usual`, the bytes of a mean one.
    pub fn learn(&mut self, kind: Kind, complexity: &Complexity, quantizer: f32, sizes: [f64; 2]) {
        let [actual, usual] = sizes.map(|bytes| bytes as f32);
        let [new, refinement] = self.parts(kind, complexity, quantizer);
        let expected = self.floor + new + refinement;
        // In proportion and not by logarithms, so that errors cancel in the sum of the bytes.
        let error = (actual / expected - 1.0).min(2.0);
        if let Kind::Inter(level) = kind {
            let blame = new / expected;
            let pace = if level == 0 { LEVEL_0_PACE } else { DEEPER_PACE };
            let weight = (expected / usual).min(1.0);
            nudge(&mut self.factors[kind.index()], pace * blame * error);
            nudge(&mut self.shared, SHARED_PACE * weight * blame * error);
            self.floor *= 1.0 + FLOOR_PACE * (self.floor / expected).powi(2) * error;
            let refined = (refinement * actual / expected).min(new);
            let [old_refined, old_rest] = self.recent.map(|bytes| UPKEEP_MEMORY * bytes);
            self.recent = [old_refined + refined, old_rest + blame * actual];
        } else {
            nudge(&mut self.factors[kind.index()], INTRA_PACE * new / expected * error);
        }
        self.pass(kind, complexity, quantizer);
    }
}

/// The share of the references' content that a picture replaces.
fn renewal(complexity: &Complexity) -> f32 {
    0.63 * complexity.freshness.powf(0.75)
}

fn nudge(factor: &mut f32, by: f32) {
    *factor = (*factor * (1.0 + by)).clamp(1e-3, 30.0);
}
