//! The rules of the significance map, the frequency regions and the lean context model.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;

use super::block::coded_flags;
use super::cabac::{Reader, Writer};
use super::coder::BinCoder;
use super::contexts::*;
use super::prediction::{inter_part, prediction_type};
use super::*;
use crate::codec::block::*;
use crate::codec::dsp::{Scan, TcqState};
use crate::codec::picture::Size;
use crate::codec::{ChromaFormat, Format, Tools};

/// Notes each bin: its context, or `None` if it is bypass-coded.
#[derive(Default)]
struct BinLog(Vec<Option<usize>>);

impl BinCoder for BinLog {
    fn bit(&mut self, context: usize, value: bool) -> bool {
        self.0.push(Some(context));
        value
    }

    fn bypass(&mut self, count: u32, value: u32) -> u32 {
        self.0.extend((0..count).map(|_| None));
        value
    }
}

impl BinLog {
    /// The index within `contexts` of each bin that used one of them.
    fn of(&self, contexts: Contexts) -> Vec<usize> {
        let own = self.0.iter().flatten().filter(|context| contexts.range().contains(*context));
        own.map(|context| context - contexts.at(0)).collect()
    }
}

fn setup(tools: Tools) -> PictureSetup {
    PictureSetup {
        format: Format { width: 64, height: 64, depth: 8, chroma: ChromaFormat::Yuv420 },
        tools,
        lossless: false,
        references: ReferenceList { distances: [-1, 1, -2, 2].into(), has_below: false },
        below: None,
        header: PictureHeader::default(),
    }
}

fn shape(w: usize, h: usize, scan: Scan) -> TxShape {
    TxShape { size: Size::new(w, h), plane: 0, intra: false, scan, follows_plane: false }
}

/// A group whose only level is a 1, first in scan order.
fn one_level(x: u8, y: u8) -> CodedGroup {
    let mut group = CodedGroup { position: 8 * y + x, ..CodedGroup::default() };
    group.levels[0] = 1;
    group
}

fn log(tools: Tools, shape: TxShape, groups: &[CodedGroup]) -> BinLog {
    let mut log = BinLog::default();
    residual(&mut log, &setup(tools), &shape, &mut Template::default(), groups, &mut Vec::new());
    log
}

fn coding_order(shape: &TxShape) -> Vec<u8> {
    let (order, size) = (GroupOrder::new(shape), shape.frequencies());
    let last = (8 * (size.h / 4 - 1) + size.w / 4 - 1) as u8;
    std::iter::successors(Some(last), |&position| order.before(position)).collect()
}

#[test]
fn the_intra_mode_picks_the_scan_of_small_blocks() {
    let scan = |tools, side, prediction| {
        let area = Area { w: side, h: side, ..Area::ctu(0, 0) };
        let (block, mut scans) = (Block::new(area, prediction, 30), Vec::new());
        block.transforms.for_each_leaf(area, ChromaFormat::Yuv420, |leaf| {
            scans.push(TxShape::new(&setup(tools), &block, 0, leaf, area.size()).scan);
        });
        scans[0]
    };
    let intra = |mode| Prediction::Intra { luma: [mode; 4], chroma: ChromaMode::LikeLuma };
    assert_eq!(scan(Tools::MODE_SCAN, 8, intra(IntraMode::VERTICAL.rotated(2))), Scan::Horizontal);
    assert_eq!(scan(Tools::MODE_SCAN, 8, intra(IntraMode::HORIZONTAL)), Scan::Vertical);
    assert_eq!(scan(Tools::MODE_SCAN, 8, intra(IntraMode::TOP_LEFT)), Scan::Diagonal);
    assert_eq!(scan(Tools::MODE_SCAN, 8, Prediction::Inter([InterPart::NONE; 2])), Scan::Diagonal);
    assert_eq!(scan(Tools::empty(), 8, intra(IntraMode::VERTICAL)), Scan::Diagonal);
}

#[test]
fn groups_follow_the_pattern_of_the_positions_in_a_group() {
    for scan in [Scan::Diagonal, Scan::Horizontal, Scan::Vertical] {
        let positions = scan.positions().iter().rev().map(|entry| entry / 4 * 8 + entry % 4);
        assert_eq!(coding_order(&shape(16, 16, scan)), positions.collect::<Vec<_>>());
    }
}

