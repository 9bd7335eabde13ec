//! Pictures, and the pool that recycles their memory.

mod corners;
mod memory;
mod plane;
mod view;

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use arrayvec::ArrayVec;

use super::{format::Format, schedule::map_rows};
pub use corners::{CornerIndex, Corners, Position};
use memory::Memory;
pub use plane::{EdgeScratch, Plane};
pub use view::{Aligned, Sample, Size, View, ViewMut};

/// The padding around a picture that is not packed, in luma samples. A whole CTU and its filter
/// taps fit in it, so the motion search needs no care at the edges.
const MARGIN: Size = Size::new(96, 80);
/// A packed picture's sides are rounded up to a multiple of this, to hold whole blocks.
const PACKED_ALIGNMENT: usize = 8;
/// Samples after the last plane, as vector code loads past the last sample that it needs.
const SLACK: usize = 2 * plane::CHUNK;
/// The rows of a plane that one task fills...
const FILLED_ROWS: usize = 32;
/// ...and whose edges it extends.
const EXTENDED_ROWS: usize = 64;

type FreeList = Mutex<Vec<Memory>>;

/// Where a plane lies in the picture's memory, in samples.
#[derive(Clone, Copy, Default)]
struct PlaneLayout {
    start: usize,
    stride: usize,
    rows: usize,
    margin: Size,
    size: Size,
}

impl PlaneLayout {
    fn new(format: Format, plane: usize, start: usize, is_packed: bool) -> Self {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        let (width, height) = format.plane_size(plane);
        let size = Size::new(width, height);
        if is_packed {
            let stride = format.width.next_multiple_of(PACKED_ALIGNMENT) >> x_shift;
            // With such a stride, a column would fall into too few cache sets.
            let aliases = (stride * format.bytes_per_sample()).is_multiple_of(1024);
            let stride = stride + if aliases { 64 } else { 0 };
            let rows = format.height.next_multiple_of(PACKED_ALIGNMENT) >> y_shift;
            return Self { start, stride, rows, margin: Size::default(), size };
        }
        let margin = Size::new(MARGIN.w >> x_shift, MARGIN.h >> y_shift);
        // An odd number of cache lines spreads a column over all cache sets.
        let stride = ((width + 2 * margin.w).div_ceil(64) | 1) * 64;
        Self { start, stride, rows: height + 2 * margin.h, margin, size }
    }

    fn range(&self) -> Range<usize> {
        self.start..self.start + self.stride * self.rows
    }

    fn row_start(&self, y: usize) -> usize {
        self.start + (self.margin.h + y) * self.stride + self.margin.w
    }
}

/// One planar frame. Samples deeper than 8 bits are 16-bit words in the machine's byte order.
#[derive(Clone)]
pub struct Picture {
    format: Format,
    layouts: [PlaneLayout; 3],
    memory: Holding,
}

/// An `Arc` alone would do, but for its atomic operation at each row that is written.
#[derive(Clone)]
enum Holding {
    Own(PooledMemory),
    /// By clones, until one is written to.
    Shared(Arc<PooledMemory>),
}

impl Holding {
    #[inline]
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Own(memory) => &memory.bytes,
            Self::Shared(memory) => &memory.bytes,
        }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Own(memory) => &mut memory.bytes,
            Self::Shared(memory) => &mut Arc::make_mut(memory).bytes,
        }
    }
}

/// Memory that returns to its pool when it is dropped.
struct PooledMemory {
    bytes: Memory,
    pool: Weak<FreeList>,
}

impl Picture {
    /// A picture whose samples are all zero. The codec takes its own from a [`PicturePool`].
    pub fn new(format: Format) -> Self {
        Self::with_memory(format, false, None, Weak::new())
    }

