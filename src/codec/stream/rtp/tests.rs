//! The payload format, on made-up pictures.

use super::descriptor::Descriptor;
use super::*;
use crate::codec::stream::tests::sequence_header;
use crate::codec::stream::{
    AccessUnit, AccessUnitWriter, Attachment, FrameHeader, KeyHeader, LayerSet, Position,
    SequenceHeader, UnitHeader,
};

#[derive(Clone)]
struct Sent {
    number: u16,
    timestamp: u32,
    marker: bool,
    payload: Vec<u8>,
}

impl Sent {
    fn descriptor(&self) -> Descriptor {
        Descriptor::parse(&self.payload).unwrap().0
    }
}

/// Frames of two layers and a caption, with a key frame in every ten.
fn stream(count: u32, uses_below: bool) -> Vec<Vec<u8>> {
    let (mut random, mut written) = (fastrand::Rng::with_seed(1), 0);
    let sequence = SequenceHeader { reorder_depths: [0; 4], ..sequence_header() };
    let frame = |index: u32| {
        let (key_id, number) = ((index / 10) as u16, index % 10);
        let references = number.checked_sub(1).into_iter().collect();
        let frame =
            FrameHeader { key_id, number, slot: Some(0), references, ..FrameHeader::default() };
        let position = Position { bytes: written, time: index.into() };
        let key = (number == 0).then(|| KeyHeader { sequence: sequence.clone(), position });
        let mut writer = AccessUnitWriter::new(key.as_ref(), &frame);
        key.iter().for_each(|key| writer.operating_point(key.sequence.whole()));
        writer.attachment(&Attachment { kind: Attachment::CAPTION, bytes: vec![index as u8; 9] });
        for layer in 0..2 {
            let header = UnitHeader {
                layer,
                switch_point: number == 0,
                uses_below: uses_below && layer > 0,
                references: frame.references.clone(),
                ..UnitHeader::default()
            };
            let payload: Vec<u8> = (0..random.usize(..1500)).map(|_| random.u8(..)).collect();
            writer.picture(&header, &payload);
        }
        let bytes = writer.finish();
        written += bytes.len() as u64;
        bytes
    };
    (0..count).map(frame).collect()
}

/// Numbers the packets so that they soon wrap, and marks the last of each frame.
fn renumber(packets: &mut [Sent]) {
    for index in 0..packets.len() {
        let next = packets.get(index + 1).map(|next| next.timestamp);
        packets[index].marker = next != Some(packets[index].timestamp);
        packets[index].number = (index as u16).wrapping_sub(20);
    }
}

/// A frame's timestamp is its index. Each has so many `parity` packets.
fn send_protected(frames: &[Vec<u8>], room: usize, parity: usize) -> Vec<Sent> {
    let mut packets = Vec::new();
    for (timestamp, frame) in (0..).zip(frames) {
        let sent = |payload| Sent { number: 0, timestamp, marker: false, payload };
        let video =
            packetise(&AccessUnit::parse(frame).unwrap(), (timestamp as u16 / 10, false), room);
        packets.extend([protect(&video, parity), video].concat().into_iter().map(sent));
    }
    renumber(&mut packets);
    packets
}

fn send(frames: &[Vec<u8>], room: usize) -> Vec<Sent> {
    send_protected(frames, room, 0)
}

fn packet(sent: &Sent) -> RtpPacket<'_> {
    let &Sent { number, timestamp, marker, ref payload } = sent;
    RtpPacket { number, timestamp, marker, payload, time: Some(timestamp.into()) }
}

fn receive(packets: &[Sent]) -> Vec<Reassembled> {
    let mut reassembler = Reassembler::default();
    let arrivals: Vec<_> = packets.iter().flat_map(|sent| reassembler.push(packet(sent))).collect();
    let frame = |arrival| if let Arrival::Frame(frame) = arrival { Some(*frame) } else { None };
    arrivals.into_iter().flatten().chain(reassembler.finish()).filter_map(frame).collect()
}

fn bytes(frames: Vec<Reassembled>) -> Vec<Vec<u8>> {
    frames.into_iter().map(|frame| frame.bytes).collect()
}

