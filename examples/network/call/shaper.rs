//! A slow link on loopback: a bottleneck with a tail-drop queue, and a delay behind it.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// One way.
const DELAY: Duration = Duration::from_millis(20);
/// Those of IPv4 and UDP, which take their part of the rate.
const HEADER_BYTES: usize = 28;

/// It carries packets until it is dropped.
pub struct Shaper {
    kbits: Arc<AtomicU32>,
}

impl Shaper {
    /// Sends what comes to `inlet` from `outlet` to `port`. A packet is dropped if it would wait
    /// for longer than `queue`. The rate has no limit at first.
    pub fn new(inlet: UdpSocket, outlet: UdpSocket, port: u16, queue: Duration) -> Self {
        let this = Self { kbits: Arc::new(AtomicU32::new(u32::MAX)) };
        let (kbits, (sender, under_way)) = (Arc::downgrade(&this.kbits), mpsc::channel());
        inlet.set_read_timeout(Some(Duration::from_millis(100))).expect("it is not zero");
        std::thread::spawn(move || {
            let (mut packet, mut busy_until) = ([0; 2048], Instant::now());
            while let Some(kbits) = kbits.upgrade() {
                let Ok(size) = inlet.recv(&mut packet) else { continue };
                let now = Instant::now();
                if busy_until <= now + queue {
                    let bits = Duration::from_millis(8 * (size + HEADER_BYTES) as u64);
                    busy_until = busy_until.max(now) + bits / kbits.load(Ordering::Relaxed);
                    let _ = sender.send((busy_until + DELAY, packet[..size].to_vec()));
                }
            }
        });
        std::thread::spawn(move || {
            for (arrival, packet) in under_way {
                std::thread::sleep(arrival.saturating_duration_since(Instant::now()));
                // As on any link, a packet that cannot be delivered is lost.
                let _ = outlet.send_to(&packet, (Ipv4Addr::LOCALHOST, port));
            }
        });
        this
    }

    /// In kbit/s.
    pub fn set_rate(&self, kbits: u32) {
        self.kbits.store(kbits.max(1), Ordering::Relaxed);
    }
}
