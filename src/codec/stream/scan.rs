//! Finds access units in a stream of bytes, and the next one after damage.

use std::ops::Range;

use memchr::memmem;

use super::access_unit::is_unit_tag;
use super::frame_header::FrameHeader;
use super::key_header::{KeyHeader, MAGIC};
use super::unit::Unit;
use super::{MAX_ACCESS_UNIT_BYTES, MAX_UNITS};
use crate::codec::error::Error;

/// The bytes that may be read in vain before only a magic number will do.
const MOST_WASTE: usize = 64 << 20;
/// Each byte of progress pays for this many that were read in vain.
const WASTE_PER_BYTE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scanned {
    /// An access unit of this length, in which at least one unit is whole.
    AccessUnit(usize),
    /// This many bytes of no use.
    Junk(usize),
    /// Ask again with at least this many bytes in all.
    NeedMore(usize),
}

/// Cuts a stream into access units, in time that is proportional to its length.
#[derive(Clone, Debug, Default)]
pub struct Scanner {
    /// How the frame headers of the last access unit's key frame begin.
    opening: Option<[u8; 2]>,
    /// Whether the last bytes were junk that may go on.
    is_in_junk: bool,
    /// Junk can be all headers, each with a length that covers the rest. So the bytes of the units
    /// that fail are counted, and with too many of them only a magic number ends the junk.
    waste: usize,
}

impl Scanner {
    /// Tells what `data` starts with. An access unit ends where the next begins, or at the end of
    /// `data` if `at_end`. A magic number ends it in any case, so that no wrong length hides a key
    /// frame.
    ///
    /// Fails on a whole key header that cannot be accepted.
    pub fn scan(&mut self, data: &[u8], at_end: bool) -> Result<Scanned, Error> {
        let mut junk = 0;
        loop {
            let before = self.clone();
            match self.step(&data[junk..], at_end) {
                Ok(Scanned::Junk(length)) => {
                    junk += length;
                    self.is_in_junk = !at_end || junk < data.len();
                    self.repay(length);
                }
                Ok(Scanned::AccessUnit(length)) if junk == 0 => {
                    self.is_in_junk = false;
                    self.repay(length);
                    return Ok(Scanned::AccessUnit(length));
                }
                found => {
                    // These bytes will be scanned again.
                    *self = before;
                    return if junk > 0 { Ok(Scanned::Junk(junk)) } else { found };
                }
            }
        }
    }

    fn repay(&mut self, progress: usize) {
        self.waste = self.waste.saturating_sub(progress.saturating_mul(WASTE_PER_BYTE));
    }

    fn step(&mut self, data: &[u8], at_end: bool) -> Result<Scanned, Error> {
        if self.is_in_junk && self.find_frame(&data[..data.len().min(MAGIC.len())]) != Some(0) {
            let can_tell = data.len() >= MAGIC.len() || (at_end && !data.is_empty());
            return Ok(if can_tell {
                self.skip_junk(data, at_end)
            } else {
                Scanned::NeedMore(data.len() + 1)
            });
        }
        let key = match data.first() {
            None => return Ok(Scanned::NeedMore(1)),
            Some(&first) if first == MAGIC[0] => KeyHeader::parse(data).map(|(_, length)| length),
            Some(_) => Ok(0),
        };
        let frame = key.and_then(|start| Ok(start..start + FrameHeader::parse(&data[start..])?.1));
        match frame {
            Ok(frame) => Ok(self.walk_units(data, frame, at_end)),
            Err(Error::Truncated) if !at_end => Ok(Scanned::NeedMore(data.len() + 1)),
            Err(error) if error.is_damage() => Ok(self.skip_junk(data, at_end)),
            Err(refusal) => Err(refusal),
        }
    }

    /// Follows the lengths of damaged units too, as whole ones may lie behind them.
    fn walk_units(&mut self, data: &[u8], frame: Range<usize>, at_end: bool) -> Scanned {
        let (header, mut end) = (&data[frame.clone()], frame.end);
        // Until a checksum has passed, even the headers may be junk that hides a key frame.
        let (mut trusted, mut searched) = (0, 1);
        for _ in 0..MAX_UNITS {
            let rest = &data[end..];
            let claimed = match rest.first().map(|&tag| (is_unit_tag(tag), Unit::length(rest))) {
                None if !at_end => return Scanned::NeedMore(end + 1),
                Some((true, Ok(length))) if end + length <= MAX_ACCESS_UNIT_BYTES => end + length,
                Some((true, Err(Error::Truncated))) => data.len() + 1,
                _ => break,
            };
            // A magic number may begin in the unit's last byte.
            let reach = claimed + MAGIC.len() - 1;
            let magic = memmem::find(&data[searched..reach.min(data.len())], &MAGIC);
            let magic = magic.map(|offset| searched + offset);
            let holds_magic = magic.is_some_and(|start| start + MAGIC.len() <= claimed);
            if !holds_magic && let Ok(unit) = Unit::parse(rest) {
                if unit.is_whole(header) {
                    (end, trusted, searched) = (claimed, claimed, claimed);
                    continue;
                }
                self.waste += header.len();
            }
            let stop = magic.unwrap_or(claimed.min(data.len()));
            self.waste += stop - searched;
            (end, searched) = (stop, stop);
            if magic.is_some() {
                break;
            }
            if !at_end && data.len() < reach {
                // Growing by steps finds a key frame behind a wrong length before all is read.
                let wanted = if data.len() < claimed { claimed } else { reach };
                return Scanned::NeedMore(wanted.min(2 * data.len() + (1 << 16)));
            }
        }
        if trusted == 0 {
            return self.skip_junk(data, at_end);
        }
        self.opening = header.first_chunk().copied();
        // The damage at its end stays with it, but for any frame that a wrong length took in.
        let next = self.find_frame(&data[trusted..data.len().min(end + 1)]);
        Scanned::AccessUnit(next.map_or(end, |offset| trusted + offset))
    }

