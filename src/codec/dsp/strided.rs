//! Strided rectangles of memory, with one bounds check for all their vector loads and stores.
//!
//! Indexing a slice checks `y * stride + x` against its length, which the compiler can't hoist out
//! of a loop. Here the whole rectangle is checked against the slice once. Each access is then
//! checked against the rectangle's sides, which are the loops' own bounds, so it folds away.
//!
//! Both types keep one invariant: for each `y < size.h`, the `size.w` values from
//! `start + y * stride` on lie within a slice that is borrowed for `'a`.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use bytemuck::Pod;

use crate::codec::picture::{Size, View, ViewMut};

#[cold]
#[inline(never)]
fn out_of_bounds() -> ! {
    panic!("a kernel's block does not fit its buffer");
}

#[inline(always)]
fn fits(start: usize, length: usize, total: usize) -> bool {
    length <= total && start <= total - length
}

#[inline(always)]
fn check_buffer(length: usize, stride: usize, size: Size) {
    match size.h.wrapping_sub(1).checked_mul(stride) {
        Some(last_row) if fits(last_row, size.w, length) => {}
        _ => out_of_bounds(),
    }
}

#[inline(always)]
fn check_part(x: usize, y: usize, part: Size, whole: Size) {
    if !(fits(x, part.w, whole.w) && fits(y, part.h, whole.h) && part.h > 0) {
        out_of_bounds();
    }
}

/// The room that a `V` takes in a row of `T`.
const fn size_in_row<T, V>() -> Size {
    Size::new(size_of::<V>().div_ceil(size_of::<T>()), 1)
}

/// Where each whole piece of `length` starts, within `total`. The loop's condition is the very
/// check that `part` makes.
#[inline(always)]
pub fn starts(total: usize, length: usize) -> impl Iterator<Item = usize> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let start = next;
        next += length;
        fits(start, length, total).then_some(start)
    })
}

#[derive(Clone, Copy)]
pub struct Strided<'a, T> {
    start: *const T,
    stride: usize,
    size: Size,
    borrow: PhantomData<&'a [T]>,
}

impl<'a, T: Pod> Strided<'a, T> {
    #[inline(always)]
    pub fn new(view: View<'a, T>, size: Size) -> Self {
        check_buffer(view.data.len(), view.stride, size);
        Self { start: view.data.as_ptr(), stride: view.stride, size, borrow: PhantomData }
    }

    /// Rows that follow one another without a gap.
    #[inline(always)]
    pub fn packed(values: &'a [T], size: Size) -> Self {
        Self::new(View::new(values, size.w), size)
    }

    #[inline(always)]
    pub fn size(self) -> Size {
        self.size
    }

    #[inline(always)]
    pub fn part(self, x: usize, y: usize, size: Size) -> Self {
        check_part(x, y, size, self.size);
        // SAFETY: the part has a row and lies within this block, so its start is in the slice.
        Self { start: unsafe { self.start.add(y * self.stride + x) }, size, ..self }
    }

    /// Asks for what lies two cache lines further along each row. Blocks come from left to right,
    /// and have more rows than the processor follows by itself. This saves a tenth of decoding.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn prefetch_ahead(self) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        for y in 0..self.size.h {
            let ahead = self.start.wrapping_add(y * self.stride).wrapping_byte_add(128);
            // SAFETY: every x86-64 processor has this instruction, and it takes any address.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(ahead.cast()) }
        }
    }

    #[inline(always)]
    pub fn read<V: Pod>(self, x: usize, y: usize) -> V {
        let part = self.part(x, y, const { size_in_row::<T, V>() });
        // SAFETY: the part covers all bytes of a `V`, and any bytes of a `T` are valid for it.
        unsafe { part.start.cast::<V>().read_unaligned() }
    }
}

pub struct StridedMut<'a, T> {
    start: *mut T,
    stride: usize,
    size: Size,
    borrow: PhantomData<&'a mut [T]>,
}

impl<'a, T: Pod> StridedMut<'a, T> {
    #[inline(always)]
    pub fn new(view: ViewMut<'a, T>, size: Size) -> Self {
        check_buffer(view.data.len(), view.stride, size);
        Self { start: view.data.as_mut_ptr(), stride: view.stride, size, borrow: PhantomData }
    }

    /// Rows that follow one another without a gap.
    #[inline(always)]
    pub fn packed(values: &'a mut [T], size: Size) -> Self {
        Self::new(ViewMut::new(values, size.w), size)
    }

    #[inline(always)]
    pub fn size(&self) -> Size {
        self.size
    }

    #[inline(always)]
    pub fn as_const(&self) -> Strided<'_, T> {
        Strided { start: self.start, stride: self.stride, size: self.size, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn part(&mut self, x: usize, y: usize, size: Size) -> StridedMut<'_, T> {
        check_part(x, y, size, self.size);
        // SAFETY: the part has a row and lies within this block, so its start is in the slice.
        let start = unsafe { self.start.add(y * self.stride + x) };
        StridedMut { start, stride: self.stride, size, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn write<V: Pod>(&mut self, x: usize, y: usize, value: V) {
        let part = self.part(x, y, const { size_in_row::<T, V>() });
        // SAFETY: the part covers all bytes of a `V`, and any bytes of a `V` are valid for a `T`.
        unsafe { part.start.cast::<V>().write_unaligned(value) }
    }
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    #[test]
    fn a_block_must_fit_its_buffer() {
        let fits = |stride, w, h| {
            catch_unwind(|| Strided::new(View::new(&[0_u8; 28], stride), Size::new(w, h)).size)
                .is_ok()
        };
        assert!(fits(8, 4, 4));
        assert!(!fits(8, 5, 4) && !fits(9, 4, 4) && !fits(8, 4, 5));
        assert!(!fits(1 << 63, 4, 3) && !fits(8, usize::MAX, 2));
    }

    #[test]
    fn an_access_must_fit_its_block() {
        let values: [u16; 16] = std::array::from_fn(|i| i as u16);
        let block = Strided::new(View::new(&values, 4), Size::new(3, 3));
        let read = |x, y| catch_unwind(|| block.read::<[u16; 2]>(x, y)).ok();
        assert_eq!(read(1, 2), Some([9, 10]));
        assert_eq!([read(2, 0), read(0, 3), read(usize::MAX, 0), read(0, usize::MAX)], [None; 4]);
    }
}
