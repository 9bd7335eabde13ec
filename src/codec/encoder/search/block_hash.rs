//! Hash search for intra block copy: finds earlier 8x8 blocks of a CTU row that look alike.

use arrayvec::ArrayVec;

use super::picture::Job;
use crate::codec::block::{Area, CTU_SIZE, MIN_BLOCK_SIZE};
use crate::codec::picture::Sample;

const BUCKETS: usize = 1 << 13;

/// Where each 8x8 pattern of the source occurs, in the trees that are finished.
#[derive(Default)]
pub struct PatternIndex {
    /// For each bucket, the number of its newest place. Numbers start at 1.
    newest: Vec<u32>,
    /// A column, a row, and the number of the place before in the same bucket.
    places: Vec<(u16, u16, u32)>,
    /// Columns before this one are indexed.
    indexed: usize,
}

/// The upper bits of a row of a pattern, so that a little noise leaves it alone.
type Outline = u16;

/// Moves the row on by one sample.
fn shifted<S: Sample>(row: Outline, sample: S, depth: u8) -> Outline {
    row << 2 | (sample.get() >> (depth - 2)) as Outline
}

pub fn outline<S: Sample>(samples: &[S], depth: u8) -> Outline {
    samples.iter().fold(0, |row, &sample| shifted(row, sample, depth))
}

/// A hash of a pattern. `None` for one with no edge in it: intra prediction does as well there.
pub fn bucket(rows: &[Outline; MIN_BLOCK_SIZE]) -> Option<usize> {
    let rows = [0, 2, 3, 4, 5, 7].map(|y| u64::from(rows[y]));
    rows.iter().any(|&row| row != rows[0]).then(|| {
        let mix = |hash: u64, row: &u64| (hash ^ row).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (rows.iter().fold(0, mix) >> (64 - BUCKETS.ilog2())) as usize
    })
}

impl PatternIndex {
    pub fn extend<S: Sample>(&mut self, job: &Job, tree: Area) {
        if self.indexed + MIN_BLOCK_SIZE > tree.x {
            return;
        }
        self.newest.resize(BUCKETS, 0);
        let (source, depth) = (job.source::<S>(0, Area { x: 0, ..tree }), job.setup.format.depth);
        let start = |y| outline(source.at(self.indexed, 0).row(y, MIN_BLOCK_SIZE - 1), depth);
        let mut rows: ArrayVec<_, CTU_SIZE> = (0..tree.h).map(start).collect();
        for x in self.indexed..=tree.x - MIN_BLOCK_SIZE {
            for (y, row) in rows.iter_mut().enumerate() {
                *row =
                    shifted(*row, source.data[y * source.stride + x + MIN_BLOCK_SIZE - 1], depth);
            }
            for y in 0..=tree.h - MIN_BLOCK_SIZE {
                if let Some(bucket) = rows[y..].first_chunk().and_then(bucket) {
                    self.places.push((x as u16, (tree.y + y) as u16, self.newest[bucket]));
                    self.newest[bucket] = self.places.len() as u32;
                }
            }
        }
        self.indexed = tree.x - MIN_BLOCK_SIZE + 1;
    }

    pub fn places(&self, bucket: usize) -> impl Iterator<Item = (usize, usize)> {
        let place = |number: u32| self.places.get((number as usize).checked_sub(1)?);
        let places = std::iter::successors(place(self.newest[bucket]), move |newer| place(newer.2));
        places.map(|&(x, y, _)| (x.into(), y.into()))
    }
}