#[test]
fn a_descriptor_has_the_documented_bits() {
    let (layer, temporal_layer, none) =
        (5, 2, Descriptor { epoch: 0x102, ..Descriptor::default() });
    for (descriptor, bytes) in [
        (Descriptor { starts_layer: true, key_frame: true, layer, ..none }, [0xa8, 0x80]),
        (Descriptor { ends_layer: true, uses_below: true, temporal_layer, ..none }, [0x44, 0x40]),
        (Descriptor { switch_point: true, leading: true, ..none }, [0x01, 0x20]),
        (Descriptor { reference: true, ..none }, [0x00, 0x10]),
        (Descriptor { sender_repairs: true, ..none }, [0x00, 0x08]),
        (Descriptor { parity: true, ..none }, [0x00, 0x04]),
    ] {
        assert_eq!(descriptor.to_bytes(), [bytes[0], bytes[1], 1, 2]);
        let payload = [bytes[0], bytes[1] | 0x3, 1, 2, 7];
        assert_eq!(Descriptor::parse(&payload), Some((descriptor, &[7][..])));
    }
}

#[test]
fn without_loss_the_very_bytes_come_back() {
    let frames = stream(25, true);
    for room in [5, 16, 200, 1388, 100_000] {
        let mut packets = send(&frames, room);
        assert!(packets.iter().all(|sent| sent.payload.len() <= room));
        assert!(bytes(receive(&packets)) == frames, "{room}");

        let twice: Vec<_> = packets.iter().flat_map(|sent| [sent.clone(), sent.clone()]).collect();
        assert!(bytes(receive(&twice)) == frames, "{room}");
        packets.iter_mut().for_each(|sent| (sent.timestamp, sent.marker) = (0, false));
        assert!(bytes(receive(&packets)) == frames, "{room}");
    }
}

#[test]
fn a_lost_packet_costs_its_own_layer_alone() {
    let frames = stream(12, false);
    let whole = send(&frames, 400);
    for (index, lost) in whole.iter().enumerate() {
        let received = receive(&[&whole[..index], &whole[index + 1..]].concat());
        assert_eq!(received.len(), frames.len());
        for (timestamp, frame) in (0..).zip(&received) {
            let unit = AccessUnit::parse(&frame.bytes).unwrap();
            let is_lost = |layer| (timestamp, layer) == (lost.timestamp, lost.descriptor().layer);
            assert_eq!(unit.layers(), (0..2).filter(|&layer| !is_lost(layer)).collect());
            assert_eq!((unit.attachments().len(), frame.time), (1, Some(timestamp.into())));
            assert_eq!(frame.sequence.present, sequence_header().whole(), "taken for a cut");
        }
    }
}

#[test]
fn parity_makes_up_for_as_many_lost_packets_of_its_frame() {
    let (frames, mut random) = (stream(25, true), fastrand::Rng::with_seed(2));
    for (room, parity) in [(30, 16), (400, 1), (400, 3), (100_000, 2)] {
        let whole = send_protected(&frames, room, parity);
        assert!(whole.iter().all(|sent| sent.payload.len() <= room + PARITY_OVERHEAD));
        let mut packets = Vec::new();
        for own in whole.chunk_by(|a, b| a.timestamp == b.timestamp) {
            let lost = random.choose_multiple(0..own.len(), parity);
            packets.extend((0..own.len()).filter(|i| !lost.contains(i)).map(|i| own[i].clone()));
        }
        assert!(bytes(receive(&packets)) == frames, "{room} {parity}");
    }
}

#[test]
fn a_sender_reports_only_what_parity_does_not_save() {
    let frame = &stream(1, true)[0];
    let unit = AccessUnit::parse(frame).unwrap();
    let (video, mut sent) = (packetise(&unit, (0, true), 200), SentPackets::default());
    sent.add_frame(&unit.frame, &[protect(&video, 2), video.clone()].concat());
    let last = video.len() as u16 + 1;
    sent.number_frame(last);
    let mut layers = |number| Some(sent.note_loss(number)?.iter().map(|it| it.layer).collect());
    let expected = [Some(vec![]), Some(vec![]), Some(vec![]), Some(vec![0, 1]), Some(vec![]), None];
    assert_eq!([0, last, last, 2, last + 1, last + 2].map(&mut layers), expected);
}

