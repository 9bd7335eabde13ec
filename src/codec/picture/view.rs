//! Borrowed rectangles of samples.

/// A sample as it is stored: `u8` at 8 bits, `u16` above.
pub trait Sample: bytemuck::Pod + Default + Ord + Send + Sync + std::fmt::Debug {
    /// Whether this is the 16-bit type.
    const WIDE: bool;

    fn get(self) -> i32;

    /// `value` must be in range.
    fn new(value: i32) -> Self;

    /// The absolute difference.
    #[inline(always)]
    fn distance(self, other: Self) -> Self {
        Self::new(self.max(other).get() - self.min(other).get())
    }

    #[inline]
    fn clipped(value: i32, depth: u8) -> Self {
        let max = if Self::WIDE { (1 << depth) - 1 } else { 255 };
        Self::new(value.clamp(0, max))
    }
}

impl Sample for u8 {
    const WIDE: bool = false;

    #[inline]
    fn get(self) -> i32 {
        self.into()
    }

    #[inline]
    fn new(value: i32) -> Self {
        value as u8
    }
}

impl Sample for u16 {
    const WIDE: bool = true;

    #[inline]
    fn get(self) -> i32 {
        self.into()
    }

    #[inline]
    fn new(value: i32) -> Self {
        value as u16
    }
}

/// The width and height of a block, in samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    pub w: usize,
    pub h: usize,
}

impl Size {
    #[inline]
    pub const fn new(w: usize, h: usize) -> Self {
        Self { w, h }
    }

    #[inline]
    pub const fn square(side: usize) -> Self {
        Self { w: side, h: side }
    }

    #[inline]
    pub const fn area(self) -> usize {
        self.w * self.h
    }

    /// For sides that are powers of two.
    #[inline]
    pub const fn log2(self) -> (u32, u32) {
        (self.w.trailing_zeros(), self.h.trailing_zeros())
    }
}

/// Rows of samples, from a block's top-left corner to the end of the buffer that holds it.
#[derive(Clone, Copy)]
pub struct View<'a, T> {
    pub data: &'a [T],
    pub stride: usize,
}

impl<'a, T> View<'a, T> {
    #[inline]
    pub fn new(data: &'a [T], stride: usize) -> Self {
        Self { data, stride }
    }

    #[inline]
    pub fn at(&self, x: usize, y: usize) -> View<'a, T> {
        View::new(&self.data[y * self.stride + x..], self.stride)
    }

    #[inline]
    pub fn row(&self, y: usize, width: usize) -> &'a [T] {
        &self.data[y * self.stride..][..width]
    }
}

pub struct ViewMut<'a, T> {
    pub data: &'a mut [T],
    pub stride: usize,
}

impl<'a, T> ViewMut<'a, T> {
    #[inline]
    pub fn new(data: &'a mut [T], stride: usize) -> Self {
        Self { data, stride }
    }

    #[inline]
    pub fn at(&mut self, x: usize, y: usize) -> ViewMut<'_, T> {
        ViewMut::new(&mut self.data[y * self.stride + x..], self.stride)
    }

    #[inline]
    pub fn row(&mut self, y: usize, width: usize) -> &mut [T] {
        &mut self.data[y * self.stride..][..width]
    }

    #[inline]
    pub fn view(&self) -> View<'_, T> {
        View::new(self.data, self.stride)
    }
}

/// Working memory for a block, aligned for vector code.
#[repr(align(64))]
pub struct Aligned<T, const N: usize>([T; N]);

impl<T: Copy + Default, const N: usize> Default for Aligned<T, N> {
    fn default() -> Self {
        Self([T::default(); N])
    }
}

impl<T, const N: usize> std::ops::Deref for Aligned<T, N> {
    type Target = [T; N];

    #[inline]
    fn deref(&self) -> &[T; N] {
        &self.0
    }
}

impl<T, const N: usize> std::ops::DerefMut for Aligned<T, N> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T; N] {
        &mut self.0
    }
}
