//! Putting access units together from RTP packets.

use super::assert_whole;
use super::script::{self, ScriptStep};
use gststrata::codec::stream::AccessUnit;
use gststrata::codec::stream::rtp::{Arrival, Reassembler, RtpPacket, packetise, protect};

/// Sends each step through a network with the faults that the controls pick. Whatever comes out
/// must be one whole access unit.
pub fn depayloader(input: &[u8]) {
    let (mut reassembler, mut arrivals) = (Reassembler::default(), Vec::new());
    let (mut number, mut timestamp, mut time) = (u16::MAX - 9, u32::MAX - 9000, 0_u64);
    for step in script::steps(input) {
        let [damage, target, value, interval] = step.controls;
        let mut payloads = payloads(&step);
        let (target, last) = (usize::from(target) % payloads.len(), payloads.len() - 1);
        let mut order: Vec<usize> = (0..=last).collect();
        match damage % 8 {
            1 => drop(order.remove(target)),
            2 => order.truncate(target),
            3 => order.insert(usize::from(value) % order.len(), target),
            4 => order.swap(target, usize::from(value) % payloads.len()),
            5 => payloads[target].truncate(value.into()),
            6 => {
                let place = usize::from(damage / 8) % payloads[target].len();
                payloads[target][place] ^= value;
            }
            _ => {}
        }
        timestamp = timestamp.wrapping_add(3600_u32.rotate_left((interval & 31).into()));
        time = time.wrapping_add(40_000_000 << (interval / 32 * 5)) % u64::MAX;
        for index in order {
            arrivals.extend(reassembler.push(RtpPacket {
                number: number.wrapping_add(index as u16),
                timestamp,
                marker: (index == last) != (damage % 8 == 7 && index == target),
                payload: &payloads[index],
                time: (damage != u8::MAX).then_some(time),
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
fn payloads(step: &ScriptStep) -> Vec<Vec<u8>> {
    match AccessUnit::parse(&step.bytes) {
        Ok(unit) => {
            let video = packetise(&unit, (unit.frame.key_id, false), 40);
            [protect(&video, unit.frame.number as usize % 3), video].concat()
        }
        Err(_) => vec![step.bytes.clone()],
    }
}
