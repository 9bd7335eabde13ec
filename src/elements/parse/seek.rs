//! Turns any seek in a file into an exact one from a known key frame.

use gst::{ClockTime, SeekFlags, SeekType};

use super::file::{File, Key};
use super::timeline::{Timeline, clock_time, signed};

pub struct Aimed {
    /// Where reading starts.
    pub key_offset: u64,
    pub key_time: ClockTime,
    pub event: gst::Event,
}

/// None for a seek that cannot be made: backward play, or one that is not by time.
pub fn aim(
    seek: &gst::event::Seek,
    file: &File,
    timeline: &Timeline,
    position: Option<ClockTime>,
) -> Option<Aimed> {
    let (rate, flags, start_type, start, stop_type, stop) = seek.get();
    let start: Option<ClockTime> = start.try_into().ok().filter(|_| rate > 0.0)?;
    let stop: Option<ClockTime> = stop.try_into().ok()?;
    let mut target = match start_type {
        SeekType::Set => signed(*start.unwrap_or_default()),
        SeekType::End => timeline.end(),
        _ => signed(*position.unwrap_or_default()),
    };

    let time = |key: Key| timeline.time_of(key.offset, key.position);
    let mut key = file.key_at(target, timeline).ok()??;
    if flags.contains(SeekFlags::KEY_UNIT) {
        if flags.contains(SeekFlags::SNAP_AFTER) && time(key) < target {
            let is_better = |&next: &Key| {
                !flags.contains(SeekFlags::SNAP_BEFORE) || time(next) - target < target - time(key)
            };
            key = file.key_within(key.offset + 1, file.size).ok()?.filter(is_better).unwrap_or(key);
        }
        target = time(key);
    }

    // Only for an accurate seek does the base class keep to its index.
    let (flags, start) = (flags | SeekFlags::ACCURATE, Some(clock_time(target)));
    let event = gst::event::Seek::builder(rate, flags, SeekType::Set, start, stop_type, stop);
    let event = event.seqnum(seek.seqnum()).build();
    Some(Aimed { key_offset: key.offset, key_time: clock_time(time(key)), event })
}
