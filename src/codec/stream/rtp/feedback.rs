//! A receiver's reports of loss, as RTCP's generic NACK carries them: sequence numbers, and no more.

use std::collections::VecDeque;

/// A longer step in the numbers is a sender that has started anew (RFC 3550, appendix A.1).
const MAX_DROPOUT: u16 = 3000;
/// Of a longer gap, only so many packets are reported. A sender may answer by repeating them.
const MOST_REPORTED: usize = 64;
/// They are runs of this length, as a sender takes a few packets for saved by parity.
const RUN: u16 = 8;

const MILLISECOND: u64 = 1_000_000;
/// A report may be lost too, so it is repeated at this age, and again while pictures stay broken...
const REPEAT_FROM: u64 = 60 * MILLISECOND;
/// ...and a picture loss indication follows when the last one is so old.
const PATIENCE: u64 = 800 * MILLISECOND;
/// It also follows when pictures stay broken for this long, while losses go on.
const LONGEST_BREAK: u64 = 2000 * MILLISECOND;
/// Requests with no longer a pause between them are for one break.
const LONGEST_PAUSE: u64 = 300 * MILLISECOND;

/// Times are in nanoseconds, and never run backwards.
#[derive(Default)]
pub struct LossReporter {
    /// The source and the number of the last packet.
    last: Option<(u32, u16)>,
    /// The latest lost packets, each with the time at which it was missed.
    lost: VecDeque<(u16, u64)>,
    /// How many of the latest of them have been reported only once.
    unrepeated: usize,
    /// The times of the first and the last request of the present break.
    requests: Option<(u64, u64)>,
}

impl LossReporter {
    /// Takes the next packet, and returns the numbers to report as lost.
    pub fn note_packet(&mut self, source: u32, number: u16, now: u64) -> Vec<u16> {
        let last = self.last.replace((source, number)).filter(|last| last.0 == source);
        let gap = last.map(|(_, last)| number.wrapping_sub(last).saturating_sub(1));
        let Some(gap) = gap.filter(|&gap| gap <= MAX_DROPOUT) else {
            *self = Self { last: self.last, ..Self::default() };
            return Vec::new();
        };
        let step = gap.div_ceil(MOST_REPORTED as u16);
        let reported = (0..gap).filter(|i| (i / RUN).is_multiple_of(step));
        let lost: Vec<_> = reported.map(|i| number.wrapping_sub(gap - i)).collect();
        self.lost.extend(lost.iter().map(|&number| (number, now)));
        self.lost.drain(..self.lost.len().saturating_sub(MOST_REPORTED));
        self.unrepeated = self.lost.len().min(self.unrepeated + lost.len());
        lost
    }

    /// The numbers that are due to be reported a second time.
    pub fn repeats(&mut self, now: u64) -> Vec<u16> {
        let waiting = self.lost.range(self.lost.len() - self.unrepeated..);
        let due = waiting.take_while(|(_, time)| now - time >= REPEAT_FROM);
        let due: Vec<_> = due.map(|&(number, _)| number).collect();
        self.unrepeated -= due.len();
        due
    }

    /// For a request to mend broken pictures, to a sender that acts on reports. Returns the numbers
    /// to report again in its place, or None if reports have not helped.
    pub fn replace_request(&mut self, now: u64) -> Option<Vec<u16>> {
        let going_on = self.requests.filter(|&(_, last)| now - last <= LONGEST_PAUSE);
        let start = going_on.map_or(now, |(start, _)| start);
        self.requests = Some((start, now));
        if now - self.lost.back()?.1 >= PATIENCE || now - start >= LONGEST_BREAK {
            return None;
        }
        let is_due =
            |&&(_, time): &&(u16, u64)| (REPEAT_FROM..LONGEST_BREAK).contains(&(now - time));
        Some(self.lost.iter().filter(is_due).map(|&(number, _)| number).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_reported_across_the_wrap_but_not_across_a_new_start() {
        let mut reporter = LossReporter::default();
        let mut note = |source, number| reporter.note_packet(source, number, 0);
        assert_eq!(note(1, 65534), []);
        assert_eq!(note(1, 1), [65535, 0]);
        assert_eq!([note(1, 1), note(1, 2), note(2, 9), note(2, 9000), note(2, 8999)], [[]; 5]);
        let runs = (9000..9640).step_by(80).flat_map(|first| first..first + 8);
        assert_eq!(note(2, 9640), runs.collect::<Vec<_>>());
    }

    #[test]
    fn reports_stand_in_for_requests_only_for_a_while() {
        let mut reporter = LossReporter::default();
        reporter.note_packet(1, 10, 0);
        assert_eq!(reporter.replace_request(0), None);
        reporter.note_packet(1, 12, 0);
        assert_eq!([50, 60, 70].map(|time| reporter.repeats(time * MILLISECOND).len()), [0, 1, 0]);
        let answers = [0, 200, 800].map(|time| reporter.replace_request(time * MILLISECOND));
        assert_eq!(answers, [Some(vec![]), Some(vec![11]), None]);
    }
}
