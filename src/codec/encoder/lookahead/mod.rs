//! The look-ahead: analyses frames before they are coded, and makes each layer's [`LayerSource`].
//!
//! `analysis` and `motion` measure each block's intra and inter cost once, on the input, for all
//! layers. From that come scene cuts, mini-GOP lengths, `mctf`, and `complexity` for rate control.
//!
//! A block's quantiser is the layer's nominal one plus the offsets in `quantizers`. The main one
//! comes from `propagation` (mbtree): the more that is predicted from a block, the finer it is.
//! There are no fixed offsets for key frames or for the levels of the hierarchy.
//!
//! The constants for quantisers, propagation, MCTF and cuts were found by measuring size at equal
//! PSNR on real footage. "Step" means the quantiser step of a block that nothing predicts from.

mod analysis;
mod block_map;
mod complexity;
mod detail;
mod frame;
mod layer_source;
mod mctf;
mod motion;
mod motion_cache;
mod propagation;
mod quantizers;
mod scene_cut;
mod screen;
#[cfg(test)]
mod tests;

use super::presets::PresetSettings;
use crate::codec::coded::LayerSetup;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::schedule::{Promise, Scheduler};
use analysis::{Analysis, Pyramid};

pub use complexity::{Complexity, SizeCurve};
pub use frame::{LookaheadFrame, PlannedFrame};
pub use layer_source::LayerSource;
use layer_source::{SharedInputs, SourceBuilder};
use mctf::Mctf;
use motion_cache::{MotionCache, start_coarse_search};
use propagation::Node;
use quantizers::QuantizerParams;
use scene_cut::SceneChange;
pub use screen::{Content, ScreenBlock, ScreenMap, is_mostly_text};

/// A mini-GOP is halved while [`motion::cost_ratio`] across it is above this...
const HARD_MOTION: f32 = 0.55;
/// ...or above this, if it is longer than 16 frames: those pay only before a steady background...
const HARD_LONG_MOTION: f32 = 0.42;
/// ...but not to fewer frames than this.
const MIN_MINI_GOP: usize = 8;

/// For each frame of a mini-GOP, a source for each layer.
type Sources = Vec<Vec<Promise<LayerSource>>>;

pub struct Lookahead {
    /// Whether [`Self::prepare`] also returns the complexity of each frame, and after a key frame
    /// that of the later frames as well.
    pub estimates_complexity: bool,
    /// Whether all blocks get the nominal quantiser, with no offsets.
    pub constant_qp: bool,
    layers: Vec<SourceBuilder>,
    /// The top layer, which has the input's format.
    input: LayerSetup,
    settings: PresetSettings,
    perceptual: bool,
    reordering: bool,
    pyramid: Pyramid,
    mctf: Mctf,
    cache: MotionCache,
    newest: Option<LookaheadFrame>,
    /// The length that the last mini-GOP could have had, which later ones are expected to have.
    usual_length: usize,
}

impl Lookahead {
    /// `layers` is the whole ladder, lowest first; the last has the input's format.
    pub fn new(
        layers: &[LayerSetup],
        settings: PresetSettings,
        perceptual: bool,
        reordering: bool,
    ) -> Self {
        let input = layers[layers.len() - 1];
        let builder = |(index, &setup): (usize, &LayerSetup)| {
            SourceBuilder::new(input.format, setup, layers.get(index + 1), &settings)
        };
        Self {
            estimates_complexity: false,
            constant_qp: false,
            layers: layers.iter().enumerate().map(builder).collect(),
            input,
            settings,
            perceptual,
            reordering,
            pyramid: Pyramid::new(input.format),
            mctf: Mctf::new(input, settings, reordering),
            cache: MotionCache::new(input.kernels, settings.sparse_motion_within),
            newest: None,
            usual_length: if reordering { settings.max_mini_gop } else { 1 },
        }
    }

    /// Takes the next frame in display order, and starts its analysis.
    pub fn admit(&mut self, scheduler: &Scheduler, mut picture: Picture) -> LookaheadFrame {
        let (kernels, pyramid) = (self.input.kernels, self.pyramid.clone());
        let before = self.newest.as_ref().map(|frame| frame.picture.clone());
        let picture = scheduler.spawn(before.as_ref().map(Promise::done), move || {
            // The frames of a still screen share one picture.
            if let Some(before) =
                before.as_ref().map(Promise::get).transpose()?.filter(|&before| *before == picture)
            {
                return Ok(before.clone());
            }
            picture.extend_edges();
            Ok(picture.shared())
        });
        let whole = picture.clone();
        let (before, settings) =
            (self.newest.as_ref().map(|frame| frame.analysis.clone()), self.settings);
        let needs: Vec<_> = before.iter().map(Promise::done).chain([picture.done()]).collect();
        let analysis = scheduler.spawn(needs, move || {
            let before = before.as_ref().map(Promise::get).transpose()?;
            Analysis::new(kernels, &pyramid, whole, (before, &settings))
        });
        let change = Promise::ready(SceneChange::FIRST_FRAME);
        let mut source =
            LookaheadFrame { number: 0, picture, analysis, coarse_motion: None, change };
        if let Some(before) = self.newest.take() {
            let current = source.analysis.clone();
            let motion = start_coarse_search(scheduler, kernels, [&current, &before.analysis], 1);
            (source.number, source.coarse_motion) = (before.number + 1, Some(motion.clone()));
            source.change = scheduler.spawn([motion.done(), before.change.done()], move || {
                let frames = [current.get()?, before.analysis.get()?];
                // What a new window hides often comes back, and a key frame would drop it.
                let cost_ratio = match frames[1]
                    .screen
                    .as_ref()
                    .is_some_and(|map| !screen::is_mostly_video(map))
                    && frames[0].screen.is_some()
                {
                    true => 0.0,
                    false => motion::cost_ratio(kernels, frames, motion.get()?),
                };
                Ok(before.change.get()?.next(cost_ratio))
            });
        }
        self.newest.insert(source).clone()
    }

