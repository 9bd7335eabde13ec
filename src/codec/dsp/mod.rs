//! DSP kernels (x265's primitives): a scalar reference, and SIMD versions beside it.
//!
//! All give the same result for all arguments within the documented ranges. Outside them a kernel
//! may panic or give nonsense, but never touches memory that it was not given. `unsafe` is used
//! in `dispatch!` below and in `strided.rs`, and nowhere else.

/// Calls the function of this name in a module beside the caller: `avx2`, `portable` or `scalar`.
/// Where `portable` has no such function, the reference stands in.
macro_rules! dispatch {
    ($kernels:expr, $name:ident($($argument:ident),*)) => {
        match $kernels.0 {
            // SAFETY: the function is safe but for needing AVX2, and `Kernels::available` gives
            // that tier only where the processor has it.
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code, unused_unsafe)]
            $crate::codec::dsp::Tier::Avx2 => unsafe { avx2::$name($($argument),*) },
            $crate::codec::dsp::Tier::Portable => {
                // The inner import hides the outer one.
                #[allow(unused_imports)]
                let kernel = {
                    use scalar::*;
                    {
                        use portable::*;
                        $name
                    }
                };
                kernel($($argument),*)
            }
            $crate::codec::dsp::Tier::Scalar => scalar::$name($($argument),*),
        }
    };
}

mod deblock;
mod distortion;
mod intra;
mod motion;
mod optical_flow;
mod portable;
mod quantise;
mod resample;
mod statistics;
mod strided;
mod temporal_filter;
#[cfg(test)]
pub mod testing;
mod transform;
mod trellis;
mod vectorise;
pub mod wiener;
#[cfg(target_arch = "x86_64")]
mod x86;

use once_cell::sync::Lazy;

pub use deblock::{Edge, EdgeSegment};
pub use intra::{Angle, Border, LumaModel};
pub use motion::Subsample;
pub use optical_flow::FLOW_BLOCK;
pub use quantise::{CoefficientGroup, QuantStep, Scan};
pub use resample::{ColumnFilters, FILTERED_DEPTH, GUIDE_DEPTH, OutputStage, RUN};
pub use statistics::{Gradients, TileErrors};
pub use temporal_filter::{Blend, MOST_BLENDED};
pub use transform::{Basis, MAX_FREQUENCIES, Transform};
pub use trellis::{Decisions, LevelRates, PackedTemplate, TcqState, TrellisGroup};

/// The instruction set that kernels run on, chosen at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels(Tier);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Tier {
    Scalar,
    /// The 128-bit vectors that every processor of the target has, such as NEON or SSE2.
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
}

impl Kernels {
    pub const SCALAR: Self = Self(Tier::Scalar);

    /// The fastest that this processor has, unless `STRATA_CPU` names another that it has.
    pub fn detect() -> Self {
        static CHOICE: Lazy<Kernels> =
            Lazy::new(|| Kernels::choose(&std::env::var("STRATA_CPU").unwrap_or_default()));
        *CHOICE
    }

    fn choose(name: &str) -> Self {
        let named = Self::available().find(|k| k.name().eq_ignore_ascii_case(name.trim()));
        named.unwrap_or_else(Self::fastest)
    }

    /// All that this processor can run, from the reference to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        let tiers = [
            Some(Tier::Scalar),
            // Portable kernels view narrow lanes as wide ones, low byte first.
            cfg!(target_endian = "little").then_some(Tier::Portable),
            #[cfg(target_arch = "x86_64")]
            is_x86_feature_detected!("avx2").then_some(Tier::Avx2),
        ];
        tiers.into_iter().flatten().map(Self)
    }

    pub fn fastest() -> Self {
        Self::available().last().unwrap_or(Self::SCALAR)
    }

    /// As `STRATA_CPU` spells it.
    pub fn name(self) -> &'static str {
        match self.0 {
            Tier::Scalar => "scalar",
            Tier::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2 => "avx2",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_picks_its_tier_and_anything_else_the_fastest() {
        assert_eq!(Kernels::choose("scalar"), Kernels::SCALAR);
        assert_eq!(Kernels::choose(" Scalar\n"), Kernels::SCALAR);
        #[cfg(target_endian = "little")]
        assert_eq!(Kernels::choose("portable"), Kernels(Tier::Portable));
        for name in ["", "avx2", "avx512", "scalar,portable"] {
            assert_eq!(Kernels::choose(name), Kernels::fastest(), "{name}");
        }
    }
}
