//! Fixed choices of operating point, in `stratadec` and `strataselect`.

use gst::prelude::*;
use gst::{ClockTime, Sample};

use crate::kit::{Frame, Rig, assert_close, bytes, field, frames, through, times, video};

const LADDER: &str = "strataenc speed-preset=ultrafast quantizer=10 layers=1/4:8bit,1/2:8bit,1 \
                      temporal-layers=3";

fn ladder(count: usize) -> Vec<Sample> {
    through(LADDER, &video("format=I420_10LE", count))
}

fn durations(samples: &[Sample]) -> Vec<ClockTime> {
    samples.iter().map(|sample| sample.buffer().unwrap().duration().unwrap()).collect()
}

#[test]
fn each_of_nine_points_shows_the_source_at_its_size_and_rate_whether_cut_or_chosen() {
    let coded = ladder(20);
    let layers = ["width=24,height=16", "width=48,height=32", "format=I420_10LE"];
    for (layer, fields) in layers.into_iter().enumerate() {
        for (temporal_layer, step, rate) in [(0, 4, "15/2"), (1, 2, "15/1"), (2, 1, "30/1")] {
            let limits = format!("max-layer={layer} max-temporal-layer={temporal_layer}");
            let chosen = through(&format!("stratadec {limits}"), &coded);
            let source: Vec<_> = video(fields, 21).into_iter().step_by(step).collect();
            assert_close(&chosen, &source[..source.len() - 1], 28.0);
            assert_eq!(times(&chosen), times(&source[..source.len() - 1]));
            let gaps: Vec<_> = times(&source).windows(2).map(|pair| pair[1] - pair[0]).collect();
            assert_eq!(durations(&chosen), gaps);
            assert_eq!(field(&chosen[0], "framerate").unwrap(), rate);

            let cut = through(&format!("strataselect {limits}"), &coded);
            assert_eq!(bytes(&cut) == bytes(&coded), (layer, temporal_layer) == (2, 2));
            for name in ["width", "height", "framerate"] {
                assert_eq!(field(&cut[0], name), field(&chosen[0], name));
            }
            assert!(durations(&cut)[1..].iter().all(|duration| gaps.contains(duration)));
            let decoded = through("stratadec", &cut);
            assert_eq!((frames(&decoded), times(&decoded)), (frames(&chosen), times(&chosen)));
            assert_eq!((decoded[0].caps(), durations(&decoded)), (chosen[0].caps(), gaps));
        }
    }
}

#[test]
fn every_limit_chooses_the_highest_point_within_it() {
    let coded = ladder(8);
    for (limits, layer, temporal_layer) in [
        ("max-width=95", 1, 2),
        ("max-width=96 max-height=31", 0, 2),
        ("max-bit-depth=9", 1, 2),
        ("max-framerate=29/1", 2, 1),
        ("max-framerate=15/2 max-layer=7 max-temporal-layer=3", 2, 0),
    ] {
        for name in ["stratadec", "strataselect"] {
            let rig = Rig::new(&format!("{name} {limits}"));
            assert_eq!(rig.element(name).property::<i32>("current-layer"), -1);
            let output = rig.run(&coded).unwrap();
            assert_eq!(output.len(), 2 << temporal_layer, "{name} {limits}");
            assert_eq!(field(&output[0], "width"), Some((24 << layer).to_string()));
            let current = |property| rig.element(name).property::<i32>(property);
            assert_eq!(current("current-layer"), layer);
            assert_eq!(current("current-temporal-layer"), temporal_layer);
            assert_eq!(rig.warnings(), [""; 0]);
        }
    }
}

#[test]
fn limits_below_the_base_layer_give_the_base_layer_and_one_warning() {
    let coded = ladder(8);
    for name in ["stratadec", "strataselect"] {
        let rig = Rig::new(&format!("{name} max-height=2 max-framerate=1/1"));
        let output = rig.run(&coded).unwrap();
        assert_eq!((output.len(), field(&output[0], "height").unwrap()), (2, "16".into()));
        let warnings = rig.warnings();
        assert!(warnings.len() == 1 && warnings[0].contains("24x16"), "{warnings:?}");
    }
}

#[test]
fn downstream_caps_choose_by_size_rate_and_format() {
    let coded = ladder(8);
    for (caps, limits, warnings) in [
        ("height=32", "max-layer=1", 0),
        ("width=[1,30],framerate=15/1", "max-layer=0 max-temporal-layer=1", 0),
        ("format=I420", "max-layer=1", 1),
    ] {
        let expected = frames(&through(&format!("stratadec {limits}"), &coded));
        let rig = Rig::new(&format!("stratadec ! video/x-raw,{caps}"));
        assert_eq!(frames(&rig.run(&coded).unwrap()), expected, "{caps}");
        assert_eq!(rig.warnings().len(), warnings, "{caps}");
    }
    let cut = through("strataselect ! video/x-strata,height=32,framerate=15/1", &coded);
    assert_eq!(
        bytes(&cut),
        bytes(&through("strataselect max-layer=1 max-temporal-layer=1", &coded))
    );
}

#[test]
fn full_output_size_scales_a_lower_layer_up() {
    let output = through("stratadec max-layer=1 output-size=full", &ladder(4));
    assert_close(&output, &video("format=I420_10LE", 4), 28.0);
    assert_ne!(frames(&output), frames(&through("stratadec", &ladder(4))));
    assert_eq!(field(&output[0], "pixel-aspect-ratio").unwrap(), "1/1");
}

#[test]
fn max_pixels_rules_layers_out_and_refuses_a_stream_that_has_no_other() {
    let coded = ladder(4);
    for size in ["layer", "full"] {
        let output = through(&format!("stratadec max-pixels=2000 output-size={size}"), &coded);
        assert_eq!(Frame::new(&output[0]).size(), (48, 32));
    }
    let error = Rig::new("stratadec max-pixels=100").run(&coded).unwrap_err();
    assert!(error.contains("24x16") && error.contains("max-pixels"), "{error}");
}

#[test]
fn a_cut_stream_can_be_cut_again_and_keeps_its_layer_numbers() {
    let encoder = format!("{LADDER} inter-layer-prediction=off");
    let coded = through(&encoder, &video("", 8));
    let cut = through("strataselect max-layer=1 ! strataselect max-temporal-layer=1", &coded);
    assert_eq!(field(&cut[0], "layers").unwrap(), "-,48x32:8bit");
    let rig = Rig::new("stratadec");
    let expected = through("stratadec max-layer=1 max-temporal-layer=1", &coded);
    assert_eq!(frames(&rig.run(&cut).unwrap()), frames(&expected));
    assert_eq!(rig.element("stratadec").property::<i32>("current-layer"), 1);
}
