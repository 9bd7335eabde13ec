//! Rate control. Each layer keeps an account of its own bytes, which its pictures hand on through
//! the task graph, so no decision depends on the timing of threads.

mod account;
mod model;
mod outlook;
mod plan;
mod settings;
mod steering;
mod watch;

use std::collections::VecDeque;

use super::config::MAX_QUANTIZER;
use super::lookahead::Complexity;
use super::packer::Envelope;
use super::structure::LONGEST_TURN;
use crate::codec::error::{ConfigError, Error};
use crate::codec::schedule::{Promise, Scheduler};
use crate::codec::stream::{InterLayerPrediction, LayerSet, Ratio};
use account::Account;
use model::{Kind, Model, common_quantizer};
use outlook::{Entry, Outlook};
use plan::{Choice, Plan};
use settings::{AREA_POWER, Goal};
pub use settings::{Rate, RateControl, Rungs};
pub use steering::Steering;

/// With reordering, a picture's plan may do without the sizes of this many pictures before it.
const LAG: usize = 6;
/// The fewest inter pictures that stand for a scene: one turn of the forward-only hierarchy.
const SAMPLE: usize = LONGEST_TURN as usize;
/// Without reordering, the proportions of the bytes of a picture at each level.
const FORWARD_WEIGHTS: [f64; 4] = [3.3, 1.5, 0.7, 0.45];
/// At a constant rate, a turn of the forward-only hierarchy lasts at most this share of the buffer.
/// In a longer one the first picture cannot have its due, and the others make poor use of the rest.
const TURN_SHARE: f64 = 0.75;
/// The share of the buffer that one picture can count on.
const LARGEST: f64 = 0.7;
/// In seconds, until frames show their own.
const ASSUMED_PERIOD: f64 = 1.0 / 30.0;

/// What rate control needs to know of a frame.
pub struct Frame {
    pub envelope: Envelope,
    /// The bytes of its headers and attachments.
    pub overhead: usize,
    pub level: u8,
    /// The frames in a turn of the forward-only hierarchy.
    pub turn: u32,
    pub layers: usize,
    pub switch_points: LayerSet,
    pub starts_scene: bool,
}

/// One layer's pictures.
struct Lane {
    /// After the newest picture.
    account: Promise<Account>,
    /// The newest pictures, each with its number and the account before it.
    trail: VecDeque<(u32, Entry, Promise<Account>)>,
    /// The inter pictures of the newest groups.
    sample: VecDeque<Vec<Entry>>,
    last_key: Option<Entry>,
    /// For the first picture of the newest group.
    lead: Option<Promise<Choice>>,
    /// The quantiser for which the newest group was prepared.
    nominal: f32,
    /// The pictures of the newest group that have not been started.
    waiting: VecDeque<Entry>,
}

pub struct Controller {
    rungs: Rungs,
    rate: Rate,
    reordering: bool,
    key_interval: f64,
    /// Empty while there is no rate to keep to.
    goals: Vec<Goal>,
    lanes: Vec<Lane>,
    period: f64,
    jitter: f64,
    last_dts: Option<i64>,
    /// When the last frame of the open group is shown.
    newest: i64,
    /// When the video ends, if that is known.
    pub end: Option<i64>,
}

impl Controller {
    pub fn new(
        rungs: Rungs,
        reordering: bool,
        frame_rate: Ratio,
        key_interval: Option<u32>,
    ) -> Self {
        Self {
            rungs,
            rate: Rate::default(),
            reordering,
            key_interval: key_interval.map_or(f64::INFINITY, f64::from),
            goals: Vec::new(),
            lanes: Vec::new(),
            period: period(frame_rate),
            jitter: 0.0,
            last_dts: None,
            newest: 0,
            end: None,
        }
    }

    /// Takes over the balances of a controller whose pictures have all been coded.
    pub fn continue_from(&mut self, previous: &Self) {
        let accounts = previous.lanes.iter().filter_map(|lane| lane.account.wait().ok());
        let lane = |(layer, old): (usize, &Account)| {
            let model = self.model(layer.min(self.rungs.layers.len() - 1));
            let fresh = Account::new(old.balance.goal, model);
            Lane::new(Account { balance: old.balance, age: old.age, ..fresh })
        };
        self.lanes = accounts.enumerate().map(lane).collect();
    }

