//! Tells from transport-wide feedback whether a link keeps up with a given rate.

use std::collections::VecDeque;

use gst::ClockTime;

/// The quickest packet of so many seconds is taken to have met no queue.
const MEMORY: f64 = 10.0;
/// Seconds. It bounds the backlog where even the lowest operating point is beyond the rate.
const MOST_BACKLOG: f64 = 0.3;
/// Losses are counted among so many packets.
const RECENT_PACKETS: u32 = 20;

/// Signs of a link that doesn't keep up. Either is enough.
pub struct Strain {
    /// Seconds that several packets in a row have queued for, beyond what the rate explains.
    pub lateness: f64,
    /// A share of the recent packets.
    pub loss: f64,
}

/// Times are in seconds.
#[derive(Default)]
pub struct Feedback {
    /// When packets were sent, and their delays, which include the offset between the two clocks.
    /// Both rise, as a packet is forgotten once a later one has been quicker.
    quickest: VecDeque<(f64, f64)>,
    last_sent: f64,
    /// How long the last packet would have taken on a link of just the given rate. Allowing for
    /// that keeps a large frame from being taken for congestion.
    backlog: f64,
    /// That of the last few packets. One alone may be late because the receiver was busy.
    lateness: [f64; 3],
    /// A bit for each packet, the newest lowest.
    losses: u64,
}

impl Feedback {
    /// Takes the fields of an `RTPTWCCPackets` event. `rate` is in bit/s.
    pub fn read(&mut self, report: &gst::StructureRef, rate: f64) {
        let Ok(packets) = report.get::<glib::ValueArray>("packets") else { return };
        for packet in packets.iter().filter_map(|packet| packet.get::<gst::Structure>().ok()) {
            let time = |name| packet.get::<ClockTime>(name).ok().map(ClockTime::seconds_f64);
            let (Some(sent), Ok(size)) = (time("local-ts"), packet.get::<u32>("size")) else {
                continue;
            };
            let arrived = time("remote-ts");
            self.losses = self.losses << 1 | u64::from(arrived.is_none());
            if let Some(arrived) = arrived {
                let drained = sent - std::mem::replace(&mut self.last_sent, sent);
                let backlog = (self.backlog - drained).max(0.0) + f64::from(size) * 8.0 / rate;
                self.backlog = backlog.min(MOST_BACKLOG);
                self.lateness.rotate_right(1);
                self.lateness[0] = self.time_in_queue(sent, arrived - sent) - self.backlog;
            }
        }
    }

    pub fn shows(&self, strain: Strain) -> bool {
        let lost = (self.losses % (1 << RECENT_PACKETS)).count_ones();
        self.lateness.iter().all(|&lateness| lateness >= strain.lateness)
            || f64::from(lost) >= strain.loss * f64::from(RECENT_PACKETS)
    }

    /// False if the feedback has shown that the latest packets arrived.
    pub fn may_have_lost_packets(&self) -> bool {
        self.losses != 0 || self.quickest.is_empty()
    }

    fn time_in_queue(&mut self, sent: f64, delay: f64) -> f64 {
        self.quickest.retain(|&(then, other)| sent - then < MEMORY && other < delay);
        self.quickest.push_back((sent, delay));
        delay - self.quickest[0].1
    }
}
