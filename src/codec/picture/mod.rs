//! Pictures, and the pool that recycles their memory.

mod view;

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use arrayvec::ArrayVec;
use bytemuck::{Pod, Zeroable};

use super::format::Format;
pub(crate) use view::{Aligned, Plane, Sample, Size, View, ViewMut};

/// Luma samples around a picture. A whole 64x64 block and its filter taps fit in the margin, so
/// motion that points further out is only clamped, and trees may overhang the edge.
pub(crate) const MARGIN: Size = Size::new(96, 80);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

type Spare = Mutex<Vec<Vec<CacheLine>>>;

/// Where a plane lies in the picture's memory, in samples.
#[derive(Clone, Copy, Default)]
struct Layout {
    start: usize,
    stride: usize,
    margin: Size,
    size: Size,
}

impl Layout {
    fn range(&self) -> Range<usize> {
        // One spare row lets vector code load past the last sample.
        self.start..self.start + self.stride * (self.size.h + 2 * self.margin.h + 1)
    }

    fn row_start(&self, y: usize) -> usize {
        self.start + (self.margin.h + y) * self.stride + self.margin.w
    }
}

/// One planar frame. Samples deeper than 8 bits are 16-bit words in the machine's byte order.
pub struct Picture {
    format: Format,
    layouts: [Layout; 3],
    memory: Vec<CacheLine>,
    home: Weak<Spare>,
}

impl Picture {
    /// A picture whose samples are all zero.
    pub fn new(format: Format) -> Self {
        Self::with_memory(format, Vec::new(), Weak::new())
    }

    fn with_memory(format: Format, mut memory: Vec<CacheLine>, home: Weak<Spare>) -> Self {
        let mut layouts = [Layout::default(); 3];
        let mut start = 0;
        for (plane, layout) in layouts.iter_mut().enumerate().take(format.chroma.planes()) {
            let (x_shift, y_shift) = format.chroma.shifts(plane);
            let (width, height) = format.plane_size(plane);
            let margin = Size::new(MARGIN.w >> x_shift, MARGIN.h >> y_shift);
            // An odd number of cache lines spreads a column over all cache sets.
            let stride = ((width + 2 * margin.w).div_ceil(64) | 1) * 64;
            *layout = Layout { start, stride, margin, size: Size::new(width, height) };
            start = layout.range().end;
        }
        memory.resize(start * format.bytes_per_sample() / 64, CacheLine::zeroed());
        Self { format, layouts, memory, home }
    }

    /// The picture's size and sample layout.
    #[inline]
    pub fn format(&self) -> Format {
        self.format
    }

    fn row_bytes(&self, plane: usize, y: usize) -> Range<usize> {
        let (layout, bytes) = (&self.layouts[plane], self.format.bytes_per_sample());
        assert!(y < layout.size.h, "plane {plane} has no row {y}");
        layout.row_start(y) * bytes..(layout.row_start(y) + layout.size.w) * bytes
    }

    /// The visible bytes of one row.
    ///
    /// # Panics
    /// If the picture has no such row.
    pub fn row(&self, plane: usize, y: usize) -> &[u8] {
        &bytemuck::cast_slice(&self.memory)[self.row_bytes(plane, y)]
    }

    /// The visible bytes of one row, to be written.
    ///
    /// # Panics
    /// If the picture has no such row.
    pub fn row_mut(&mut self, plane: usize, y: usize) -> &mut [u8] {
        let range = self.row_bytes(plane, y);
        &mut bytemuck::cast_slice_mut(&mut self.memory)[range]
    }

