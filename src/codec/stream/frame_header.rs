//! The frame header, which all layers of a frame share: its number (POC), references and times.

use arrayvec::ArrayVec;
use num_integer::gcd;

use super::bits::{BitReader, BitWriter, OUT_OF_RANGE};
use super::timing::CodedTiming;
use super::{MAX_KEY_INTERVAL, MAX_TEMPORAL_LAYERS};
use crate::codec::coded::MAX_TEMPORAL_REFERENCES;
use crate::codec::error::Error;

/// The size of the DPB, in pictures for each layer.
pub const SLOTS: usize = 8;

/// The first two bits of a frame header, which no unit's tag has.
const MARKER: u8 = 0b10;
/// With the marker, they fill the two bytes that a reader looks for after damage.
const KEY_ID_BITS: u32 = 14;
/// Every checksum covers the header again, so it must be short.
const MAX_BYTES: usize = 256;

/// The kind and the length of the extension that holds a [`RefreshHeader`].
const REFRESH: [u8; 2] = [1, 8];

/// Frame numbers: the nearest before, the nearest after, then further ones in turn.
pub type ReferenceNumbers = ArrayVec<u32, MAX_TEMPORAL_REFERENCES>;

/// The header of an access unit. It has no checksum: that of each of its units covers it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FrameHeader {
    /// The same in a key frame and all that follow from it, and another in the next. 14 bits.
    pub key_id: u16,
    /// Frames since the key frame, in display order.
    pub number: u32,
    pub temporal_layer: u8,
    /// Where its pictures are kept, if later ones may refer to them.
    pub slot: Option<u8>,
    /// Empty for a key frame. Any other has at least one earlier frame.
    pub references: ReferenceNumbers,
    pub timing: CodedTiming,
    /// Only in a key frame.
    pub refresh: Option<RefreshHeader>,
}

/// Makes a key frame the start of an intra refresh: those of its pictures that are no switch points
/// predict from a frame of the GOP before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RefreshHeader {
    pub previous_key_id: u16,
    pub previous_number: u32,
    /// The first frame whose samples are the same without that one (H.264's recovery point).
    pub recovery: u32,
}

impl RefreshHeader {
    fn write(&self, bits: &mut BitWriter) {
        bits.flag(true);
        bits.field(u16::from_be_bytes(REFRESH), 16);
        bits.field(self.previous_key_id, 16);
        bits.field(self.previous_number, 24);
        bits.field(self.recovery, 24);
    }

    fn read(bits: &mut BitReader) -> Result<Self, Error> {
        let (previous_key_id, previous_number) = (bits.field(16)?, bits.field(24)?);
        Ok(Self { previous_key_id, previous_number, recovery: bits.field(24)? })
    }
}

impl FrameHeader {
    /// The id for a key frame with these payloads. It is never `previous`, and is seldom that of
    /// another stream's key frame, as a count would be.
    pub fn next_key_id<'a>(previous: u16, payloads: impl IntoIterator<Item = &'a [u8]>) -> u16 {
        const IDS: u32 = 1 << KEY_ID_BITS;
        let mut hasher = crc32fast::Hasher::new();
        payloads.into_iter().for_each(|payload| hasher.update(payload));
        // With an odd step, a picture that stands still goes through all ids before one repeats.
        let step = (hasher.finalize() % IDS) | 1;
        ((u32::from(previous) + step) % IDS) as u16
    }

    /// Merges two lists of frame numbers, each nearest first, into at most `count` references.
    pub fn interleave(before: &[u32], after: &[u32], count: usize) -> ReferenceNumbers {
        let turns = (0..count).flat_map(|turn| [before.get(turn), after.get(turn)]);
        turns.flatten().copied().take(count.min(MAX_TEMPORAL_REFERENCES)).collect()
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.field(MARKER, 2);
        bits.field(self.key_id, KEY_ID_BITS);
        bits.number(self.number, 5);
        bits.number(self.temporal_layer, 0);
        bits.flag(self.slot.is_some());
        if let Some(slot) = self.slot {
            bits.field(slot, SLOTS.ilog2());
        }
        if self.number > 0 {
            self.write_references(&mut bits);
        }
        self.timing.write(&mut bits);
        self.refresh.iter().for_each(|refresh| refresh.write(&mut bits));
        bits.flag(false);
        bits.finish()
    }

    /// In a hierarchy the gaps between references are small multiples of one step.
    fn write_references(&self, bits: &mut BitWriter) {
        let distances = self.references.iter().map(|other| other.abs_diff(self.number).into());
        let step = distances.fold(0, gcd);
        let (before, after): (Vec<u32>, Vec<u32>) =
            self.references.iter().partition(|&&other| other < self.number);
        bits.field(before.len() as u8 - 1, 2);
        bits.field(after.len() as u8, 2);
        bits.number(step - 1, 0);
        for side in [before, after] {
            let mut last = self.number;
            for other in side {
                bits.number(u64::from(other.abs_diff(last)) / step - 1, 0);
                last = other;
            }
        }
    }

    /// The header that starts `data`, and its length.
    pub fn parse(data: &[u8]) -> Result<(Self, usize), Error> {
        let mut bits = BitReader::new(&data[..data.len().min(MAX_BYTES)]);
        if bits.field::<u8>(2)? != MARKER {
            return Err(Error::NotStrata);
        }
        // No checksum has been seen yet, so a broken rule is most likely damage.
        let header = Self::read(&mut bits).map_err(|error| match error {
            Error::Truncated if data.len() < MAX_BYTES => error,
            _ => Error::Damaged,
        })?;
        Ok((header, bits.bytes_read()))
    }

    fn read(bits: &mut BitReader) -> Result<Self, Error> {
        let key_id = bits.field(KEY_ID_BITS)?;
        let (number, temporal_layer) = (bits.number(5)?, bits.number(0)?);
        if number >= MAX_KEY_INTERVAL || temporal_layer >= MAX_TEMPORAL_LAYERS {
            return Err(OUT_OF_RANGE);
        }
        let slot = bits.flag()?.then(|| bits.field(SLOTS.ilog2())).transpose()?;
        let references =
            if number > 0 { read_references(bits, number)? } else { ReferenceNumbers::new() };
        let timing = CodedTiming::read(bits)?;
        let mut refresh = None;
        bits.read_extensions(|extension, mut bits| {
            if extension == REFRESH && number == 0 {
                refresh = RefreshHeader::read(&mut bits).ok();
            }
        })?;
        Ok(Self { key_id, number, temporal_layer, slot, references, timing, refresh })
    }
}

fn read_references(bits: &mut BitReader, number: u32) -> Result<ReferenceNumbers, Error> {
    let (before, after) = (bits.field::<usize>(2)? + 1, bits.field::<usize>(2)?);
    if before + after > MAX_TEMPORAL_REFERENCES {
        return Err(OUT_OF_RANGE);
    }
    let step = i128::from(bits.number::<u32>(0)?) + 1;
    let mut read_side = |count: usize, step: i128| {
        let mut side = ReferenceNumbers::new();
        for _ in 0..count {
            let last = i128::from(side.last().copied().unwrap_or(number));
            let other = last + step * (i128::from(bits.number::<u32>(0)?) + 1);
            let other = u32::try_from(other).ok().filter(|&other| other < MAX_KEY_INTERVAL);
            side.push(other.ok_or(OUT_OF_RANGE)?);
        }
        Ok::<_, Error>(side)
    };
    let (before, after) = (read_side(before, -step)?, read_side(after, step)?);
    Ok(FrameHeader::interleave(&before, &after, MAX_TEMPORAL_REFERENCES))
}
