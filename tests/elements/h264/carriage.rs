//! The stream through stock containers and transports, with sound.

use std::net::UdpSocket;

use gst::prelude::*;
use gst::{ClockTime, Sample, SeekFlags};

use super::{ENCODER, is_installed};
use crate::kit::{self, Folder, Frame, Pipeline, frames, play, program, succeed, through, video};

const FRAMES: usize = 100;
const SOUND: &str = "audiotestsrc num-buffers=150 ! audio/x-raw,rate=48000,channels=1 ! avenc_aac \
                     ! aacparse";
const DECODER: &str = "h264parse ! stratah264dec ! appsink name=out";

/// The stream at 25 frames a second, which every container's clock can count, and its top layer.
fn stream() -> (Vec<Sample>, Vec<Frame>) {
    let coded = through(&format!("{ENCODER} key-int-max=25"), &video("framerate=25/1", FRAMES));
    let top = frames(&through("stratah264dec", &coded));
    (coded, top)
}

/// Asserts these frames, 40 ms apart.
#[track_caller]
fn assert_shows(shown: &[Sample], expected: &[Frame], what: &str) {
    assert_eq!(frames(shown), expected, "{what}");
    let steps = kit::milliseconds(shown);
    assert!(steps.is_sorted_by(|earlier, later| earlier + 40 == *later), "{what}: {steps:?}");
}

#[test]
fn every_frame_comes_back_from_a_file_and_seeks_are_exact() {
    let (folder, (coded, top)) = (Folder::new(), stream());
    for (muxer, demuxer) in [
        ("matroskamux", "matroskademux"),
        ("mp4mux", "qtdemux"),
        ("mpegtsmux", "tsdemux"),
        // The index that it otherwise writes takes each frame of sound for a key frame.
        ("flvmux streamable=true", "flvdemux"),
    ] {
        let file = folder.location("file");
        let write = format!("{muxer} name=mux ! filesink location={file} {SOUND} ! mux.");
        play(&format!("{write} appsrc name=in ! h264parse ! mux."), &coded);
        // A seek in FLV may land seconds early, and the sound up to there must not block the video.
        let room = if demuxer == "flvdemux" { "max-size-time=0" } else { "" };
        let read = |decoder| {
            format!(
                "filesrc location={file} ! {demuxer} name=in_file in_file. ! queue ! {decoder} \
                     in_file. ! queue {room} ! aacparse ! fakesink async=false"
            )
        };
        let pipeline = Pipeline::new(&read(DECODER));
        let shown = pipeline.finish();
        assert_shows(&shown, &top, muxer);

        // A newer flvdemux starts its segment at a key frame, whatever the seek's flags.
        let is_newer = gst::version() >= (1, 24, 0, 0);
        if is_newer && demuxer == "flvdemux" {
            continue;
        }
        let segment = shown[0].segment().unwrap().downcast_ref::<ClockTime>().unwrap();
        let start = segment.to_stream_time(shown[0].buffer().unwrap().pts()).unwrap();
        let time = |index: usize| start + ClockTime::from_mseconds(40 * index as u64 + 1);
        for (first, last) in [(63, 99), (25, 27), (3, 60), (99, 99)] {
            // flvdemux takes no stop.
            let last = if demuxer == "flvdemux" { 99 } else { last };
            let stop = Some(time(last)).filter(|_| last < 99);
            let [ours, control] =
                [DECODER, "h264parse ! avdec_h264 ! appsink name=out"].map(|decoder| {
                    let pipeline = Pipeline::new(&read(decoder));
                    pipeline.seek(SeekFlags::ACCURATE, time(first), stop);
                    (pipeline.finish(), pipeline.warnings())
                });
            let what = format!("{muxer}, {first} to {last}");
            // A newer demuxer stops before the frames that carry the rest of our mini-GOP.
            let is_cut = stop.is_some() && is_newer;
            let end = if is_cut { first } else { last };
            let exact = frames(&ours.0).into_iter().take(end + 1 - first).collect::<Vec<_>>();
            assert_eq!(
                (exact, ours.0.len()),
                (top[first..=end].to_vec(), last + 1 - first),
                "{what}"
            );
            assert_eq!(
                (kit::times(&ours.0), ours.1),
                (kit::times(&control.0), control.1),
                "{what}"
            );
        }
    }
}

