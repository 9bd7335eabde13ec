//! Trellis-coded quantisation (TCQ, VVC's dependent quantisation): a Viterbi search of 8 states.
//!
//! Within a coefficient group, each path takes its contexts from its own levels. For an earlier
//! group, all paths use the levels of the path that was cheapest when that group ended.

use super::cost::RdCost;
use super::quantiser::Quantiser;
use crate::codec::block::TcqState;
use crate::codec::dsp::CoefficientGroup;
use crate::codec::syntax::{GroupFlags, GroupOrder, Neighbourhood, Template, last_position};

const STATES: usize = TcqState::COUNT;
/// In place of a state: the path has had no level yet.
const UNSTARTED: u8 = STATES as u8;
/// In steps: a smaller coefficient is not raised to 1, even to change the state.
const DEAD_ZONE: f32 = 0.3;
/// In steps: only a larger coefficient can be the last position, or make its group non-empty.
const START_DEAD_ZONE: f32 = 1.1;

/// The last decision of a path: the state that it came from, and the level that it chose.
#[derive(Clone, Copy)]
struct Decision {
    from: u8,
    level: u16,
}

/// For each state, the cheapest path through one coefficient group that ends in that state.
pub struct TcqStage {
    position: u8,
    /// In steps, with signs.
    levels: [CoefficientGroup; STATES],
    from: [u8; STATES],
}

/// The cheapest paths to all states, with one more entry for the path that is not started.
struct Paths {
    costs: [f32; STATES],
    /// What the path's levels in this group add to the template of each position.
    templates: [[u16; 16]; STATES + 1],
}

/// A level that a coefficient may take, and the change in distortion from zero.
#[derive(Clone, Copy)]
struct LevelCandidate {
    level: u32,
    distortion: f32,
}

