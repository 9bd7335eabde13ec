//! Hash search: finds places that look like a block, in its own picture or in a reference.
//!
//! A match shares the block's corners, so the rarest of those lead to the fewest places to compare.
//! Sources are compared, as coding errors would hide which matches are exact.

use arrayvec::ArrayVec;

use super::picture::PictureSearch;
use crate::codec::block::{Area, BlockVector, MIN_BLOCK_SIZE};
use crate::codec::picture::{CornerIndex, Corners, Position, Sample};

/// The most corners of a block that are looked up.
const SEEDS: usize = 24;

/// Some corners of a block, with their hashes.
#[derive(Default)]
pub struct Seeds(ArrayVec<(Position, u32), SEEDS>);

impl Seeds {
    pub fn new<S: Sample>(pic: &PictureSearch, area: Area) -> Self {
        let corners = Corners { luma: pic.source.plane::<S>(0), depth: pic.setup.format.depth };
        let mut seeds = ArrayVec::new();
        // The hash of a corner at the edge of a block depends on samples outside it.
        let margin = usize::from(area.w > MIN_BLOCK_SIZE);
        let (x, width, rows) = (area.x + margin, area.w - 1 - 2 * margin, area.h - 1 - 2 * margin);
        // Rows are visited out of order, so that the first seeds lie all over the block.
        for y in (0..area.h).map(|i| (i * 13 + 2) % area.h).filter(|&y| y < rows) {
            let (y, mut room) = (area.y + margin + y, 4);
            corners.in_row((x, y), width, |x, hash| {
                if room > 0 && seeds.try_push(([x as u16, y as u16], hash)).is_ok() {
                    room -= 1;
                }
            });
            if seeds.is_full() {
                break;
            }
        }
        Self(seeds)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Visits up to `most` different vectors to places in `index` that share a corner with the
    /// block. `visit` returns whether to go on. With `is_own`, only earlier corners count.
    #[inline]
    pub fn search(
        &self,
        index: &CornerIndex,
        is_own: bool,
        most: usize,
        mut visit: impl FnMut(BlockVector) -> bool,
    ) {
        let mut lists = ArrayVec::<(Position, &[Position]), SEEDS>::new();
        for &(seed, hash) in &self.0 {
            let list = index.find(hash);
            if list.len() > usize::from(is_own) {
                lists.push((seed, list));
            }
        }
        lists.sort_by_key(|(_, list)| list.len());
        let (mut seen, mut left) = ([BlockVector::ZERO; 64], most);
        for ([x, y], list) in lists {
            let (before, after) = list.split_at(list.partition_point(|other| other[1] <= y));
            let after = if is_own { &[] } else { after };
            // No one corner uses up the search: it may lie beside the part that matches.
            let share = (most / 2).min(left);
            let from_before = before.len().min(share - after.len().min(share / 2));
            for other in
                before.iter().rev().take(from_before).chain(after.iter().take(share - from_before))
            {
                let vector =
                    BlockVector::new(other[0] as i16 - x as i16, other[1] as i16 - y as i16);
                let slot = &mut seen
                    [(vector.x as usize).wrapping_add((vector.y as usize).wrapping_mul(11)) % 64];
                if std::mem::replace(slot, vector) != vector {
                    left -= 1;
                    if !visit(vector) {
                        return;
                    }
                }
            }
            if left == 0 {
                return;
            }
        }
    }
}

/// About the bits of a vector that nothing predicts.
#[inline]
pub fn new_vector_bits(vector: BlockVector) -> f32 {
    let bits = |value: i16| (u32::from(value.unsigned_abs()) + 1).ilog2();
    5.0 + 1.2 * (bits(vector.x) + bits(vector.y)) as f32
}
