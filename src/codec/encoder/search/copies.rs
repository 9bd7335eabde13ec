//! Tries blocks that copy samples from further left in their row of trees, as text often can.

use arrayvec::ArrayVec;

use super::Job;
use super::cost::{Choice, Site};
use super::row::RowSearch;
use crate::codec::block::{Area, Block, CTU_SIZE, MIN_BLOCK_SIZE, Offset, Prediction};
use crate::codec::picture::{Picture, Sample};
use crate::codec::syntax::copy_offset;

const BUCKETS: usize = 1 << 13;
/// The most places with a block's hash that are compared with it.
const CANDIDATES: usize = 24;
/// A block that takes fewer bits than this has little to gain from a copy and its vector.
const LEAST_BITS: f32 = 40.0;

/// Whether much of a picture is exactly flat, as screens are and cameras' pictures are not.
pub fn looks_like_screen<S: Sample>(picture: &Picture) -> bool {
    let luma = picture.plane::<S>(0);
    let rows =
        (0..luma.size.h).step_by(3 * MIN_BLOCK_SIZE + 1).map(|y| luma.at(0, 0).row(y, luma.size.w));
    let (mut flat, mut sharp, mut all) = (0, 0, 0);
    for run in rows.flat_map(|row| row.chunks_exact(MIN_BLOCK_SIZE).step_by(2)) {
        let (low, high) =
            run.iter().fold((run[0], run[0]), |(low, high), &v| (low.min(v), high.max(v)));
        flat += usize::from(low == high);
        sharp += usize::from((high.get() - low.get()) >> (picture.format().depth - 2) > 0);
        all += 1;
    }
    4 * flat > all && 200 * sharp > all
}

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

fn outline<S: Sample>(samples: &[S], depth: u8) -> Outline {
    samples.iter().fold(0, |row, &sample| shifted(row, sample, depth))
}

/// A hash of a pattern. `None` for one with no edge in it: intra prediction does as well there.
fn bucket(rows: &[Outline; MIN_BLOCK_SIZE]) -> Option<usize> {
    let rows = [0, 2, 3, 4, 5, 7].map(|y| u64::from(rows[y]));
    rows.iter().any(|&row| row != rows[0]).then(|| {
        let mix = |hash: u64, row: &u64| (hash ^ row).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (rows.iter().fold(0, mix) >> (64 - BUCKETS.ilog2())) as usize
    })
}

impl PatternIndex {
    fn extend<S: Sample>(&mut self, job: &Job, tree: Area) {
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

    fn places(&self, bucket: usize) -> impl Iterator<Item = (usize, usize)> {
        let place = |number: u32| self.places.get((number as usize).checked_sub(1)?);
        let places = std::iter::successors(place(self.newest[bucket]), move |newer| place(newer.2));
        places.map(|&(x, y, _)| (x.into(), y.into()))
    }
}

impl<S: Sample> RowSearch<'_, S> {
    pub fn try_copy(&mut self, site: &Site, best: &mut Choice) {
        let (job, area) = (self.job, site.area);
        if !job.setup.may_copy(area) || best.cost.bits < LEAST_BITS {
            return;
        }
        let tree = Area::ctu(area.x / CTU_SIZE, area.y / CTU_SIZE).clipped(job.setup.coded_size());
        self.patterns.extend::<S>(job, tree);
        let source = job.source::<S>(0, area);
        let infos = (0..area.h)
            .step_by(MIN_BLOCK_SIZE)
            .flat_map(|y| (0..area.w).step_by(MIN_BLOCK_SIZE).map(move |x| (x, y)));
        let mut keys = infos.filter_map(|(x, y)| {
            let row =
                |row| outline(source.at(x, y).row(row, MIN_BLOCK_SIZE), job.setup.format.depth);
            Some((x, y, bucket(&std::array::from_fn(row))?))
        });
        let Some((x, y, bucket)) = keys.next() else { return };
        let found = self.patterns.places(bucket).take(CANDIDATES).map(|(left, top)| Offset {
            left: (area.x + x - left) as u16,
            down: (top as isize - (area.y + y) as isize) as i8,
        });
        let cost = |offset: Offset| {
            let from = job.setup.copy_source(area, offset);
            let error =
                job.inputs.kernels.sad(source, self.recon.view(0, from.x, from.y), area.size());
            let bits =
                self.coder.costs.count(|coder| copy_offset(coder, site.state.last_copy, offset));
            (offset, error as f32 + site.root_lambda * bits)
        };
        let ranked = found.chain([site.state.last_copy]).map(cost);
        if let Some((offset, _)) = ranked.min_by(|a, b| a.1.total_cmp(&b.1)) {
            self.try_block(site, Block::new(area, Prediction::Copy(offset), site.qp), best);
        }
    }
}
