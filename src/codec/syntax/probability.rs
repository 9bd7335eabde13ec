//! CABAC's probability model: the mean of two estimates that adapt at different rates, as in VVC.

use once_cell::sync::Lazy;

use super::contexts::{COUNT, ContextInit};
use super::trained::CONTEXT_INITS;

/// The probability of a 1, in 15 bits. It never reaches 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(8))]
pub struct Probability {
    estimates: [u16; 2],
    rates: [u8; 2],
}

impl Probability {
    pub const EVEN: ContextInit = (128, 4, 7);

    pub const fn new((probability, fast, slow): ContextInit) -> Self {
        Self { estimates: [(probability as u16) << 7 | 64; 2], rates: [fast, slow] }
    }

    #[inline(always)]
    pub fn of_one(&self) -> u32 {
        (u32::from(self.estimates[0]) + u32::from(self.estimates[1])) >> 1
    }

    #[inline(always)]
    pub fn update(&mut self, value: bool) {
        for (estimate, &rate) in self.estimates.iter_mut().zip(&self.rates) {
            // Steps round down, so an estimate stays from 32 to 32766.
            let target = if value { 32767 } else { 32 };
            *estimate = (i32::from(*estimate) + ((target - i32::from(*estimate)) >> rate)) as u16;
        }
    }
}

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

    /// The initial state, for a picture with no reference to inherit from.
    pub fn trained() -> Self {
        static TRAINED: Lazy<Probabilities> = Lazy::new(|| {
            let mut probabilities = Probabilities::even();
            for (contexts, inits) in CONTEXT_INITS {
                for (context, &init) in contexts.range().zip(*inits) {
                    probabilities.0[context] = Probability::new(init);
                }
            }
            probabilities
        });
        TRAINED.clone()
    }
}
