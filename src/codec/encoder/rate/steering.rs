//! The tasks that code one picture within its layer's goal.
//!
//! A picture is first coded by a plan that need not know the sizes of the last few before it, so
//! that they can be coded side by side. It is then settled in coding order: held against the room
//! that is really left in the buffer, and coded again if it doesn't fit or is far too small.

use super::account::Account;
use super::outlook::Outlook;
use super::plan::{self, Choice};
use super::watch::Obstacle;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::encoder::layer::{Coded, LayerEncoder, Payload};
use crate::codec::encoder::lookahead::LayerSource;
use crate::codec::error::Error;
use crate::codec::schedule::{Parcel, Promise, Scheduler};
use crate::codec::stream::{AccessUnitWriter, FrameHeader, UnitHeader};

/// The share of the buffer that is kept for frames that come sooner than expected.
const RESERVE: f64 = 0.04;
/// A picture that is coded again aims at this share of the most that it may take.
const SECOND_AIM: f64 = 0.75;
/// The least and the most that the quantiser rises for each further try. The model has just been
/// wrong, so it is not trusted with a leap. The first rise may be slight: on a still background, a
/// little too much brings back the quantiser of the reference, and then nothing is refined.
const RISES: [[f32; 2]; 4] = [[0.5, 12.0], [2.0, 24.0], [8.0, 48.0], [16.0, 96.0]];
/// At a constant rate, a picture is coded again if it has less than this share of what would keep
/// the buffer from running dry...
const MEAGRE: f64 = 0.7;
/// ...with a quantiser that is this much lower.
const FALL: f32 = 2.0;

/// The most seconds of the rate that a still saves up for later.
const SAVED_BY_STILL: f64 = 0.1;
/// The same for other video that cannot use the rate, unless its end is known.
const SAVED_AT_FINEST: f64 = 0.5;

/// All that it takes to code one picture of one layer within a goal.
pub struct Steering {
    pub outlook: Outlook,
    pub choice: Promise<Choice>,
    /// The quantiser for which the picture's source was prepared.
    pub nominal: f32,
    /// After the picture before it in coding order.
    pub before: Promise<Account>,
    pub frame: FrameHeader,
}

impl Steering {
    /// As [`LayerEncoder::encode`], with the account after the picture.
    pub fn encode(
        self,
        scheduler: &Scheduler,
        encoder: &LayerEncoder,
        (header, refs): (UnitHeader, PictureRefs),
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>, Promise<Account>) {
        let (number, nominal, choice) = (refs.number, self.nominal, self.choice.clone());
        let after: Vec<_> = (refs.records_done().chain(refs.pictures_done()))
            .chain([source.done(), choice.done()])
            .collect();
        let encoder = encoder.clone();
        let code = move |quantizer: f32| {
            let mut source = source.get()?.clone();
            source.quantizer = (source.quantizer + (quantizer - nominal)).max(0.0);
            encoder.encode_now(&refs, &source)
        };
        let first =
            scheduler.spawn(after, move || Ok(Parcel::new((code(choice.get()?.quantizer)?, code))));
        let (picture, rest) = scheduler.spawn_two([first.done(), self.before.done()], move || {
            let (coded, code) = first.get()?.open()?;
            let (Coded { picture, records, payload }, account) =
                self.settle(&header, coded, code)?;
            Ok((picture, (Parcel::new((records, payload)), account)))
        });
        let settled = rest.clone();
        let account = scheduler.spawn([rest.done()], move || Ok(settled.get()?.1.clone()));
        let (records, payload) = scheduler.spawn_two([rest.done()], move || rest.get()?.0.open());
        (CodedPicture { number, records, picture }, payload, account)
    }

    fn settle(
        &self,
        header: &UnitHeader,
        mut coded: Coded,
        code: impl Fn(f32) -> Result<Coded, Error>,
    ) -> Result<(Coded, Account), Error> {
        let (mut account, entry) = (self.before.get()?.clone(), self.outlook.entry());
        let (goal, complexity) = (account.balance.goal, entry.complexity()?);
        let Choice { mut quantizer, obstacle } = *self.choice.get()?;
        let seconds = account.balance.advance(entry.dts);

        let size = |coded: &Coded| {
            AccessUnitWriter::new(None, &self.frame).picture(header, &coded.payload.bytes) as f64
        };
        let most = account.balance.room() - entry.overhead - self.reserve(&account);
        let is_still = self.outlook.is_still()?;
        if !is_still && quantizer > goal.finest && size(&coded) < self.fewest_bytes(&account) {
            let finer = (quantizer - FALL).max(goal.finest);
            let again = code(finer)?;
            if size(&again) <= most {
                (coded, quantizer) = (again, finer);
            }
        }
        let (mut bytes, mut retries) = (size(&coded), 0);
        while bytes > most && quantizer < goal.coarsest {
            let expected = |quantizer| account.model.bytes(entry.kind, complexity, quantizer);
            let aim = SECOND_AIM * most * expected(quantizer) / bytes;
            let rises = RISES[retries.min(RISES.len() - 1)];
            let [low, high] = rises.map(|by| (quantizer + by).min(goal.coarsest));
            quantizer = plan::lowest(low, high, |quantizer| Ok(expected(quantizer) <= aim))?;
            coded = code(quantizer)?;
            (bytes, retries) = (size(&coded), retries + 1);
        }

        let spent = entry.overhead + bytes;
        let overrun = (spent > account.balance.room()).then_some(Obstacle::Coarsest);
        let missed = overrun.or(account.watch.see(&goal, obstacle, seconds, spent));
        coded.payload.warning = missed.map(Obstacle::warning);
        account.balance.spend(spent);
        account.quantizer = Some(quantizer);
        let usual = goal.average.or(goal.ceiling).unwrap_or(0.0) * self.outlook.period;
        account.model.learn(entry.kind, complexity, quantizer, [bytes, usual]);
        if !is_still {
            let model = account.model.clone();
            let bytes = |quantizer| model.steady_bytes(entry.kind, complexity, quantizer);
            account.remember(seconds, |quantizer| entry.overhead + bytes(quantizer));
        }
        if is_still {
            account.balance.forgo_savings(SAVED_BY_STILL);
        } else if quantizer <= goal.finest && self.outlook.remaining.is_none() {
            account.balance.forgo_savings(SAVED_AT_FINEST);
        }
        Ok((coded, account))
    }

    /// Below this size a picture is worth coding again. With reordering that costs more than it gains.
    fn fewest_bytes(&self, Account { balance, .. }: &Account) -> f64 {
        let applies = balance.goal.is_constant() && !self.outlook.reordering;
        let Some(rate) = balance.goal.average.filter(|_| applies) else { return 0.0 };
        MEAGRE * (rate * self.outlook.period - balance.stock() - self.outlook.entry().overhead)
    }

    /// The room that must be left for the frames that follow, however coarse they are.
    fn reserve(&self, account: &Account) -> f64 {
        let Some(ceiling) = account.balance.goal.ceiling else { return 0.0 };
        let (mut needed, mut most, now) = (0.0, 0.0_f64, self.outlook.entry().dts);
        for entry in &self.outlook.ahead[self.outlook.current + 1..] {
            needed += entry.overhead + account.model.floor();
            most = most.max(needed - ceiling * (entry.dts - now) as f64 / 1e9);
        }
        // A picture that takes no more than drains after it leaves the next as much room.
        let spare = (account.balance.room() - ceiling * self.outlook.period / 2.0).max(0.0);
        most + spare.min(RESERVE * account.balance.goal.capacity())
    }
}
