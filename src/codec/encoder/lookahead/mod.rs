//! Studies frames before they are coded, and prepares each layer's source and quantisers.
//!
//! All of the study is done once, on the input, and every layer shares it.

mod complexity;
mod detail;
mod filter;
mod frame;
mod grid;
mod layers;
mod motion;
mod propagation;
#[cfg(test)]
mod tests;
mod tuning;
mod window;

use super::presets::Limits;
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::MOST_BLENDED;
use crate::codec::error::Error;
use crate::codec::picture::{Picture, PicturePool};
use crate::codec::schedule::{Promise, Scheduler};
use complexity::Gauge;
pub use complexity::{Complexity, Curve};
use filter::{Neighbour, TemporalFilter};
use frame::{Frame, Pyramid};
use layers::{Aim, Layer, Study};
use motion::Field;
use propagation::Node;
use tuning::{FILTER, LADDER, PROPAGATION, QUANTIZERS, STRUCTURE};
use window::{Care, Window};

/// An input frame, and what is known of it so far. Cloning it is cheap.
#[derive(Clone)]
pub struct Source {
    /// Frames admitted before this one.
    number: u64,
    picture: Promise<Picture>,
    frame: Promise<Frame>,
    /// Of the motion to the frame before.
    sketch: Option<Promise<Field>>,
    change: Promise<Change>,
}

/// How a frame differs from the one before.
#[derive(Clone, Copy)]
struct Change {
    novelty: f32,
    starts_scene: bool,
}

impl Source {
    /// Whether the frame has little in common with the one before. Waits for its analysis.
    pub fn starts_scene(&self) -> Result<bool, Error> {
        Ok(self.change.wait()?.starts_scene)
    }
}

/// A frame whose place in the picture structure is settled.
#[derive(Clone)]
pub struct Planned {
    pub source: Source,
    /// Depth in the hierarchy: 0 for key frames and for the picture that ends a group.
    pub level: u8,
    /// Distances in display order to the pictures that it refers to, negative for earlier ones,
    /// the most useful first. Empty for a key frame.
    pub references: Vec<i32>,
    pub is_reference: bool,
}

/// What the encoder of one layer is to code.
#[derive(Clone)]
pub struct LayerSource {
    /// Ready, with its edges extended.
    pub picture: Promise<Picture>,
    /// The mean of the blocks' quantisers, on the scale of the syntax.
    pub quantizer: f32,
    /// To add to `quantizer`, for each 16x16 block in raster order. Empty if all are zero.
    pub offsets: Vec<f32>,
    /// Scales the costs below which the search stops. It is about 1 at common bitrates. Where
    /// there are few bits, each is a larger share of the stream and worth more time.
    pub thrift: f32,
    /// Depth in the hierarchy.
    pub level: u8,
    /// For each of the first two references, a vector in quarter samples for each 16x16 block in
    /// raster order. Empty where the motion is not known.
    pub motion: Vec<Vec<(i16, i16)>>,
}

/// A group that is ready to be coded.
#[derive(Default)]
pub struct Prepared {
    /// For each picture, a source for each layer.
    pub sources: Vec<Vec<Promise<LayerSource>>>,
    /// For each picture, and after a key frame for the frames that are in sight as well. None
    /// unless [`Lookahead::gauges`] is set.
    pub complexities: Option<Promise<Vec<Complexity>>>,
}

pub struct Lookahead {
    /// Whether rate control wants to know how hard pictures are.
    pub gauges: bool,
    layers: Vec<Layer>,
    /// The top layer, which has the input's format.
    input: LayerSetup,
    limits: Limits,
    perceptual: bool,
    reordering: bool,
    pyramid: Pyramid,
    filtered: PicturePool,
    window: Window,
    newest: Option<Source>,
    /// The length of the last group that had all the frames it could use.
    usual_length: usize,
}

impl Lookahead {
    /// `layers` is the whole ladder, lowest first; the last has the input's format.
    pub fn new(layers: &[LayerSetup], limits: Limits, perceptual: bool, reordering: bool) -> Self {
        let input = layers[layers.len() - 1];
        Self {
            gauges: false,
            layers: layers.iter().map(|&setup| Layer::new(input.format, setup)).collect(),
            input,
            limits,
            perceptual,
            reordering,
            pyramid: Pyramid::new(input.format),
            filtered: PicturePool::new(input.format),
            window: Window::new(input.kernels, limits.rough_within),
            newest: None,
            usual_length: if reordering { limits.longest_group } else { 1 },
        }
    }

