//! The encoder's properties, events and meta.

use gst::prelude::*;
use gst::{ClockTime, Sample};
use gst_video::{DownstreamForceKeyUnitEvent, UpstreamForceKeyUnitEvent};

use crate::kit::{self, Folder, Rig, bytes, field, frames, is_key, through, video};

/// A field of a coded sample's `StrataLayerMeta`.
fn meta<T: for<'a> gst::glib::value::FromValue<'a> + 'static>(
    sample: &Sample,
    name: &str,
) -> Option<T> {
    let meta = gst::meta::CustomMeta::from_buffer(sample.buffer().unwrap(), "StrataLayerMeta");
    meta.unwrap().structure().get(name).ok()
}

/// The numbers of the frames, at 30 a second, of which `holds` is true.
fn numbers(coded: &[Sample], holds: impl Fn(&Sample) -> bool) -> Vec<u64> {
    let number = |sample| (kit::time(sample).mseconds() + 1) * 30 / 1000;
    let mut numbers: Vec<u64> = coded.iter().filter(|sample| holds(sample)).map(number).collect();
    numbers.sort();
    numbers
}

fn is_switch_point(sample: &Sample) -> bool {
    !is_key(sample) && meta(sample, "layer-1-switch-point") == Some(true)
}

#[test]
fn the_caps_list_the_layers() {
    let source = video("format=I420_10LE", 1);
    for (layers, listed) in [
        ("1", "96x64:10bit"),
        ("1/4:8bit,1/2:8bit,1", "24x16:8bit,48x32:8bit,96x64:10bit"),
        (" 32P , 1:Q+6, 1:Lossless", "48x32:10bit,96x64:10bit,96x64:10bit:lossless"),
        ("2/3", "64x43:10bit,96x64:10bit"),
    ] {
        let coded = through(&format!("strataenc layers=\"{layers}\" temporal-layers=3"), &source);
        assert_eq!(field(&coded[0], "layers").unwrap(), listed);
        assert_eq!(field(&coded[0], "temporal-layers").unwrap(), "3");
        assert_eq!(field(&coded[0], "width").unwrap(), "96");
    }
}

#[test]
fn a_layer_larger_than_the_input_is_left_out_with_one_warning() {
    let rig = Rig::new("strataenc layers=32p,720p");
    let coded = rig.run(&[video("", 2), video("framerate=25/1", 2)].concat()).unwrap();
    assert_eq!(field(&coded[0], "layers").unwrap(), "48x32:8bit,96x64:8bit");
    let warnings = rig.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains("720p"), "{warnings:?}");
}

#[test]
fn settings_that_make_no_sense_are_errors_that_name_the_cause() {
    for (settings, input, words) in [
        ("layers=1/2,half,1", "", &["\"half\"", "A good value"][..]),
        ("layers=1/0", "", &["\"1/0\""]),
        ("layers=1,1/2", "", &["\"1/2\""]),
        ("scalability-mode=L2T2_KEY_SHIFT", "", &["L2T2_KEY_SHIFT"]),
        ("scalability-mode=L9 temporal-layers=2", "", &["\"L9\"", "L3T3"]),
        ("switch-interval=500 inter-layer-prediction=off", "", &["inter-layer-prediction=on"]),
        ("tools-on=mode-scan tools-off=mode-scan+region-tree", "", &["mode-scan"]),
    ] {
        let error = Rig::new(&format!("strataenc {settings}")).run(&video(input, 2)).unwrap_err();
        assert!(words.iter().all(|word| error.contains(word)), "{settings}: {error}");
    }
}

#[test]
fn input_buffers_are_given_back_while_their_frames_are_still_held() {
    let (rig, source) = (Rig::new("strataenc max-latency=1000"), video("", 5));
    for sample in source {
        let buffer = sample.buffer_owned().unwrap();
        rig.push(&[sample]);
        assert!(buffer.is_writable() && buffer.is_all_memory_writable());
    }
    assert!(rig.take().is_empty());
    assert_eq!(numbers(&rig.finish(), |_| true), [0, 1, 2, 3, 4]);
}

