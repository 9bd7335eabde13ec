//! The interface that the syntax is written against, and its binarisations.

/// Takes bins to write, to count or to learn from; or gives bins that it reads.
pub trait BinCoder {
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

    /// A `value` of at least 1: its base-2 logarithm, up to `most`, in unary, then its other bits.
    #[inline]
    fn elias_gamma(&mut self, most: usize, value: u32, context: impl Fn(usize) -> usize) -> u32 {
        let bits = self.unary(most, value.max(1).ilog2() as usize, |bin| Some(context(bin))) as u32;
        1 << bits | if bits > 0 { self.bypass(bits, value % (1 << bits)) } else { 0 }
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
