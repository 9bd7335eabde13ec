//! How much each block matters to the pictures that predict from it.
//!
//! A block's importance is the number of blocks, itself included, that show its coding errors.
//! Each block hands a share of its own importance to the area that it predicts from.

use arrayvec::ArrayVec;

use super::frame::Frame;
use super::grid::{BLOCK, Grid, positions};
use super::motion::{Field, LEAST_COST, Vector};
use super::tuning::PROPAGATION;
use crate::codec::error::Error;
use crate::codec::schedule::{Dependency, Promise};

/// A picture's motion towards one of its references.
#[derive(Clone)]
pub struct Link {
    /// The reference's number in display order.
    pub to: u64,
    pub field: Promise<Field>,
}

/// A picture in the hierarchy, real or foreseen.
#[derive(Clone)]
pub struct Node {
    /// In display order.
    pub number: u64,
    pub frame: Promise<Frame>,
    pub links: ArrayVec<Link, 2>,
    /// Frames that will predict from this one, but cannot be seen yet.
    pub unseen: f32,
}

impl Node {
    pub fn needs(&self) -> impl Iterator<Item = Dependency> {
        self.links.iter().map(|link| link.field.done()).chain([self.frame.done()])
    }
}

/// What propagation finds for each block of a picture.
pub struct Standing {
    pub importance: Grid<f32>,
    /// From 0 for a block that is copied from its references, to 1 for one that is coded afresh.
    pub freshness: Grid<f32>,
    /// The mean residual in quantiser steps, over all frames in sight. It follows the bitrate.
    pub richness: f32,
}

/// The standing of the first `wanted` of `nodes`, which are in coding order.
/// `step` is the quantiser step of a block of importance 1.
pub fn propagate(nodes: &[Node], wanted: usize, step: f32) -> Result<Vec<Standing>, Error> {
    let mut freshness = Vec::with_capacity(wanted);
    let mut richness = 0.0;
    let mut grids = Vec::with_capacity(nodes.len());
    for node in nodes {
        grids.push(Grid::filled(node.frame.get()?.texture.size, 1.0));
    }
    for (index, node) in nodes.iter().enumerate().rev() {
        let (earlier, rest) = grids.split_at_mut(index);
        let (own, frame) = (&mut rest[0], node.frame.get()?);
        let mut fields = ArrayVec::<&Field, 2>::new();
        for link in &node.links {
            fields.push(link.field.get()?);
        }
        let shares = shares(frame, &fields, own, step);
        if index < wanted {
            let fresh = |[a, b]: &[f32; 2]| if fields.is_empty() { 1.0 } else { 1.0 - a - b };
            freshness.push(Grid { size: own.size, cells: shares.iter().map(fresh).collect() });
        }
        if node.unseen > 0.0 {
            foresee(own, &shares, node);
        }
        richness += residual_in_steps(frame, &fields, own, step) / nodes.len() as f32;
        for (side, (link, field)) in node.links.iter().zip(fields).enumerate() {
            let Some(target) = nodes[..index].iter().position(|node| node.number == link.to) else {
                continue;
            };
            for (block, (x, y)) in positions(own.size).enumerate() {
                let amount = own.cells[block] * shares[block][side];
                spread(&mut earlier[target], x, y, field.cells[block].vector, amount);
            }
        }
    }
    let pairs = grids.into_iter().zip(freshness.into_iter().rev());
    Ok(pairs.map(|(importance, freshness)| Standing { importance, freshness, richness }).collect())
}

fn residual_in_steps(frame: &Frame, fields: &[&Field], importance: &Grid<f32>, step: f32) -> f32 {
    // An odd step spreads the sample over all columns.
    let sample = (0..importance.cells.len()).step_by(7);
    let residual = |block: usize| {
        let costs = fields.iter().map(|field| field.cells[block].cost);
        costs.fold(frame.texture.cells[block].intra, f32::min) * importance.cells[block].sqrt()
    };
    sample.clone().map(residual).sum::<f32>() / (step * (sample.len() * BLOCK.pow(2)) as f32)
}

/// For each block, the share of its importance that goes to each of its references.
fn shares(frame: &Frame, fields: &[&Field], own: &Grid<f32>, step: f32) -> Vec<[f32; 2]> {
    let least = LEAST_COST * BLOCK.pow(2) as f32;
    let error_scale = PROPAGATION.error_scale * step * step;
    let shares = own.cells.iter().enumerate().map(|(block, importance)| {
        let share = |cost: f32, error: f32| {
            let ratio = cost / (frame.texture.cells[block].intra + least);
            // Where intra prediction is clearly better, the reference goes unused.
            let used = (1.0 - PROPAGATION.intra_loss * ratio).max(0.0);
            // An important block has a finer step, beside which the same error is larger.
            used * error_scale / (error_scale + error * importance.sqrt())
        };
        match fields {
            [] => [PROPAGATION.blind_share, 0.0],
            [only] => [share(only.cells[block].cost, only.cells[block].error), 0.0],
            [first, second, ..] => {
                let (a, b) = (first.cells[block], second.cells[block]);
                let (a_square, b_square) = ((a.error + 0.1).powi(2), (b.error + 0.1).powi(2));
                let part = b_square / (a_square + b_square);
                let evenness = 4.0 * part * (1.0 - part);
                let gain = 1.0 - (1.0 - PROPAGATION.two_way_error) * evenness;
                let both = share(a.cost.min(b.cost) * gain.sqrt(), a.error.min(b.error) * gain)
                    * (1.0 - PROPAGATION.two_way_loss * evenness);
                [both * part, both * (1.0 - part)]
            }
        }
    });
    shares.collect()
}

/// Adds the unseen frames, taking it that each block will last as well as it has so far.
fn foresee(own: &mut Grid<f32>, shares: &[[f32; 2]], node: &Node) {
    let distance = node.links.first().map_or(1, |link| link.to.abs_diff(node.number)) as f32;
    for (importance, [a, b]) in own.cells.iter_mut().zip(shares) {
        // The integral of share ^ (time / distance) over the unseen frames.
        let decay = -(a + b).clamp(1e-3, 0.999).ln() / distance;
        *importance += (a + b).sqrt() * (1.0 - (-decay * node.unseen).exp()) / decay;
    }
}

/// Shares `amount` among the four blocks that the moved block overlaps.
#[inline]
fn spread(target: &mut Grid<f32>, column: usize, row: usize, vector: Vector, amount: f32) {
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
