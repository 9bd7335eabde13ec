//! Residual coding: the last position, the coefficient groups in reverse scan order, and then the
//! transform pair.

use super::coder::BinCoder;
use super::coefficient_groups::{GroupFlags, GroupOrder, KnownLevels};
use super::contexts::{LAST_POSITION, OTHER_PAIR, PAIR_INDEX, TRANSFORM_SKIP_FLAG};
use super::{
    palette::PaletteCoder, sample_map::SampleContexts, skip_coding::SkipCoder, template::Template,
};
use crate::codec::block::{CodedGroup, PictureSetup, TransformChoice, TransformPair, TxShape};
use crate::codec::dsp::{Scan, TcqState};
use crate::codec::tools::Tools;

/// Codes the residual `given`. A reader is given none, and appends what it reads to `read`.
pub fn residual<C: BinCoder>(
    coder: &mut C,
    setup: &PictureSetup,
    shape: &TxShape,
    template: &mut Template,
    given: &[CodedGroup],
    read: &mut Vec<CodedGroup>,
) {
    if setup.has_screen_tool(Tools::PALETTE | Tools::SKIP_CODING)
        && samples(coder, setup, shape, template.samples(), given, read)
    {
        return;
    }
    coefficients(coder, setup, shape, template, given, read);
}

/// Codes a residual as a palette or with `skip-coding`, and returns whether it is one of those.
#[inline(never)]
fn samples<C: BinCoder>(
    coder: &mut C,
    setup: &PictureSetup,
    shape: &TxShape,
    contexts: &mut SampleContexts,
    given: &[CodedGroup],
    read: &mut Vec<CodedGroup>,
) -> bool {
    let pair = given.first().map(|group| group.pair).unwrap_or_default();
    let choice = contexts.choice(coder, setup, shape, pair);
    if let Some(choice) = choice {
        let block = contexts.block(shape, choice);
        if !C::READS {
            block.map.load(shape.size, given);
        }
        match choice {
            TransformChoice::Samples(dpcm) => {
                SkipCoder { map: block.map, guide: block.guide, shape, dpcm }.code(coder);
            }
            _ => PaletteCoder { block, shape, depth: setup.format.depth }.code(coder),
        }
        if C::READS {
            contexts.block(shape, choice).map.store(shape.size, choice, read);
        }
    }
    contexts.finish(shape, choice.unwrap_or_default());
    choice.is_some()
}

/// As [`residual`], for one that is neither a palette nor of `skip-coding`.
#[inline]
pub fn coefficients<C: BinCoder>(
    coder: &mut C,
    setup: &PictureSetup,
    shape: &TxShape,
    template: &mut Template,
    given: &[CodedGroup],
    read: &mut Vec<CodedGroup>,
) {
    let (start, first) = (read.len(), given.first().copied().unwrap_or_default());
    let groups = given.iter().fold(0, |groups, group| groups | 1 << group.position);
    let last = first.levels.iter().rposition(|&level| level != 0).unwrap_or(0);
    let (mut position, last) = last_position(coder, shape, first.position, last);

    template.start(shape);
    let (order, mut flags) =
        (GroupOrder::new(shape), GroupFlags::new(setup.tools, shape, position));
    let (mut given, mut known) = (given.iter(), Some(KnownLevels::Last(last)));
    let mut state = TcqState::default();
    loop {
        if let Some(known) = known {
            let mut group = CodedGroup { position, ..given.next().copied().unwrap_or_default() };
            let contexts = (&mut *template, &mut state);
            match setup.uses_tcq() {
                true => levels::<C, true>(coder, shape.scan, contexts, known, &mut group),
                false => levels::<C, false>(coder, shape.scan, contexts, known, &mut group),
            }
            if C::READS {
                read.push(group);
            }
        }
        let Some(next) = order.before(position) else { break };
        position = next;
        known = flags.code(coder, position, groups);
    }

    let pair = transform_pair(coder, setup, shape, first.pair);
    read[start..].iter_mut().for_each(|group| group.pair = pair);
}

