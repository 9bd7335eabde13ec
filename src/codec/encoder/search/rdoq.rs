//! Chooses levels by rate and distortion, in one backward pass.
//!
//! Costs here are changes from leaving the whole block empty, and distortion is counted in the
//! bits that it is worth.

use super::cost::Cost;
use super::quantiser::Quantiser;
use crate::codec::block::CodedGroup;
use crate::codec::syntax::{GroupFlags, GroupOrder, Template, last_position};

/// In steps: a smaller coefficient never earns a level.
const LEAST: f32 = 0.6;
/// In steps: a group whose largest coefficient is smaller never earns its flag.
const LEAST_IN_GROUP: f32 = 0.7;

/// A level at which the block could end.
#[derive(Clone, Copy)]
struct End {
    coded_group: usize,
    index: usize,
    /// What ending there adds to the cost of coding all levels.
    change: Cost,
}

#[inline]
fn sum(cost: Cost) -> f32 {
    cost.distortion + cost.bits
}

impl Quantiser<'_> {
    /// Returns `None` if no level is worth coding.
    pub fn run(&mut self) -> Option<Cost> {
        let candidates = self.groups_reaching(self.step * LEAST_IN_GROUP);
        if candidates == 0 {
            return None;
        }
        let (order, start) = (GroupOrder::new(self.shape), self.coded_groups.len());
        let last = order.last_of(candidates);
        let mut flags = GroupFlags::new(self.setup.tools, self.shape, last);
        let mut end = End { coded_group: start, index: 0, change: Cost::bits(f32::INFINITY) };
        self.template.start(self.shape);

        let mut cost = self.group(last, Cost::default(), true, &mut end);
        let mut position = last;
        while let Some(next) = order.before(position) {
            position = next;
            let flag_bits = |flags: &mut GroupFlags, groups: u64| {
                Cost::bits(self.costs.count(|coder| flags.code(coder, position, groups)))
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
                let is_zero = self
                    .coded_groups
                    .last()
                    .is_some_and(|coded_group| coded_group.levels == [0; 16]);
                if is_zero || sum(empty) <= sum(cost) {
                    self.take_back_group();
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

    /// Chooses the levels of one group, and returns `cost` with theirs added.
    #[inline]
    fn group(&mut self, group: u8, mut cost: Cost, is_last: bool, end: &mut End) -> Cost {
        let (values, entries) = (self.scanned(group), self.shape.scan.positions());
        let (steps, worthy) = self.kernels.measure_in_steps(&values, 1.0 / self.step, LEAST);
        let top = if is_last { (worthy | 1).ilog2() as usize } else { 15 };
        let mut levels = [0; 16];
        for index in (0..top + 1).rev() {
            let position = Template::locate(group, entries[index]);
            let near = self.template.at(position);
            let flag = self.costs.of(self.template.significance_context(near, 0));
            if worthy >> index & 1 == 0 {
                cost.bits += flag[0];
                continue;
            }
            let value = steps[index];
            let level_cost = |level: u32| Cost {
                distortion: self.bits_per_error * level as f32 * (level as f32 - 2.0 * value),
                bits: 1.0 + self.costs.count(|coder| self.template.magnitude(coder, near, level)),
            };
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
            if -saved < sum(end.change) {
                let bits = self.costs.count(|coder| last_position(coder, self.shape, group, index));
                if bits - saved < sum(end.change) {
                    let change =
                        Cost { distortion: -cost.distortion, bits: bits - cost.bits - flag[1] };
                    *end = End { coded_group: self.coded_groups.len(), index, change };
                }
            }
            cost += own + Cost::bits(flag[1]);
            self.template.add(position, level);
            levels[index] = level as i16 * values[index].signum();
        }
        self.coded_groups.push(CodedGroup { levels, position: group, ..CodedGroup::default() });
        cost
    }

    fn take_back_group(&mut self) {
        let Some(coded_group) = self.coded_groups.pop() else { return };
        for (&entry, level) in self.shape.scan.positions().iter().zip(coded_group.levels) {
            if level != 0 {
                let position = Template::locate(coded_group.position, entry);
                self.template.remove(position, level.unsigned_abs().into());
            }
        }
    }
}
