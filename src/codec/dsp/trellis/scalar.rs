use super::{
    CAP, COUNT_SHIFT, DOUBLING_BITS, Decision, Decisions, LARGEST_VALUE, SOURCES, STATES, TcqState,
    TrellisGroup, dependents,
};

/// A level with its distortion, its sign and its remainder.
#[derive(Clone, Copy)]
struct Candidate {
    level: u32,
    cost: f32,
}

/// The even and the odd level of one quantiser that lie on each side of `value`.
#[inline]
fn candidates(value: f32, quantiser: u8, bits_per_error: f32) -> [Candidate; 2] {
    let lower = ((value + f32::from(quantiser)) * 0.5) as u32;
    [(lower + 1) & !1, lower | 1].map(|level| {
        let steps = TcqState(quantiser).steps(level) as f32;
        let cost = steps * (steps - (value + value)) * bits_per_error + 1.0;
        // The bits of a float are about its logarithm.
        let log2 = ((level as f32 - 2.0).to_bits() as i32 - (127 << 23)) as f32;
        let remainder = log2 * (DOUBLING_BITS / (1 << 23) as f32) + 1.0;
        Candidate { level, cost: if level > 2 { cost + remainder } else { cost } }
    })
}

#[inline(never)]
pub fn trellis(group: &TrellisGroup, costs: &mut [f32; STATES], decisions: &mut Decisions) {
    let mut templates = [group.templates.map(|template| template.0); STATES];
    for index in (0..group.count).rev() {
        let (value, rates) =
            (group.values[index].min(LARGEST_VALUE), &group.rates[usize::from(group.bands[index])]);
        let candidates = [0, 1].map(|quantiser| candidates(value, quantiser, group.bits_per_error));
        let mut branches = [[(0.0, 0); 2]; STATES];
        for (state, template) in templates.iter_mut().enumerate() {
            let sum_of = |template: &[u8; 16]| usize::from(template[index]) % (1 << COUNT_SHIFT);
            let flags = &rates.significant[state % 2];
            let [mut zero, mut nonzero] =
                [0, 1].map(|flag| costs[state] + flags[flag][sum_of(template).min(7)]);
            let mut origin = state as u32;
            if state == 0 && group.starts[index] < nonzero {
                (zero, nonzero, *template) = (f32::INFINITY, group.starts[index], [0; 16]);
                origin |= Decision::STARTS;
            }
            let count = usize::from(template[index] >> COUNT_SHIFT);
            let excess = sum_of(template) - count;
            let (one, two) = ((excess + count.min(1)).min(7), excess.div_ceil(2).min(7));
            let [even, odd] = candidates[state % 2].map(|Candidate { level, cost }| {
                let flags = match level {
                    0 => f32::INFINITY,
                    1 => rates.above_one[0][one],
                    _ => rates.above_one[1][one] + rates.above_two[usize::from(level > 2)][two],
                };
                (nonzero + (flags + cost), level << Decision::LEVEL_SHIFT | origin)
            });
            branches[state] = [if even.0 < zero { even } else { (zero, origin) }, odd];
        }

        let (before, dependents) = (templates, &dependents(group.scan)[index]);
        for state in 0..STATES {
            let [even, odd] =
                [0, 1].map(|parity| branches[SOURCES[parity][state] as usize][parity]);
            let (cost, decision) = if odd.0 < even.0 { odd } else { even };
            let decision = Decision(decision);
            (costs[state], decisions[index][state]) = (cost, decision);
            let weight = (decision.level().min(CAP) | decision.level().min(1) << COUNT_SHIFT) as u8;
            let earlier = &before[usize::from(decision.from().0)];
            templates[state] = std::array::from_fn(|i| earlier[i] + (weight & dependents[i]));
        }
    }
}
