//! The syntax of the Wiener filter (VVC's ALF): its filter sets, and each tile's choice of set.

use std::sync::Arc;

use super::coder::BinCoder;
use super::contexts::{
    WIENER_CHOICE, WIENER_NEW_SET, WIENER_PLANE, WIENER_SET, WIENER_TILE, WIENER_VALUE,
};
use crate::codec::block::PictureSetup;
use crate::codec::dsp::wiener::TAPS;
use crate::codec::picture::Size;
use crate::codec::tools::Tools;
use crate::codec::wiener::{
    FilterSet, Filters, MAX_FILTERS, MAX_SETS, PlaneFilters, classes, tiling,
};

pub fn wiener(coder: &mut impl BinCoder, setup: &PictureSetup, given: &Filters) -> Filters {
    let mut filters = Filters::default();
    if setup.lossless || !setup.tools.contains(Tools::WIENER_FILTER) {
        return filters;
    }
    let mut any = false;
    for (plane, given) in given.iter().enumerate().take(setup.format.chroma.planes()) {
        let context = if plane == 0 { 0 } else { 1 + usize::from(any) };
        if !coder.bit(WIENER_PLANE.at(context), !given.tiles.is_empty()) {
            continue;
        }
        any = true;
        let clamp = coder.bypass(3, given.clamp.into()) as u8;
        let new = coder.bit(WIENER_NEW_SET.at(plane.min(1)), given.new.is_some()).then(|| {
            Arc::new(set(coder, plane, given.new.as_deref().unwrap_or(&FilterSet::default())))
        });
        let tiles = tiles(coder, tiling(setup.format, plane).1, new.is_some(), &given.tiles);
        filters[plane] = PlaneFilters { new, clamp, tiles };
    }
    filters
}

/// Filters are numbered in the order in which the classes first use them.
fn set(coder: &mut impl BinCoder, plane: usize, given: &FilterSet) -> FilterSet {
    let tap_shift = coder.bypass(2, given.tap_shift.into()) as u8;
    let mut set = FilterSet { tap_shift, ..FilterSet::default() };
    let (mut count, mut choice) = (0, 0);
    for class in 0..classes(plane) {
        let wanted = given.choices[class];
        if coder.bit(WIENER_CHOICE.at(plane.min(1)), wanted != choice) {
            let others = (count + 1).min(MAX_FILTERS as u8);
            let other = wanted.wrapping_sub((wanted > choice).into());
            let other = coder.truncated_binary(others.into(), other.into()) as u8;
            choice = other + u8::from(other >= choice);
        }
        set.choices[class] = choice;
        count = count.max(choice);
    }
    for index in 0..usize::from(count) {
        let mut filter = given.filters.get(index).copied().unwrap_or([0; TAPS]);
        for (tap, weight) in filter.iter_mut().enumerate() {
            let tap_class = usize::from(tap >= 2) + usize::from(tap >= 6) * (1 + plane.min(1));
            *weight = value(coder, tap_class, *weight);
        }
        set.filters.push(filter);
    }
    set
}

/// The number of bits in the magnitude, then those below the highest, then the sign.
fn value(coder: &mut impl BinCoder, tap_class: usize, value: i8) -> i8 {
    let size = u32::from(value.unsigned_abs());
    let context = |bin: usize| Some(WIENER_VALUE.at(5 * tap_class + bin.min(4)));
    let bits = coder.unary(7, (u32::BITS - size.leading_zeros()) as usize, context) as u32;
    let Some(low_bits) = bits.checked_sub(1) else { return 0 };
    let size = (1 << low_bits | coder.bypass(low_bits, size % (1 << low_bits))) as i8;
    if coder.bypass_bit(value < 0) { -size } else { size }
}

fn tiles(coder: &mut impl BinCoder, size: Size, has_new: bool, given: &[u8]) -> Vec<u8> {
    let mut tiles: Vec<u8> = Vec::with_capacity(size.area());
    let mut last = 1;
    for index in 0..size.area() {
        let wanted = usize::from(given.get(index).copied().unwrap_or(0));
        let left = (index % size.w > 0).then(|| tiles[index - 1]);
        let above = index.checked_sub(size.w).map(|above| tiles[above]);
        let neighbours = [left.or(above), above.or(left)];
        let filtered = neighbours.iter().filter(|&&choice| choice != Some(0)).count();
        if !coder.bit(WIENER_TILE.at(filtered), wanted != 0) {
            tiles.push(0);
            continue;
        }
        let context = |bin: usize| {
            let first = if bin == 0 { 1 + usize::from(has_new) } else { 0 };
            Some(WIENER_SET.at(2 * first + usize::from(last == bin + 1)))
        };
        last = 1 + coder.unary(MAX_SETS - 1, wanted.saturating_sub(1), context);
        tiles.push(last as u8);
    }
    tiles
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::syntax::Probabilities;
    use crate::codec::syntax::cabac::{Reader, Writer};

    #[test]
    fn any_bytes_give_a_set_and_choices_that_survive_being_written() {
        let (mut random, size) = (fastrand::Rng::with_seed(5), Size::new(5, 3));
        for plane in (0..3).cycle().take(300) {
            let read = |bytes: &[u8]| {
                let reader = &mut Reader::new(bytes, Probabilities::even());
                (set(reader, plane, &FilterSet::default()), tiles(reader, size, true, &[]))
            };
            let given = read(&(0..400).map(|_| random.u8(..)).collect::<Vec<_>>());
            let FilterSet { choices, filters, .. } = &given.0;
            assert!(choices.iter().all(|&choice| usize::from(choice) <= filters.len()));
            let mut writer = Writer::new(Probabilities::even());
            set(&mut writer, plane, &given.0);
            tiles(&mut writer, size, true, &given.1);
            assert_eq!(read(&writer.finish().0), given);
        }
    }
}
