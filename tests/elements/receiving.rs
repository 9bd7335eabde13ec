//! Loss, bad input, lateness and trick mode, in `stratadec` and `strataselect`.

use gst::{ClockTime, MessageType, Sample};

use crate::kit::{Folder, Pipeline, Rig, bytes, edit, frames, through, times, video};

fn coded(settings: &str, count: usize) -> Vec<Sample> {
    through(&format!("strataenc speed-preset=ultrafast layers=1/2,1 {settings}"), &video("", count))
}

/// Spoils the last byte of one buffer, which belongs to the top layer.
fn damage(coded: &[Sample], victim: usize) -> Vec<Sample> {
    edit(coded, |index, buffer| {
        *buffer.map_writable().unwrap().last_mut().unwrap() ^= u8::from(index == victim);
    })
}

/// For each force-key-unit event, whether a switch point would do.
fn requests(rig: &Rig) -> Vec<bool> {
    rig.requests()
        .iter()
        .map(|event| event.structure().unwrap().has_field("strata-layers"))
        .collect()
}

#[test]
fn a_broken_top_layer_gives_the_one_below_a_warning_and_a_request_every_200_ms() {
    let whole = coded("max-latency=0", 30);
    let damaged = damage(&whole, 10);
    let rig = Rig::new("stratadec");
    let output = rig.run(&damaged).unwrap();
    assert_eq!(frames(&output[..10]), frames(&through("stratadec", &whole)[..10]));
    assert_eq!(frames(&output[10..]), frames(&through("stratadec max-layer=0", &whole)[10..]));
    assert_eq!(rig.warnings(), ["the Strata stream is damaged at 0:00:00.333"]);
    assert_eq!(requests(&rig), [true; 4]);
}

#[test]
fn the_decoder_keeps_to_its_min_force_key_unit_interval() {
    let damaged = damage(&coded("max-latency=0", 40), 1);
    for (interval, count) in [(0, 6), (500_000_000, 3), (u64::MAX, 1)] {
        let rig = Rig::new(&format!("stratadec min-force-key-unit-interval={interval}"));
        rig.push(&damaged);
        assert_eq!(requests(&rig).len(), count, "{interval}");
    }
}

#[test]
fn a_stream_start_between_key_frames_costs_no_frame() {
    let coded = coded("max-latency=330", 33);
    let expected = through("stratadec", &coded);
    // A new pad offset repeats the event at any frame. A new stream starts between mini-GOPs.
    let (first, second) = (gst::event::StreamStart::new("a"), gst::event::StreamStart::new("b"));
    for (place, event) in [(11, &first), (17, &second)] {
        let rig = Rig::new("stratadec");
        rig.send(first.clone());
        rig.push(&coded[..place]);
        rig.send(event.clone());
        let output = rig.run(&coded[place..]).unwrap();
        assert_eq!((frames(&output), times(&output)), (frames(&expected), times(&expected)));
        assert_eq!(rig.warnings(), [""; 0]);
    }
}

#[test]
fn a_fallback_layer_is_scaled_where_downstream_takes_no_other_size() {
    let whole = coded("max-latency=0", 6);
    let damaged = damage(&whole, 3);
    let output = through("stratadec ! video/x-raw,width=96", &damaged);
    let scaled = through("stratadec max-layer=0 output-size=full", &whole);
    assert_eq!(frames(&output[3..]), frames(&scaled[3..]));
}

#[test]
fn a_lost_frame_or_a_late_start_waits_for_a_key_frame_and_asks_for_one() {
    let whole = coded("max-latency=0 key-int-max=10", 20);
    let expected = through("stratadec", &whole);
    for chain in ["stratadec", "strataselect ! stratadec"] {
        for first in [0, 3] {
            let rig = Rig::new(chain);
            let output = rig.run(&[&whole[..3 - first], &whole[4..]].concat()).unwrap();
            let expected = [&expected[..3 - first], &expected[10..]].concat();
            assert_eq!((frames(&output), times(&output)), (frames(&expected), times(&expected)));
            assert_eq!(requests(&rig), [false], "{chain}");
        }
    }
}