    fn skip_junk(&self, data: &[u8], at_end: bool) -> Scanned {
        let rest = &data[1..];
        // The last bytes may be the start of a magic number.
        let surely_junk = rest.len().saturating_sub(if at_end { 0 } else { MAGIC.len() - 1 });
        Scanned::Junk(1 + self.find_frame(rest).unwrap_or(surely_junk))
    }

    /// The first place that looks like the start of a frame that could be decoded.
    fn find_frame(&self, data: &[u8]) -> Option<usize> {
        let Some(opening) = self.opening.filter(|_| self.waste <= MOST_WASTE) else {
            return memmem::find(data, &MAGIC);
        };
        let begins =
            |&at: &usize| data[at..].starts_with(&MAGIC) || data[at..].starts_with(&opening);
        memchr::memchr2_iter(MAGIC[0], opening[0], data).find(begins)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::stream::tests::access_unit;
    use crate::codec::stream::{AccessUnitWriter, Attachment};

    /// The access units that a parser finds if it is given no more bytes than it asks for.
    fn split(mut data: &[u8]) -> Vec<&[u8]> {
        let (mut scanner, mut found, mut seen) = (Scanner::default(), Vec::new(), 0);
        while !data.is_empty() {
            match scanner.scan(&data[..seen.min(data.len())], seen > data.len()).unwrap() {
                Scanned::NeedMore(wanted) => {
                    assert!(wanted > seen);
                    seen = wanted;
                }
                Scanned::AccessUnit(length) => {
                    found.extend(data.split_off(..length));
                    seen = 0;
                }
                Scanned::Junk(length) => (data, seen) = (&data[length..], 0),
            }
        }
        found
    }

    #[test]
    fn a_byte_stream_splits_into_its_access_units() {
        let units = [0, 10, 11, 0, 12].map(access_unit);
        assert_eq!(split(&units.concat()), units);
    }

    #[test]
    fn no_junk_or_cut_hides_the_next_frame() {
        let mut random = fastrand::Rng::with_seed(2);
        let [key, other, later] = [0, 10, 12].map(access_unit);
        for round in 0..2000 {
            let mut broken = [&key, &other][round % 2].clone();
            let longest = [broken.len(), 100][round / 2 % 2];
            broken.truncate(random.usize(..longest));
            broken.extend((0..random.usize(..3) * random.usize(..20)).map(|_| random.u8(..)));
            // A key frame is found whatever came before, and any other frame after its own.
            let (first, next) = [(&[][..], &key), (&key[..], &later)][round % 2 * (round / 4 % 2)];
            let data = [first, &broken, next, &later].concat();
            assert!(split(&data).ends_with(&[next, &later]), "round {round}");
        }
    }

    #[test]
    fn a_magic_number_inside_a_unit_ends_it_however_the_bytes_arrive() {
        let (frame, key) = (FrameHeader::default(), access_unit(0));
        let mut writer = AccessUnitWriter::new(None, &frame);
        writer.attachment(&Attachment { kind: 9, bytes: key.clone() });
        let data = writer.finish();
        let start = memmem::find(&data, &MAGIC).unwrap();
        assert_eq!(Scanner::default().scan(&data, true), Ok(Scanned::Junk(start)));
        assert!(split(&data)[0].starts_with(&key));
        assert!(!Attachment::fit_in_frame(&[Attachment { kind: 9, bytes: key }]));
    }

    /// Were every length followed up, each of these would take a terabyte of checksums.
    #[test]
    fn junk_that_is_all_headers_takes_linear_time() {
        const LENGTH: usize = 16 << 20;
        let (key, other) = (access_unit(0), access_unit(10));
        for frame in [&key, &other] {
            let start = KeyHeader::parse(frame).map_or(0, |(_, length)| length);
            let headers = &frame[..start + FrameHeader::parse(&frame[start..]).unwrap().1];
            let bait = [headers, &[0, 0xff, 0xff, 0xff, 3]].concat();
            let data = [&key[..], &bait.repeat(LENGTH / 2 / bait.len()), &[0xff; LENGTH / 2], &key];
            let (data, mut scanner) = (data.concat(), Scanner::default());
            assert_eq!(scanner.scan(&data, true), Ok(Scanned::AccessUnit(key.len())));
            let junk = data.len() - 2 * key.len();
            assert_eq!(scanner.scan(&data[key.len()..], true), Ok(Scanned::Junk(junk)));
            assert_eq!(scanner.scan(&key, true), Ok(Scanned::AccessUnit(key.len())));
        }
    }
}
