//! Intra refresh: key frames that are spread over many frames.

use strata_tools::conformance::paint_page;

use super::*;

fn refreshing(layers: &str, temporal_layers: u8, height: usize) -> EncoderConfig {
    let mut config = config(layers, temporal_layers, 0);
    (config.format.width, config.format.height) = (72, height);
    EncoderConfig { intra_refresh: true, key_interval: 20, ..config }
}

/// Detail that moves up by `speed` lines in each frame, out of the rows that are yet to be refreshed.
fn rising(format: Format, frame: u64, speed: f32) -> Picture {
    video::paint(format, |plane, x, y| {
        let y = (y << format.chroma.shifts(plane).1) as f32 + speed * frame as f32;
        0.5 + 0.25 * (y / 2.3 + (x as f32 / 5.0).sin()).sin() + 0.2 * (y * y / 900.0).cos()
    })
}

fn recovery(packet: &Packet) -> u64 {
    packet.id + u64::from(parse(packet).frame.refresh.unwrap().recovery)
}

#[test]
fn a_viewer_who_joins_sees_nothing_and_then_the_very_pictures() {
    let (mut random, mut joins) = (fastrand::Rng::with_seed(9), 0);
    for round in 0..40 {
        let layers = ["1", "1/2,1", "1/4,2/3,1", "1:q+6,1:lossless"][random.usize(..4)];
        let mut config = refreshing(layers, random.u8(1..=3), random.usize(65..300));
        config.preset = [Preset::Ultrafast, Preset::Veryfast, Preset::Medium][round % 3];
        config.format.chroma = [ChromaFormat::Yuv420, ChromaFormat::Yuv444][random.usize(..2)];
        config.quantizer = 15.0 + 30.0 * random.f32();
        (config.screen, config.max_delay) = (round % 4 == 0, [0, 5][random.usize(..2)]);
        let speed = [0.0, 0.3, 2.0, 7.25, -3.0][random.usize(..5)];
        let packets = encode_with(&config, 40, |_, frame| {
            frame.picture = match config.screen {
                true => paint_page(config.format, frame.id as usize * speed as usize),
                false => rising(config.format, frame.id, speed),
            };
        });
        assert_eq!(play_all(&packets).ids(), all(40), "{config:?}");
        // Fast motion may pass for a scene cut.
        if packets.iter().filter(|packet| packet.key).map(|packet| packet.id).ne([0, 20]) {
            continue;
        }
        joins += 1;
        let joined = play_all(&packets[20..]);
        assert_eq!(joined.ids(), (recovery(&packets[20])..40).collect::<Vec<_>>(), "{config:?}");
        assert_eq!((joined.runs().len(), joined.losses, joined.requests), (1, vec![], vec![]));
    }
    assert!(joins > 30, "{joins}");
}

#[test]
fn no_frame_after_the_first_comes_near_the_size_of_a_key_frame() {
    for preset in [Preset::Ultrafast, Preset::Medium] {
        let config = EncoderConfig { preset, ..refreshing("1", 1, 640) };
        let packets = encode_with(&config, 45, |_, frame| {
            frame.picture = rising(config.format, frame.id, 0.0);
        });
        let largest = packets[1..].iter().map(|packet| packet.bytes.len()).max().unwrap();
        assert!(3 * largest < packets[0].bytes.len(), "{largest} of {}", packets[0].bytes.len());
        assert!(packets[20].key && recovery(&packets[20]) == 29);
    }
}

#[test]
fn a_loss_ends_with_the_next_refresh_and_a_new_layer_begins_there() {
    let packets = encode(&refreshing("1/2,1", 2, 192), 40);
    let whole = recovery(&packets[20]);
    let lossy = [&packets[..10], &packets[11..]].concat();
    assert_eq!(play_all(&lossy).ids(), (0..10).chain(whole..40).collect::<Vec<_>>());
    let raised = play_all(&select(&packets, |index| up_to(usize::from(index > 10))));
    assert_eq!((raised.ids(), raised.runs()), (all(40), vec![(0, 0), (1, whole)]));
    let slower = LayerLimits { temporal_layer: Some(0), ..LayerLimits::default() };
    assert_eq!(play_all(&select(&packets, |_| slower)).frames.len(), 20);
}

#[test]
fn a_request_waits_for_the_refresh_under_way_and_a_forced_key_frame_is_whole() {
    let packets = encode_with(&refreshing("1", 1, 256), 20, |encoder, frame| {
        assert!(![5, 6].contains(&frame.id) || encoder.request_refresh());
        frame.force_key = frame.id == 15;
    });
    let keys = packets.iter().filter(|packet| packet.key);
    let keys: Vec<_> = keys.map(|it| (it.id, parse(it).frame.refresh.is_some())).collect();
    assert_eq!(keys, [(0, false), (5, true), (9, true), (15, false)]);
    assert_eq!(play_all(&packets).ids(), all(20));
}
