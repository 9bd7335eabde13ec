//! Chooses a picture's quantiser: the one that would meet the target if all later pictures kept it.
//! Each rule is a bisection over a simulation of the VBV. Start at [`QuantizerSearch::choose`].

use super::budget;
use super::forecast::Forecast;
use super::size_model::PictureKind::{Inter, Key, SwitchPoint};
use super::size_model::typical_bytes;
use super::state::{HISTORY_SECONDS, RateState};
use super::vbv::Vbv;
use super::warnings::Constraint;
use crate::codec::encoder::lookahead::SizeCurve;
use crate::codec::encoder::search::Budget;
use crate::codec::error::Error;

/// The VBV is brought back to its usual fullness in this many times its length: at low delay, and
/// with reordering. Less holds the rate more tightly, but makes the quantiser swing more.
const RECOVERY_LENGTHS: [f64; 2] = [1.8, 3.0];
/// In seconds.
const MAX_RECOVERY: f64 = 3.0;
/// The fewest seconds over which overspending is made up for, even where the video ends sooner.
const MIN_HORIZON: f64 = 0.3;
/// The share of its VBV that a stream at its ceiling keeps filled.
const FULLNESS_AT_CEILING: f64 = 0.4;
/// The share of the VBV that a simulation may fill.
const MAX_FULLNESS: f64 = 0.95;
/// Room for errors of the size model: shares of a picture's bytes, and of those for refinement.
/// Less room gives finer pictures, of which more must be steered.
const MARGINS: [f64; 2] = [0.15, 0.15];
/// The same where a picture that is too large would have to be coded again.
const UNSTEERED_MARGINS: [f64; 2] = [0.4, 0.5];
/// The share by which one picture may be smaller than expected without the VBV running empty. It
/// is less for several, as their errors partly cancel.
const SHORTFALL: f64 = 0.35;
/// In CBR at low delay, a key frame is this much finer than the rate asks. It serves for longer
/// than it takes to pay for it, and what it lacks costs more to add later.
const KEY_FALL: f32 = 2.0;
/// The VBV is drained for so many times the bytes that are expected of a key frame.
const KEY_ROOM: f64 = 1.5;
/// The most that the quantiser rises to make room for a key frame.
const MAX_RISE_BEFORE_KEY: f32 = 6.0;

/// VBR expects a scene to go on for this many seconds, or for a tenth of the video so far.
const SCENE_SECONDS: f64 = 2.0;
/// A video of unknown length is taken to go on for as long as it has, and for this many seconds.
const MIN_FUTURE: f64 = 4.0;
/// The share of the time so far by which VBR may stray from its average, if the end is unknown.
const OPEN_TOLERANCE: f64 = 0.025;
/// The share of the time that is left by which VBR may stray, if the end is known.
const KNOWN_TOLERANCE: f64 = 0.6;
/// In seconds.
const MAX_TOLERANCE: f64 = 10.0;
/// So that an easy start saves for harder scenes, VBR acts as if it had also seen this share of the
/// remaining time, filled with typical footage of up to [`MAX_PRIOR_RATIO`] times the bytes.
const PRIOR_SHARE: f64 = 0.05;
const MAX_PRIOR_RATIO: f64 = 4.0;

/// At low delay, how far the quantiser may fall from one picture to the next: at level 0, and at
/// the others. Sudden falls cost many more bytes than the size model expects.
const MAX_FALLS: [f32; 2] = [1.5, 0.7];
/// The quantiser may always fall by this share of the way to the wanted one.
const FALL_SHARE: f32 = 0.2;
/// For this long after a new target, the quantiser's fall is not limited.
const FREE_FALL_SECONDS: f64 = 0.3;
/// A still is refined no further. Much finer steps would code its rounding errors for ever.
const STILL_QUANTIZER: f32 = 12.0;

/// Steering takes earlier pictures whose sizes are not known yet for so many times as large.
const UNKNOWN_MARGIN: f64 = 1.2;
/// The most that steering lowers the QPs of a picture that turns out smaller than it should be.
const MAX_STEERED_FALL: f32 = 3.0;

#[derive(Clone, Debug)]
pub struct QuantizerChoice {
    pub quantizer: f32,
    /// The part of it that is its temporal layer's.
    pub offset: f32,
    pub constraint: Option<Constraint>,
    /// None without a VBV, and for a tiny picture.
    pub budget: Option<Budget>,
}

