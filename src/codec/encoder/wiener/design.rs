//! Fits a set of filters to a plane's classes, and merges classes that can share a filter.

use std::cell::OnceCell;
use std::rc::Rc;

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

/// Classes that share a filter.
struct Cluster {
    /// A bit for each class.
    members: u32,
    covariance: Covariance,
    equations: Equations,
    optimal: [f32; TAPS],
    /// What each class, member or not, would gain from that filter.
    gains: Vec<f32>,
    /// For each tap shift: the rounded filter, its gain and its bits.
    rounded: [OnceCell<(WienerTaps, f32, f32)>; MAX_TAP_SHIFT as usize + 1],
}

/// Fits each cluster only once: most stay as they are from one step of the design to the next.
struct Clusters<'a> {
    classes: &'a [Covariance],
    known: Vec<Rc<Cluster>>,
}

/// Adds one filter at a time, for the class that loses most by sharing one, while that pays.
pub fn design(classes: &[Covariance]) -> Option<FittedSet> {
    let mut all = Clusters { classes, known: Vec::new() };
    let alone: Vec<_> = (0..classes.len()).map(|class| all.of(1 << class)).collect();
    let mut clusters = vec![all.of((1 << classes.len()) - 1)];
    let (mut best, mut misses) = (FittedSet::default(), 0);
    for _ in 0..MAX_FILTERS {
        let mut choices = [0; LUMA_CLASSES];
        for _ in 0..2 {
            (choices, clusters) = all.recluster(&clusters);
        }
        let design = quantise(&clusters, choices, classes.len());
        if design.net_gain > best.net_gain {
            (best, misses) = (design, 0);
        } else {
            misses += 1;
        }
        let loss = |class: usize| alone[class].gains[class] - best_filter(class, &clusters).1;
        let worst = (0..classes.len()).map(|c| (c, loss(c))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        if misses == 2 || worst.1 < FILTER_BITS / 2.0 {
            break;
        }
        clusters.push(alone[worst.0].clone());
    }
    (best.net_gain > 0.0).then_some(best)
}

/// The number from 1 of a class's best filter, or 0 for none, and its gain.
fn best_filter(class: usize, clusters: &[Rc<Cluster>]) -> (usize, f32) {
    let gains = clusters.iter().map(|cluster| cluster.gains[class]);
    (1..).zip(gains).fold((0, 0.0), |best, other| if other.1 > best.1 { other } else { best })
}

impl Clusters<'_> {
    fn of(&mut self, members: u32) -> Rc<Cluster> {
        if let Some(known) = self.known.iter().find(|known| known.members == members) {
            return known.clone();
        }
        let mut covariance = Covariance::ZERO;
        let classes = self.classes.iter().enumerate().filter(|(c, _)| members >> c & 1 != 0);
        classes.for_each(|(_, class)| covariance.add(class));
        let equations = covariance.equations();
        let optimal = equations.solve();
        let (form, rounded) = (GainForm::new(&optimal), Default::default());
        let gains = self.classes.iter().map(|class| class.gain(&form)).collect();
        let cluster = Rc::new(Cluster { members, covariance, equations, optimal, gains, rounded });
        self.known.push(cluster.clone());
        cluster
    }

    /// A step of k-means: gives each class to its best filter. Renumbers filters by first use.
    fn recluster(&mut self, old: &[Rc<Cluster>]) -> ([u8; LUMA_CLASSES], Vec<Rc<Cluster>>) {
        let (mut choices, mut members) = ([0; LUMA_CLASSES], Vec::with_capacity(old.len()));
        let mut numbers = [0; MAX_FILTERS + 1];
        for (class, choice) in choices.iter_mut().enumerate().take(self.classes.len()) {
            let (filter, _) = best_filter(class, old);
            if filter == 0 {
                continue;
            }
            if numbers[filter] == 0 {
                members.push(0);
                numbers[filter] = members.len();
            }
            members[numbers[filter] - 1] |= 1 << class;
            *choice = numbers[filter] as u8;
        }
        (choices, members.into_iter().map(|members| self.of(members)).collect())
    }
}

impl Cluster {
    fn rounded(&self, tap_shift: u8) -> &(WienerTaps, f32, f32) {
        self.rounded[usize::from(tap_shift)].get_or_init(|| {
            let step = UNIT * f32::from(1_u8 << tap_shift);
            let filter = round(&self.equations, &self.optimal, step);
            let form = GainForm::new(&filter.map(|value| f32::from(value) * step));
            (filter, self.covariance.gain(&form), filter.into_iter().map(value_bits).sum())
        })
    }
}

/// Rounds the clusters' filters at the precision that gains most.
fn quantise(clusters: &[Rc<Cluster>], choices: [u8; LUMA_CLASSES], classes: usize) -> FittedSet {
    let choice_bits = classes as f32 * (clusters.len() as f32 + 1.0).log2();
    let mut best = FittedSet::default();
    for tap_shift in (0..=MAX_TAP_SHIFT).rev() {
        let rounded = || clusters.iter().map(|cluster| cluster.rounded(tap_shift));
        let bits = 6.0 + choice_bits + rounded().map(|(_, _, bits)| bits).sum::<f32>();
        let net_gain = rounded().map(|(_, gain, _)| gain).sum::<f32>() - bits;
        if net_gain > best.net_gain {
            let filters = rounded().map(|&(filter, ..)| filter).collect();
            best = FittedSet { set: FilterSet { filters, choices, tap_shift }, net_gain, bits };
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