    /// Returns a warning if some of `rate` has no effect.
    pub fn set_rate(&mut self, rate: &Rate) -> Result<Option<&'static str>, ConfigError> {
        let warning = self.rungs.check(rate)?;
        self.rate.clone_from(rate);
        Ok(warning)
    }

    pub fn mode(&self) -> RateControl {
        self.rate.mode(self.rungs.zero_latency)
    }

    pub fn is_steering(&self) -> bool {
        !self.goals.is_empty()
    }

    /// The frames that a turn of the forward-only hierarchy should have: a power of two.
    pub fn turn(&self) -> u32 {
        if self.mode() != RateControl::Cbr {
            return LONGEST_TURN;
        }
        let frames = TURN_SHARE * f64::from(self.rate.buffer) / 1000.0 / self.period;
        1 << (frames as u32).clamp(1, LONGEST_TURN).ilog2()
    }

    /// Brings the goals up to date for a group of so many `layers`, and returns the quantiser for
    /// which each layer's pictures should be prepared.
    pub fn quantizers(&mut self, quantizer: f32, layers: usize) -> Result<Vec<f32>, Error> {
        let Some(goals) = self.rungs.goals(&self.rate, quantizer, layers) else {
            (self.goals, self.lanes, self.last_dts) = Default::default();
            let coarser = self.rungs.coarser[..layers].iter();
            return Ok(coarser.map(|coarser| (quantizer + coarser).min(MAX_QUANTIZER)).collect());
        };
        if goals != self.goals {
            self.retarget(goals)?;
        }
        for (layer, (lane, goal)) in self.lanes.iter_mut().zip(&self.goals).enumerate() {
            let likely = match (&lane.lead, goal.average) {
                (Some(lead), _) => lead.wait()?.quantizer,
                (None, Some(rate)) => common_quantizer(self.rungs.area(layer), rate * self.period),
                (None, None) => goal.finest,
            };
            lane.nominal = likely.clamp(goal.finest.max(0.0), goal.coarsest.min(MAX_QUANTIZER));
        }
        Ok(self.lanes.iter().map(|lane| lane.nominal).collect())
    }

    /// Waits for the pictures under way, as their layers' buffers may have to be shared out anew.
    fn retarget(&mut self, goals: Vec<Goal>) -> Result<(), Error> {
        let accounts = self.lanes.iter().map(|lane| lane.account.wait().cloned());
        let mut accounts = accounts.collect::<Result<_, _>>()?;
        account::retarget(&mut accounts, &goals, |layer| self.model(layer));
        self.lanes.truncate(goals.len());
        for (layer, account) in accounts.into_iter().enumerate() {
            match self.lanes.get_mut(layer) {
                Some(lane) => (lane.account, lane.trail) = (Promise::ready(account), [].into()),
                None => self.lanes.push(Lane::new(account)),
            }
        }
        self.goals = goals;
        Ok(())
    }

    fn model(&self, layer: usize) -> Model {
        let area = self.rungs.area(layer);
        let scale = (area / self.rungs.area(self.rungs.layers.len() - 1)).powf(AREA_POWER);
        Model::new(scale as f32, area as f32, self.reordering)
    }

    /// Takes the next group, in coding order.
    pub fn open_group(&mut self, frames: &[Frame], complexities: &Promise<Vec<Complexity>>) {
        self.newest = frames[0].envelope.timing.pts;
        for frame in frames {
            let dts = frame.envelope.timing.dts;
            if let Some(last) = self.last_dts.replace(dts) {
                // One long pause says little of the frames to come.
                let gap = ((dts - last) as f64 / 1e9).min(4.0 * self.period);
                self.jitter += ((gap - self.period).abs() - self.jitter) / 8.0;
                self.period = (self.period + (gap - self.period) / 8.0).max(1e-4);
            }
        }
        for (layer, lane) in self.lanes.iter_mut().enumerate() {
            // A layer that can be sent by itself must have room for the headers too.
            let stands_alone = self.rungs.layers[layer].prediction == InterLayerPrediction::Off;
            let entry = |(index, frame): (usize, &Frame)| Entry {
                complexities: complexities.clone(),
                index,
                kind: frame.kind(layer, self.reordering),
                dts: frame.envelope.timing.dts,
                overhead: if stands_alone { frame.overhead as f64 } else { 0.0 },
                weight: if self.reordering { 1.0 } else { frame.forward_weight() },
            };
            let coded = frames.iter().enumerate().filter(|(_, frame)| layer < frame.layers);
            lane.open_group(coded.map(entry).collect(), frames[0].starts_scene);
        }
    }

    /// Starts the plan for the next picture of `layer` in the open group. The account after that
    /// picture must then be given to [`Self::hand_on`].
    pub fn steer(&mut self, scheduler: &Scheduler, layer: usize, frame: &Frame) -> Steering {
        let (lane, frame) = (&mut self.lanes[layer], frame.envelope.frame.clone());
        // Waiting for the size of a picture that it predicts from costs nothing.
        let is_unknown = |(number, ..): &&(u32, _, _)| !frame.references.contains(number);
        let current = lane.trail.iter().rev().take_while(is_unknown).count();
        let unknown = lane.trail.range(lane.trail.len() - current..);
        let known = unknown.clone().next().map_or(&lane.account, |(.., before)| before).clone();
        let time_left = self.end.map(|end| (end - self.newest) as f64 / 1e9);
        let outlook = Outlook {
            ahead: unknown.map(|(_, entry, _)| entry).chain(&lane.waiting).cloned().collect(),
            current,
            sample: lane.sample.iter().flatten().cloned().collect(),
            last_key: lane.last_key.clone(),
            key_interval: self.key_interval,
            reordering: self.reordering,
            largest: LARGEST * self.goals[layer].capacity(),
            period: self.period,
            jitter: self.jitter,
            until_key: (self.key_interval - f64::from(frame.number) - 1.0) * self.period,
            area: self.rungs.area(layer),
            remaining: time_left.filter(|&left| left >= 0.0).map(|left| left - self.period),
        };
        let (after, view) = (outlook.needs().chain([known.done()]), outlook.clone());
        let choice = scheduler.spawn(after, move || Plan::new(known.get()?, &view)?.choose());

        let before = lane.account.clone();
        if outlook.entry().index == 0 {
            lane.lead = Some(choice.clone());
        }
        lane.trail.extend(lane.waiting.pop_front().map(|e| (frame.number, e, before.clone())));
        if !self.reordering || lane.trail.len() > LAG {
            lane.trail.pop_front();
        }
        Steering { outlook, choice, nominal: lane.nominal, before, frame }
    }

    pub fn hand_on(&mut self, layer: usize, account: Promise<Account>) {
        self.lanes[layer].account = account;
    }
}

