//! The unit that stands for a picture of an external base layer, which another codec codes.

use super::access_unit::{AccessUnit, UnitHeader};
use super::bits::{BitReader, BitWriter, fold_sign, unfold_sign};
use crate::codec::picture::Picture;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BaseUnit {
    /// [`Self::checksum_of`] the picture that the layer above predicts from.
    pub checksum: u32,
    /// The number of the frame whose H.264 access unit carries this one, less this one's number.
    /// The two codecs may code the frames in different orders.
    pub carrier_offset: i32,
}

impl BaseUnit {
    /// With its tag, length and checksum.
    pub const USUAL_BYTES: usize = 9;

    /// It has no references, as far as this format can tell.
    pub fn header() -> UnitHeader {
        UnitHeader { switch_point: true, ..UnitHeader::default() }
    }

    pub fn checksum_of(picture: &Picture) -> u32 {
        let (format, mut hasher) = (picture.format(), crc32fast::Hasher::new());
        for plane in 0..format.chroma.planes() {
            (0..format.plane_size(plane).1).for_each(|y| hasher.update(picture.row(plane, y)));
        }
        hasher.finalize()
    }

    pub fn of(unit: &AccessUnit) -> Option<Self> {
        let mut bits = BitReader::new(unit.picture(0)?.payload);
        let (checksum, code) = (bits.field(32).ok()?, bits.number::<u16>(0).ok()?);
        Some(Self { checksum, carrier_offset: unfold_sign(code.into()) as i32 })
    }

    pub fn payload(self) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.field(self.checksum, 32);
        bits.number(fold_sign(self.carrier_offset.into()), 0);
        bits.finish()
    }
}
