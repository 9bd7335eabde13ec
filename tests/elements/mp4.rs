//! MP4, through the stock muxers and demuxer.

use gst::prelude::*;
use gst::{ClockTime, Sample, SeekFlags};

use crate::kit::{
    self, Folder, Pipeline, Rig, assert_on_time, bytes, frames, play, through, video,
};

pub const ENCODER: &str = "strataenc layers=1/2,1 temporal-layers=2 key-int-max=20";

/// Two seconds of sound.
const SOUND: &str = "audiotestsrc num-buffers=16 samplesperbuffer=1000 ! audio/x-raw,rate=8000";

pub fn source() -> Vec<Sample> {
    video("width=48,height=32,framerate=25/1", 50)
}

pub fn read(file: &str) -> Vec<Sample> {
    play(&format!("filesrc location={file} ! decodebin ! video/x-raw ! appsink name=out"), &[])
}

#[track_caller]
pub fn assert_same(decoded: &[Sample], expected: &[Sample]) {
    assert_on_time(decoded, expected);
    assert_eq!(frames(decoded), frames(expected));
}

#[test]
fn every_muxer_keeps_the_pictures_in_time_with_the_sound() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    for settings in ["max-latency=0", "max-latency=2000"] {
        let expected = through(&format!("{ENCODER} {settings} ! stratadec"), &source);
        for muxer in ["mp4mux", "qtmux", "mp4mux faststart=true", "mp4mux fragment-duration=300"] {
            let video = format!("appsrc name=in ! {ENCODER} {settings} ! {muxer} name=mux");
            play(
                &format!("{video} ! filesink location={file} {SOUND} ! avenc_aac ! mux."),
                &source,
            );
            println!("{muxer} {settings}");
            assert_same(&read(&file), &expected);
            let unparsed =
                format!("filesrc location={file} ! qtdemux ! stratadec ! appsink name=out");
            assert_same(&play(&unparsed, &[]), &expected);
            let sound =
                format!("filesrc location={file} ! decodebin ! audio/x-raw ! appsink name=out");
            assert_eq!(kit::time(&play(&sound, &[])[0]), ClockTime::ZERO);
        }
    }
}

#[test]
fn the_last_frames_are_kept_whatever_their_times() {
    let folder = Folder::new();
    let (file, encoder) = (folder.location("a.mp4"), "strataenc max-latency=5000");
    for (fields, count) in [("", 12), ("", 1), ("framerate=0/1", 12), ("framerate=0/1", 1)] {
        let slowing = kit::edit(&video(fields, count), |index, buffer| {
            buffer.set_pts(ClockTime::from_mseconds(20 * (index * index) as u64));
            buffer.set_duration(None);
        });
        play(&format!("appsrc name=in ! {encoder} ! mp4mux ! filesink location={file}"), &slowing);
        assert_same(&read(&file), &through(&format!("{encoder} ! stratadec"), &slowing));
    }
}

#[test]
fn players_seek_exactly() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    let video = format!("appsrc name=in ! {ENCODER} ! mp4mux name=mux ! filesink location={file}");
    play(&format!("{video} {SOUND} ! avenc_aac ! mux."), &source);
    let expected = frames(&through(&format!("{ENCODER} ! stratadec"), &source));
    for name in ["playbin", "playbin3"] {
        let pipeline = Pipeline::playing(name, &folder.path("a.mp4"));
        pipeline.preroll();
        for first in [33, 7] {
            pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(40 * first as u64), None);
            assert_eq!(frames(&pipeline.finish()), expected[first..], "{name}");
        }
    }
}

#[test]
fn a_bare_file_becomes_mp4_and_back() {
    let (coded, folder) = (through(ENCODER, &source()), Folder::new());
    let (bare, mp4) = (folder.write("a.strata", &bytes(&coded)), folder.location("a.mp4"));
    play(&format!("filesrc location={bare} ! strataparse ! mp4mux ! filesink location={mp4}"), &[]);
    assert_same(&read(&mp4), &through("stratadec", &coded));
    let back =
        play(&format!("filesrc location={mp4} ! qtdemux ! strataparse ! appsink name=out"), &[]);
    assert!(bytes(&back) == bytes(&coded));
}

#[test]
fn a_smaller_mp4_is_cut_out_without_decoding() {
    let (coded, folder) = (through(&format!("{ENCODER} quantizer=10"), &source()), Folder::new());
    let (all, small) = (folder.location("all.mp4"), folder.location("small.mp4"));
    play(&format!("appsrc name=in ! strataparse ! mp4mux ! filesink location={all}"), &coded);
    let limits = "max-layer=0 max-temporal-layer=0";
    let cut = format!("qtdemux ! strataparse ! strataselect {limits} ! mp4mux");
    play(&format!("filesrc location={all} ! {cut} ! filesink location={small}"), &[]);
    assert_same(&read(&small), &through(&format!("stratadec {limits}"), &coded));
    let size = |name| folder.path(name).metadata().unwrap().len();
    assert!(size("small.mp4") < size("all.mp4"));
    let held = format!("filesrc location={small} ! qtdemux ! strataparse ! appsink name=out");
    assert!(bytes(&play(&held, &[])) == bytes(&through(&format!("strataselect {limits}"), &coded)));
}

