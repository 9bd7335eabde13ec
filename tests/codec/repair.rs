//! Reports of loss are answered from older frames, and not with key frames.

use gststrata::codec::stream::PictureId;

use super::*;

/// Receiver 0 loses the pictures that `is_lost` names by frame and layer, and reports each after
/// `delay` frames. Returns the packets as they were sent, and as it got them.
fn call(
    config: &EncoderConfig,
    (frames, delay, receivers): (u64, u64, u32),
    mut is_lost: impl FnMut(u64, usize) -> bool,
    as_report: impl Fn(PictureId) -> LossReport,
) -> [Vec<Packet>; 2] {
    let mut encoder = Encoder::new(config.clone()).unwrap();
    let (mut sent, mut received, mut reports) = (Vec::new(), Vec::new(), Vec::new());
    for id in 0..frames {
        let due: Vec<_> = reports.extract_if(.., |(at, _)| *at <= id).map(|(_, it)| it).collect();
        let request = encoder.repair(&due);
        if let Some(Request::SwitchPoint(layers)) = request {
            encoder.request_switch_point(layers);
        }
        let force_key = request == Some(Request::KeyFrame);
        let frame = InputFrame { force_key, ..InputFrame::new(scene(config.format, id), id) };
        let packet = encoder.push(frame).unwrap().remove(0);
        if packet.key {
            let listening = LossReport::Listening { layers: LayerSet::ALL, parity_percent: 0 };
            reports.extend((0..receivers).map(|receiver| (id, (receiver, listening))));
        }
        let (unit, mut bytes) = (parse(&packet), packet.bytes.clone());
        let mut end = bytes.len();
        for picture in unit.pictures.iter().rev() {
            if is_lost(id, picture.layer) {
                bytes.drain(end - picture.size..end);
                let (key_id, number) = (unit.frame.key_id, unit.frame.number);
                let lost = PictureId { key_id, number, layer: picture.layer };
                reports.push((id + delay, (0, as_report(lost))));
            }
            end -= picture.size;
        }
        drop(unit);
        received.push(Packet { bytes, ..packet.clone() });
        sent.push(packet);
    }
    [sent, received]
}

fn key_frames(packets: &[Packet]) -> Vec<u64> {
    packets.iter().filter(|packet| packet.key).map(|packet| packet.id).collect()
}

fn at_top(packets: &[Packet]) -> Vec<u64> {
    let top = packets[0].operating_point.layer();
    play_all(packets).frames.iter().filter(|it| it.layer == top).map(|it| it.id).collect()
}

#[test]
fn a_reported_loss_lasts_only_until_the_report() {
    for (temporal_layers, delay, layer) in [(1, 3, 0), (1, 9, 1), (3, 5, 0), (3, 14, 1), (4, 6, 1)]
    {
        let is_lost = |id, own| (id, own) == (40, layer);
        let config = config("1/2,1", temporal_layers, 0);
        let [sent, received] = call(&config, (70, delay, 1), is_lost, LossReport::Lost);
        assert_eq!(at_top(&received), (0..40).chain(40 + delay..70).collect::<Vec<_>>());
        assert_eq!((key_frames(&sent), at_top(&sent)), (vec![0], all(70)));
        assert!(sent[1..].iter().all(|packet| !parse(packet).pictures[1].switch_point));
    }
}

#[test]
fn a_layer_with_no_picture_left_starts_anew_from_the_one_below() {
    let is_lost = |id, layer| (id, layer) == (0, 1);
    let [sent, received] = call(&config("1/2,1", 3, 0), (20, 5, 1), is_lost, LossReport::Lost);
    assert_eq!((key_frames(&sent), play_all(&received).runs()), (vec![0], vec![(0, 0), (1, 8)]));
}

#[test]
fn a_receiver_with_nothing_gets_a_key_frame() {
    let config = EncoderConfig { key_interval: 32, ..config("1/2,1", 3, 0) };
    let [sent, received] = call(&config, (50, 5, 1), |id, _| id == 32, LossReport::Lost);
    assert_eq!(key_frames(&sent), [0, 32, 37]);
    assert_eq!(at_top(&received), (0..32).chain(37..50).collect::<Vec<_>>());
}

