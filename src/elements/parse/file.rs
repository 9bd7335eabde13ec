//! Finds a bare file's joins, duration and key frames, and reads little of it to do so.

use std::cell::Cell;

use gst::FlowError;
use gst::prelude::*;

use super::timeline::Timeline;
use crate::codec::stream::{
    AccessUnit, KeyHeader, MAX_KEY_HEADER_BYTES, Position, Scan, Scanner, Sequence,
};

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
    pub fn behind(pad: &'a gst::Pad) -> Option<Self> {
        let pulls = pad.mode() == gst::PadMode::Pull;
        let size = pulls.then(|| pad.peer_query_duration::<gst::format::Bytes>())??;
        Some(Self { pad, size: *size, bytes_read: Cell::new(0) })
    }

    /// The timeline that playing the whole file would find. None if that takes too long to tell.
    pub fn survey(&self) -> Result<Option<Timeline>, FlowError> {
        match self.find_timeline() {
            Err(READ_TOO_MUCH) => Ok(None),
            timeline => timeline.map(Some),
        }
    }

    fn find_timeline(&self) -> Result<Timeline, FlowError> {
        let (mut stretches, mut end) = (Vec::new(), self.size);
        while let Some(last) = self.key_before(end)? {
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
        self.key_within(start, start + 1)?
            .map(|first| self.last_key_that(is_due, first, end))
            .transpose()
    }

    /// The first key frame that starts in `from..to`.
    pub fn key_within(&self, mut from: u64, to: u64) -> Result<Option<Key>, FlowError> {
        while from < to {
            let end = to.min(from + CHUNK);
            if let Some(key) = self.keys(from, end)?.first() {
                return Ok(Some(*key));
            }
            from = end;
        }
        Ok(None)
    }

    fn key_before(&self, mut to: u64) -> Result<Option<Key>, FlowError> {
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
        let (mut offset, mut wanted, mut sequence) = (bytes.start, CHUNK, None);
        let mut scanner = Scanner::default();
        while offset < bytes.end {
            let data = self.read(offset, bytes.end.min(offset + wanted))?;
            let at_end = offset + wanted >= bytes.end || (data.len() as u64) < wanted;
            let mut rest = &data[..];
            wanted = loop {
                let length = match scanner.scan(rest, at_end) {
                    Ok(Scan::NeedMore(length)) if !at_end => break length as u64 + CHUNK,
                    Ok(Scan::AccessUnit(length)) => length,
                    Ok(Scan::Junk(length)) => {
                        (offset, rest) = (offset + length as u64, &rest[length..]);
                        continue;
                    }
                    // Playing reports a stream that must be refused, when it gets there.
                    _ => return Ok(()),
                };
                if let Ok(unit) = AccessUnit::parse(&rest[..length]) {
                    unit.key.iter().for_each(|key| timeline.enter(offset, key.position));
                    sequence = Sequence::after(sequence, &unit);
                    sequence.as_ref().map(|sequence| timeline.place(sequence.timing(&unit.frame)));
                }
                (offset, rest) = (offset + length as u64, &rest[length..]);
            };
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
