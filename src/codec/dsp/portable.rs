//! What the portable kernels share: loads, stores and arithmetic on `wide`'s vectors.
//!
//! A vector is eight 16-bit lanes. As a *tile*, it holds `W` values of a row: 8x1 or 4x2.

use bytemuck::Pod;
pub use bytemuck::cast;
pub use wide::{f32x4, i16x8, i32x4, i32x8, u8x16};

pub use super::strided::{Strided, StridedMut, starts};
use crate::codec::picture::{Sample, Size};

/// Expands `body` once for each width, as the constant `W`, and runs the first that divides
/// `size.w`, or else the one for 4.
macro_rules! by_width {
    ($size:ident, $W:ident in [$($width:literal)*], $body:expr) => {
        $(if $size.w.is_multiple_of($width) {
            const $W: usize = $width;
            $body
        } else)* {
            const $W: usize = 4;
            $body
        }
    };
}
pub(super) use by_width;

/// Calls `work(x, y, size)` for each part of `W` by 4 values.
#[inline(always)]
pub fn each_part<const W: usize>(size: Size, mut work: impl FnMut(usize, usize, Size)) {
    for x in starts(size.w, W) {
        for y in starts(size.h, 4) {
            work(x, y, Size::new(W, 4));
        }
    }
}

/// The first row of each tile in such a part.
#[inline(always)]
pub fn tile_rows<const W: usize>() -> impl Iterator<Item = usize> {
    starts(4, 8 / W)
}

/// Loads a tile of 8-bit or 16-bit values.
#[inline(always)]
pub fn load<T: Pod, const W: usize>(block: Strided<T>, x: usize, y: usize) -> i16x8 {
    let tile = block.part(x, y, Size::new(W, 8 / W));
    match (size_of::<T>(), W) {
        (1, 8) => widen(cast([tile.read::<u64>(0, 0), 0])),
        (1, _) => widen(cast([tile.read::<u32>(0, 0), tile.read(0, 1), 0, 0])),
        (_, 8) => tile.read(0, 0),
        _ => cast([tile.read::<u64>(0, 0), tile.read(0, 1)]),
    }
}

/// Stores a tile. 8-bit values saturate.
#[inline(always)]
pub fn store<T: Pod, const W: usize>(block: &mut StridedMut<T>, x: usize, y: usize, v: i16x8) {
    let (mut tile, bytes) = (block.part(x, y, Size::new(W, 8 / W)), u8x16::narrow_i16x8(v, v));
    match (size_of::<T>(), W) {
        (1, 8) => tile.write(0, 0, cast::<_, [u64; 2]>(bytes)[0]),
        (1, _) => (0..2).for_each(|y| tile.write(0, y, cast::<_, [u32; 4]>(bytes)[y])),
        (_, 8) => tile.write(0, 0, v),
        _ => (0..2).for_each(|y| tile.write(0, y, cast::<_, [u64; 2]>(v)[y])),
    }
}

/// Loads eight values of a row, or four and then zeros where the block ends after those.
#[inline(always)]
pub fn load_row<T: Pod>(block: Strided<T>, x: usize, y: usize) -> i16x8 {
    match (x + 8 <= block.size().w, size_of::<T>()) {
        (true, _) => load::<T, 8>(block, x, y),
        (false, 1) => widen(cast([block.read::<u32>(x, y), 0, 0, 0])),
        (false, _) => cast([block.read::<u64>(x, y), 0]),
    }
}

/// The reverse of [`load_row`]. 8-bit values saturate.
#[inline(always)]
pub fn store_row<T: Pod>(block: &mut StridedMut<T>, x: usize, y: usize, v: i16x8) {
    match (x + 8 <= block.size().w, size_of::<T>()) {
        (true, _) => store::<T, 8>(block, x, y, v),
        (false, 1) => block.write(x, y, cast::<_, [u32; 4]>(u8x16::narrow_i16x8(v, v))[0]),
        (false, _) => block.write(x, y, cast::<_, [u64; 2]>(v)[0]),
    }
}

#[inline(always)]
fn widen(bytes: u8x16) -> i16x8 {
    cast(bytes.interleave_low(u8x16::ZERO))
}

/// Clips 16-bit samples to their depth. 8-bit ones are left for the store to saturate.
#[inline(always)]
pub fn clip<S: Sample>(v: i16x8, depth: u8) -> i16x8 {
    if S::WIDE { v.clamp(i16x8::ZERO, i16x8::splat((1 << depth) - 1)) } else { v }
}

/// Rounds to the nearest multiple of `2^shift`, and divides. The largest values round down.
#[inline(always)]
pub fn round_shift(v: i16x8, shift: u32) -> i16x8 {
    v.saturating_add(i16x8::splat(1 << shift >> 1)) >> shift
}

/// The same for 32-bit sums, which then saturate to 16 bits.
#[inline(always)]
pub fn round_sums(sums: i32x8, shift: u32) -> i16x8 {
    i16x8::from_i32x8_saturate((sums + i32x8::splat(1 << shift >> 1)) >> shift)
}

/// The sum of lanes that are not negative.
#[inline(always)]
pub fn total(sums: i32x4) -> u64 {
    sums.to_array().iter().map(|&sum| u64::from(sum as u32)).sum()
}

/// Interleaves the first half of all lanes with the second: a perfect shuffle. That rotates the
/// bits of each lane's index, so a few zips transpose any rectangle.
#[inline(always)]
pub fn zip<const N: usize>(v: [i16x8; N]) -> [i16x8; N] {
    let mut result = v;
    for i in 0..N / 2 {
        result[2 * i] = v[i].interleave_low(v[i + N / 2]);
        result[2 * i + 1] = v[i].interleave_high(v[i + N / 2]);
    }
    result
}

/// Two values for each of eight lanes: one factor of a sum of two products.
///
/// x86 adds the products of neighbouring lanes in one instruction, so there the values are
/// interleaved. NEON adds each product to a wider sum in one, so there they stay apart.
#[derive(Clone, Copy, Default)]
pub struct Zipped([i16x8; 2]);

impl Zipped {
    const INTERLEAVED: bool = !cfg!(target_arch = "aarch64");

    #[inline(always)]
    pub fn new(first: i16x8, second: i16x8) -> Self {
        Self(if Self::INTERLEAVED { zip([first, second]) } else { [first, second] })
    }

    /// One pair for the first four lanes, and one for the last four.
    #[inline(always)]
    pub fn by_halves(low: [i16; 2], high: [i16; 2]) -> Self {
        Self(match Self::INTERLEAVED {
            true => cast([i32x4::splat(cast(low)), i32x4::splat(cast(high))]),
            false => cast([[low[0]; 4], [high[0]; 4], [low[1]; 4], [high[1]; 4]]),
        })
    }

    #[inline(always)]
    pub fn splat(pair: [i16; 2]) -> Self {
        Self::by_halves(pair, pair)
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> i32x8 {
        let ([a, b], [c, d]) = (self.0, other.0);
        match Self::INTERLEAVED {
            true => cast([a.dot(c), b.dot(d)]),
            false => a.widening_mul(c) + b.widening_mul(d),
        }
    }
}

/// The sum of `values(i)` times `taps[i]`, for an even number of taps.
#[inline(always)]
pub fn fir(taps: &[i16], values: impl Fn(usize) -> i16x8) -> i32x8 {
    let mut sums = i32x8::ZERO;
    for (index, &taps) in taps.as_chunks().0.iter().enumerate() {
        sums += Zipped::new(values(2 * index), values(2 * index + 1)).dot(Zipped::splat(taps));
    }
    sums
}