#[test]
fn parity_follows_random_loss_within_its_limit_and_ignores_bursts() {
    let frame = &stream(1, true)[0];
    let unit = AccessUnit::parse(frame).unwrap();
    let video = vec![vec![0; 1000]; 8];
    // One run of lost packets in each period.
    for (run, period, most, expected) in
        [(0, 50, 50, 0), (1, 50, 50, 13), (1, 20, 50, 25), (1, 20, 10, 10), (4, 50, 50, 0)]
    {
        let (mut sent, mut next) = (SentPackets::default(), 0);
        for _ in 0..200 {
            let parity =
                protect(&video, sent.grant_parity(&video, false, most.try_into().unwrap()));
            let numbers = next..next + (parity.len() + video.len()) as u16;
            sent.add_frame(&unit.frame, &[parity, video.clone()].concat());
            next = numbers.end;
            sent.number_frame(next - 1);
            numbers.filter(|number| number % period < run).for_each(|it| drop(sent.note_loss(it)));
        }
        let percent = sent.parity_percent();
        assert!(percent.abs_diff(expected) <= 1, "{percent}% for {run} in {period}");
    }
}

#[test]
fn a_layer_that_a_forwarder_drops_is_announced_as_cut() {
    let mut packets = send_protected(&stream(20, true), 400, 1);
    packets.retain(|sent| sent.descriptor().layer == 0 || !(4..13).contains(&sent.timestamp));
    renumber(&mut packets);
    let announced = |frame: &Reassembled| {
        let point = AccessUnit::parse(&frame.bytes).unwrap().operating_point?;
        Some((frame.time.unwrap(), point.layers))
    };
    let announced: Vec<_> = receive(&packets).iter().filter_map(announced).collect();
    let [one, two] = [1, 2].map(LayerSet::below);
    assert_eq!(announced, [(0, two), (4, one), (10, one)]);
}

#[test]
fn frames_wait_for_a_key_frame_of_their_own_sender() {
    let (packets, mut reassembler) = (send(&stream(22, true), 400), Reassembler::default());
    let mut is_frame = Vec::new();
    for mut sent in packets.into_iter().filter(|sent| sent.timestamp >= 8) {
        sent.payload[2] = u8::from(sent.timestamp >= 17);
        let arrivals = reassembler.push(packet(&sent));
        is_frame
            .extend(arrivals.iter().flatten().map(|arrival| !matches!(arrival, Arrival::Orphan)));
    }
    assert_eq!(is_frame, [&[false; 2][..], &[true; 7], &[false; 3], &[true; 2]].concat());
}

#[test]
fn no_abuse_of_packets_gives_a_picture_that_was_not_sent() {
    let frames = stream(40, true);
    for seed in 0..100 {
        let whole = send_protected(&frames, 300, seed as usize % 3);
        let (mut random, mut packets) = (fastrand::Rng::with_seed(seed), Vec::new());
        for mut sent in whole.iter().cloned() {
            let place = random.usize(..sent.payload.len());
            match if sent.timestamp < 29 { random.u8(..60) } else { u8::MAX } {
                0 => continue,
                1 => packets.push(whole[random.usize(..whole.len())].clone()),
                2 => sent.payload[place] ^= random.u8(1..),
                3 => sent.payload[place % 4] ^= random.u8(1..),
                4 => sent.payload.truncate(place),
                5 => sent.payload.fill_with(|| random.u8(..)),
                6 => sent.marker ^= true,
                7 => (sent.number, sent.timestamp) = (random.u16(..), random.u32(..)),
                8 if !packets.is_empty() => {
                    packets.insert(packets.len() - 1, sent);
                    continue;
                }
                _ => {}
            }
            packets.push(sent);
        }
        let received = receive(&packets);
        for frame in &received {
            let unit = AccessUnit::parse(&frame.bytes).unwrap();
            let index = usize::from(unit.frame.key_id) * 10 + unit.frame.number as usize;
            let sent = AccessUnit::parse(&frames[index]).unwrap();
            assert!(unit.pictures.iter().all(|p| p.payload == sent.pictures[p.layer].payload));
        }
        assert!(bytes(received).ends_with(&frames[31..]), "seed {seed}");
    }
}
