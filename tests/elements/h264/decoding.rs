//! `stratah264dec`: plain H.264, switching, and what it shows in place of a wrong picture.

use gst::prelude::*;
use gst::{MessageType, Sample};

use super::{ENCODER, edit_messages, heights, is_installed};
use crate::kit::{Frame, Rig, assert_close, end_to_end, frames, through, times, video};

/// Asserts that each frame is exactly that of the top layer or of the base.
#[track_caller]
fn assert_top_or_base(shown: &[Sample], whole: &[Sample]) {
    let [top, base] = ["stratah264dec", "avdec_h264"].map(|name| through(name, whole));
    assert_eq!(times(shown), times(&top));
    for (index, frame) in frames(shown).into_iter().enumerate() {
        assert!(frame == Frame::new(&top[index]) || frame == Frame::new(&base[index]), "{index}");
    }
}

#[test]
fn plain_h264_plays_as_through_the_stock_decoder() {
    let sizes = end_to_end([video("", 12), video("width=64,height=48", 12)]);
    for (source, caps) in [
        (sizes, "video/x-h264,stream-format=avc"),
        (video("format=Y444_10LE", 12), "video/x-h264,stream-format=byte-stream"),
        (video("interlace-mode=interleaved,field-order=top-field-first", 12), "h264parse"),
    ] {
        let coded = through(&format!("x264enc threads=1 ! {caps}"), &source);
        let rig = Rig::new("stratah264dec");
        let (ours, theirs) = (rig.run(&coded).unwrap(), through("avdec_h264", &coded));
        assert_eq!((frames(&ours), times(&ours)), (frames(&theirs), times(&theirs)));
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours.caps(), theirs.caps());
            assert_eq!(ours.buffer().unwrap().flags(), theirs.buffer().unwrap().flags());
        }
        assert!(rig.warnings().is_empty() && rig.requests().is_empty());
        assert_eq!(rig.element("stratah264dec").property::<i32>("current-layer"), 0);
    }
}

#[test]
fn limits_and_caps_choose_the_layer() {
    let coded = through(&format!("{ENCODER} layers=1/4,1/2,1"), &video("width=128,height=96", 20));
    for (decoder, width, height) in [
        ("stratah264dec max-layer=0", 32, 24),
        ("stratah264dec max-height=50", 64, 48),
        ("stratah264dec ! video/x-raw,height=48", 64, 48),
        ("stratah264dec max-layer=0 output-size=full", 128, 96),
    ] {
        let expected = video(&format!("width={width},height={height}"), 20);
        assert_close(&through(decoder, &coded), &expected, 28.0);
    }
    let [ours, theirs] = ["stratah264dec max-layer=0", "avdec_h264"].map(|d| through(d, &coded));
    assert_eq!(frames(&ours), frames(&theirs));
    let error = Rig::new("stratah264dec max-pixels=700").run(&coded).unwrap_err();
    assert!(error.contains("32x24") && error.contains("max-pixels"), "{error}");
}

#[test]
fn the_layer_changes_while_playing_with_no_key_frame() {
    for latency in [0, -1] {
        let coded = through(&format!("{ENCODER} max-latency={latency}"), &video("", 150));
        let rig = Rig::new("stratah264dec");
        for (layer, part) in [1, 0, 1].into_iter().zip(coded.chunks(50)) {
            rig.element("stratah264dec").set_property("max-layer", layer);
            rig.push(part);
        }
        let shown = rig.finish();
        let [(64, 0), (32, down), (64, up)] = heights(&shown)[..] else {
            panic!("{:?}", heights(&shown))
        };
        assert!((30..=50).contains(&down) && (80..130).contains(&up), "{down}, {up}");
        assert_top_or_base(&shown, &coded);
        assert_eq!(rig.messages(MessageType::Element).len(), 2);
        assert!(rig.warnings().is_empty() && rig.requests().is_empty());
    }
}

