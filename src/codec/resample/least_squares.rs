//! Least squares in small whole numbers, each of which has a price.

/// The length of a signed Exp-Golomb code.
pub fn bits(value: i8) -> f64 {
    f64::from(2 * (2 * u32::from(value.unsigned_abs())).max(1).ilog2() + 1)
}

/// The weights that nearly minimise the squared error plus `price` for each of their bits.
/// `products` are those of the features with one another, and `targets` those with the error.
pub fn solve<const N: usize>(products: &[[f64; N]; N], targets: &[f64; N], price: f64) -> [i8; N] {
    let unexplained = |weights: &[f64; N], i: usize| {
        let explained: f64 = products[i].iter().zip(weights).map(|(p, w)| p * w).sum();
        targets[i] - explained + products[i][i] * weights[i]
    };
    // One weight at a time. A slight pull towards 0 settles those that the error says little about.
    let settle = |weights: &mut [f64; N], first: usize, rounds: usize| {
        for i in (0..rounds).flat_map(|_| first..N) {
            let best = unexplained(weights, i) / (products[i][i] + price / 64.0);
            weights[i] = best.clamp(-127.0, 127.0);
        }
    };
    let mut weights = [0.0; N];
    settle(&mut weights, 0, 200);
    // Each is rounded in turn, and the rest make up for it.
    for i in 0..N {
        let target = unexplained(&weights, i);
        let cost = |w: f64| w * w * products[i][i] - 2.0 * w * target + price * bits(w as i8);
        let cheaper = |a: f64, b: f64| if cost(a) <= cost(b) { a } else { b };
        weights[i] = cheaper(0.0, cheaper(weights[i].floor(), weights[i].ceil()));
        settle(&mut weights, i + 1, 30);
    }
    weights.map(|weight| weight as i8)
}
