//! What the AVX2 kernels share.
//!
//! Most work on *tiles*: 16 values as 16-bit lanes in reading order, `W` to a row. So a tile is
//! 16x1, 8x2 or 4x4, and a narrow block fills the vector as well as a wide one does.

mod taps;

pub use std::arch::x86_64::*;

use bytemuck::Pod;
pub use bytemuck::cast;
pub use taps::Taps;

pub use super::strided::{Strided, StridedMut, starts};
use crate::codec::picture::{Sample, Size};

/// Expands `body` once for each tile width, as the constant `W`, and runs the widest that divides
/// `size.w`. The small squares get expansions of their own in which `size` is a constant, as setting
/// up their loops would take longer than running them.
macro_rules! by_shape {
    ($size:ident, $W:ident, $body:block) => {
        by_shape!($size, $W, squares [4 8 16], widths [16 8], $body)
    };
    ($size:ident, $W:ident, squares [$($side:literal)*], widths [$($width:literal)*], $body:block) => {
        match $size {
            $(Size { w: $side, h: $side } => {
                const $W: usize = $side;
                let $size = Size::square($side);
                $body
            })*
            $(_ if $size.w.is_multiple_of($width) => {
                const $W: usize = $width;
                $body
            })*
            _ => {
                const $W: usize = 4;
                $body
            }
        }
    };
}
pub(super) use by_shape;

/// The first row of each tile in four rows.
#[inline(always)]
pub fn tile_rows<const W: usize>() -> impl Iterator<Item = usize> {
    (0..W / 4).map(|tile| tile * (16 / W))
}

/// Loads a tile of 8-bit or 16-bit values.
#[inline]
#[target_feature(enable = "avx2")]
pub fn load<T: Pod, const W: usize>(block: Strided<T>, x: usize, y: usize) -> __m256i {
    let tile = block.part(x, y, Size::new(W, 16 / W));
    match (size_of::<T>(), W) {
        (1, 16) => _mm256_cvtepu8_epi16(tile.read(0, 0)),
        (1, 4) => {
            let row = |y| tile.read(0, y);
            _mm256_cvtepu8_epi16(_mm_setr_epi32(row(0), row(1), row(2), row(3)))
        }
        (_, 16) => tile.read(0, 0),
        (_, 4) => {
            let row = |y| tile.read(0, y);
            _mm256_setr_epi64x(row(0), row(1), row(2), row(3))
        }
        _ => load_rows(tile, 0, [0, 1]),
    }
}

/// Loads eight values of each of two rows, as 16-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn load_rows<T: Pod>(block: Strided<T>, x: usize, [a, b]: [usize; 2]) -> __m256i {
    match size_of::<T>() {
        1 => _mm256_cvtepu8_epi16(_mm_set_epi64x(block.read(x, b), block.read(x, a))),
        _ => read_rows(block, x, [a, b]),
    }
}

/// Reads 16 bytes of each of two rows.
#[inline]
#[target_feature(enable = "avx2")]
pub fn read_rows<T: Pod>(block: Strided<T>, x: usize, [a, b]: [usize; 2]) -> __m256i {
    _mm256_setr_m128i(block.read(x, a), block.read(x, b))
}

/// Reads `W` values, of 4 to 32 bytes in all. The rest of the vector is zero.
#[inline]
#[target_feature(enable = "avx2")]
pub fn read_low<T: Pod, const W: usize>(block: Strided<T>, x: usize, y: usize) -> __m256i {
    _mm256_zextsi128_si256(match W * size_of::<T>() {
        4 => _mm_cvtsi32_si128(block.read(x, y)),
        8 => _mm_cvtsi64_si128(block.read(x, y)),
        16 => block.read(x, y),
        _ => return block.read(x, y),
    })
}

/// Stores a tile. 8-bit values saturate.
#[inline]
#[target_feature(enable = "avx2")]
pub fn store<T: Pod, const W: usize>(block: &mut StridedMut<T>, x: usize, y: usize, v: __m256i) {
    let mut tile = block.part(x, y, Size::new(W, 16 / W));
    match (size_of::<T>(), W) {
        (1, 16) => tile.write(0, 0, to_bytes(v)),
        (1, 4) => {
            for (y, row) in cast::<_, [u32; 4]>(to_bytes(v)).iter().enumerate() {
                tile.write(0, y, *row);
            }
        }
        (_, 16) => tile.write(0, 0, v),
        (_, 4) => {
            for (y, row) in cast::<_, [u64; 4]>(v).iter().enumerate() {
                tile.write(0, y, *row);
            }
        }
        _ => store_rows(&mut tile, 0, [0, 1], v),
    }
}

