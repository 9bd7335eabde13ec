//! Lambda, the Lagrange multiplier that weighs rate against distortion, for all of the encoder.

/// The squared error that one bit is worth. The formula and its factor are those of HEVC's HM.
#[inline]
pub fn lambda(qp: f32, depth: u8) -> f32 {
    0.57 * ((qp - 12.0) / 3.0 + 2.0 * f32::from(depth - 8)).exp2()
}

/// The bits that a squared error of 1 is worth, in a plane whose errors count `plane_weight` times.
pub fn bits_per_error(qp: f32, depth: u8, plane_weight: f32) -> f32 {
    plane_weight / lambda(qp, depth)
}

/// The weight on squared error that has the same effect as adding `qp_offset` to lambda's QP.
#[inline]
pub fn error_weight(qp_offset: f32) -> f32 {
    (-qp_offset / 3.0).exp2()
}