#[test]
fn input_that_gives_no_frame_is_an_error_that_names_the_cause() {
    let whole = coded("max-latency=0", 12);
    let foreign = edit(&whole, |_, buffer| buffer.map_writable().unwrap().fill(b'x'));
    let cut_short = edit(&whole[..1], |_, buffer| buffer.set_size(20));
    let folder = Folder::new();
    let file = folder.write("bare.strata", &bytes(&whole));
    let unparsed = format!("filesrc location={file} ! video/x-strata ! rtpstratapay ! fakesink");
    assert!(Pipeline::new(&unparsed).try_finish().unwrap_err().contains("strataparse"));
    for name in ["stratadec", "strataselect"] {
        for (input, cause) in [
            (&foreign[..], "not a Strata stream"),
            (&foreign[..1], "not a Strata stream"),
            (&cut_short, "cut short"),
            (&whole[1..], "before any key frame"),
        ] {
            let error = Rig::new(name).run(input).unwrap_err();
            assert!(error.contains(cause), "{name}: {error}");
        }
        let unparsed = Pipeline::new(&format!("filesrc location={file} ! {name} ! fakesink"));
        assert!(unparsed.try_finish().unwrap_err().contains("strataparse"));
        // The cause is not given again at the end.
        let rig = Rig::new(name);
        assert!(rig.run(&foreign).is_err());
        assert!(rig.try_finish().is_ok());
        assert!(Rig::new(name).run(&[]).unwrap().is_empty());
    }
}

#[test]
fn a_flush_forgets_the_frames_under_way() {
    let coded = coded("key-int-max=16", 32);
    let expected = through("stratadec", &coded);
    for chain in ["stratadec", "strataselect ! stratadec"] {
        let rig = Rig::new(chain);
        rig.push(&coded[..22]);
        rig.flush();
        rig.take();
        let output = rig.run(&coded).unwrap();
        assert_eq!((frames(&output), times(&output)), (frames(&expected), times(&expected)));
    }
}

#[test]
fn buffers_without_times_get_those_of_the_stream() {
    let coded = through("strataenc max-latency=0 speed-preset=ultrafast", &video("", 9));
    let untimed = edit(&coded, |_, buffer| {
        buffer.set_pts(ClockTime::NONE);
        buffer.set_dts(ClockTime::NONE);
        buffer.set_duration(ClockTime::NONE);
    });
    assert_eq!(times(&through("stratadec", &untimed)), times(&coded));
}

#[test]
fn a_late_decoder_drops_frames_and_then_goes_on_exactly() {
    let coded = coded("max-latency=330", 33);
    let (rig, expected) = (Rig::new("stratadec threads=1"), through("stratadec", &coded));
    rig.push(&coded[..9]);
    // Late by half the way to frame 16, which the base class doubles.
    let (now, next) = (times(&expected)[8], times(&expected)[16]);
    let lateness = (*(next - now) / 2) as i64 - 1000;
    rig.send(gst::event::Qos::new(gst::QOSType::Underflow, 2.0, lateness, now));
    rig.push(&coded[9..]);
    let (output, expected) = (rig.finish(), [&expected[..9], &expected[16..]].concat());
    assert_eq!((frames(&output), times(&output)), (frames(&expected), times(&expected)));
    assert_eq!(rig.messages(MessageType::Qos).len(), 7);
}

#[test]
fn key_unit_trick_mode_shows_key_frames_alone() {
    let coded = coded("key-int-max=8", 20);
    let mut segment = coded[0].segment().unwrap().clone();
    segment.set_flags(gst::SegmentFlags::TRICKMODE | gst::SegmentFlags::TRICKMODE_KEY_UNITS);
    let mut tricked = coded.clone();
    tricked.iter_mut().for_each(|sample| sample.make_mut().set_segment(Some(&segment)));
    let rig = Rig::new("stratadec");
    let expected: Vec<_> = through("stratadec", &coded).into_iter().step_by(8).collect();
    assert_eq!(frames(&rig.run(&tricked).unwrap()), frames(&expected));
    assert_eq!(requests(&rig), [false; 0]);
}
