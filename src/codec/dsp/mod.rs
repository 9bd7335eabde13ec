//! Kernels: a scalar reference, and vector versions beside it.

mod blend;
mod deblock;
mod distance;
mod intra;
mod motion;
mod quantise;
mod transform;

pub use blend::Blend;
pub use deblock::{Edge, Segment};
pub use intra::{Angle, Border, LumaModel};
pub use motion::Subsample;
pub use quantise::{Group, Scan, Step};
pub use transform::{Basis, MAX_FREQUENCIES, Transform};

/// The instruction set that kernels run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels(());

impl Kernels {
    pub const SCALAR: Self = Self(());

    /// The fastest that this processor has, unless `STRATA_CPU=scalar` asks for the reference.
    pub fn detect() -> Self {
        Self::SCALAR
    }
}
