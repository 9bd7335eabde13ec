//! Warns when a bitrate is out of reach.

use super::allocation::RateTarget;

/// For how long one constraint must have held before it is reported.
const MIN_SECONDS: f64 = 1.0;
/// The share of the rate by which the stream must have missed it in that time.
const MARGIN: f64 = 0.1;

/// What keeps a picture from the quantiser that the rate asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constraint {
    Coarsest,
    Finest,
    Vbv,
}

impl Constraint {
    pub fn warning(self) -> &'static str {
        match self {
            Self::Coarsest => {
                "cannot meet the bitrate: the video needs more even at qp-max. Raise either, or \
                 use smaller or fewer frames"
            }
            Self::Finest => {
                "cannot meet the bitrate: the video needs less even at qp-min, and is not padded"
            }
            Self::Vbv => {
                "cannot meet the bitrate: vbv-buf-capacity is too short for this frame rate"
            }
        }
    }
}

/// Follows a run of pictures that all met the same constraint.
#[derive(Clone, Copy, Debug, Default)]
pub struct MissDetector {
    constraint: Option<Constraint>,
    seconds: f64,
    bytes: f64,
}

impl MissDetector {
    /// Takes a picture, and returns the constraint if it has made the stream miss the target.
    pub fn observe(
        &mut self,
        target: &RateTarget,
        constraint: Option<Constraint>,
        seconds: f64,
        bytes: f64,
    ) -> Option<Constraint> {
        if constraint != self.constraint {
            *self = Self { constraint, ..Self::default() };
            return None;
        }
        self.seconds += seconds;
        self.bytes += bytes;
        let excess = self.bytes / (target.average? * self.seconds) - 1.0;
        let miss = if constraint? == Constraint::Coarsest { excess } else { -excess };
        constraint.filter(|_| self.seconds >= MIN_SECONDS && miss > MARGIN)
    }
}