impl Quantiser<'_> {
    /// Returns `None` if no level is worth coding.
    pub fn tcq(&mut self, stages: &mut Vec<TcqStage>) -> Option<RdCost> {
        let candidates = self.groups_reaching(self.step * START_DEAD_ZONE);
        if candidates == 0 {
            return None;
        }
        let order = GroupOrder::new(self.shape);
        let last = order.last_of(candidates);
        let mut flags = GroupFlags::new(self.setup.tools, self.shape, last);
        let mut costs = [f32::INFINITY; STATES];
        self.template.start(self.shape);
        stages.clear();
        for position in std::iter::successors(Some(last), |&position| order.before(position)) {
            let flag_bits = |flags: &mut GroupFlags, groups: u64| match position == last {
                true => 0.0,
                false => self.costs.count(|coder| flags.code(coder, position, groups)),
            };
            let mut if_empty = flags;
            let empty = flag_bits(&mut if_empty, candidates & !(1 << position));
            if position != 0 && candidates >> position & 1 == 0 {
                (flags, costs) = (if_empty, costs.map(|cost| cost + empty));
                continue;
            }
            let (before, occupied) = (costs, flag_bits(&mut flags, candidates));
            costs = costs.map(|cost| cost + occupied);
            let mut stage = self.tcq_group(position, &mut costs);
            for state in (0..STATES).filter(|_| position != 0) {
                if before[state] + empty < costs[state] {
                    costs[state] = before[state] + empty;
                    (stage.levels[state], stage.from[state]) = ([0; 16], state as u8);
                }
            }
            let levels = &stage.levels[cheapest(&costs)];
            if *levels == [0; 16] {
                flags = if_empty;
            }
            for (&entry, level) in self.shape.scan.positions().iter().zip(levels) {
                if *level != 0 {
                    let level = u32::from(level.unsigned_abs()).div_ceil(2);
                    self.template.add(Template::locate(position, entry), level);
                }
            }
            stages.push(stage);
        }
        let state = cheapest(&costs);
        (costs[state] < 0.0).then(|| self.trace_back(stages, state as u8, costs[state]))
    }

    /// Traces back the path that ends in `state` at a cost of `total`, and keeps its levels.
    fn trace_back(&mut self, stages: &[TcqStage], mut state: u8, total: f32) -> RdCost {
        let (start, mut error) = (self.coded_groups.len(), 0.0);
        for stage in stages.iter().rev() {
            let Some(&levels) = stage.levels.get(usize::from(state)) else { break };
            if levels != [0; 16] || stage.position == 0 {
                self.push(stage.position, levels);
                for (level, value) in levels.into_iter().zip(self.scanned(stage.position)) {
                    error +=
                        f32::from(level) * (f32::from(level) - 2.0 * f32::from(value) / self.step);
                }
            }
            state = stage.from[usize::from(state)];
        }
        self.coded_groups[start..].reverse();
        let distortion = error * self.bits_per_error;
        RdCost { distortion, bits: total - distortion }
    }

    fn tcq_group(&self, group: u8, costs: &mut [f32; STATES]) -> TcqStage {
        let values = self.scanned(group);
        let (steps, nonzero) = self.kernels.measure_in_steps(&values, 1.0 / self.step, DEAD_ZONE);
        let mut paths = Paths { costs: *costs, templates: [[0; 16]; STATES + 1] };
        let mut decisions = [[Decision { from: UNSTARTED, level: 0 }; STATES]; 16];
        let mut is_started = costs.iter().any(|cost| cost.is_finite());
        for index in (0..16).rev() {
            let may_start = steps[index] > START_DEAD_ZONE;
            is_started |= may_start;
            if is_started {
                let value = (nonzero >> index & 1 != 0).then_some(steps[index]);
                paths = self.advance(&paths, (group, index), value, &mut decisions[index]);
            }
        }
        *costs = paths.costs;

        let mut stage = TcqStage { position: group, levels: [[0; 16]; STATES], from: [0; STATES] };
        for (end, (levels, from)) in stage.levels.iter_mut().zip(&mut stage.from).enumerate() {
            *from = end as u8;
            for (index, decisions) in decisions.iter().enumerate() {
                let Some(chosen) = decisions.get(usize::from(*from)) else { break };
                let magnitude = TcqState(chosen.from).steps(chosen.level.into()) as i16;
                levels[index] = if values[index] < 0 { -magnitude } else { magnitude };
                *from = chosen.from;
            }
        }
        stage
    }

    /// Extends all paths by one coefficient of `value` steps, or by one that can only be zero.
    #[inline]
    fn advance(
        &self,
        paths: &Paths,
        (group, index): (u8, usize),
        value: Option<f32>,
        decisions: &mut [Decision; STATES],
    ) -> Paths {
        let shared = self.template.at(Template::locate(group, self.shape.scan.positions()[index]));
        let candidates =
            value.map(|value| [0, 1].map(|quantiser| self.candidates(value, quantiser)));
        let mut costs = [f32::INFINITY; STATES];
        let mut relax = |from: u8, level: u32, cost: f32| {
            let to = usize::from(TcqState(from).after(level).0) % STATES;
            if cost < costs[to] {
                (costs[to], decisions[to]) = (cost, Decision { from, level: level as u16 });
            }
        };
        for (state, (&cost, template)) in (0..).zip(paths.costs.iter().zip(&paths.templates)) {
            let (near, quantiser) = (shared.with(template[index]), TcqState(state).quantiser());
            let flag = self.costs.of(self.template.significance_context(near, quantiser));
            relax(state, 0, cost + flag[0]);
            for candidate in
                candidates.iter().flat_map(|both| both[quantiser]).filter(|c| c.level > 0)
            {
                relax(state, candidate.level, cost + flag[1] + self.level_cost(near, candidate));
            }
        }
        // A path that starts here has only zeros before it, which cost nothing by definition.
        if let Some([even, _]) = candidates.filter(|_| value > Some(START_DEAD_ZONE)) {
            let bits = self.costs.count(|coder| last_position(coder, self.shape, group, index));
            for candidate in even.into_iter().filter(|candidate| candidate.level > 0) {
                let cost = bits + self.level_cost(shared.alone(), candidate);
                relax(UNSTARTED, candidate.level, cost);
            }
        }

        let reach = Template::dependents(self.shape.scan, index);
        let mut next = Paths { costs, templates: [[0; 16]; STATES + 1] };
        for (template, chosen) in next.templates.iter_mut().zip(decisions) {
            let (earlier, weight) =
                (&paths.templates[usize::from(chosen.from)], Template::weight(chosen.level.into()));
            *template = std::array::from_fn(|i| earlier[i] + (weight & reach[i]));
        }
        next
    }

    /// The levels of one quantiser on each side of `value`. One is odd and one even.
    #[inline]
    fn candidates(&self, value: f32, quantiser: u8) -> [LevelCandidate; 2] {
        let lower = (((value + f32::from(quantiser)) / 2.0) as u32).min(i16::MAX as u32 / 2 - 1);
        [lower, lower + 1].map(|level| {
            let steps = TcqState(quantiser).steps(level) as f32;
            LevelCandidate {
                level,
                distortion: self.bits_per_error * steps * (steps - 2.0 * value),
            }
        })
    }

    /// A level's cost with its sign, but without its significance flag.
    #[inline(always)]
    fn level_cost(&self, near: Neighbourhood, candidate: LevelCandidate) -> f32 {
        let bits = self.costs.count(|coder| self.template.magnitude(coder, near, candidate.level));
        candidate.distortion + 1.0 + bits
    }
}

fn cheapest(costs: &[f32; STATES]) -> usize {
    (1..STATES).fold(0, |best, state| if costs[state] < costs[best] { state } else { best })
}