#[inline(never)]
fn levels<C: BinCoder, const TCQ: bool>(
    coder: &mut C,
    scan: Scan,
    (template, state): (&mut Template, &mut TcqState),
    known: KnownLevels,
    group: &mut CodedGroup,
) {
    // `implied` is the index whose significance flag is inferred, if all coded before it are zero.
    let (top, mut implied) = match known {
        KnownLevels::Last(index) => (index % 16, index),
        KnownLevels::Occupied => (15, 0),
        KnownLevels::Nothing => (15, usize::MAX),
    };
    let (mut significant, mut count, mut signs, origin) = (0_u16, 0, 0, group.position);
    for index in (0..top + 1).rev() {
        let position = Template::locate(origin, scan.positions()[index]);
        let (near, given) = (template.at(position), group.levels[index]);
        let context = template.significance_context(near, if TCQ { state.quantiser() } else { 0 });
        let mut level = 0;
        if index == implied || coder.bit(context, given != 0) {
            let steps = u32::from(given.unsigned_abs());
            level = template.magnitude(coder, near, if TCQ { steps.div_ceil(2) } else { steps });
            template.add(position, level);
            let steps = if TCQ { state.steps(level) } else { level };
            group.levels[index] = steps.min(i16::MAX as u32) as i16;
            significant |= 1 << index;
            count += 1;
            signs = signs << 1 | u32::from(given < 0);
            implied = usize::MAX;
        }
        if TCQ {
            *state = state.after(level);
        }
    }

    signs = coder.bypass(count, signs);
    while C::READS && significant != 0 {
        group.levels[significant.trailing_zeros() as usize] *= 1 - 2 * (signs & 1) as i16;
        significant &= significant - 1;
        signs >>= 1;
    }
}

/// The group that holds the last level, and the level's index in it.
#[inline]
pub fn last_position<C: BinCoder>(
    coder: &mut C,
    shape: &TxShape,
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
    let entry = (y % 4 * 4 + x % 4) as usize;
    ((y / 4 * 8 + x / 4) as u8, usize::from(INDICES[shape.scan as usize][entry]))
}

/// For each scan, the index at which it reaches each position of a group.
const INDICES: [[u8; 16]; 3] = {
    let scans = [Scan::Diagonal, Scan::Horizontal, Scan::Vertical];
    let (mut indices, mut entry) = ([[0; 16]; 3], 0);
    while entry < 3 * 16 {
        let (scan, index) = (scans[entry / 16], entry % 16);
        indices[scan as usize][scan.positions()[index] as usize] = index as u8;
        entry += 1;
    }
    indices
};

/// One coordinate of the last position: a prefix, two for each power of two, and a bypass suffix.
#[inline]
fn coordinate(
    coder: &mut impl BinCoder,
    plane: usize,
    axis: usize,
    side: usize,
    value: u32,
) -> u32 {
    let size = side.ilog2() as usize - 2;
    let (first, most) = match plane {
        0 => ([0, 3, 8, 15][size], 8),
        _ => (24 + 3 * size, 2),
    };
    let context = |bin: usize| Some(LAST_POSITION.at(36 * axis + first + bin.min(most)));
    let prefix = match value.checked_ilog2() {
        Some(log2 @ 2..) => 2 * log2 + (value >> (log2 - 1) & 1),
        _ => value,
    };
    let prefix = coder.unary(2 * size + 3, prefix as usize, context) as u32;
    if prefix < 4 {
        return prefix;
    }
    let bits = prefix / 2 - 1;
    ((2 + prefix % 2) << bits) + coder.bypass(bits, value % (1 << bits))
}

#[inline]
pub fn transform_pair(
    coder: &mut impl BinCoder,
    setup: &PictureSetup,
    shape: &TxShape,
    pair: TransformChoice,
) -> TransformChoice {
    let intra = usize::from(shape.intra);
    if setup.lossless
        || (TransformPair::allows_transform_skip(setup, shape)
            && coder.bit(TRANSFORM_SKIP_FLAG.at(intra), pair == TransformChoice::TransformSkip))
    {
        return TransformChoice::TransformSkip;
    }
    let given = match pair {
        TransformChoice::Index(n) | TransformChoice::Rank(n) => usize::from(n),
        _ => 0,
    };
    let others = TransformPair::set(setup, shape).len() - 1;
    let mut number = 0;
    if others > 0 && coder.bit(OTHER_PAIR.at(4 * intra + shape.size_class()), given > 0) {
        let context = |bin: usize| Some(PAIR_INDEX.at(4 * intra + bin.min(3)));
        number = 1 + coder.unary(others - 1, given.saturating_sub(1), context) as u8;
    }
    if TransformPair::is_inferred(setup, shape) {
        TransformChoice::Rank(number)
    } else {
        TransformChoice::Index(number)
    }
}