#[test]
fn a_recording_across_switches_plays() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    for (element, property, [low, high]) in [
        ("strataselect", "max-layer", ["0", "1"]),
        ("strataselect", "max-temporal-layer", ["0", "1"]),
        ("strataenc", "active-layers", ["1", "2"]),
    ] {
        let rig = Rig::new(&format!("{ENCODER} max-latency=200 ! strataselect ! video/x-mp4-part"));
        for (frames, limit) in source.chunks(17).zip([low, high, low]) {
            rig.element(element).set_property_from_str(property, limit);
            rig.push(frames);
        }
        let coded = rig.finish();
        let muxer = format!("mp4mux name=mux ! filesink location={file}");
        play(&format!("appsrc name=in ! mux.video_0 {muxer}"), &coded);
        let decoded = read(&file);
        assert_same(&decoded, &through("stratadec", &coded));
        let mut shown: Vec<_> = decoded.iter().map(|sample| sample.caps_owned()).collect();
        shown.dedup();
        assert_eq!(shown.len(), 3, "{property}: {shown:?}");
    }
}

#[test]
fn new_caps_do_not_upset_the_muxer() {
    let source = kit::end_to_end([video("", 12), video("width=48,format=Y444,framerate=10/1", 12)]);
    let folder = Folder::new();
    let file = folder.location("a.mp4");
    play(&format!("appsrc name=in ! {ENCODER} ! mp4mux ! filesink location={file}"), &source);
    assert_same(&read(&file), &through(&format!("{ENCODER} ! stratadec"), &source));
}

#[test]
fn one_tee_feeds_a_muxer_and_a_decoder() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    let branches = format!(
        "both. ! queue ! mp4mux ! filesink location={file} both. ! queue ! stratadec ! appsink name=out"
    );
    let shown = play(&format!("appsrc name=in ! {ENCODER} ! tee name=both {branches}"), &source);
    kit::assert_close(&shown, &source, 26.0);
    assert_same(&read(&file), &shown);
}

#[test]
fn splitmuxsink_makes_files_that_play_alone() {
    let (source, folder) = (source(), Folder::new());
    let sink = format!(
        "splitmuxsink location={} max-size-time=600000000 send-keyframe-requests=true",
        folder.location("%d.mp4")
    );
    // Live, as splitmuxsink 1.22 loses an end of stream that comes before the pipeline plays.
    play(&format!("appsrc name=in is-live=true ! strataenc layers=1/2,1 ! {sink}"), &source);
    let count = folder.path("").read_dir().unwrap().count();
    assert!(count >= 3, "{count} files");
    let parts = (0..count).map(|index| read(&folder.location(&format!("{index}.mp4"))));
    kit::assert_close(&parts.collect::<Vec<_>>().concat(), &source, 26.0);
}

#[test]
fn encodebin_finds_the_encoder() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    let by_caps = "video/quicktime,variant=iso:video/x-mp4-part,format=(uint)1095914579";
    for profile in [by_caps, "mp4mux:strataenc"] {
        play(
            &format!("appsrc name=in ! encodebin profile=\"{profile}\" ! filesink location={file}"),
            &source,
        );
        let mut decoded = read(&file);
        // The `videorate` of GStreamer 1.28 repeats the last frame, for any encoder.
        decoded.pop_if(|last| kit::time(last) >= ClockTime::from_seconds(2));
        kit::assert_close(&decoded, &source, 26.0);
        assert_on_time(&decoded, &source);
    }
}

#[test]
fn the_discoverer_counts_one_stream_for_a_track() {
    let folder = Folder::new();
    let file = folder.location("a.mp4");
    play(&format!("appsrc name=in ! {ENCODER} ! mp4mux ! filesink location={file}"), &source());
    let report = kit::succeed(kit::program("gst-discoverer-1.0", &folder).args(["-v", "a.mp4"]));
    let streams: Vec<_> = report.lines().filter(|line| line.contains("video #")).collect();
    assert!(streams.len() == 1 && streams[0].contains("temporal-layers=(int)2"), "{report}");
    // Anything but the decoder still gets the plain name.
    let parsed = play(&format!("filesrc location={file} ! parsebin ! appsink name=out"), &[]);
    assert_eq!(parsed[0].caps().unwrap().structure(0).unwrap().name(), "video/x-strata");
}

#[test]
fn the_generic_rtp_payloader_carries_the_stream() {
    let source = source();
    let expected = through(&format!("{ENCODER} ! stratadec"), &source);
    let chain =
        format!("{ENCODER} ! rtpgstpay config-interval=1 ! rtpgstdepay ! strataparse ! stratadec");
    assert_eq!(frames(&through(&chain, &source)), frames(&expected));
}