#[test]
fn a_report_that_names_nothing_is_answered_from_an_old_frame_until_it_keeps_coming() {
    for temporal_layers in [1, 3] {
        let is_lost = |id, layer| [40, 80, 120, 160].contains(&id) && layer == 0;
        let config = config("1/2,1", temporal_layers, 0);
        let [sent, received] = call(&config, (170, 8, 1), is_lost, |_| LossReport::Unspecified);
        assert_eq!(key_frames(&sent), [0, 168]);
        let expected: Vec<_> = (0..170).filter(|id| *id < 40 || id % 40 >= 8).collect();
        assert_eq!(at_top(&received), expected);
    }
}

#[test]
fn every_ladder_recovers_from_random_loss_without_key_frames() {
    let mut random = fastrand::Rng::with_seed(17);
    for _ in 0..24 {
        let layers = ["1", "1/2,1", "1/4,1/2,1"][random.usize(..3)];
        let mut config = config(layers, random.u8(1..=4), 0);
        config.preset = [Preset::Ultrafast, Preset::Medium][random.usize(..2)];
        if random.u8(..4) == 0 {
            config.inter_layer_prediction = InterLayerPrediction::Off;
        }
        let (delay, loss) = (random.u64(1..14), random.f32() / 8.0);
        let is_lost = |id, _| (1..150).contains(&id) && random.f32() < loss;
        let [sent, received] = call(&config, (200, delay, 1), is_lost, LossReport::Lost);
        let what = format!("{config:?}, delay {delay}, loss {loss}");
        assert_eq!((key_frames(&sent), at_top(&sent)), (vec![0], all(200)), "{what}");
        assert!(at_top(&received).ends_with(&all(200)[180..]), "{what}");
    }
}

#[test]
fn frequent_loss_keeps_the_layers_apart_and_each_loss_within_its_cycle() {
    let is_lost = |id, _| id > 0 && id % 20 == 0;
    let [_, received] = call(&config("1/2,1", 3, 0), (240, 11, 1), is_lost, LossReport::Lost);
    let expected: Vec<_> = (200..240).filter(|id| id % 20 >= 4).collect();
    assert!(at_top(&received).ends_with(&expected), "{:?}", at_top(&received));
    assert!(!parse(&received[239]).pictures[1].uses_below);
}

#[test]
fn a_viewer_among_others_that_asks_for_its_broken_top_layer_brings_no_key_frame() {
    let is_lost = |id, layer| id > 0 && layer == 1;
    let as_report = |lost: PictureId| match lost.number {
        number if number > 40 && number % 6 == 1 => LossReport::Unspecified,
        _ => LossReport::Lost(lost),
    };
    let [sent, received] = call(&config("1/2,1", 3, 0), (120, 5, 2), is_lost, as_report);
    assert_eq!((key_frames(&sent), play_all(&received).ids()), (vec![0], all(120)));
}

#[test]
fn a_bad_link_among_others_keeps_the_base_and_leaves_the_top_layer_alone() {
    let (config, mut random) = (config("1/2,1", 3, 0), fastrand::Rng::with_seed(5));
    let is_lost = |id, layer| id > 0 && random.f32() < [0.08, 0.3][layer];
    let [sent, received] = call(&config, (240, 5, 2), is_lost, LossReport::Lost);
    let [lossless, _] = call(&config, (240, 5, 2), |_, _| false, LossReport::Lost);
    let nearest = |packet: &Packet| parse(packet).pictures[1].references.first().copied();
    let changed = sent.iter().zip(&lossless).filter(|(a, b)| nearest(a) != nearest(b)).count();
    assert!(changed <= 6 && key_frames(&sent) == [0], "{changed} repairs of the top layer");
    assert!(play_all(&received).frames.len() > 170);
}
