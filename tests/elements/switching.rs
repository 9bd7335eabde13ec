//! Changes of operating point while playing.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{MessageType, Sample};

use crate::kit::{Frame, Rig, field, frames, is_key, through, times, video};

/// Without and with reordering.
const LATENCIES: [u32; 2] = [0, 330];

fn encoder(latency: u32) -> String {
    format!("strataenc speed-preset=ultrafast layers=1/4,1/2,1 max-latency={latency}")
}

/// Each width that comes out, with the index of the first frame that has it.
fn runs(output: &[Sample]) -> Vec<(usize, usize)> {
    let mut runs: Vec<_> = frames(output).iter().map(|frame| frame.width).zip(0..).collect();
    runs.dedup_by_key(|run| run.0);
    runs
}

/// Asserts that each frame is there once, and equals a fixed decode of one layer of `coded`.
#[track_caller]
fn assert_seamless(output: &[Sample], coded: &[Sample]) {
    let fixed = [0, 1, 2].map(|layer| through(&format!("stratadec max-layer={layer}"), coded));
    assert_eq!(times(output), times(&fixed[0]));
    for (index, frame) in frames(output).into_iter().enumerate() {
        assert!(fixed.iter().any(|layer| Frame::new(&layer[index]) == frame), "frame {index}");
    }
}

fn changes(rig: &Rig) -> Vec<(i32, i32)> {
    let change = |message: gst::Message| {
        let fields = message.structure().filter(|s| s.has_name("strata-layer-changed"))?;
        Some((fields.get("layer").unwrap(), fields.get("temporal-layer").unwrap()))
    };
    rig.messages(MessageType::Element).into_iter().filter_map(change).collect()
}

#[test]
fn the_decoder_goes_down_and_up_in_a_stream_without_switch_points_and_tells_of_it() {
    for latency in LATENCIES {
        let coded = through(&encoder(latency), &video("", 70));
        let rig = Rig::new("stratadec");
        let (decoder, notified) = (rig.element("stratadec"), Arc::new(Mutex::new(Vec::new())));
        let seen = notified.clone();
        decoder.connect_notify(Some("current-layer"), move |decoder, _| {
            seen.lock().unwrap().push(decoder.property::<i32>("current-layer"));
        });
        for (part, height) in [(0..10, 0_u32), (10..34, 20), (34..70, 40)] {
            decoder.set_property("max-height", height);
            rig.push(&coded[part]);
        }
        let output = rig.finish();
        assert_seamless(&output, &coded);
        let runs = runs(&output);
        assert!(matches!(runs[..], [(96, 0), (24, 10..=17), (48, 34..=52)]), "{runs:?}");
        assert_eq!(*notified.lock().unwrap(), [2, 0, 1]);
        assert_eq!(changes(&rig), [(0, 0), (1, 0)]);
        assert_eq!(rig.warnings(), [""; 0]);
    }
}

#[test]
fn the_selector_gets_a_switch_point_from_the_encoder_and_no_key_frame() {
    for latency in LATENCIES {
        let rig = Rig::new(&format!("{} ! identity ! strataselect ! stratadec", encoder(latency)));
        let (source, coded) = (video("", 70), Arc::new(Mutex::new(Vec::new())));
        let (tap, seen) = (rig.element("identity").static_pad("src").unwrap(), coded.clone());
        tap.add_probe(gst::PadProbeType::BUFFER, move |pad, probe| {
            let (caps, segment) = (pad.current_caps(), pad.sticky_event::<gst::event::Segment>(0));
            let (caps, segment) = (caps.unwrap(), segment.unwrap());
            let sample = Sample::builder().buffer(probe.buffer().unwrap()).caps(&caps);
            seen.lock().unwrap().push(sample.segment(segment.segment()).build());
            gst::PadProbeReturn::Ok
        });
        for (part, layer) in [(0..15, -1), (15..40, 0), (40..70, 2)] {
            rig.element("strataselect").set_property("max-layer", layer);
            rig.push(&source[part]);
        }
        let (output, coded) = (rig.finish(), coded.lock().unwrap());
        assert_seamless(&output, &coded);
        let runs = runs(&output);
        assert!(matches!(runs[..], [(96, 0), (24, 6..=17), (96, 32..=48)]), "{runs:?}");
        assert!(latency > 0 || runs[1..] == [(24, 15), (96, 41)], "{runs:?}");
        assert_eq!(coded.iter().filter(|sample| is_key(sample)).count(), 1);
        assert_eq!(rig.warnings(), [""; 0]);
    }
}

#[test]
fn the_frame_rate_changes_while_playing_and_the_caps_follow() {
    for (latency, chain) in LATENCIES.into_iter().flat_map(|latency| {
        ["stratadec name=it", "strataselect name=it ! stratadec"].map(|chain| (latency, chain))
    }) {
        let coded = through(&format!("{} temporal-layers=3", encoder(latency)), &video("", 50));
        let rig = Rig::new(chain);
        for (part, rate) in [(0..17, 0), (17..33, 8), (33..50, 30)] {
            rig.element("it").set_property("max-framerate", gst::Fraction::from(rate));
            rig.push(&coded[part]);
        }
        let (output, whole) = (rig.finish(), through("stratadec", &coded));
        let indices: Vec<_> =
            times(&output).iter().map(|t| times(&whole).binary_search(t).unwrap()).collect();
        let resumed = if latency == 0 { 36 } else { 33 };
        assert_eq!(indices, (0..17).chain([20, 24, 28, 32]).chain(resumed..50).collect::<Vec<_>>());
        for (sample, index) in output.iter().zip(indices) {
            assert_eq!(Frame::new(sample), Frame::new(&whole[index]));
            let rate = if (17..33).contains(&index) { "15/2" } else { "30/1" };
            assert_eq!(field(sample, "framerate").unwrap(), rate);
        }
    }
}

#[test]
fn new_downstream_caps_switch_the_layer_without_a_frame_lost() {
    for latency in LATENCIES {
        let coded = through(&encoder(latency), &video("", 56));
        let rig = Rig::new("stratadec ! capsfilter name=filter caps=video/x-raw,height=64");
        // More frames than the decoder holds on any number of threads.
        rig.push(&coded[..28]);
        let smaller = gst::Caps::builder("video/x-raw").field("height", 32).build();
        rig.element("filter").set_property("caps", smaller);
        rig.push(&coded[28..]);
        let (output, fixed) = (rig.finish(), through("stratadec max-layer=1", &coded));
        assert_eq!(times(&output), times(&fixed));
        assert!(matches!(runs(&output)[..], [(96, 0), (48, ..=28)]));
        assert_eq!(frames(&output[33..]), frames(&fixed[33..]));
    }
}

#[test]
fn with_full_output_size_the_caps_never_change() {
    let coded = through(&encoder(0), &video("width=97,height=63", 10));
    let rig = Rig::new("stratadec output-size=full max-layer=0");
    rig.push(&coded[..3]);
    rig.element("stratadec").set_property("max-layer", -1);
    rig.push(&coded[3..]);
    assert_eq!(Frame::new(&rig.finish()[9]), Frame::new(&through("stratadec", &coded)[9]));
    let events = rig.downstream_events();
    assert_eq!(events.iter().filter(|event| event.type_() == gst::EventType::Caps).count(), 1);
    assert_eq!(changes(&rig), [(2, 0)]);
}
