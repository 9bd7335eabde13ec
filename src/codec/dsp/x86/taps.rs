//! Filters of 4 or 8 taps along rows.

use super::*;

/// `2 * PAIRS` taps. Each vector repeats two neighbouring ones, as wide as the samples are.
#[derive(Clone, Copy)]
pub struct Taps<const PAIRS: usize>(pub [__m256i; PAIRS]);

impl<const PAIRS: usize> Taps<PAIRS> {
    /// For values of type `T`. Each half of `words` holds the taps for that half, in 16 bits.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn new<T>(words: __m256i) -> Self {
        let mut pairs = [words; PAIRS];
        for (index, pair) in pairs.iter_mut().enumerate() {
            let bytes = if size_of::<T>() == 1 { 0x0200_0200 } else { 0x0302_0100 };
            *pair =
                _mm256_shuffle_epi8(words, _mm256_set1_epi32(bytes + 0x0404_0404 * index as i32));
        }
        Self(pairs)
    }

    /// Eight sums from the 16 bytes in each half.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn filter_bytes(&self, bytes: __m256i) -> __m256i {
        let neighbours: __m256i = cast([[0_u8, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8]; 2]);
        let mut sums = _mm256_setzero_si256();
        for (index, &pair) in self.0.iter().enumerate() {
            let order = _mm256_add_epi8(neighbours, _mm256_set1_epi8(2 * index as i8));
            let products = _mm256_maddubs_epi16(_mm256_shuffle_epi8(bytes, order), pair);
            sums = _mm256_add_epi16(sums, products);
        }
        sums
    }

    /// Eight rounded sums in each half, from eight 16-bit samples and the eight after them. The
    /// results must fit 16 bits.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn filter_words(&self, first: __m256i, next: __m256i, rounding: Rounding) -> __m256i {
        let windows = [
            [first, _mm256_alignr_epi8::<2>(next, first)],
            [_mm256_alignr_epi8::<4>(next, first), _mm256_alignr_epi8::<6>(next, first)],
            [_mm256_alignr_epi8::<8>(next, first), _mm256_alignr_epi8::<10>(next, first)],
            [_mm256_alignr_epi8::<12>(next, first), _mm256_alignr_epi8::<14>(next, first)],
        ];
        let (mut even, mut odd) = (rounding.half, rounding.half);
        for (index, &pair) in self.0.iter().enumerate() {
            even = add_products(even, windows[index][0], pair);
            odd = add_products(odd, windows[index][1], pair);
        }
        let odd = _mm256_slli_epi32::<16>(rounding.shift(odd));
        _mm256_blend_epi16::<0b1010_1010>(rounding.shift(even), odd)
    }
}
