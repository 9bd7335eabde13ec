//! Codes a level's magnitude, with contexts from a local template of five neighbours, as in VVC.

use super::coder::BinCoder;
use super::contexts::{ABOVE_ONE, ABOVE_TWO, SIGNIFICANT};
use super::sample_map::SampleContexts;
use crate::codec::block::{CodedGroup, TxShape};
use crate::codec::dsp::{Kernels, MAX_FREQUENCIES, PackedTemplate, Scan};
use crate::codec::picture::View;

/// Two spare columns, as a level also updates the two positions to its left.
const STRIDE: usize = MAX_FREQUENCIES + 2;
/// A sum of five capped magnitudes fits below the count of those that are not zero.
const COUNT_SHIFT: u32 = 13;
const CAP: u32 = (1 << COUNT_SHIFT) / 5;

/// For each position, the sum of the levels one and two to its right, one and two below, and
/// diagonally below. Most levels are zero, so each nonzero one adds itself to the five sums.
pub struct Template {
    sums: [u16; STRIDE * STRIDE],
    /// Entries from here on are zero.
    used: usize,
    significant_bands: &'static [u8; 16],
    first_significant: usize,
    level_bands: &'static [u8; 16],
    /// For the residuals that have no transform. Only screen pictures have them.
    samples: Option<Box<SampleContexts>>,
}

/// The template at one position: its neighbours' sum and count, and its frequency.
#[derive(Clone, Copy)]
pub struct Neighbourhood {
    sums: u16,
    /// `x + y`, up to 15.
    diagonal: usize,
}

impl Default for Template {
    fn default() -> Self {
        Self {
            sums: [0; STRIDE * STRIDE],
            used: 0,
            significant_bands: &[0; 16],
            first_significant: 0,
            level_bands: &[0; 16],
            samples: None,
        }
    }
}

impl Template {
    /// Blocks of one kind share their contexts: three sizes of luma, and chroma.
    pub const KINDS: usize = 4;
    /// The first diagonal of each band of frequencies that share all their contexts.
    pub const BAND_STARTS: [usize; 5] = [0, 1, 3, 6, 10];

    #[inline]
    pub fn kind(&self) -> usize {
        self.first_significant / 4
    }

