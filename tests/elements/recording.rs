//! Recordings to MP4 keep every frame, and last as long as their frames do.

use gst::prelude::*;
use gst::{ClockTime, Sample};

use crate::kit::{
    self, Folder, Pipeline, Rig, assert_close, frames, is_key, milliseconds, play, through, video,
};
use crate::mp4::{ENCODER, assert_same, read, source};

fn duration(file: &str) -> u64 {
    let pipeline = Pipeline::new(&format!("filesrc location={file} ! qtdemux ! fakesink"));
    pipeline.preroll();
    (pipeline.0.query_duration::<ClockTime>().unwrap() + ClockTime::MSECOND / 2).mseconds()
}

/// Asserts that the file holds these pictures, 40 ms apart from 0, and ends with them.
#[track_caller]
fn assert_holds(file: &str, pictures: &[Sample]) {
    let (decoded, end) = (read(file), 40 * pictures.len() as u64);
    assert_close(&decoded, pictures, 24.0);
    assert_eq!((milliseconds(&decoded), duration(file)), ((0..end).step_by(40).collect(), end));
}

#[test]
fn every_element_gives_the_same_times() {
    let timing = |samples: &[Sample]| -> Vec<_> {
        let buffers = samples.iter().map(|sample| sample.buffer().unwrap());
        buffers.map(|buffer| (buffer.pts(), buffer.dts(), buffer.duration())).collect()
    };
    let folder = Folder::new();
    for name in ["video/x-strata", "video/x-mp4-part"] {
        let coded = through(&format!("{ENCODER} ! {name}"), &source());
        kit::assert_decodable_in_order(&coded);
        assert!(timing(&coded).is_sorted_by(|a, b| a.1 < b.1));
        let keys: Vec<_> = coded.iter().filter(|sample| is_key(sample)).cloned().collect();
        assert!(keys.len() == 3 && timing(&keys).iter().all(|(pts, dts, _)| pts == dts));
        for chain in ["strataparse ! strataselect ! strataparse", "rtpstratapay ! rtpstratadepay"] {
            assert_eq!(timing(&through(&format!("{chain} ! {name}"), &coded)), timing(&coded));
        }
        let file = folder.write("a.strata", &kit::bytes(&coded));
        let parsed = format!("filesrc location={file} ! strataparse ! {name} ! appsink name=out");
        assert_eq!(timing(&play(&parsed, &[])), timing(&coded));
    }
}

#[test]
fn a_new_stream_a_pause_or_a_restart_of_times_costs_no_frame() {
    let (source, folder) = (source(), Folder::new());
    let (file, seam) = (folder.location("a.mp4"), ClockTime::from_mseconds(40 * 27));
    let moved = |by: &dyn Fn(ClockTime) -> ClockTime| {
        kit::edit(&source[27..], |_, buffer| buffer.set_pts(buffer.pts().map(by)))
    };
    let (restarted, pause) = (moved(&|pts| pts - seam), ClockTime::from_seconds(60));
    for (second, starts_stream) in [
        // As from `concat`, `input-selector`, a `valve` with a pad offset, and a source that loops.
        (kit::in_segment(&restarted, |segment| segment.set_base(seam)), true),
        (source[27..].to_vec(), true),
        (kit::in_segment(&moved(&|pts| pts + pause), |segment| segment.set_offset(pause)), true),
        (kit::in_segment(&restarted, |segment| segment.set_stop(ClockTime::SECOND)), true),
        (restarted, false),
    ] {
        let muxer = format!("t. ! queue ! mp4mux ! filesink location={file} async=false");
        let rig = Rig::new(&format!("{ENCODER} ! strataparse ! tee name=t {muxer} t. ! stratadec"));
        rig.push(&source[..27]);
        if starts_stream {
            rig.send(gst::event::StreamStart::new("second"));
        }
        assert_eq!(milliseconds(&rig.run(&second).unwrap()), milliseconds(&source));
        rig.await_eos();
        assert_holds(&file, &source);
    }
}

#[test]
fn concat_feeds_one_recording() {
    let folder = Folder::new();
    let file = folder.location("a.mp4");
    let part = "videotestsrc num-buffers=30 pattern=ball ! video/x-raw,format=I420,framerate=25/1,\
                width=48,height=32 ! both.";
    let joined = format!("{part} {part} concat name=both");
    play(&format!("{joined} ! strataenc ! mp4mux ! filesink location={file}"), &[]);
    assert_holds(&file, &play(&format!("{joined} ! appsink name=out"), &[]));
}

#[test]
fn one_frame_with_a_wrong_time_does_not_move_the_rest() {
    let source = kit::edit(&source(), |index, buffer| {
        if index == 30 {
            buffer.set_pts(ClockTime::ZERO);
        }
    });
    let decoded = through(&format!("{ENCODER} ! stratadec"), &source);
    assert_eq!(milliseconds(&decoded), Vec::from_iter((0..2000).step_by(40)));
}

