//! What a rate leaves for padding, beside the video and its repeats.

use std::time::Instant;

use gst::ClockTime;

/// In seconds of the rate: how long padding waits for a large frame, or makes up for a stall.
const MOST_DEBT: f64 = 0.3;
const MOST_CREDIT: f64 = 0.03;
/// A packet that is a second late makes a jitter buffer shift all times, which freezes the picture.
const OLDEST_COPY: ClockTime = ClockTime::from_mseconds(200);

/// A token bucket.
#[derive(Default)]
pub struct Budget {
    /// In bit/s.
    rate: f64,
    /// In bits.
    credit: f64,
    last_refill: Option<Instant>,
    /// The largest packet of the latest frames.
    packet: Option<gst::Buffer>,
}

impl Budget {
    pub fn refill(&mut self, rate: f64) {
        let last = self.last_refill.replace(Instant::now());
        let credit = self.credit + rate * last.map_or(0.0, |last| last.elapsed().as_secs_f64());
        (self.rate, self.credit) = (rate, credit.clamp(-MOST_DEBT * rate, MOST_CREDIT * rate));
    }

    /// Takes note of any packet that is being sent, padding and repeats too.
    pub fn spend(&mut self, packet: &gst::Buffer) {
        self.credit -= packet.size() as f64 * 8.0;
        let is_better = |kept: &gst::Buffer| {
            let (time, kept_time) =
                (packet.pts().unwrap_or_default(), kept.pts().unwrap_or_default());
            time > kept_time + OLDEST_COPY || (time >= kept_time && packet.size() > kept.size())
        };
        if self.packet.as_ref().is_none_or(is_better) {
            self.packet = Some(packet.clone());
        }
    }

    /// Uses up the credit with copies of a recent packet, which a jitter buffer discards.
    pub fn padding(&self) -> Vec<gst::Buffer> {
        let Some(packet) = &self.packet else { return Vec::new() };
        vec![packet.clone(); (self.credit / (packet.size() as f64 * 8.0)).ceil() as usize]
    }
}
