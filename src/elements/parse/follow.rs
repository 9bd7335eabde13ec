//! Follows the stream from one access unit to the next: which of them go out, and at what times.

use gst::ClockTime;

use super::timeline::{Timeline, clock_time, signed};
use crate::codec::Error;
use crate::codec::stream::{AccessUnit, Scan, Scanner, Sequence, Timing};

/// A PTS and a DTS.
pub type Times = (Option<ClockTime>, Option<ClockTime>);

#[derive(Default)]
pub struct Follower {
    /// Whether upstream sends whole access units, with times of its own. If not, it sends bytes.
    pub framed: bool,
    pub sequence: Option<Sequence>,
    pub timeline: Timeline,
    /// Of the last buffer that came, until they are used.
    pub upstream_times: Times,
    /// Upstream's time less the stream's own, for a framed buffer that comes without one.
    upstream_shift: i64,
    scanner: Scanner,
}

/// What becomes of an access unit.
pub struct Verdict {
    pub passes: bool,
    /// Whether it shows that a stream of bytes is damaged or cut short.
    pub is_harmed: bool,
}

impl Follower {
    /// The next bytes do not follow the last.
    pub fn jump(&mut self) {
        if !self.framed {
            (self.sequence, self.scanner) = Default::default();
        }
    }

    /// What `data` starts with. If `is_eager`, a frame that has all its layers is taken to be over:
    /// a live source may be a frame's time away from showing that.
    pub fn scan(&mut self, data: &[u8], at_end: bool, is_eager: bool) -> Result<Scan, Error> {
        let found = self.scanner.scan(data, at_end || self.framed)?;
        let present = self.sequence.as_ref().map(|sequence| sequence.present);
        let is_over = is_eager
            && found == Scan::NeedMore(data.len() + 1)
            && AccessUnit::parse(data).is_ok_and(|unit| !unit.damaged && unit.has_top(present));
        if is_over { self.scanner.scan(data, true) } else { Ok(found) }
    }

    /// Follows the stream to `unit`, which starts at `offset`.
    pub fn admit(&mut self, unit: &AccessUnit, offset: u64, is_last: bool) -> Verdict {
        let was_following = self.sequence.is_some();
        self.sequence = Sequence::after(self.sequence.take(), unit);
        let Some(sequence) = self.sequence.as_ref().filter(|_| !self.framed) else {
            // Of framed input the decoder makes the best, and asks for what it needs.
            return Verdict { passes: self.framed, is_harmed: was_following && !self.framed };
        };
        if let Some(key) = &unit.key {
            self.timeline.enter(offset, key.position);
        }
        let ends_early = unit.cut_short || !unit.damaged;
        let is_cut_short = is_last && ends_early && !unit.has_top(Some(sequence.due()));
        Verdict { passes: !is_cut_short, is_harmed: is_cut_short || unit.damaged }
    }

    /// The times of the next frame, given those that the stream holds for it.
    pub fn times_of(&mut self, own: Option<Timing>) -> Times {
        let (given_pts, given_dts) = std::mem::take(&mut self.upstream_times);
        let Some(own) = own else { return (given_pts, given_dts) };
        if !self.framed {
            let placed = self.timeline.place(own);
            return (Some(clock_time(placed.pts)), Some(clock_time(placed.dts)));
        }
        if let Some(pts) = given_pts {
            self.upstream_shift = signed(*pts).saturating_sub(own.pts);
        }
        let shifted = |own: i64| clock_time(own.saturating_add(self.upstream_shift));
        let pts = shifted(own.pts);
        (Some(pts), Some(given_dts.unwrap_or(shifted(own.dts)).min(pts)))
    }
}
