//! Palette mode. No list of colours is sent: a sample repeats a neighbour, or the colour that last
//! followed such neighbours, or one of the recent colours, or else brings a new one.
//!
//! A colour is a sample's value plus 1. Colour 0 is transparent, and keeps the prediction.

use super::coder::BinCoder;
use super::contexts::{PALETTE_ABOVE, PALETTE_LEFT, PALETTE_OTHER, PALETTE_RANK, PALETTE_ROW};
use super::sample_map::{SampleBlock, SampleMap};
use crate::codec::block::TxShape;

const RECENT: usize = 48;
const SUCCESSORS: usize = 256;

/// The colours that one plane has used.
#[derive(Clone)]
pub struct Colours {
    /// The newest first. All differ.
    pub recent: [i16; RECENT],
    /// By a hash of its neighbours or its guide, the last colour that repeated no neighbour.
    successors: [i16; SUCCESSORS],
}

impl Default for Colours {
    fn default() -> Self {
        Self { recent: std::array::from_fn(|index| index as i16), successors: [0; _] }
    }
}

/// The colours around one sample, and the contexts that they select.
#[derive(Clone, Copy)]
pub struct PaletteSample {
    pub left: i16,
    pub above: i16,
    above_right: i16,
    above_left: i16,
    left_context: usize,
    above_context: usize,
    /// 0 for luma, 1 for chroma, 2 with a guide.
    kind: usize,
    guide: i16,
}

/// Codes the samples of one block. Their colours go into `block.map`.
pub struct PaletteCoder<'a> {
    pub block: SampleBlock<'a>,
    pub shape: &'a TxShape,
    pub depth: u8,
}

/// The colours left, above and above left. A neighbour outside the block takes one that is inside.
#[inline(always)]
fn near(map: &SampleMap, x: usize, y: usize) -> [i16; 3] {
    match map.neighbours(x, y) {
        [left, ..] if y == 0 => [left; 3],
        [_, above, _] if x == 0 => [above; 3],
        all => all,
    }
}

