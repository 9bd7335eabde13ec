//! Rate-constrained least squares in small integers, by coordinate descent.

/// The length of a signed Exp-Golomb code.
pub fn bits(value: i8) -> f64 {
    f64::from(2 * (2 * u32::from(value.unsigned_abs())).max(1).ilog2() + 1)
}

/// The weights that nearly minimise the squared error plus `per_bit` for each of their bits.
/// `products` are those of the features with one another, and `targets` those with the error.
pub fn solve<const N: usize>(
    products: &[[f64; N]; N],
    targets: &[f64; N],
    per_bit: f64,
) -> [i8; N] {
    let correlation = |weights: &[f64; N], i: usize| {
        let explained: f64 = products[i].iter().zip(weights).map(|(p, w)| p * w).sum();
        targets[i] - explained + products[i][i] * weights[i]
    };
    // A slight ridge term pulls towards 0 the weights that the error says little about.
    let descend = |weights: &mut [f64; N], first: usize, rounds: usize| {
        for i in (0..rounds).flat_map(|_| first..N) {
            let best = correlation(weights, i) / (products[i][i] + per_bit / 64.0);
            weights[i] = best.clamp(-127.0, 127.0);
        }
    };
    let mut weights = [0.0; N];
    descend(&mut weights, 0, 200);
    // Each weight is rounded in turn, and the later ones make up for it.
    for i in 0..N {
        let target = correlation(&weights, i);
        let cost = |w: f64| w * w * products[i][i] - 2.0 * w * target + per_bit * bits(w as i8);
        let cheaper = |a: f64, b: f64| if cost(a) <= cost(b) { a } else { b };
        weights[i] = cheaper(0.0, cheaper(weights[i].floor(), weights[i].ceil()));
        descend(&mut weights, i + 1, 30);
    }
    weights.map(|weight| weight as i8)
}
