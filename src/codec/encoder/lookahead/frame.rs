//! A frame as the rest of the encoder holds it for the look-ahead.

use super::analysis::Analysis;
use super::motion::MotionField;
use super::scene_cut::SceneChange;
use super::screen::ScreenMap;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::schedule::Promise;

/// An input frame, and what is known of it so far. Cloning it is cheap.
#[derive(Clone)]
pub struct LookaheadFrame {
    /// Frames admitted before this one.
    pub(super) number: u64,
    pub(super) picture: Promise<Picture>,
    pub(super) analysis: Promise<Analysis>,
    /// The motion to the frame before, at quarter size.
    pub(super) coarse_motion: Option<Promise<MotionField>>,
    pub(super) change: Promise<SceneChange>,
}

impl LookaheadFrame {
    /// Whether the frame has little in common with the one before. Waits for its analysis.
    pub fn starts_scene(&self) -> Result<bool, Error> {
        Ok(self.change.wait()?.starts_scene)
    }

    /// What the frame shows, unless it is camera video. Waits for its analysis.
    pub fn screen(&self) -> Result<Option<ScreenMap>, Error> {
        Ok(self.analysis.wait()?.screen.clone())
    }
}

/// A frame whose place in the GOP is decided.
#[derive(Clone)]
pub struct PlannedFrame {
    pub source: LookaheadFrame,
    /// Depth in the hierarchy: 0 for key frames and for the anchor of a mini-GOP.
    pub level: u8,
    /// Distances in display order to the pictures that it refers to, negative for earlier ones,
    /// the most useful first. Empty for a key frame.
    pub references: Vec<i32>,
    pub is_reference: bool,
}
