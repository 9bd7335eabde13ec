//! Putting access units together from RTP packets.

use super::assert_whole;
use super::script::{self, Step};
use gststrata::codec::stream::AccessUnit;
use gststrata::codec::stream::rtp::{Arrival, Packet, Reassembler, packetise};

/// Sends each step through a network that the controls spoil. Whatever comes out must be one whole
/// access unit.
pub fn depayloader(input: &[u8]) {
    let (mut reassembler, mut arrivals) = (Reassembler::default(), Vec::new());
    let (mut number, mut timestamp, mut time) = (u16::MAX - 9, u32::MAX - 9000, 0_u64);
    for step in script::steps(input) {
        let [harm, victim, value, pace] = step.controls;
        let mut payloads = payloads(&step);
        let (victim, last) = (usize::from(victim) % payloads.len(), payloads.len() - 1);
        let mut order: Vec<usize> = (0..=last).collect();
        match harm % 8 {
            1 => drop(order.remove(victim)),
            2 => order.truncate(victim),
            3 => order.insert(usize::from(value) % order.len(), victim),
            4 => order.swap(victim, usize::from(value) % payloads.len()),
            5 => payloads[victim].truncate(value.into()),
            6 => {
                let place = usize::from(harm / 8) % payloads[victim].len();
                payloads[victim][place] ^= value;
            }
            _ => {}
        }
        timestamp = timestamp.wrapping_add(3600_u32.rotate_left((pace & 31).into()));
        time = time.wrapping_add(40_000_000 << (pace / 32 * 5)) % u64::MAX;
        for index in order {
            arrivals.extend(reassembler.push(Packet {
                number: number.wrapping_add(index as u16),
                timestamp,
                marker: (index == last) != (harm % 8 == 7 && index == victim),
                payload: &payloads[index],
                time: (harm != u8::MAX).then_some(time),
            }));
        }
        number = number.wrapping_add(payloads.len() as u16);
    }
    for arrival in arrivals.into_iter().flatten().chain(reassembler.finish()) {
        if let Arrival::Frame(frame) = arrival {
            assert_whole(&frame.bytes);
        }
    }
}

/// Those that a payloader makes. Bytes that are no access unit serve as a payload themselves.
fn payloads(step: &Step) -> Vec<Vec<u8>> {
    match AccessUnit::parse(&step.bytes) {
        Ok(unit) => packetise(&unit, unit.frame.key_id, 40),
        Err(_) => vec![step.bytes.clone()],
    }
}
