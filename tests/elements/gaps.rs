//! Gaps in the video, and tracks that start late.

use gst::prelude::*;
use gst::{ClockTime, EventType};

use crate::kit::{self, Folder, Pipeline, Rig, assert_close, milliseconds, play, video};
use crate::mp4::{ENCODER, read, source};

/// Five seconds, which is more than a default queue holds.
const SOUND: &str = "audiotestsrc num-buffers=40 samplesperbuffer=1000 ! audio/x-raw,rate=8000";

#[test]
fn a_gap_comes_out_after_the_frames_before_it_and_after_the_caps() {
    let source = kit::edit(&source()[..10], |index, buffer| {
        buffer.set_pts(buffer.pts().map(|pts| pts + ClockTime::SECOND * (1 + index as u64 / 5)));
    });
    let gap = |start: u64| {
        gst::event::Gap::new(ClockTime::from_mseconds(start), ClockTime::from_mseconds(1000))
    };
    for chain in [
        "",
        "! strataparse",
        "! strataselect ! video/x-strata,height=16",
        "! strataparse ! strataselect ! video/x-mp4-part",
        "! stratadec",
        "! stratadec ! video/x-raw,height=16",
    ] {
        let rig = Rig::new(&format!("{ENCODER} {chain}"));
        rig.send(gst::event::Caps::new(&source[0].caps_owned().unwrap()));
        rig.send(gst::event::Segment::new(source[0].segment().unwrap()));
        assert!(rig.send(gap(0)));
        let mut kinds: Vec<_> = rig.downstream_events().iter().map(|event| event.type_()).collect();
        kinds.retain(|kind| *kind != EventType::Tag);
        assert_eq!(
            kinds,
            [EventType::StreamStart, EventType::Caps, EventType::Segment, EventType::Gap],
            "{chain}"
        );

        rig.push(&source[..5]);
        rig.send(gap(1200));
        assert_eq!(rig.take().len(), 5, "{chain}");
        assert_eq!(rig.downstream_events().last().unwrap().type_(), EventType::Gap);
        let mut rest = milliseconds(&rig.run(&source[5..]).unwrap());
        rest.sort();
        assert_eq!(rest, milliseconds(&source[5..]), "{chain}");
    }
}

#[test]
fn gaps_let_a_muxer_go_on_with_its_other_tracks() {
    let folder = Folder::new();
    let (file, source) = (folder.location("a.mp4"), video("framerate=25/1", 125));
    let kept = &source[100..];
    // One thread brings both, as from a demuxer. The first frames are turned into gaps.
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in ! tee name=both mp4mux name=mux ! filesink location={file} \
         both. ! identity name=gaps ! queue ! strataenc ! mux.video_0 \
         both. ! queue ! strataenc tune=zerolatency ! mux.video_1"
    ));
    let pad = pipeline.element::<gst::Element>("gaps").static_pad("src").unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, |pad, probe| {
        let (pts, duration) = probe.buffer().map(|b| (b.pts().unwrap(), b.duration())).unwrap();
        if pts.seconds() >= 4 {
            return gst::PadProbeReturn::Remove;
        }
        pad.push_event(gst::event::Gap::new(pts, duration));
        gst::PadProbeReturn::Drop
    });
    pipeline.push(&source);
    pipeline.finish();
    let track = format!(
        "filesrc location={file} ! qtdemux name=d d.video_0 ! stratadec ! appsink name=out"
    );
    let decoded = play(&track, &[]);
    assert_close(&decoded, kept, 26.0);
    kit::assert_on_time(&decoded, kept);
}

#[test]
fn a_track_that_starts_late_keeps_its_time() {
    let late = kit::edit(&source(), |_, buffer| {
        buffer.set_pts(buffer.pts().opt_add(ClockTime::from_seconds(2)));
    });
    let folder = Folder::new();
    let (file, copy) = (folder.location("a.mov"), folder.location("b.mov"));
    let sound = "queue max-size-time=0 ! mux.";
    let muxer = |file| format!("queue ! qtmux name=mux ! filesink location={file}");
    play(&format!("appsrc name=in ! {ENCODER} ! {} {SOUND} ! {sound}", muxer(&file)), &late);
    let demuxer = format!("filesrc location={file} ! qtdemux name=demux demux.video_0");
    for chain in [
        "stratadec ! video/x-raw,height=16",
        "strataparse ! strataselect ! video/x-strata,height=16 ! stratadec",
    ] {
        let decoded = play(&format!("{demuxer} ! {chain} ! appsink name=out"), &[]);
        assert_eq!(milliseconds(&decoded), milliseconds(&late), "{chain}");
        assert_eq!(kit::Frame::new(&decoded[0]).size(), (24, 16));
    }
    let cut = "strataparse ! strataselect max-temporal-layer=0";
    play(&format!("{demuxer} ! {cut} ! {} demux.audio_0 ! {sound}", muxer(&copy)), &[]);
    assert_eq!(milliseconds(&read(&copy)), Vec::from_iter((2000..4000).step_by(80)));
}
