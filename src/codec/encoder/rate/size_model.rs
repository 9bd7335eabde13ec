//! The rate-quantiser model: predicts a picture's bytes, and learns from each coded picture. An
//! inter picture pays for new content, and for refinement: making what it copies finer.

use super::allocation::AREA_POWER;
use crate::codec::encoder::lookahead::Complexity;
use PictureKind::{Inter, Key, SwitchPoint};

/// Deeper levels of the hierarchy share the last one's factor.
const LEVELS: usize = 6;
/// The cost of refinement, over the difference between intra coding at the two quantisers: the
/// ratio for a small difference, and what the largest adds to it.
const REFINEMENT: [f32; 2] = [0.45, 0.8];
/// The most by which that cost is learned to differ, either way.
const MAX_REFINING: f32 = 4.0;
/// Refinement that is taken to recur is at most this share of the other bytes.
const MAX_RECURRING: f32 = 0.6;
/// The weight that earlier pictures keep in that share, with each new picture.
const RECURRING_DECAY: f32 = 0.95;

// The share of a picture's error by which each factor moves. More adapts sooner, but is noisier.
const INTRA_GAIN: f32 = 0.6;
const LEVEL_0_GAIN: f32 = 0.25;
const DEEPER_GAIN: f32 = 0.1;
const SHARED_GAIN: f32 = 0.25;
const REFINING_GAIN: f32 = 0.3;
const EMPTY_GAIN: f32 = 0.05;

/// Typical footage takes this many bytes a frame, times its area to the [`AREA_POWER`]...
const TYPICAL_BYTES: f64 = 0.1;
/// ...at this quantiser...
const TYPICAL_QUANTIZER: f32 = 24.0;
/// ...and half as many for each rise by this much.
pub const HALVING: f32 = 5.5;

/// The bytes for each frame that typical footage of `area` takes.
pub fn typical_bytes(area: f64, quantizer: f32) -> f64 {
    TYPICAL_BYTES
        * area.powf(AREA_POWER)
        * f64::from((TYPICAL_QUANTIZER - quantizer) / HALVING).exp2()
}

/// The inverse of [`typical_bytes`].
pub fn typical_quantizer(area: f64, bytes: f64) -> f32 {
    TYPICAL_QUANTIZER - HALVING * (bytes / typical_bytes(area, TYPICAL_QUANTIZER)).log2() as f32
}

/// Pictures of one kind differ from the look-ahead's estimates by the same factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PictureKind {
    /// Or another picture that has nothing in common with its references.
    Key,
    /// It predicts from the layer below alone.
    SwitchPoint,
    /// At this depth in the hierarchy.
    Inter(u8),
}

impl PictureKind {
    fn index(self) -> usize {
        match self {
            Key => 0,
            SwitchPoint => 1,
            Inter(level) => 2 + usize::from(level).min(LEVELS - 1),
        }
    }
}

#[derive(Clone, Debug)]
pub struct SizeModel {
    /// For each kind.
    factors: [f32; 2 + LEVELS],
    /// For all inter pictures, so that what one shows of a scene serves the others.
    shared: f32,
    /// For refinement, at level 0 and at the others.
    refining: [f32; 2],
    /// The bytes of a picture in which every block is skipped.
    empty_bytes: f32,
    /// The mean quantiser of the blocks that the references hold.
    in_references: f32,
    /// Sums over recent inter pictures: bytes for refinement, and for the rest.
    recent: [f32; 2],
    reordering: bool,
}

impl SizeModel {
    /// `scale` is a first guess at the layer's bytes over those of a single layer of the input.
    pub fn new(scale: f32, area: f32, reordering: bool) -> Self {
        let factors = match reordering {
            true => [1.0, 1.0, 1.0, 1.0, 1.0, 0.9, 0.7, 0.7],
            false => [1.0, 1.0, 1.5, 1.8, 1.2, 1.0, 1.0, 1.0],
        };
        Self {
            factors: factors.map(|factor| factor * scale),
            shared: 1.0,
            refining: [1.0; 2],
            empty_bytes: 8.0 + area / 50_000.0,
            in_references: 0.0,
            recent: [0.0; 2],
            reordering,
        }
    }

    pub fn empty_bytes(&self) -> f64 {
        self.empty_bytes.into()
    }