#[test]
fn the_first_and_last_groups_have_no_flag_and_the_others_look_right_and_below() {
    let square = shape(8, 8, Scan::Diagonal);
    assert!(
        log(Tools::empty(), square, &[one_level(0, 1), one_level(0, 0)]).of(CODED_GROUP).is_empty()
    );
    // Both of the groups between have the last one as a neighbour.
    assert_eq!(
        log(Tools::empty(), square, &[one_level(1, 1), one_level(0, 0)]).of(CODED_GROUP),
        [1, 1]
    );
    assert_eq!(
        log(Tools::empty(), square, &[one_level(1, 0), one_level(0, 0)]).of(CODED_GROUP),
        [0]
    );
    let chroma = TxShape { plane: 1, ..square };
    assert_eq!(
        log(Tools::empty(), chroma, &[one_level(1, 1), one_level(0, 0)]).of(CODED_GROUP),
        [3, 3]
    );
}

#[test]
fn an_empty_group_is_not_scanned_and_a_flagged_one_implies_its_final_level() {
    let flags = |groups: &[CodedGroup]| {
        log(Tools::empty(), shape(8, 8, Scan::Diagonal), groups).of(SIGNIFICANT).len()
    };
    assert_eq!(flags(&[one_level(1, 1), one_level(0, 0)]), 16);
    assert_eq!(flags(&[one_level(1, 1), one_level(1, 0), one_level(0, 0)]), 16 + 15);
}

#[test]
fn the_region_tree_flags_groups_only_in_regions_that_are_not_empty() {
    let flags = |tools| {
        let log = log(tools, shape(32, 32, Scan::Diagonal), &[one_level(7, 7), one_level(0, 0)]);
        (log.of(REGION).len(), log.of(CODED_GROUP).len())
    };
    assert_eq!(flags(Tools::empty()), (0, 62));
    assert_eq!(flags(Tools::REGION_TREE), (14, 6));
}

#[test]
fn any_levels_of_any_shape_read_back() {
    let mut random = Rng::with_seed(3);
    for _ in 0..2000 {
        let scan = [Scan::Diagonal, Scan::Horizontal, Scan::Vertical][random.usize(..3)];
        let shape = shape(4 << random.u32(..5), 4 << random.u32(..5), scan);
        let tools = Tools::from_bits_truncate(random.u32(..));
        let (setup, density, largest) =
            (setup(tools), random.f32().powi(3), 1 << random.u32(1..14));
        let (mut state, mut groups) = (TcqState::default(), Vec::new());
        for position in coding_order(&shape) {
            let mut group = CodedGroup { position, ..CodedGroup::default() };
            for (index, steps) in group.levels.iter_mut().enumerate().rev() {
                let is_coded = random.f32() < density || (position, index) == (0, 0);
                let level = if is_coded { random.u32(1..largest) } else { 0 };
                *steps = if setup.uses_tcq() { state.steps(level) } else { level } as i16;
                *steps *= if random.bool() { -1 } else { 1 };
                state = state.after(level);
            }
            groups.extend((group.levels != [0; 16]).then_some(group));
        }
        let (mut writer, mut template) =
            (Writer::new(Probabilities::trained()), Template::default());
        residual(&mut writer, &setup, &shape, &mut template, &groups, &mut Vec::new());
        let ((bytes, _), mut read) = (writer.finish(), Vec::new());
        let mut reader = Reader::new(&bytes, Probabilities::trained());
        residual(&mut reader, &setup, &shape, &mut template, &[], &mut read);
        assert_eq!(read, groups, "{shape:?}");
    }
}

#[test]
fn a_payload_names_its_substreams_and_each_needs_a_row() {
    let count = |payload: &[u8]| {
        let mut setup = setup(Tools::all());
        setup.format.height = 3 * 64;
        super::PayloadParser::new(payload, &mut setup).ok().map(|_| setup.substreams().len())
    };
    assert_eq!([count(&[]), count(&[0x7f, 0xff])], [Some(1); 2]);
    assert_eq!([count(&[0x81, 1, 9]), count(&[0x82, 0, 0])], [Some(2), Some(3)]);
    assert_eq!([count(&[0x80]), count(&[0x83, 0, 0, 0]), count(&[0x81, 2, 9])], [None; 3]);
}