/// The reverse of [`load_rows`]. 8-bit values saturate.
#[inline]
#[target_feature(enable = "avx2")]
pub fn store_rows<T: Pod>(block: &mut StridedMut<T>, x: usize, [a, b]: [usize; 2], v: __m256i) {
    if size_of::<T>() == 1 {
        let rows: [u64; 2] = cast(to_bytes(v));
        block.write(x, a, rows[0]);
        block.write(x, b, rows[1]);
    } else {
        block.write(x, a, low_half(v));
        block.write(x, b, high_half(v));
    }
}

/// Clips 16-bit samples to their depth. 8-bit ones are left for the store to saturate.
#[inline]
#[target_feature(enable = "avx2")]
pub fn clip<S: Sample>(v: __m256i, depth: u8) -> __m256i {
    if S::WIDE { clamp(v, _mm256_setzero_si256(), splat((1 << depth) - 1)) } else { v }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn clamp(v: __m256i, low: __m256i, high: __m256i) -> __m256i {
    _mm256_min_epi16(_mm256_max_epi16(v, low), high)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn splat(value: i32) -> __m256i {
    _mm256_set1_epi16(value as i16)
}

/// Rounds 16-bit lanes to the nearest multiple of `2^shift`, and divides. `shift` is 1 to 15.
#[inline]
#[target_feature(enable = "avx2")]
pub fn round_shift(v: __m256i, shift: u8) -> __m256i {
    _mm256_mulhrs_epi16(v, splat(1 << (15 - shift)))
}

/// A rounding right shift of 32-bit lanes.
#[derive(Clone, Copy)]
pub struct Rounding {
    pub half: __m256i,
    shift: __m256i,
}

impl Rounding {
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn new(shift: u32) -> Self {
        Self { half: _mm256_set1_epi32(1 << shift >> 1), shift: _mm256_set1_epi32(shift as i32) }
    }

    /// Shifts sums that already include `half`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn shift(self, sums: __m256i) -> __m256i {
        _mm256_srav_epi32(sums, self.shift)
    }

    /// Shifts sums that already include `half`, and saturates them to 16 bits. Each half of the
    /// result has four values of `a`, then four of `b`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn pack(self, a: __m256i, b: __m256i) -> __m256i {
        _mm256_packs_epi32(self.shift(a), self.shift(b))
    }
}

/// Adds the products of 16-bit lanes, two by two, to 32-bit sums.
#[inline]
#[target_feature(enable = "avx2")]
pub fn add_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
    _mm256_add_epi32(sums, _mm256_madd_epi16(a, b))
}

/// Interleaves the 16-bit lanes of `a` and `b`, in the order that [`Rounding::pack`] undoes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn interleave(a: __m256i, b: __m256i) -> [__m256i; 2] {
    [_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b)]
}

/// Reorders the eight 16-bit lanes of each half.
#[inline]
#[target_feature(enable = "avx2")]
pub fn shuffle_words(v: __m256i, order: [[i16; 8]; 2]) -> __m256i {
    let bytes = _mm256_add_epi16(_mm256_mullo_epi16(cast(order), splat(0x202)), splat(0x100));
    _mm256_shuffle_epi8(v, bytes)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn swap_halves(v: __m256i) -> __m256i {
    _mm256_permute2x128_si256::<1>(v, v)
}

/// Swaps the second and third quarters, which puts the result of a pack in order.
#[inline]
#[target_feature(enable = "avx2")]
pub fn swap_middle(v: __m256i) -> __m256i {
    _mm256_permute4x64_epi64::<0b11_01_10_00>(v)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn low_half(v: __m256i) -> __m128i {
    _mm256_castsi256_si128(v)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn high_half(v: __m256i) -> __m128i {
    _mm256_extracti128_si256::<1>(v)
}

#[inline]
#[target_feature(enable = "avx2")]
fn to_bytes(v: __m256i) -> __m128i {
    _mm_packus_epi16(low_half(v), high_half(v))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn total(v: __m256i) -> u32 {
    let four = _mm_add_epi32(low_half(v), high_half(v));
    let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64::<32>(two))) as u32
}

/// The sum of the squares that one column of tiles has gathered in 32-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn total_of_squares<S: Sample>(v: __m256i) -> u64 {
    if !S::WIDE {
        return total(v).into();
    }
    let four =
        _mm256_add_epi64(_mm256_cvtepu32_epi64(low_half(v)), _mm256_cvtepu32_epi64(high_half(v)));
    let two: [u64; 2] = cast(_mm_add_epi64(low_half(four), high_half(four)));
    two[0] + two[1]
}
