//! What a seek does to the segment, by the rules of `qtdemux`.

use gst::{ClockTime, FormattedSegment, SeekFlags, SeekType, Seqnum};

#[derive(Clone, Copy)]
pub struct Seek {
    pub rate: f64,
    pub flags: SeekFlags,
    pub seqnum: Seqnum,
    /// The least time between key frames, in their trick mode.
    pub key_interval: ClockTime,
    /// Where to go on from, if the seek names no place.
    pub shown: Option<ClockTime>,
    start: (SeekType, Option<ClockTime>),
    stop: (SeekType, Option<ClockTime>),
}

impl Seek {
    /// None unless it is by time.
    pub fn parse(event: &gst::event::Seek) -> Option<Self> {
        // The bindings panic on values that are beyond the range of another format.
        let format = event.structure()?.get::<gst::Format>("format").ok();
        let (rate, flags, start_type, start, stop_type, stop) =
            (format == Some(gst::Format::Time)).then(|| event.get())?;
        rate.is_normal().then_some(Self {
            rate,
            flags,
            seqnum: event.seqnum(),
            key_interval: event.trickmode_interval().unwrap_or_default(),
            shown: None,
            start: (start_type, start.try_into().ok()?),
            stop: (stop_type, stop.try_into().ok()?),
        })
    }

    pub fn flushes(&self) -> bool {
        self.flags.contains(SeekFlags::FLUSH)
    }

    /// Whether it leaves out the end of the segment at which playing begins.
    pub fn keeps_position(&self) -> bool {
        (if self.rate > 0.0 { self.start.0 } else { self.stop.0 }) == SeekType::None
    }

    pub fn counts_from_end(&self) -> bool {
        [self.start.0, self.stop.0].contains(&SeekType::End)
    }

    /// The event that makes an instant rate change of a segment at `rate`, if it can be made.
    pub fn instant_rate_change(&self, rate: f64) -> Option<gst::Event> {
        let multiplier = Some(self.rate / rate).filter(|m| m.is_normal() && *m > 0.0)?;
        let flags = gst::SegmentFlags::from_bits_truncate(self.flags.bits());
        Some(gst::event::InstantRateChange::builder(multiplier, flags).seqnum(self.seqnum).build())
    }

    /// The segment that follows `current`, or None if it would stop before it starts.
    pub fn apply(
        &self,
        current: &FormattedSegment<ClockTime>,
        duration: Option<ClockTime>,
    ) -> Option<FormattedSegment<ClockTime>> {
        let resolve = |(kind, time): (SeekType, Option<ClockTime>), old| {
            let time = match (kind, duration) {
                (SeekType::Set, _) => time,
                // The offset is signed, and -1 reads as no time.
                (SeekType::End, Some(end)) => {
                    let offset = time.map_or(-1, |time| *time as i64);
                    Some(ClockTime::from_nseconds(end.saturating_add_signed(offset).min(*end)))
                }
                _ => old,
            };
            time.map(|time: ClockTime| time.min(duration.unwrap_or(ClockTime::MAX)))
        };
        let mut start = resolve(self.start, current.start()).unwrap_or_default();
        let mut stop = resolve(self.stop, current.stop());
        if stop.is_some_and(|stop| stop < start) {
            return None;
        }
        let read = current.position().unwrap_or_default();
        let position = self.shown.unwrap_or(read).min(stop.unwrap_or(ClockTime::MAX)).max(start);
        match (self.keeps_position(), self.rate > 0.0) {
            (true, true) => start = position,
            (true, false) => stop = Some(position),
            (false, true) => {}
            (false, false) => stop = Some(stop.or(duration)?),
        }

        let mut segment = current.clone();
        segment.set_duration(ClockTime::NONE);
        segment.do_seek(self.rate, self.flags, SeekType::Set, start, SeekType::Set, stop)?;
        segment.set_duration(duration);
        Some(segment)
    }

    /// Whether [`Self::snap`] needs the key frame after the position.
    pub fn may_snap_later(&self) -> bool {
        let is_forward = self.rate > 0.0;
        let after = self.flags.contains(SeekFlags::SNAP_AFTER);
        let is_nearest = self.flags.contains(SeekFlags::SNAP_NEAREST);
        self.flags.contains(SeekFlags::KEY_UNIT) && (is_nearest || after == is_forward)
    }

    /// Moves the segment's position to a key frame, if the seek asks for that. `earlier` is the
    /// last one that is not after the position, and `later` the next.
    pub fn snap(
        &self,
        segment: &mut FormattedSegment<ClockTime>,
        earlier: ClockTime,
        later: Option<ClockTime>,
    ) {
        let target = segment.position().unwrap_or_default();
        let is_nearer = |later: &ClockTime| later.absdiff(target) < earlier.absdiff(target);
        let position = if !self.flags.contains(SeekFlags::KEY_UNIT) || earlier == target {
            target
        } else if self.flags.contains(SeekFlags::SNAP_NEAREST) {
            later.filter(is_nearer).unwrap_or(earlier)
        } else if self.may_snap_later() {
            later.unwrap_or(target)
        } else {
            earlier
        };
        begin_at(segment, position);
    }
}

/// Makes playing begin at `position`, or at the segment's other end if it lies beyond that.
pub fn begin_at(segment: &mut FormattedSegment<ClockTime>, position: ClockTime) {
    if segment.rate() > 0.0 {
        let start = position.min(segment.stop().unwrap_or(ClockTime::MAX));
        segment.set_start(start);
        segment.set_time(start);
        segment.set_position(start);
    } else {
        let stop = position.max(segment.start().unwrap_or_default());
        segment.set_stop(stop);
        segment.set_position(stop);
    }
}
