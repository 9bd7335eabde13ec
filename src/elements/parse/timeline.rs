//! The times at which a bare file plays.
//!
//! Each stream counts its own time. A file may begin in the middle of one, and may hold several
//! end to end, yet it plays from 0 without a step back. All times here are in nanoseconds.

use crate::codec::stream::{Position, Timing};
use crate::elements::timestamps::{clock_time, duration_or_default, signed};

/// A part of the file in which the stream's own time runs on.
#[derive(Clone, Copy, Debug, Default)]
struct Part {
    /// The byte offset of its first key frame.
    offset: u64,
    /// Where the stream of its furthest key frame would begin in the file.
    origin: i128,
    /// What to add to the stream's own times.
    shift: i64,
    start: i64,
    /// The latest time at which a frame is shown, of those seen.
    latest: i64,
    end: i64,
}

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    parts: Vec<Part>,
    /// The part that holds the last key frame.
    current: usize,
    /// The offset of the furthest key frame seen.
    furthest: u64,
    /// About when the next key frame is shown, after a jump over bytes that may hold a join.
    pub guess: Option<i64>,
}

impl Timeline {
    /// Takes note of the key frame at `offset`. Frames that are placed next belong to it.
    pub fn enter(&mut self, offset: u64, position: Position) {
        let (time, guess) = (signed(position.time), self.guess.take());
        let origin = i128::from(offset) - i128::from(position.bytes);
        let begins_part = self.parts.last().is_none_or(|last| {
            let steps_back = position.bytes == 0 || time.saturating_add(last.shift) < last.latest;
            offset > self.furthest && (steps_back || (guess.is_some() && origin != last.origin))
        });
        if begins_part {
            let start = self.end().max(guess.unwrap_or(0));
            let shift = start - time;
            self.parts.push(Part { offset, origin, shift, start, latest: start, end: start });
        } else if let Some(last) = self.parts.last_mut().filter(|_| offset > self.furthest) {
            last.origin = origin;
        }
        self.furthest = self.furthest.max(offset);
        self.current = self.part_at(offset);
    }

    /// When a frame is shown in the file, which is never before the start of its part.
    pub fn place(&mut self, timing: Timing) -> i64 {
        let Some(part) = self.parts.get_mut(self.current) else { return timing.pts };
        let pts = timing.pts.saturating_add(part.shift).max(part.start);
        let end = pts.saturating_add(signed(*duration_or_default(clock_time(timing.duration))));
        (part.latest, part.end) = (part.latest.max(pts), part.end.max(end));
        pts
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Where the frames seen so far end.
    pub fn end(&self) -> i64 {
        self.parts.last().map_or(0, |last| last.end)
    }

    /// When the key frame at `offset` is shown.
    pub fn time_of(&self, offset: u64, position: Position) -> i64 {
        let shift = self.parts.get(self.part_at(offset)).map_or(0, |part| part.shift);
        signed(position.time).saturating_add(shift).max(0)
    }

    /// The bytes of the part that is playing at `time`. The last has no end.
    pub fn bytes_around(&self, time: i64) -> Option<(u64, Option<u64>)> {
        let index = self.parts.partition_point(|part| part.start <= time).checked_sub(1)?;
        Some((self.parts[index].offset, self.parts.get(index + 1).map(|next| next.offset)))
    }

    fn part_at(&self, offset: u64) -> usize {
        self.parts.partition_point(|part| part.offset <= offset).saturating_sub(1)
    }
}
