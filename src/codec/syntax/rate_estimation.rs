//! CABAC rate estimation for RDO: coders that count bits or adapt probabilities, and write nothing.

use once_cell::sync::Lazy;

use super::{coder::BinCoder, contexts::COUNT, probability::Probabilities};

/// The bits that a 0 and a 1 take in each context.
pub struct BinCosts([[f32; 2]; COUNT]);

impl BinCosts {
    pub fn new(probabilities: &Probabilities) -> Self {
        let mut costs = Self([[0.0; 2]; COUNT]);
        costs.update(probabilities, 0..COUNT);
        costs
    }

    #[inline]
    fn update(&mut self, probabilities: &Probabilities, contexts: impl Iterator<Item = usize>) {
        const STEPS: usize = 1024;
        static BITS: Lazy<[f32; STEPS]> =
            Lazy::new(|| std::array::from_fn(|i| -((i as f32 + 0.5) / STEPS as f32).log2()));
        let bits = &*BITS;
        for context in contexts {
            let step = (probabilities.0[context].of_one() as usize * STEPS) >> 15;
            self.0[context] = [bits[STEPS - 1 - step], bits[step]];
        }
    }

    #[inline]
    pub fn of(&self, context: usize) -> [f32; 2] {
        self.0[context]
    }

    #[inline]
    pub fn estimator(&self) -> Estimator<'_> {
        Estimator { costs: self, bits: 0.0 }
    }

    /// The bits that `code` would write.
    #[inline]
    pub fn count<T>(&self, code: impl FnOnce(&mut Estimator) -> T) -> f32 {
        let mut estimator = self.estimator();
        code(&mut estimator);
        estimator.bits
    }
}

/// Counts bits, and doesn't adapt the probabilities.
pub struct Estimator<'a> {
    costs: &'a BinCosts,
    pub bits: f32,
}

impl BinCoder for Estimator<'_> {
    #[inline]
    fn bit(&mut self, context: usize, value: bool) -> bool {
        self.bits += self.costs.0[context][usize::from(value)];
        value
    }

    #[inline]
    fn bypass(&mut self, count: u32, value: u32) -> u32 {
        self.bits += count as f32;
        value
    }
}

/// Adapts probabilities as writing would, and writes nothing.
pub struct ProbabilityUpdater<'a> {
    probabilities: &'a mut Probabilities,
    is_changed: [bool; COUNT.next_multiple_of(8)],
}

impl<'a> ProbabilityUpdater<'a> {
    pub fn new(probabilities: &'a mut Probabilities) -> Self {
        Self { probabilities, is_changed: [false; _] }
    }

    /// Brings `costs` up to date. Most CTUs use few contexts.
    pub fn update(self, costs: &mut BinCosts) {
        for (chunk, flags) in self.is_changed.as_chunks::<8>().0.iter().enumerate() {
            if *flags != [false; 8] {
                costs.update(self.probabilities, 8 * chunk..COUNT.min(8 * chunk + 8));
            }
        }
    }
}

impl BinCoder for ProbabilityUpdater<'_> {
    #[inline]
    fn bit(&mut self, context: usize, value: bool) -> bool {
        self.probabilities.0[context].update(value);
        self.is_changed[context] = true;
        value
    }

    #[inline]
    fn bypass(&mut self, _: u32, value: u32) -> u32 {
        value
    }
}
