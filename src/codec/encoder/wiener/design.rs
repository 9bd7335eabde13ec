//! Fits a set of filters to a picture's classes, trading their gain against their bits.

use super::moments::{Equations, Moments, Probe, UNIT};
use crate::codec::dsp::wiener::{LUMA_CLASSES, TAPS};
use crate::codec::wiener::{COARSEST, Filter, FilterSet, MOST_FILTERS};

/// About what a filter costs. A class that would gain less from one of its own gets none.
const FILTER_BITS: f32 = 30.0;

/// A set, its gain less its bits, and those bits.
#[derive(Clone, Default)]
pub struct Design {
    pub set: FilterSet,
    pub profit: f32,
    pub bits: f32,
}

/// Adds one filter at a time, for the class that the others serve worst, while that pays.
pub fn design(classes: &[Moments]) -> Option<Design> {
    let ideal: Vec<_> = classes.iter().map(fit).collect();
    let mut all = Moments::ZERO;
    classes.iter().for_each(|class| all.add(class));
    let (mut probes, mut best, mut misses) = (vec![fit(&all)], Design::default(), 0);
    for _ in 0..MOST_FILTERS {
        let mut groups = Vec::new();
        let mut choices = [0; LUMA_CLASSES];
        for _ in 0..2 {
            (choices, groups) = regroup(classes, &probes);
            probes = groups.iter().map(fit).collect();
        }
        let design = quantise(&groups, choices, classes.len());
        if design.profit > best.profit {
            (best, misses) = (design, 0);
        } else {
            misses += 1;
        }
        let regret = |class: usize| {
            classes[class].gain(&ideal[class]) - favourite(&classes[class], &probes).1
        };
        let worst =
            (0..classes.len()).map(|c| (c, regret(c))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        if misses == 2 || worst.1 < FILTER_BITS / 2.0 {
            break;
        }
        probes.push(ideal[worst.0]);
    }
    (best.profit > 0.0).then_some(best)
}

fn fit(moments: &Moments) -> Probe {
    Probe::new(&moments.equations().solve())
}

/// The number from 1 of the filter that serves a class best, or 0 for none, and its gain.
fn favourite(class: &Moments, probes: &[Probe]) -> (usize, f32) {
    let gains = probes.iter().map(|probe| class.gain(probe));
    (1..).zip(gains).fold((0, 0.0), |best, other| if other.1 > best.1 { other } else { best })
}

/// Gives each class to its favourite filter. Filters are numbered anew in order of first use.
fn regroup(classes: &[Moments], probes: &[Probe]) -> ([u8; LUMA_CLASSES], Vec<Moments>) {
    let (mut choices, mut groups) = ([0; LUMA_CLASSES], Vec::with_capacity(probes.len()));
    let mut numbers = [0; MOST_FILTERS + 1];
    for (choice, class) in choices.iter_mut().zip(classes) {
        let (filter, _) = favourite(class, probes);
        if filter == 0 {
            continue;
        }
        if numbers[filter] == 0 {
            groups.push(Moments::ZERO);
            numbers[filter] = groups.len();
        }
        groups[numbers[filter] - 1].add(class);
        *choice = numbers[filter] as u8;
    }
    (choices, groups)
}

/// Rounds the groups' filters at the precision that pays best.
fn quantise(groups: &[Moments], choices: [u8; LUMA_CLASSES], classes: usize) -> Design {
    let problems: Vec<_> = groups.iter().map(|g| g.equations()).map(|e| (e.solve(), e)).collect();
    let choice_bits = classes as f32 * (groups.len() as f32 + 1.0).log2();
    let mut best = Design::default();
    for coarseness in (0..=COARSEST).rev() {
        let step = UNIT * f32::from(1_u8 << coarseness);
        let filters = problems.iter().map(|(ideal, equations)| round(equations, ideal, step));
        let set = FilterSet { filters: filters.collect(), choices, coarseness };
        let values = set.filters.iter().flatten();
        let bits = 6.0 + choice_bits + values.map(|&value| value_bits(value)).sum::<f32>();
        let gain = |(group, filter): (&Moments, &Filter)| {
            group.gain(&Probe::new(&filter.map(|value| f32::from(value) * step)))
        };
        let profit = groups.iter().zip(&set.filters).map(gain).sum::<f32>() - bits;
        if profit > best.profit {
            best = Design { set, profit, bits };
        } else if best.profit > 0.0 {
            break;
        }
    }
    best
}

/// About what the syntax spends on one of a filter's values.
fn value_bits(value: i8) -> f32 {
    match value.unsigned_abs() {
        0 => 1.5,
        size => 3.2 + 1.7 * size.ilog2() as f32,
    }
}

/// Rounds each weight, then moves one at a time while that lowers error plus bits.
fn round(equations: &Equations, ideal: &[f32; TAPS], step: f32) -> Filter {
    let Equations { matrix, target } = equations;
    let mut filter = ideal.map(|weight| (weight / step).round().clamp(-127.0, 127.0) as i8);
    // Half the slope of the error along each weight.
    let mut slopes = target.map(|value| -value);
    let shift = |slopes: &mut [f32; TAPS], tap: usize, by: f32| {
        slopes.iter_mut().zip(&matrix[tap]).for_each(|(slope, product)| *slope += by * product);
    };
    (0..TAPS).for_each(|tap| shift(&mut slopes, tap, f32::from(filter[tap]) * step));
    for _ in 0..8 {
        let before = filter;
        for tap in (0..TAPS).rev() {
            for change in [-1, 1] {
                let (value, by) = (filter[tap].saturating_add(change), f32::from(change) * step);
                let error = by * (2.0 * slopes[tap] + by * matrix[tap][tap]);
                let fits = filter[tap] != value && value != i8::MIN;
                if fits && error + value_bits(value) < value_bits(filter[tap]) {
                    filter[tap] = value;
                    shift(&mut slopes, tap, by);
                }
            }
        }
        if filter == before {
            break;
        }
    }
    filter
}
