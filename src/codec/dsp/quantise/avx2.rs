//! A group is one 4x4 tile, so scanning and placing it are each one permutation of a vector.

// Wider vectors make this one no faster.
pub use super::portable::measure_in_steps;
use super::{CoefficientGroup, QuantStep, Scan};
use crate::codec::dsp::x86::*;
use crate::codec::picture::{Size, View, ViewMut};

#[target_feature(enable = "avx2")]
pub fn significant_groups(coefficients: &[i16], size: Size, threshold: i16) -> u64 {
    by_shape!(size, W, {
        let (block, zero) = (Strided::packed(coefficients, size), _mm256_setzero_si256());
        let mut groups = 0;
        for x in starts(size.w, W) {
            for y in starts(size.h, 4) {
                let rows = block.part(x, y, Size::new(W, 4));
                let mut largest = zero;
                for y in 0..4 {
                    largest =
                        _mm256_max_epu16(largest, _mm256_abs_epi16(read_low::<_, W>(rows, 0, y)));
                }
                let excess = _mm256_subs_epu16(largest, splat(i32::from(threshold) - 1));
                let empty = _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(excess, zero)));
                groups |= (empty as u64 ^ 0b1111) << (2 * y + x / 4);
            }
        }
        groups
    })
}

/// Byte shuffles that fetch each 16-bit lane from its own half, or from the other.
struct ScanShuffle([[u16; 16]; 2]);

impl ScanShuffle {
    /// Into scan order, and back.
    const fn both_ways(scan: Scan) -> [Self; 2] {
        let mut ways = [Self([[0x8080; 16]; 2]), Self([[0x8080; 16]; 2])];
        let mut index = 0;
        while index < 16 {
            let position = scan.positions()[index] as usize;
            let crosses = (index ^ position) / 8;
            ways[0].0[crosses][index] = position as u16 % 8 * 0x202 + 0x100;
            ways[1].0[crosses][position] = index as u16 % 8 * 0x202 + 0x100;
            index += 1;
        }
        ways
    }

    #[inline]
    fn of(scan: Scan) -> &'static [Self; 2] {
        static ALL: [[ScanShuffle; 2]; 3] = [
            ScanShuffle::both_ways(Scan::Diagonal),
            ScanShuffle::both_ways(Scan::Horizontal),
            ScanShuffle::both_ways(Scan::Vertical),
        ];
        &ALL[scan as usize]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn apply(&self, v: __m256i) -> __m256i {
        let from_other_half = _mm256_shuffle_epi8(swap_halves(v), cast(self.0[1]));
        _mm256_or_si256(_mm256_shuffle_epi8(v, cast(self.0[0])), from_other_half)
    }
}

#[target_feature(enable = "avx2")]
pub fn scan_group(coefficients: View<i16>, scan: Scan) -> CoefficientGroup {
    let group = load::<_, 4>(Strided::new(coefficients, Size::square(4)), 0, 0);
    cast(ScanShuffle::of(scan)[0].apply(group))
}

#[target_feature(enable = "avx2")]
pub fn place_group(
    coefficients: ViewMut<i16>,
    levels: &CoefficientGroup,
    scan: Scan,
    step: QuantStep,
) {
    let levels = ScanShuffle::of(scan)[1].apply(cast(*levels));
    let magnitudes = _mm256_min_epu16(_mm256_abs_epi16(levels), splat(step.largest_level as i32));
    let (rounding, scale) = (Rounding::new(8), _mm256_set1_epi32(step.scale as i32));
    let scaled = |v| _mm256_add_epi32(_mm256_mullo_epi32(v, scale), rounding.half);
    let [first, last] = interleave(magnitudes, _mm256_setzero_si256());
    let group = _mm256_sign_epi16(rounding.pack(scaled(first), scaled(last)), levels);
    store::<_, 4>(&mut StridedMut::new(coefficients, Size::square(4)), 0, 0, group);
}
