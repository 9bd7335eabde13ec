//! How many bytes a picture is likely to take, for rate control.
//!
//! A residual is taken to be a number of equal coefficients. Its Hadamard cost is their sum and its
//! squared error the sum of their squares, which gives both their number and their size. So noise,
//! which costs nothing until the step is fine, is told from a few sharp edges.

use std::sync::LazyLock;

use super::grid::BLOCK;
use super::layers::{Aim, input_quantizers};
use super::motion::Field;
use super::propagation::{Node, Standing};
use super::tuning::PROPAGATION;
use crate::codec::error::Error;
use crate::codec::format::Format;
use crate::codec::schedule::{Promise, Scheduler};

/// A quantiser at which few blocks meet the ends of the syntax's range.
const MIDDLE: f32 = 24.0;

/// The quantisers at which a [`Curve`] is known.
const FIRST: f32 = -24.0;
const SPACING: f32 = 4.0;
const POINTS: usize = 31;

/// Coefficients are counted by the quantiser whose step is their size, in bins from here up.
const SMALLEST: f32 = -40.0;
const BINS: usize = 64;
const BINS_PER_POINT: usize = 2;
const BIN: f32 = SPACING / BINS_PER_POINT as f32;

/// The bytes of a coefficient in each bin at the last point, and on for the points before it.
type Prices = [f32; BINS + BINS_PER_POINT * (POINTS - 1)];

// Fitted to real footage. Inter pictures skip what is small, and intra pictures cannot.
static INTRA_BYTES: LazyLock<Prices> =
    LazyLock::new(|| prices(|steps| 0.18 * (1.0 + steps / 1.08).log2().powf(1.72)));
static INTER_BYTES: LazyLock<Prices> =
    LazyLock::new(|| prices(|steps| 0.33 * (1.0 + (steps / 1.41).powf(4.5)).log2().powf(0.43)));

/// `bytes` is given a coefficient's size in quantiser steps.
fn prices(bytes: fn(f32) -> f32) -> Prices {
    let first = SMALLEST + BIN / 2.0 - FIRST - SPACING * (POINTS - 1) as f32;
    std::array::from_fn(|bin| bytes(((first + bin as f32 * BIN) / 6.0).exp2()))
}

/// Bytes for each value of the user's quantiser.
#[derive(Clone, Copy, Debug, Default)]
pub struct Curve([f32; POINTS]);

impl Curve {
    pub fn try_from_fn(bytes: impl Fn(f32) -> Result<f64, Error>) -> Result<Self, Error> {
        let mut curve = Self::default();
        for (point, value) in curve.0.iter_mut().enumerate() {
            *value = bytes(FIRST + point as f32 * SPACING)? as f32;
        }
        Ok(curve)
    }

    /// Scales the curve by `keep`, and adds `bytes` to it.
    pub fn accumulate(&mut self, keep: f64, bytes: impl Fn(f32) -> f64) {
        for (point, value) in self.0.iter_mut().enumerate() {
            *value = (keep * f64::from(*value) + bytes(FIRST + point as f32 * SPACING)) as f32;
        }
    }

    pub fn at(&self, quantizer: f32) -> f32 {
        let position = ((quantizer - FIRST) / SPACING).clamp(0.0, (POINTS - 1) as f32);
        let point = (position as usize).min(POINTS - 2);
        let part = position - point as f32;
        self.0[point] * (1.0 - part) + self.0[point + 1] * part
    }
}

/// What the look-ahead expects of a picture at the input's size. Only the shapes of the curves and
/// their ratios can be trusted: rate control finds their scale.
#[derive(Clone, Copy, Debug)]
pub struct Complexity {
    /// Coded without references.
    pub alone: Curve,
    /// Coded from references that have no errors.
    pub predicted: Curve,
    /// The mean of its blocks' quantisers, less the user's.
    pub offset: f32,
    /// The share of it that its references don't hold.
    pub freshness: f32,
}

/// What turns the user's quantiser into those of blocks.
#[derive(Clone, Copy)]
pub struct Gauge {
    pub input: Format,
    /// Added for a block that nothing predicts from.
    pub base: f32,
    pub perceptual: bool,
}

impl Gauge {
    /// `standings` has one for each of `nodes`.
    pub fn start(
        self,
        scheduler: &Scheduler,
        nodes: Vec<Node>,
        standings: Promise<Vec<Standing>>,
    ) -> Promise<Vec<Complexity>> {
        scheduler.spawn([standings.done()], move || {
            let pictures = nodes.iter().zip(standings.get()?);
            pictures.map(|(node, standing)| self.measure(node, standing)).collect()
        })
    }

    fn measure(&self, node: &Node, standing: &Standing) -> Result<Complexity, Error> {
        let frame = node.frame.get()?;
        let fields: Vec<&Field> =
            node.links.iter().map(|link| link.field.get()).collect::<Result<_, _>>()?;
        let aim = Aim { base: self.base + MIDDLE, serves_above: 0.0 };
        let (mean, offsets) =
            input_quantizers(self.input, aim, standing, self.perceptual.then_some(frame));
        let (mut alone, mut predicted) = (Census::default(), Census::default());
        let (mut fresh, mut whole) = (0.0, 0.0);
        for (block, texture) in frame.texture.cells.iter().enumerate() {
            let offset = mean - MIDDLE + offsets.get(block).unwrap_or(&0.0);
            let intra = Residual { cost: texture.intra, error: texture.variance };
            let best = inter(&fields, block).filter(|inter| inter.cost < intra.cost);
            let best = best.unwrap_or(intra);
            alone.count(intra, offset);
            predicted.count(best, offset);
            fresh += best.cost;
            whole += intra.cost;
        }
        Ok(Complexity {
            alone: alone.curve(&INTRA_BYTES),
            predicted: predicted.curve(&INTER_BYTES),
            offset: mean - MIDDLE,
            freshness: fresh / whole.max(1.0),
        })
    }
}

/// What is left of a block after prediction.
#[derive(Clone, Copy)]
struct Residual {
    /// By Hadamard transforms.
    cost: f32,
    /// The mean square.
    error: f32,
}

fn inter(fields: &[&Field], block: usize) -> Option<Residual> {
    let matches = fields.iter().map(|field| field.cells[block]);
    let best = matches.clone().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let worst = matches.map(|other| other.error).fold(0.0, f32::max);
    let evenness = if fields.len() > 1 { (best.error + 0.1) / (worst + 0.1) } else { 0.0 };
    let gain = 1.0 - (1.0 - PROPAGATION.two_way_error) * evenness;
    Some(Residual { cost: best.cost * gain.sqrt(), error: best.error * gain })
}

/// How many coefficients there are of each size.
struct Census([f32; BINS]);

impl Default for Census {
    fn default() -> Self {
        Self([0.0; BINS])
    }
}

impl Census {
    fn count(&mut self, Residual { cost, error }: Residual, offset: f32) {
        if cost > 0.0 && error > 0.0 {
            let size = error * BLOCK.pow(2) as f32 / (cost / 2.0);
            let bin = (4.0 + 6.0 * size.log2() - offset - SMALLEST) / BIN;
            self.0[(bin as usize).min(BINS - 1)] += cost / 2.0 / size;
        }
    }

    fn curve(&self, prices: &Prices) -> Curve {
        Curve(std::array::from_fn(|point| {
            let prices = &prices[BINS_PER_POINT * (POINTS - 1 - point)..];
            self.0.iter().zip(prices).map(|(count, bytes)| count * bytes).sum()
        }))
    }
}
