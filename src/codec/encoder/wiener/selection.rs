//! Chooses the filter set of each tile of a plane, and whether a new set is worth its bits.

use std::sync::Arc;

use super::covariance::{Covariance, GainForm};
use super::design::{FittedSet, design};
use super::statistics::{PlaneStatistics, TileCovariances};
use crate::codec::schedule::map_rows;
use crate::codec::wiener::{FilterSet, MAX_SETS, PlaneFilters, Sets, classes};

/// What switching a plane's filter on costs, before any tile or set.
const PLANE_BITS: f32 = 8.0;
/// The least gain for which a tile is filtered. It pays for the flag, and for the decoder's time.
const TILE_BITS: f32 = 1.0;
/// To save time, planes with more tiles have only every other row of blocks measured.
const FULLY_MEASURED: usize = 40;
/// The tiles whose covariances one task reads.
const TILES_PER_TASK: usize = 32;

/// Each tile's gain from a set, as its covariances predict it.
fn gains(tiles: &[TileCovariances], set: &FilterSet, classes: usize) -> Vec<f32> {
    let forms: Vec<_> = (0..classes).map(|c| GainForm::of_integers(set.weights_of(c))).collect();
    let gain = |tile: &TileCovariances| tile.iter().map(|(c, sums)| sums.gain(&forms[*c])).sum();
    let run = |tiles: &[TileCovariances]| Vec::from_iter(tiles.iter().map(gain));
    map_rows(tiles.chunks(TILES_PER_TASK).collect(), run).concat()
}

/// The covariance of each class, over the tiles that are `chosen`.
fn sum_of(tiles: &[TileCovariances], chosen: &[bool], classes: usize) -> Vec<Covariance> {
    let runs = tiles.chunks(TILES_PER_TASK).zip(chosen.chunks(TILES_PER_TASK));
    let parts = map_rows(runs.collect(), |(tiles, chosen)| {
        let mut sums = vec![Covariance::ZERO; classes];
        let tiles = tiles.iter().zip(chosen).filter(|(_, is_chosen)| **is_chosen);
        tiles.flat_map(|(tile, _)| tile).for_each(|(class, tile)| sums[*class].add(tile));
        sums
    });
    let add = |mut sums: Vec<Covariance>, part: Vec<Covariance>| {
        sums.iter_mut().zip(&part).for_each(|(sum, part)| sum.add(part));
        sums
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}

/// Each tile's set (0 for none), and the total gain less the bits of these choices.
struct Assignment {
    choices: Vec<u8>,
    net_gain: f32,
}

/// Lets each tile pick its best set, and re-estimates the bits of each choice from its frequency.
fn assign(tiles: usize, sets: &[&[f32]]) -> Assignment {
    let mut choice_bits = [TILE_BITS; MAX_SETS + 1];
    choice_bits[0] = 0.0;
    let mut assignment = Assignment { choices: vec![0; tiles], net_gain: 0.0 };
    for _ in 0..3 {
        let (mut counts, mut gain) = ([0.0_f32; MAX_SETS + 1], 0.0);
        for (tile, choice) in assignment.choices.iter_mut().enumerate() {
            let options = (1..).zip(sets).map(|(number, gains)| (number, gains[tile]));
            let net = |(number, gain): (usize, f32)| gain - choice_bits[number];
            let best = options.fold((0, 0.0), |a, b| if net(b) > net(a) { b } else { a });
            *choice = best.0 as u8;
            counts[best.0] += 1.0;
            gain += best.1;
        }
        choice_bits = counts.map(|count| ((tiles as f32 + 1.0) / (count + 0.25)).log2());
        assignment.net_gain =
            gain - counts.iter().zip(choice_bits).map(|(n, bits)| n * bits).sum::<f32>();
        choice_bits[1..].iter_mut().for_each(|bits| *bits += TILE_BITS / 2.0);
    }
    assignment
}

/// Alternates between fitting a new set to the tiles that chose it, and letting all choose again.
fn fit_new_set(
    tiles: &[TileCovariances],
    old: &[&[f32]],
    classes: usize,
) -> Option<(FittedSet, Assignment)> {
    let mut best: Option<(FittedSet, Assignment)> = None;
    let mut uses_new = vec![true; tiles.len()];
    for _ in 0..3 {
        let Some(design) = design(&sum_of(tiles, &uses_new, classes)) else { break };
        let new = gains(tiles, &design.set, classes);
        let sets: Vec<_> =
            [&new[..]].into_iter().chain(old.iter().copied()).take(MAX_SETS).collect();
        let mut assignment = assign(tiles.len(), &sets);
        assignment.net_gain -= design.bits;
        let now: Vec<_> = assignment.choices.iter().map(|&choice| choice == 1).collect();
        let changes = now.iter().zip(&uses_new).filter(|(now, before)| now != before).count();
        if best.as_ref().is_some_and(|(_, best)| best.net_gain >= assignment.net_gain) {
            break;
        }
        (best, uses_new) = (Some((design, assignment)), now);
        if 16 * changes < tiles.len() {
            break;
        }
    }
    best
}

/// Reuses inherited sets or adds a new one, then turns off the tiles that don't really gain.
pub fn choose(statistics: &PlaneStatistics, inherited: &Sets, clamp: u8) -> Option<PlaneFilters> {
    let (count, classes) = (statistics.bits_per_error.len(), classes(statistics.plane));
    let tiles = statistics.covariances(if count > FULLY_MEASURED { 2 } else { 1 });
    let old = map_rows(inherited.iter().collect(), |set| gains(&tiles, set, classes));
    let old: Vec<_> = old.iter().map(Vec::as_slice).collect();
    let reuse = assign(count, &old);
    let (design, assignment) = match fit_new_set(&tiles, &old, classes) {
        Some((design, new)) if new.net_gain > reuse.net_gain => (Some(design), new),
        _ => (None, reuse),
    };
    if assignment.net_gain <= PLANE_BITS {
        return None;
    }
    let set_bits = design.as_ref().map_or(0.0, |design| design.bits);
    let new = design.map(|design| Arc::new(design.set));
    let mut filters = PlaneFilters { new, clamp, tiles: assignment.choices };
    let weights: Vec<_> = filters.sets(inherited).iter().map(|set| set.weights()).collect();
    let checked = assign(count, &[&statistics.true_gains(&filters.tiles, &weights)]);
    filters.tiles.iter_mut().zip(&checked.choices).for_each(|(choice, kept)| *choice *= kept);
    (checked.net_gain > PLANE_BITS + set_bits).then_some(filters)
}