    /// The bytes for new content, and for refinement.
    fn parts(&self, kind: PictureKind, complexity: &Complexity, quantizer: f32) -> [f32; 2] {
        let Complexity { intra_bytes, inter_bytes, offset, .. } = complexity;
        let factor = self.factors[kind.index()];
        if !matches!(kind, Inter(_)) {
            return [factor * intra_bytes.at(quantizer), 0.0];
        }
        let whole = intra_bytes.at(quantizer);
        let finer = (whole - intra_bytes.at(self.in_references - offset)).max(0.0);
        let share = REFINEMENT[0] + REFINEMENT[1] * finer / (whole + 1.0);
        let learned = self.refining[usize::from(kind != Inter(0))];
        let refinement = learned * share * (1.0 - replaced_share(complexity)) * finer;
        [factor * self.shared * inter_bytes.at(quantizer), self.factors[Key.index()] * refinement]
    }

    /// Of the picture's unit, if it is coded next.
    pub fn bytes(&self, kind: PictureKind, complexity: &Complexity, quantizer: f32) -> f64 {
        let [new, refinement] = self.parts(kind, complexity, quantizer);
        (self.empty_bytes + new + refinement).into()
    }

    /// The part of [`Self::bytes`] that goes to refinement.
    pub fn refinement(&self, kind: PictureKind, complexity: &Complexity, quantizer: f32) -> f64 {
        self.parts(kind, complexity, quantizer)[1].into()
    }

    /// The parts of [`Self::bytes`] that follow the look-ahead's inter curve, and its intra curve.
    pub fn by_curve(&self, kind: PictureKind, complexity: &Complexity, quantizer: f32) -> [f32; 2] {
        let [new, refinement] = self.parts(kind, complexity, quantizer);
        if matches!(kind, Inter(_)) { [new, refinement] } else { [0.0, new] }
    }

    /// As [`Self::bytes`], if `quantizer` has been in use for long.
    pub fn steady_bytes(&self, kind: PictureKind, complexity: &Complexity, quantizer: f32) -> f64 {
        let ([new, _], [refined, rest]) = (self.parts(kind, complexity, quantizer), self.recent);
        let recurring = if matches!(kind, Inter(_)) { refined / (rest + 1.0) } else { 0.0 };
        (self.empty_bytes + new * (1.0 + recurring.min(MAX_RECURRING))).into()
    }

    /// Follows what a picture does to the references' mean quantiser.
    pub fn note_reference(&mut self, kind: PictureKind, complexity: &Complexity, quantizer: f32) {
        let own = quantizer + complexity.offset;
        match kind {
            Inter(1..) if self.reordering => {}
            Inter(_) if own > self.in_references => {
                self.in_references += replaced_share(complexity) * (own - self.in_references);
            }
            Inter(1..) => {}
            _ => self.in_references = own,
        }
    }

    /// `sizes` are the picture's bytes and a mean picture's. A small one moves `shared` less.
    pub fn learn(
        &mut self,
        kind: PictureKind,
        complexity: &Complexity,
        quantizer: f32,
        sizes: [f64; 2],
    ) {
        let [actual, mean] = sizes.map(|bytes| bytes as f32);
        let [new, refinement] = self.parts(kind, complexity, quantizer);
        let expected = self.empty_bytes + new + refinement;
        // In proportion and not by logarithms, so that errors cancel in the sum of the bytes.
        let error = (actual / expected - 1.0).min(2.0);
        if let Inter(level) = kind {
            let new_share = new / expected;
            let gain = if level == 0 { LEVEL_0_GAIN } else { DEEPER_GAIN };
            let weight = (expected / mean).min(1.0);
            adjust(&mut self.factors[kind.index()], gain * new_share * error);
            adjust(&mut self.shared, SHARED_GAIN * weight * new_share * error);
            let refining = &mut self.refining[usize::from(level > 0)];
            adjust(refining, REFINING_GAIN * refinement / expected * error);
            *refining = refining.clamp(1.0 / MAX_REFINING, MAX_REFINING);
            self.empty_bytes *= 1.0 + EMPTY_GAIN * (self.empty_bytes / expected).powi(2) * error;
            let refined = (refinement * actual / expected).min(new);
            let [old_refined, old_rest] = self.recent.map(|bytes| RECURRING_DECAY * bytes);
            self.recent = [old_refined + refined, old_rest + new_share * actual];
        } else {
            adjust(&mut self.factors[kind.index()], INTRA_GAIN * new / expected * error);
        }
        self.note_reference(kind, complexity, quantizer);
    }
}

/// The share of the references' content that a picture replaces.
fn replaced_share(complexity: &Complexity) -> f32 {
    0.63 * complexity.cost_ratio.powf(0.75)
}

fn adjust(factor: &mut f32, by: f32) {
    *factor = (*factor * (1.0 + by)).clamp(1e-3, 30.0);
}
