//! The picture header, at the start of the first substream.

use super::coder::Coder;
use crate::codec::block::{PictureHeader, PictureSetup};

/// From -8 to 7.
fn offset(coder: &mut impl Coder, value: i8) -> i8 {
    coder.bypass(4, (value + 8) as u32) as i8 - 8
}

/// All of it is bypass-coded, as it says which probabilities the rest starts from.
pub fn header(coder: &mut impl Coder, setup: &PictureSetup) -> PictureHeader {
    let mut header = setup.header.clone();
    let parents = setup.references.distances.len().max(1);
    header.parent = coder.truncated_binary(parents as u32, header.parent as u32) as usize;
    if !setup.lossless {
        header.qp = coder.bypass(6, header.qp.into()) as u8;
        header.chroma_qp_offset = offset(coder, header.chroma_qp_offset);
        let depths = coder.bypass(2, header.qp_depth.map_or(0, |depth| u32::from(depth) + 1));
        header.qp_depth = (depths as u8).checked_sub(1);
        header.deblock_offset = offset(coder, header.deblock_offset);
    }
    header
}
