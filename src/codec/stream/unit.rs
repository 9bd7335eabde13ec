//! A unit, like a NAL unit or an OBU: a tag, a length, the body and a checksum.

use crc::{CRC_16_IBM_3740, Crc};

use crate::codec::error::Error;

/// Room for the largest picture, coded without loss.
const MAX_BODY_BYTES: usize = 1 << 29;
/// Shorter bodies get 16 bits of checksum, which still finds any three wrong bits in them.
const LONG_BODY_BYTES: usize = 1024;

static SHORT_CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// One unit, as it lies in the stream.
#[derive(Clone, Copy, Debug)]
pub struct Unit<'a> {
    pub tag: u8,
    pub body: &'a [u8],
    /// From the tag to the end of the checksum.
    pub bytes: &'a [u8],
}

impl<'a> Unit<'a> {
    /// The length of the unit that starts `data`. Only its tag and length need to be there.
    pub fn length(data: &[u8]) -> Result<usize, Error> {
        let (start, body) = locate_body(data)?;
        Ok(start + body + checksum_bytes(body))
    }

    /// The unit that starts `data`, whole or damaged.
    pub fn parse(data: &'a [u8]) -> Result<Self, Error> {
        let (start, body) = locate_body(data)?;
        let bytes = data.get(..start + body + checksum_bytes(body)).ok_or(Error::Truncated)?;
        Ok(Self { tag: bytes[0], body: &bytes[start..][..body], bytes })
    }

    pub fn checksum(&self) -> u32 {
        let stated = &self.bytes[self.covered().len()..];
        match *stated {
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
            _ => u16::from_be_bytes([stated[0], stated[1]]).into(),
        }
    }

    /// `context` is what the checksum covers before the unit itself.
    pub fn is_whole(&self, context: &[u8]) -> bool {
        checksum(context, self.covered(), self.body.len()) == self.checksum()
    }

    fn covered(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - checksum_bytes(self.body.len())]
    }

    /// Appends a unit whose body is the concatenation of `parts`, and returns its length.
    pub fn write(out: &mut Vec<u8>, context: &[u8], tag: u8, parts: &[&[u8]]) -> usize {
        let (start, body) = (out.len(), parts.iter().map(|part| part.len()).sum());
        out.push(tag);
        let mut rest: usize = body;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
        parts.iter().for_each(|part| out.extend_from_slice(part));
        match checksum(context, &out[start..], body) {
            sum if body < LONG_BODY_BYTES => out.extend((sum as u16).to_be_bytes()),
            sum => out.extend(sum.to_le_bytes()),
        }
        out.len() - start
    }
}

/// The offset and the length of the body.
fn locate_body(data: &[u8]) -> Result<(usize, usize), Error> {
    let mut length = 0_u64;
    for index in 0..5 {
        let byte = data.get(1 + index).ok_or(Error::Truncated)?;
        length |= u64::from(byte & 0x7f) << (7 * index);
        if length > MAX_BODY_BYTES as u64 {
            break;
        }
        if byte & 0x80 == 0 {
            return Ok((index + 2, length as usize));
        }
    }
    Err(Error::Damaged)
}

fn checksum_bytes(body: usize) -> usize {
    if body < LONG_BODY_BYTES { 2 } else { 4 }
}

fn checksum(context: &[u8], unit: &[u8], body: usize) -> u32 {
    if body < LONG_BODY_BYTES {
        let mut digest = SHORT_CHECKSUM.digest();
        digest.update(context);
        digest.update(unit);
        digest.finalize().into()
    } else {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(context);
        hasher.update(unit);
        hasher.finalize()
    }
}
