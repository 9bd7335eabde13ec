//! Gathers bytes, and cuts them into access units and junk.

use crate::codec::Error;
use crate::codec::stream::{AccessUnit, Scanned, Scanner};

/// An access unit, or a run of junk.
pub struct Piece {
    /// Where it starts in the input.
    pub offset: u64,
    pub length: usize,
    /// None for junk.
    pub bytes: Option<Vec<u8>>,
    pub is_last: bool,
}

#[derive(Default)]
pub struct Framer {
    bytes: Vec<u8>,
    /// How many of `bytes` have been handed out.
    used: usize,
    /// The input offset of the first byte that has not been handed out.
    offset: u64,
    /// The scanner cannot tell more until it has this many.
    wanted: usize,
    has_ended: bool,
    scanner: Scanner,
}

impl Framer {
    pub fn at(offset: u64) -> Self {
        Self { offset, ..Self::default() }
    }

    /// The offset of the next byte to push.
    pub fn end(&self) -> u64 {
        self.offset + self.rest().len() as u64
    }

    /// The fewest bytes to push before [`Self::next`] can give more.
    pub fn missing(&self) -> usize {
        self.wanted.saturating_sub(self.rest().len())
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub fn push(&mut self, bytes: &[u8]) {
        // Moving no more bytes than are dropped keeps the time linear.
        if self.used >= self.rest().len() {
            self.bytes.drain(..std::mem::take(&mut self.used));
        }
        self.bytes.extend_from_slice(bytes);
    }

    pub fn finish(&mut self) {
        self.has_ended = true;
    }

    /// The next piece, if it is known. A frame at the end of the bytes so far is taken to be over
    /// if `is_complete` says so: a live source may be a frame's time away from showing that.
    /// Fails on a stream that must be refused.
    pub fn next(
        &mut self,
        is_complete: impl Fn(&AccessUnit) -> bool,
    ) -> Result<Option<Piece>, Error> {
        let rest = &self.bytes[self.used..];
        if rest.is_empty() || (rest.len() < self.wanted && !self.has_ended) {
            return Ok(None);
        }
        let mut found = self.scanner.scan(rest, self.has_ended)?;
        if found == Scanned::NeedMore(rest.len() + 1)
            && AccessUnit::parse(rest).is_ok_and(|unit| !unit.damaged && is_complete(&unit))
        {
            found = self.scanner.scan(rest, true)?;
        }
        let (length, bytes) = match found {
            Scanned::NeedMore(wanted) => {
                self.wanted = wanted;
                return Ok(None);
            }
            Scanned::AccessUnit(length) => (length, Some(rest[..length].to_vec())),
            Scanned::Junk(length) => (length, None),
        };
        let is_last = self.has_ended && length == rest.len();
        let piece = Piece { offset: self.offset, length, bytes, is_last };
        (self.used, self.wanted) = (self.used + length, 0);
        self.offset += length as u64;
        Ok(Some(piece))
    }

    fn rest(&self) -> &[u8] {
        &self.bytes[self.used..]
    }
}
