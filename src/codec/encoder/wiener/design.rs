//! Fits a set of filters to a plane's classes, and merges classes that can share a filter.

use super::covariance::{Covariance, Equations, GainForm, UNIT};
use crate::codec::dsp::wiener::{LUMA_CLASSES, TAPS};
use crate::codec::wiener::{FilterSet, MAX_FILTERS, MAX_TAP_SHIFT, WienerTaps};

/// About what a filter costs. A class that would gain less from one of its own gets none.
const FILTER_BITS: f32 = 30.0;

/// A set, its gain less its bits, and those bits.
#[derive(Clone, Default)]
pub struct FittedSet {
    pub set: FilterSet,
    pub net_gain: f32,
    pub bits: f32,
}

/// Adds one filter at a time, for the class that loses most by sharing one, while that pays.
pub fn design(classes: &[Covariance]) -> Option<FittedSet> {
    let optimal: Vec<_> = classes.iter().map(fit).collect();
    let mut all = Covariance::ZERO;
    classes.iter().for_each(|class| all.add(class));
    let (mut forms, mut best, mut misses) = (vec![fit(&all)], FittedSet::default(), 0);
    for _ in 0..MAX_FILTERS {
        let mut clusters = Vec::new();
        let mut choices = [0; LUMA_CLASSES];
        for _ in 0..2 {
            (choices, clusters) = recluster(classes, &forms);
            forms = clusters.iter().map(fit).collect();
        }
        let design = quantise(&clusters, choices, classes.len());
        if design.net_gain > best.net_gain {
            (best, misses) = (design, 0);
        } else {
            misses += 1;
        }
        let loss = |class: usize| {
            classes[class].gain(&optimal[class]) - best_filter(&classes[class], &forms).1
        };
        let worst = (0..classes.len()).map(|c| (c, loss(c))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        if misses == 2 || worst.1 < FILTER_BITS / 2.0 {
            break;
        }
        forms.push(optimal[worst.0]);
    }
    (best.net_gain > 0.0).then_some(best)
}

fn fit(covariance: &Covariance) -> GainForm {
    GainForm::new(&covariance.equations().solve())
}

/// The number from 1 of a class's best filter, or 0 for none, and its gain.
fn best_filter(class: &Covariance, forms: &[GainForm]) -> (usize, f32) {
    let gains = forms.iter().map(|form| class.gain(form));
    (1..).zip(gains).fold((0, 0.0), |best, other| if other.1 > best.1 { other } else { best })
}

/// A step of k-means: gives each class to its best filter. Renumbers filters by first use.
fn recluster(classes: &[Covariance], forms: &[GainForm]) -> ([u8; LUMA_CLASSES], Vec<Covariance>) {
    let (mut choices, mut clusters) = ([0; LUMA_CLASSES], Vec::with_capacity(forms.len()));
    let mut numbers = [0; MAX_FILTERS + 1];
    for (choice, class) in choices.iter_mut().zip(classes) {
        let (filter, _) = best_filter(class, forms);
        if filter == 0 {
            continue;
        }
        if numbers[filter] == 0 {
            clusters.push(Covariance::ZERO);
            numbers[filter] = clusters.len();
        }
        clusters[numbers[filter] - 1].add(class);
        *choice = numbers[filter] as u8;
    }
    (choices, clusters)
}

/// Rounds the clusters' filters at the precision that gains most.
fn quantise(clusters: &[Covariance], choices: [u8; LUMA_CLASSES], classes: usize) -> FittedSet {
    let problems: Vec<_> = clusters.iter().map(|c| c.equations()).map(|e| (e.solve(), e)).collect();
    let choice_bits = classes as f32 * (clusters.len() as f32 + 1.0).log2();
    let mut best = FittedSet::default();
    for tap_shift in (0..=MAX_TAP_SHIFT).rev() {
        let step = UNIT * f32::from(1_u8 << tap_shift);
        let filters = problems.iter().map(|(optimal, equations)| round(equations, optimal, step));
        let set = FilterSet { filters: filters.collect(), choices, tap_shift };
        let values = set.filters.iter().flatten();
        let bits = 6.0 + choice_bits + values.map(|&value| value_bits(value)).sum::<f32>();
        let gain = |(cluster, filter): (&Covariance, &WienerTaps)| {
            cluster.gain(&GainForm::new(&filter.map(|value| f32::from(value) * step)))
        };
        let net_gain = clusters.iter().zip(&set.filters).map(gain).sum::<f32>() - bits;
        if net_gain > best.net_gain {
            best = FittedSet { set, net_gain, bits };
        } else if best.net_gain > 0.0 {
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
fn round(equations: &Equations, optimal: &[f32; TAPS], step: f32) -> WienerTaps {
    let Equations { matrix, cross } = equations;
    let mut filter = optimal.map(|weight| (weight / step).round().clamp(-127.0, 127.0) as i8);
    // Half the slope of the error along each weight.
    let mut slopes = cross.map(|value| -value);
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
