//! Plain loops that the compiler vectorises, compiled once for each instruction set.

use self::scalar as portable;
use super::Kernels;

impl Kernels {
    /// Runs `work`. It, and all that it calls, must be `#[inline(always)]` to gain anything.
    #[inline]
    pub(super) fn vectorised(self, work: impl FnOnce()) {
        dispatch!(self, run(work))
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    #[target_feature(enable = "avx2")]
    pub fn run(work: impl FnOnce()) {
        work();
    }
}

mod scalar {
    pub fn run(work: impl FnOnce()) {
        work();
    }
}
