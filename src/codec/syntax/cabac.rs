//! Context-adaptive binary arithmetic coding (CABAC). The range stays between 2^15 and 2^16.

use std::hint::select_unpredictable;

use super::coder::BinCoder;
use super::probability::Probabilities;

const INITIAL_RANGE: u32 = 1 << 15;

/// The lower part of the range, which stands for a 0.
#[inline]
fn zero_range(range: u32, probability_of_one: u32) -> u32 {
    range - ((range * probability_of_one) >> 15)
}

#[inline]
fn renormalisation_shift(range: u32) -> u32 {
    (range | 1).leading_zeros() - 16
}

pub struct Writer {
    pub probabilities: Probabilities,
    bytes: Vec<u8>,
    /// The bottom of the range: `held` bits that are not in `bytes` yet, and a carry above them.
    low: u64,
    held: u32,
    range: u32,
}

impl Writer {
    pub fn new(probabilities: Probabilities) -> Self {
        Self { probabilities, bytes: Vec::new(), low: 0, held: 15, range: INITIAL_RANGE }
    }

    /// Bytes go out a few at a time, so that most bins meet no branch that is hard to predict.
    #[inline(always)]
    fn emit_if_full(&mut self) {
        // A further 16 bypass bins and a carry must fit `low`.
        if self.held > 46 {
            self.emit_down_to(16);
        }
    }

    #[inline(never)]
    fn emit_down_to(&mut self, bits: u32) {
        while self.held >= bits + 8 {
            if self.low >> self.held != 0 {
                for byte in self.bytes.iter_mut().rev() {
                    *byte = byte.wrapping_add(1);
                    if *byte != 0 {
                        break;
                    }
                }
            }
            self.held -= 8;
            self.bytes.push((self.low >> self.held) as u8);
            self.low &= (1 << self.held) - 1;
        }
    }

    /// The fewest bytes that decode rightly, given that a reader takes zeros past the end.
    pub fn finish(mut self) -> (Vec<u8>, Probabilities) {
        self.emit_down_to(16);
        let end = self.low + u64::from(self.range);
        let candidates = (0..32).rev().map(|bits| self.low.next_multiple_of(1 << bits));
        self.low = candidates.into_iter().find(|&value| value < end).unwrap_or(self.low) << 8;
        self.held += 8;
        self.emit_down_to(0);
        let used = self.bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        self.bytes.truncate(used);
        (self.bytes, self.probabilities)
    }
}

impl BinCoder for Writer {
    #[inline(always)]
    fn bit(&mut self, context: usize, value: bool) -> bool {
        let probability = &mut self.probabilities.0[context];
        let split = zero_range(self.range, probability.of_one());
        probability.update(value);
        self.low += u64::from(select_unpredictable(value, split, 0));
        self.range = select_unpredictable(value, self.range - split, split);
        let shift = renormalisation_shift(self.range);
        self.range <<= shift;
        self.low <<= shift;
        self.held += shift;
        self.emit_if_full();
        value
    }

    #[inline]
    fn bypass(&mut self, count: u32, value: u32) -> u32 {
        debug_assert!(count <= 16 && value >> count == 0);
        self.low = (self.low << count) + u64::from(value) * u64::from(self.range);
        self.held += count;
        self.emit_if_full();
        value
    }
}

/// Any bytes decode to some bins, and zeros follow the last.
pub struct Reader<'a> {
    pub probabilities: Probabilities,
    rest: &'a [u8],
    /// The offset into the range, with `Self::FRACTION` bits below the point.
    value: u64,
    /// How many of the fraction's bits hold data: at least 16 between calls.
    filled: i32,
    range: u32,
}

impl<'a> Reader<'a> {
    const FRACTION: i32 = 47;

    pub fn new(bytes: &'a [u8], probabilities: Probabilities) -> Self {
        let mut reader =
            Self { probabilities, rest: bytes, value: 0, filled: -15, range: INITIAL_RANGE };
        reader.refill();
        reader
    }

    #[cold]
    #[inline(never)]
    fn refill(&mut self) {
        let word = match self.rest.split_first_chunk() {
            Some((word, rest)) => {
                self.rest = rest;
                *word
            }
            None => {
                let rest = std::mem::take(&mut self.rest);
                std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))
            }
        };
        self.filled += 32;
        self.value |= u64::from(u32::from_be_bytes(word)) << (Self::FRACTION - self.filled);
    }

    #[inline(always)]
    fn renormalise(&mut self, range: u32) {
        let shift = renormalisation_shift(range);
        self.range = range << shift;
        self.consume(shift);
    }

    #[inline(always)]
    fn consume(&mut self, bits: u32) {
        self.value <<= bits;
        self.filled -= bits as i32;
        if self.filled < 16 {
            self.refill();
        }
    }
}

impl BinCoder for Reader<'_> {
    const READS: bool = true;

    #[inline(always)]
    fn bit(&mut self, context: usize, _: bool) -> bool {
        let probability = &mut self.probabilities.0[context];
        let split = zero_range(self.range, probability.of_one());
        let threshold = u64::from(split) << Self::FRACTION;
        // Callers branch on the bin anyway, and a predicted branch lets the next one start early.
        if self.value >= threshold {
            probability.update(true);
            self.value -= threshold;
            self.renormalise(self.range - split);
            return true;
        }
        probability.update(false);
        self.renormalise(split);
        false
    }

    #[inline(always)]
    fn bypass(&mut self, count: u32, _: u32) -> u32 {
        let unit = u64::from(self.range) << Self::FRACTION >> count;
        let value = if count == 1 { u64::from(self.value >= unit) } else { self.value / unit };
        self.value -= value * unit;
        self.consume(count);
        value as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Codes the same seeded bins on each call, and returns what the coder gave back.
    fn run(coder: &mut impl BinCoder, seed: u64) -> Vec<u32> {
        let mut random = fastrand::Rng::with_seed(seed);
        let skew = random.f32().powi(4);
        let code = |_| match random.u32(0..40) {
            count @ 0..=16 if seed.is_multiple_of(2) => {
                let ones = (1 << count) - 1;
                coder.bypass(count, if random.bool() { ones } else { random.u32(..=ones) })
            }
            context => coder.bit(context as usize % 3, random.f32() > skew).into(),
        };
        (0..seed * 3).map(code).collect()
    }

    #[test]
    fn reads_back_what_was_written() {
        for seed in 0..400 {
            let mut writer = Writer::new(Probabilities::even());
            let written = run(&mut writer, seed);
            let (bytes, _) = writer.finish();
            assert_eq!(run(&mut Reader::new(&bytes, Probabilities::even()), seed), written);
        }
    }

    #[test]
    fn a_skewed_source_costs_about_its_entropy() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut writer = Writer::new(Probabilities::even());
        for _ in 0..80_000 {
            writer.bit(0, random.f32() < 0.11);
        }
        // Half a bit each.
        assert!((4900..5200).contains(&writer.finish().0.len()));
    }
}
