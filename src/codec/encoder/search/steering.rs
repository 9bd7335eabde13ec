//! Steers the QP within a picture, to keep its size within bounds (x264's row-level VBV control).
//!
//! Each substream has its share of the bounds, and each CTU gets the shift that would meet them if
//! all CTUs to come kept it. A CTU goes only by what the wavefront guarantees to be done in its
//! substream: the CTUs to its left, the one to its upper right, and all that those went by. So it
//! never waits, and threads change nothing.

use std::ops::{Add, Range};
use std::sync::OnceLock;

use crate::codec::block::PictureSetup;
use crate::codec::encoder::lookahead::SizeCurve;

/// The forecast counts for as much as this share of a substream, beside the CTUs that are done.
const FORECAST_WEIGHT: f32 = 0.1;
/// The first CTUs aim lower by this share, so that the last need not make up for every error.
const CAUTION: f32 = 0.1;

/// The bounds on a picture's bytes, and what is expected of it.
#[derive(Clone, Debug)]
pub struct Budget {
    /// QPs fall if the picture would be smaller, and rise if it would be larger.
    pub bytes: Range<f32>,
    /// What may be added to the QPs. It includes 0.
    pub shifts: Range<f32>,
    /// The picture's bytes at each shift.
    pub expected: SizeCurve,
    /// Each CTU's share of them, in raster order.
    pub shares: Vec<f32>,
    /// Whether a shift is likely enough to pay for QP deltas. Without them only lambda follows it.
    pub is_tight: bool,
}

/// Sums over CTUs that are done, scaled as if their substream were the whole picture.
#[derive(Clone, Copy, Default)]
struct Tally {
    bytes: f32,
    /// At the shifts that they had.
    expected: f32,
    share: f32,
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (bytes, expected) = (self.bytes + other.bytes, self.expected + other.expected);
        Self { bytes, expected, share: self.share + other.share }
    }
}

#[derive(Default)]
struct Ctu {
    shift: OnceLock<f32>,
    /// Of its row up to itself, and of what it knew of the rows above.
    tallies: OnceLock<[Tally; 2]>,
}

pub struct Steering<'a> {
    budget: &'a Budget,
    columns: usize,
    ctus: Vec<Ctu>,
    /// For each row, the first row of its substream and that substream's share of the picture.
    substreams: Vec<(usize, f32)>,
}

impl<'a> Steering<'a> {
    pub fn new(budget: &'a Budget, setup: &PictureSetup) -> Self {
        let (columns, mut substreams) = (setup.ctus().w, Vec::new());
        for rows in setup.substreams() {
            let share = budget.shares[rows.start * columns..rows.end * columns].iter().sum();
            substreams.resize(rows.end, (rows.start, share));
        }
        let ctus = budget.shares.iter().map(|_| Ctu::default()).collect();
        Self { budget, columns, ctus, substreams }
    }

    /// Of a CTU that has been started.
    #[inline]
    pub fn shift(&self, column: usize, row: usize) -> f32 {
        self.ctus[row * self.columns + column].shift.get().copied().unwrap_or(0.0)
    }

    pub fn start(&self, column: usize, row: usize) {
        let [left, above] = self.known(column, row);
        self.ctus[row * self.columns + column].shift.get_or_init(|| self.choose(left + above));
    }

    pub fn finish(&self, column: usize, row: usize, bytes: f32) {
        let (index, [left, above]) = (row * self.columns + column, self.known(column, row));
        let [bytes, share] =
            [bytes, self.budget.shares[index]].map(|it| it / self.substreams[row].1);
        let expected = share * self.budget.expected.at(self.shift(column, row));
        self.ctus[index].tallies.get_or_init(|| [left + Tally { bytes, expected, share }, above]);
    }

    /// Once all CTUs are done: the one shift that would have given the same size.
    pub fn mean_shift(&self) -> f32 {
        let Budget { expected, shares, shifts, .. } = self.budget;
        let own = self.ctus.iter().map(|ctu| ctu.shift.get().copied().unwrap_or(0.0));
        if own.clone().all(|shift| shift == 0.0) {
            return 0.0;
        }
        let bytes = own.zip(shares).map(|(shift, share)| share * expected.at(shift)).sum();
        expected.quantizer_for(bytes, shifts.clone())
    }

    fn tallies(&self, index: usize) -> [Tally; 2] {
        self.ctus[index].tallies.get().copied().unwrap_or_default()
    }

    /// What is certain to be done in a CTU's own row, and in those above.
    fn known(&self, column: usize, row: usize) -> [Tally; 2] {
        let left = column.checked_sub(1).map(|left| self.tallies(row * self.columns + left)[0]);
        let above = (row > self.substreams[row].0).then(|| {
            let [own, rest] =
                self.tallies((row - 1) * self.columns + (column + 1).min(self.columns - 1));
            own + rest
        });
        [left, above].map(Option::unwrap_or_default)
    }

    fn choose(&self, done: Tally) -> f32 {
        let Budget { bytes, shifts, expected, .. } = self.budget;
        let forecast = FORECAST_WEIGHT * expected.at(0.0).min(bytes.end.max(1.0));
        let error = (done.bytes + forecast) / (done.expected + forecast);
        let left = (1.0 - done.share).max(1e-4);
        // As the size of a whole picture, on the scale of the forecast.
        let allowed = |bytes: f32| (bytes - done.bytes) / (error * left);
        let most = allowed(bytes.end * (1.0 - CAUTION * left));
        let least = allowed(bytes.start).min(most);
        match expected.at(0.0) {
            size if size > most => expected.quantizer_for(most, 0.0..shifts.end),
            size if size < least => expected.quantizer_for(least, shifts.start..0.0),
            _ => 0.0,
        }
    }
}