#[test]
fn a_buffer_too_short_for_its_caps_is_an_error() {
    let short = kit::edit(&video("", 1), |_, buffer| buffer.set_size(100));
    let error = Rig::new("strataenc").run(&short).unwrap_err();
    assert!(error.contains("does not hold the frame"), "{error}");
}

#[test]
fn a_scalability_mode_sets_three_properties_and_the_last_set_wins() {
    let rig = Rig::new("strataenc");
    let encoder = rig.element("strataenc");
    let read = || {
        let text =
            |name| encoder.property_value(name).serialize().unwrap().replace(['\\', '"'], "");
        ["layers", "temporal-layers", "inter-layer-prediction"].map(text).join(" ")
    };
    for (mode, expected) in
        [("L3T3", "1/4,1/2,1 3 on"), ("L2T1h_KEY", "2/3,1 1 key-frames"), ("S2T2", "1/2,1 2 off")]
    {
        encoder.set_property("scalability-mode", mode);
        assert_eq!(read(), expected);
        assert_eq!(encoder.property::<String>("scalability-mode"), mode);
    }
    encoder.set_property("temporal-layers", 4u32);
    assert_eq!(read(), "1/2,1 4 off");
    assert_eq!(encoder.property::<Option<String>>("scalability-mode"), None);
}

#[test]
fn each_coding_property_changes_the_stream_but_threads_do_not() {
    let source = video("", 10);
    let stream =
        |settings: &str| bytes(&through(&format!("strataenc layers=1/2,1 {settings}"), &source));
    let usual = stream("threads=1");
    assert!(stream("threads=3") == usual);
    assert!(stream("tune=zerolatency max-latency=500") == stream("max-latency=0"));
    for settings in [
        "tune=psnr",
        "tools-off=mode-scan",
        "tools-off=transform-pairs+region-tree",
        "inter-layer-prediction=off",
        "speed-preset=ultrafast",
    ] {
        assert!(stream(settings) != usual, "{settings}");
    }
}

#[test]
fn the_quantizer_changes_while_playing_without_a_key_frame() {
    let (source, rig) = (video("", 16), Rig::new("strataenc max-latency=0 quantizer=45"));
    rig.push(&source[..8]);
    rig.element("strataenc").set_property("quantizer", 10u32);
    rig.push(&source[8..]);
    let coded = rig.finish();
    assert_eq!(numbers(&coded, is_key), [0]);
    let (decoded, source) = (frames(&through("stratadec", &coded)), frames(&source));
    let (before, after) = (decoded[7].psnr(&source[7]), decoded[15].psnr(&source[15]));
    assert!(after > before + 8.0, "{before:.1} dB, then {after:.1} dB");
}

#[test]
fn active_layers_change_while_playing_without_a_key_frame() {
    for latency in [0, 150] {
        let source = video("", 45);
        let rig = Rig::new(&format!("strataenc layers=1/2,1 max-latency={latency}"));
        for (frames, active) in source.chunks(15).zip([0u32, 1, 2]) {
            rig.element("strataenc").set_property("active-layers", active);
            rig.push(frames);
        }
        let coded = rig.finish();
        assert_eq!(numbers(&coded, is_key), [0]);
        let decoded = through("stratadec", &coded);
        assert_eq!(kit::times(&decoded), kit::times(&source));
        for samples in [&coded, &decoded] {
            let mut widths: Vec<_> = samples.iter().map(|s| field(s, "width").unwrap()).collect();
            widths.dedup();
            assert_eq!(widths, ["96", "48", "96"]);
        }
    }
}

#[test]
fn key_frames_come_at_the_interval_and_on_request_from_either_side() {
    let source = video("", 30);
    for latency in [0, 300] {
        let rig = Rig::new(&format!("strataenc key-int-max=12 max-latency={latency}"));
        rig.push(&source[..15]);
        assert!(rig.send(UpstreamForceKeyUnitEvent::builder().build()));
        rig.push(&source[15..20]);
        let at_frame_24 = ClockTime::from_mseconds(800);
        assert!(rig.send(DownstreamForceKeyUnitEvent::builder().running_time(at_frame_24).build()));
        rig.push(&source[20..]);
        assert_eq!(numbers(&rig.finish(), is_key), [0, 12, 15, 24]);
        let events = rig.downstream_events();
        assert_eq!(
            events.iter().filter(|e| DownstreamForceKeyUnitEvent::parse(e).is_ok()).count(),
            2
        );
    }
}

