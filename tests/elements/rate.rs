//! The encoder's rate control.

use gst::prelude::*;
use gst::{MessageType, Sample};

use crate::kit::{self, Rig, assert_close, bytes, end_to_end, is_key, through, video};

const ENCODER: &str = "strataenc speed-preset=ultrafast";

/// In kbit/s, at 30 frames a second.
fn bitrate(coded: &[Sample]) -> f64 {
    bytes(coded).len() as f64 / 125.0 * 30.0 / coded.len() as f64
}

#[track_caller]
fn assert_near(coded: &[Sample], target: f64, tolerance: f64) {
    let rate = bitrate(coded);
    assert!((rate / target - 1.0).abs() <= tolerance, "{rate:.1} is not {target}");
}

/// Asserts that a buffer of 600 ms that drains at `rate` never overruns.
#[track_caller]
fn assert_fits(coded: &[Sample], rate: f64) {
    let mut level = 0.0_f64;
    for (index, sample) in coded.iter().enumerate() {
        level = (level - rate / 30.0).max(0.0) + sample.buffer().unwrap().size() as f64 / 125.0;
        assert!(level <= 0.6 * rate, "frame {index} overruns");
    }
}

#[test]
fn each_layer_that_is_cut_out_has_its_bitrate() {
    let source = video("", 240);
    let settings = "tune=zerolatency scalability-mode=L2T2 layer-bitrates=\" 25, 70\"";
    let coded = through(&format!("{ENCODER} {settings}"), &source);
    for (layer, target) in [(0, 25.0), (1, 70.0)] {
        let cut = through(&format!("strataselect max-layer={layer}"), &coded);
        assert_near(&cut, target, 0.03);
        assert_fits(&cut, target);
    }
    assert_close(&through("stratadec", &coded), &source, 30.0);
}

#[test]
fn a_bitrate_beside_layer_bitrates_keeps_their_proportions() {
    let settings = "tune=zerolatency layers=1/2,1 layer-bitrates=400,1000 bitrate=60";
    let coded = through(&format!("{ENCODER} {settings}"), &video("", 150));
    assert_near(&coded, 60.0, 0.03);
    assert_near(&through("strataselect max-layer=0", &coded), 24.0, 0.03);
}

/// Asserts that each frame rate that is cut out of `coded` has its percentage of `rate`.
#[track_caller]
fn assert_shares(coded: &[Sample], skipped: usize, rate: f64, shares: &[f64]) {
    let start = coded[skipped].buffer().unwrap().dts();
    let seconds = (coded.len() - skipped) as f64 / 30.0;
    for (layer, share) in shares.iter().enumerate() {
        let mut cut = through(&format!("strataselect max-temporal-layer={layer}"), coded);
        cut.retain(|sample| skipped == 0 || sample.buffer().unwrap().dts() >= start);
        let found = 100.0 * bytes(&cut).len() as f64 / 125.0 / seconds / rate;
        assert!((found / share - 1.0).abs() <= 0.08, "{found:.1}% is not {share}%");
    }
}

#[test]
fn each_frame_rate_of_each_layer_has_its_share() {
    let source = video("", 300);
    for mode in ["tune=zerolatency", "rate-control=cbr", "rate-control=vbr"] {
        let settings = "scalability-mode=L2T3 layer-bitrates=40,120 temporal-shares=40,60,100";
        let coded = through(&format!("{ENCODER} {mode} {settings}"), &source);
        for (layer, target) in [(0, 40.0), (1, 120.0)] {
            let cut = through(&format!("strataselect max-layer={layer}"), &coded);
            assert_shares(&cut, 0, target, &[40.0, 60.0, 100.0]);
            if !mode.ends_with("vbr") {
                assert_fits(&cut, target);
            }
        }
        assert_close(&through("stratadec", &coded), &source, 28.0);
    }
}

#[test]
fn temporal_shares_change_while_playing() {
    let settings = "tune=zerolatency temporal-layers=2 bitrate=80 temporal-shares=80,100";
    let (rig, source) = (Rig::new(&format!("{ENCODER} {settings}")), video("", 280));
    rig.push(&source[..140]);
    rig.element("strataenc").set_property("temporal-shares", "45, 100");
    rig.push(&source[140..]);
    let coded = rig.finish();
    assert!(!coded[1..].iter().any(is_key));
    assert_shares(&coded[..140], 0, 80.0, &[80.0, 100.0]);
    assert_shares(&coded, 140, 80.0, &[45.0, 100.0]);
}

#[test]
fn temporal_shares_without_a_bitrate_get_a_warning() {
    let rig = Rig::new(&format!("{ENCODER} temporal-layers=2 temporal-shares=60,100"));
    assert_eq!(rig.run(&video("", 4)).unwrap().len(), 4);
    let warnings = rig.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains("temporal-shares"), "{warnings:?}");
}