impl Frame {
    fn kind(&self, layer: usize, reordering: bool) -> Kind {
        if self.envelope.frame.number == 0 || (self.starts_scene && !reordering) {
            Kind::Key
        } else if self.switch_points.contains(layer) {
            Kind::SwitchPoint
        } else {
            Kind::Inter(self.level)
        }
    }

    /// Without reordering, its bytes over those of a mean picture of its turn.
    fn forward_weight(&self) -> f64 {
        let level = |place: u32| self.turn.ilog2() - place.trailing_zeros();
        let sum: f64 = (1..=self.turn).map(|place| FORWARD_WEIGHTS[level(place) as usize]).sum();
        FORWARD_WEIGHTS[usize::from(self.level)] * f64::from(self.turn) / sum
    }
}

impl Lane {
    fn new(account: Account) -> Self {
        Self {
            account: Promise::ready(account),
            trail: VecDeque::new(),
            sample: VecDeque::new(),
            last_key: None,
            lead: None,
            nominal: 0.0,
            waiting: VecDeque::new(),
        }
    }

    fn open_group(&mut self, entries: Vec<Entry>, starts_scene: bool) {
        let first = &entries[0];
        if first.kind == Kind::Key {
            self.last_key = Some(first.clone());
            if starts_scene {
                self.sample.clear();
            }
        } else {
            // A switch point stands for the picture whose place it takes.
            let ordinary = |entry: &Entry| match entry.kind {
                Kind::SwitchPoint => Entry { kind: Kind::Inter(0), ..entry.clone() },
                _ => entry.clone(),
            };
            self.sample.push_back(entries.iter().map(ordinary).collect());
            while self.sample.iter().skip(1).map(Vec::len).sum::<usize>() >= SAMPLE {
                self.sample.pop_front();
            }
        }
        self.waiting = entries.into();
    }
}

/// The most frames in a group at a constant rate. Most of a group's bytes come at its start, and
/// the buffer must hold them. Temporal layers need groups of a `cell` or more, or none at all.
pub fn longest_group(rate: &Rate, frame_rate: Ratio, cell: u32) -> usize {
    let held = f64::from(rate.buffer) / 1000.0 / period(frame_rate);
    if f64::from(cell) > TURN_SHARE * held { 1 } else { (held / 2.0).max(cell.into()) as usize }
}

fn period(frame_rate: Ratio) -> f64 {
    match frame_rate.numerator {
        0 => ASSUMED_PERIOD,
        frames => f64::from(frame_rate.denominator) / f64::from(frames),
    }
}
