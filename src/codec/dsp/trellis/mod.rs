//! The Viterbi search of trellis-coded quantisation (TCQ) through one coefficient group. Each of
//! the eight states has a lane, and takes its contexts from the levels on its own path.
//!
//! All costs are in bits, and count from leaving the block empty.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;
mod state;
#[cfg(test)]
mod tests;

use self::scalar as portable;
use super::{Kernels, Scan};
pub use state::TcqState;

const STATES: usize = TcqState::COUNT;
/// In steps. A level's multiple of the step must fit 16 bits.
const LARGEST_VALUE: f32 = 32000.0;
/// A level counts as no more than this in a [`PackedTemplate`], so that five fit its sum.
const CAP: u32 = 6;
const COUNT_SHIFT: u32 = 5;
/// The remainder of a level above 2 takes about one bit, and so many more for each doubling.
const DOUBLING_BITS: f32 = 1.45;

/// The five neighbours of a position in a byte: how many have a level, and the sum of the levels.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct PackedTemplate(u8);

impl PackedTemplate {
    #[inline]
    pub fn new(count: i16, sum: i16) -> Self {
        Self((count << COUNT_SHIFT | sum.min(count * CAP as i16)) as u8)
    }
}

/// The bits of a level's flags, for a 0 and for a 1, by class of its template.
#[derive(Clone, Copy, Debug, Default)]
pub struct LevelRates {
    /// For each quantiser, by the sum of the neighbours.
    pub significant: [[[f32; 8]; 2]; 2],
    /// 0 without neighbours, or else 1 plus the excess of their sum over their count.
    pub above_one: [[f32; 8]; 2],
    /// By half of that excess, rounded up.
    pub above_two: [[f32; 8]; 2],
}

/// A coefficient group. Its arrays are in scan order, and are searched backwards from `count`.
pub struct TrellisGroup<'a> {
    pub scan: Scan,
    pub count: usize,
    /// The magnitudes, in steps.
    pub values: [f32; 16],
    /// The bits of the last position if the block's levels end here. Infinite where they may not.
    pub starts: [f32; 16],
    /// From the groups that come before in coding order.
    pub templates: [PackedTemplate; 16],
    /// For each position, an index into `rates`.
    pub bands: &'a [u8; 16],
    pub rates: &'a [LevelRates],
    /// The bits that a squared error of one step is worth.
    pub bits_per_error: f32,
}

/// How the cheapest path to a state passes one coefficient.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Decision(u32);

impl Decision {
    const STARTS: u32 = STATES as u32;
    const LEVEL_SHIFT: u32 = 4;

    /// The state before the coefficient.
    #[inline]
    pub fn from(self) -> TcqState {
        TcqState(self.0 as u8 % STATES as u8)
    }

    /// Whether the path has had no level before.
    #[inline]
    pub fn starts(self) -> bool {
        self.0 & Self::STARTS != 0
    }

    #[inline]
    pub fn level(self) -> u32 {
        self.0 >> Self::LEVEL_SHIFT
    }
}

/// For each position of a group, and each state after it.
pub type Decisions = [[Decision; STATES]; 16];

/// For each parity of a level and each state, the state that leads there.
const SOURCES: [[u32; STATES]; 2] = {
    let (mut sources, mut entry) = ([[0; STATES]; 2], 0);
    while entry < 2 * STATES {
        let (from, parity) = (entry / 2, entry % 2);
        sources[parity][TcqState(from as u8).after(parity as u32).0 as usize] = from as u32;
        entry += 1;
    }
    sources
};

/// For each level of a group, all ones at the positions whose template holds it.
#[inline]
fn dependents(scan: Scan) -> &'static [[u8; 16]; 16] {
    const fn table(scan: Scan) -> [[u8; 16]; 16] {
        let (mut table, mut entry) = ([[0; 16]; 16], 0);
        while entry < 256 {
            let (level, user) = (scan.positions()[entry / 16], scan.positions()[entry % 16]);
            let (x, y) =
                ((level % 4) as i8 - (user % 4) as i8, (level / 4) as i8 - (user / 4) as i8);
            if x >= 0 && y >= 0 && matches!(x + y, 1 | 2) {
                table[entry / 16][entry % 16] = u8::MAX;
            }
            entry += 1;
        }
        table
    }
    static TABLES: [[[u8; 16]; 16]; 3] =
        [table(Scan::Diagonal), table(Scan::Horizontal), table(Scan::Vertical)];
    &TABLES[scan as usize]
}

impl Kernels {
    /// Extends the cheapest path to each state through `group`. A path that starts takes the place
    /// of the one in state 0, if it is cheaper.
    #[inline]
    pub fn trellis(self, group: &TrellisGroup, costs: &mut [f32; STATES], out: &mut Decisions) {
        dispatch!(self, trellis(group, costs, out));
    }
}
