//! The interface that the syntax is written against, its binarisations, and the coders that only
//! count or learn.

use std::sync::LazyLock;

use super::contexts::COUNT;
use super::probability::Probabilities;

/// Takes bins to write, to count or to learn from; or gives bins that it reads.
pub trait Coder {
    /// Whether the values passed in mean nothing.
    const READS: bool = false;

    fn bit(&mut self, context: usize, value: bool) -> bool;

    /// Up to 16 bins, each as likely to be 0 as 1.
    fn bypass(&mut self, count: u32, value: u32) -> u32;

    #[inline]
    fn bypass_bit(&mut self, value: bool) -> bool {
        self.bypass(1, value.into()) != 0
    }

    /// Truncated unary, up to `max`. A bin that `context` gives none for is bypass-coded.
    #[inline]
    fn unary(
        &mut self,
        max: usize,
        value: usize,
        context: impl Fn(usize) -> Option<usize>,
    ) -> usize {
        let mut count = 0;
        while count < max {
            let more = match context(count) {
                Some(context) => self.bit(context, value > count),
                None => self.bypass_bit(value > count),
            };
            if !more {
                break;
            }
            count += 1;
        }
        count
    }

    /// One of `count` values, in as few bypass bins as will do.
    #[inline]
    fn truncated_binary(&mut self, count: u32, value: u32) -> u32 {
        let bits = count.ilog2();
        let short = (2 << bits) - count;
        let long = value.wrapping_add(short);
        let head = self.bypass(bits, if value < short { value } else { long / 2 });
        if head < short { head } else { 2 * head + self.bypass(1, long % 2) - short }
    }

    /// Exp-Golomb of order `order`, bypass-coded. The suffix stops growing at 16 bins.
    #[inline]
    fn exp_golomb(&mut self, order: u32, value: u32) -> u32 {
        let (mut bits, mut base) = (order, 0);
        while bits < 16 && self.bypass_bit(value >= base + (1 << bits)) {
            base += 1 << bits;
            bits += 1;
        }
        base + self.bypass(bits, value.wrapping_sub(base))
    }
}

/// The bits that a 0 and a 1 take in each context.
pub struct Costs([[f32; 2]; COUNT]);

impl Costs {
    pub fn new(probabilities: &Probabilities) -> Self {
        let mut costs = Self([[0.0; 2]; COUNT]);
        costs.update(probabilities, 0..COUNT);
        costs
    }

    #[inline]
    fn update(&mut self, probabilities: &Probabilities, contexts: impl Iterator<Item = usize>) {
        const STEPS: usize = 1024;
        static BITS: LazyLock<[f32; STEPS]> =
            LazyLock::new(|| std::array::from_fn(|i| -((i as f32 + 0.5) / STEPS as f32).log2()));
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

    /// The bits that `code` would write.
    #[inline]
    pub fn count<T>(&self, code: impl FnOnce(&mut Estimator) -> T) -> f32 {
        let mut estimator = Estimator { costs: self, bits: 0.0 };
        code(&mut estimator);
        estimator.bits
    }
}

/// Counts bits, with probabilities that stand still.
pub struct Estimator<'a> {
    costs: &'a Costs,
    bits: f32,
}

impl Coder for Estimator<'_> {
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

/// Moves probabilities as writing would, and writes nothing.
pub struct Adapter<'a> {
    probabilities: &'a mut Probabilities,
    is_moved: [bool; COUNT.next_multiple_of(8)],
}

impl<'a> Adapter<'a> {
    pub fn new(probabilities: &'a mut Probabilities) -> Self {
        Self { probabilities, is_moved: [false; _] }
    }

    /// Brings `costs` up to date. Most trees use few contexts.
    pub fn update(self, costs: &mut Costs) {
        for (eighth, flags) in self.is_moved.as_chunks::<8>().0.iter().enumerate() {
            if *flags != [false; 8] {
                costs.update(self.probabilities, 8 * eighth..COUNT.min(8 * eighth + 8));
            }
        }
    }
}

impl Coder for Adapter<'_> {
    #[inline]
    fn bit(&mut self, context: usize, value: bool) -> bool {
        self.probabilities.0[context].update(value);
        self.is_moved[context] = true;
        value
    }

    #[inline]
    fn bypass(&mut self, _: u32, value: u32) -> u32 {
        value
    }
}
