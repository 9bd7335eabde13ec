//! Keeps a receiver from asking for the same thing again before it can have come.

use gst::ClockTime;

use crate::codec::Request;
use crate::elements::requests::Stopwatch;

const INTERVAL: ClockTime = ClockTime::from_mseconds(200);
const LONGEST_INTERVAL: ClockTime = ClockTime::from_seconds(4);

#[derive(Default)]
pub struct Throttle {
    stopwatch: Stopwatch,
    now: ClockTime,
    last_key_frame: Option<ClockTime>,
    last_switch_point: Option<ClockTime>,
    /// The first and the last time of the period in which a switch point has been wanted.
    spell: Option<(ClockTime, ClockTime)>,
}

impl Throttle {
    /// `time` is when the next buffer is decoded.
    pub fn advance(&mut self, time: Option<ClockTime>) {
        self.now = self.stopwatch.advance(time);
    }

    /// `min_interval` is the user's, and holds between requests of any kind.
    pub fn allows(&mut self, request: Request, min_interval: ClockTime) -> bool {
        let latest = self.last_key_frame.max(self.last_switch_point);
        let is_allowed = latest.is_none_or(|latest| self.now - latest >= min_interval);
        let (interval, last) = match request {
            Request::KeyFrame => (INTERVAL, &mut self.last_key_frame),
            Request::SwitchPoint(_) => (self.back_off(), &mut self.last_switch_point),
        };
        let is_due = is_allowed && last.is_none_or(|last| self.now - last >= interval);
        if is_due {
            *last = Some(self.now);
        }
        is_due
    }

    /// A layer that stays broken is too large for the link. Over RTCP each request for it brings
    /// a key frame, which puts the layers that do get through at risk. So it is asked for less
    /// and less often.
    fn back_off(&mut self) -> ClockTime {
        let spell = self.spell.filter(|&(_, last)| self.now - last <= INTERVAL);
        let start = spell.map_or(self.now, |(start, _)| start);
        self.spell = Some((start, self.now));
        ((self.now - start) / 4).clamp(INTERVAL, LONGEST_INTERVAL)
    }
}