/// Where the pictures ahead would leave the VBV, at one quantiser.
struct Simulation {
    vbv: Vbv,
    /// The highest fullness that the current picture has a part in, allowing for errors.
    max_fullness: f64,
    /// The least backlog that the current picture and later ones leave, allowing for errors.
    min_backlog: f64,
}

pub struct QuantizerSearch<'a> {
    state: &'a RateState,
    forecast: &'a Forecast,
    /// Bytes a second, if the scene goes on.
    scene_rate: SizeCurve,
    phase_excess: SizeCurve,
}

impl<'a> QuantizerSearch<'a> {
    pub fn new(state: &'a RateState, forecast: &'a Forecast) -> Result<Self, Error> {
        let model = &state.model;
        let scene_rate = |quantizer| Ok(forecast.frame_bytes(model, quantizer)? / forecast.period);
        let phase_excess = SizeCurve::try_from_fn(|q| forecast.phase_excess(model, q))?;
        Ok(Self { state, forecast, scene_rate: SizeCurve::try_from_fn(scene_rate)?, phase_excess })
    }

    pub fn choose(&self) -> Result<QuantizerChoice, Error> {
        let (target, is_still) = (&self.state.vbv.target, self.forecast.is_still()?);
        let mut wanted = match target.average {
            Some(rate) if target.is_constant() => self.cbr(rate)?,
            Some(rate) => self.limit_fall(self.under_ceiling(self.vbr(rate)?)?),
            None => self.limit_fall(self.under_ceiling(target.finest)?),
        };
        if is_still && target.average.is_some() {
            wanted = wanted.max(STILL_QUANTIZER);
        }
        let fits = self.lowest(|_, sim| sim.max_fullness <= MAX_FULLNESS * target.capacity())?;
        let quantizer = wanted.max(fits).min(target.coarsest);
        let constraint = if quantizer >= target.coarsest {
            Some(Constraint::Coarsest)
        } else if quantizer <= target.finest {
            Some(Constraint::Finest)
        } else {
            (fits > wanted).then_some(Constraint::Vbv)
        };
        let constraint = constraint.filter(|&met| !is_still || met == Constraint::Coarsest);
        let own =
            (quantizer + self.forecast.picture().offset).clamp(target.finest, target.coarsest);
        // Where the rate is beyond reach, it comes before the shares.
        let own = if quantizer >= target.coarsest { quantizer } else { own };
        let is_steered = target.ceiling.is_some() && self.forecast.can_steer();
        let budget = is_steered.then(|| self.budget([wanted, quantizer, own], is_still));
        let budget = budget.transpose()?;
        Ok(QuantizerChoice { quantizer: own, offset: own - quantizer, constraint, budget })
    }

    /// Takes the quantiser that the rate asks for, the one that the VBV allows, and the picture's.
    fn budget(&self, [wanted, allowed, own]: [f32; 3], is_still: bool) -> Result<Budget, Error> {
        let (mut vbv, mut model, forecast) =
            (self.state.vbv, self.state.model.clone(), self.forecast);
        for picture in &forecast.ahead[..forecast.current] {
            let (complexity, quantizer) = (picture.complexity()?, allowed + picture.offset);
            vbv.advance(picture.dts);
            let bytes = model.bytes(picture.kind, complexity, quantizer);
            vbv.spend(picture.overhead + UNKNOWN_MARGIN * bytes);
            model.note_reference(picture.kind, complexity, quantizer);
        }
        let (picture, target) = (forecast.picture(), vbv.target);
        vbv.advance(picture.dts);
        let bytes = model.bytes(picture.kind, picture.complexity()?, own);
        let (least, fall) = match picture.kind {
            // The VBV holds it back, so it should use the room that it was given.
            Key | SwitchPoint | Inter(0) if allowed > wanted => (bytes, allowed - wanted),
            _ if is_still => (0.0, 0.0),
            _ => (budget::least(&vbv, forecast), f32::INFINITY),
        };
        let shifts = -fall.min(MAX_STEERED_FALL).min(own - target.finest)..target.coarsest - own;
        // Caution about the sizes of others must not squeeze a small picture to nothing.
        let assured = if forecast.current > 0 { UNKNOWN_MARGIN * bytes } else { 0.0 };
        let limit = budget::limit(&vbv, &model, forecast).max(assured);
        budget::modelled((&model, forecast), own, [least, limit], shifts)
    }

