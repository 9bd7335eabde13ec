//! Covariances of the filter's features and the error, and the Wiener-Hopf equations from them.

use std::array::from_fn;

use crate::codec::dsp::wiener::{PRODUCTS, TAPS, WEIGHT_BITS};

/// `PRODUCTS`, padded to whole vectors.
const PADDED: usize = PRODUCTS.next_multiple_of(16);
/// The value of a weight of 1.
pub const UNIT: f32 = 1.0 / (1 << WEIGHT_BITS) as f32;

/// The upper triangle, row by row, with the error last. Squared errors count as bits.
#[derive(Clone, Copy)]
pub struct Covariance([f32; PADDED]);

/// A filter's weights as a quadratic form: its dot product with a covariance is the filter's gain.
#[derive(Clone, Copy)]
pub struct GainForm([f32; PADDED]);

/// The least-squares problem: the features' products with one another, and with the error.
pub struct Equations {
    pub matrix: [[f32; TAPS]; TAPS],
    pub cross: [f32; TAPS],
}

/// The index of the product of features `a` and `b`, where `a <= b`.
const fn position(a: usize, b: usize) -> usize {
    a * (2 * TAPS + 1 - a) / 2 + b
}

impl Covariance {
    pub const ZERO: Self = Self([0.0; PADDED]);

    pub fn add_products(&mut self, products: &[i32; PRODUCTS], weight: f32) {
        self.0.iter_mut().zip(products).for_each(|(sum, &product)| *sum += product as f32 * weight);
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, value)| *sum += value);
    }

    /// The bits by which a filter lowers the error.
    pub fn gain(&self, form: &GainForm) -> f32 {
        let mut lanes = [0.0; 16];
        for (a, b) in self.0.as_chunks::<16>().0.iter().zip(form.0.as_chunks::<16>().0) {
            lanes = from_fn(|i| lanes[i] + a[i] * b[i]);
        }
        from_fn::<f32, 4, _>(|i| lanes[i] + lanes[i + 4] + lanes[i + 8] + lanes[i + 12])
            .iter()
            .sum()
    }

    pub fn equations(&self) -> Equations {
        Equations {
            matrix: from_fn(|a| from_fn(|b| self.0[position(a.min(b), a.max(b))])),
            cross: from_fn(|a| self.0[position(a, TAPS)]),
        }
    }
}

impl GainForm {
    pub fn new(weights: &[f32; TAPS]) -> Self {
        let mut form = [0.0; PADDED];
        for (a, weight) in weights.iter().enumerate() {
            let row = &mut form[position(a, a)..=position(a, TAPS)];
            row.iter_mut().zip(&weights[a..]).for_each(|(p, other)| *p = -2.0 * weight * other);
            row[0] = -weight * weight;
            row[TAPS - a] = 2.0 * weight;
        }
        Self(form)
    }

    pub fn of_integers(weights: [i16; TAPS]) -> Self {
        Self::new(&weights.map(|weight| f32::from(weight) * UNIT))
    }
}

impl Equations {
    /// The best weights by ridge regression, which shrinks each for the bits that it would cost.
    pub fn solve(&self) -> [f32; TAPS] {
        /// Bits for each squared weight: a weight of 1/16 costs about two.
        const RIDGE: f32 = 512.0;
        let (mut matrix, mut weights) = (self.matrix, self.cross);
        for (tap, row) in matrix.iter_mut().enumerate() {
            // The relative part outweighs rounding errors, so every pivot is positive.
            row[tap] = row[tap] * 1.0001 + RIDGE;
        }
        for pivot in 0..TAPS {
            let (above, scale) = (matrix[pivot], 1.0 / matrix[pivot][pivot]);
            for row in pivot + 1..TAPS {
                let factor = above[row] * scale;
                matrix[row] = from_fn(|column| matrix[row][column] - factor * above[column]);
                weights[row] -= factor * weights[pivot];
            }
        }
        for row in (0..TAPS).rev() {
            let known: f32 = (row + 1..TAPS).map(|tap| matrix[row][tap] * weights[tap]).sum();
            weights[row] = (weights[row] - known) / matrix[row][row];
        }
        weights
    }
}
