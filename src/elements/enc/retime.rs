//! Keeps the input's running time going forwards, as a recording and its muxer need.

use gst::prelude::*;
use gst::{ClockTime, FormattedSegment};

use crate::elements::timestamps::{clock_time, duration_or_default};

/// A longer step back is a new start. A shorter one is jitter, which the codec evens out.
const LONGEST_JITTER: ClockTime = ClockTime::from_mseconds(250);

/// Room for the DTS of H.264, which starts before the first PTS. `x264enc` leaves the same.
pub const DTS_HEADROOM: ClockTime = ClockTime::from_seconds(1000 * 3600);

#[derive(Default)]
pub struct Retimer {
    upstream: FormattedSegment<ClockTime>,
    /// What is added to upstream's running times, since they started anew.
    offset: ClockTime,
    /// What is added to positions, which leaves running times as they are.
    headroom: ClockTime,
    /// When the latest frame starts and ends, with the offset.
    latest: Option<(ClockTime, ClockTime)>,
    /// When the next frame would start, had the times not leapt forwards.
    without_leap: Option<ClockTime>,
    /// Whether a frame has come in upstream's segment.
    has_frame: bool,
}

impl Retimer {
    pub fn set_segment(&mut self, segment: FormattedSegment<ClockTime>, headroom: ClockTime) {
        self.headroom = headroom;
        self.has_frame &= segment == self.upstream;
        self.upstream = segment;
    }

    pub fn offset(&self) -> ClockTime {
        self.offset
    }

    /// The same gap in [`Self::segment`].
    pub fn gap(&self, gap: &gst::event::Gap) -> gst::Event {
        let (time, duration) = gap.get();
        let moved = gst::event::Gap::builder(time.saturating_add(self.headroom));
        let moved = moved.duration(duration).gap_flags(gap.gap_flags()).seqnum(gap.seqnum());
        moved.running_time_offset(gap.running_time_offset()).build()
    }

    pub fn is_backward(&self) -> bool {
        self.upstream.rate() < 0.0
    }

    /// The segment for the frames so far. Video that plays backwards is coded as it is shown, so
    /// its frames are counted in running time.
    pub fn segment(&self) -> FormattedSegment<ClockTime> {
        let mut segment = self.upstream.clone();
        if self.is_backward() {
            segment.reset();
            let rate = self.upstream.rate() * self.upstream.applied_rate();
            segment.set_applied_rate(if rate.is_normal() { rate } else { -1.0 });
            segment.set_start(self.upstream.base());
            segment.set_position(self.upstream.base());
            segment
                .set_time(self.upstream.to_stream_time(self.upstream.stop()).unwrap_or_default());
        }
        segment.set_base(self.upstream.base().unwrap_or_default().saturating_add(self.offset));
        segment.set_stop(segment.stop().opt_saturating_add(self.headroom));
        segment.set_start(segment.start().opt_saturating_add(self.headroom));
        segment.set_position(segment.position().opt_saturating_add(self.headroom));
        segment
    }

    /// Takes the next frame, and times it for [`Self::segment`]. False if it is not to be shown.
    pub fn follow(&mut self, buffer: &mut gst::Buffer) -> bool {
        if !std::mem::replace(&mut self.has_frame, true) && buffer.pts().is_none() {
            buffer.make_mut().set_pts(self.upstream.start());
        }
        let Some(pts) = buffer.pts() else { return true };
        let duration = duration_or_default(buffer.duration().unwrap_or_default());
        let length = clock_time((*duration as f64 / self.upstream.rate().abs()) as u64);
        let time = if self.is_backward() {
            let shown = self.upstream.clip(pts, pts.saturating_add(duration));
            let time = shown.and_then(|(_, end)| self.upstream.to_running_time(end));
            buffer.make_mut().set_pts(time);
            buffer.make_mut().set_duration(length);
            time
        } else {
            self.upstream.to_running_time(pts)
        };
        if let Some(pts) = buffer.pts().filter(|_| !self.headroom.is_zero()) {
            buffer.make_mut().set_pts(pts.saturating_add(self.headroom));
        }
        let Some(time) = time else { return !self.is_backward() };

        let shifted = time.saturating_add(self.offset);
        // A return to the old times shows that the leap was a fault, and is no new start.
        let returns = self.without_leap.is_some_and(|due| due.absdiff(shifted) <= LONGEST_JITTER);
        if let Some((start, end)) = self.latest {
            if time > start {
                self.offset = ClockTime::ZERO;
            } else if start.saturating_sub(shifted) > LONGEST_JITTER && !returns {
                (self.offset, self.without_leap) = (end - time, None);
            }
            if time.saturating_sub(end) > LONGEST_JITTER {
                self.without_leap = Some(end);
            }
        }
        self.without_leap = self.without_leap.map(|due| due.saturating_add(length));
        let time = time.saturating_add(self.offset);
        self.latest = self.latest.max(Some((time, time.saturating_add(length))));
        true
    }
}
