//! Finds a bare file's joins, duration and key frames, and reads little of it to do so.

use std::cell::Cell;

use gst::prelude::*;
use gst::{ClockTime, FlowError};

use super::framer::Framer;
use super::timeline::Timeline;
use crate::codec::stream::{AccessUnit, KeyHeader, MAX_KEY_HEADER_BYTES, Position, Sequence};
use crate::elements::timestamps::clock_time;

const CHUNK: u64 = 1 << 15;
/// Key frames that lie about their positions can make a search go over the same junk again and
/// again. It ends with this when it has read 32 MiB, and 16 times the file.
const READ_TOO_MUCH: FlowError = FlowError::CustomError;

#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub offset: u64,
    pub position: Position,
}

impl Key {
    pub fn time(self, timeline: &Timeline) -> ClockTime {
        clock_time(timeline.time_of(self.offset, self.position))
    }

    /// Where its stream would begin in the file. It changes at a join, and where bytes were lost.
    fn origin(self) -> i128 {
        i128::from(self.offset) - i128::from(self.position.bytes)
    }
}

/// What lies behind a pad that can be read at any offset.
pub struct File<'a> {
    pad: &'a gst::Pad,
    pub size: u64,
    bytes_read: Cell<u64>,
}

impl<'a> File<'a> {
    /// For one search. Only the streaming thread may read from it.
    pub fn behind(pad: &'a gst::Pad) -> Self {
        let size = pad.peer_query_duration::<gst::format::Bytes>().map_or(0, |size| *size);
        Self { pad, size, bytes_read: Cell::new(0) }
    }

    /// The timeline that playing the whole file would find. None if that takes too long to tell.
    pub fn timeline(&self) -> Result<Option<Timeline>, FlowError> {
        none_if_too_long(self.find_timeline().map(Some))
    }

    fn find_timeline(&self) -> Result<Timeline, FlowError> {
        let (mut stretches, mut end) = (Vec::new(), self.size);
        while let Some(last) = self.search_back(end)? {
            let first = self.first_of_same_origin(last)?;
            stretches.push((first, last.offset..end));
            end = first.offset;
        }
        let mut timeline = Timeline::default();
        for (first, tail) in stretches.into_iter().rev() {
            timeline.enter(first.offset, first.position);
            self.place_frames(tail, &mut timeline)?;
        }
        Ok(timeline)
    }

    /// The last key frame that is shown at or before `time`.
    pub fn key_at(&self, time: i64, timeline: &Timeline) -> Result<Option<Key>, FlowError> {
        let Some((start, end)) = timeline.bytes_around(time) else { return Ok(None) };
        let is_due = |key: Key| timeline.time_of(key.offset, key.position) <= time;
        let end = end.unwrap_or(self.size);
        let Some(first) = self.key_within(start, start + 1)? else { return Ok(None) };
        none_if_too_long(self.last_key_that(is_due, first, end).map(Some))
    }

    pub fn key_after(&self, key: Key) -> Result<Option<Key>, FlowError> {
        none_if_too_long(self.key_within(key.offset + 1, self.size))
    }

    /// The first key frame that starts in `from..to`.
    fn key_within(&self, mut from: u64, to: u64) -> Result<Option<Key>, FlowError> {
        while from < to {
            let end = to.min(from + CHUNK);
            if let Some(key) = self.keys(from, end)?.first() {
                return Ok(Some(*key));
            }
            from = end;
        }
        Ok(None)
    }

    /// The last key frame that starts before the offset `to`.
    pub fn key_before(&self, to: u64) -> Result<Option<Key>, FlowError> {
        none_if_too_long(self.search_back(to))
    }

    fn search_back(&self, mut to: u64) -> Result<Option<Key>, FlowError> {
        while to > 0 {
            let from = to.saturating_sub(CHUNK);
            if let Some(key) = self.keys(from, to)?.pop() {
                return Ok(Some(key));
            }
            to = from;
        }
        Ok(None)
    }

    /// Bisects. `holds` must be true of `first`, and of no key frame after one of which it is false.
    fn last_key_that(
        &self,
        holds: impl Fn(Key) -> bool,
        first: Key,
        mut end: u64,
    ) -> Result<Key, FlowError> {
        let mut best = first;
        while best.offset + 1 < end {
            let middle = (best.offset + 1).midpoint(end);
            match self.key_within(middle, end)? {
                Some(key) if holds(key) => best = key,
                _ => end = middle,
            }
        }
        Ok(best)
    }

    fn first_of_same_origin(&self, last: Key) -> Result<Key, FlowError> {
        let is_foreign = |key: Key| key.origin() != last.origin();
        let mut first = self.key_within(last.origin().max(0) as u64, last.offset)?;
        if let Some(foreign) = first.filter(|&key| is_foreign(key)) {
            let foreign = self.last_key_that(is_foreign, foreign, last.offset)?;
            first = self.key_within(foreign.offset + 1, last.offset)?;
        }
        Ok(first.unwrap_or(last))
    }

    /// Shows the timeline every frame in `bytes`.
    fn place_frames(
        &self,
        bytes: std::ops::Range<u64>,
        timeline: &mut Timeline,
    ) -> Result<(), FlowError> {
        let (mut framer, mut sequence) = (Framer::at(bytes.start), None);
        // Playing reports a stream that must be refused, when it gets there.
        while let Ok(piece) = framer.next(|_| false) {
            match piece {
                Some(piece) => {
                    let Some(Ok(unit)) = piece.bytes.as_deref().map(AccessUnit::parse) else {
                        continue;
                    };
                    unit.key.iter().for_each(|key| timeline.enter(piece.offset, key.position));
                    sequence = Sequence::after(sequence, &unit);
                    sequence.as_ref().map(|sequence| timeline.place(sequence.timing(&unit.frame)));
                }
                None if framer.has_ended() => break,
                None => {
                    let end = bytes.end.min(framer.end() + framer.missing() as u64 + CHUNK);
                    let data = self.read(framer.end(), end)?;
                    framer.push(&data);
                    if data.is_empty() || framer.end() >= bytes.end {
                        framer.finish();
                    }
                }
            }
        }
        Ok(())
    }

    /// The key frames that start in `from..to`.
    fn keys(&self, from: u64, to: u64) -> Result<Vec<Key>, FlowError> {
        let data = self.read(from, to + MAX_KEY_HEADER_BYTES as u64)?;
        let keys = KeyHeader::find_all(&data).map(|(offset, header)| Key {
            offset: from + offset as u64,
            position: header.position,
        });
        Ok(keys.take_while(|key| key.offset < to).collect())
    }

    fn read(&self, from: u64, to: u64) -> Result<Vec<u8>, FlowError> {
        self.bytes_read.set(self.bytes_read.get() + (to - from));
        if self.bytes_read.get() > self.size.saturating_mul(16).saturating_add(32 << 20) {
            return Err(READ_TOO_MUCH);
        }
        let length = (to - from).try_into().unwrap_or(u32::MAX);
        match self.pad.pull_range(from, length) {
            Ok(buffer) => Ok(buffer.map_readable().map_err(|_| FlowError::Error)?.to_vec()),
            Err(FlowError::Eos) => Ok(Vec::new()),
            Err(failure) => Err(failure),
        }
    }
}

fn none_if_too_long<T>(found: Result<Option<T>, FlowError>) -> Result<Option<T>, FlowError> {
    found.or_else(|failure| if failure == READ_TOO_MUCH { Ok(None) } else { Err(failure) })
}