    /// The band of each position of a group, in scan order.
    #[inline]
    pub fn bands(group: u8, scan: Scan) -> &'static [u8; 16] {
        const fn table(scan: Scan) -> [[u8; 16]; 4] {
            let (mut table, mut entry) = ([[0; 16]; 4], 0);
            while entry < 4 * 16 {
                let position = scan.positions()[entry % 16] as usize;
                let diagonal = 4 * (entry / 16) + position % 4 + position / 4;
                let mut band = Template::BAND_STARTS.len() - 1;
                while Template::BAND_STARTS[band] > diagonal {
                    band -= 1;
                }
                table[entry / 16][entry % 16] = band as u8;
                entry += 1;
            }
            table
        }
        static TABLES: [[[u8; 16]; 4]; 3] =
            [table(Scan::Diagonal), table(Scan::Horizontal), table(Scan::Vertical)];
        &TABLES[scan as usize][usize::from(group % 8 + group / 8).min(3)]
    }

    /// The templates of a group, in scan order.
    #[inline]
    pub fn packed(&self, kernels: Kernels, group: u8, scan: Scan) -> [PackedTemplate; 16] {
        let mut packed = [PackedTemplate::default(); 16];
        if self.used > 0 {
            let (sums, (x, y)) =
                (View::new(bytemuck::cast_slice(&self.sums), STRIDE), CodedGroup::corner(group));
            for (packed, sums) in
                packed.iter_mut().zip(kernels.scan_group(sums.at(x + 2, y + 2), scan))
            {
                let near = Neighbourhood { sums: sums.cast_unsigned(), diagonal: 0 };
                *packed = PackedTemplate::new(near.count() as i16, near.sum() as i16);
            }
        }
        packed
    }

    #[inline]
    pub fn samples(&mut self) -> &mut SampleContexts {
        self.samples.get_or_insert_default()
    }

    #[inline]
    pub fn start(&mut self, shape: &TxShape) {
        self.sums[..std::mem::take(&mut self.used)].fill(0);
        if shape.plane == 0 {
            let size = usize::from(shape.size.area() > 32) + usize::from(shape.size.area() > 128);
            self.first_significant = 4 * size;
            self.significant_bands = &[0, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3];
            self.level_bands = &[0, 1, 1, 2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3];
        } else {
            self.first_significant = 12;
            self.significant_bands = &[0, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2];
            self.level_bands = &[4, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5];
        }
    }

    /// The position of a level: an entry of the 4x4 scan, plus the offset of its group.
    #[inline(always)]
    pub fn locate(group: u8, entry: u8) -> (usize, usize) {
        let (left, top) = CodedGroup::corner(group % 64);
        (left + usize::from(entry % 4), top + usize::from(entry / 4 % 4))
    }

    #[inline(always)]
    pub fn at(&self, (x, y): (usize, usize)) -> Neighbourhood {
        Neighbourhood { sums: self.sums[(y + 2) * STRIDE + x + 2], diagonal: (x + y).min(15) }
    }

    #[inline(always)]
    fn change(&mut self, (x, y): (usize, usize), amount: u16) {
        let own = (y + 2) * STRIDE + x + 2;
        for back in [1, 2, STRIDE, STRIDE + 1, 2 * STRIDE] {
            self.sums[own - back] = self.sums[own - back].wrapping_add(amount);
        }
        self.used = self.used.max(own);
    }

    /// What a level adds to the sum of each position whose template holds it.
    #[inline(always)]
    fn weight(magnitude: u32) -> u16 {
        (magnitude.min(CAP) | magnitude.min(1) << COUNT_SHIFT) as u16
    }

    /// `magnitude` is not zero.
    #[inline(always)]
    pub fn add(&mut self, position: (usize, usize), magnitude: u32) {
        self.change(position, Self::weight(magnitude));
    }

    #[inline]
    pub fn remove(&mut self, position: (usize, usize), magnitude: u32) {
        self.change(position, Self::weight(magnitude).wrapping_neg());
    }

    #[inline(always)]
    pub fn significance_context(&self, near: Neighbourhood, quantiser: usize) -> usize {
        const CLASSES: [u8; 8] = [0, 1, 2, 3, 3, 3, 4, 4];
        let band = self.first_significant + usize::from(self.significant_bands[near.diagonal]);
        SIGNIFICANT.at(75 * quantiser + 5 * band + usize::from(CLASSES[near.sum().min(7)]))
    }

    #[inline(always)]
    pub fn above_one_context(&self, near: Neighbourhood) -> usize {
        let class = if near.sums == 0 { 0 } else { 1 + near.excess().min(4) };
        ABOVE_ONE.at(6 * usize::from(self.level_bands[near.diagonal]) + class)
    }

    #[inline(always)]
    pub fn above_two_context(&self, near: Neighbourhood) -> usize {
        let class = near.excess().min(11).div_ceil(2);
        ABOVE_TWO.at(7 * usize::from(self.level_bands[near.diagonal]) + class)
    }

    /// Codes a magnitude that is known not to be zero. A reader may return more than 16 bits.
    #[inline(always)]
    pub fn magnitude(&self, coder: &mut impl BinCoder, near: Neighbourhood, value: u32) -> u32 {
        if !coder.bit(self.above_one_context(near), value > 1) {
            return 1;
        }
        if !coder.bit(self.above_two_context(near), value > 2) {
            return 2;
        }
        3 + remainder(coder, (near.sum() as u32 / 7).max(1).ilog2(), value.wrapping_sub(3))
    }
}

impl Neighbourhood {
    pub fn of_one_level(magnitude: usize, diagonal: usize) -> Self {
        Self { sums: Template::weight(magnitude as u32), diagonal }
    }

    #[inline(always)]
    fn sum(self) -> usize {
        usize::from(self.sums) % (1 << COUNT_SHIFT)
    }

    #[inline(always)]
    fn count(self) -> usize {
        usize::from(self.sums >> COUNT_SHIFT)
    }

    #[inline(always)]
    fn excess(self) -> usize {
        self.sum() - self.count()
    }
}

/// A Rice code that turns into Exp-Golomb for large values.
#[inline]
fn remainder(coder: &mut impl BinCoder, order: u32, value: u32) -> u32 {
    const ESCAPE: usize = 4;
    let quotient = coder.unary(ESCAPE, (value >> order) as usize, |_| None) as u32;
    let (base, rest) = (quotient << order, value.wrapping_sub(quotient << order));
    base + match quotient as usize {
        ESCAPE => coder.exp_golomb(order + 1, rest),
        _ if order == 0 => 0,
        _ => coder.bypass(order, rest),
    }
}
