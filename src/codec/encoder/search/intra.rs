//! Tries intra blocks. Trials are drawn on the canvas, where the block would go.

use arrayvec::ArrayVec;

use super::cost::{Choice, Cost, Site};
use super::motion::Seeds;
use super::residual::{Effort, Outcome, Trial};
use super::row::{Mark, RowSearch};
use crate::codec::block::{
    Area, Block, ChromaMode, CodedGroup, IntraMode, Leaf, MIN_BLOCK_SIZE, Partition, Prediction,
    Shape, TransformTree, take_residual,
};
use crate::codec::picture::Sample;
use crate::codec::reconstruct::Residual;
use crate::codec::syntax::{chroma_mode, luma_mode};

/// How many modes stay in the running while they are screened.
const SHORTLIST: usize = 4;
/// Modes get a full trial if their Hadamard cost is within this factor of the best.
const TRIAL_WITHIN: f32 = 1.15;
/// The most that all directions tend to gain over the most probable modes.
const SCREENING_GAIN: f32 = 0.2;
/// The Hadamard cost flatters a blurred prediction, as that from the layer below is.
const BLURRED_BAR: f32 = 1.3;
/// Four more modes and flags do not pay in a block that takes fewer bits.
const LEAST_BITS_FOR_QUARTERS: f32 = 30.0;

/// The modes of one part with the least Hadamard cost, the cheapest first.
struct Shortlist {
    modes: ArrayVec<(IntraMode, f32), SHORTLIST>,
    tried: u128,
    neighbours: [IntraMode; 2],
    probable: [IntraMode; IntraMode::PROBABLE],
}

/// A block whose luma is settled and drawn.
struct LumaTrial {
    block: Block,
    cost: Cost,
    /// With the bits of its modes and flags.
    total: f32,
    /// Where its levels start among the regions on trial.
    start: usize,
}

fn with_modes(block: &Block, luma: [IntraMode; 4], chroma: ChromaMode) -> Block {
    Block { prediction: Prediction::Intra { luma, chroma }, ..*block }
}

