//! Packets to access units.
//!
//! Sequence numbers don't decide what is whole: the lengths and checksums of the units do. So
//! padding or other packets in between do no harm, and no mix of packets gives a wrong picture.

use super::MAX_FRAME_BYTES;
use super::clock::{PresentationClock, ReceivedTimes};
use super::descriptor::Descriptor;
use super::parity::Restorer;
use crate::codec::error::Error;
use crate::codec::stream::{AccessUnit, MAX_KEY_HEADER_BYTES, MAX_LAYERS, Sequence, Timing};

/// Every layer repeats the headers.
const MAX_HELD_BYTES: usize = MAX_FRAME_BYTES + MAX_LAYERS * 2 * MAX_KEY_HEADER_BYTES;

#[derive(Clone, Copy, Debug)]
pub struct RtpPacket<'a> {
    pub number: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub payload: &'a [u8],
    /// When its frame is shown, on any clock.
    pub time: Option<u64>,
}

/// What became of the packets of one frame.
#[derive(Debug)]
pub enum Arrival {
    Frame(Box<Reassembled>),
    /// The frame is of no use, as its key frame never came.
    Orphan,
    /// Nothing in it can be read.
    Unreadable(Error),
}

/// An access unit with every layer that arrived whole.
#[derive(Debug)]
pub struct Reassembled {
    pub bytes: Vec<u8>,
    /// When it is shown, on the clock of the packets.
    pub time: Option<u64>,
    /// From the start of the stream.
    pub timing: Timing,
    /// As it stands after this frame.
    pub sequence: Sequence,
}

/// The frame whose packets are coming in.
struct PartialFrame {
    epoch: u16,
    timestamp: u32,
    time: Option<u64>,
    /// Layers and their data, lowest first.
    parts: Vec<(usize, Vec<u8>)>,
    /// Whether the last part still lacks its end.
    is_open: bool,
    restorer: Restorer,
}

/// Takes packets in the order of their numbers. One that comes too late counts as lost.
#[derive(Default)]
pub struct Reassembler {
    last_number: Option<u16>,
    partial: Option<PartialFrame>,
    /// Whether every packet of the frame has come so far, and made sense.
    is_intact: bool,
    /// With its epoch. The stream's own key id follows from the pictures, so it is the same again
    /// when a sender starts anew on the same first frame.
    sequence: Option<(u16, Sequence)>,
    bytes_written: u64,
    clock: PresentationClock,
}

impl Reassembler {
    /// Returns the frames that `packet` ends: the one before, if its end was lost, and its own.
    pub fn push(&mut self, packet: RtpPacket) -> [Option<Arrival>; 2] {
        let last = self.last_number.replace(packet.number);
        if last == Some(packet.number) {
            return [None, None];
        }
        self.is_intact &= last == Some(packet.number.wrapping_sub(1));
        let Some((descriptor, data)) = Descriptor::parse(packet.payload) else {
            return [None, None];
        };

        // Two frames may have the same timestamp, but within one, parity comes first and layers rise.
        let is_over = |frame: &PartialFrame| {
            let has_passed = frame.parts.last().is_some_and(|part| part.0 >= descriptor.layer);
            (frame.epoch, frame.timestamp) != (descriptor.epoch, packet.timestamp)
                || (descriptor.starts_layer && has_passed)
                || (descriptor.parity && !frame.parts.is_empty())
        };
        let before = if self.partial.as_ref().is_some_and(is_over) { self.finish() } else { None };
        self.is_intact |= descriptor.starts_layer && descriptor.layer == 0;
        let frame = self.partial.get_or_insert_with(|| PartialFrame {
            epoch: descriptor.epoch,
            timestamp: packet.timestamp,
            time: packet.time,
            parts: Vec::new(),
            is_open: false,
            restorer: Restorer::default(),
        });
        if descriptor.parity {
            frame.restorer.add_parity(packet.number, data);
            return [before, None];
        }
        frame.restorer.add_payload(packet.number, packet.payload);
        self.is_intact &= frame.add(descriptor, data);
        let own = if packet.marker { self.assemble() } else { None };
        self.is_intact |= packet.marker;
        [before, own]
    }

