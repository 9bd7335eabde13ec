//! Tries intra block copy (IBC): prediction from further left in the CTU row, which suits text.

use super::block_hash::{bucket, row_key};
use super::cost::{CuMode, SearchNode};
use super::row::RowSearch;
use crate::codec::block::{Area, Block, BlockVector, CTU_SIZE, MIN_BLOCK_SIZE, Prediction};
use crate::codec::picture::Sample;
use crate::codec::syntax::copy_offset;

/// The most positions with a block's hash that are compared with it by SAD, the nearest first.
const CANDIDATES: usize = 24;
/// A block that takes fewer bits than this has little to gain from a copy and its vector.
const LEAST_BITS: f32 = 40.0;

impl<S: Sample> RowSearch<'_, S> {
    pub fn try_copy(&mut self, cu: &SearchNode, best: &mut CuMode) {
        let (pic, area, last_copy) = (self.pic, cu.area, cu.state.last_copy);
        if !pic.setup.may_copy(area) || best.cost.bits < LEAST_BITS {
            return;
        }
        let ctu = Area::ctu(area.x / CTU_SIZE, area.y / CTU_SIZE).clipped(pic.setup.coded_size());
        self.hashes.extend::<S>(pic, ctu);
        let source = pic.source::<S>(0, area);
        let corners = (0..area.h)
            .step_by(MIN_BLOCK_SIZE)
            .flat_map(|y| (0..area.w).step_by(MIN_BLOCK_SIZE).map(move |x| (x, y)));
        let mut keys = corners.filter_map(|(x, y)| {
            let row = |i| row_key(source.at(x, y).row(i, MIN_BLOCK_SIZE), pic.setup.format.depth);
            Some((x, y, bucket(&std::array::from_fn(row))?))
        });
        let Some((x, y, bucket)) = keys.next() else { return };
        let found = self.hashes.positions(bucket).take(CANDIDATES).map(|(left, top)| BlockVector {
            left: (area.x + x - left) as u16,
            down: (top as isize - (area.y + y) as isize) as i8,
        });
        let cost = |offset: BlockVector| {
            let from = pic.setup.copy_source(area, offset);
            let sad =
                pic.inputs.kernels.sad(source, self.recon.view(0, from.x, from.y), area.size());
            let bits = self.coder.costs.count(|coder| copy_offset(coder, last_copy, offset));
            (offset, sad as f32 + cu.sqrt_lambda * bits)
        };
        let ranked = found.chain([last_copy]).map(cost);
        if let Some((offset, _)) = ranked.min_by(|a, b| a.1.total_cmp(&b.1)) {
            self.try_block(cu, Block::new(area, Prediction::Copy(offset), cu.qp), best);
        }
    }
}
