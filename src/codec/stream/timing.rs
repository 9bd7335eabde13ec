//! A frame's times, coded as their differences from the grid of the frame rate.

use super::bits::{BitReader, BitWriter, fold_sign, number_bits, unfold_sign};
use super::description::Ratio;
use crate::codec::error::Error;

const SECOND: i128 = 1_000_000_000;

/// The ways to send a correction: its unit in nanoseconds, and the order of its Exp-Golomb code.
/// They suit other roundings, a camera's jitter, and clocks of microseconds and milliseconds.
const SCALES: [(i64, u32); 4] = [(1, 0), (1, 20), (1_000, 10), (1_000_000, 0)];

/// When a frame is decoded and shown, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    pub pts: i64,
    /// When it is decoded. Never after `pts`.
    pub dts: i64,
    pub duration: u64,
}

/// The times that frames would have at a steady rate.
struct FrameGrid {
    rate: Ratio,
    /// The key frame's place on a grid that starts with the stream, which fixes the rounding.
    key_index: i128,
    whole_period: bool,
}

impl FrameGrid {
    fn new(rate: Ratio, key_time: u64, whole_period: bool) -> Self {
        let period = SECOND * i128::from(rate.denominator);
        let key_index = (i128::from(key_time) * i128::from(rate.numerator) + period / 2) / period;
        Self { rate, key_index, whole_period }
    }

    /// The time from frame `from` to frame `to`. 0 if there is no frame rate.
    fn span(&self, from: i64, to: i64) -> i64 {
        let period = SECOND * i128::from(self.rate.denominator);
        let per_frame =
            |time: i128| time.checked_div_euclid(self.rate.numerator.into()).unwrap_or(0);
        let time = |number: i64| match self.key_index + i128::from(number) {
            index if self.whole_period => index * per_frame(period),
            index => per_frame(index * period),
        };
        (time(to) - time(from)).clamp(0, i64::MAX.into()) as i64
    }

    /// The time since the key frame, the duration, and the time from decoding to showing.
    fn predictions(&self, number: u32, lead: u8) -> [i64; 3] {
        let number = i64::from(number);
        [(0, number), (number, number + 1), (number - i64::from(lead), number)]
            .map(|(from, to)| self.span(from, to))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Correction {
    scale: u8,
    steps: i64,
}

impl Correction {
    fn shortest(value: i64, predicted: i64) -> Self {
        let exact = (0..).zip(SCALES).filter(|(_, (unit, _))| value % unit == 0);
        exact
            .map(|(scale, (unit, _))| Self { scale, steps: value / unit - predicted / unit })
            .min_by_key(|correction| number_bits(fold_sign(correction.steps), correction.order()))
            .unwrap_or_default()
    }

    fn order(self) -> u32 {
        SCALES[usize::from(self.scale)].1
    }

    fn apply(self, predicted: i64) -> i64 {
        let unit = SCALES[usize::from(self.scale)].0;
        (predicted / unit).saturating_add(self.steps).saturating_mul(unit).max(0)
    }
}

/// A frame's times as its header has them: exact, and only a few bits at a steady rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CodedTiming {
    /// Frames from decoding to showing.
    lead: u8,
    /// Whether the grid adds up a period that is rounded down, as many sources do.
    whole_period: bool,
    corrections: [Correction; 3],
}

impl CodedTiming {
    /// `timing` and `key_time` count from the start of the stream.
    pub fn new(timing: Timing, number: u32, lead: u8, rate: Ratio, key_time: u64) -> Self {
        let values = [
            timing.pts.saturating_sub_unsigned(key_time),
            timing.duration.try_into().unwrap_or(i64::MAX),
            timing.pts.saturating_sub(timing.dts),
        ];
        let predict = |whole| FrameGrid::new(rate, key_time, whole).predictions(number, lead);
        let matches =
            |whole| predict(whole).iter().zip(&values).take_while(|(a, b)| a == b).count();
        let whole_period = number > 0 && matches(true) > matches(false);
        let predicted = predict(whole_period);
        let corrections = [0, 1, 2].map(|i| Correction::shortest(values[i].max(0), predicted[i]));
        Self { lead, whole_period, corrections }
    }

    /// The times from the start of the stream. The duration covers `frames` frames.
    pub(super) fn resolve(&self, number: u32, frames: u32, rate: Ratio, key_time: u64) -> Timing {
        let grid = FrameGrid::new(rate, key_time, self.whole_period);
        let predicted = grid.predictions(number, self.lead);
        let [time, duration, lead] = [0, 1, 2].map(|i| self.corrections[i].apply(predicted[i]));
        let duration = if duration == predicted[1] {
            grid.span(number.into(), i64::from(number) + i64::from(frames))
        } else {
            duration.saturating_mul(frames.into())
        };
        let pts = time.saturating_add_unsigned(key_time);
        Timing { pts, dts: pts - lead, duration: duration as u64 }
    }

    pub(super) fn write(&self, bits: &mut BitWriter) {
        bits.number(self.lead, 1);
        bits.flag(self.whole_period);
        let corrected = self.corrections != [Correction::default(); 3];
        bits.flag(corrected);
        for correction in self.corrections.iter().filter(|_| corrected) {
            bits.field(correction.scale, 2);
            bits.number(fold_sign(correction.steps), correction.order());
        }
    }

    pub(super) fn read(bits: &mut BitReader) -> Result<Self, Error> {
        let mut timing =
            Self { lead: bits.number(1)?, whole_period: bits.flag()?, ..Self::default() };
        if bits.flag()? {
            for correction in &mut timing.corrections {
                correction.scale = bits.field(2)?;
                correction.steps = unfold_sign(bits.number(correction.order())?);
            }
        }
        Ok(timing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(timing: CodedTiming) -> Vec<u8> {
        let mut bits = BitWriter::default();
        timing.write(&mut bits);
        bits.finish()
    }

    #[test]
    fn any_times_come_back_exactly() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let rate = Ratio::new(random.u32(0..3) * 15_000, random.u32(1..=1001));
            let unit = SCALES[random.usize(0..4)].0;
            let mut time = |bits: u32| random.i64(0..1 << bits) / unit * unit;
            let key_time = time(50);
            let pts = key_time + time(35);
            let timing = Timing { pts, dts: pts - time(30), duration: time(28) as u64 };
            let number = random.u32(0..1000);
            let coded = CodedTiming::new(timing, number, random.u8(0..40), rate, key_time as u64);
            let read = CodedTiming::read(&mut BitReader::new(&written(coded))).unwrap();
            assert_eq!(read.resolve(number, 1, rate, key_time as u64), timing);
        }
    }

    #[test]
    fn a_steady_rate_needs_no_corrections() {
        let clocks: [fn(i64) -> i64; 2] =
            [|index| index * 1_001_000_000_000 / 30_000, |index| index * 33_366_666];
        for (time, number) in clocks.into_iter().flat_map(|clock| (1..50).map(move |n| (clock, n)))
        {
            let index = 1000 + i64::from(number);
            let duration = (time(index + 1) - time(index)) as u64;
            let timing = Timing { pts: time(index), dts: time(index - 2), duration };
            let rate = Ratio::new(30_000, 1001);
            let coded = CodedTiming::new(timing, number, 2, rate, time(1000) as u64);
            assert_eq!(coded.corrections, [Correction::default(); 3]);
            let longer = coded.resolve(number, 4, rate, time(1000) as u64);
            assert_eq!(longer.pts + longer.duration as i64, time(index + 4));
        }
    }
}
