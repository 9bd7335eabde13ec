//! The states of trellis-coded quantisation (TCQ, VVC's dependent quantisation): two interleaved
//! quantisers, switched by the parity of the levels.

/// Starts at 0 in each residual, and moves on with each coded level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcqState(pub u8);

impl TcqState {
    pub const COUNT: usize = 8;

    /// Sixteen zeros lead every state back to itself, so an empty group changes nothing.
    #[inline(always)]
    pub const fn after(self, level: u32) -> Self {
        const NEXT: [[u8; 2]; TcqState::COUNT] =
            [[0, 2], [5, 7], [1, 3], [6, 4], [2, 0], [4, 6], [3, 1], [7, 5]];
        Self(NEXT[self.0 as usize % Self::COUNT][level as usize % 2])
    }

    /// 0 for the quantiser of even multiples of the step, 1 for that of odd ones and zero.
    #[inline(always)]
    pub fn quantiser(self) -> usize {
        usize::from(self.0 % 2)
    }

    /// The multiple of the step that a level is reconstructed to.
    #[inline(always)]
    pub fn steps(self, level: u32) -> u32 {
        (2 * level).saturating_sub(self.quantiser() as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_group_leaves_every_state_as_it_was() {
        for state in (0..TcqState::COUNT as u8).map(TcqState) {
            assert_eq!((0..16).fold(state, |state, _| state.after(0)), state);
        }
    }
}