#[test]
fn asymmetric_partitions_share_one_context_and_send_their_side_bypass_coded() {
    for partition in [Partition::Rows(1), Partition::Columns(3)] {
        let inter = Prediction::Inter([InterPart::NONE; 2]);
        let block = Block { partition, ..Block::new(Area::ctu(0, 0), inter, 30) };
        let mut log = BinLog::default();
        assert_eq!(prediction_type(&mut log, &setup(Tools::all()), &block), (false, partition));
        assert_eq!((log.of(PREDICTION_TYPE), log.0.last()), (vec![0, 1, 4, 5], Some(&None)));
    }
}

#[test]
fn merge_and_reference_indices_are_unary_with_one_context_and_two() {
    let send = |part| {
        let (mut log, references) = (BinLog::default(), setup(Tools::all()).references);
        inter_part(&mut log, &references, Area::ctu(0, 0), Partition::Whole, part);
        log
    };
    let merged = send(InterPart::merged(3, Motion::NONE));
    assert_eq!(merged.0[1..], [Some(MERGE_INDEX.at(0)), None, None, None]);
    let motion = Motion::single(3, MotionVector::ZERO);
    let explicit = send(InterPart { motion, merge: None, ..InterPart::NONE });
    assert_eq!(explicit.of(REFERENCE_INDEX), [0, 1, 1]);
}

/// Runs `code` on random blocks. Its `bins` must use all `count` of `contexts`, and no others.
#[track_caller]
fn assert_uses(
    (contexts, count): (Contexts, usize),
    bins: Range<usize>,
    code: impl Fn(&mut BinLog, &Block, &mut Rng),
) {
    let (mut random, mut used) = (Rng::with_seed(7), BTreeSet::new());
    let intra = Prediction::Intra { luma: [IntraMode::DC; 4], chroma: ChromaMode::LikeLuma };
    for _ in 0..50_000 {
        let (side, mut log) = (8 << random.u32(..4), BinLog::default());
        let prediction =
            if random.bool() { intra } else { Prediction::Inter([InterPart::NONE; 2]) };
        let mut block = Block::new(Area { w: side, h: side, ..Area::ctu(0, 0) }, prediction, 30);
        block.partition = random.choice([Partition::Whole, Partition::Rows(1)]).unwrap();
        code(&mut log, &block, &mut random);
        used.extend(log.0.into_iter().take(bins.end).skip(bins.start).flatten());
    }
    assert_eq!((used.len(), used), (count, contexts.range().collect()));
}

#[test]
fn each_element_of_the_lean_context_model_uses_exactly_its_own_contexts() {
    let (setup, all) = (setup(Tools::empty()), || 0..usize::MAX);
    assert_uses((CHROMA_CBF, 5), 0..2, |log, block, random| {
        block.transforms.for_each_leaf(block.area, ChromaFormat::Yuv444, |leaf| {
            let mut leaf = *leaf;
            leaf.depth = random.usize(..5);
            coded_flags(log, block, &leaf, random.bool());
        });
    });
    assert_uses((PREDICTION_TYPE, 6), all(), |log, block, _| {
        _ = prediction_type(log, &setup, block)
    });
    assert_uses((MERGE_INDEX, 1), all(), |log, _, random| _ = merge_index(log, random.usize(..6)));

    // The merge flag, the bi-prediction flag, then three bins for the last of four references.
    let part =
        InterPart { motion: Motion::single(3, MotionVector::ZERO), merge: None, ..InterPart::NONE };
    let motion = |log: &mut BinLog, block: &Block, _: &mut Rng| {
        inter_part(log, &setup.references, block.area, block.partition, part);
    };
    assert_uses((BIPRED, 3), 1..2, motion);
    assert_uses((REFERENCE_INDEX, 2), 2..5, motion);

    let any_plane = |plane| TxShape { plane, ..shape(16, 16, Scan::Diagonal) };
    let level = |log: &mut BinLog, _: &Block, random: &mut Rng| {
        let (mut template, x) = (Template::default(), random.usize(..12));
        template.start(&any_plane(random.usize(..3)));
        template.add((x + random.usize(1..4), 0), random.u32(1..14));
        template.magnitude(log, template.at((x, 0)), 3);
    };
    assert_uses((ABOVE_ONE, 36), 0..1, level);
    assert_uses((ABOVE_TWO, 42), 1..2, level);
    assert_uses((CODED_GROUP, 4), all(), |log, _, random| {
        let mut flags = GroupFlags::new(setup.tools, &any_plane(random.usize(..3)), 9);
        flags.code(log, random.u8(1..4), 0);
    });
}
