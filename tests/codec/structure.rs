//! Key frames, switch points, times and delay.

use super::*;

fn key_frames(packets: &[Packet]) -> Vec<u64> {
    packets.iter().filter(|packet| packet.key).map(|packet| packet.id).collect()
}

#[test]
fn key_frames_keep_to_the_temporal_period_unless_forced() {
    for max_delay in [0, 20] {
        let config = EncoderConfig { key_interval: 18, ..config("1", 3, max_delay) };
        let packets = encode_with(&config, 45, |_, frame| frame.force_key = frame.id == 23);
        assert_eq!(key_frames(&packets), [0, 16, 23, 39]);
        let slowest = LayerLimits { frame_rate: Some(Ratio::new(7, 1)), ..LayerLimits::default() };
        let played = play(&packets, |_| slowest);
        assert_eq!(played.ids(), [0, 4, 8, 12, 16, 20, 23, 27, 31, 35, 39, 43]);
        assert_eq!(played.frames[1].timing.duration, 4 * PERIOD);
    }
}

#[test]
fn key_frames_come_every_ten_seconds_with_or_without_a_frame_rate() {
    for rate in [Ratio::new(1, 2), Ratio::new(0, 1)] {
        let mut config = config("1", 1, 3);
        config.video.frame_rate = rate;
        let packets =
            encode_with(&config, 12, |_, frame| frame.time = Some(frame.id * 2_000_000_000));
        assert_eq!(key_frames(&packets), [0, 5, 10]);
    }
}

#[test]
fn a_scene_cut_waits_for_the_temporal_period() {
    let mut config = config("1", 3, 20);
    (config.format.width, config.format.height) = (160, 96);
    let packets = encode_with(&config, 24, |_, frame| {
        let mut random = fastrand::Rng::with_seed(1);
        for y in (0..96).filter(|_| frame.id >= 13) {
            frame.picture.row_mut(0, y).iter_mut().for_each(|sample| *sample = random.u8(..60));
        }
    });
    assert_eq!(key_frames(&packets), [0, 16]);
}

#[test]
fn switch_points_are_never_further_apart_than_asked() {
    for (temporal_layers, max_delay) in [(1, 0), (3, 0), (1, 40), (3, 40)] {
        let mut config = config("1/2,1", temporal_layers, max_delay);
        config.switch_interval = 13 * PERIOD;
        let packets = encode(&config, 50);
        let points = packets.iter().filter(|packet| parse(packet).pictures[1].switch_point);
        let expected =
            if temporal_layers == 1 { vec![0, 13, 26, 39] } else { vec![0, 12, 24, 36, 48] };
        assert_eq!(points.map(|packet| packet.id).collect::<Vec<_>>(), expected);
        assert_eq!(key_frames(&packets), [0]);
    }
}

#[test]
fn the_dts_rises_and_never_passes_the_pts_whatever_the_input() {
    let mut random = fastrand::Rng::with_seed(4);
    for max_delay in [0, 5, 40] {
        let packets = encode_with(&config("1", 2, max_delay), 50, |encoder, frame| {
            let time = frame.id * PERIOD + random.u64(..3 * PERIOD) * frame.id.min(1);
            frame.time = random.bool().then_some(time);
            frame.duration = random.bool().then(|| random.u64(..PERIOD));
            frame.force_key = random.u8(..20) == 0;
            encoder.set_quantizer(random.f32() * 51.0);
        });
        assert!(packets.is_sorted_by_key(|packet| packet.timing.dts));
        assert!(packets.iter().all(|packet| packet.timing.dts <= packet.timing.pts));
        assert_eq!(play_all(&packets).ids(), all(50));
    }
}

#[test]
fn the_first_packet_and_a_release_come_early_and_cost_no_key_frame() {
    let config = EncoderConfig { first_delay: 2, ..config("1/2,1", 3, 40) };
    let mut encoder = Encoder::new(config.clone()).unwrap();
    let mut packets = Vec::new();
    for id in 0..30 {
        packets.extend(encoder.push(InputFrame::new(scene(config.format, id), id)).unwrap());
        assert_eq!(packets.is_empty(), id < 2);
        if id % 10 == 9 {
            packets.extend(encoder.release().unwrap());
            assert_eq!(packets.len() as u64, id + 1);
        }
    }
    assert_eq!(key_frames(&packets), [0]);
    assert_eq!(play_all(&packets).ids(), all(30));
    let top_bytes = packets.iter().map(|packet| parse(packet).pictures[1].size as u64).sum();
    assert_eq!((encoder.stats()[1].frames, encoder.stats()[1].bytes), (30, top_bytes));
}

#[test]
fn the_decoder_hands_out_each_frame_as_soon_as_all_before_it_have_come() {
    for max_delay in [0, 20] {
        let packets = encode(&config("1", 1, max_delay), 30);
        let (mut decoder, mut shown) = (Decoder::new(DecoderConfig::default()).unwrap(), 0);
        for (index, packet) in packets.iter().enumerate() {
            shown += decoder.push(&packet.bytes, packet.id).unwrap().len();
            let has_come = |&id: &u64| packets[..=index].iter().any(|packet| packet.id == id);
            assert_eq!(shown, (0..).take_while(has_come).count());
        }
    }
}

#[test]
fn a_late_decoder_skips_only_what_nothing_refers_to() {
    let packets = encode(&config("1/2,1", 2, 9), 9);
    let played = play_with(DecoderConfig::default(), &packets, |decoder, _| {
        decoder.set_skip_non_reference(true)
    });
    assert_eq!((played.ids(), played.runs()), (vec![0, 2, 4, 6, 8], vec![(1, 0)]));
    assert!(played.losses.is_empty());
}
