//! Streams that break the rules behind good checksums.

use super::round_trip::random_config;
use super::*;
use crate::codec::stream::{AccessUnitWriter, SLOTS, Scan, scan};

fn mutate_payload(payload: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let place = random.usize(..=payload.len());
    match random.u8(..5) {
        0 => payload.truncate(place),
        1 => payload[place..].fill(random.choice([0, 0xff]).unwrap()),
        2 => random.fill(&mut payload[place..]),
        3 => payload.extend((0..random.usize(..2000)).map(|_| random.u8(..))),
        _ => payload.iter_mut().skip(place).take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

/// Changes headers and payloads, and writes new checksums.
fn mutate(packet: &Packet, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut unit = parse(packet);
    match (random.u8(..16), &mut unit.key) {
        (0, _) => unit.frame.slot = random.bool().then(|| random.u8(..SLOTS as u8)),
        (1, _) => unit.frame.temporal_layer = random.u8(..4),
        (2, _) => {
            let layers = LayerSet::from_bits(random.u8(..));
            unit.operating_point = Some(OperatingPoint { layers, temporal_layer: random.u8(..5) });
        }
        (3 | 4, Some(key)) => key.sequence.tools = Tools::from_bits_truncate(random.u32(..)),
        (5 | 6, Some(key)) => {
            let layer = random.choice(&mut key.sequence.layers).unwrap();
            (layer.format.width, layer.lossless) = (random.usize(1..100), random.bool());
        }
        (7, Some(key)) => key.position.time = random.u64(..),
        _ => {}
    }
    let mut writer = AccessUnitWriter::new(unit.key.as_ref(), &unit.frame);
    unit.operating_point.into_iter().for_each(|point| writer.operating_point(point));
    for picture in &unit.pictures {
        let (mut header, mut payload) = (picture.header.clone(), picture.payload.to_vec());
        match random.u8(..24) {
            0 => header.uses_below ^= true,
            1 => header.switch_point ^= true,
            2 => header.references.retain(|_| random.bool()),
            3 => header.layer = random.usize(..8),
            4..12 => mutate_payload(&mut payload, random),
            _ => {}
        }
        writer.picture(&header, &payload);
    }
    writer.finish()
}

/// One thread, so that a failure is noticed at the same frame in every run.
fn decode(stream: &[Vec<u8>], kernels: Kernels) -> Vec<(u64, Picture)> {
    let config = DecoderConfig { threads: 1, kernels, ..DecoderConfig::default() };
    let mut decoder = Decoder::new(config).unwrap();
    let push = |(id, bytes): (u64, &Vec<u8>)| decoder.push(bytes, id).unwrap_or_default();
    let events: Vec<Event> = (0..).zip(stream).flat_map(push).collect();
    let frame = |event| match event {
        Event::Frame(frame) => Some((frame.id, frame.picture().clone())),
        Event::Loss { cause: Error::Internal(panic), .. } => panic!("{panic}"),
        _ => None,
    };
    events.into_iter().chain(decoder.drain()).filter_map(frame).collect()
}

#[test]
fn mutated_streams_cause_no_panic_and_decode_alike_with_any_kernels() {
    let mut wrong_pictures = 0;
    for seed in 200..220 {
        let mut random = fastrand::Rng::with_seed(seed);
        let config = random_config(&mut random);
        println!("seed {seed}: {config:?}");
        let packets = encode(&config, 6);
        for round in 0..12 {
            let stream: Vec<_> = packets.iter().map(|packet| mutate(packet, &mut random)).collect();
            let frames = decode(&stream, Kernels::SCALAR);
            for kernels in Kernels::available().skip(1) {
                assert!(
                    frames == decode(&stream, kernels),
                    "seed {seed}, round {round}, {kernels:?}"
                );
            }
            let is_wrong = |(index, picture): &&(u64, Picture)| {
                !packets[*index as usize].reconstruction.contains(picture)
            };
            wrong_pictures += frames.iter().filter(is_wrong).count();

            let mut selector = Selector::default();
            for bytes in &stream {
                if let Ok(Selected { bytes: Some(cut), .. }) = selector.select(bytes, &up_to(1)) {
                    assert_eq!(scan(&cut, true), Ok(Scan::AccessUnit(cut.len())));
                }
            }
        }
    }
    assert!(wrong_pictures > 100, "only {wrong_pictures} mutations reached the pictures");
}
