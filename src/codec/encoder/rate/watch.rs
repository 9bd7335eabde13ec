//! Notices when a goal is out of reach.

use super::settings::Goal;

/// Seconds for which a limit must have been in the way.
const PATIENCE: f64 = 1.0;
/// The share of the rate by which the stream must have missed it in that time.
const MARGIN: f64 = 0.1;

/// What stands between a picture and the quantiser that the rate asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Coarsest,
    Finest,
    Buffer,
}

impl Obstacle {
    pub fn warning(self) -> &'static str {
        match self {
            Self::Coarsest => {
                "cannot meet the bitrate: the video needs more even at qp-max. Raise either, or \
                 use smaller or fewer frames"
            }
            Self::Finest => {
                "cannot meet the bitrate: the video needs less even at qp-min, and is not padded"
            }
            Self::Buffer => {
                "cannot meet the bitrate: vbv-buf-capacity is too short for this frame rate"
            }
        }
    }
}

/// Follows a run of pictures that all met the same obstacle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watch {
    obstacle: Option<Obstacle>,
    seconds: f64,
    bytes: f64,
}

impl Watch {
    /// Takes a picture, and returns the obstacle if it has made the stream miss the goal.
    pub fn see(
        &mut self,
        goal: &Goal,
        obstacle: Option<Obstacle>,
        seconds: f64,
        bytes: f64,
    ) -> Option<Obstacle> {
        if obstacle != self.obstacle {
            *self = Self { obstacle, ..Self::default() };
            return None;
        }
        self.seconds += seconds;
        self.bytes += bytes;
        let excess = self.bytes / (goal.average? * self.seconds) - 1.0;
        let miss = if obstacle? == Obstacle::Coarsest { excess } else { -excess };
        obstacle.filter(|_| self.seconds >= PATIENCE && miss > MARGIN)
    }
}
