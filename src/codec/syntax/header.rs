//! The picture header (HEVC's slice header), at the start of the first substream.

use super::coder::BinCoder;
use crate::codec::block::{Adaptation, PictureHeader, PictureSetup, Weight};
use crate::codec::tools::Tools;

/// From -8 to 7.
fn offset(coder: &mut impl BinCoder, value: i8) -> i8 {
    coder.bypass(4, (value + 8) as u32) as i8 - 8
}

/// All of it is bypass-coded, as it says which probabilities the rest starts from.
pub fn header(coder: &mut impl BinCoder, setup: &PictureSetup) -> PictureHeader {
    let mut header = setup.header.clone();
    let temporal = setup.references.distances.len();
    header.primary_ref =
        coder.truncated_binary(temporal.max(1) as u32, header.primary_ref as u32) as usize;
    if !setup.lossless {
        header.qp = coder.bypass(6, header.qp.into()) as u8;
        header.chroma_qp_offset = offset(coder, header.chroma_qp_offset);
        let depths = coder.bypass(2, header.qp_depth.map_or(0, |depth| u32::from(depth) + 1));
        header.qp_depth = (depths as u8).checked_sub(1);
        header.deblock_offset = offset(coder, header.deblock_offset);
    }
    header.is_screen = setup.tools.intersects(Tools::SCREEN) && coder.bypass_bit(header.is_screen);
    if setup.tools.contains(Tools::WEIGHTED_PREDICTION) && temporal > 0 {
        weights(coder, setup, &mut header.weights[..temporal]);
    }
    if setup.references.has_below {
        resampling(coder, setup, &mut header.resampling);
    }
    header
}

/// A flag for whether any reference is weighted, then the parameters of each reference and plane.
fn weights(coder: &mut impl BinCoder, setup: &PictureSetup, weights: &mut [[Weight; 3]]) {
    if coder.bypass_bit(weights.as_flattened().iter().any(|&weight| weight != Weight::default())) {
        let planes = setup.format.chroma.planes();
        for weight in weights.iter_mut().flat_map(|reference| &mut reference[..planes]) {
            let mut values = [weight.gain, weight.offset];
            parameters(coder, &mut values);
            [weight.gain, weight.offset] = values;
        }
    }
}

/// A flag for whether anything is adapted, then a set of parameters for each tool and plane.
fn resampling(coder: &mut impl BinCoder, setup: &PictureSetup, adaptation: &mut Adaptation) {
    if !setup.tools.intersects(Tools::RESAMPLING)
        || !coder.bypass_bit(*adaptation != Adaptation::default())
    {
        return;
    }
    let planes = setup.format.chroma.planes();
    if setup.tools.contains(Tools::ADAPTIVE_RESAMPLING) {
        parameters(coder, adaptation.taps.as_flattened_mut());
    }
    if setup.tools.contains(Tools::OFFSET_TABLE) {
        adaptation.offset_steps[..planes].iter_mut().for_each(|steps| parameters(coder, steps));
    }
    if setup.tools.contains(Tools::CROSS_COMPONENT) {
        adaptation.detail[..planes - 1].iter_mut().for_each(|weights| parameters(coder, weights));
    }
}

/// A flag for whether any is not 0, then each in Exp-Golomb, in the order 0, -1, 1, -2 and so on.
/// Larger codes wrap around.
fn parameters(coder: &mut impl BinCoder, values: &mut [i8]) {
    if coder.bypass_bit(values.iter().any(|&value| value != 0)) {
        for value in values {
            let code =
                coder.exp_golomb(0, (*value << 1 ^ *value >> 7).cast_unsigned().into()) as u8;
            *value = (code >> 1).cast_signed() ^ -(code & 1).cast_signed();
        }
    }
}