    /// Gives up waiting for the rest of the frame that is coming in.
    pub fn finish(&mut self) -> Option<Arrival> {
        self.is_intact = false;
        self.assemble()
    }

    fn assemble(&mut self) -> Option<Arrival> {
        let mut frame = self.partial.take()?;
        frame.restore();
        Some(self.join(&frame).unwrap_or_else(Arrival::Unreadable))
    }

    fn join(&mut self, frame: &PartialFrame) -> Result<Arrival, Error> {
        let mut joined = Err::<AccessUnit, _>(Error::Missing);
        for (_, data) in &frame.parts {
            let part = AccessUnit::parse(data);
            self.is_intact &= part.as_ref().is_ok_and(|part| !part.damaged);
            match (&mut joined, part) {
                (Ok(unit), Ok(part)) => self.is_intact &= unit.absorb(part),
                (Ok(_), Err(_)) => {}
                (Err(_), part) => joined = part,
            }
        }
        let unit = joined?;

        let is_key = unit.key.is_some();
        if is_key {
            self.sequence = Sequence::start(&unit).map(|sequence| (frame.epoch, sequence));
        }
        let Some((epoch, sequence)) = &mut self.sequence else { return Ok(Arrival::Orphan) };
        if *epoch != frame.epoch || !(is_key || sequence.follow(&unit)) {
            return Ok(Arrival::Orphan);
        }
        // Layers that are absent though no packet is were cut by a forwarder. Saying so keeps the
        // decoder from asking for them.
        let is_cut = self.is_intact && sequence.starts_mini_gop() && sequence.cut_to(unit.layers());
        let point = (is_cut || unit.operating_point.is_some()).then_some(sequence.present);

        if unit.key.as_ref().is_some_and(|key| key.position.bytes == 0) {
            self.bytes_written = 0;
        }
        let bytes = unit.extract(unit.layers(), point, self.bytes_written)?;
        self.bytes_written += bytes.len() as u64;
        let (timing, sequence) = (sequence.timing(&unit.frame), sequence.clone());
        let time = frame.time.map(|time| {
            self.clock.time_of(ReceivedTimes {
                timestamp: frame.timestamp,
                time,
                duration: timing.duration,
                reorder_depth: sequence.header.reorder_depths
                    [usize::from(sequence.present.temporal_layer)],
                starts_mini_gop: sequence.starts_mini_gop(),
            })
        });
        Ok(Arrival::Frame(Box::new(Reassembled { bytes, time, timing, sequence })))
    }
}

impl PartialFrame {
    /// Puts the parts together anew, if parity makes up for the packets that are lost.
    fn restore(&mut self) {
        let Some(payloads) = std::mem::take(&mut self.restorer).restore() else { return };
        self.parts.clear();
        for (descriptor, data) in payloads.iter().filter_map(|it| Descriptor::parse(it)) {
            self.add(descriptor, data);
        }
    }

    /// Whether the data had a place.
    fn add(&mut self, descriptor: Descriptor, data: &[u8]) -> bool {
        if descriptor.starts_layer {
            self.parts.push((descriptor.layer, Vec::new()));
            self.is_open = true;
        }
        let held: usize = self.parts.iter().map(|(_, part)| part.len()).sum();
        let has_room = self.is_open && held + data.len() <= MAX_HELD_BYTES;
        let part = self.parts.last_mut().filter(|part| has_room && part.0 == descriptor.layer);
        let Some((_, part)) = part else { return false };
        part.extend_from_slice(data);
        self.is_open = !descriptor.ends_layer;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_that_never_ends_takes_bounded_memory() {
        let (mut reassembler, mut payload) = (Reassembler::default(), vec![0; 60_000]);
        for number in 0..1200 {
            payload[0] = if number == 0 { 0x80 } else { 0 };
            let (payload, time) = (&payload[..], None);
            let packet = RtpPacket { number, timestamp: 0, marker: false, payload, time };
            assert!(reassembler.push(packet).iter().all(Option::is_none));
        }
        let held = reassembler.partial.unwrap().parts[0].1.len();
        assert!((MAX_HELD_BYTES - 60_000..=MAX_HELD_BYTES).contains(&held));
    }
}
