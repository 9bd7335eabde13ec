//! Makes the [`Budget`] by which the search steers a picture's QPs, CTU by CTU.

use std::ops::Range;

use super::forecast::Forecast;
use super::size_model::SizeModel;
use super::vbv::Vbv;
use crate::codec::encoder::lookahead::SizeCurve;
use crate::codec::encoder::search::Budget;
use crate::codec::error::Error;

/// The share of the VBV that is kept free for frames that come sooner than expected.
const RESERVE: f64 = 0.04;
/// The share of its limit that a picture is steered to. The search only estimates its bits.
const STEERED_SHARE: f64 = 0.95;
/// Whatever the size model says, bytes are taken to halve for a rise of the QP within this range.
/// The model is least right where steering is most needed.
const HALVING: Range<f32> = 3.0..12.0;
/// The share of a picture's bytes that is taken to be spread evenly over its CTUs.
const EVEN_SHARE: f32 = 0.1;
/// A picture seldom takes more than this many times the bytes that are expected.
const WORST_ERROR: f32 = 3.0;

/// The most bytes that the current picture may take. `vbv` is as the picture finds it.
pub fn limit(vbv: &Vbv, model: &SizeModel, forecast: &Forecast) -> f64 {
    let Some(ceiling) = vbv.target.ceiling else { return f64::INFINITY };
    // The pictures that follow need room too, even at the coarsest quantiser.
    let (mut needed, mut peak, now) = (0.0, 0.0_f64, forecast.picture().dts);
    for picture in &forecast.ahead[forecast.current + 1..] {
        needed += picture.overhead + model.empty_bytes();
        peak = peak.max(needed - ceiling * (picture.dts - now) as f64 / 1e9);
    }
    // The reserve always leaves this picture the bytes that drain in half a frame period.
    let spare = (vbv.room() - ceiling * forecast.period / 2.0).max(0.0);
    vbv.room() - forecast.picture().overhead - peak - spare.min(RESERVE * vbv.target.capacity())
}

/// In CBR, the fewest bytes with which the current picture wastes none of the rate. With
/// reordering, the pictures that follow make better use of them.
pub fn least(vbv: &Vbv, forecast: &Forecast) -> f64 {
    let applies = vbv.target.is_constant() && !forecast.reordering;
    let Some(rate) = vbv.target.average.filter(|_| applies) else { return 0.0 };
    rate * forecast.period - vbv.backlog() - forecast.picture().overhead
}

/// For a picture that should have from `least` bytes up to its `limit`. `expected` gives its bytes
/// at each shift, and `weights` their proportions among its CTUs.
pub fn budget(
    [least, limit]: [f64; 2],
    shifts: Range<f32>,
    expected: impl Fn(f32) -> f64,
    mut weights: Vec<f32>,
) -> Budget {
    let (size, most) = (expected(0.0), (STEERED_SHARE * limit) as f32);
    let bounded = |shift: f32| {
        let [a, b] = [HALVING.start, HALVING.end].map(|by| size * f64::from(-shift / by).exp2());
        expected(shift).max(a.min(b)).min(a.max(b))
    };
    let (sum, count) = (weights.iter().sum::<f32>(), weights.len() as f32);
    for weight in &mut weights {
        let own = if sum > 0.0 { *weight / sum } else { 1.0 / count };
        *weight = own + EVEN_SHARE * (1.0 / count - own);
    }
    Budget {
        bytes: least as f32..most,
        shifts,
        expected: SizeCurve::from_fn(bounded),
        shares: weights,
        is_tight: WORST_ERROR * size as f32 > most,
    }
}

/// The same for the current picture at `quantizer`, by the size model.
pub fn modelled(
    (model, forecast): (&SizeModel, &Forecast),
    quantizer: f32,
    bytes: [f64; 2],
    shifts: Range<f32>,
) -> Result<Budget, Error> {
    let (kind, complexity) = (forecast.picture().kind, forecast.picture().complexity()?);
    let weights =
        complexity.spread(model.by_curve(kind, complexity, quantizer), quantizer, forecast.size);
    Ok(budget(bytes, shifts, |shift| model.bytes(kind, complexity, quantizer + shift), weights))
}
