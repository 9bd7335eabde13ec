//! Rate-distortion optimised quantisation (RDOQ), in one backward pass: lowers levels, empties
//! coefficient groups, and chooses the last position. Unused with TCQ (`slow`), or if lossless.

use super::cost::RdCost;
use super::quantiser::Quantiser;
use crate::codec::syntax::{GroupFlags, GroupOrder, Neighbourhood, Template, last_position};

/// In steps: a smaller coefficient is zero without a trial. Raising this trades size for time.
const DEAD_ZONE: f32 = 0.6;
/// In steps: a coefficient group with no coefficient this large is empty without a trial.
const GROUP_DEAD_ZONE: f32 = 0.7;
/// An earlier last position is taken to need at least this share of the bits of the best so far.
const LEAST_LAST_SHARE: f32 = 0.5;

/// A candidate for the last significant position.
#[derive(Clone, Copy)]
struct LastLevel {
    coded_group: usize,
    index: usize,
    /// What ending there adds to the cost of coding all levels.
    change: RdCost,
    /// Of the position itself.
    bits: f32,
}

#[inline]
fn sum(cost: RdCost) -> f32 {
    cost.distortion + cost.bits
}

impl Quantiser<'_> {
    /// Returns `None` if no level is worth coding.
    pub fn rdoq(&mut self) -> Option<RdCost> {
        let candidates = self.groups_reaching(self.step * GROUP_DEAD_ZONE);
        if candidates == 0 {
            return None;
        }
        let (order, start) = (GroupOrder::new(self.shape), self.coded_groups.len());
        let last = order.last_of(candidates);
        let mut flags = GroupFlags::new(self.setup.tools, self.shape, last);
        let mut end = LastLevel {
            coded_group: start,
            index: 0,
            change: RdCost::bits(f32::INFINITY),
            bits: 0.0,
        };
        self.template.start(self.shape);

        let mut cost = self.group(last, RdCost::default(), true, &mut end);
        let mut position = last;
        while let Some(next) = order.before(position) {
            position = next;
            let flag_bits = |flags: &mut GroupFlags, groups: u64| {
                RdCost::bits(self.costs.count(|coder| flags.code(coder, position, groups)))
            };
            if position == 0 {
                cost = self.group(0, cost, false, &mut end);
            } else if candidates >> position & 1 == 0 {
                cost += flag_bits(&mut flags, candidates);
            } else {
                let (mut if_empty, earlier_end) = (flags, end);
                let empty = cost + flag_bits(&mut if_empty, candidates & !(1 << position));
                cost += flag_bits(&mut flags, candidates);
                cost = self.group(position, cost, false, &mut end);
                let is_zero = self.coded_groups.last().is_some_and(|group| group.levels == [0; 16]);
                if is_zero || sum(empty) <= sum(cost) {
                    self.pop_group();
                    (cost, flags, end) = (empty, if_empty, earlier_end);
                }
            }
        }

        cost += end.change;
        if sum(cost) >= 0.0 {
            return None;
        }
        self.coded_groups[end.coded_group].levels[end.index + 1..].fill(0);
        self.coded_groups.drain(start..end.coded_group);
        Some(cost)
    }

    /// Chooses the levels of one coefficient group, and returns `cost` with theirs added.
    #[inline]
    fn group(&mut self, group: u8, mut cost: RdCost, is_last: bool, end: &mut LastLevel) -> RdCost {
        let (values, entries) = (self.scanned(group), self.shape.scan.positions());
        let (steps, nonzero) = self.kernels.measure_in_steps(&values, 1.0 / self.step, DEAD_ZONE);
        let top = if is_last { (nonzero | 1).ilog2() as usize } else { 15 };
        let mut levels = [0; 16];
        for index in (0..top + 1).rev() {
            let position = Template::locate(group, entries[index]);
            let near = self.template.at(position);
            let flag = self.costs.of(self.template.significance_context(near, 0));
            if nonzero >> index & 1 == 0 {
                cost.bits += flag[0];
                continue;
            }
            let value = steps[index];
            let level_cost = |level: u32| self.magnitude_cost(near, value, level);
            let mut level = ((value + 0.5) as u32).min(i16::MAX as u32);
            let mut own = level_cost(level);
            if level > 1 && value < level as f32 {
                let lower = level_cost(level - 1);
                if sum(lower) < sum(own) {
                    (level, own) = (level - 1, lower);
                }
            }
            if level == 1 && flag[0] <= flag[1] + sum(own) {
                cost.bits += flag[0];
                continue;
            }
            // Ending here drops all that was coded so far, and this level's flag.
            let saved = sum(cost) + flag[1];
            if LEAST_LAST_SHARE * end.bits - saved < sum(end.change) {
                let bits = self.costs.count(|coder| last_position(coder, self.shape, group, index));
                if bits - saved < sum(end.change) {
                    let change =
                        RdCost { distortion: -cost.distortion, bits: bits - cost.bits - flag[1] };
                    *end = LastLevel { coded_group: self.coded_groups.len(), index, change, bits };
                }
            }
            cost += own + RdCost::bits(flag[1]);
            self.template.add(position, level);
            levels[index] = level as i16 * values[index].signum();
        }
        self.push(group, levels);
        cost
    }

    /// `value` is in steps. The bits are those of the magnitude and the sign.
    #[inline(always)]
    fn magnitude_cost(&self, near: Neighbourhood, value: f32, level: u32) -> RdCost {
        let mut estimator = self.costs.estimator();
        self.template.magnitude(&mut estimator, near, level);
        let distortion = self.bits_per_error * level as f32 * (level as f32 - 2.0 * value);
        RdCost { distortion, bits: 1.0 + estimator.bits }
    }

    fn pop_group(&mut self) {
        let Some(coded_group) = self.coded_groups.pop() else { return };
        for (&entry, level) in self.shape.scan.positions().iter().zip(coded_group.levels) {
            if level != 0 {
                let position = Template::locate(coded_group.position, entry);
                self.template.remove(position, level.unsigned_abs().into());
            }
        }
    }
}
