//! Kernels: a scalar reference, and vector versions beside it.
//!
//! Both give the same result for all arguments within the documented ranges. Outside them a kernel
//! may panic or give nonsense, but never touches memory that it was not given. `unsafe` is used
//! in `dispatch!` below and in `x86/block.rs`, and nowhere else.

/// Calls the function of this name in the `avx2` module beside the caller, or the one in `scalar`.
macro_rules! dispatch {
    ($kernels:expr, $name:ident($($argument:ident),*)) => {{
        #[cfg(target_arch = "x86_64")]
        if $kernels.avx2 {
            // SAFETY: the function is safe but for needing AVX2, and `Kernels::fastest` sets the
            // flag only where the processor has that.
            #[allow(unsafe_code)]
            return unsafe { avx2::$name($($argument),*) };
        }
        scalar::$name($($argument),*)
    }};
}

mod blend;
mod deblock;
mod distance;
mod intra;
mod motion;
mod quantise;
mod resample;
#[cfg(test)]
mod testing;
mod transform;
mod vectorise;
pub mod wiener;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

pub use blend::{Blend, MOST_BLENDED};
pub use deblock::{Edge, Segment};
pub use intra::{Angle, Border, LumaModel};
pub use motion::Subsample;
pub use quantise::{Group, Scan, Step};
pub use resample::{Columns, FILTERED_DEPTH, Finish, GUIDE_DEPTH, RUN};
pub use transform::{Basis, MAX_FREQUENCIES, Transform};

/// The instruction set that kernels run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels {
    avx2: bool,
}

impl Kernels {
    pub const SCALAR: Self = Self { avx2: false };

    /// The fastest that this processor has, unless `STRATA_CPU=scalar` asks for the reference.
    pub fn detect() -> Self {
        static CHOICE: LazyLock<Kernels> = LazyLock::new(|| match std::env::var("STRATA_CPU") {
            Ok(name) if name.trim().eq_ignore_ascii_case("scalar") => Kernels::SCALAR,
            _ => Kernels::fastest(),
        });
        *CHOICE
    }

    /// The fastest that this processor has.
    pub fn fastest() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Self { avx2: true };
        }
        Self::SCALAR
    }
}
