//! Chooses a picture's quantiser: the one that would meet the goal if all later pictures kept it.

use super::account::{Account, MEMORY};
use super::model::{Kind, common_bytes};
use super::outlook::Outlook;
use super::watch::Obstacle;
use crate::codec::encoder::lookahead::Curve;
use crate::codec::error::Error;

/// A buffer is brought back to its level in this many times its length...
const RECOVERY: f64 = 1.8;
/// ...but in no more seconds than this.
const LONGEST_RECOVERY: f64 = 3.0;
/// The fewest seconds over which a debt is repaid, even where the video ends sooner.
const SHORTEST_HORIZON: f64 = 0.3;
/// The share of its buffer that a stream at its ceiling keeps filled.
const LEVEL_AT_CEILING: f64 = 0.4;
/// The share of the buffer that a plan may fill.
const FULLEST: f64 = 0.95;
/// How much larger than expected a picture must have room to be, and its refinement besides.
const ERRORS: [f64; 2] = [0.4, 0.5];
/// How much smaller than expected it may be, and still keep the buffer from running dry.
const SHORTFALL: f64 = 0.35;
/// The most that the quantiser rises to make room for a key frame.
const MOST_SACRIFICE: f32 = 6.0;

/// A scene is taken to go on for this many seconds, or for a tenth of the video so far.
const SCENE_SECONDS: f64 = 2.0;
/// A video of unknown length is taken to go on for as long as it has, and for this many seconds.
const LEAST_FUTURE: f64 = 4.0;
/// The share of the video so far by which a variable rate may stray, if it could end at any time.
const OPEN_LEEWAY: f64 = 0.025;
/// The share of the time that is left by which it may stray, if that is known.
const KNOWN_LEEWAY: f64 = 0.6;
/// In seconds.
const MOST_LEEWAY: f64 = 10.0;
/// An easy start saves for harder scenes, as if this share of the rest had been seen to be common
/// footage, or up to [`MOST_DOUBT`] times as hard as the start.
const DOUBT: f64 = 0.05;
const MOST_DOUBT: f64 = 4.0;

/// Without reordering, how far the quantiser may fall from one picture to the next: at level 0,
/// and at the others. Sudden falls cost many more bytes than the model expects.
const FALLS: [f32; 2] = [1.5, 0.7];
/// The share of a longer way that it may fall.
const FALL_SHARE: f32 = 0.2;
/// Seconds after a new goal in which it may fall freely.
const SETTLING: f64 = 0.3;
/// A still is refined no further. Much finer steps would code its rounding errors for ever.
const STILL_QUANTIZER: f32 = 12.0;

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub quantizer: f32,
    pub obstacle: Option<Obstacle>,
}

/// Where the pictures ahead would leave the account, at one quantiser.
struct Outcome {
    debt: f64,
    level: f64,
    /// The highest level that the picture in question has a part in, allowing for errors.
    peak: f64,
    /// The least stock that it and the later ones leave, allowing for errors.
    trough: f64,
}

pub struct Plan<'a> {
    account: &'a Account,
    outlook: &'a Outlook,
    /// Bytes a second, if the scene goes on.
    scene: Curve,
    /// As [`Outlook::swell`].
    swell: Curve,
}

impl<'a> Plan<'a> {
    pub fn new(account: &'a Account, outlook: &'a Outlook) -> Result<Self, Error> {
        let model = &account.model;
        let scene = |quantizer| Ok(outlook.frame_bytes(model, quantizer)? / outlook.period);
        let swell = Curve::try_from_fn(|quantizer| outlook.swell(model, quantizer))?;
        Ok(Self { account, outlook, scene: Curve::try_from_fn(scene)?, swell })
    }

