//! Codes a picture, and again if it would overflow the VBV in spite of steering (libaom's recode
//! loop). Steering goes by estimates, so only this check can guarantee the VBV.
//!
//! The first try doesn't wait for the sizes of the last few pictures, so that they can be coded in
//! parallel. The sizes are then checked in coding order, against the VBV's true fullness.

use super::budget;
use super::forecast::Forecast;
use super::quantizer::{QuantizerChoice, bisect};
use super::screen::{Attempt, ScreenPlan, sharpening_level};
use super::size_model::HALVING;
use super::state::RateState;
use super::warnings::Constraint;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::encoder::lookahead::LayerSource;
use crate::codec::encoder::picture_encoder::{Payload, PictureEncoder, PictureResult};
use crate::codec::encoder::search::Budget;
use crate::codec::error::Error;
use crate::codec::schedule::{Promise, Scheduler, TakeOnce};
use crate::codec::stream::{AccessUnitWriter, FrameHeader, UnitHeader};

/// A picture that was too large is recoded for this share of its limit. More risks a third try.
const RECODE_SHARE: f64 = 0.75;
/// The least and the most that the quantiser rises for each further try. The first may be slight:
/// on a still background, a quantiser that is no finer than the reference's codes nothing, and the
/// picture never improves.
const RISES: [[f32; 2]; 4] = [[0.5, 12.0], [2.0, 24.0], [8.0, 48.0], [16.0, 96.0]];
/// In CBR, a picture that cannot be steered, or whose VBV holds few frames, is recoded if it has
/// less than this share of the bytes that would keep the VBV from running empty...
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
    /// The frames from one of temporal layer 0 to the next.
    pub temporal_period: f64,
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
        let (number, before) = (refs.number, self.before.done());
        let after: Vec<_> = (refs.inherited_states_done().chain(refs.pictures_done()))
            .chain([source.done(), self.choice.done()])
            .chain((!self.forecast.reordering).then(|| before.clone()))
            .collect();
        let encoder = encoder.clone();
        let first = scheduler.spawn(after, move || {
            let (nominal, screen) = (self.nominal, self.plan_for_screen(&refs, source.get()?)?);
            let code = move |Attempt { quantizer, to_sharpen },
                             screen: Option<&ScreenPlan>,
                             budget: Option<&Budget>| {
                let mut source = source.get()?.clone();
                source.quantizer = (source.quantizer + (quantizer - nominal)).max(0.0);
                screen.iter().for_each(|plan| plan.apply(&mut source, to_sharpen));
                encoder.encode_now(&refs, &source, budget)
            };
            let own_budget = screen.as_ref().and_then(|plan| plan.budget.as_ref());
            let budget = own_budget.or(self.choice.get()?.budget.as_ref());
            let coded = code(self.first_attempt(screen.as_ref())?, screen.as_ref(), budget)?;
            Ok(TakeOnce::new((coded, screen, code, self)))
        });
        let (picture, rest) = scheduler.spawn_two([first.done(), before], move || {
            let (coded, screen, code, this) = first.get()?.take()?;
            let code = |attempt| code(attempt, screen.as_ref(), None);
            let (PictureResult { picture, records, payload, .. }, state) =
                this.check_and_recode(coded, screen.as_ref(), code)?;
            Ok((picture, (TakeOnce::new((records, payload)), state)))
        });
        let checked = rest.clone();
        let state = scheduler.spawn([rest.done()], move || Ok(checked.get()?.1.clone()));
        let (records, payload) = scheduler.spawn_two([rest.done()], move || rest.get()?.0.take());
        (CodedPicture { number, records, picture }, payload, state)
    }

    fn plan_for_screen(
        &self,
        refs: &PictureRefs,
        source: &LayerSource,
    ) -> Result<Option<ScreenPlan>, Error> {
        // The first frame cannot tell whether it will stand still.
        if self.forecast.reordering || self.before.get()?.quantizer.is_none() {
            return Ok(None);
        }
        let RateState { mut vbv, screen, ref model, .. } = *self.before.get()?;
        let Some(ceiling) = vbv.target.ceiling else { return Ok(None) };
        vbv.advance(self.forecast.picture().dts);
        let level = match self.frame.temporal_layer {
            0 => sharpening_level(&vbv, ceiling * self.forecast.period * self.temporal_period),
            // What a higher temporal layer sharpens is lost at the next frame of layer 0.
            _ => 0.0,
        };
        let limit = budget::limit(&vbv, model, &self.forecast);
        ScreenPlan::new(
            (refs, source),
            (screen, &vbv),
            self.choice.get()?.quantizer,
            [level, limit],
        )
    }

    fn first_attempt(&self, screen: Option<&ScreenPlan>) -> Result<Attempt, Error> {
        let chosen = Attempt { quantizer: self.choice.get()?.quantizer, to_sharpen: 0 };
        Ok(screen.map_or(chosen, |plan| plan.first))
    }

    fn check_and_recode(
        &self,
        mut coded: PictureResult,
        screen: Option<&ScreenPlan>,
        code: impl Fn(Attempt) -> Result<PictureResult, Error>,
    ) -> Result<(PictureResult, RateState), Error> {
        let (mut state, picture) = (self.before.get()?.clone(), self.forecast.picture());
        let (target, complexity) = (state.vbv.target, picture.complexity()?);
        let Attempt { mut quantizer, mut to_sharpen } = self.first_attempt(screen)?;
        let is_steady = screen.is_none_or(|plan| plan.is_steady);
        let constraint = self.choice.get()?.constraint.filter(|_| is_steady);
        let seconds = state.vbv.advance(picture.dts);
        // While the stream is ahead of its rate, the VBV costs it none.
        let constraint =
            constraint.filter(|&met| met != Constraint::Vbv || state.vbv.overspend < 0.0);

        let writer = || AccessUnitWriter::new(None, &self.frame);
        let size =
            |coded: &PictureResult| writer().picture(&self.header, &coded.payload.bytes) as f64;
        let limit = budget::limit(&state.vbv, &state.model, &self.forecast);
        let is_still = !is_steady || self.forecast.is_still()?;
        quantizer += coded.shift;
        let is_fragile = !self.forecast.can_steer() || self.forecast.holds_few(target.buffer);
        let may_fall = is_fragile && quantizer > target.finest;
        let least = UNDERSHOOT * budget::least(&state.vbv, &self.forecast);
        if may_fall && !is_still && size(&coded) < least {
            let finer = (quantizer - UNDERSHOOT_FALL).max(target.finest);
            let again = code(Attempt { quantizer: finer, to_sharpen })?;
            if size(&again) <= limit {
                (coded, quantizer) = (again, finer);
            }
        }
        let (mut bytes, mut retries) = (size(&coded), 0);
        while bytes > limit && (quantizer < target.coarsest || to_sharpen > 0) {
            let share = RECODE_SHARE * limit.max(1.0) / bytes;
            let expected = |quantizer| state.model.bytes(picture.kind, complexity, quantizer);
            let wanted = share * expected(quantizer);
            // Where the model expects next to nothing at any quantiser, it would ask for the most.
            let [least, most] = RISES[retries.min(RISES.len() - 1)];
            let rises = [least, (-HALVING * share.log2() as f32).clamp(least, most)];
            let [low, high] = rises.map(|by| (quantizer + by).min(target.coarsest));
            let failed = Attempt { quantizer, to_sharpen };
            (quantizer, to_sharpen) =
                match screen.and_then(|plan| plan.retry(failed, bytes / limit.max(1.0))) {
                    Some(next) => (next.quantizer.min(target.coarsest), next.to_sharpen),
                    None => (bisect(low, high, |quantizer| Ok(expected(quantizer) <= wanted))?, 0),
                };
            coded = code(Attempt { quantizer, to_sharpen })?;
            (bytes, retries) = (size(&coded), retries + 1);
        }

        let spent = picture.overhead + bytes;
        let overrun = (spent > state.vbv.room()).then_some(Constraint::Coarsest);
        let missed = overrun.or(state.misses.observe(&target, constraint, seconds, spent));
        coded.payload.warning = missed.map(Constraint::warning);
        state.vbv.spend(spent);
        let offset = self.choice.get()?.offset;
        // A rise that only this picture needed must not hold back the next ones.
        state.quantizer = Some(self.choice.get()?.quantizer.min(quantizer) - offset);
        let mean = target.average.or(target.ceiling).unwrap_or(0.0) * self.forecast.period;
        if let Some(plan) = screen {
            plan.learn(&mut state.screen, Attempt { quantizer, to_sharpen }, bytes, &state.vbv);
        }
        if is_steady && to_sharpen == 0 && !picture.is_repair {
            state.model.learn(picture.kind, complexity, quantizer, [bytes, mean]);
        }
        if is_still {
            state.vbv.limit_savings(SAVED_BY_STILL);
        } else {
            let model = state.model.clone();
            let bytes =
                |quantizer| model.steady_bytes(picture.kind, complexity, quantizer + offset);
            state.add_to_history(seconds, |quantizer| picture.overhead + bytes(quantizer));
            if let Some((shares, rate)) = target.temporal_shares.zip(target.average) {
                state.temporal = state.temporal.before(picture, &target);
                state.temporal.spend(&shares, rate, picture, spent);
            }
            if quantizer <= target.finest && self.forecast.remaining.is_none() {
                state.vbv.limit_savings(SAVED_AT_FINEST);
            }
        }
        Ok((coded, state))
    }
}