#[test]
fn without_whole_messages_the_base_is_shown_until_the_next_key_frame() {
    let flip = |mut message: Vec<u8>| {
        *message.last_mut()? ^= 1;
        Some(message)
    };
    let changes: [(fn(_) -> _, _); 3] =
        [(|_| None, "messages are missing"), (flip, "damaged"), (|_| Some(vec![]), "damaged")];
    for latency in [0, -1] {
        let settings = format!("{ENCODER} max-latency={latency} key-int-max=40");
        let coded = through(&settings, &video("", 60));
        for (change, cause) in changes {
            let damaged = edit_messages(&coded, |position, message| match position {
                9..20 => change(message),
                _ => Some(message),
            });
            let rig = Rig::new("stratah264dec");
            let shown = rig.run(&damaged).unwrap();
            assert_eq!(heights(&shown), [(64, 0), (32, 9), (64, 40)], "{cause}, {latency}");
            assert_top_or_base(&shown, &coded);
            let warnings = rig.warnings();
            assert!(matches!(&warnings[..], [only] if only.contains(cause)), "{warnings:?}");
            assert!(!rig.requests().is_empty());
            let steady = through("stratah264dec output-size=full", &damaged);
            assert_close(&steady, &video("", 60), 28.0);
        }
    }
}

#[test]
fn a_base_that_was_concealed_or_is_not_exact_is_shown_as_it_is() {
    let source = video("", 60);
    let mut coded = through(&format!("{ENCODER} max-latency=0 key-int-max=40"), &source);
    let top = through("stratah264dec", &coded);
    // The messages are whole, but belong to another base.
    let other = through("stratah264enc max-latency=0 key-int-max=40 quantizer=24", &source);
    let ours = |position: usize, _| super::message(&coded[position]);
    let rig = Rig::new("stratah264dec");
    let shown = rig.run(&edit_messages(&other, ours)).unwrap();
    assert_eq!(frames(&shown), frames(&through("avdec_h264", &other)));
    let warnings = rig.warnings();
    assert!(matches!(&warnings[..], [only] if only.contains("base layer differs")), "{warnings:?}");

    coded.remove(10);
    // With several threads, FFmpeg's concealment differs from run to run.
    let rig = Rig::new("stratah264dec base-decoder=\"avdec_h264 max-threads=1\"");
    let base = through("avdec_h264 max-threads=1", &coded);
    let shown = rig.run(&coded).unwrap();
    assert_eq!(frames(&shown), frames(&[&top[..10], &base[10..39], &top[40..]].concat()));
    assert_eq!(rig.warnings().len(), 1);
}

#[test]
fn another_base_decoder_never_gives_a_wrong_picture() {
    if !is_installed("openh264dec") {
        return;
    }
    let (source, decoder) = (video("", 40), "stratah264dec base-decoder=openh264dec");
    let coded = through(&format!("{ENCODER} base-encoder=openh264enc"), &source);
    assert_eq!(frames(&through(decoder, &coded)), frames(&through("stratah264dec", &coded)));

    let coded = through(ENCODER, &source);
    let top = through("stratah264dec", &coded);
    let shown = through(decoder, &coded);
    for sample in shown.iter().filter(|sample| Frame::new(sample).height == 64) {
        let index = times(&top).iter().position(|&time| time == crate::kit::time(sample));
        assert_eq!(Frame::new(sample), Frame::new(&top[index.unwrap()]));
    }
    assert_eq!(shown.len(), through("openh264dec", &coded).len());
}

#[test]
fn nothing_of_ours_rides_on_the_pictures() {
    let coded = through(ENCODER, &video("", 5));
    for decoder in ["stratah264dec", "stratah264dec max-layer=0"] {
        for sample in through(&format!("h264parse ! {decoder}"), &coded) {
            let metas = sample.buffer().unwrap().iter_meta::<gst::Meta>();
            let names: Vec<_> = metas.map(|meta| meta.api().name()).collect();
            // A newer avdec_h264 keeps its picture alive by the second.
            let stock = ["GstVideoMetaAPI", "GstParentBufferMetaAPI"];
            assert!(names.iter().all(|name| stock.contains(name)), "{names:?}");
        }
    }
}

#[test]
fn a_late_viewer_sees_nothing_until_a_key_frame_and_a_gop_may_repeat() {
    let coded = through(&format!("{ENCODER} max-latency=0 key-int-max=10"), &video("", 20));
    let (top, rig) = (frames(&through("stratah264dec", &coded)), Rig::new("stratah264dec"));
    let looped = end_to_end([&coded[3..], &coded[10..]].map(<[Sample]>::to_vec));
    assert_eq!(frames(&rig.run(&looped).unwrap()), [&top[10..], &top[10..]].concat());
    assert!(rig.warnings().is_empty() && !rig.requests().is_empty());
}
