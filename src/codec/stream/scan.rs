//! Finds access units in a stream of bytes.

use memchr::memmem;

use super::access_unit::is_unit_tag;
use super::frame_header::FrameHeader;
use super::key_header::{KeyHeader, MAGIC};
use super::unit::Unit;
use crate::codec::error::Error;

/// With this many units an access unit ends, so that none grows without bound.
const MAX_UNITS: usize = 256;

/// What some bytes start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    /// An access unit of this length, in which at least one unit is whole.
    AccessUnit(usize),
    /// This many bytes of no use.
    Junk(usize),
    /// Ask again with at least this many bytes in all.
    NeedMore(usize),
}

/// The offset of the first magic number.
pub fn find_key_frame(data: &[u8]) -> Option<usize> {
    memmem::find(data, &MAGIC)
}

/// The offset of the last magic number.
pub fn rfind_key_frame(data: &[u8]) -> Option<usize> {
    memmem::rfind(data, &MAGIC)
}

/// Tells what `data` starts with. An access unit ends where the next begins, or at the end of
/// `data` if `at_end`. However wrong a damaged length is, the next key frame is never passed over.
///
/// Fails on a whole sequence header that cannot be accepted.
pub fn scan(data: &[u8], at_end: bool) -> Result<Scan, Error> {
    let key = match data.first() {
        None => return Ok(Scan::NeedMore(1)),
        Some(&first) if first == MAGIC[0] => KeyHeader::parse(data).map(|(_, length)| length),
        Some(_) => Ok(0),
    };
    let frame = key.and_then(|start| Ok(start..start + FrameHeader::parse(&data[start..])?.1));
    match frame {
        Ok(frame) => Ok(scan_units(data, frame, at_end)),
        Err(Error::Truncated) if !at_end => Ok(Scan::NeedMore(data.len() + 1)),
        Err(Error::Truncated | Error::Damaged | Error::NotStrata) => Ok(skip_junk(data, at_end)),
        Err(refusal) => Err(refusal),
    }
}

fn skip_junk(data: &[u8], at_end: bool) -> Scan {
    let rest = &data[1..];
    let cut_magic = (1..MAGIC.len()).rfind(|&length| !at_end && rest.ends_with(&MAGIC[..length]));
    Scan::Junk(1 + find_key_frame(rest).unwrap_or(rest.len() - cut_magic.unwrap_or(0)))
}

fn scan_units(data: &[u8], frame: std::ops::Range<usize>, at_end: bool) -> Scan {
    let mut end = frame.end;
    // Until a checksum has passed, even the headers may be junk that hides a key frame.
    let mut trusted = 0;
    for _ in 0..MAX_UNITS {
        let rest = &data[end..];
        match rest.first() {
            None if !at_end => return Scan::NeedMore(end + 1),
            Some(&tag) if is_unit_tag(tag) => {}
            _ => break,
        }
        let unit = Unit::parse(rest);
        if let Ok(unit) = unit
            && unit.is_whole(&data[frame.clone()])
        {
            end += unit.bytes.len();
            trusted = end;
            continue;
        }
        let claimed = match Unit::length(rest) {
            Ok(length) => end + length,
            Err(Error::Truncated) => data.len() + 1,
            Err(_) => end + 1,
        };
        // A magic number may begin in the unit's last byte.
        let (from, reach) = (trusted.max(1), claimed + MAGIC.len() - 1);
        if let Some(offset) = find_key_frame(&data[from..reach.min(data.len())]) {
            return ending_at(from + offset, trusted);
        }
        if !at_end && data.len() < reach {
            // Growing by steps finds a key frame behind a wrong length before all of it is read.
            let wanted = if data.len() < claimed { claimed } else { reach };
            return Scan::NeedMore(wanted.min(2 * data.len() + (1 << 16)));
        }
        end = claimed.min(data.len());
    }
    if end == frame.end { skip_junk(data, at_end) } else { ending_at(end, trusted) }
}

fn ending_at(end: usize, trusted: usize) -> Scan {
    if trusted > 0 { Scan::AccessUnit(end) } else { Scan::Junk(end) }
}