    /// A key frame can only be as good as the room in the VBV, and the next seconds predict from
    /// it. So at low delay the last pictures before it get coarser, and let the VBV drain.
    fn drain_for_key(&self, wanted: f32, ceiling: f64) -> Result<f32, Error> {
        let (RateState { vbv, model, .. }, forecast) = (self.state, self.forecast);
        let is_near = !forecast.reordering && forecast.until_key < vbv.target.buffer;
        let Some(key) = forecast.last_key.as_ref().filter(|_| is_near) else { return Ok(wanted) };
        let drained = ceiling * (forecast.until_key + forecast.period);
        bisect(wanted, wanted + MAX_RISE_BEFORE_KEY, |quantizer| {
            let needed = KEY_ROOM * model.bytes(Key, key.complexity()?, quantizer);
            let added =
                forecast.inter_bytes(model, quantizer)? * forecast.until_key / forecast.period;
            let fullness = self.simulate(quantizer)?.vbv.fullness + added - drained;
            Ok(fullness <= (MAX_FULLNESS * vbv.target.capacity() - needed).max(0.0))
        })
    }

    /// While the VBV is empty the rate goes unused. Where it holds few frames, that would happen
    /// after every run of small pictures, so those get finer.
    fn avoid_idling(&self, wanted: f32, rate: f64) -> Result<f32, Error> {
        let needed = rate * (self.forecast.period + self.forecast.jitter);
        if self.simulate(wanted)?.min_backlog >= needed {
            return Ok(wanted);
        }
        Ok(wanted.min(self.lowest(|_, sim| sim.min_backlog < needed)?))
    }

    fn limit_fall(&self, wanted: f32) -> f32 {
        let is_settled = !self.forecast.reordering && self.state.age > FREE_FALL_SECONDS;
        let Inter(level) = self.forecast.picture().kind else { return wanted };
        let Some(last) = self.state.quantizer.filter(|_| is_settled) else { return wanted };
        wanted.max(last - MAX_FALLS[usize::from(level > 0)].max(FALL_SHARE * (last - wanted)))
    }

    /// In seconds.
    fn recovery(&self) -> f64 {
        let lengths = RECOVERY_LENGTHS[usize::from(self.forecast.reordering)];
        let seconds = lengths * self.state.vbv.target.buffer;
        seconds.min(MAX_RECOVERY).max(2.0 * self.forecast.period)
    }

    fn cbr(&self, rate: f64) -> Result<f32, Error> {
        let remaining = self.forecast.remaining.unwrap_or(f64::INFINITY);
        let seconds = self.recovery().min(remaining.max(MIN_HORIZON));
        let mut steady = self.drain_for_key(self.for_overspend(0.0, rate, seconds)?, rate)?;
        if self.forecast.picture().kind == Key && !self.forecast.reordering {
            steady = (steady - KEY_FALL).max(self.state.vbv.target.finest);
        }
        self.avoid_idling(self.limit_fall(steady), rate)
    }

    fn under_ceiling(&self, wanted: f32) -> Result<f32, Error> {
        let target = &self.state.vbv.target;
        let Some(ceiling) = target.ceiling else { return Ok(wanted) };
        let allowed = self.lowest(|quantizer, sim| {
            let fullness = sim.vbv.fullness + self.excess(quantizer, ceiling, self.recovery());
            fullness <= FULLNESS_AT_CEILING * target.capacity()
        })?;
        if allowed > wanted { self.drain_for_key(allowed, ceiling) } else { Ok(wanted) }
    }

    /// Aims at one quantiser for the whole video, as far as that keeps the average near the rate.
    fn vbr(&self, rate: f64) -> Result<f32, Error> {
        let (age, remaining) = (self.state.age, self.forecast.remaining);
        let far = remaining.unwrap_or(age.max(MIN_FUTURE)).clamp(MIN_HORIZON, HISTORY_SECONDS);
        let near = far.min(SCENE_SECONDS.max(age / 10.0));
        let steady = self.lowest(|quantizer, sim| {
            let later = (far - near) * (self.long_term_rate(quantizer, near, far) - rate);
            sim.vbv.overspend + self.excess(quantizer, rate, near) + later <= 0.0
        })?;
        let tolerance =
            remaining.map_or(OPEN_TOLERANCE * age, |left| KNOWN_TOLERANCE * (left - near));
        let tolerance = rate * tolerance.clamp(0.0, MAX_TOLERANCE);
        Ok(steady
            .max(self.for_overspend(tolerance, rate, near)?)
            .min(self.for_overspend(-tolerance, rate, near)?))
    }

