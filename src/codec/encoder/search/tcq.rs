//! Trellis-coded quantisation (TCQ, VVC's dependent quantisation): a Viterbi search of 8 states.
//!
//! Within a coefficient group, each path takes its contexts from its own levels. For an earlier
//! group, all paths use the levels of the path that was cheapest when that group ended.

use super::cost::RdCost;
use super::quantiser::Quantiser;
use crate::codec::dsp::{CoefficientGroup, Decisions, LevelRates, TcqState, TrellisGroup};
use crate::codec::syntax::{
    BinCosts, GroupFlags, GroupOrder, Neighbourhood, Template, last_position,
};

const STATES: usize = TcqState::COUNT;
/// In steps: only a larger coefficient can be the last position, or make its group non-empty.
const START_DEAD_ZONE: f32 = 1.1;
/// In steps: a larger coefficient always gets a level, so no path starts after it.
const CERTAIN_LEVEL: f32 = 2.6;

/// The cheapest paths through one coefficient group.
#[derive(Clone, Copy, Default)]
struct Stage {
    position: u8,
    values: CoefficientGroup,
    decisions: Decisions,
    /// A bit for each state whose path leaves the group empty.
    empty: u8,
}

impl Stage {
    /// The levels, in steps, of the path that ends in `state`. Also the state that it comes from,
    /// unless it starts in this group.
    #[inline]
    fn trace_back(&self, mut state: TcqState) -> (CoefficientGroup, Option<TcqState>) {
        let mut levels = [0; 16];
        if self.empty >> state.0 & 1 != 0 {
            return (levels, Some(state));
        }
        for ((level, value), decisions) in levels.iter_mut().zip(self.values).zip(&self.decisions) {
            let decision = decisions[usize::from(state.0) % STATES];
            state = decision.from();
            let magnitude = state.steps(decision.level()) as i16;
            *level = if value < 0 { -magnitude } else { magnitude };
            if decision.starts() {
                return (levels, None);
            }
        }
        (levels, Some(state))
    }
}

#[derive(Default)]
pub struct TcqMemory {
    stages: Vec<Stage>,
    /// By [`Template::kind`] and by band.
    rates: [[LevelRates; Template::BAND_STARTS.len()]; Template::KINDS],
    is_current: [bool; Template::KINDS],
}

impl TcqMemory {
    /// To be called when the costs of bins have changed.
    pub fn forget_rates(&mut self) {
        self.is_current = Default::default();
    }
}

fn level_rates(costs: &BinCosts, template: &Template, diagonal: usize) -> LevelRates {
    let near = |sum: usize| Neighbourhood::of_one_level(sum, diagonal);
    let table = |context: &dyn Fn(usize) -> usize| {
        let costs: [_; 8] = std::array::from_fn(|class| costs.of(context(class)));
        [0, 1].map(|flag| costs.map(|bits| bits[flag]))
    };
    LevelRates {
        significant: [0, 1]
            .map(|quantiser| table(&|sum| template.significance_context(near(sum), quantiser))),
        above_one: table(&|class| template.above_one_context(near(class))),
        above_two: table(&|class| template.above_two_context(near(2 * class + 1))),
    }
}

