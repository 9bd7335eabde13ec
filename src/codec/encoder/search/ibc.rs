//! Tries blocks that copy samples from further left in their row of trees, as text often can.

use super::block_hash::{bucket, outline};
use super::cost::{Choice, Site};
use super::row::RowSearch;
use crate::codec::block::{Area, Block, CTU_SIZE, MIN_BLOCK_SIZE, Offset, Prediction};
use crate::codec::picture::Sample;
use crate::codec::syntax::copy_offset;

/// The most places with a block's hash that are compared with it.
const CANDIDATES: usize = 24;
/// A block that takes fewer bits than this has little to gain from a copy and its vector.
const LEAST_BITS: f32 = 40.0;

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