#[test]
fn the_encoder_feeds_a_muxer_with_no_parser_and_plays_backwards() {
    let (folder, source) = (Folder::new(), video("framerate=25/1", 60));
    let file = folder.location("file.mp4");
    play(
        &format!("appsrc name=in ! {ENCODER} key-int-max=25 ! mp4mux ! filesink location={file}"),
        &source,
    );
    let read = format!("filesrc location={file} ! qtdemux ! stratah264dec ! appsink name=out");
    let shown = play(&read, &[]);
    kit::assert_close(&shown, &source, 33.0);
    kit::assert_on_time(&shown, &source);

    let (pipeline, set) = (Pipeline::new(&read), gst::SeekType::Set);
    pipeline.preroll();
    let (flags, end) = (SeekFlags::FLUSH | SeekFlags::ACCURATE, ClockTime::from_mseconds(2400));
    pipeline.0.seek(-1.0, flags, set, ClockTime::ZERO, set, end).unwrap();
    assert!(frames(&pipeline.finish()).into_iter().rev().eq(frames(&shown)));

    // The demuxer cuts the GOP there, and frames of the base come under the top layer's caps.
    pipeline
        .0
        .seek(-1.0, flags, set, ClockTime::ZERO, set, ClockTime::from_mseconds(1440))
        .unwrap();
    let mut backwards = pipeline.finish();
    backwards.reverse();
    kit::assert_close(&backwards[..33], &source[..33], 33.0);
    assert_eq!(super::heights(&backwards), [(64, 0)]);
}

#[test]
fn one_setting_makes_playbin_use_the_decoder() {
    let (folder, (coded, _)) = (Folder::new(), stream());
    let file = folder.location("file.mkv");
    play(&format!("appsrc name=in ! h264parse ! matroskamux ! filesink location={file}"), &coded);
    let uri = gst::glib::filename_to_uri(folder.path("file.mkv"), None).unwrap();
    for (player, ranks, height) in [
        ("playbin", "", 32),
        ("playbin", "stratah264dec:MAX", 64),
        ("playbin3", "stratah264dec:MAX", 64),
    ] {
        let mut launch = program("gst-launch-1.0", &folder);
        launch.env("GST_PLUGIN_FEATURE_RANK", ranks).args([
            "--no-fault",
            player,
            &format!("uri={uri}"),
        ]);
        succeed(launch.arg("video-sink=filesink location=shown"));
        let size = std::fs::metadata(folder.path("shown")).unwrap().len() as usize;
        assert_eq!(size, FRAMES * height * height * 9 / 4, "{player} {ranks}");
    }
}

#[test]
fn hlssink2_gets_the_key_frames_that_it_asks_for() {
    let (folder, source) = (Folder::new(), video("framerate=25/1", FRAMES));
    let (segments, list) = (folder.location("%d.ts"), folder.location("list.m3u8"));
    play(
        &format!(
            "hlssink2 name=hls target-duration=1 max-files=0 playlist-length=0 location={segments} \
             playlist-location={list} appsrc name=in ! {ENCODER} ! h264parse ! hls.video \
             {SOUND} ! hls.audio"
        ),
        &source,
    );
    let list = std::fs::read_to_string(folder.path("list.m3u8")).unwrap();
    let read = |name| {
        play(&format!("filesrc location={} ! tsdemux ! {DECODER}", folder.location(name)), &[])
    };
    let parts: Vec<_> = list.lines().filter(|line| line.ends_with(".ts")).map(read).collect();
    assert!(parts.len() >= 3, "{list}");
    kit::assert_close(&parts.concat(), &source, 33.0);
}

#[test]
fn rtp_carries_it_in_any_packets() {
    let (coded, top) = stream();
    for payloader in ["mtu=100", "aggregate-mode=max-stap config-interval=-1"] {
        let rtp = format!("rtph264pay {payloader} ! rtph264depay");
        assert_shows(&through(&format!("{rtp} ! stratah264dec"), &coded), &top, payloader);
    }
    let source = video("", 30);
    let direct = format!("{ENCODER} ! rtph264pay ! rtph264depay ! h264parse ! stratah264dec");
    kit::assert_close(&through(&direct, &source), &source, 33.0);
}

#[test]
fn srt_carries_it() {
    if !is_installed("srtsink") {
        return;
    }
    let (coded, top) = stream();
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    // With this latency no packet is given up, however slow the machine.
    let peer = |mode| format!("uri=srt://127.0.0.1:{port}?mode={mode}&latency=3000");
    let sender = Pipeline::new(&format!(
        "mpegtsmux name=mux alignment=7 ! srtsink {} sync=false \
         {SOUND} ! mux. appsrc name=in ! h264parse ! mux.",
        peer("listener")
    ));
    let receiver = Pipeline::new(&format!("srtsrc {} ! tsdemux ! {DECODER}", peer("caller")));
    // The end of the stream doesn't travel, so the last frames stay on their way.
    sender.push(&coded);
    receiver.push(&[]);
    let shown: Vec<_> = (0..60).map(|_| receiver.pull()).collect();
    assert_eq!(frames(&shown), top[..60]);
}