#[test]
fn one_frame_that_is_stamped_late_does_not_move_the_rest_for_good() {
    let source = kit::edit(&source(), |index, buffer| {
        if index == 10 {
            buffer.set_pts(ClockTime::SECOND);
        }
    });
    let times = milliseconds(&through(&format!("{ENCODER} ! stratadec"), &source));
    assert_eq!(times[30..], Vec::from_iter((1200..2000).step_by(40)));
}

#[test]
fn video_that_plays_backwards_is_recorded_as_it_is_shown() {
    let (mut source, folder) = (source(), Folder::new());
    source.reverse();
    let source = kit::in_segment(&source, |segment| {
        segment.set_rate(-1.0);
        segment.set_stop(ClockTime::from_mseconds(1800));
    });
    let file = folder.location("a.mp4");
    play(&format!("appsrc name=in ! {ENCODER} ! mp4mux ! filesink location={file}"), &source);
    assert_holds(&file, &source[5..]);
}

#[test]
fn each_part_of_a_split_recording_lasts_as_long_as_its_frames() {
    let (source, folder) = (video("width=48,height=32,framerate=25/1", 110), Folder::new());
    let parts = format!("location={} max-size-time=1600000000", folder.location("%d.mp4"));
    // Live, as splitmuxsink 1.22 loses an end of stream that comes before the pipeline plays.
    let encoder = "appsrc name=in is-live=true ! strataenc max-latency=700";
    play(&format!("{encoder} ! splitmuxsink {parts} send-keyframe-requests=true"), &source);
    for (index, frames) in source.chunks(40).enumerate() {
        assert_holds(&folder.location(&format!("{index}.mp4")), frames);
    }
}

#[test]
fn a_track_lasts_as_long_behind_any_number_of_elements() {
    let (source, folder) = (source(), Folder::new());
    let [a, b, c] = ["a.mp4", "b.mp4", "c.mp4"].map(|name| folder.location(name));
    play(
        &format!(
            "appsrc name=in ! {ENCODER} ! tee name=t t. ! queue ! mp4mux ! filesink location={a} \
             t. ! queue ! strataparse ! strataselect ! mp4mux ! filesink location={b} \
             t. ! queue ! strataselect max-temporal-layer=0 ! mp4mux ! filesink location={c}"
        ),
        &source,
    );
    assert_holds(&a, &source);
    assert_holds(&b, &source);
    assert_eq!((read(&c).len(), duration(&c)), (25, 2000));
}

#[test]
fn files_of_release_1_0_play_and_remux_whole() {
    let folder = Folder::new();
    let copy = folder.location("copy.mp4");
    let ball =
        "videotestsrc num-buffers=45 pattern=ball ! video/x-raw,format=I420,width=48,height=32";
    let source = play(&format!("{ball},framerate=25/1 ! appsink name=out"), &[]);
    for name in ["release-1.0.mp4", "release-1.0-fragmented.mp4"] {
        let file = format!("\"{}/tests/elements/data/{name}\"", env!("CARGO_MANIFEST_DIR"));
        assert_holds(&file, &source);
        for chain in ["mp4mux", "strataselect ! qtmux", "mp4mux fragment-duration=300"] {
            let remux = format!("qtdemux ! strataparse ! {chain}");
            play(&format!("filesrc location={file} ! {remux} ! filesink location={copy}"), &[]);
            assert_same(&read(&copy), &read(&file));
            assert_eq!(duration(&copy), 1800, "{name} {chain}");
        }
    }
}

#[test]
fn a_muxer_may_join_a_running_tee() {
    let (source, folder) = (source(), Folder::new());
    let file = folder.location("a.mp4");
    for chain in ["", "! strataparse", "! strataselect"] {
        for (muxer, is_mid_push) in [("mp4mux", false), ("qtmux", true)] {
            let rig =
                Rig::new(&format!("{ENCODER} max-latency=0 {chain} ! tee name=tee ! stratadec"));
            let branch = format!("queue ! mux.video_0 {muxer} name=mux ! filesink location={file}");
            let branch =
                gst::parse::bin_from_description(&format!("{branch} async=false"), true).unwrap();
            let (tee, bus) = (rig.element("tee"), gst::Bus::new());
            let (first_branch, joining) = (tee.src_pads().remove(0), branch.clone());
            branch.set_bus(Some(&bus));
            branch.set_state(gst::State::Playing).unwrap();
            let join = move || {
                tee.request_pad_simple("src_%u")
                    .unwrap()
                    .link_full(&joining.static_pad("sink").unwrap(), gst::PadLinkCheck::CAPS)
                    .unwrap();
            };
            rig.push(&source[..10]);
            if is_mid_push {
                first_branch.add_probe(gst::PadProbeType::BUFFER, move |_, _| {
                    join();
                    gst::PadProbeReturn::Remove
                });
            } else {
                join();
            }
            let shown = rig.run(&source[10..]).unwrap();
            assert_close(&shown, &source, 24.0);
            let end = bus.timed_pop_filtered(
                ClockTime::try_from(kit::PATIENCE).unwrap(),
                &[gst::MessageType::Eos],
            );
            branch.set_state(gst::State::Null).unwrap();
            assert!(end.is_some());
            assert_eq!(frames(&read(&file)), frames(&shown[20..]), "{chain} {muxer}");
        }
    }
}
