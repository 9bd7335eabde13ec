//! How the probability of each context starts and adapts.

use once_cell::sync::Lazy;

use super::contexts::{COUNT, Start};
use super::trained::STARTS;

/// The chance of a 1 in 15 bits, tracked at two rates. It never reaches 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(8))]
pub struct Probability {
    estimates: [u16; 2],
    rates: [u8; 2],
}

impl Probability {
    pub const EVEN: Start = (128, 4, 7);

    pub const fn new((chance, quick, steady): Start) -> Self {
        Self { estimates: [(chance as u16) << 7 | 64; 2], rates: [quick, steady] }
    }

    #[inline(always)]
    pub fn of_one(&self) -> u32 {
        (u32::from(self.estimates[0]) + u32::from(self.estimates[1])) >> 1
    }

    #[inline(always)]
    pub fn update(&mut self, value: bool) {
        for (estimate, &rate) in self.estimates.iter_mut().zip(&self.rates) {
            // Steps round down, so an estimate stays from 32 to 32766.
            let aim = if value { 32767 } else { 32 };
            *estimate = (i32::from(*estimate) + ((aim - i32::from(*estimate)) >> rate)) as u16;
        }
    }
}

/// The state of every context.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Probabilities(pub [Probability; COUNT]);

impl Probabilities {
    pub fn even() -> Self {
        Self([Probability::new(Probability::EVEN); COUNT])
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn get(&self, context: usize) -> Probability {
        self.0[context]
    }

    /// What a picture with nothing to inherit from starts with.
    pub fn trained() -> Self {
        static TRAINED: Lazy<Probabilities> = Lazy::new(|| {
            let mut probabilities = Probabilities::even();
            for (contexts, starts) in STARTS {
                for (probability, &start) in
                    probabilities.0[contexts.range()].iter_mut().zip(*starts)
                {
                    *probability = Probability::new(start);
                }
            }
            probabilities
        });
        TRAINED.clone()
    }
}
