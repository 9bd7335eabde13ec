//! The memory of a picture. Large ones ask for huge pages: faulting in small pages one by one took
//! a tenth of the time of decoding a short clip.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::{Pod, Zeroable};
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;
/// Anything smaller comes from the heap.
const MIN_MAPPED: usize = 256 << 10;
/// From this many bytes on, the end of a picture is worth a huge page of its own.
const MIN_HUGE: usize = 900 << 10;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct CacheLine([u8; 64]);

/// Bytes that start at a cache line.
pub enum Memory {
    Heap(Vec<CacheLine>),
    Mapped(MmapMut, Range<usize>),
}

impl Memory {
    /// `length` is a whole number of cache lines.
    pub fn zeroed(length: usize) -> Self {
        let mapped = (length >= MIN_MAPPED).then(|| Self::mapped(length)).flatten();
        mapped.unwrap_or_else(|| Self::Heap(vec![CacheLine::zeroed(); length / 64]))
    }

    fn mapped(length: usize) -> Option<Self> {
        let huge = (length + HUGE_PAGE - MIN_HUGE) / HUGE_PAGE * HUGE_PAGE;
        // What is skipped to reach the start of a huge page is never touched, so it costs nothing.
        let map = MmapMut::map_anon(length.max(huge) + HUGE_PAGE).ok()?;
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        #[cfg(target_os = "linux")]
        {
            // A kernel that refuses either piece of advice is only slower.
            let _ = map.advise_range(memmap2::Advice::HugePage, start, huge);
            crate::codec::schedule::map_rows((0..length).step_by(HUGE_PAGE).collect(), |offset| {
                let length = HUGE_PAGE.min(length - offset);
                let _ = map.advise_range(memmap2::Advice::PopulateWrite, start + offset, length);
            });
        }
        Some(Self::Mapped(map, start..start + length))
    }
}

impl Default for Memory {
    fn default() -> Self {
        Self::Heap(Vec::new())
    }
}

impl Clone for Memory {
    fn clone(&self) -> Self {
        let mut copy = Self::zeroed(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Memory {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(lines) => bytemuck::cast_slice(lines),
            Self::Mapped(map, range) => &map[range.clone()],
        }
    }
}

impl DerefMut for Memory {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(lines) => bytemuck::cast_slice_mut(lines),
            Self::Mapped(map, range) => &mut map[range.clone()],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_of_any_size_is_aligned_and_zero_and_clones() {
        for length in [64, MIN_MAPPED, MIN_HUGE, HUGE_PAGE, HUGE_PAGE + 64] {
            let mut memory = Memory::zeroed(length);
            assert_eq!((memory.len(), memory.as_ptr().addr() % 64), (length, 0));
            assert!(memory.iter().all(|&byte| byte == 0));
            memory[length - 1] = 7;
            assert!(*memory.clone() == *memory);
        }
    }
}
