//! What one layer's rate control carries from picture to picture, and how a new target changes it.

use super::allocation::RateTarget;
use super::screen::ScreenState;
use super::size_model::SizeModel;
use super::temporal::TemporalBalance;
use super::vbv::Vbv;
use super::warnings::MissDetector;
use crate::codec::encoder::lookahead::SizeCurve;

/// A lower rate leaves the VBV no fuller than this, or pictures would starve until it drained.
const MAX_FULLNESS_AFTER_DROP: f64 = 0.7;
/// A change of the rate by more than this factor starts the average anew.
const RESET_RATIO: f64 = 1.2;
/// The time constant with which past scenes fade from [`RateState::history`].
pub const HISTORY_SECONDS: f64 = 60.0;

/// A layer's state after a picture. Each picture hands it on to the next in coding order.
#[derive(Clone, Debug)]
pub struct RateState {
    pub vbv: Vbv,
    pub model: SizeModel,
    /// Seconds over which the average has been kept.
    pub age: f64,
    /// The bytes that the past would have taken at each quantiser, and its length in seconds.
    pub history: (SizeCurve, f64),
    /// The last picture's quantiser, without its temporal layer's offset.
    pub quantizer: Option<f32>,
    pub misses: MissDetector,
    pub screen: ScreenState,
    pub temporal: TemporalBalance,
}

impl RateState {
    pub fn new(target: RateTarget, model: SizeModel, time: Option<i64>) -> Self {
        Self {
            vbv: Vbv { target, fullness: 0.0, overspend: 0.0, time },
            model,
            age: 0.0,
            history: Default::default(),
            quantizer: None,
            misses: MissDetector::default(),
            screen: ScreenState::default(),
            temporal: TemporalBalance::default(),
        }
    }

    /// Adds `seconds` of video that takes `bytes` at each quantiser.
    pub fn add_to_history(&mut self, seconds: f64, bytes: impl Fn(f32) -> f64) {
        let ((curve, length), keep) = (&mut self.history, (-seconds / HISTORY_SECONDS).exp());
        curve.accumulate(keep, bytes);
        *length = keep * *length + seconds;
        self.age += seconds;
    }

    pub fn retarget(&mut self, target: RateTarget, fullness: f64) {
        let old = self.vbv;
        let fullest = (old.fullness / old.target.capacity()).max(MAX_FULLNESS_AFTER_DROP);
        let fullness = target.ceiling.map_or(0.0, |_| fullness.min(fullest * target.capacity()));
        let change = target.average.zip(old.target.average).map(|(new, old)| new / old);
        self.vbv = Vbv { target, fullness, ..old };
        if target.temporal_shares.is_none() {
            self.temporal = TemporalBalance::default();
        } else if target.temporal_shares != old.target.temporal_shares {
            self.temporal.debts.fill(0.0);
        }
        if change.is_none_or(|change| change.max(1.0 / change) > RESET_RATIO) {
            (self.vbv.overspend, self.age) = (0.0, 0.0);
            self.misses = MissDetector::default();
        }
    }
}
