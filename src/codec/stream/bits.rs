//! Bit fields and Exp-Golomb numbers, most significant bit first.

use crate::codec::error::Error;

/// Maps 0, -1, 1, -2 ... to 0, 1, 2, 3 ...
pub fn fold_sign(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

pub fn unfold_sign(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

pub fn number_bits(value: u64, order: u32) -> u32 {
    2 * ((u128::from(value) >> order) + 1).ilog2() + 1 + order
}

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    bits: usize,
}

impl BitWriter {
    pub fn flag(&mut self, bit: bool) {
        if self.bits.is_multiple_of(8) {
            self.bytes.push(0);
        }
        self.bytes[self.bits / 8] |= u8::from(bit) << (7 - self.bits % 8);
        self.bits += 1;
    }

    /// Writes the lowest `count` bits of `value`.
    pub fn field(&mut self, value: impl Into<u128>, count: u32) {
        let value = value.into();
        (0..count).rev().for_each(|bit| self.flag(value >> bit & 1 == 1));
    }

    pub fn number(&mut self, value: impl Into<u64>, order: u32) {
        let biased = u128::from(value.into()) + (1 << order);
        self.field(0_u8, biased.ilog2() - order);
        self.field(biased, biased.ilog2() + 1);
    }

    /// The bytes, with zero bits to fill the last.
    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

pub struct BitReader<'a> {
    bytes: &'a [u8],
    bits: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, bits: 0 }
    }

    pub fn flag(&mut self) -> Result<bool, Error> {
        let byte = self.bytes.get(self.bits / 8).ok_or(Error::Truncated)?;
        let bit = byte >> (7 - self.bits % 8) & 1;
        self.bits += 1;
        Ok(bit == 1)
    }

    /// Reads up to 64 bits.
    pub fn field<T: TryFrom<u128>>(&mut self, count: u32) -> Result<T, Error> {
        let value = (0..count).try_fold(0, |value, _| Ok(value << 1 | u128::from(self.flag()?)));
        narrow(value?)
    }

    pub fn number<T: TryFrom<u128>>(&mut self, order: u32) -> Result<T, Error> {
        let mut length = order;
        while !self.flag()? {
            length += 1;
            if length > 64 {
                return Err(OUT_OF_RANGE);
            }
        }
        narrow((1 << length) + self.field::<u128>(length)? - (1 << order))
    }

    /// Passes over the extensions that end a header.
    pub fn skip_extensions(&mut self) -> Result<(), Error> {
        self.read_extensions(|_, _| ())
    }

    /// The same, and gives `read` the kind and length of each, with a reader at its start.
    pub fn read_extensions(&mut self, mut read: impl FnMut([u8; 2], Self)) -> Result<(), Error> {
        const MOST: usize = 16;
        for _ in 0..=MOST {
            if !self.flag()? {
                return Ok(());
            }
            let (kind, length): (u8, u8) = (self.field(8)?, self.field(8)?);
            read([kind, length], Self { ..*self });
            self.bits += 8 * usize::from(length);
        }
        Err(Error::Malformed("a header has more than 16 extensions"))
    }

    pub fn bytes_read(&self) -> usize {
        self.bits.div_ceil(8)
    }
}

pub const OUT_OF_RANGE: Error = Error::Malformed("a number in a header is out of range");

fn narrow<T: TryFrom<u128>>(value: u128) -> Result<T, Error> {
    T::try_from(value).map_err(|_| OUT_OF_RANGE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_back_and_have_the_stated_length() {
        for order in [0, 1, 5, 20] {
            for value in [0, 1, 2, 31, 32, 1 << 40, u64::MAX] {
                let mut writer = BitWriter::default();
                writer.number(value, order);
                assert_eq!(writer.bits as u32, number_bits(value, order));
                assert_eq!(BitReader::new(&writer.finish()).number(order), Ok(value));
            }
        }
    }

    #[test]
    fn signs_fold_and_unfold() {
        assert_eq!([0, -1, 1, -2].map(fold_sign), [0, 1, 2, 3]);
        for value in [0, -1, 1, i64::MIN, i64::MAX] {
            assert_eq!(unfold_sign(fold_sign(value)), value);
        }
    }

    #[test]
    fn unknown_extensions_are_skipped() {
        let mut writer = BitWriter::default();
        writer.flag(true);
        writer.field(0x07_02_ff_ff_u32, 32);
        writer.flag(false);
        writer.field(5_u8, 3);
        let bytes = writer.finish();
        let mut reader = BitReader::new(&bytes);
        assert_eq!(reader.skip_extensions(), Ok(()));
        assert_eq!(reader.field(3), Ok(5_u8));
    }
}
