//! Kernels: a scalar reference, and vector versions beside it.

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
