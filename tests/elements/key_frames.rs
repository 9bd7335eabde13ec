//! Requests for key frames, with QoS, reordering and flushes in their way.

use gst::{ClockTime, Sample};
use gst_video::{DownstreamForceKeyUnitEvent, UpstreamForceKeyUnitEvent};

use crate::kit::{self, Rig, is_key, milliseconds, video};

fn source(count: usize) -> Vec<Sample> {
    video("width=32,height=32,framerate=25/1", count)
}

fn request(at: Option<u64>) -> gst::Event {
    let time = at.map(ClockTime::from_mseconds);
    UpstreamForceKeyUnitEvent::builder().running_time(time).all_headers(true).build()
}

/// Says that nothing before this time is of any use.
fn deadline(time: u64) -> gst::Event {
    gst::event::Qos::new(gst::QOSType::Underflow, 1.0, 0, ClockTime::from_mseconds(time))
}

fn key_frames(coded: &[Sample]) -> Vec<u64> {
    milliseconds(&coded.iter().filter(|sample| is_key(sample)).cloned().collect::<Vec<_>>())
}

#[test]
fn a_late_frame_that_was_asked_for_is_coded_and_so_are_later_requests() {
    let (source, rig) = (source(12), Rig::new("strataenc tune=zerolatency qos=true"));
    rig.push(&source[..2]);
    rig.send(deadline(190));
    rig.send(request(None));
    rig.push(&source[2..8]);
    rig.send(request(None));
    let coded = rig.run(&source[8..]).unwrap();
    assert_eq!(milliseconds(&coded), [0, 40, 80, 200, 240, 280, 320, 360, 400, 440]);
    assert_eq!(key_frames(&coded), [0, 80, 320]);
}

#[test]
fn no_frame_is_dropped_by_a_deadline_from_before_a_flush_or_with_reordering() {
    for (latency, flushes) in [(0, true), (300, false)] {
        let (source, rig) =
            (source(20), Rig::new(&format!("strataenc max-latency={latency} qos=true")));
        rig.push(&source[..10]);
        rig.send(deadline(5000));
        if flushes {
            rig.flush();
        }
        assert_eq!(rig.run(&source[10..]).unwrap().len(), 20);
    }
}

#[test]
fn timed_requests_hold_however_early_they_come_and_wherever_the_segment_starts() {
    for (latency, start) in [(0, 0), (0, 7), (2000, 0), (2000, 7)] {
        let start = ClockTime::from_seconds(start);
        let shifted =
            kit::edit(&source(40), |_, buffer| buffer.set_pts(buffer.pts().map(|t| t + start)));
        let source = kit::in_segment(&shifted, |segment| segment.set_start(start));
        let rig = Rig::new(&format!("strataenc max-latency={latency}"));
        for time in [1200, 400, 790] {
            assert!(rig.send(request(Some(time))));
        }
        assert_eq!(key_frames(&rig.run(&source).unwrap()), [0, 400, 800, 1200]);
        let events = rig.downstream_events();
        let answers =
            events.iter().filter_map(|event| DownstreamForceKeyUnitEvent::parse(event).ok());
        let times: Vec<_> = answers.map(|answer| answer.running_time.unwrap().mseconds()).collect();
        assert_eq!(times, [400, 800, 1200]);
    }
}

#[test]
fn a_request_is_heard_while_the_answer_to_the_last_is_held_back() {
    let (source, rig) = (source(30), Rig::new("strataenc max-latency=2000"));
    for frames in source.chunks(10) {
        rig.send(request(None));
        rig.push(frames);
    }
    assert_eq!(key_frames(&rig.finish()), [0, 400, 800]);
}

#[test]
fn requests_wait_for_the_min_force_key_unit_interval() {
    let rig = Rig::new("strataenc max-latency=0 min-force-key-unit-interval=500000000");
    for time in [100, 200, 600] {
        rig.send(request(Some(time)));
    }
    assert_eq!(key_frames(&rig.run(&source(40)).unwrap()), [0, 520, 1040]);
}
