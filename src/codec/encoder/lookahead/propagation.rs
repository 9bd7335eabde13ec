//! Temporal propagation (x264's mbtree, libaom's TPL): how much later pictures depend on a block.
//!
//! A block's importance is the number of blocks, itself included, that show its coding errors. Each
//! block hands a share of its own importance to the area that it predicts from.

use arrayvec::ArrayVec;

use super::analysis::Analysis;
use super::block_map::{BLOCK, BlockMap, positions};
use super::frame::PlannedFrame;
use super::motion::{MIN_COST, MotionField, Mv};
use super::screen::ScreenMap;
use crate::codec::error::Error;
use crate::codec::schedule::{Dependency, Promise};

/// A block's share halves where its squared prediction error is this many squared steps. A block
/// far beyond that is coded afresh, whatever its reference looks like.
const ERROR_SCALE: f32 = 0.28;
/// How much of the share is lost where inter prediction is no better than intra.
const INTRA_LOSS: f32 = 0.45;
/// The error of bi-prediction from two equally good references, over that of one.
pub const BIPRED_ERROR: f32 = 0.6;
/// The part of their share that two such references lose, as their errors partly cancel.
const BIPRED_LOSS: f32 = 0.05;
/// The fewest frames taken to follow the last one in the look-ahead.
const MIN_UNSEEN: f32 = 12.0;
/// At low delay, the frames taken to predict from a picture of level 0...
const LOW_DELAY_HORIZON: f32 = 12.0;
/// ...and the factor on that for each deeper level.
const LOW_DELAY_FALLOFF: f32 = 0.2;
/// At low delay, the importance of what stays on a screen. It is far less than the frames that will
/// show it, so that a `quantizer` gives text about the PSNR that x264's CRF does.
const SCREEN_IMPORTANCE: f32 = 8.0;
/// The share handed on from frame to frame, where nothing is known of motion.
const DEFAULT_SHARE: f32 = 0.9;

/// A picture's motion towards one of its references.
#[derive(Clone)]
pub struct MotionLink {
    /// The reference's number in display order.
    pub to: u64,
    pub field: Promise<MotionField>,
}

/// A picture in the hierarchy: of the current mini-GOP, or of a predicted later one.
#[derive(Clone)]
pub struct Node {
    /// In display order.
    pub number: u64,
    pub analysis: Promise<Analysis>,
    pub links: ArrayVec<MotionLink, 2>,
    /// Frames that will predict from this one, but lie beyond the look-ahead.
    pub unseen: f32,
    /// Whether it is a reference, and nothing is known of the frames after it.
    pub is_last_seen: bool,
}

impl Node {
    pub fn needs(&self) -> impl Iterator<Item = Dependency> {
        self.links.iter().map(|link| link.field.done()).chain([self.analysis.done()])
    }
}

/// What propagation finds for each block of a picture.
pub struct Propagation {
    pub importance: BlockMap<f32>,
    /// From 0 for a block that is copied from its references, to 1 for one that is coded afresh.
    pub unpredicted: BlockMap<f32>,
    /// The mean residual in quantiser steps, over the whole look-ahead. It follows the bitrate.
    pub mean_residual: f32,
}

/// Sets [`Node::unseen`] in a video that goes on beyond the `seen` later frames.
pub fn count_unseen(
    nodes: &mut [Node],
    mini_gop: &[PlannedFrame],
    (seen, horizon): (usize, f32),
    reordering: bool,
) {
    if reordering || seen > 0 || mini_gop[0].references.is_empty() {
        if let Some(newest) = nodes.iter_mut().max_by_key(|node| node.number) {
            newest.unseen = (horizon - seen as f32).max(MIN_UNSEEN.min(horizon));
            newest.is_last_seen = !reordering;
        }
        return;
    }
    for (node, planned) in nodes.iter_mut().zip(mini_gop).filter(|(_, p)| p.is_reference) {
        let shortening = LOW_DELAY_FALLOFF.powi(planned.level.into());
        node.unseen = LOW_DELAY_HORIZON * shortening;
        node.is_last_seen = true;
    }
}