impl<S: Sample> RowSearch<'_, S> {
    /// Tries the whole block, unless its Hadamard cost is clearly above `bar`.
    pub fn try_intra(&mut self, site: &Site, seeds: &mut Seeds, bar: f32, best: &mut Choice) {
        let bar =
            if self.job.setup.references.distances.is_empty() { bar * BLURRED_BAR } else { bar };
        let limits = self.job.limits;
        let mut list = self.start_shortlist(site, Partition::Whole, &[]);
        let probable = list.probable;
        let likely = probable.into_iter().take(4).chain([seeds.intra[0]]);
        self.screen(site, site.area, &mut list, likely);
        if list.modes[0].1 > bar * (limits.intra_within + SCREENING_GAIN) {
            return;
        }
        let stride = limits.intra_stride;
        self.screen(
            site,
            site.area,
            &mut list,
            (2..IntraMode::COUNT).step_by(stride).map(IntraMode),
        );
        self.screen(site, site.area, &mut list, probable);
        for steps in [8_u8, 4, 2, 1].into_iter().filter(|&steps| usize::from(steps) < stride) {
            self.screen_around(site, site.area, &mut list, steps as i8);
        }
        seeds.intra.iter_mut().zip(&list.modes).for_each(|(seed, mode)| *seed = mode.0);
        if list.modes[0].1 > bar * limits.intra_within {
            return;
        }
        let mut luma = self.start_luma(site, Partition::Whole);
        let leaf = leaves(self, &luma.block)[0];
        self.settle_part(site, &mut luma, &leaf, &list);
        seeds.intra_total = Some(luma.total);
        self.finish_intra(site, &luma, best);
    }

    /// Tries halves, and quarters of the smallest block.
    pub fn try_intra_parts(&mut self, site: &Site, mark: Mark, seeds: &Seeds, best: &mut Choice) {
        let mut cuts = ArrayVec::<Partition, 3>::new();
        if site.area.w <= self.job.limits.largest_intra_halves {
            cuts.push(Partition::HALF_ROWS);
            cuts.extend(self.job.setup.allows_columns(true).then_some(Partition::HALF_COLUMNS));
        }
        cuts.extend((site.area.w == MIN_BLOCK_SIZE).then_some(Partition::Quarters));
        let was_split = !self.since(mark).is_empty();
        for partition in cuts {
            if partition == Partition::Quarters && best.cost.bits < LEAST_BITS_FOR_QUARTERS {
                continue;
            }
            let (mut luma, mut modes) = (self.start_luma(site, partition), ArrayVec::<_, 4>::new());
            for leaf in leaves(self, &luma.block) {
                let Area { x, y, w, h, .. } = leaf.area;
                let quarters =
                    [1, 3].map(|i| self.infos.at(x + i * w / 4, y + i * h / 4).mode(7, 7));
                let mut list = self.start_shortlist(site, partition, &modes);
                let likely = list.probable.into_iter().chain(seeds.intra);
                self.screen(site, leaf.area, &mut list, likely);
                if was_split {
                    self.screen(site, leaf.area, &mut list, quarters);
                } else {
                    self.screen(site, leaf.area, &mut list, (2..66).step_by(8).map(IntraMode));
                    self.screen_around(site, leaf.area, &mut list, 4);
                }
                self.screen_around(site, leaf.area, &mut list, 2);
                self.screen_around(site, leaf.area, &mut list, 1);
                modes.push(self.settle_part(site, &mut luma, &leaf, &list));
                if luma.total > best.total {
                    break;
                }
            }
            if luma.total <= best.total {
                self.finish_intra(site, &luma, best);
            }
        }
    }

    /// Also gathers the part's border.
    fn start_shortlist(
        &mut self,
        site: &Site,
        partition: Partition,
        earlier: &[IntraMode],
    ) -> Shortlist {
        self.recon.gather(&mut self.scratch.border, 0, site.area.part(partition, earlier.len()));
        let neighbours = self.syntax(site).neighbour_modes(site.area, partition, earlier);
        let probable = IntraMode::most_probable(neighbours[0], neighbours[1]);
        Shortlist { modes: ArrayVec::new(), tried: 0, neighbours, probable }
    }

    fn mode_bits(&self, list: &Shortlist, mode: IntraMode) -> f32 {
        self.coder.costs.count(|coder| luma_mode(coder, list.neighbours, &list.probable, mode))
    }

    fn screen(
        &mut self,
        site: &Site,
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
            let error = self.job.satd(0, area, self.recon.view(0, area.x, area.y));
            let cost = error + site.root_lambda * self.mode_bits(list, mode);
            let place = list.modes.partition_point(|other| other.1 <= cost);
            if place < SHORTLIST {
                list.modes.truncate(SHORTLIST - 1);
                list.modes.insert(place, (mode, cost));
            }
        }
    }

    /// Screens the directions `steps` to each side of the best ones.
    fn screen_around(&mut self, site: &Site, area: Area, list: &mut Shortlist, steps: i8) {
        let angular = list.modes.clone().into_iter().map(|m| m.0).filter(|mode| mode.is_angular());
        let sides = angular
            .take(self.job.limits.intra_trials.min(2))
            .flat_map(|mode| [mode.turned(-steps), mode.turned(steps)]);
        self.screen(site, area, list, sides);
    }

    fn start_luma(&self, site: &Site, partition: Partition) -> LumaTrial {
        let prediction =
            Prediction::Intra { luma: [IntraMode::PLANAR; 4], chroma: ChromaMode::LikeLuma };
        let transforms = TransformTree::cut(partition);
        let block = Block { partition, transforms, ..Block::new(site.area, prediction, site.qp) };
        LumaTrial { block, cost: Cost::default(), total: 0.0, start: self.coder.trials.len() }
    }

    /// Predicts one plane of `leaf`, whose border is gathered, and finds its levels.
    fn code_leaf(
        &mut self,
        site: &Site,
        block: &Block,
        plane: usize,
        (leaf, area): (&Leaf, Area),
        effort: Effort,
    ) -> Outcome {
        self.recon.predict_intra(&mut self.scratch.border, block.intra_mode(plane, leaf));
        let shape = Shape::new(self.job.setup, block, plane, leaf, area.size());
        let (prediction, border) = (self.recon.view(plane, area.x, area.y), &self.scratch.border);
        self.coder.code(&Trial { site, shape, prediction, border, effort }, leaf, area)
    }

    fn add_residual(
        &mut self,
        block: &Block,
        plane: usize,
        (leaf, area): (&Leaf, Area),
        outcome: &Outcome,
    ) {
        let shape = Shape::new(self.job.setup, block, plane, leaf, area.size());
        let (coded_groups, border) =
            (&self.coder.trials[outcome.coded_groups.clone()], &self.scratch.border);
        let residual = Residual { shape: &shape, qp: block.qp, coded_groups, border };
        self.job.inputs.add_residual(
            &mut self.scratch.residual,
            self.recon.at(plane, area.x, area.y),
            &residual,
        );
    }

    /// Picks the mode of one part from its shortlist, then its transform pair, and draws it.
    fn settle_part(
        &mut self,
        site: &Site,
        luma: &mut LumaTrial,
        leaf: &Leaf,
        list: &Shortlist,
    ) -> IntraMode {
        let Prediction::Intra { luma: mut modes, chroma } = luma.block.prediction else {
            return IntraMode::DC;
        };
        let (place, start) = ((leaf, leaf.area), self.coder.trials.len());
        let close = list.modes.iter().take_while(|mode| mode.1 <= list.modes[0].1 * TRIAL_WITHIN);
        let close: ArrayVec<_, SHORTLIST> = close.take(self.job.limits.intra_trials).collect();
        let mut winner = (close[0].0, f32::INFINITY);
        for &&(mode, _) in close.iter().filter(|_| close.len() > 1) {
            modes[leaf.part] = mode;
            let outcome = self.code_leaf(
                site,
                &with_modes(&luma.block, modes, chroma),
                0,
                place,
                Effort::Quick,
            );
            let total = outcome.total + site.lambda * self.mode_bits(list, mode);
            if total < winner.1 {
                winner = (mode, total);
            }
            self.coder.trials.truncate(start);
        }
        modes[leaf.part] = winner.0;
        luma.block = with_modes(&luma.block, modes, chroma);
        let outcome = self.code_leaf(site, &luma.block, 0, place, Effort::Final);
        self.add_residual(&luma.block, 0, place, &outcome);
        luma.block.coded[0] |= if outcome.is_coded() { leaf.bit() } else { 0 };
        luma.cost += outcome.cost;
        luma.total += outcome.total + site.lambda * self.mode_bits(list, winner.0);
        winner.0
    }

    /// Offers the block with each chroma mode that is worth a trial.
    fn finish_intra(&mut self, site: &Site, luma: &LumaTrial, best: &mut Choice) {
        let Prediction::Intra { luma: modes, .. } = luma.block.prediction else { return };
        let leaves = leaves(self, &luma.block);
        for mode in self.screen_chroma(site, &luma.block, &leaves) {
            let (mut block, mut cost) = (with_modes(&luma.block, modes, mode), luma.cost);
            let (start, mut next_luma) = (self.coder.trials.len(), luma.start);
            for (index, leaf) in leaves.iter().enumerate() {
                // The stream has each leaf's luma before its chroma.
                if block.coded[0] & leaf.bit() != 0 {
                    let mut rest: &[CodedGroup] = &self.coder.trials[next_luma..];
                    let count = take_residual(&mut rest).len();
                    self.coder.trials.extend_from_within(next_luma..next_luma + count);
                    next_luma += count;
                }
                for plane in 1..3 {
                    let Some(area) = leaf.in_plane(plane, self.job.setup.format.chroma) else {
                        break;
                    };
                    self.recon.gather(&mut self.scratch.border, plane, area);
                    let outcome = self.code_leaf(site, &block, plane, (leaf, area), Effort::Final);
                    if index + 1 < leaves.len() {
                        self.add_residual(&block, plane, (leaf, area), &outcome);
                    }
                    block.coded[plane] |= if outcome.is_coded() { leaf.bit() } else { 0 };
                    cost += outcome.cost;
                }
            }
            self.offer(site, best, block, (cost, start..self.coder.trials.len()));
        }
    }

    /// Judges the chroma modes by the first leaf that has chroma.
    fn screen_chroma(
        &mut self,
        site: &Site,
        block: &Block,
        leaves: &[Leaf],
    ) -> ArrayVec<ChromaMode, 6> {
        let (format, limits) = (self.job.setup.format.chroma, self.job.limits);
        let Some((leaf, area)) =
            leaves.iter().find_map(|leaf| Some((leaf, leaf.in_plane(1, format)?)))
        else {
            return [ChromaMode::LikeLuma].into_iter().collect();
        };
        let luma = block.intra_mode(0, leaf).unwrap_or_default();
        let fixed = (0..4).map(ChromaMode::Fixed).filter(|mode| mode.resolve(luma) != Some(luma));
        let modes = [ChromaMode::LikeLuma, ChromaMode::FromLuma].into_iter().chain(fixed);
        let bits = |mode| self.coder.costs.count(|coder| chroma_mode(coder, mode));
        let mut ranked: ArrayVec<_, 6> =
            modes.map(|mode| (mode, site.root_lambda * bits(mode))).collect();
        for plane in 1..3 {
            self.recon.gather(&mut self.scratch.border, plane, area);
            for (mode, cost) in &mut ranked {
                self.recon.predict_intra(&mut self.scratch.border, mode.resolve(luma));
                *cost += self.job.satd(plane, area, self.recon.view(plane, area.x, area.y));
            }
        }
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
        let close = ranked.iter().take_while(|mode| mode.1 <= ranked[0].1 * TRIAL_WITHIN);
        close.take(limits.intra_trials.min(2)).map(|mode| mode.0).collect()
    }
}

fn leaves<S: Sample>(search: &RowSearch<S>, block: &Block) -> ArrayVec<Leaf, 4> {
    let (mut leaves, chroma) = (ArrayVec::new(), search.job.setup.format.chroma);
    block.transforms.for_each_leaf(block.area, chroma, |leaf| leaves.push(*leaf));
    leaves
}
