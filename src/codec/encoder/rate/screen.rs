//! Rate control for a screen at zero latency, where most frames cost nothing and a few cost a lot.
//!
//! What has changed is coded as finely as the VBV allows. What then stands still is sharpened
//! (progressive refinement): a few CTUs in each frame, from the top down, and each only once.
//! Refining the whole picture in small steps would pay for its text several times.

use arrayvec::ArrayVec;

use super::budget::budget;
use super::vbv::Vbv;
use crate::codec::block::CTU_SIZE;
use crate::codec::coded::{OriginalBlock, PictureRefs};
use crate::codec::encoder::lookahead::{Content, LayerSource, ScreenMap};
use crate::codec::encoder::search::Budget;
use crate::codec::error::Error;

/// The QP at which text shows no errors. It serves as the user's quantiser too, which is about the
/// QP of a screen's blocks.
const SHARP: f32 = 18.0;
/// A block within this of the sharp QP is left alone.
const SHARP_ENOUGH: f32 = 4.0;
/// What is added to the sharp quantiser for new content, if the VBV is full.
const RISE_WHEN_FULL: f32 = 24.0;
/// Sharpening fills the VBV to this share, which leaves room for a scroll or a new window.
const SHARPENING_FULLNESS: f64 = 0.3;
/// It may go on to this share, where the VBV would else run empty before it can sharpen again.
const MAX_SHARPENING_FULLNESS: f64 = 0.7;
/// Steady change that fills more of the VBV is left to the size model.
const COSTLY_FULLNESS: f64 = 0.4;
/// The bytes of text halve for this rise of the quantiser.
const HALVING: f32 = 9.0;
/// A picture that was too large is recoded for this share of its limit, and sharpened later.
const RECODE_SHARE: f64 = 0.5;
/// A first guess at the bytes that sharpen one block.
const USUAL_BLOCK_BYTES: f64 = 16.0;
/// A block stands still if it has not changed in these frames: a bit for each.
const LATEST_FRAMES: u8 = 0b11;
/// Change is steady if so many of the last eight frames had any.
const STEADY_CHANGES: u32 = 4;
/// The side of a CTU, in the look-ahead's blocks.
const SIDE: usize = CTU_SIZE / 16;

/// A CTU that is the same as in the nearest reference.
struct StillCtu {
    /// In raster order.
    index: usize,
    /// The index and the QP of each of its blocks.
    blocks: ArrayVec<(usize, f32), { SIDE * SIDE }>,
    /// How many of them are worth sharpening.
    rough: usize,
}

/// What a layer has learned of its screen.
#[derive(Clone, Copy, Debug)]
pub struct ScreenState {
    /// What it has lately cost to sharpen one block.
    block_bytes: f64,
    /// Whether the steady change that is under way is beyond the rate at the sharp QP. A scroll
    /// seldom is, though the size model takes it for costly.
    is_costly: bool,
}

impl Default for ScreenState {
    fn default() -> Self {
        Self { block_bytes: USUAL_BLOCK_BYTES, is_costly: false }
    }
}

/// What is tried for a picture.
#[derive(Clone, Copy)]
pub struct Attempt {
    pub quantizer: f32,
    /// Blocks of a screen.
    pub to_sharpen: usize,
}

pub struct ScreenPlan {
    pub first: Attempt,
    /// Whether something changes in most frames.
    pub is_steady: bool,
    /// For the first attempt, unless the size model's serves.
    pub budget: Option<Budget>,
    /// Whether the quantiser is the size model's, as the screen shows something like video.
    follows_model: bool,
    sharp: f32,
    still: Vec<StillCtu>,
}

/// The fullness up to which a picture may sharpen, if so many bytes drain until the next that can.
pub fn sharpening_level(vbv: &Vbv, drained: f64) -> f64 {
    let capacity = vbv.target.capacity();
    (SHARPENING_FULLNESS * capacity).max(drained.min(MAX_SHARPENING_FULLNESS * capacity))
}

impl ScreenPlan {
    /// None unless the picture shows a screen. `vbv` is as the picture finds it, `chosen` is the
    /// size model's quantiser, `level` is the fullness up to which the picture may sharpen, and
    /// `limit` the most bytes that it may take.
    pub fn new(
        (refs, source): (&PictureRefs, &LayerSource),
        (state, vbv): (ScreenState, &Vbv),
        chosen: f32,
        [level, limit]: [f64; 2],
    ) -> Result<Option<Self>, Error> {
        let Some(map) = &source.screen else { return Ok(None) };
        let reference = refs.references.first().map(|nearest| nearest.records.get()).transpose()?;
        let original = reference.and_then(|reference| reference.original.as_ref());
        let sharp = SHARP.clamp(vbv.target.finest, vbv.target.coarsest);
        let (columns, rows) = (map.size.w.div_ceil(SIDE), map.size.h.div_ceil(SIDE));
        let ctus = (0..rows).flat_map(|row| (0..columns).map(move |column| (column, row)));
        let (mut still, mut work) = (Vec::new(), Vec::new());
        for at in ctus {
            let ctu = original.and_then(|original| StillCtu::new(at, map, &original.blocks, sharp));
            let is_busy = |&index: &usize| map.values[index].content != Content::Flat;
            work.push(if ctu.is_some() {
                0.0
            } else {
                blocks_of(at, map).filter(is_busy).count() as f32
            });
            still.extend(ctu);
        }
        let affordable = ((level - vbv.fullness) / state.block_bytes).max(0.0) as usize;
        let to_sharpen = affordable.min(still.iter().map(|ctu| ctu.rough).sum());

        let beyond = (vbv.fullness / vbv.target.capacity() - SHARPENING_FULLNESS).max(0.0);
        let rise = RISE_WHEN_FULL * (beyond / (1.0 - SHARPENING_FULLNESS)) as f32;
        let own = (sharp + rise).min(vbv.target.coarsest);
        let changes = map.values.iter().fold(0, |frames, block| frames | block.changes);
        let is_steady = changes.count_ones() >= STEADY_CHANGES;
        let follows_model = is_steady && (state.is_costly || chosen < own);
        let first = Attempt { quantizer: if follows_model { chosen } else { own }, to_sharpen };
        let mut plan = Self { first, follows_model, is_steady, budget: None, sharp, still };
        if !follows_model {
            for (ctu, _) in plan.still_ctus(to_sharpen).filter(|&(_, is_sharpened)| is_sharpened) {
                work[ctu.index] = ctu.rough as f32;
            }
            // A scroll costs far less than new text. Only the first CTUs tell which it is.
            let blocks = f64::from(work.iter().sum::<f32>().max(1.0));
            let guess = (blocks * state.block_bytes).min(limit.max(1.0) / 2.0);
            let expected = |shift: f32| guess * f64::from(-shift / HALVING).exp2();
            plan.budget =
                Some(budget([0.0, limit], 0.0..vbv.target.coarsest - own, expected, work));
        }
        Ok(Some(plan))
    }

