//! Scene cut detection, by the ratio of a frame's inter cost to its intra cost.

/// A frame starts a scene if the ratio is above this...
const CUT_RATIO: f32 = 0.75;
/// ...and above the previous frame's by this much, so that noise and flashes start few.
const CUT_JUMP: f32 = 0.25;

/// How a frame differs from the one before.
#[derive(Clone, Copy)]
pub struct SceneChange {
    cost_ratio: f32,
    pub starts_scene: bool,
}

impl SceneChange {
    pub const FIRST_FRAME: Self = Self { cost_ratio: 1.0, starts_scene: false };

    /// For the frame after this one.
    pub fn next(&self, cost_ratio: f32) -> Self {
        let jump = cost_ratio - self.cost_ratio;
        Self { cost_ratio, starts_scene: cost_ratio > CUT_RATIO && jump > CUT_JUMP }
    }
}
