//! Changes of operating point in mid-stream.

use super::*;

/// Without and with reordering, without and with temporal layers.
const STRUCTURES: [(u8, usize); 4] = [(1, 0), (3, 0), (1, 9), (3, 9)];

fn layers_of(runs: &[(usize, u64)]) -> Vec<usize> {
    runs.iter().map(|run| run.0).collect()
}

#[test]
fn the_decoder_goes_down_at_once_and_catches_up_without_a_switch_point() {
    for (temporal_layers, max_delay) in STRUCTURES {
        let packets = encode(&config("1/4,1/2,1", temporal_layers, max_delay), 80);
        let played = play(&packets, |index| up_to(if (11..42).contains(&index) { 0 } else { 2 }));
        assert_eq!(played.ids(), all(80));
        let runs = played.runs();
        assert_eq!(layers_of(&runs), [2, 0, 2]);
        assert!(runs[1].1 <= 11 + max_delay as u64, "{runs:?}");
        assert!(runs[2].1 <= 42 + 42 / 4 + 4 + max_delay as u64, "{runs:?}");
        assert!(played.losses.is_empty() && played.requests.is_empty());
    }
}

#[test]
fn the_selector_goes_up_at_the_switch_point_that_it_asks_for() {
    for (temporal_layers, max_delay) in STRUCTURES {
        let config = config("1/4,1/2,1", temporal_layers, max_delay);
        let upper_layers = LayerSet::from_bits(0b110);
        let packets = encode_with(&config, 50, |encoder, frame| {
            if frame.id == 30 {
                encoder.request_switch_point(upper_layers);
            }
        });
        let limits = |index| up_to(if (5..20).contains(&index) { 0 } else { 2 });
        let mut selector = Selector::default();
        let ask = |(i, p): (usize, &Packet)| selector.select(&p.bytes, &limits(i)).unwrap().request;
        let request = packets.iter().enumerate().find_map(ask);
        assert_eq!(request, Some(Request::SwitchPoint(upper_layers)));

        let point = packets.iter().rfind(|p| parse(p).pictures[2].switch_point).unwrap();
        assert!(!point.key && !parse(point).pictures[0].switch_point && point.id <= 32);
        let played = play_all(&select(&packets, limits));
        assert_eq!(played.ids(), all(50));
        assert_eq!(layers_of(&played.runs()), [2, 0, 2]);
        assert_eq!(played.runs()[2].1, point.id);
        assert!(played.losses.is_empty() && played.requests.is_empty());
    }
}

#[test]
fn independent_layers_are_dropped_and_going_down_waits_for_a_key_frame() {
    for prediction in [InterLayerPrediction::KeyFrames, InterLayerPrediction::Off] {
        let mut config = config("1/2,1", 1, 0);
        (config.inter_layer_prediction, config.key_interval) = (prediction, 10);
        let packets = encode(&config, 15);
        let limits = |index| up_to(usize::from(index < 4));
        let cut = select(&packets, limits);
        assert_eq!(parse(&cut[0]).picture(0).is_some(), prediction != InterLayerPrediction::Off);
        assert!(cut[1..10].iter().all(|packet| parse(packet).picture(0).is_none()));
        assert_eq!(play_all(&cut).runs(), [(1, 0), (0, 10)]);
        let played = play(&packets, limits);
        assert_eq!((played.ids(), played.runs()), (all(15), vec![(1, 0), (0, 10)]));
        assert_eq!(played.requests[0], Request::KeyFrame);
    }
}

#[test]
fn layers_that_the_encoder_pauses_come_back_without_a_key_frame() {
    for (temporal_layers, max_delay) in STRUCTURES {
        let packets =
            encode_with(&config("1/4,1/2,1", temporal_layers, max_delay), 60, |encoder, frame| {
                encoder.set_active_layers(usize::from((18..37).contains(&frame.id)));
            });
        assert_eq!(packets.iter().filter(|packet| packet.key).count(), 1);
        for played in [play_all(&packets), play_all(&select(&packets, |_| up_to(2)))] {
            assert_eq!((played.ids(), layers_of(&played.runs())), (all(60), vec![2, 0, 2]));
            assert!(played.losses.is_empty() && played.requests.is_empty());
        }
    }
}

#[test]
fn any_switching_loses_no_frame_of_the_lowest_rate_and_is_never_taken_for_loss() {
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut config =
            config("1/4,1/2,1", random.u8(1..=4), random.choice([0, 4, 9, 20]).unwrap());
        (config.format.width, config.format.height) = (16, 16);
        use InterLayerPrediction::{KeyFrames, Off, On};
        config.inter_layer_prediction = random.choice([On, On, KeyFrames, Off]).unwrap();
        let packets = encode_with(&config, 80, |encoder, frame| match random.u8(..40) {
            0 => frame.force_key = true,
            1 | 2 => encoder.set_active_layers(random.usize(..3)),
            3..6 => encoder.request_switch_point(LayerSet::from_bits(random.u8(1..4) << 1)),
            _ => {}
        });
        let mut schedule = || {
            let limits = [(); 12].map(|()| LayerLimits {
                temporal_layer: Some(random.u8(..5)),
                ..up_to(random.usize(..4))
            });
            move |index: usize| limits[index / 7]
        };
        let played = play(&select(&packets, schedule()), schedule());
        assert_eq!(played.losses, [0; 0], "seed {seed}");
        let mut lowest = packets.iter().filter(|packet| parse(packet).frame.temporal_layer == 0);
        assert!(lowest.all(|packet| played.ids().contains(&packet.id)), "seed {seed}");
    }
}
