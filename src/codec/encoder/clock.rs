//! Gives every frame a PTS, a DTS and a duration, whatever the input's times are.

use std::collections::VecDeque;

use crate::codec::stream::Ratio;

/// Spaces frames that have no time, no duration and no rate.
const FALLBACK_PERIOD: i64 = 40_000_000;
/// Leaves room to add durations without overflow.
const MAX_TIME: u64 = 1 << 61;

#[derive(Clone, Default)]
pub struct FrameClock {
    /// The time and the duration of the newest frame.
    newest: Option<(i64, i64)>,
    /// PTS values, in rising order, that have not yet served as a DTS.
    pending_dts: VecDeque<i64>,
    last_dts: Option<i64>,
    period: i64,
    /// The reorder depth, until the next frame has made room for it.
    new_depth: Option<usize>,
}

impl FrameClock {
    /// Goes on at another frame rate and reorder depth. No frame may be under way.
    pub fn continued(&self, rate: Ratio, depth: usize) -> Self {
        let period = 1_000_000_000 * i64::from(rate.denominator);
        let period = period.checked_div(rate.numerator.into()).unwrap_or(0);
        Self { period, new_depth: Some(depth), ..self.clone() }
    }

    /// The time and the duration of the next frame in display order. Time never runs backwards.
    pub fn admit(&mut self, time: Option<u64>, duration: Option<u64>) -> (i64, i64) {
        let [time, duration] = [time, duration].map(|t| t.map(|t| t.min(MAX_TIME) as i64));
        let duration = duration.unwrap_or(self.period);
        let time = match (time, self.newest) {
            (time, None) => time.unwrap_or(0),
            (Some(time), Some((last, _))) => time.max(last),
            (None, Some((last, lasted))) => (last + assumed_duration(lasted)).min(MAX_TIME as i64),
        };
        self.newest = Some((time, duration));
        self.pending_dts.push_back(time);
        if let Some(depth) = self.new_depth.take() {
            self.delay_dts(depth, assumed_duration(duration));
        }
        (time, duration)
    }

    /// Leaves exactly `depth` pending times before the newest, making some up if need be.
    fn delay_dts(&mut self, depth: usize, spacing: i64) {
        self.pending_dts.drain(..self.pending_dts.len().saturating_sub(depth + 1));
        let (first, missing) = (self.pending_dts[0], (depth + 1 - self.pending_dts.len()) as i64);
        let room = self.last_dts.map_or(MAX_TIME as i64, |last| first - last);
        let spacing = spacing.min(room / (missing + 1));
        (1..=missing).for_each(|count| self.pending_dts.push_front(first - count * spacing));
    }

    /// When the newest frame ends.
    pub fn end(&self) -> Option<i64> {
        self.newest.map(|(time, duration)| time + duration)
    }

    /// The decoding time of the next frame in coding order.
    pub fn next_dts(&mut self) -> i64 {
        self.last_dts = self.pending_dts.pop_front().or(self.last_dts);
        self.last_dts.unwrap_or(0)
    }
}

/// How long a frame of this stated duration is taken to last.
pub fn assumed_duration(duration: i64) -> i64 {
    if duration > 0 { duration } else { FALLBACK_PERIOD }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_and_backward_times_are_mended() {
        let mut clock = FrameClock::default().continued(Ratio::new(100_000_000, 1), 2);
        let times = [Some(100), None, Some(50), Some(130)].map(|time| clock.admit(time, None));
        assert_eq!(times, [(100, 10), (110, 10), (110, 10), (130, 10)]);
        assert_eq!([(); 4].map(|()| clock.next_dts()), [80, 90, 100, 110]);
    }

    #[test]
    fn decoding_times_keep_rising_when_the_depth_grows() {
        let mut clock = FrameClock::default().continued(Ratio::new(0, 1), 0);
        clock.admit(Some(100), Some(40));
        assert_eq!(clock.next_dts(), 100);
        let mut clock = clock.continued(Ratio::new(0, 1), 3);
        for time in [140, 180, 220, 260] {
            clock.admit(Some(time), Some(40));
        }
        assert_eq!([(); 4].map(|()| clock.next_dts()), [110, 120, 130, 140]);
    }
}