    /// Takes the next frame in display order, and starts its analysis.
    pub fn admit(&mut self, scheduler: &Scheduler, mut picture: Picture) -> Source {
        let (kernels, pyramid) = (self.input.kernels, self.pyramid.clone());
        let picture = scheduler.spawn([], move || {
            picture.extend_edges();
            Ok(picture)
        });
        let whole = picture.clone();
        let frame = scheduler.spawn([picture.done()], move || Frame::new(kernels, &pyramid, whole));
        let change = Promise::ready(Change { novelty: 1.0, starts_scene: false });
        let mut source = Source { number: 0, picture, frame, sketch: None, change };
        if let Some(before) = self.newest.take() {
            let sketch = window::sketch(scheduler, kernels, [&source.frame, &before.frame], 1);
            (source.number, source.sketch) = (before.number + 1, Some(sketch.clone()));
            let frame = source.frame.clone();
            source.change = scheduler.spawn([sketch.done(), before.change.done()], move || {
                let frames = [frame.get()?, before.frame.get()?];
                let novelty = motion::novelty(kernels, frames, sketch.get()?);
                let jump = novelty - before.change.get()?.novelty;
                let starts_scene = novelty > STRUCTURE.cut && jump > STRUCTURE.cut_jump;
                Ok(Change { novelty, starts_scene })
            });
        }
        self.newest.insert(source).clone()
    }

    /// How many of `frames` should form the next group of B pictures. They follow the last frame
    /// that was prepared, and are as many as a group may hold. The answer is at least 1.
    pub fn group_length(
        &mut self,
        scheduler: &Scheduler,
        frames: &[Source],
    ) -> Result<usize, Error> {
        let (kernels, mut length) = (self.input.kernels, frames.len());
        let anchor =
            frames.first().and_then(|first| self.window.frame(first.number.checked_sub(1)?));
        let Some(anchor) = anchor else { return Ok(length.max(1)) };
        while (length / 2) as f32 >= STRUCTURE.shortest_group {
            let (end, anchor) = (frames[length - 1].frame.clone(), anchor.clone());
            let novelty = scheduler.spawn([end.done(), anchor.done()], move || {
                let frames = [end.get()?, anchor.get()?];
                Ok(motion::novelty(kernels, frames, &motion::sketch(kernels, frames, length)))
            });
            if *novelty.wait()? <= STRUCTURE.hard_motion {
                break;
            }
            length /= 2;
        }
        self.usual_length = frames.len();
        Ok(length)
    }

    /// Prepares a group, given in coding order. `later` holds the frames that follow it in display
    /// order, up to the next key frame, and `goes_on` says that more will follow those before a
    /// key frame does. `quantizers` has the user's quantiser for each layer that is to be coded.
    pub fn prepare(
        &mut self,
        scheduler: &Scheduler,
        group: &[Planned],
        later: &[Source],
        goes_on: bool,
        quantizers: &[f32],
    ) -> Prepared {
        let Some(last) = group.iter().map(|planned| planned.source.number).max() else {
            return Prepared::default();
        };
        let later = &later[..later.len().min(self.limits.lookahead)];
        if group[0].references.is_empty() {
            self.window.restart_at(group[0].source.number);
        }
        let sources = group.iter().map(|planned| &planned.source);
        sources.chain(later).for_each(|source| self.window.insert(source));

        let mut nodes: Vec<_> =
            group.iter().map(|planned| self.window.planned(scheduler, planned)).collect();
        let links: Vec<_> = nodes.iter().map(|node| node.links.to_vec()).collect();
        nodes.extend(self.window.foreseen(scheduler, later, self.usual_length));
        if goes_on {
            self.expect_more(&mut nodes, group, later.len());
        }
        let base = if self.reordering { QUANTIZERS.base } else { QUANTIZERS.forward_base };
        let step = tuning::step(base + quantizers.last().copied().unwrap_or_default());
        let is_key = group[0].references.is_empty();
        let wanted = if self.gauges && is_key { nodes.len() } else { group.len() };
        let gauged = self.gauges.then(|| nodes[..wanted].to_vec());
        let needs: Vec<_> = nodes.iter().flat_map(Node::needs).collect();
        let standings =
            scheduler.spawn(needs, move || propagation::propagate(&nodes, wanted, step));
        let gauge = Gauge { input: self.input.format, base, perceptual: self.perceptual };
        let complexities = gauged.map(|nodes| gauge.start(scheduler, nodes, standings.clone()));

        let aims = self.aims(base, quantizers);
        let mut prepared = Vec::with_capacity(group.len());
        for (index, (planned, links)) in group.iter().zip(links).enumerate() {
            let study = Study {
                picture: self.filtered(scheduler, planned, step),
                masked: self.perceptual.then(|| planned.source.frame.clone()),
                standings: standings.clone(),
                index,
                links,
                references: planned.references.len(),
                level: planned.level,
            };
            prepared.push(layers::sources(scheduler, &self.layers, &aims, &study));
        }
        self.window.finish(last);
        Prepared { sources: prepared, complexities }
    }

