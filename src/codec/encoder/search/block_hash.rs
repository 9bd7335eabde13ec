//! Hash search for intra block copy: finds earlier 8x8 blocks of a CTU row that look alike.

use arrayvec::ArrayVec;

use super::picture::PictureSearch;
use crate::codec::block::{Area, CTU_SIZE, MIN_BLOCK_SIZE};
use crate::codec::picture::Sample;

const BUCKETS: usize = 1 << 13;

/// Hash chains of the 8x8 source blocks at every position in the finished CTUs.
#[derive(Default)]
pub struct BlockHashes {
    /// For each bucket, the number of its newest position. Numbers start at 1.
    newest: Vec<u32>,
    /// A column, a row, and the number of the previous position in the same bucket.
    positions: Vec<(u16, u16, u32)>,
    /// Columns before this one are indexed.
    indexed: usize,
}

/// The top two bits of each sample in a block's row, so that a little noise changes no hash.
type RowKey = u16;

/// Moves the row on by one sample.
fn shifted<S: Sample>(row: RowKey, sample: S, depth: u8) -> RowKey {
    row << 2 | (sample.get() >> (depth - 2)) as RowKey
}

pub fn row_key<S: Sample>(samples: &[S], depth: u8) -> RowKey {
    samples.iter().fold(0, |row, &sample| shifted(row, sample, depth))
}

/// A block's hash. `None` if its rows are alike: intra prediction does as well there.
pub fn bucket(rows: &[RowKey; MIN_BLOCK_SIZE]) -> Option<usize> {
    let rows = [0, 2, 3, 4, 5, 7].map(|y| u64::from(rows[y]));
    rows.iter().any(|&row| row != rows[0]).then(|| {
        let mix = |hash: u64, row: &u64| (hash ^ row).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (rows.iter().fold(0, mix) >> (64 - BUCKETS.ilog2())) as usize
    })
}

impl BlockHashes {
    /// Indexes the blocks to the left of `ctu`.
    pub fn extend<S: Sample>(&mut self, pic: &PictureSearch, ctu: Area) {
        if self.indexed + MIN_BLOCK_SIZE > ctu.x {
            return;
        }
        self.newest.resize(BUCKETS, 0);
        let (source, depth) = (pic.source::<S>(0, Area { x: 0, ..ctu }), pic.setup.format.depth);
        let start = |y| row_key(source.at(self.indexed, 0).row(y, MIN_BLOCK_SIZE - 1), depth);
        let mut rows: ArrayVec<_, CTU_SIZE> = (0..ctu.h).map(start).collect();
        for x in self.indexed..=ctu.x - MIN_BLOCK_SIZE {
            for (y, row) in rows.iter_mut().enumerate() {
                *row =
                    shifted(*row, source.data[y * source.stride + x + MIN_BLOCK_SIZE - 1], depth);
            }
            for y in 0..=ctu.h - MIN_BLOCK_SIZE {
                if let Some(bucket) = rows[y..].first_chunk().and_then(bucket) {
                    self.positions.push((x as u16, (ctu.y + y) as u16, self.newest[bucket]));
                    self.newest[bucket] = self.positions.len() as u32;
                }
            }
        }
        self.indexed = ctu.x - MIN_BLOCK_SIZE + 1;
    }

    pub fn positions(&self, bucket: usize) -> impl Iterator<Item = (usize, usize)> {
        let entry = |number: u32| self.positions.get((number as usize).checked_sub(1)?);
        let chain = std::iter::successors(entry(self.newest[bucket]), move |newer| entry(newer.2));
        chain.map(|&(x, y, _)| (x.into(), y.into()))
    }
}
