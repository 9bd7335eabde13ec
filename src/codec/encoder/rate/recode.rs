//! Codes a picture, and again if its size doesn't suit the VBV (libaom's recode loop).
//!
//! The first try doesn't wait for the sizes of the last few pictures, so that they can be coded in
//! parallel. The sizes are then checked in coding order, against the VBV's true fullness.

use super::forecast::Forecast;
use super::quantizer::{QuantizerChoice, bisect};
use super::state::RateState;
use super::warnings::Constraint;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::encoder::lookahead::LayerSource;
use crate::codec::encoder::picture_encoder::{Payload, PictureEncoder, PictureResult};
use crate::codec::error::Error;
use crate::codec::schedule::{Promise, Scheduler, TakeOnce};
use crate::codec::stream::{AccessUnitWriter, FrameHeader, UnitHeader};

/// The share of the VBV that is kept free for frames that come sooner than expected.
const RESERVE: f64 = 0.04;
/// A picture that was too large is recoded for this share of its limit. More risks a third try.
const RECODE_SHARE: f64 = 0.75;
/// The least and the most that the quantiser rises for each further try. The size model has just
/// been wrong, so early rises are bounded. The first may be slight: on a still background, a
/// quantiser that is no finer than the reference's codes nothing, and the picture never improves.
const RISES: [[f32; 2]; 4] = [[0.5, 12.0], [2.0, 24.0], [8.0, 48.0], [16.0, 96.0]];
/// In CBR, a picture is recoded if it has less than this share of the bytes that would keep the VBV
/// from running empty...
const UNDERSHOOT: f64 = 0.7;
/// ...with a quantiser that is this much lower.
const UNDERSHOOT_FALL: f32 = 2.0;

/// The most seconds of unused rate that are kept after a static scene.
const SAVED_BY_STILL: f64 = 0.1;
/// The same for video that cannot use the rate at the finest quantiser, unless its end is known.
const SAVED_AT_FINEST: f64 = 0.5;

/// The inputs for coding one picture of one layer.
pub struct RecodeLoop {
    pub forecast: Forecast,
    pub choice: Promise<QuantizerChoice>,
    /// The quantiser for which the picture's source was prepared.
    pub nominal: f32,
    /// The layer's state after the previous picture in coding order.
    pub before: Promise<RateState>,
    pub frame: FrameHeader,
    pub header: UnitHeader,
}

impl RecodeLoop {
    /// As [`PictureEncoder::encode`], and also returns the layer's state after the picture.
    pub fn encode(
        self,
        scheduler: &Scheduler,
        encoder: &PictureEncoder,
        refs: PictureRefs,
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>, Promise<RateState>) {
        let (number, nominal, choice) = (refs.number, self.nominal, self.choice.clone());
        let after: Vec<_> = (refs.inherited_states_done().chain(refs.pictures_done()))
            .chain([source.done(), choice.done()])
            .collect();
        let encoder = encoder.clone();
        let code = move |quantizer: f32| {
            let mut source = source.get()?.clone();
            source.quantizer = (source.quantizer + (quantizer - nominal)).max(0.0);
            encoder.encode_now(&refs, &source)
        };
        let first = scheduler
            .spawn(after, move || Ok(TakeOnce::new((code(choice.get()?.quantizer)?, code))));
        let (picture, rest) = scheduler.spawn_two([first.done(), self.before.done()], move || {
            let (coded, code) = first.get()?.take()?;
            let (PictureResult { picture, records, payload }, state) =
                self.check_and_recode(coded, code)?;
            Ok((picture, (TakeOnce::new((records, payload)), state)))
        });
        let checked = rest.clone();
        let state = scheduler.spawn([rest.done()], move || Ok(checked.get()?.1.clone()));
        let (records, payload) = scheduler.spawn_two([rest.done()], move || rest.get()?.0.take());
        (CodedPicture { number, records, picture }, payload, state)
    }

