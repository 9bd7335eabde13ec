//! Lost and damaged units cost only the pictures that depend on them.

use super::*;

/// Takes the unit of the highest layer off the end.
fn lose_top(packet: &mut Packet) {
    let size = parse(packet).pictures.last().unwrap().size;
    packet.bytes.truncate(packet.bytes.len() - size);
}

#[test]
fn when_the_top_layer_stops_the_one_below_goes_on() {
    for max_delay in [0, 9] {
        let whole = encode(&config("1/2,1", 1, max_delay), 30);
        for stop in 1..20 {
            let mut packets = whole.clone();
            packets[stop..].iter_mut().for_each(lose_top);
            let played = play_all(&packets);
            assert_eq!(played.ids(), all(30));
            assert!(matches!(played.runs()[..], [(1, 0), (0, _)]), "{stop}: {:?}", played.runs());
            assert_eq!(played.requests[0], Request::SwitchPoint(LayerSet::from_bits(0b10)));
        }
    }
}

#[test]
fn when_an_independent_top_layer_stops_the_one_below_is_caught_up_on() {
    let mut config = config("1/2,1", 1, 0);
    config.inter_layer_prediction = InterLayerPrediction::Off;
    let mut packets = encode(&config, 30);
    packets[12..].iter_mut().for_each(lose_top);
    assert!(matches!(play_all(&packets).runs()[..], [(1, 0), (0, 12..=16)]));
}

#[test]
fn losing_a_picture_that_nothing_refers_to_costs_that_picture_alone() {
    for max_delay in [0, 9] {
        let mut packets = encode(&config("1/2,1", 2, max_delay), 20);
        packets.retain(|packet| packet.id != 13);
        packets.iter_mut().filter(|packet| packet.id == 3).for_each(lose_top);
        let played = play_all(&packets);
        assert_eq!(played.ids(), (0..20).filter(|&id| id != 13).collect::<Vec<_>>());
        assert_eq!(played.runs(), [(1, 0), (0, 3), (1, 4)]);
        assert_eq!((played.losses, played.requests), (vec![3], vec![]));
    }
}

#[test]
fn a_lost_layer_comes_back_at_its_next_switch_point() {
    for max_delay in [0, 9] {
        let config =
            EncoderConfig { switch_interval: 16 * PERIOD, ..config("1/2,1", 1, max_delay) };
        let mut packets = encode(&config, 30);
        *packets[1].bytes.last_mut().unwrap() ^= 1;
        let played = play_all(&packets);
        assert_eq!((played.ids(), played.runs()), (all(30), vec![(1, 0), (0, 1), (1, 16)]));
    }
}

#[test]
fn frames_never_find_references_of_another_key_frame() {
    let mut packets = encode(&EncoderConfig { key_interval: 10, ..config("1", 1, 0) }, 30);
    packets.drain(5..15);
    let played = play_all(&packets);
    assert_eq!(played.ids(), (0..5).chain(20..30).collect::<Vec<_>>());
    assert_eq!(played.requests, [Request::KeyFrame; 5]);
}

#[test]
fn random_loss_repetition_and_damage_never_show_a_wrong_picture() {
    for (temporal_layers, max_delay) in [(1, 0), (3, 0), (1, 20), (3, 20)] {
        let mut config = config("1/4,1/2,1", temporal_layers, max_delay);
        (config.key_interval, config.switch_interval) = (32, 12 * PERIOD);
        let whole = encode(&config, 70);
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut packets = Vec::new();
            for mut packet in whole.iter().cloned() {
                let place = random.usize(..packet.bytes.len());
                match if packet.id < 64 { random.u8(..40) } else { u8::MAX } {
                    0 => continue,
                    1 if !packet.key => packets.push(packet.clone()),
                    2 => packet.bytes[place] ^= random.u8(1..),
                    3 => packet.bytes.truncate(place),
                    4 | 5 => lose_top(&mut packet),
                    _ => {}
                }
                packets.push(packet);
            }
            let played = play(&packets, |index| up_to(if index % 30 < 8 { 1 } else { 2 }));
            assert!(played.ids().ends_with(&[64, 65, 66, 67, 68, 69]), "seed {seed}");
        }
    }
}