    pub fn choose(&self) -> Result<Choice, Error> {
        let (goal, is_still) = (&self.account.balance.goal, self.outlook.is_still()?);
        let mut wanted = match goal.average {
            Some(rate) if goal.is_constant() => self.constant(rate)?,
            Some(rate) => self.eased(self.under_ceiling(self.variable(rate)?)?),
            None => self.eased(self.under_ceiling(goal.finest)?),
        };
        if is_still && goal.average.is_some() {
            wanted = wanted.max(STILL_QUANTIZER);
        }
        let fits = self.lowest(|_, outcome| outcome.peak <= FULLEST * goal.capacity())?;
        let quantizer = wanted.max(fits).min(goal.coarsest);
        let obstacle = if quantizer >= goal.coarsest {
            Some(Obstacle::Coarsest)
        } else if quantizer <= goal.finest {
            Some(Obstacle::Finest)
        } else {
            (fits > wanted).then_some(Obstacle::Buffer)
        };
        let obstacle = obstacle.filter(|&obstacle| !is_still || obstacle == Obstacle::Coarsest);
        Ok(Choice { quantizer, obstacle })
    }

    /// A key frame can only be as good as the room in the buffer, and the next seconds copy from it.
    /// So the last pictures before it, which nothing will copy from, let the buffer drain.
    /// With reordering that gains nothing.
    fn making_way_for_key(&self, wanted: f32, ceiling: f64) -> Result<f32, Error> {
        let (Account { balance, model, .. }, outlook) = (self.account, self.outlook);
        let is_near = !outlook.reordering && outlook.until_key < balance.goal.buffer;
        let Some(key) = outlook.last_key.as_ref().filter(|_| is_near) else { return Ok(wanted) };
        let drained = ceiling * (outlook.until_key + outlook.period);
        lowest(wanted, wanted + MOST_SACRIFICE, |quantizer| {
            let needed = (1.0 + ERRORS[0]) * model.bytes(Kind::Key, key.complexity()?, quantizer);
            let added = outlook.inter_bytes(model, quantizer)? * outlook.until_key / outlook.period;
            let level = self.play(quantizer)?.level + added - drained;
            Ok(level <= (FULLEST * balance.goal.capacity() - needed).max(0.0))
        })
    }

    /// While the buffer is empty the rate goes unused. Where it holds few frames, that would happen
    /// after every run of small pictures, so those get finer.
    fn keeping_stock(&self, wanted: f32, rate: f64) -> Result<f32, Error> {
        let needed = rate * (self.outlook.period + self.outlook.jitter);
        if self.play(wanted)?.trough >= needed {
            return Ok(wanted);
        }
        Ok(wanted.min(self.lowest(|_, outcome| outcome.trough < needed)?))
    }

    fn eased(&self, wanted: f32) -> f32 {
        let is_settled = !self.outlook.reordering && self.account.age > SETTLING;
        let Kind::Inter(level) = self.outlook.entry().kind else { return wanted };
        let Some(last) = self.account.quantizer.filter(|_| is_settled) else { return wanted };
        wanted.max(last - FALLS[usize::from(level > 0)].max(FALL_SHARE * (last - wanted)))
    }

    /// In seconds.
    fn recovery(&self) -> f64 {
        let seconds = RECOVERY * self.account.balance.goal.buffer;
        seconds.min(LONGEST_RECOVERY).max(2.0 * self.outlook.period)
    }

    fn constant(&self, rate: f64) -> Result<f32, Error> {
        let remaining = self.outlook.remaining.unwrap_or(f64::INFINITY);
        let seconds = self.recovery().min(remaining.max(SHORTEST_HORIZON));
        let steady = self.making_way_for_key(self.with_debt(0.0, rate, seconds)?, rate)?;
        self.keeping_stock(self.eased(steady), rate)
    }

    fn under_ceiling(&self, wanted: f32) -> Result<f32, Error> {
        let goal = &self.account.balance.goal;
        let Some(ceiling) = goal.ceiling else { return Ok(wanted) };
        let allowed = self.lowest(|quantizer, outcome| {
            let level = outcome.level + self.excess(quantizer, ceiling, self.recovery());
            level <= LEVEL_AT_CEILING * goal.capacity()
        })?;
        if allowed > wanted { self.making_way_for_key(allowed, ceiling) } else { Ok(wanted) }
    }