    #[inline]
    pub(crate) fn plane<S: Sample>(&self, plane: usize) -> Plane<'_, S> {
        debug_assert_eq!(size_of::<S>(), self.format.bytes_per_sample());
        let layout = &self.layouts[plane];
        let samples = &bytemuck::cast_slice(&self.memory)[layout.range()];
        Plane { whole: View::new(samples, layout.stride), margin: layout.margin, size: layout.size }
    }

    /// A plane from its first visible sample on, to be written.
    pub(crate) fn plane_mut<S: Sample>(&mut self, plane: usize) -> ViewMut<'_, S> {
        debug_assert_eq!(size_of::<S>(), self.format.bytes_per_sample());
        let layout = &self.layouts[plane];
        let samples = bytemuck::cast_slice_mut(&mut self.memory);
        ViewMut::new(&mut samples[layout.row_start(0)..layout.range().end], layout.stride)
    }

    /// Cuts the picture into `count` bands of `height` luma rows, from luma row `top` down, so
    /// that each can go to a task of its own. The last may reach into the margin.
    pub(crate) fn bands<S: Sample>(
        &mut self,
        top: usize,
        height: usize,
        count: usize,
    ) -> Vec<Band<'_, S>> {
        debug_assert_eq!(size_of::<S>(), self.format.bytes_per_sample());
        let mut bands: Vec<Band<S>> = (0..count).map(|_| ArrayVec::new()).collect();
        let mut rest: &mut [S] = bytemuck::cast_slice_mut(&mut self.memory);
        for (plane, layout) in self.layouts.iter().enumerate().take(self.format.chroma.planes()) {
            let (samples, later) = rest.split_at_mut(layout.range().len());
            rest = later;
            let y_shift = self.format.chroma.shifts(plane).1;
            let rows = &mut samples[layout.row_start(top >> y_shift) - layout.start..];
            for (band, rows) in
                bands.iter_mut().zip(rows.chunks_mut((height >> y_shift) * layout.stride))
            {
                band.push(ViewMut::new(rows, layout.stride));
            }
        }
        bands
    }

    /// Fills the margins with the nearest visible sample.
    pub(crate) fn extend_edges(&mut self) {
        for layout in &self.layouts[..self.format.chroma.planes()] {
            match self.format.depth {
                8 => extend_plane::<u8>(bytemuck::cast_slice_mut(&mut self.memory), layout),
                _ => extend_plane::<u16>(bytemuck::cast_slice_mut(&mut self.memory), layout),
            }
        }
    }
}

fn extend_plane<S: Sample>(samples: &mut [S], layout: &Layout) {
    let Layout { stride, margin, size, .. } = *layout;
    let samples = &mut samples[layout.range()];
    for row in samples.chunks_exact_mut(stride).skip(margin.h).take(size.h) {
        let (first, last) = (row[margin.w], row[margin.w + size.w - 1]);
        row[..margin.w].fill(first);
        row[margin.w + size.w..][..margin.w].fill(last);
    }
    let (first, last) = (margin.h * stride, (margin.h + size.h - 1) * stride);
    for y in 1..=margin.h {
        samples.copy_within(first..first + stride, first - y * stride);
        samples.copy_within(last..last + stride, last + y * stride);
    }
}

/// Pictures are equal if their formats and their visible samples are.
impl PartialEq for Picture {
    fn eq(&self, other: &Self) -> bool {
        let same_plane = |plane: usize| {
            (0..self.layouts[plane].size.h).all(|y| self.row(plane, y) == other.row(plane, y))
        };
        self.format == other.format && (0..self.format.chroma.planes()).all(same_plane)
    }
}

impl Clone for Picture {
    fn clone(&self) -> Self {
        Self { memory: self.memory.clone(), home: Weak::new(), ..*self }
    }
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Picture").field(&self.format).finish()
    }
}

impl Drop for Picture {
    fn drop(&mut self) {
        if let Some(spare) = self.home.upgrade() {
            let mut spare = spare.lock().unwrap_or_else(PoisonError::into_inner);
            spare.push(std::mem::take(&mut self.memory));
        }
    }
}

/// The same rows of each plane, from their first visible sample on.
pub(crate) type Band<'a, S> = ArrayVec<ViewMut<'a, S>, 3>;

/// Recycles pictures of one format. A dropped picture finds its own way back.
#[derive(Clone)]
pub(crate) struct PicturePool {
    format: Format,
    spare: Arc<Spare>,
}

impl PicturePool {
    pub fn new(format: Format) -> Self {
        Self { format, spare: Arc::default() }
    }

    /// A picture that still holds whatever its last user left in it.
    pub fn take(&self) -> Picture {
        let memory = self.spare.lock().unwrap_or_else(PoisonError::into_inner).pop();
        Picture::with_memory(self.format, memory.unwrap_or_default(), Arc::downgrade(&self.spare))
    }
}