    /// Each with whether it is among the first, which hold `to_sharpen` rough blocks.
    fn still_ctus(&self, mut to_sharpen: usize) -> impl Iterator<Item = (&StillCtu, bool)> {
        self.still.iter().map(move |ctu| {
            let is_sharpened = to_sharpen > 0 && ctu.rough > 0;
            to_sharpen = to_sharpen.saturating_sub(ctu.rough);
            (ctu, is_sharpened)
        })
    }

    /// Sets the QPs of the CTUs that stand still.
    pub fn apply(&self, source: &mut LayerSource, to_sharpen: usize) {
        let count = source.screen.as_ref().map_or(0, |map| map.values.len());
        source.offsets.resize(count, 0.0);
        for (ctu, is_sharpened) in self.still_ctus(to_sharpen) {
            for &(index, qp) in &ctu.blocks {
                let offset = &mut source.offsets[index];
                if is_sharpened {
                    *offset = offset.min(self.sharp - source.quantizer);
                } else if !self.follows_model {
                    // It waits for its turn.
                    *offset = offset.max(qp - source.quantizer);
                }
            }
        }
    }

    /// What to try after `failed` took `excess` times the bytes that it could have. None leaves
    /// that to the size model.
    pub fn retry(&self, failed: Attempt, excess: f64) -> Option<Attempt> {
        if failed.to_sharpen > 0 {
            // What steering added to the quantiser was for the sharpening.
            return Some(Attempt { to_sharpen: 0, ..self.first });
        }
        let rise = HALVING * (excess / RECODE_SHARE).log2() as f32;
        (!self.follows_model).then_some(Attempt { quantizer: failed.quantizer + rise, ..failed })
    }

    /// Takes the attempt that was kept, its bytes, and the VBV after it.
    pub fn learn(&self, state: &mut ScreenState, kept: Attempt, bytes: f64, vbv: &Vbv) {
        let is_full = vbv.fullness > COSTLY_FULLNESS * vbv.target.capacity();
        // A picture that was made far coarser to fit may leave the VBV empty, and so would the next.
        let was_squeezed = kept.quantizer > self.sharp + RISE_WHEN_FULL;
        state.is_costly = self.is_steady && (state.is_costly || is_full || was_squeezed);
        let old = state.block_bytes;
        if kept.to_sharpen < self.first.to_sharpen {
            state.block_bytes = (2.0 * old).max(USUAL_BLOCK_BYTES);
        } else if kept.to_sharpen > 0 && !self.follows_model {
            // As if the picture had not been steered.
            let bytes = bytes * f64::from((kept.quantizer - self.first.quantizer) / HALVING).exp2();
            let measured = (bytes / kept.to_sharpen as f64).max(USUAL_BLOCK_BYTES / 8.0);
            state.block_bytes = measured.clamp(old / 2.0, 2.0 * old);
        }
        // A scroll's bytes count too. Only sharpening corrects that, so one CTU stays affordable.
        let most = SHARPENING_FULLNESS * vbv.target.capacity() / (SIDE * SIDE) as f64;
        state.block_bytes = state.block_bytes.min(most);
    }
}

impl StillCtu {
    fn new(
        (column, row): (usize, usize),
        map: &ScreenMap,
        reference: &[OriginalBlock],
        sharp: f32,
    ) -> Option<Self> {
        let (mut blocks, mut rough) = (ArrayVec::new(), 0);
        for index in blocks_of((column, row), map) {
            let (own, old) = (map.values[index], &reference[index]);
            if own.hash != old.hash {
                return None;
            }
            let has_stopped = own.changes & LATEST_FRAMES == 0;
            // Flat blocks cost little, but may still show what was there before. They count as one.
            let counts = own.content != Content::Flat || rough == 0;
            rough += usize::from(has_stopped && counts && old.qp > sharp + SHARP_ENOUGH);
            blocks.push((index, old.qp));
        }
        Some(Self { index: row * map.size.w.div_ceil(SIDE) + column, blocks, rough })
    }
}

/// The indices of a CTU's blocks.
fn blocks_of((column, row): (usize, usize), map: &ScreenMap) -> impl Iterator<Item = usize> {
    let within = |first: usize, count: usize| first * SIDE..count.min((first + 1) * SIDE);
    let size = map.size;
    within(row, size.h).flat_map(move |y| within(column, size.w).map(move |x| y * size.w + x))
}