    /// Aims at one quantiser for the whole video, as far as that keeps the average near the rate.
    fn variable(&self, rate: f64) -> Result<f32, Error> {
        let (age, remaining) = (self.account.age, self.outlook.remaining);
        let far = remaining.unwrap_or(age.max(LEAST_FUTURE)).clamp(SHORTEST_HORIZON, MEMORY);
        let near = far.min(SCENE_SECONDS.max(age / 10.0));
        let steady = self.lowest(|quantizer, outcome| {
            let later = (far - near) * (self.usual(quantizer, near, far) - rate);
            outcome.debt + self.excess(quantizer, rate, near) + later <= 0.0
        })?;
        let leeway = remaining.map_or(OPEN_LEEWAY * age, |left| KNOWN_LEEWAY * (left - near));
        let leeway = rate * leeway.clamp(0.0, MOST_LEEWAY);
        Ok(steady
            .max(self.with_debt(leeway, rate, near)?)
            .min(self.with_debt(-leeway, rate, near)?))
    }

    /// The bytes a second that the video is likely to take from `near` to `far` seconds from now.
    fn usual(&self, quantizer: f32, near: f64, far: f64) -> f64 {
        let (past, length) = &self.account.history;
        let scene = near * f64::from(self.scene.at(quantizer));
        let seen = (f64::from(past.at(quantizer)) + scene) / (length + near);
        if self.outlook.remaining.is_none() {
            return seen;
        }
        let common = common_bytes(self.outlook.area, quantizer) / self.outlook.period;
        let doubt = DOUBT * far / (DOUBT * far + length + near);
        seen + doubt * (common.max(seen).min(MOST_DOUBT * seen) - seen)
    }

    /// The quantiser that leaves a `debt` against `rate`, `seconds` after the pictures ahead.
    fn with_debt(&self, debt: f64, rate: f64, seconds: f64) -> Result<f32, Error> {
        self.lowest(|quantizer, outcome| {
            outcome.debt + self.excess(quantizer, rate, seconds) <= debt
        })
    }

    /// The bytes beyond `rate` that the scene takes in the `seconds` after the pictures ahead.
    fn excess(&self, quantizer: f32, rate: f64, seconds: f64) -> f64 {
        let scene = f64::from(self.scene.at(quantizer)) * seconds;
        let swell = f64::from(self.swell.at(quantizer)).min(scene / 2.0);
        scene - swell - rate * (seconds + self.outlook.period)
    }

    /// The lowest quantiser within the goal's bounds that is `enough`, or else the highest.
    fn lowest(&self, enough: impl Fn(f32, Outcome) -> bool) -> Result<f32, Error> {
        let goal = &self.account.balance.goal;
        lowest(goal.finest, goal.coarsest, |quantizer| Ok(enough(quantizer, self.play(quantizer)?)))
    }

    fn play(&self, quantizer: f32) -> Result<Outcome, Error> {
        let (mut balance, mut model) = (self.account.balance, self.account.model.clone());
        let (mut peak, mut is_involved) = (0.0_f64, false);
        let (mut trough, mut shortfall) = (f64::INFINITY, 0.0);
        for (index, entry) in self.outlook.ahead.iter().enumerate() {
            balance.advance(entry.dts);
            let complexity = entry.complexity()?;
            let bytes = model.bytes(entry.kind, complexity, quantizer);
            is_involved = index == self.outlook.current || (is_involved && balance.level > 0.0);
            if is_involved {
                let refinement = model.refinement(entry.kind, complexity, quantizer);
                let error = ERRORS[0] * bytes + ERRORS[1] * refinement;
                peak = peak.max(balance.level + entry.overhead + bytes + error);
            }
            if index >= self.outlook.current {
                shortfall += SHORTFALL * bytes;
                trough = trough.min(balance.stock() + entry.overhead + bytes - shortfall);
            }
            balance.spend(entry.overhead + bytes);
            model.pass(entry.kind, complexity, quantizer);
        }
        Ok(Outcome { debt: balance.debt, level: balance.level, peak, trough })
    }
}

/// The lowest quantiser from `finest` to `coarsest` that is `enough`, or else `coarsest`.
pub fn lowest(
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
