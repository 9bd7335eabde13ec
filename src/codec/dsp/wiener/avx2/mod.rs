//! Works on strips of 16x4 samples: four blocks side by side.

mod patch;

pub use patch::{classify, load, store};

use super::tile::{REACH, STRIDE, Tile, index};
use super::{
    BLOCKS, Features, HIGHEST_LIMIT, PRODUCTS, Patch, SHAPES, TAPS, TRANSPOSED, TRANSPOSES,
    WEIGHT_BITS, Weights,
};
use crate::codec::dsp::x86::*;

/// From the first sample that a strip's features read to the last.
const WINDOW: usize = (3 + 2 * REACH) * STRIDE + 16 + 2 * REACH;

/// A strip and its surroundings. The fixed length spares every access its check.
#[derive(Clone, Copy)]
struct StripWindow<'a>(&'a [u16; WINDOW]);

impl<'a> StripWindow<'a> {
    #[inline(always)]
    fn new(tile: &'a Tile, x: usize, y: usize) -> Self {
        let start = index(x as isize - REACH as isize, y as isize - REACH as isize);
        Self(tile.0[start..].first_chunk().expect("a strip lies within its tile"))
    }

    #[inline(always)]
    fn read(self, line: usize, (x, y): (isize, isize)) -> __m256i {
        let start = (line + REACH).wrapping_add_signed(y) * STRIDE + REACH.wrapping_add_signed(x);
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.0[start..][..16]))
    }
}

struct Strip<'a, const GUIDED: bool> {
    own: StripWindow<'a>,
    guide: StripWindow<'a>,
    limits: [__m256i; 2],
}

