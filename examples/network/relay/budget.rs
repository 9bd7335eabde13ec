//! What a rate leaves beside the video, for retransmission and for padding.

use std::time::{Duration, Instant};

/// In seconds of the rate: how long padding waits for a large frame, or makes up for a stall.
const MOST_DEBT: f64 = 0.3;
const MOST_CREDIT: f64 = 0.03;
/// Beyond this debt, packets are late, and a viewer asks for them although they are under way.
const DEBT_FOR_REPEATS: f64 = 0.05;
/// A receiver would take a much older packet for the start of another stream.
const OLDEST_COPY: Duration = Duration::from_millis(200);

/// A token bucket.
#[derive(Default)]
pub struct Budget {
    /// In bit/s.
    rate: f64,
    /// In bits.
    credit: f64,
    last_refill: Option<Instant>,
    /// The largest recent packet, and when it was sent.
    packet: Option<(gst::Buffer, Instant)>,
}

impl Budget {
    pub fn refill(&mut self, rate: f64) {
        let last = self.last_refill.replace(Instant::now());
        let credit = self.credit + rate * last.map_or(0.0, |last| last.elapsed().as_secs_f64());
        (self.rate, self.credit) = (rate, credit.clamp(-MOST_DEBT * rate, MOST_CREDIT * rate));
    }

    /// Takes note of any packet that is being sent.
    pub fn spend(&mut self, packet: &gst::Buffer) {
        self.credit -= packet.size() as f64 * 8.0;
        let is_better = |(kept, since): &(gst::Buffer, Instant)| {
            packet.size() > kept.size() || since.elapsed() > OLDEST_COPY
        };
        if self.packet.as_ref().is_none_or(is_better) {
            self.packet = Some((packet.clone(), Instant::now()));
        }
    }

    pub fn allows_repeats(&self) -> bool {
        self.credit > -DEBT_FOR_REPEATS * self.rate
    }

    /// Uses up the credit with copies of a recent packet, which a jitter buffer discards.
    pub fn padding(&self) -> Vec<gst::Buffer> {
        let Some((packet, _)) = &self.packet else { return Vec::new() };
        vec![packet.clone(); (self.credit / (packet.size() as f64 * 8.0)).ceil() as usize]
    }
}
