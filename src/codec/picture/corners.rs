//! An index for hash search. Text and graphics repeat exactly, so a block is looked up by the
//! corners in it: samples that differ from both their left and their upper neighbour.

use super::{Picture, Plane, Sample, Size};
use crate::codec::schedule::map_rows;

/// The least step that makes a corner, for 8-bit samples. Camera noise has few as large.
const CONTRAST: i32 = 12;
/// Samples are hashed without their low bits, so that near matches are found too.
const HASHED_BITS: u8 = 3;
/// The side of the square around a corner that is hashed.
const WINDOW: usize = 4;
/// Samples that are tested at once.
const RUN: usize = 16;
/// The rows that one task searches for corners.
const BAND: usize = 32;
/// The parts of an index, each of which one task builds.
const SHARDS: usize = 16;

/// A column and a row of luma.
pub type Position = [u16; 2];

/// The corners of a picture's luma, grouped by the hash of the samples around them.
pub struct CornerIndex(Vec<Shard>);

/// Corners with their hashes, in raster order.
type CornerList = Vec<(Position, u32)>;

/// The corners whose hashes have one remainder.
struct Shard {
    /// Where each bucket starts in `positions`, and where the last ends.
    starts: Vec<u32>,
    /// In raster order within a bucket.
    positions: Vec<Position>,
}

/// Finds and hashes the corners of a luma plane whose edges are extended.
#[derive(Clone, Copy)]
pub struct Corners<'a, S> {
    pub luma: Plane<'a, S>,
    pub depth: u8,
}

impl<S: Sample> Corners<'_, S> {
    /// Visits the corners in `width` samples of a row, with their hashes.
    #[inline]
    pub fn in_row(&self, (x, y): (usize, usize), width: usize, mut visit: impl FnMut(usize, u32)) {
        let contrast = S::new(CONTRAST << (self.depth - 8));
        let around = self.luma.at(x as isize - 1, y as isize - 1);
        let runs = |x, y| around.at(x, y).row(0, width.next_multiple_of(RUN)).as_chunks::<RUN>().0;
        for (run, ((own, left), above)) in
            runs(1, 1).iter().zip(runs(0, 1)).zip(runs(1, 0)).enumerate()
        {
            if own == above {
                continue;
            }
            let mut flags = [0; RUN];
            for i in 0..RUN {
                flags[i] =
                    u8::from(own[i].distance(left[i]).min(own[i].distance(above[i])) >= contrast);
            }
            let mut flags = u128::from_le_bytes(flags);
            while flags != 0 {
                let column = run * RUN + flags.trailing_zeros() as usize / 8;
                flags &= flags - 1;
                if column < width {
                    let rows = std::array::from_fn(|y| around.at(column, y).row(0, WINDOW));
                    visit(x + column, self.hash(rows));
                }
            }
        }
    }

    #[inline(always)]
    fn hash(&self, rows: [&[S]; WINDOW]) -> u32 {
        let lanes = if S::WIDE { 0x0001_0001_0001_0001 } else { 0x0101_0101 };
        let mask = (lanes * ((1 << HASHED_BITS) - 1)) << (self.depth - HASHED_BITS);
        let mix = |hash: u64, row: &[S]| {
            let word = row
                .iter()
                .rfold(0, |word, sample| word << (8 * size_of::<S>()) | sample.get() as u64);
            (hash.rotate_left(23) ^ (word & mask)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        (rows.into_iter().fold(1, mix) >> 32) as u32
    }
}

impl CornerIndex {
    /// `picture` has its edges extended.
    pub fn new(picture: &Picture) -> Self {
        let bands = match picture.format().depth {
            8 => all_corners(Corners { luma: picture.plane::<u8>(0), depth: 8 }),
            depth => all_corners(Corners { luma: picture.plane::<u16>(0), depth }),
        };
        let shard = |shard: usize| Shard::new(&Vec::from_iter(bands.iter().map(|b| &b[shard][..])));
        Self(map_rows((0..SHARDS).collect(), shard))
    }

    /// The corners that have this hash, and a few that do not.
    #[inline]
    pub fn find(&self, hash: u32) -> &[Position] {
        let shard = &self.0[hash as usize % SHARDS];
        let bucket = shard.bucket(hash);
        &shard.positions[shard.starts[bucket] as usize..shard.starts[bucket + 1] as usize]
    }
}

impl Shard {
    fn new(bands: &[&[(Position, u32)]]) -> Self {
        let (count, corners) = (bands.iter().map(|band| band.len()).sum(), bands.iter().copied());
        let mut index = Self { starts: vec![0; count / 2 + 2], positions: vec![[0; 2]; count] };
        for &(_, hash) in corners.clone().flatten() {
            let bucket = index.bucket(hash);
            index.starts[bucket] += 1;
        }
        let mut end = 0;
        for start in &mut index.starts {
            end += *start;
            *start = end;
        }
        for &(position, hash) in corners.flatten().rev() {
            let bucket = index.bucket(hash);
            index.starts[bucket] -= 1;
            index.positions[index.starts[bucket] as usize] = position;
        }
        index
    }

    #[inline]
    fn bucket(&self, hash: u32) -> usize {
        ((u64::from(hash) * (self.starts.len() as u64 - 1)) >> 32) as usize
    }
}

/// For each band of rows, the corners of each shard.
fn all_corners<S: Sample>(corners: Corners<S>) -> Vec<[CornerList; SHARDS]> {
    let Size { w, h } = corners.luma.size;
    map_rows((0..h).step_by(BAND).collect(), |top| {
        let mut found = [const { CornerList::new() }; SHARDS];
        for y in top..h.min(top + BAND) {
            corners.in_row((0, y), w, |x, hash| {
                found[hash as usize % SHARDS].push(([x as u16, y as u16], hash));
            });
        }
        found
    })
}
