//! Intra mode decision: ranks modes by SATD from the most probable (MPM) outwards, then gives the
//! best an RD trial. Trials are predicted and reconstructed in place, in the row's samples.

use arrayvec::ArrayVec;

use super::cost::{CuMode, RdCost, SearchNode};
use super::motion::SearchHints;
use super::residual::{Effort, TuResult, TuTrial};
use super::row::RowSearch;
use crate::codec::block::{
    Area, Block, ChromaMode, CodedGroup, IntraMode, MIN_BLOCK_SIZE, Partition, Prediction,
    TransformTree, TransformUnit, TxShape, take_residual,
};
use crate::codec::picture::Sample;
use crate::codec::reconstruct::CodedResidual;
use crate::codec::syntax::{chroma_mode, luma_mode};

/// How many modes are kept while they are ranked.
const SHORTLIST: usize = 4;
/// Modes get a full RD trial if their SATD cost is within this factor of the best.
const TRIAL_WITHIN: f32 = 1.15;
/// About the largest share of SATD cost that the other angular modes save over the MPMs.
const GAIN_OVER_MPM: f32 = 0.2;
/// A factor on the SATD cost of the layer below, since SATD favours its blurred prediction.
const BELOW_SATD_FACTOR: f32 = 1.3;
/// A factor on the inter SATD cost of text, since a palette needs no good prediction.
const TEXT_SATD_FACTOR: f32 = 2.0;
/// Four more modes and flags do not pay in a block that takes fewer bits.
const LEAST_BITS_FOR_QUARTERS: f32 = 30.0;

/// The modes of one part with the least SATD cost, the cheapest first.
struct Shortlist {
    modes: ArrayVec<(IntraMode, f32), SHORTLIST>,
    tried: u128,
    neighbours: [IntraMode; 2],
    probable: [IntraMode; IntraMode::MPM_COUNT],
}

/// An intra block whose luma is chosen and reconstructed, part by part.
struct LumaTrial {
    block: Block,
    cost: RdCost,
    /// The RD cost, with the bits of its modes and flags.
    total: f32,
    /// Where its levels start in `ResidualCoder::levels`.
    start: usize,
}

fn with_modes(block: &Block, luma: [IntraMode; 4], chroma: ChromaMode) -> Block {
    Block { prediction: Prediction::Intra { luma, chroma }, ..*block }
}