impl PaletteCoder<'_> {
    pub fn code<C: BinCoder>(&mut self, coder: &mut C) {
        let (size, mut repeats) = (self.shape.size, false);
        for y in 0..size.h {
            let given = !C::READS
                && self.block.map.row(y, size.w) == self.block.map.row(y.wrapping_sub(1), size.w);
            repeats = coder.bit(self.row_context(y, repeats), given);
            if repeats {
                self.block.map.repeat_row(y);
                continue;
            }
            for x in 0..size.w {
                let sample = self.sample(x, y);
                let colour = self.colour(coder, &sample, self.block.map.at(x, y));
                self.put((x, y), &sample, colour);
            }
        }
    }

    /// For the flag that a row repeats the one above. That of row 0 is transparent.
    #[inline]
    pub fn row_context(&self, y: usize, last_repeats: bool) -> usize {
        let width = self.shape.size.w;
        let repeats =
            |guide: &SampleMap| guide.row(y, width) == guide.row(y.wrapping_sub(1), width);
        let guide = self.block.guide.map_or(0, |guide| 1 + usize::from(repeats(guide)));
        PALETTE_ROW.at(6 * self.shape.plane.min(1) + 2 * guide + usize::from(last_repeats))
    }

    #[inline(always)]
    pub fn sample(&self, x: usize, y: usize) -> PaletteSample {
        let map = &*self.block.map;
        let [left, above, above_left] = near(map, x, y);
        let above_right =
            if y > 0 && x + 1 < self.shape.size.w { map.at(x + 1, y - 1) } else { above };
        let far_left = if x > 1 { map.at(x - 2, y) } else { left };
        let far_above = if y > 1 { map.at(x, y - 2) } else { above };
        let same = |a: i16, b: i16| usize::from(a == b);
        let corner = same(above_left, left) + 2 * same(above_left, above);
        let pattern = if above == left { 3 + same(above_left, left) } else { corner };
        let (kind, guide, left_context, above_context);
        if let Some(map) = self.block.guide {
            (kind, guide) = (2, map.at(x, y));
            let [guide_left, guide_above, _] = near(map, x, y);
            let guided = same(guide, guide_left) + 2 * same(guide, guide_above);
            left_context = 58 + 4 * guided + same(above, left) + 2 * same(above_left, left);
            above_context = 2 * guided + same(above_left, left);
        } else {
            (kind, guide) = (self.shape.plane.min(1), 0);
            let far = same(far_left, left) + 2 * same(far_above, above);
            left_context = match kind {
                _ if y == 0 => 74 + 3 * kind + if x == 0 { 2 } else { same(far_left, left) },
                0 => 8 * if x == 0 { 5 } else { pattern } + 2 * far + same(above_right, above),
                _ => 48 + 2 * pattern + same(above_right, above),
            };
            above_context =
                same(above_left, left) + 2 * same(far_above, above) + 4 * same(above_right, above);
        }
        PaletteSample {
            left,
            above,
            above_right,
            above_left,
            left_context,
            above_context,
            kind,
            guide,
        }
    }

    #[inline(always)]
    pub fn colour(&self, coder: &mut impl BinCoder, sample: &PaletteSample, given: i16) -> i16 {
        let &PaletteSample { left, above, kind, .. } = sample;
        if coder.bit(PALETTE_LEFT.at(sample.left_context), given == left) {
            left
        } else if above != left
            && coder.bit(PALETTE_ABOVE.at(8 * kind + sample.above_context), given == above)
        {
            above
        } else {
            self.other_colour(coder, sample, given)
        }
    }

    fn other_colour<C: BinCoder>(&self, coder: &mut C, sample: &PaletteSample, given: i16) -> i16 {
        let Colours { recent, successors } = &*self.block.colours;
        let tried = [
            sample.left,
            sample.above,
            successors[sample.hash()],
            sample.above_right,
            sample.above_left,
        ];
        let first = 6 * sample.kind + usize::from(sample.left == sample.above);
        for (index, &colour) in tried.iter().enumerate().skip(2) {
            let context = PALETTE_OTHER.at(first + 2 * (index - 2));
            if !tried[..index].contains(&colour) && coder.bit(context, given == colour) {
                return colour;
            }
        }
        let mut others = recent
            .iter()
            .filter(|colour| tried.iter().fold(true, |is_new, other| is_new & (other != *colour)));
        let rank = if C::READS || !recent.contains(&given) {
            None
        } else {
            others.position(|&colour| colour == given)
        };
        let first = 6 * self.shape.plane.min(1);
        if coder.bit(PALETTE_RANK.at(first), rank.is_none()) {
            let given = if C::READS { 0 } else { given as u32 };
            return coder.truncated_binary((1 << self.depth) + 1, given) as i16;
        }
        let context = |bin| PALETTE_RANK.at(first + 1 + bin);
        let number = coder.elias_gamma(5, rank.unwrap_or(0) as u32 + 1, context);
        if C::READS { others.nth(number as usize - 1).copied().unwrap_or(0) } else { given }
    }

    /// Gives a sample its colour, and learns from that.
    #[inline(always)]
    pub fn put(&mut self, (x, y): (usize, usize), sample: &PaletteSample, colour: i16) {
        self.block.map.set(x, y, colour);
        if colour != sample.left && colour != sample.above {
            let Colours { recent, successors } = &mut *self.block.colours;
            successors[sample.hash()] = colour;
            let old = recent.iter().position(|&other| other == colour).unwrap_or(RECENT - 1);
            recent.copy_within(..old, 1);
            recent[0] = colour;
        }
    }
}

impl PaletteSample {
    #[inline]
    fn hash(&self) -> usize {
        let key = if self.kind == 2 {
            self.guide as usize
        } else {
            5 * self.left as usize + 59 * self.above as usize
        };
        key % SUCCESSORS
    }
}