    fn with_memory(
        format: Format,
        is_packed: bool,
        used: Option<Memory>,
        pool: Weak<FreeList>,
    ) -> Self {
        let mut layouts = [PlaneLayout::default(); 3];
        let mut end = 0;
        for (plane, layout) in layouts.iter_mut().enumerate().take(format.chroma.planes()) {
            *layout = PlaneLayout::new(format, plane, end, is_packed);
            end = layout.range().end;
        }
        let length = ((end + SLACK) * format.bytes_per_sample()).next_multiple_of(64);
        let bytes = used.unwrap_or_else(|| Memory::zeroed(length));
        Self { format, layouts, memory: Holding::Own(PooledMemory { bytes, pool }) }
    }

    #[inline]
    pub fn format(&self) -> Format {
        self.format
    }

    /// The same picture, whose clones share its memory.
    pub fn shared(self) -> Self {
        match self.memory {
            Holding::Own(memory) => Self { memory: Holding::Shared(Arc::new(memory)), ..self },
            Holding::Shared(_) => self,
        }
    }

    /// Whether the two pictures are clones of a shared one, and so the same.
    pub fn shares_memory(&self, other: &Self) -> bool {
        std::ptr::eq(self.bytes(), other.bytes())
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
        &self.bytes()[self.row_bytes(plane, y)]
    }

    /// The visible bytes of one row, to be written.
    ///
    /// # Panics
    /// If the picture has no such row.
    pub fn row_mut(&mut self, plane: usize, y: usize) -> &mut [u8] {
        let range = self.row_bytes(plane, y);
        &mut self.memory.bytes_mut()[range]
    }

    pub fn bytes(&self) -> &[u8] {
        self.memory.bytes()
    }

    /// Where a plane lies in [`Self::bytes`] from its first visible sample on, and its stride.
    pub fn plane_range(&self, plane: usize) -> (Range<usize>, usize) {
        let (layout, bytes) = (&self.layouts[plane], self.format.bytes_per_sample());
        (layout.row_start(0) * bytes..layout.range().end * bytes, layout.stride * bytes)
    }

    #[inline]
    pub fn plane<S: Sample>(&self, plane: usize) -> Plane<'_, S> {
        debug_assert_eq!(size_of::<S>(), self.format.bytes_per_sample());
        let layout = &self.layouts[plane];
        let samples = &bytemuck::cast_slice(self.memory.bytes())[layout.start..];
        Plane { whole: View::new(samples, layout.stride), margin: layout.margin, size: layout.size }
    }

    /// Cuts the picture into `count` bands of `height` luma rows, from luma row `top` down, so
    /// that each can go to a task of its own. The last may be shorter.
    pub fn bands<S: Sample>(
        &mut self,
        top: usize,
        height: usize,
        count: usize,
    ) -> Vec<PictureBand<'_, S>> {
        debug_assert_eq!(size_of::<S>(), self.format.bytes_per_sample());
        let mut bands: Vec<PictureBand<S>> = (0..count).map(|_| ArrayVec::new()).collect();
        let mut rest: &mut [S] = bytemuck::cast_slice_mut(self.memory.bytes_mut());
        for (plane, layout) in self.layouts.iter().enumerate().take(self.format.chroma.planes()) {
            let (samples, later) = rest.split_at_mut(layout.range().len());
            rest = later;
            let y_shift = self.format.chroma.shifts(plane).1;
            let first = layout.row_start(top >> y_shift) - layout.start;
            let rows = samples.get_mut(first..).unwrap_or_default();
            for (band, rows) in
                bands.iter_mut().zip(rows.chunks_mut((height >> y_shift) * layout.stride))
            {
                band.push(ViewMut::new(rows, layout.stride));
            }
        }
        bands
    }

    /// Cuts each plane into strips of `rows` visible rows.
    fn strips(&mut self, rows: usize) -> Vec<Strip<'_>> {
        let (mut strips, mut rest) = (Vec::new(), self.memory.bytes_mut());
        for (plane, layout) in self.layouts.iter().enumerate() {
            let (height, margin) = (layout.size.h, layout.margin.h);
            for top in (0..height).step_by(rows) {
                let visible = top..height.min(top + rows);
                let above = if top == 0 { margin } else { 0 };
                let below = if visible.end == height { layout.rows - margin - height } else { 0 };
                let count = above + visible.len() + below;
                let (bytes, later) =
                    rest.split_at_mut(count * layout.stride * self.format.bytes_per_sample());
                strips.push(Strip { plane, layout, visible, above, bytes });
                rest = later;
            }
        }
        strips
    }

    /// Calls `fill(plane, y, row)` with the visible bytes of each row, on all threads.
    pub fn fill_rows(&mut self, fill: impl Fn(usize, usize, &mut [u8]) + Sync) {
        let unit = self.format.bytes_per_sample();
        map_rows(self.strips(FILLED_ROWS), |Strip { plane, layout, visible, above, bytes }| {
            for (y, row) in visible.zip(bytes.chunks_exact_mut(layout.stride * unit).skip(above)) {
                fill(plane, y, &mut row[layout.margin.w * unit..][..layout.size.w * unit]);
            }
        });
    }

    /// Fills the margins with the nearest visible sample.
    pub fn extend_edges(&mut self) {
        if self.layouts[0].margin.w > 0 {
            let extend = if self.format.depth == 8 { extend::<u8> } else { extend::<u16> };
            map_rows(self.strips(EXTENDED_ROWS), extend);
        }
    }
}