impl<S: Sample> RowSearch<'_, S> {
    /// Tries the unpartitioned block, unless its SATD cost is clearly above `inter_satd`.
    pub fn try_intra(
        &mut self,
        cu: &SearchNode,
        hints: &mut SearchHints,
        inter_satd: f32,
        best: &mut CuMode,
    ) {
        let (settings, distances) = (self.pic.settings, &self.pic.setup.references.distances);
        let inter_satd = inter_satd * if distances.is_empty() { BELOW_SATD_FACTOR } else { 1.0 };
        let mut list = self.start_shortlist(cu, Partition::Whole, &[]);

        let inter_satd = inter_satd * if cu.is_text { TEXT_SATD_FACTOR } else { 1.0 };
        if cu.is_synthetic && !self.pic.screen.angular {
            self.rank_modes(
                cu,
                cu.area,
                &mut list,
                [IntraMode::VERTICAL, IntraMode::HORIZONTAL, IntraMode::DC, IntraMode::PLANAR],
            );
        } else if !self.rank_all_modes(cu, hints, inter_satd, &mut list) {
            return;
        }
        hints.intra.iter_mut().zip(&list.modes).for_each(|(hint, mode)| *hint = mode.0);
        if list.modes[0].1 > inter_satd * settings.intra_within {
            return;
        }
        let mut luma = self.start_luma(cu, Partition::Whole);
        let leaf = self.leaves(&luma.block)[0];
        self.choose_luma_mode(cu, &mut luma, &leaf, (&list, best.total));
        hints.intra_total = Some(luma.total);
        if luma.total <= best.total {
            self.finish_intra(cu, &luma, best);
        }
    }

    /// Returns false, and stops, if the likely modes are far behind `inter_satd`.
    fn rank_all_modes(
        &mut self,
        cu: &SearchNode,
        hints: &SearchHints,
        inter_satd: f32,
        list: &mut Shortlist,
    ) -> bool {
        let (settings, probable) = (self.pic.settings, list.probable);
        let likely = probable.into_iter().take(4).chain([hints.intra[0]]);
        self.rank_modes(cu, cu.area, list, likely);
        if list.modes[0].1 > inter_satd * (settings.intra_within + GAIN_OVER_MPM) {
            return false;
        }
        let angle_step = settings.intra_angle_step;
        let angular = (2..IntraMode::COUNT).step_by(angle_step).map(IntraMode);
        self.rank_modes(cu, cu.area, list, angular);
        self.rank_modes(cu, cu.area, list, probable);
        for steps in [8_u8, 4, 2, 1].into_iter().filter(|&steps| usize::from(steps) < angle_step) {
            self.rank_around(cu, cu.area, list, steps as i8);
        }
        true
    }

    /// Tries halves, and quarters of the smallest block.
    pub fn try_intra_parts(&mut self, cu: &SearchNode, hints: &SearchHints, best: &mut CuMode) {
        let halves = cu.area.w <= self.pic.settings.largest_intra_halves;
        let was_split = self.split_blocks(cu) > 0;
        for partition in [Partition::HALF_ROWS, Partition::HALF_COLUMNS, Partition::Quarters] {
            let is_tried = match partition {
                Partition::Rows(_) => halves,
                Partition::Columns(_) => halves && self.pic.setup.allows_columns(true),
                _ => cu.area.w == MIN_BLOCK_SIZE && best.cost.bits >= LEAST_BITS_FOR_QUARTERS,
            };
            if !is_tried {
                continue;
            }
            let (mut luma, mut modes) = (self.start_luma(cu, partition), ArrayVec::<_, 4>::new());
            for leaf in self.leaves(&luma.block) {
                let Area { x, y, w, h, .. } = leaf.area;
                let quarters =
                    [1, 3].map(|i| self.infos.at(x + i * w / 4, y + i * h / 4).mode(7, 7));
                let mut list = self.start_shortlist(cu, partition, &modes);
                let likely = list.probable.into_iter().chain(hints.intra);
                self.rank_modes(cu, leaf.area, &mut list, likely);
                if was_split {
                    self.rank_modes(cu, leaf.area, &mut list, quarters);
                } else {
                    self.rank_modes(cu, leaf.area, &mut list, (2..66).step_by(8).map(IntraMode));
                    self.rank_around(cu, leaf.area, &mut list, 4);
                }
                self.rank_around(cu, leaf.area, &mut list, 2);
                self.rank_around(cu, leaf.area, &mut list, 1);
                modes.push(self.choose_luma_mode(cu, &mut luma, &leaf, (&list, best.total)));
                if luma.total > best.total {
                    break;
                }
            }
            if luma.total <= best.total {
                self.finish_intra(cu, &luma, best);
            }
        }
    }

    /// Also gathers the part's reference samples. `earlier` has the modes of the parts before it.
    fn start_shortlist(
        &mut self,
        cu: &SearchNode,
        partition: Partition,
        earlier: &[IntraMode],
    ) -> Shortlist {
        self.recon.gather(&mut self.scratch.border, 0, cu.area.part(partition, earlier.len()));
        let neighbours = self.syntax(cu).neighbour_modes(cu.area, partition, earlier);
        let probable = IntraMode::most_probable(neighbours[0], neighbours[1]);
        Shortlist { modes: ArrayVec::new(), tried: 0, neighbours, probable }
    }

    fn mode_bits(&self, list: &Shortlist, mode: IntraMode) -> f32 {
        self.coder.costs.count(|coder| luma_mode(coder, list.neighbours, &list.probable, mode))
    }

    fn rank_modes(
        &mut self,
        cu: &SearchNode,
        area: Area,
        list: &mut Shortlist,
        modes: impl IntoIterator<Item = IntraMode>,
    ) {
        for mode in modes {
            if list.tried >> mode.0 & 1 != 0 {
                continue;
            }
            list.tried |= 1 << mode.0;
            self.recon.predict_intra(&mut self.scratch.border, Some(mode));
            let error = self.pic.satd(0, area, self.recon.view(0, area.x, area.y));
            let cost = error + cu.sqrt_lambda * self.mode_bits(list, mode);
            let rank = list.modes.partition_point(|other| other.1 <= cost);
            if rank < SHORTLIST {
                list.modes.truncate(SHORTLIST - 1);
                list.modes.insert(rank, (mode, cost));
            }
        }
    }

    /// Ranks the angular modes `steps` to each side of the best ones.
    fn rank_around(&mut self, cu: &SearchNode, area: Area, list: &mut Shortlist, steps: i8) {
        let angular = list.modes.clone().into_iter().map(|m| m.0).filter(|mode| mode.is_angular());
        let sides = angular
            .take(self.pic.settings.intra_trials.min(2))
            .flat_map(|mode| [mode.rotated(-steps), mode.rotated(steps)]);
        self.rank_modes(cu, area, list, sides);
    }

    fn start_luma(&self, cu: &SearchNode, partition: Partition) -> LumaTrial {
        let prediction =
            Prediction::Intra { luma: [IntraMode::PLANAR; 4], chroma: ChromaMode::LikeLuma };
        let transforms = TransformTree::split(partition);
        let block = Block { partition, transforms, ..Block::new(cu.area, prediction, cu.qp) };
        LumaTrial { block, cost: RdCost::default(), total: 0.0, start: self.coder.levels.len() }
    }

    /// Predicts one plane of `leaf`, whose border is gathered, and finds its levels.
    fn code_leaf(
        &mut self,
        cu: &SearchNode,
        block: &Block,
        plane: usize,
        (leaf, area): (&TransformUnit, Area),
        (effort, limit): (Effort, f32),
    ) -> TuResult {
        self.recon.predict_intra(&mut self.scratch.border, block.intra_mode(plane, leaf));
        let shape = TxShape::new(self.pic.setup, block, plane, leaf, area.size());
        let (prediction, border) = (self.recon.view(plane, area.x, area.y), &self.scratch.border);
        self.coder.code(&TuTrial { cu, shape, prediction, border, effort, limit }, leaf, area)
    }

    fn add_residual(
        &mut self,
        block: &Block,
        plane: usize,
        (leaf, area): (&TransformUnit, Area),
        result: &TuResult,
    ) {
        let shape = TxShape::new(self.pic.setup, block, plane, leaf, area.size());
        let (coded_groups, qp) = (&self.coder.levels[result.coded_groups.clone()], block.qp);
        let residual =
            CodedResidual { shape: &shape, qp, coded_groups, border: &self.scratch.border };
        let samples = self.recon.at(plane, area.x, area.y);
        self.pic.inputs.add_residual(&mut self.scratch.residual, samples, &residual);
    }

    /// Picks the mode of one part from its shortlist, then its transform pair, and reconstructs it.
    fn choose_luma_mode(
        &mut self,
        cu: &SearchNode,
        luma: &mut LumaTrial,
        leaf: &TransformUnit,
        (list, cost_limit): (&Shortlist, f32),
    ) -> IntraMode {
        let Prediction::Intra { luma: mut modes, chroma } = luma.block.prediction else {
            return IntraMode::DC;
        };
        let (tu, start) = ((leaf, leaf.area), self.coder.levels.len());
        let close = list.modes.iter().take_while(|mode| mode.1 <= list.modes[0].1 * TRIAL_WITHIN);
        let close: ArrayVec<_, SHORTLIST> = close.take(self.pic.settings.intra_trials).collect();
        let limit = cost_limit - luma.total;
        let mut winner = (close[0].0, f32::INFINITY);
        let is_rough =
            self.pic.settings.rough_intra && !cu.is_synthetic && !self.pic.setup.lossless;
        let effort = if is_rough { Effort::Rough } else { Effort::Quick };
        for &&(mode, _) in close.iter().filter(|_| close.len() > 1) {
            modes[leaf.part] = mode;
            let block = with_modes(&luma.block, modes, chroma);
            let result = self.code_leaf(cu, &block, 0, tu, (effort, winner.1.min(limit * 1.3)));
            let total = result.total + cu.lambda * self.mode_bits(list, mode);
            if total < winner.1 {
                winner = (mode, total);
            }
            self.coder.levels.truncate(start);
        }
        modes[leaf.part] = winner.0;
        luma.block = with_modes(&luma.block, modes, chroma);
        let result = self.code_leaf(cu, &luma.block, 0, tu, (Effort::Final, limit));
        self.add_residual(&luma.block, 0, tu, &result);
        luma.block.coded[0] |= if result.is_coded() { leaf.bit() } else { 0 };
        luma.cost += result.cost;
        luma.total += result.total + cu.lambda * self.mode_bits(list, winner.0);
        winner.0
    }

    /// Tries the block with each chroma mode that is worth an RD trial.
    fn finish_intra(&mut self, cu: &SearchNode, luma: &LumaTrial, best: &mut CuMode) {
        let Prediction::Intra { luma: modes, .. } = luma.block.prediction else { return };
        let (leaves, format) = (self.leaves(&luma.block), self.pic.setup.format.chroma);
        for mode in self.rank_chroma_modes(cu, &luma.block, &leaves) {
            let (mut block, mut cost) = (with_modes(&luma.block, modes, mode), luma.cost);
            let (start, mut next_luma) = (self.coder.levels.len(), luma.start);
            for (index, leaf) in leaves.iter().enumerate() {
                // The stream has each leaf's luma before its chroma.
                if block.coded[0] & leaf.bit() != 0 {
                    let mut rest: &[CodedGroup] = &self.coder.levels[next_luma..];
                    let count = take_residual(&mut rest).len();
                    self.coder.levels.extend_from_within(next_luma..next_luma + count);
                    next_luma += count;
                }
                for plane in 1..3 {
                    let Some(area) = leaf.in_plane(plane, format) else {
                        break;
                    };
                    self.recon.gather(&mut self.scratch.border, plane, area);
                    let result = self.code_leaf(
                        cu,
                        &block,
                        plane,
                        (leaf, area),
                        (Effort::Final, best.total - cu.total(cost)),
                    );
                    if index + 1 < leaves.len() {
                        self.add_residual(&block, plane, (leaf, area), &result);
                    }
                    block.coded[plane] |= if result.is_coded() { leaf.bit() } else { 0 };
                    cost += result.cost;
                }
            }
            self.keep_if_better(cu, best, block, (cost, start..self.coder.levels.len()));
        }
    }

    /// Ranks the chroma modes, CCLM among them, by SATD in the first leaf that has chroma.
    fn rank_chroma_modes(
        &mut self,
        cu: &SearchNode,
        block: &Block,
        leaves: &[TransformUnit],
    ) -> ArrayVec<ChromaMode, 6> {
        let (format, settings) = (self.pic.setup.format.chroma, self.pic.settings);
        let first = leaves.iter().find_map(|leaf| Some((leaf, leaf.in_plane(1, format)?)));
        let Some((leaf, area)) = first else { return ArrayVec::from_iter([ChromaMode::LikeLuma]) };
        let luma = block.intra_mode(0, leaf).unwrap_or_default();
        let fixed = (0..4).map(ChromaMode::Fixed).filter(|mode| mode.resolve(luma) != Some(luma));
        let modes = [ChromaMode::LikeLuma, ChromaMode::FromLuma].into_iter().chain(fixed);
        if cu.is_synthetic && self.is_chroma_predicted(cu, area, luma) {
            return ArrayVec::from_iter([ChromaMode::LikeLuma]);
        }
        let bits = |mode| self.coder.costs.count(|coder| chroma_mode(coder, mode));
        let mut ranked: ArrayVec<_, 6> =
            modes.map(|mode| (mode, cu.sqrt_lambda * bits(mode))).collect();
        for plane in 1..3 {
            self.recon.gather(&mut self.scratch.border, plane, area);
            for (mode, cost) in &mut ranked {
                self.recon.predict_intra(&mut self.scratch.border, mode.resolve(luma));
                *cost += self.pic.satd(plane, area, self.recon.view(plane, area.x, area.y));
            }
        }
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
        let close = ranked.iter().take_while(|mode| mode.1 <= ranked[0].1 * TRIAL_WITHIN);
        close.take(settings.intra_trials.min(2)).map(|mode| mode.0).collect()
    }

    /// Whether the luma's mode leaves next to no error in chroma, as is usual around grey text.
    fn is_chroma_predicted(&mut self, cu: &SearchNode, area: Area, mode: IntraMode) -> bool {
        (1..3).all(|plane| {
            self.recon.gather(&mut self.scratch.border, plane, area);
            self.recon.predict_intra(&mut self.scratch.border, Some(mode));
            let (source, prediction) =
                (self.pic.source(plane, area), self.recon.view(plane, area.x, area.y));
            (self.pic.inputs.kernels.sse(source, prediction, area.size()) as f32) * cu.weight(plane)
                < cu.lambda
        })
    }

    fn leaves(&self, block: &Block) -> ArrayVec<TransformUnit, 4> {
        let (mut leaves, chroma) = (ArrayVec::new(), self.pic.setup.format.chroma);
        block.transforms.for_each_leaf(block.area, chroma, |leaf| leaves.push(*leaf));
        leaves
    }
}