    /// How many of `frames` should form the next mini-GOP (x264's b-adapt): at least 1. They follow
    /// the last frame that was prepared, and are as many as a mini-GOP may hold.
    pub fn mini_gop_length(
        &mut self,
        scheduler: &Scheduler,
        frames: &[LookaheadFrame],
    ) -> Result<usize, Error> {
        let (kernels, mut length) = (self.input.kernels, frames.len());
        let last =
            frames.first().and_then(|first| self.cache.analysis(first.number.checked_sub(1)?));
        let Some(last) = last else { return Ok(length.max(1)) };
        while length / 2 >= MIN_MINI_GOP {
            let (end, last) = (frames[length - 1].analysis.clone(), last.clone());
            let cost_ratio = scheduler.spawn([end.done(), last.done()], move || {
                let frames = [end.get()?, last.get()?];
                let coarse = motion::coarse_search(kernels, frames, length);
                Ok(motion::cost_ratio(kernels, frames, &coarse))
            });
            if *cost_ratio.wait()? <= if length > 16 { HARD_LONG_MOTION } else { HARD_MOTION } {
                break;
            }
            length /= 2;
        }
        self.usual_length = frames.len();
        Ok(length)
    }

    /// Keeps the frames that are so much older than the next one to be prepared.
    pub fn keep(&mut self, ages: impl Iterator<Item = u32>) {
        self.cache.fallbacks = ages.map(u64::from).collect();
    }

    /// Prepares a mini-GOP in coding order, so the frame that is shown last comes first. `later`
    /// holds the frames that follow it, up to the next key frame, and `goes_on` says that more will
    /// come before a key frame does. `quantizers` has the nominal one of each layer to be coded.
    pub fn prepare(
        &mut self,
        scheduler: &Scheduler,
        mini_gop: &[PlannedFrame],
        later: &[LookaheadFrame],
        goes_on: bool,
        quantizers: &[f32],
    ) -> (Sources, Option<Promise<Vec<Complexity>>>) {
        let (anchor, is_key) = (mini_gop[0].source.number, mini_gop[0].references.is_empty());
        let later = &later[..later.len().min(self.settings.lookahead)];
        if is_key {
            self.cache.restart_at(anchor);
        }
        let sources = mini_gop.iter().map(|planned| &planned.source);
        sources.chain(later).for_each(|source| self.cache.insert(source));

        let mut nodes: Vec<_> =
            mini_gop.iter().map(|planned| self.cache.planned_node(scheduler, planned)).collect();
        let links: Vec<_> = nodes.iter().map(|node| node.links.to_vec()).collect();
        nodes.extend(self.cache.predicted_nodes(scheduler, later, self.usual_length));
        if goes_on {
            propagation::count_unseen(
                &mut nodes,
                mini_gop,
                (later.len(), self.settings.horizon),
                self.reordering,
            );
        }
        let layers = &self.layers[..quantizers.len()];
        let params = |(index, &nominal): (usize, &f32)| {
            let reliance = layers.get(index + 1).map_or(0.0, |above| above.reliance_on_below);
            QuantizerParams::new(nominal, self.reordering, reliance, self.constant_qp)
                .for_tools(self.input.tools)
        };
        let params: Vec<_> = quantizers.iter().enumerate().map(params).collect();
        let step = quantizers::step(params[params.len() - 1].base);
        let wanted = if self.estimates_complexity && is_key { nodes.len() } else { mini_gop.len() };
        let estimated = self.estimates_complexity.then(|| nodes[..wanted].to_vec());
        let needs: Vec<_> = nodes.iter().flat_map(Node::needs).collect();
        let propagations =
            scheduler.spawn(needs, move || propagation::propagate(&nodes, wanted, step));
        let complexities = estimated.map(|nodes| {
            let (input, reordering, aq) = (self.input.format, self.reordering, self.perceptual);
            let propagations = propagations.clone();
            scheduler.spawn([propagations.done()], move || {
                let pictures = nodes.iter().zip(propagations.get()?);
                pictures.map(|picture| Complexity::new(picture, input, reordering, aq)).collect()
            })
        });

        let mut prepared = Vec::with_capacity(mini_gop.len());
        for (index, (planned, links)) in mini_gop.iter().zip(links).enumerate() {
            let shared = SharedInputs {
                picture: self.mctf.start(scheduler, &mut self.cache, planned, step),
                analysis: planned.source.analysis.clone(),
                uses_aq: self.perceptual,
                propagations: propagations.clone(),
                index,
                links,
                references: planned.references.len(),
                reordering: self.reordering,
                level: planned.level,
            };
            prepared.push(layer_source::sources(
                scheduler,
                &mut self.layers[..params.len()],
                &params,
                &shared,
            ));
        }
        self.cache.finish(anchor);
        if !self.reordering && self.settings.mctf_radius == 0 && mini_gop[0].is_reference {
            self.cache.supersede(&mini_gop[0]);
        }
        (prepared, complexities)
    }
}
