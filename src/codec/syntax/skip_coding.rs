//! Residual coding for transform skip (VVC's TSRC), with block DPCM (BDPCM). Levels are coded from
//! the top left on, with contexts from the levels to the left and above, for their signs too.

use super::coder::BinCoder;
use super::contexts::{
    SAMPLES_GROUP, SAMPLES_MAGNITUDE, SAMPLES_NONZERO, SAMPLES_SAME, SAMPLES_SIGN,
};
use super::sample_map::SampleMap;
use crate::codec::block::{Dpcm, TxShape};

/// Codes the levels of one block.
pub struct SkipCoder<'a> {
    /// The levels as they are coded: differences, with DPCM.
    pub map: &'a mut SampleMap,
    pub guide: Option<&'a SampleMap>,
    pub shape: &'a TxShape,
    pub dpcm: Dpcm,
}

/// The positions of the group in `column` and `row`, in coding order.
#[inline(always)]
pub fn group_positions(column: usize, row: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..16).map(move |index| (4 * column + index % 4, 4 * row + index / 4))
}

impl SkipCoder<'_> {
    pub fn code<C: BinCoder>(&mut self, coder: &mut C) {
        let mut occupied = 0;
        for row in 0..self.shape.size.h / 4 {
            for column in 0..self.shape.size.w / 4 {
                let given =
                    !C::READS && group_positions(column, row).any(|(x, y)| self.map.at(x, y) != 0);
                if self.group(coder, occupied, (column, row), given) {
                    occupied |= 1 << (8 * row + column);
                    for (x, y) in group_positions(column, row) {
                        let level = self.level(coder, x, y, self.map.at(x, y));
                        self.map.set(x, y, level);
                    }
                } else if C::READS {
                    group_positions(column, row).for_each(|(x, y)| self.map.set(x, y, 0));
                }
            }
        }
    }

    /// Whether a group has levels. `occupied` has bit `8 row + column` for earlier ones that have.
    #[inline]
    pub fn group(
        &self,
        coder: &mut impl BinCoder,
        occupied: u64,
        (column, row): (usize, usize),
        given: bool,
    ) -> bool {
        let (size, own) = (self.shape.size, 8 * row + column);
        let left = column > 0 && occupied >> (own - 1) & 1 != 0;
        let above = row > 0 && occupied >> (own - 8) & 1 != 0;
        let context = 3 * self.shape.plane.min(1) + usize::from(left) + usize::from(above);
        let is_last = (4 * column + 4, 4 * row + 4) == (size.w, size.h);
        (is_last && occupied == 0) || coder.bit(SAMPLES_GROUP.at(context), given)
    }

    #[inline(always)]
    pub fn level(&self, coder: &mut impl BinCoder, x: usize, y: usize, given: i16) -> i16 {
        let [mut along, mut across, corner] = self.map.neighbours(x, y);
        if self.dpcm == Dpcm::Above {
            (along, across) = (across, along);
        }
        let class = |level: i16| usize::from(level.unsigned_abs().min(2));
        let (guide, dpcm) =
            (self.guide.map(|map| map.at(x, y)), usize::from(self.dpcm != Dpcm::Off));
        let context = match guide {
            Some(guide) => {
                36 + 4 * class(guide) + 2 * usize::from(along != 0) + usize::from(across != 0)
            }
            None => 18 * dpcm + 6 * class(along) + 2 * class(across) + usize::from(corner != 0),
        };
        if !coder.bit(SAMPLES_NONZERO.at(context), given != 0) {
            return 0;
        }
        let sign = |level: i16| (level.signum() + 1) as usize;
        let context = match guide {
            Some(guide) if guide != 0 => {
                18 + 3 * usize::from(guide > 0) + sign(along.signum() + across.signum())
            }
            _ => 9 * dpcm + 3 * sign(along) + sign(across),
        };
        let is_negative = coder.bit(SAMPLES_SIGN.at(context), given < 0);
        let near = [along, across, corner].map(|level| u32::from(level.unsigned_abs()));
        let magnitude = magnitude(coder, near, given.unsigned_abs().into()) as i16;
        if is_negative { -magnitude } else { magnitude }
    }
}

/// From 1 to 16383. Text has few levels, so a large one often repeats a neighbour's.
#[inline(always)]
fn magnitude(coder: &mut impl BinCoder, [along, across, corner]: [u32; 3], given: u32) -> u32 {
    let largest = along.max(across);
    if largest > 2 {
        let likely = if along == 0 || (along == corner && across != 0) { across } else { along };
        let context = match along.min(across) {
            0 => usize::from(corner == 0),
            _ => 2 + usize::from(along == across || along == corner || across == corner),
        };
        if coder.bit(SAMPLES_SAME.at(context), given == likely) {
            return likely;
        }
    }
    let first = 7 * (2 * largest + 1).ilog2().min(5) as usize;
    let context = |bin: usize| Some(SAMPLES_MAGNITUDE.at(first + bin.min(4)));
    let bits = coder.unary(13, given.max(1).ilog2() as usize, context) as u32;
    let Some(rest) = bits.checked_sub(1) else { return 1 };
    let top =
        coder.bit(SAMPLES_MAGNITUDE.at(first + 5 + rest.min(1) as usize), given >> rest & 1 != 0);
    (2 + u32::from(top)) << rest
        | if rest > 0 { coder.bypass(rest, given % (1 << rest)) } else { 0 }
}