/// The results for the first `wanted` of `nodes`, which are in coding order. `step` is the
/// quantiser step of a block of importance 1.
pub fn propagate(nodes: &[Node], wanted: usize, step: f32) -> Result<Vec<Propagation>, Error> {
    let mut unpredicted = Vec::with_capacity(wanted);
    let mut mean_residual = 0.0;
    let mut maps = Vec::with_capacity(nodes.len());
    for node in nodes {
        maps.push(BlockMap::filled(node.analysis.get()?.texture.size, 1.0));
    }
    for (index, node) in nodes.iter().enumerate().rev() {
        let (earlier, rest) = maps.split_at_mut(index);
        let (own, analysis) = (&mut rest[0], node.analysis.get()?);
        let mut fields = ArrayVec::<&MotionField, 2>::new();
        for link in &node.links {
            fields.push(link.field.get()?);
        }
        let shares = shares(analysis, &fields, own, step);
        if index < wanted {
            let rest = |[a, b]: &[f32; 2]| if fields.is_empty() { 1.0 } else { 1.0 - a - b };
            let values = shares.iter().map(rest).collect();
            unpredicted.push(BlockMap { size: own.size, values });
        }
        if node.unseen > 0.0 {
            add_unseen(own, &shares, node);
        }
        if let Some(screen) = analysis.screen.as_ref().filter(|_| node.is_last_seen) {
            expect_to_stay(own, screen);
        }
        mean_residual += residual(analysis, &fields, own, step) / nodes.len() as f32;
        for (side, (link, field)) in node.links.iter().zip(fields).enumerate() {
            let Some(target) = nodes[..index].iter().position(|node| node.number == link.to) else {
                continue;
            };
            for (block, (x, y)) in positions(own.size).enumerate() {
                let amount = own.values[block] * shares[block][side];
                spread(&mut earlier[target], x, y, field.values[block].vector, amount);
            }
        }
    }
    let result = |(importance, unpredicted)| Propagation { importance, unpredicted, mean_residual };
    Ok(maps.into_iter().zip(unpredicted.into_iter().rev()).map(result).collect())
}

/// The mean residual of a sample of blocks, in steps of their own quantisers.
fn residual(frame: &Analysis, fields: &[&MotionField], own: &BlockMap<f32>, step: f32) -> f32 {
    // An odd stride spreads the sample over all columns.
    let sample = (0..own.values.len()).step_by(7);
    let scaled_satd = |block: usize| {
        let costs = fields.iter().map(|field| field.values[block].satd);
        costs.fold(frame.texture.values[block].intra, f32::min) * own.values[block].sqrt()
    };
    sample.clone().map(scaled_satd).sum::<f32>() / (step * (sample.len() * BLOCK.pow(2)) as f32)
}

/// For each block, the share of its importance that goes to each of its references.
fn shares(
    frame: &Analysis,
    fields: &[&MotionField],
    own: &BlockMap<f32>,
    step: f32,
) -> Vec<[f32; 2]> {
    let least = MIN_COST * BLOCK.pow(2) as f32;
    let error_scale = ERROR_SCALE * step * step;
    let shares = own.map(|block, importance| {
        let share = |satd: f32, error: f32| {
            let ratio = satd / (frame.texture.values[block].intra + least);
            // Where intra prediction is clearly better, the reference goes unused.
            let used = (1.0 - INTRA_LOSS * ratio).max(0.0);
            // An important block has a finer step, beside which the same error is larger.
            used * error_scale / (error_scale + error * importance.sqrt())
        };
        match fields {
            [] => [DEFAULT_SHARE, 0.0],
            [only] => [share(only.values[block].satd, only.values[block].error), 0.0],
            [first, second, ..] => {
                let (a, b) = (first.values[block], second.values[block]);
                let (a_square, b_square) = ((a.error + 0.1).powi(2), (b.error + 0.1).powi(2));
                let part = b_square / (a_square + b_square);
                let evenness = 4.0 * part * (1.0 - part);
                let gain = 1.0 - (1.0 - BIPRED_ERROR) * evenness;
                let both = share(a.satd.min(b.satd) * gain.sqrt(), a.error.min(b.error) * gain)
                    * (1.0 - BIPRED_LOSS * evenness);
                [both * part, both * (1.0 - part)]
            }
        }
    });
    shares.values
}

/// Adds the unseen frames, assuming that each block goes on being predicted as well as it was.
fn add_unseen(own: &mut BlockMap<f32>, shares: &[[f32; 2]], node: &Node) {
    let distance = node.links.first().map_or(1, |link| link.to.abs_diff(node.number)) as f32;
    *own = own.map(|block, importance| {
        let [a, b] = shares[block];
        // The integral of share ^ (time / distance) over the unseen frames.
        let decay = -(a + b).clamp(1e-3, 0.999).ln() / distance;
        importance + (a + b).sqrt() * (1.0 - (-decay * node.unseen).exp()) / decay
    });
}

/// What appears on a screen mostly stays, unless it is part of a video. Coding it well at once
/// costs less than refining it at the lower levels of the hierarchy.
fn expect_to_stay(own: &mut BlockMap<f32>, screen: &ScreenMap) {
    for (importance, block) in own.values.iter_mut().zip(&screen.values) {
        if !block.is_busy_video() {
            *importance = SCREEN_IMPORTANCE;
        }
    }
}

/// Shares `amount` among the four blocks that the moved block overlaps.
#[inline]
fn spread(target: &mut BlockMap<f32>, column: usize, row: usize, vector: Mv, amount: f32) {
    const SIDE: usize = 4 * BLOCK;
    let split = |block: usize, offset: i32| {
        let at = (block * SIDE).saturating_add_signed(offset as isize);
        (at / SIDE, (at % SIDE) as f32 / SIDE as f32)
    };
    let ((x, right), (y, down)) = (split(column, vector.x), split(row, vector.y));
    for (y, amount) in [(y, amount * (1.0 - down)), (y + 1, amount * down)] {
        *target.at_mut(x, y) += amount * (1.0 - right);
        *target.at_mut(x + 1, y) += amount * right;
    }
}
