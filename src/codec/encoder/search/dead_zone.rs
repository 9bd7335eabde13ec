//! A dead-zone quantiser for real time. It rounds each level alone, and drops the coefficient groups
//! that a rough count of bits says are not worth coding.

use super::cost::RdCost;
use super::quantiser::Quantiser;
use crate::codec::syntax::GroupOrder;

/// In steps: a smaller coefficient is zero.
const DEAD_ZONE: f32 = 0.69;
/// In steps: a coefficient group with no coefficient this large is empty.
const GROUP_DEAD_ZONE: f32 = 0.9;
/// Added to a magnitude in steps before it is rounded down, once it is outside the dead zone.
const ROUNDING: f32 = 0.42;
/// About the bits of a level of 1, and what each doubling adds.
const LEVEL_BITS: f32 = 4.8;
const DOUBLING_BITS: f32 = 2.0;
/// About the bits of a group's flag and its zeros. The top-left group has fewer.
const GROUP_BITS: f32 = 7.0;
const FIRST_GROUP_BITS: f32 = 3.0;
/// For each group on the way to the last one: the bits of the last position, and of empty groups.
const DISTANCE_BITS: f32 = 1.5;

impl Quantiser<'_> {
    /// Returns `None` if no level is worth coding.
    pub fn dead_zone(&mut self) -> Option<RdCost> {
        let candidates = self.groups_reaching(self.step * GROUP_DEAD_ZONE);
        if candidates == 0 {
            return None;
        }
        let (order, start) = (GroupOrder::new(self.shape), self.coded_groups.len());
        let (mut total, mut next) = (RdCost::default(), Some(order.last_of(candidates)));
        while let Some(position) = next {
            next = order.before(position);
            if (candidates | 1) >> position & 1 == 0 {
                continue;
            }
            let (levels, mut cost) = self.round(position);
            let is_last = self.coded_groups.len() == start;
            cost.bits += if position == 0 { FIRST_GROUP_BITS } else { GROUP_BITS };
            if is_last {
                cost.bits += DISTANCE_BITS * f32::from(position % 8 + position / 8);
            }
            // A residual always ends with the top-left group.
            if cost.distortion + cost.bits < 0.0 || (position == 0 && !is_last) {
                self.push(position, levels);
                total += cost;
            }
        }
        (self.coded_groups.len() > start).then_some(total)
    }

    /// The levels of one group, and their cost.
    #[inline]
    fn round(&self, position: u8) -> ([i16; 16], RdCost) {
        let values = self.scanned(position);
        let (steps, mut nonzero) =
            self.kernels.measure_in_steps(&values, 1.0 / self.step, DEAD_ZONE);
        let (mut levels, mut change, mut doublings) = ([0; 16], 0.0, 0);
        let count = nonzero.count_ones();
        while nonzero != 0 {
            let index = nonzero.trailing_zeros() as usize % 16;
            nonzero &= nonzero - 1;
            let level = ((steps[index] + ROUNDING) as i16).max(1);
            levels[index] = level * values[index].signum();
            change += f32::from(level) * (f32::from(level) - 2.0 * steps[index]);
            doublings += level.ilog2();
        }
        let bits = LEVEL_BITS * count as f32 + DOUBLING_BITS * doublings as f32;
        (levels, RdCost { distortion: change * self.bits_per_error, bits })
    }
}
