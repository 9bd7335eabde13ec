//! The DTS and duration of coded buffers, which every element derives from their PTS in one way.
//!
//! A key frame's DTS is its PTS, and a GOP ends at the same time by both. So `mp4mux` gives a
//! track its true start and length wherever the stream is split between GOPs, at any frame rate,
//! and in fragmented files too, which have no edit list to take a lead of the DTS back.

use gst::prelude::*;
use gst::{ClockTime, FormattedSegment};

use super::caps;
use crate::codec::stream::{FrameHeader, OperatingPoint, SequenceHeader};

/// For a frame that states none. A last frame of no length would lie outside its MP4 track.
const DEFAULT_DURATION: ClockTime = ClockTime::from_mseconds(40);
/// Frames that come ahead of their turn are decoded this many to a frame period. Six in a row then
/// fit in the eighth of a period that the encoder leaves for them, and each still gets a tick of
/// its own from `mp4mux`, which has 100 to a period.
const EARLY_FRAMES_PER_PERIOD: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub pts: ClockTime,
    pub dts: ClockTime,
    pub duration: ClockTime,
}

impl Times {
    pub fn set_on(self, buffer: &mut gst::BufferRef) {
        buffer.set_pts(self.pts);
        buffer.set_dts(self.dts);
        buffer.set_duration(self.duration);
    }
}

/// A frame's place in display order.
#[derive(Clone, Copy, Default)]
struct Shown {
    number: u32,
    pts: ClockTime,
    end: ClockTime,
}

/// Follows the frames of one source pad, in coding order.
#[derive(Default)]
pub struct Timestamper {
    is_for_mp4: bool,
    last_dts: ClockTime,
    /// The last frame before which none is still to come.
    shown: Shown,
    /// Frames that came ahead of their turn, the latest first.
    early: Vec<Shown>,
}

impl Timestamper {
    /// Takes note of whether the next buffers on `pad` go to an MP4 muxer.
    pub fn follow_caps(&mut self, pad: &gst::Pad) {
        self.is_for_mp4 = pad.current_caps().is_some_and(|caps| caps::is_for_mp4(&caps));
    }

    /// Whether the last frame left a mini-GOP unfinished.
    pub fn is_within_mini_gop(&self) -> bool {
        !self.early.is_empty()
    }

    /// The times of the next frame of a stream that holds `point`. A `duration` of 0 is unknown.
    pub fn stamp(
        &mut self,
        (header, point): (&SequenceHeader, OperatingPoint),
        frame: &FrameHeader,
        pts: ClockTime,
        duration: ClockTime,
    ) -> Times {
        let duration = duration_or_default(duration);
        let own = Shown { number: frame.number, pts, end: pts.saturating_add(duration) };
        let depth = usize::from(header.reorder_depths[usize::from(point.temporal_layer)]);
        let step = header.frame_step(point.temporal_layer);
        let follows = |shown: Shown, number: u32| number <= (shown.number / step + 1) * step;

        // Frames were lost if another mini-GOP begins here, or more wait than the depth allows.
        if frame.number == 0 {
            self.early.clear();
        }
        while let Some(&earliest) = self.early.last()
            && (self.early[0].number < own.number || self.early.len() > depth)
        {
            self.early.pop();
            (self.shown, self.last_dts) = (earliest, self.last_dts.max(earliest.pts));
        }

        if depth > 0 && !follows(self.shown, own.number) {
            let frames = u64::from((own.number - self.shown.number).div_ceil(step));
            let period = duration.min(pts.saturating_sub(self.last_dts) / frames);
            let tick = period / EARLY_FRAMES_PER_PERIOD;
            // As late as is sure to be in time, since a muxer holds the sound back until then.
            let safe = self.shown.pts.saturating_sub(tick * depth as u64);
            self.last_dts = self.last_dts.saturating_add(tick).max(safe).min(pts);
            self.early.insert(self.early.partition_point(|other| other.number > own.number), own);
            return Times { pts, dts: self.last_dts, duration };
        }
        (self.shown, self.last_dts) = (own, pts);
        while let Some(next) = self.early.pop_if(|next| follows(self.shown, next.number)) {
            self.shown = next;
        }
        // The muxer ends a track with its last buffer, which is not the last frame to be shown.
        let may_end_track = self.is_for_mp4 && !self.is_within_mini_gop();
        let end = if may_end_track { own.end.max(self.shown.end) } else { own.end };
        Times { pts, dts: pts, duration: end - pts }
    }
}

/// The segment of the buffers on `pad`, or the default one if they are not counted in time.
pub fn time_segment(pad: &gst::Pad) -> FormattedSegment<ClockTime> {
    let event = pad.sticky_event::<gst::event::Segment>(0);
    event.and_then(|event| event.segment().downcast_ref().cloned()).unwrap_or_default()
}

pub fn duration_or_default(duration: ClockTime) -> ClockTime {
    if duration.is_zero() { DEFAULT_DURATION } else { duration }
}

/// The largest number stands for no time at all, so `from_nseconds` would panic on it.
pub fn clock_time(nanoseconds: impl Into<i128>) -> ClockTime {
    ClockTime::from_nseconds(nanoseconds.into().clamp(0, (*ClockTime::MAX).into()) as u64)
}

pub fn signed(time: u64) -> i64 {
    time.try_into().unwrap_or(i64::MAX)
}
