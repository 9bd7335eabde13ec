//! What one layer has spent, against its goal.

use super::model::Model;
use super::settings::Goal;
use super::watch::Watch;
use crate::codec::encoder::lookahead::Curve;

/// At a constant rate, time in which the buffer lay empty is made up for, until it stays filled by
/// this many seconds, or half. That keeps the average exact, and bounds what follows a still.
const MOST_SLACK: f64 = 0.15;
/// The share of the rate at which more slack than that is given up.
const SLACK_DECAY: f64 = 0.04;
/// A lower rate leaves the buffer no fuller than this, or pictures would starve until it drained.
const FULLEST_AFTER_CUT: f64 = 0.7;
/// A change of the rate by more than this factor starts the average anew.
const FRESH_START: f64 = 1.2;
/// Seconds after which a scene counts for little in the average.
pub const MEMORY: f64 = 60.0;

/// Bytes against time. It is all of an account that a plan needs to play through.
#[derive(Clone, Copy, Debug)]
pub struct Balance {
    pub goal: Goal,
    /// The bytes in the buffer.
    pub level: f64,
    /// The bytes spent beyond the average.
    pub debt: f64,
    /// The decoding time of the last picture.
    time: Option<i64>,
}

impl Balance {
    /// Lets the time pass until `dts`, and returns it in seconds.
    pub fn advance(&mut self, dts: i64) -> f64 {
        let seconds = self.time.replace(dts).map_or(0.0, |last| (dts - last).max(0) as f64 / 1e9);
        let (drained, slack) = (self.goal.ceiling.unwrap_or(0.0) * seconds, self.level - self.debt);
        self.level = (self.level - drained).max(0.0);
        self.debt -= self.goal.average.unwrap_or(0.0) * seconds;
        if self.goal.is_constant() {
            let most = self.most_slack().max(slack - SLACK_DECAY * drained);
            self.debt = self.debt.max(self.level - most);
        }
        seconds
    }

    fn most_slack(&self) -> f64 {
        (MOST_SLACK / self.goal.buffer).min(0.5) * self.goal.capacity()
    }

    /// At a constant rate, the bytes that can drain before time is lost that is never made up for.
    pub fn stock(&self) -> f64 {
        self.level.max(self.debt + self.most_slack())
    }

    /// What overruns the buffer is forgiven, as later pictures could only starve for it.
    pub fn spend(&mut self, bytes: f64) {
        let buffered = bytes.min(self.room());
        if self.goal.ceiling.is_some() {
            self.level += buffered;
        }
        if self.goal.average.is_some() {
            self.debt += buffered;
        }
    }

    /// Lets no more than `seconds` of the average be saved up, so that no burst follows.
    pub fn forgo_savings(&mut self, seconds: f64) {
        self.debt = self.debt.max(-seconds * self.goal.average.unwrap_or(0.0));
    }

    pub fn room(&self) -> f64 {
        self.goal.capacity() - self.level
    }
}

/// A layer's state after a picture. Each picture hands it on to the next in coding order.
#[derive(Clone, Debug)]
pub struct Account {
    pub balance: Balance,
    pub model: Model,
    /// Seconds over which the average has been kept.
    pub age: f64,
    /// The bytes that the past would have taken at each quantiser, and its length in seconds.
    pub history: (Curve, f64),
    /// That of the last picture.
    pub quantizer: Option<f32>,
    pub watch: Watch,
}

impl Account {
    pub fn new(goal: Goal, model: Model) -> Self {
        Self {
            balance: Balance { goal, level: 0.0, debt: 0.0, time: None },
            model,
            age: 0.0,
            history: Default::default(),
            quantizer: None,
            watch: Watch::default(),
        }
    }

    /// Adds `seconds` of video that takes `bytes` at each quantiser.
    pub fn remember(&mut self, seconds: f64, bytes: impl Fn(f32) -> f64) {
        let ((curve, length), keep) = (&mut self.history, (-seconds / MEMORY).exp());
        curve.accumulate(keep, bytes);
        *length = keep * *length + seconds;
        self.age += seconds;
    }

    fn retarget(&mut self, goal: Goal, level: f64) {
        let old = self.balance;
        let fullest = (old.level / old.goal.capacity()).max(FULLEST_AFTER_CUT);
        let level = if goal.ceiling.is_some() { level.min(fullest * goal.capacity()) } else { 0.0 };
        let change = goal.average.zip(old.goal.average).map(|(new, old)| new / old);
        self.balance = Balance { goal, level, ..old };
        if change.is_none_or(|change| change.max(1.0 / change) > FRESH_START) {
            (self.balance.debt, self.age) = (0.0, 0.0);
            self.watch = Watch::default();
        }
    }
}

/// Gives the layers new goals. `model` makes one for a layer that has had no account.
pub fn retarget(accounts: &mut Vec<Account>, goals: &[Goal], model: impl Fn(usize) -> Model) {
    // When layers come or go, what is in their buffers is still in that of the whole stream.
    let level: f64 = accounts.iter().map(|account| account.balance.level).sum();
    let fill = level / goals.iter().map(Goal::capacity).sum::<f64>();
    let are_same = accounts.len() == goals.len();
    let time = accounts.first().and_then(|account| account.balance.time);
    accounts.truncate(goals.len());
    for (layer, &goal) in goals.iter().enumerate() {
        if layer == accounts.len() {
            accounts.push(Account::new(goal, model(layer)));
            accounts[layer].balance.time = time;
        }
        let level = if are_same { accounts[layer].balance.level } else { fill * goal.capacity() };
        accounts[layer].retarget(goal, level);
    }
}