#[test]
fn switch_points_come_at_the_interval_and_on_request() {
    let source = video("", 20);
    let coded = through("strataenc layers=1/2,1 max-latency=0 switch-interval=200", &source);
    assert_eq!(numbers(&coded, is_switch_point), [6, 12, 18]);

    let rig = Rig::new("strataenc layers=1/2,1 max-latency=0");
    rig.push(&source[..7]);
    assert!(
        rig.send(UpstreamForceKeyUnitEvent::builder().other_field("strata-layers", 2u32).build())
    );
    rig.push(&source[7..]);
    let coded = rig.finish();
    assert_eq!((numbers(&coded, is_switch_point), numbers(&coded, is_key)), (vec![7], vec![0]));
}

#[test]
fn the_meta_and_the_stats_account_for_every_layer() {
    let rig = Rig::new("strataenc layers=1/2,1 temporal-layers=3 quantizer=20");
    let coded = rig.run(&video("", 9)).unwrap();
    let in_layer = |layer: u32| numbers(&coded, |s| meta(s, "temporal-layer") == Some(layer));
    assert_eq!([0, 1, 2].map(in_layer), [vec![0, 4, 8], vec![2, 6], vec![1, 3, 5, 7]]);

    let stats = rig.element("strataenc").property::<gst::Structure>("stats");
    assert_eq!(stats.get("layers"), Ok(2u32));
    let layer_bytes = [0, 1].map(|layer| {
        let size = |sample| meta::<u32>(sample, &format!("layer-{layer}-size")).unwrap();
        let bytes = u64::from(coded.iter().map(size).sum::<u32>());
        assert_eq!(stats.get(format!("layer-{layer}-bytes")), Ok(bytes));
        assert_eq!(stats.get(format!("layer-{layer}-frames")), Ok(9u64));
        let quantizer: f64 = stats.get(format!("layer-{layer}-quantizer")).unwrap();
        assert!((20.0..45.0).contains(&quantizer), "{stats}");
        bytes
    });
    let headers = bytes(&coded).len() as u64 - layer_bytes.iter().sum::<u64>();
    assert!((9..400).contains(&headers), "{headers}");

    let decoded = through("stratadec", &coded);
    assert!(
        gst::meta::CustomMeta::from_buffer(decoded[0].buffer().unwrap(), "StrataLayerMeta")
            .is_err()
    );
}

#[test]
fn presets_are_loaded_from_a_file() {
    kit::init();
    let folder = Folder::new();
    folder.write(
        "GstStrataEnc.prs",
        b"[_presets_]\nversion=1.22.0\nelement-name=GstStrataEnc\n\n\
          [Call]\nscalability-mode=L2T2\ntune=zerolatency\ntools-off=mode-scan\n",
    );
    gst::Preset::set_app_dir(folder.path("")).unwrap();
    let rig = Rig::new("strataenc");
    let encoder = rig.element("strataenc");
    encoder.dynamic_cast_ref::<gst::Preset>().unwrap().load_preset("Call").unwrap();
    let tools = encoder.property_value("tools-off");
    assert_eq!(gst::glib::FlagsValue::from_value(&tools).unwrap().1[0].nick(), "mode-scan");
    rig.push(&video("", 1));
    assert_eq!(field(&rig.take()[0], "layers").unwrap(), "48x32:8bit,96x64:8bit");
}

#[test]
fn late_frames_are_dropped_only_with_qos() {
    for (qos, kept) in [(false, vec![0, 1, 2, 3, 4, 5]), (true, vec![0, 4, 5])] {
        let (source, rig) = (video("", 6), Rig::new(&format!("strataenc max-latency=0 qos={qos}")));
        rig.push(&source[..1]);
        rig.send(gst::event::Qos::new(
            gst::QOSType::Underflow,
            1.0,
            0,
            ClockTime::from_mseconds(110),
        ));
        rig.push(&source[1..]);
        assert_eq!(numbers(&through("stratadec", &rig.finish()), |_| true), kept);
    }
}