impl<'a, const GUIDED: bool> Strip<'a, GUIDED> {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(patch: &'a Patch, x: usize, y: usize, limit: i16) -> Self {
        let (own, guide) =
            (StripWindow::new(&patch.tile, x, y), StripWindow::new(&patch.guide, x, y));
        Self { own, guide, limits: [_mm256_set1_epi16(-limit), _mm256_set1_epi16(limit)] }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn feature<const TAP: usize>(&self, line: usize) -> __m256i {
        let tap = const { SHAPES[GUIDED as usize][TAP] };
        let window = if tap.guide { self.guide } else { self.own };
        let centre = window.read(line, (0, 0));
        let pair =
            _mm256_add_epi16(window.read(line, tap.offsets[0]), window.read(line, tap.offsets[1]));
        let feature = _mm256_sub_epi16(pair, _mm256_add_epi16(centre, centre));
        clamp(feature, self.limits[0], self.limits[1])
    }
}

#[target_feature(enable = "avx2")]
pub fn filter(target: &mut Tile, patch: &Patch, weights: &Weights, limit: i16) {
    match patch.guided {
        true => filter_strips::<true>(target, patch, weights, limit),
        false => filter_strips::<false>(target, patch, weights, limit),
    }
}

/// Each pair of weights of two blocks, repeated over a half for each.
#[inline]
#[target_feature(enable = "avx2")]
fn weight_pairs(low: &[i16; 16], high: &[i16; 16]) -> [__m256i; TAPS / 2] {
    let (low, high): ([__m128i; 2], [__m128i; 2]) = (cast(*low), cast(*high));
    let (first, last) = (_mm256_setr_m128i(low[0], high[0]), _mm256_setr_m128i(low[1], high[1]));
    [
        _mm256_shuffle_epi32::<0x00>(first),
        _mm256_shuffle_epi32::<0x55>(first),
        _mm256_shuffle_epi32::<0xaa>(first),
        _mm256_shuffle_epi32::<0xff>(first),
        _mm256_shuffle_epi32::<0x00>(last),
        _mm256_shuffle_epi32::<0x55>(last),
    ]
}

#[target_feature(enable = "avx2")]
fn filter_strips<const GUIDED: bool>(
    target: &mut Tile,
    patch: &Patch,
    weights: &Weights,
    limit: i16,
) {
    let (rounding, highest) = (Rounding::new(WEIGHT_BITS), splat((1 << patch.depth) - 1));
    for (row, classes) in patch.classes.iter().enumerate().take(patch.size.h / 4) {
        let strips = classes.as_chunks::<4>().0.iter().take(patch.size.w.div_ceil(16));
        for (column, &[a, b, c, d]) in strips.enumerate() {
            let (x, y) = (16 * column, 4 * row);
            let strip = Strip::<GUIDED>::new(patch, x, y, limit);
            // Interleaving puts blocks 0 and 2 into one vector, and 1 and 3 into the other.
            let even_weights = weight_pairs(weights.of(a), weights.of(c));
            let odd_weights = weight_pairs(weights.of(b), weights.of(d));
            let output = &mut target.0[index(x as isize, y as isize)..][..3 * STRIDE + 16];
            for line in 0..4 {
                let (mut even, mut odd) = (rounding.half, rounding.half);
                macro_rules! add_pairs {
                    ($($pair:literal)*) => {$(
                        let first = strip.feature::<{ 2 * $pair }>(line);
                        let both = interleave(first, strip.feature::<{ 2 * $pair + 1 }>(line));
                        even = add_products(even, both[0], even_weights[$pair]);
                        odd = add_products(odd, both[1], odd_weights[$pair]);
                    )*};
                }
                add_pairs!(0 1 2 3 4 5);
                let sum = _mm256_adds_epi16(strip.own.read(line, (0, 0)), rounding.pack(even, odd));
                let samples: [u16; 16] = cast(clamp(sum, _mm256_setzero_si256(), highest));
                output[line * STRIDE..][..16].copy_from_slice(&samples);
            }
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn features(
    target: &mut [Features; BLOCKS],
    patch: &Patch,
    source: &Tile,
    row: usize,
    limit: i16,
) {
    match patch.guided {
        true => strip_features::<true>(target, patch, source, row, limit),
        false => strip_features::<false>(target, patch, source, row, limit),
    }
}

/// Turns four lines of a strip into its four blocks.
#[inline]
#[target_feature(enable = "avx2")]
fn into_blocks([a, b, c, d]: [__m256i; 4]) -> [[i16; 16]; 4] {
    let even = [_mm256_unpacklo_epi64(a, b), _mm256_unpacklo_epi64(c, d)];
    let odd = [_mm256_unpackhi_epi64(a, b), _mm256_unpackhi_epi64(c, d)];
    cast([
        _mm256_permute2x128_si256::<0x20>(even[0], even[1]),
        _mm256_permute2x128_si256::<0x20>(odd[0], odd[1]),
        _mm256_permute2x128_si256::<0x31>(even[0], even[1]),
        _mm256_permute2x128_si256::<0x31>(odd[0], odd[1]),
    ])
}

#[target_feature(enable = "avx2")]
fn strip_features<const GUIDED: bool>(
    target: &mut [Features; BLOCKS],
    patch: &Patch,
    source: &Tile,
    row: usize,
    limit: i16,
) {
    let strips =
        target.as_chunks_mut::<4>().0.iter_mut().zip(patch.classes[row].as_chunks::<4>().0);
    for (column, (blocks, classes)) in strips.enumerate().take(patch.size.w.div_ceil(16)) {
        let strip = Strip::<GUIDED>::new(patch, 16 * column, 4 * row, limit);
        macro_rules! put_features {
            ($($tap:literal)*) => {$(
                let line = |line| strip.feature::<$tap>(line);
                let values = into_blocks([line(0), line(1), line(2), line(3)]);
                for block in 0..4 {
                    let at = TRANSPOSED[usize::from(classes[block]) % TRANSPOSES][$tap];
                    blocks[block].0[at] = values[block];
                }
            )*};
        }
        put_features!(0 1 2 3 4 5 6 7 8 9 10 11);
        let source = StripWindow::new(source, 16 * column, 4 * row);
        let error = |line| {
            let error = _mm256_sub_epi16(source.read(line, (0, 0)), strip.own.read(line, (0, 0)));
            clamp(error, _mm256_set1_epi16(-HIGHEST_LIMIT), _mm256_set1_epi16(HIGHEST_LIMIT))
        };
        let errors = into_blocks([error(0), error(1), error(2), error(3)]);
        for (block, errors) in blocks.iter_mut().zip(errors) {
            block.0[TAPS] = errors;
        }
    }
}

/// One row of the triangle, which has `N` products. Its sums stay in registers.
#[inline]
#[target_feature(enable = "avx2")]
fn product_row<const N: usize>(blocks: &[&Features], target: &mut [__m256i]) {
    let mut sums = [_mm256_setzero_si256(); N];
    for block in blocks {
        let rest = &block.0[TAPS + 1 - N..];
        for i in 0..N {
            sums[i] = add_products(sums[i], cast(rest[0]), cast(rest[i]));
        }
    }
    target[PRODUCTS - N * (N + 1) / 2..][..N].copy_from_slice(&sums);
}

#[target_feature(enable = "avx2")]
pub fn products(blocks: &[&Features]) -> [i32; PRODUCTS] {
    let mut lanes = [_mm256_setzero_si256(); PRODUCTS.next_multiple_of(4)];
    macro_rules! rows {
        ($($length:literal)*) => {$(product_row::<$length>(blocks, &mut lanes);)*};
    }
    rows!(13 12 11 10 9 8 7 6 5 4 3 2 1);
    let mut sums = [[0; 4]; PRODUCTS.div_ceil(4)];
    for (sums, &[a, b, c, d]) in sums.iter_mut().zip(lanes.as_chunks().0) {
        let halves = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
        *sums = cast(_mm_add_epi32(low_half(halves), high_half(halves)));
    }
    let mut products = [0; PRODUCTS];
    products.copy_from_slice(&sums.as_flattened()[..PRODUCTS]);
    products
}