    /// The bytes a second that the video is likely to take from `near` to `far` seconds from now.
    fn long_term_rate(&self, quantizer: f32, near: f64, far: f64) -> f64 {
        let (past, length) = &self.state.history;
        let scene = near * f64::from(self.scene_rate.at(quantizer));
        let seen = (f64::from(past.at(quantizer)) + scene) / (length + near);
        if self.forecast.remaining.is_none() {
            return seen;
        }
        let typical =
            typical_bytes(self.forecast.size.area() as f64, quantizer) / self.forecast.period;
        let prior_weight = PRIOR_SHARE * far / (PRIOR_SHARE * far + length + near);
        seen + prior_weight * (typical.max(seen).min(MAX_PRIOR_RATIO * seen) - seen)
    }

    /// The quantiser that leaves this `overspend`, `seconds` after the pictures ahead.
    fn for_overspend(&self, overspend: f64, rate: f64, seconds: f64) -> Result<f32, Error> {
        self.lowest(|quantizer, sim| {
            sim.vbv.overspend + self.excess(quantizer, rate, seconds) <= overspend
        })
    }

    /// The bytes beyond `rate` that the scene takes in the `seconds` after the pictures ahead.
    fn excess(&self, quantizer: f32, rate: f64, seconds: f64) -> f64 {
        let scene = f64::from(self.scene_rate.at(quantizer)) * seconds;
        let phase_excess = f64::from(self.phase_excess.at(quantizer)).min(scene / 2.0);
        scene - phase_excess - rate * (seconds + self.forecast.period)
    }

    /// The lowest quantiser within the target's bounds that is `enough`, or else the highest.
    fn lowest(&self, enough: impl Fn(f32, Simulation) -> bool) -> Result<f32, Error> {
        let (finest, coarsest) = (self.state.vbv.target.finest, self.state.vbv.target.coarsest);
        bisect(finest, coarsest, |quantizer| Ok(enough(quantizer, self.simulate(quantizer)?)))
    }

    fn simulate(&self, quantizer: f32) -> Result<Simulation, Error> {
        let (mut vbv, mut model) = (self.state.vbv, self.state.model.clone());
        let (mut max_fullness, mut is_involved) = (0.0_f64, false);
        let (mut min_backlog, mut shortfall) = (f64::INFINITY, 0.0);
        let margins = if self.forecast.can_steer() { MARGINS } else { UNSTEERED_MARGINS };
        for (index, picture) in self.forecast.ahead.iter().enumerate() {
            vbv.advance(picture.dts);
            let (complexity, quantizer) = (picture.complexity()?, quantizer + picture.offset);
            let bytes = model.bytes(picture.kind, complexity, quantizer);
            is_involved = index == self.forecast.current || (is_involved && vbv.fullness > 0.0);
            if is_involved {
                let refinement = model.refinement(picture.kind, complexity, quantizer);
                let error = margins[0] * bytes + margins[1] * refinement;
                max_fullness = max_fullness.max(vbv.fullness + picture.overhead + bytes + error);
            }
            if index >= self.forecast.current {
                shortfall +=
                    SHORTFALL * bytes / (self.forecast.ahead.len() - self.forecast.current) as f64;
                min_backlog = min_backlog.min(vbv.backlog() + picture.overhead + bytes - shortfall);
            }
            vbv.spend(picture.overhead + bytes);
            model.note_reference(picture.kind, complexity, quantizer);
        }
        // The next picture of level 0 does most for quality, so those before it must leave it room.
        // In a short VBV that would waste the rate.
        let mut later = vbv;
        is_involved &= !self.forecast.holds_few(vbv.target.buffer);
        for picture in &self.forecast.expected {
            later.advance(picture.dts);
            if !is_involved || later.fullness <= 0.0 {
                break;
            }
            let (complexity, quantizer) = (picture.complexity()?, quantizer + picture.offset);
            let bytes = picture.overhead + model.bytes(picture.kind, complexity, quantizer);
            max_fullness = max_fullness.max(later.fullness + bytes);
            later.spend(bytes);
            model.note_reference(picture.kind, complexity, quantizer);
        }
        Ok(Simulation { vbv, max_fullness, min_backlog })
    }
}

/// The lowest quantiser from `finest` to `coarsest` that is `enough`, or else `coarsest`.
pub fn bisect(
    mut finest: f32,
    mut coarsest: f32,
    enough: impl Fn(f32) -> Result<bool, Error>,
) -> Result<f32, Error> {
    if enough(finest)? {
        return Ok(finest);
    }
    while coarsest - finest > 0.05 {
        let middle = (finest + coarsest) / 2.0;
        *if enough(middle)? { &mut coarsest } else { &mut finest } = middle;
    }
    Ok(coarsest)
}