/// Whole rows of a plane. Its first and last strip hold the margins above and below it too.
struct Strip<'a> {
    plane: usize,
    layout: &'a PlaneLayout,
    visible: Range<usize>,
    /// Rows of margin before the visible ones.
    above: usize,
    bytes: &'a mut [u8],
}

fn extend<S: Sample>(Strip { layout, visible, above, bytes, .. }: Strip) {
    let PlaneLayout { stride, margin, size, .. } = *layout;
    let samples: &mut [S] = bytemuck::cast_slice_mut(bytes);
    for row in samples.chunks_exact_mut(stride).skip(above).take(visible.len()) {
        let (first, last) = (row[margin.w], row[margin.w + size.w - 1]);
        row[..margin.w].fill(first);
        row[margin.w + size.w..][..margin.w].fill(last);
    }
    let last = above + visible.len() - 1;
    for y in (0..above).chain(last + 1..samples.len() / stride) {
        let nearest = y.clamp(above, last) * stride;
        samples.copy_within(nearest..nearest + stride, y * stride);
    }
}

/// Pictures are equal if their formats and their visible samples are.
impl PartialEq for Picture {
    fn eq(&self, other: &Self) -> bool {
        let same_plane = |plane: usize| {
            (0..self.layouts[plane].size.h).all(|y| self.row(plane, y) == other.row(plane, y))
        };
        self.shares_memory(other)
            || (self.format == other.format && (0..self.format.chroma.planes()).all(same_plane))
    }
}

impl Clone for PooledMemory {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes.clone(), pool: Weak::new() }
    }
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Picture").field(&self.format).finish()
    }
}

impl Drop for PooledMemory {
    fn drop(&mut self) {
        if let Some(free) = self.pool.upgrade() {
            let mut free = free.lock().unwrap_or_else(PoisonError::into_inner);
            free.push(std::mem::take(&mut self.bytes));
        }
    }
}

/// The same rows of each plane, from their first visible sample on.
pub type PictureBand<'a, S> = ArrayVec<ViewMut<'a, S>, 3>;

/// Recycles pictures of one format. A dropped picture's memory returns to its pool.
#[derive(Clone)]
pub struct PicturePool {
    format: Format,
    is_packed: bool,
    free: Arc<FreeList>,
}

impl PicturePool {
    pub fn new(format: Format) -> Self {
        Self { format, is_packed: false, free: Arc::default() }
    }

    /// For pictures without margins. At the usual sizes, nothing lies between their rows or planes.
    pub fn packed(format: Format) -> Self {
        Self { is_packed: true, ..Self::new(format) }
    }

    /// A picture that still holds whatever its last user left in it.
    pub fn take(&self) -> Picture {
        let memory = self.free.lock().unwrap_or_else(PoisonError::into_inner).pop();
        Picture::with_memory(self.format, self.is_packed, memory, Arc::downgrade(&self.free))
    }
}