impl Quantiser<'_> {
    /// Returns `None` if no level is worth coding.
    pub fn tcq(&mut self, memory: &mut TcqMemory) -> Option<RdCost> {
        let candidates = self.groups_reaching(self.step * START_DEAD_ZONE);
        if candidates == 0 {
            return None;
        }
        self.template.start(self.shape);
        let (kind, TcqMemory { stages, rates, is_current }) = (self.template.kind(), memory);
        if !std::mem::replace(&mut is_current[kind], true) {
            rates[kind] =
                Template::BAND_STARTS.map(|at| level_rates(self.costs, self.template, at));
        }

        let order = GroupOrder::new(self.shape);
        let last = order.last_of(candidates);
        let mut flags = GroupFlags::new(self.setup.tools, self.shape, last);
        let (mut costs, mut may_start, mut count) = ([f32::INFINITY; STATES], true, 0);
        for position in std::iter::successors(Some(last), |&position| order.before(position)) {
            let flag_bits = |flags: &mut GroupFlags, groups: u64| match position == last {
                true => 0.0,
                false => self.costs.count(|coder| flags.code(coder, position, groups)),
            };
            let mut if_empty = flags;
            let empty = flag_bits(&mut if_empty, candidates & !(1 << position));
            let empty = costs.map(|cost| cost + empty);
            if position != 0 && candidates >> position & 1 == 0 {
                (flags, costs) = (if_empty, empty);
                continue;
            }
            let occupied = flag_bits(&mut flags, candidates);
            costs = costs.map(|cost| cost + occupied);
            stages.resize(stages.len().max(count + 1), Stage::default());
            let stage = &mut stages[count];
            (stage.position, stage.values, stage.empty) = (position, self.scanned(position), 0);
            count += 1;
            let group = self.trellis_group(stage, &rates[kind], position == last, &mut may_start);
            self.kernels.trellis(&group, &mut costs, &mut stage.decisions);
            if position == 0 {
                break;
            }
            for state in 0..STATES {
                stage.empty |= u8::from(empty[state] < costs[state]) << state;
                costs[state] =
                    if empty[state] < costs[state] { empty[state] } else { costs[state] };
            }
            if !self.add_to_template(stage, &costs) {
                flags = if_empty;
            }
        }
        let state = cheapest(&costs);
        let total = costs[usize::from(state.0)];
        (total < 0.0).then(|| self.keep_path(&stages[..count], state, total))
    }

    #[inline]
    fn trellis_group<'a>(
        &self,
        stage: &Stage,
        rates: &'a [LevelRates],
        is_last: bool,
        may_start: &mut bool,
    ) -> TrellisGroup<'a> {
        let (scan, bits_per_error) = (self.shape.scan, self.bits_per_error);
        let (values, mut large) =
            self.kernels.measure_in_steps(&stage.values, 1.0 / self.step, START_DEAD_ZONE);
        let mut group = TrellisGroup {
            scan,
            count: if is_last { (large | 1).ilog2() as usize + 1 } else { 16 },
            values,
            starts: [f32::INFINITY; 16],
            templates: self.template.packed(self.kernels, stage.position, scan),
            bands: Template::bands(stage.position, scan),
            rates,
            bits_per_error,
        };
        while *may_start && large != 0 {
            let index = large.ilog2() as usize;
            large ^= 1 << index;
            group.starts[index] =
                self.costs.count(|coder| last_position(coder, self.shape, stage.position, index));
            *may_start = values[index] < CERTAIN_LEVEL;
        }
        group
    }

    /// Makes the cheapest path's levels the context of later groups. Returns whether it has any.
    #[inline]
    fn add_to_template(&mut self, stage: &Stage, costs: &[f32; STATES]) -> bool {
        let state = cheapest(costs);
        if costs[usize::from(state.0)] == f32::INFINITY {
            return false;
        }
        let (levels, _) = stage.trace_back(state);
        let mut nonzero =
            levels.iter().rev().fold(0_u16, |mask, &level| mask << 1 | u16::from(level != 0));
        while nonzero != 0 {
            let index = nonzero.trailing_zeros() as usize % 16;
            nonzero &= nonzero - 1;
            let position = Template::locate(stage.position, self.shape.scan.positions()[index]);
            self.template.add(position, u32::from(levels[index].unsigned_abs()).div_ceil(2));
        }
        levels != [0; 16]
    }

    /// Keeps the levels of the path that ends in `state` at a cost of `total`.
    fn keep_path(&mut self, stages: &[Stage], mut state: TcqState, total: f32) -> RdCost {
        let (start, mut errors, per_step) = (self.coded_groups.len(), [0.0; 16], 2.0 / self.step);
        for stage in stages.iter().rev() {
            let (levels, from) = stage.trace_back(state);
            if levels != [0; 16] || stage.position == 0 {
                self.push(stage.position, levels);
                for (error, (level, value)) in
                    errors.iter_mut().zip(levels.iter().zip(stage.values))
                {
                    *error += f32::from(*level) * (f32::from(*level) - f32::from(value) * per_step);
                }
            }
            let Some(from) = from else { break };
            state = from;
        }
        self.coded_groups[start..].reverse();
        let distortion = errors.iter().sum::<f32>() * self.bits_per_error;
        RdCost { distortion, bits: total - distortion }
    }
}

#[inline]
fn cheapest(costs: &[f32; STATES]) -> TcqState {
    let cheaper = |best: usize, state: usize| if costs[state] < costs[best] { state } else { best };
    TcqState((1..STATES).fold(0, cheaper) as u8)
}
