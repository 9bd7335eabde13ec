//! One layer's VBV (video buffering verifier): a leaky bucket that pictures fill and time drains.
//! Its fullness is the inverse of x265's, so an overflow here is the decoder's underflow.

use super::allocation::RateTarget;

/// In CBR, rate that went unused while the VBV was empty is spent later, up to this many seconds of
/// it or half the VBV. That keeps the average exact, and bounds the burst after a still.
const MAX_IDLE: f64 = 0.15;
/// Unused rate beyond that is written off at this share of the rate.
const IDLE_DECAY: f64 = 0.04;

/// The VBV, and the bytes spent against the average rate.
#[derive(Clone, Copy, Debug)]
pub struct Vbv {
    pub target: RateTarget,
    /// In bytes.
    pub fullness: f64,
    /// The bytes spent beyond the average.
    pub overspend: f64,
    /// The decoding time of the last picture.
    pub time: Option<i64>,
}

impl Vbv {
    /// Lets the time pass until `dts`, and returns it in seconds.
    pub fn advance(&mut self, dts: i64) -> f64 {
        let seconds = self.time.replace(dts).map_or(0.0, |last| (dts - last).max(0) as f64 / 1e9);
        let (drained, idle) =
            (self.target.ceiling.unwrap_or(0.0) * seconds, self.fullness - self.overspend);
        self.fullness = (self.fullness - drained).max(0.0);
        self.overspend -= self.target.average.unwrap_or(0.0) * seconds;
        if self.target.is_constant() {
            let most = self.max_idle().max(idle - IDLE_DECAY * drained);
            self.overspend = self.overspend.max(self.fullness - most);
        }
        seconds
    }

    fn max_idle(&self) -> f64 {
        (MAX_IDLE / self.target.buffer).min(0.5) * self.target.capacity()
    }

    /// In CBR, the bytes that can drain before unused rate is lost for good.
    pub fn backlog(&self) -> f64 {
        self.fullness.max(self.overspend + self.max_idle())
    }

    /// Bytes that overflow are not counted, as they would only starve later pictures.
    pub fn spend(&mut self, bytes: f64) {
        let buffered = bytes.min(self.room());
        if self.target.ceiling.is_some() {
            self.fullness += buffered;
        }
        if self.target.average.is_some() {
            self.overspend += buffered;
        }
    }

    /// Lets no more than `seconds` of the average be saved up, so that no burst follows.
    pub fn limit_savings(&mut self, seconds: f64) {
        self.overspend = self.overspend.max(-seconds * self.target.average.unwrap_or(0.0));
    }

    pub fn room(&self) -> f64 {
        self.target.capacity() - self.fullness
    }
}
