use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::checked;

const BANDS: [u8; 16] = [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1];

fn random_group<'a>(rng: &mut Rng, rates: &'a [LevelRates]) -> TrellisGroup<'a> {
    let largest = [1.5, 4.0, 30.0, 40_000.0][rng.usize(..4)];
    TrellisGroup {
        scan: [Scan::Diagonal, Scan::Horizontal, Scan::Vertical][rng.usize(..3)],
        count: rng.usize(1..=16),
        values: [(); 16].map(|()| largest * rng.f32().powi(2)),
        starts: [(); 16].map(|()| if rng.bool() { 9.0 * rng.f32() } else { f32::INFINITY }),
        templates: Default::default(),
        bands: &BANDS,
        rates,
        bits_per_error: 0.5 + 4.0 * rng.f32(),
    }
}

#[test]
fn the_search_equals_the_reference() {
    let rng = &mut Rng::with_seed(1);
    for case in 0..2000 {
        let mut table = || [(); 2].map(|()| [(); 8].map(|()| 3.0 * rng.f32()));
        let rates = [(); 2].map(|()| LevelRates {
            significant: [table(), table()],
            above_one: table(),
            above_two: table(),
        });
        let mut group = random_group(rng, &rates);
        // Only neighbours outside the group are there at first.
        group.templates[15] = PackedTemplate::new(5, rng.i16(5..60));
        let costs = [(); STATES].map(|()| if case % 2 == 0 { f32::INFINITY } else { -rng.f32() });
        checked(case, |kernels| {
            let (mut costs, mut decisions) = (costs, Decisions::default());
            kernels.trellis(&group, &mut costs, &mut decisions);
            (costs, decisions)
        });
    }
}

#[test]
fn where_bits_are_free_the_path_is_the_nearest_that_the_states_allow() {
    const COUNT: usize = 6;
    let (rng, rates) = (&mut Rng::with_seed(1), [LevelRates::default(); 2]);
    for _ in 0..50 {
        let mut group = random_group(rng, &rates);
        (group.count, group.starts, group.bits_per_error) = (COUNT, [f32::INFINITY; 16], 1e4);
        group.values = [(); 16].map(|()| 2.0 + 8.0 * rng.f32());
        let mut costs = [f32::INFINITY; STATES];
        costs[0] = 0.0;
        Kernels::fastest().trellis(&group, &mut costs, &mut Decisions::default());

        let error_of = |parities: u32| {
            let (mut state, mut error) = (TcqState::default(), 0.0);
            for (index, value) in group.values[..COUNT].iter().enumerate().rev() {
                let parity = parities >> index & 1;
                let errors =
                    (parity..8).step_by(2).map(|level| (state.steps(level) as f32 - value).powi(2));
                error += errors.fold(f32::MAX, f32::min) - value * value;
                state = state.after(parity);
            }
            error
        };
        let least = (0..1 << COUNT).map(error_of).fold(f32::MAX, f32::min);
        let found = costs.into_iter().fold(f32::MAX, f32::min) / group.bits_per_error;
        assert!((found - least).abs() < 0.01, "{found} for {least}");
    }
}