    fn aims(&self, base: f32, quantizers: &[f32]) -> Vec<Aim> {
        let (coded, most) =
            (&self.layers[..quantizers.len()], if self.reordering { 1.0 } else { LADDER.forward });
        let aim = |(index, quantizer): (usize, &f32)| {
            let serves = coded.get(index + 1).map_or(0.0, |above| above.leans_on_below);
            Aim { base: base + quantizer, serves_above: serves * most }
        };
        quantizers.iter().enumerate().map(aim).collect()
    }

    /// Credits the frames that are out of sight to the pictures that they will predict from.
    fn expect_more(&self, nodes: &mut [Node], group: &[Planned], seen: usize) {
        if self.reordering || seen > 0 || group[0].references.is_empty() {
            if let Some(newest) = nodes.iter_mut().max_by_key(|node| node.number) {
                newest.unseen = (PROPAGATION.horizon - seen as f32).max(PROPAGATION.least_unseen);
            }
            return;
        }
        for (node, planned) in nodes.iter_mut().zip(group).filter(|(_, p)| p.is_reference) {
            let shortening = PROPAGATION.forward_falloff.powi(planned.level.into());
            node.unseen = PROPAGATION.forward_horizon * shortening;
        }
    }

    /// The weight of the temporal filter for a picture, if it is worth filtering.
    fn filter_strength(&self, planned: &Planned) -> Option<f32> {
        if self.input.lossless || !planned.is_reference {
            return None;
        }
        let Some(span) = planned.references.first().map(|distance| distance.abs() as f32) else {
            return Some(FILTER.key_strength);
        };
        if !self.reordering {
            return (planned.level == 0).then_some(FILTER.forward_strength);
        }
        (span >= self.limits.least_filtered_span || planned.level == 0)
            .then(|| FILTER.strength * (span / 32.0).powf(FILTER.span_power))
    }

    /// The picture that is coded in place of the input.
    fn filtered(
        &mut self,
        scheduler: &Scheduler,
        planned: &Planned,
        step: f32,
    ) -> Promise<Picture> {
        let Source { number, picture, frame, .. } = planned.source.clone();
        let Some(strength) = self.filter_strength(planned) else { return picture };
        // A picture that few others copy from gains nothing from distant frames.
        let useful = match planned.references.first() {
            Some(distance) if planned.level > 0 => distance.unsigned_abs().max(2).ilog2() as usize,
            _ => MOST_BLENDED / 2,
        };
        let reach = self.limits.filter_reach.min(useful);
        // A key frame has neighbours on one side only.
        let reach = if planned.references.is_empty() { 2 * reach } else { reach };
        let mut neighbours = Vec::new();
        for rank in 0..reach {
            let distance = ((rank + 1) as f32 * (1.0 + FILTER.spread * rank as f32)).round() as u64;
            for other in [number.wrapping_sub(distance), number + distance] {
                let link = self.window.link(scheduler, number, other, Care::Full);
                neighbours.extend(link.zip(self.window.frame(other)).map(|found| (found, rank)));
            }
        }
        if neighbours.is_empty() {
            return picture;
        }
        let (kernels, pool) = (self.input.kernels, self.filtered.clone());
        let needs: Vec<_> = neighbours.iter().map(|((link, _), _)| link.field.done()).collect();
        scheduler.spawn(needs, move || {
            let mut ready = Vec::with_capacity(neighbours.len());
            for &((ref link, ref frame), rank) in &neighbours {
                ready.push(Neighbour { frame: frame.get()?, field: link.field.get()?, rank });
            }
            let (frame, neighbours, mut target) = (frame.get()?, &ready, pool.take());
            TemporalFilter { kernels, frame, neighbours, strength, step }.apply(&mut target);
            Ok(target)
        })
    }
}
