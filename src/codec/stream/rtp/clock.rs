//! Presentation times for reordered frames, from their RTP timestamps.
//!
//! A jitter buffer times packets by their arrival, and takes reordering for jitter: a frame that is
//! sent far ahead of its turn drags all times back, and the frames after it set them right again.
//! So reordered frames are timed by their RTP timestamps, plus an offset that follows the times of
//! the packets only where all of them agree for a while. Times are in nanoseconds.

use super::CLOCK_RATE;

const SECOND: i128 = 1_000_000_000;
const TICK: i128 = SECOND / CLOCK_RATE as i128 + 1;
/// For how long the packets must agree.
const WINDOW: i128 = 3 * SECOND;

/// What the clock needs to know of a frame.
#[derive(Clone, Copy)]
pub struct ReceivedTimes {
    pub timestamp: u32,
    /// That of its first packet.
    pub time: u64,
    pub duration: u64,
    pub reorder_depth: u8,
    pub starts_mini_gop: bool,
}

#[derive(Default)]
pub struct PresentationClock(Option<TimestampRun>);

/// Frames whose timestamps run on.
struct TimestampRun {
    timestamp: u32,
    /// The same from the start of the run, which doesn't wrap.
    ticks: i128,
    offset: i128,
    /// Where the offset is heading.
    target: i128,
    window_start: i128,
    /// The least and the greatest offset that packets have had in the window.
    seen: (i128, i128),
}

impl PresentationClock {
    /// When to show the frame.
    pub fn time_of(&mut self, frame: ReceivedTimes) -> u64 {
        let run = self.0.as_mut().filter(|_| frame.reorder_depth > 0);
        run.and_then(|run| run.follow(frame)).unwrap_or_else(|| {
            let (timestamp, offset) = (frame.timestamp, i128::from(frame.time));
            let (target, seen) = (offset, (offset, offset));
            self.0 =
                Some(TimestampRun { timestamp, ticks: 0, offset, target, window_start: 0, seen });
            frame.time
        })
    }
}

impl TimestampRun {
    /// None if the frame is further off than reordering explains.
    fn follow(&mut self, frame: ReceivedTimes) -> Option<u64> {
        self.ticks += i128::from(frame.timestamp.wrapping_sub(self.timestamp) as i32);
        self.timestamp = frame.timestamp;
        let elapsed = self.ticks * SECOND / i128::from(CLOCK_RATE);
        let (offset, duration) = (i128::from(frame.time) - elapsed, i128::from(frame.duration));
        if (offset - self.offset).abs() > (duration << frame.reorder_depth) + SECOND {
            return None;
        }
        self.seen = (self.seen.0.min(offset), self.seen.1.max(offset));
        if frame.starts_mini_gop {
            if elapsed - self.window_start >= WINDOW {
                self.target = self.offset.clamp(self.seen.0, self.seen.1);
                (self.window_start, self.seen) = (elapsed, (offset, offset));
            }
            // A longer step back could put a frame before the last.
            self.offset = self.target.max(self.offset - (duration / 2).max(TICK));
        }
        let agrees = (offset - self.offset).abs() <= TICK;
        if agrees { Some(frame.time) } else { (elapsed + self.offset).try_into().ok() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: u64 = 40_000_000;

    /// The times of frames in display order, given those of their packets by the frame's place in
    /// display and in coding order. The timestamps wrap.
    fn times(mini_gops: u64, packet_time: impl Fn(u64, u64) -> u64) -> Vec<u64> {
        let later =
            (0..mini_gops).flat_map(|mini_gop| [8, 4, 2, 1, 3, 6, 5, 7].map(|n| 8 * mini_gop + n));
        let (mut clock, mut times) =
            (PresentationClock::default(), vec![0; 8 * mini_gops as usize + 1]);
        for (number, position) in [0].into_iter().chain(later).zip(0..) {
            times[number as usize] = clock.time_of(ReceivedTimes {
                timestamp: (number as u32 * 3600).wrapping_sub(50_000),
                time: packet_time(number, position),
                duration: PERIOD,
                reorder_depth: 3,
                starts_mini_gop: number.is_multiple_of(8),
            });
        }
        times
    }

    #[test]
    fn times_of_arrival_become_times_of_showing() {
        let expected: Vec<_> = (0..=800).map(|number| 7 + number * PERIOD).collect();
        assert_eq!(times(100, |_, position| 7 + position * PERIOD), expected);
    }

    #[test]
    fn a_clock_that_runs_at_another_speed_is_followed_in_order() {
        for period in [PERIOD - PERIOD / 1000, PERIOD + PERIOD / 1000] {
            let times = times(1000, |number, _| number * period);
            assert!(times.is_sorted_by(|a, b| a < b));
            assert!((0..).zip(times).all(|(n, time)| time.abs_diff(n * period) < PERIOD / 4));
        }
    }

    #[test]
    fn a_jump_is_followed_at_once() {
        let time = |number: u64| (number + if number > 16 { 500 } else { 0 }) * PERIOD;
        assert_eq!(times(4, |number, _| time(number)), (0..=32).map(time).collect::<Vec<_>>());
    }
}