    fn check_and_recode(
        &self,
        mut coded: PictureResult,
        code: impl Fn(f32) -> Result<PictureResult, Error>,
    ) -> Result<(PictureResult, RateState), Error> {
        let (mut state, picture) = (self.before.get()?.clone(), self.forecast.picture());
        let (target, complexity) = (state.vbv.target, picture.complexity()?);
        let QuantizerChoice { mut quantizer, constraint } = *self.choice.get()?;
        let seconds = state.vbv.advance(picture.dts);

        let writer = || AccessUnitWriter::new(None, &self.frame);
        let size =
            |coded: &PictureResult| writer().picture(&self.header, &coded.payload.bytes) as f64;
        let limit = state.vbv.room() - picture.overhead - self.reserve(&state);
        let is_still = self.forecast.is_still()?;
        if !is_still && quantizer > target.finest && size(&coded) < self.min_bytes(&state) {
            let finer = (quantizer - UNDERSHOOT_FALL).max(target.finest);
            let again = code(finer)?;
            if size(&again) <= limit {
                (coded, quantizer) = (again, finer);
            }
        }
        let (mut bytes, mut retries) = (size(&coded), 0);
        while bytes > limit && quantizer < target.coarsest {
            let expected = |quantizer| state.model.bytes(picture.kind, complexity, quantizer);
            let wanted = RECODE_SHARE * limit * expected(quantizer) / bytes;
            let rises = RISES[retries.min(RISES.len() - 1)];
            let [low, high] = rises.map(|by| (quantizer + by).min(target.coarsest));
            quantizer = bisect(low, high, |quantizer| Ok(expected(quantizer) <= wanted))?;
            coded = code(quantizer)?;
            (bytes, retries) = (size(&coded), retries + 1);
        }

        let spent = picture.overhead + bytes;
        let overrun = (spent > state.vbv.room()).then_some(Constraint::Coarsest);
        let missed = overrun.or(state.misses.observe(&target, constraint, seconds, spent));
        coded.payload.warning = missed.map(Constraint::warning);
        state.vbv.spend(spent);
        state.quantizer = Some(quantizer);
        let mean = target.average.or(target.ceiling).unwrap_or(0.0) * self.forecast.period;
        state.model.learn(picture.kind, complexity, quantizer, [bytes, mean]);
        if is_still {
            state.vbv.limit_savings(SAVED_BY_STILL);
        } else {
            let model = state.model.clone();
            let bytes = |quantizer| model.steady_bytes(picture.kind, complexity, quantizer);
            state.add_to_history(seconds, |quantizer| picture.overhead + bytes(quantizer));
            if quantizer <= target.finest && self.forecast.remaining.is_none() {
                state.vbv.limit_savings(SAVED_AT_FINEST);
            }
        }
        Ok((coded, state))
    }

    /// A smaller picture is recoded more finely. With reordering that costs more than it gains.
    fn min_bytes(&self, RateState { vbv, .. }: &RateState) -> f64 {
        let applies = vbv.target.is_constant() && !self.forecast.reordering;
        let Some(rate) = vbv.target.average.filter(|_| applies) else { return 0.0 };
        let overhead = self.forecast.picture().overhead;
        UNDERSHOOT * (rate * self.forecast.period - vbv.backlog() - overhead)
    }

    /// The bytes of the VBV that the following frames need, even at the coarsest quantiser.
    fn reserve(&self, state: &RateState) -> f64 {
        let Some(ceiling) = state.vbv.target.ceiling else { return 0.0 };
        let (mut needed, mut peak, now) = (0.0, 0.0_f64, self.forecast.picture().dts);
        for picture in &self.forecast.ahead[self.forecast.current + 1..] {
            needed += picture.overhead + state.model.empty_bytes();
            peak = peak.max(needed - ceiling * (picture.dts - now) as f64 / 1e9);
        }
        // The reserve always leaves this picture the bytes that drain in half a frame period.
        let spare = (state.vbv.room() - ceiling * self.forecast.period / 2.0).max(0.0);
        peak + spare.min(RESERVE * state.vbv.target.capacity())
    }
}