#[test]
fn a_slow_camera_gets_its_bitrate() {
    let source = "videotestsrc num-buffers=150 pattern=ball motion=sweep \
                  ! video/x-raw,width=160,height=120,framerate=10/1";
    let encoder = format!("{ENCODER} tune=zerolatency temporal-layers=3 bitrate=20");
    let coded = kit::play(&format!("{source} ! {encoder} ! appsink name=out"), &[]);
    let rate = bytes(&coded).len() as f64 / 125.0 / 15.0;
    assert!((rate / 20.0 - 1.0).abs() <= 0.03, "{rate:.1} is not 20");
}

#[test]
fn a_file_ends_near_its_average() {
    let source = "videotestsrc num-buffers=150 horizontal-speed=1 ! video/x-raw,width=96,height=64";
    let coded = kit::play(&format!("{source} ! {ENCODER} bitrate=70 ! appsink name=out"), &[]);
    assert_near(&coded, 70.0, 0.03);
}

#[test]
fn rates_change_while_playing_with_no_key_frame() {
    let (rig, source) = (Rig::new(&format!("{ENCODER} tune=zerolatency")), video("", 250));
    rig.push(&source[..10]);
    rig.take();
    let changes = [("bitrate", "80", 80.0), ("bitrate", "40", 40.0), ("max-bitrate", "20", 20.0)];
    for ((name, value, target), part) in changes.into_iter().zip(source[10..].chunks(80)) {
        rig.element("strataenc").set_property_from_str(name, value);
        rig.push(part);
        let coded = rig.take();
        assert!(!coded.iter().any(is_key));
        assert_near(&coded[24..56], target, 0.1);
    }
    let warnings = rig.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains("max-bitrate"), "{warnings:?}");
}

#[test]
fn the_buffer_holds_across_new_caps_and_the_rate_after_a_flush() {
    let sizes = ["", "width=160,height=96", "format=I420_10LE", "width=64,height=48"];
    let source = end_to_end((0..20).map(|part| video(sizes[part % 4], 7)));
    let rig = Rig::new(&format!("{ENCODER} tune=zerolatency layers=1/2,1 bitrate=60"));
    rig.push(&source);
    assert_fits(&rig.take(), 60.0);
    rig.flush();
    assert_near(&rig.run(&video("", 150)).unwrap(), 60.0, 0.03);
}

#[test]
fn a_target_beyond_reach_gets_one_warning() {
    let rig = Rig::new(&format!("{ENCODER} rate-control=cbr bitrate=1"));
    let source = end_to_end([video("", 40), video("width=64", 40)]);
    assert_eq!(rig.run(&source).unwrap().len(), 80);
    let warnings = rig.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains("cannot meet"), "{warnings:?}");
}

#[test]
fn layers_that_are_left_out_take_their_bitrates_with_them() {
    let settings = "tune=zerolatency layers=32p,64p,720p layer-bitrates=20,60,2000";
    assert_near(&through(&format!("{ENCODER} {settings}"), &video("", 150)), 60.0, 0.03);
}

#[test]
fn rates_that_make_no_sense_are_errors_that_name_the_cause() {
    for (settings, words) in [
        ("layers=1/2,1 layer-bitrates=300,300", "above the one before"),
        ("layers=1/2,1 layer-bitrates=0,300", "above 0"),
        ("layers=1/2,1 layer-bitrates=100,200,300", "2 and not 3"),
        ("layers=1/2,1 layer-bitrates=100", "2 and not 1"),
        ("layer-bitrates=1.5M", "\"1.5M\""),
        ("bitrate=90 temporal-layers=3 temporal-shares=60,40,100", "above the one before"),
        ("bitrate=90 temporal-layers=3 temporal-shares=40,20,40", "above the one before"),
        ("bitrate=90 temporal-layers=2 temporal-shares=40,60", "100 and not 60"),
        ("bitrate=90 scalability-mode=L1T2 temporal-shares=40,60,100", "2 and not 3"),
        ("bitrate=90 temporal-layers=2 temporal-shares=60%,100%", "\"60%\""),
        ("rate-control=cbr", "need bitrate"),
        ("bitrate=100 qp-min=30 qp-max=20", "qp-min"),
        ("layers=1/2,1:lossless max-bitrate=100", "lossless"),
    ] {
        let error = Rig::new(&format!("strataenc {settings}")).run(&video("", 2)).unwrap_err();
        assert!(error.contains(words), "{settings}: {error}");
    }
}

#[test]
fn a_mistake_while_playing_is_reported_once_and_loses_no_frame() {
    let rig = Rig::new(&format!("{ENCODER} tune=zerolatency layers=1/2,1 layer-bitrates=20,60"));
    let source = video("", 150);
    rig.push(&source[..10]);
    rig.element("strataenc").set_property("layer-bitrates", "90,30");
    rig.push(&source[10..]);
    assert_eq!(rig.messages(MessageType::Error).len(), 1);
    let coded = rig.finish();
    assert_eq!(coded.len(), 150);
    assert_near(&coded, 60.0, 0.03);
}
