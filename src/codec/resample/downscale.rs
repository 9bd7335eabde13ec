//! Lanczos downscaling: for the sources of lower layers, and for output that is scaled for display.
//!
//! No layer predicts from a larger one, so this is no part of the format, and may use floats.

use std::f64::consts::PI;

use super::axis::{Axis, Lattice};

/// Downscaling filters are long, so their taps are small and need more bits.
const PRECISION: u8 = 14;
const LOBES: f64 = 3.0;

impl Axis {
    /// A Lanczos filter for each sample of `to`, which is the shorter.
    pub fn downscaling(from: Lattice, to: Lattice) -> Self {
        let ratio = from.ratio_to(to);
        let reach = LOBES * ratio;
        let length = 2 * reach.ceil() as usize;
        let (mut starts, mut taps) = (Vec::new(), Vec::new());
        for index in 0..to.length() {
            let (numerator, denominator) = from.locate(to, index as i64);
            let middle = numerator as f64 / denominator as f64;
            let start = (middle - reach).floor() + 1.0;
            let weight = |tap| lanczos((start + tap as f64 - middle) / ratio);
            let weights: Vec<f64> = (0..length).map(weight).collect();
            let scale = f64::from(1 << PRECISION) / weights.iter().sum::<f64>();
            // Rounding the running total instead of each tap keeps their sum exact.
            let mut total = 0.0_f64;
            taps.extend(weights.iter().map(|weight| {
                let before = total.round();
                total += weight * scale;
                (total.round() - before) as i16
            }));
            starts.push(start as i32);
        }
        Self { starts, taps, length, precision: PRECISION }
    }
}

fn lanczos(x: f64) -> f64 {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    if x.abs() < LOBES { sinc(x) * sinc(x / LOBES) } else { 0.0 }
}
