//! The syntax of one residual: its last position, its groups backwards, and its transform pair.

use super::coder::Coder;
use super::contexts::{LAST_POSITION, OTHER_PAIR, PAIR_INDEX, UNTRANSFORMED};
use super::groups::{GroupFlag, GroupFlags, GroupOrder};
use super::template::Template;
use crate::codec::block::{Pair, PictureSetup, Region, Shape};
use crate::codec::dsp::Scan;
use crate::codec::tools::Tools;

/// Codes the residual `given`. A reader is given none, and appends what it reads to `read`.
pub fn residual<C: Coder>(
    coder: &mut C,
    setup: &PictureSetup,
    shape: &Shape,
    template: &mut Template,
    given: &[Region],
    read: &mut Vec<Region>,
) {
    let (start, first) = (read.len(), given.first().copied().unwrap_or_default());
    let groups = given.iter().fold(0, |groups, region| groups | 1 << region.position);
    let last = first.levels.iter().rposition(|&level| level != 0).unwrap_or(0);
    let (mut position, last) = last_position(coder, shape, first.position, last);

    template.start(shape);
    let (order, mut flags) =
        (GroupOrder::new(shape), GroupFlags::new(setup.tools, shape, position));
    let (mut given, mut known) = (given.iter(), Some(Known::Last(last)));
    loop {
        if let Some(known) = known {
            let mut region = Region { position, ..given.next().copied().unwrap_or_default() };
            group(coder, setup, shape.scan, template, known, &mut region);
            if C::READS {
                read.push(region);
            }
        }
        let Some(next) = order.before(position) else { break };
        position = next;
        known = match flags.code(coder, position, groups) {
            GroupFlag::Empty => None,
            GroupFlag::Occupied => Some(Known::Occupied),
            GroupFlag::Unknown => Some(Known::Nothing),
        };
    }

    let pair = transform_pair(coder, setup, shape, first.pair);
    read[start..].iter_mut().for_each(|region| region.pair = pair);
}

/// What is known of a group's levels before they are coded.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    /// This one is the last of the block that is not zero.
    Last(usize),
    /// One at least is not zero.
    Occupied,
    Nothing,
}

#[inline]
fn group<C: Coder>(
    coder: &mut C,
    setup: &PictureSetup,
    scan: Scan,
    template: &mut Template,
    known: Known,
    region: &mut Region,
) {
    // The index whose level needs no flag, for as long as all before it were zero.
    let (top, mut implied) = match known {
        Known::Last(index) => (index % 16, index),
        Known::Occupied => (15, 0),
        Known::Nothing => (15, usize::MAX),
    };
    let (mut significant, mut signs, mut sum) = (0_u16, 0, 0);
    for index in (0..top + 1).rev() {
        let position = Template::locate(region.position, scan.positions()[index]);
        let (near, given) = (template.at(position), region.levels[index]);
        if index == implied || coder.bit(template.significance_context(near), given != 0) {
            let magnitude = template.magnitude(coder, near, given.unsigned_abs().into());
            template.add(position, magnitude);
            region.levels[index] = magnitude.min(i16::MAX as u32) as i16;
            significant |= 1 << index;
            signs = signs << 1 | u32::from(given < 0);
            sum += magnitude;
            implied = usize::MAX;
        }
    }

    let hidden = u32::from(hides_sign(setup, significant));
    signs = coder.bypass(significant.count_ones() - hidden, signs >> hidden) << hidden;
    signs |= sum & hidden;
    while C::READS && significant != 0 {
        region.levels[significant.trailing_zeros() as usize] *= 1 - 2 * (signs & 1) as i16;
        significant &= significant - 1;
        signs >>= 1;
    }
}

/// Whether the first level of a group has no sign, and is negative if the magnitudes add up to an
/// odd number. `significant` has a bit for each level that is not zero.
#[inline]
pub fn hides_sign(setup: &PictureSetup, significant: u16) -> bool {
    const LEAST_SPAN: u32 = 4;
    setup.tools.contains(Tools::SIGN_HIDING)
        && !setup.lossless
        && significant.leading_zeros() + significant.trailing_zeros() + LEAST_SPAN < 16
}

/// The group that holds the last level, and the level's index in it.
#[inline]
pub fn last_position<C: Coder>(
    coder: &mut C,
    shape: &Shape,
    group: u8,
    index: usize,
) -> (u8, usize) {
    let (positions, size) = (shape.scan.positions(), shape.frequencies());
    let (x, y) = Template::locate(group, positions[index]);
    // A vertical scan mirrors a horizontal one, so its axes trade contexts.
    let x_axis = usize::from(shape.scan == Scan::Vertical);
    let x = coordinate(coder, shape.plane, x_axis, size.w, x as u32);
    let y = coordinate(coder, shape.plane, 1 - x_axis, size.h, y as u32);
    if !C::READS {
        return (group, index);
    }
    let entry = (y % 4 * 4 + x % 4) as u8;
    ((y / 4 * 8 + x / 4) as u8, positions.iter().position(|&other| other == entry).unwrap_or(0))
}

/// Two classes for each power of two, then the place within the class.
#[inline]
fn coordinate(coder: &mut impl Coder, plane: usize, axis: usize, side: usize, value: u32) -> u32 {
    let size = side.ilog2() as usize - 2;
    let (first, most) = match plane {
        0 => ([0, 3, 8, 15][size], 8),
        _ => (24 + 3 * size, 2),
    };
    let context = |bin: usize| Some(LAST_POSITION.at(36 * axis + first + bin.min(most)));
    let class = match value.checked_ilog2() {
        Some(log2 @ 2..) => 2 * log2 + (value >> (log2 - 1) & 1),
        _ => value,
    };
    let class = coder.unary(2 * size + 3, class as usize, context) as u32;
    if class < 4 {
        return class;
    }
    let bits = class / 2 - 1;
    ((2 + class % 2) << bits) + coder.bypass(bits, value % (1 << bits))
}

/// An index into [`Pair::set`], or [`Pair::UNTRANSFORMED`].
#[inline]
pub fn transform_pair(coder: &mut impl Coder, setup: &PictureSetup, shape: &Shape, pair: u8) -> u8 {
    let intra = usize::from(shape.intra);
    if setup.lossless
        || (Pair::may_skip(setup, shape)
            && coder.bit(UNTRANSFORMED.at(intra), pair == Pair::UNTRANSFORMED))
    {
        return Pair::UNTRANSFORMED;
    }
    let others = Pair::set(setup, shape).len() - 1;
    let size = shape.size.w.max(shape.size.h).ilog2() as usize - 2;
    if others == 0 || !coder.bit(OTHER_PAIR.at(4 * intra + size), pair > 0) {
        return 0;
    }
    let context = |bin: usize| Some(PAIR_INDEX.at(4 * intra + bin.min(3)));
    1 + coder.unary(others - 1, usize::from(pair).saturating_sub(1), context) as u8
}
