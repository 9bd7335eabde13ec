//! Every kind of seek does the same in a bare file as in an MP4 file.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{ClockTime, MessageType, Sample, SeekFlags, SeekType};

use crate::files::stream;
use crate::kit::{Folder, Frame, Pipeline, bytes, frames, milliseconds, play, through, video};

const PULLED: &str = "a.strata ! strataparse ! stratadec";
const PUSHED: &str = "a.strata blocksize=97 ! queue ! strataparse ! stratadec";
const MP4: &str = "a.mp4 ! qtdemux ! strataparse ! stratadec";
const QUEUED: &str = "a.strata ! decodebin3";
const QUEUED_MP4: &str = "a.mp4 ! decodebin";

/// A type, and milliseconds.
type Place = (SeekType, i64);
const KEEP: Place = (SeekType::None, 0);

fn at(time: i64) -> Place {
    (SeekType::Set, time)
}

fn from_end(time: i64) -> Place {
    (SeekType::End, time)
}

/// 50 frames of 40 ms, with a key frame every 400 ms, in both containers.
struct Files(Folder, Vec<Frame>);

impl Files {
    fn new() -> Self {
        let (coded, folder) = (stream("", 50), Folder::new());
        folder.write("a.strata", &bytes(&coded));
        let file = folder.location("a.mp4");
        play(&format!("appsrc name=in ! strataparse ! mp4mux ! filesink location={file}"), &coded);
        Self(folder, frames(&through("stratadec", &coded)))
    }

    fn open(&self, reader: &str) -> Pipeline {
        let (name, chain) = reader.split_once(' ').unwrap();
        let file = self.0.location(name);
        let pipeline =
            Pipeline::new(&format!("filesrc name=file location={file} {chain} ! appsink name=out"));
        pipeline.preroll();
        pipeline
    }

    /// Which frames these are, by their pictures.
    fn numbers(&self, shown: &[Sample]) -> Vec<usize> {
        frames(shown)
            .iter()
            .map(|frame| self.1.iter().position(|own| own == frame).unwrap())
            .collect()
    }
}

fn seek(pipeline: &Pipeline, rate: f64, flags: SeekFlags, start: Place, stop: Place) -> bool {
    let time =
        |place: Place| gst::GenericFormattedValue::new(gst::Format::Time, place.1 * 1_000_000);
    pipeline.0.seek(rate, flags, start.0, time(start), stop.0, time(stop)).is_ok()
}

#[track_caller]
fn three_laps(pipeline: &Pipeline, start: Place, stop: Place) -> Vec<Sample> {
    assert!(seek(pipeline, 1.0, SeekFlags::FLUSH | SeekFlags::SEGMENT, start, stop));
    for flags in [SeekFlags::SEGMENT, SeekFlags::empty()] {
        pipeline.play_until(MessageType::SegmentDone);
        assert!(seek(pipeline, 1.0, flags, start, stop));
    }
    let shown = pipeline.finish();
    assert_eq!(pipeline.warnings(), [""; 0]);
    shown
}

#[test]
fn forward_seeks_show_the_same_frames_at_the_same_times() {
    let (files, none, key) = (Files::new(), SeekFlags::empty(), SeekFlags::KEY_UNIT);
    let after = key | SeekFlags::SNAP_AFTER;
    for (rate, flags, start, stop, expected) in [
        (1.0, SeekFlags::ACCURATE, at(680), at(1440), 17..36),
        (2.0, none, at(0), at(400), 0..10),
        (0.5, none, at(1000), at(9000), 25..50),
        (1.0, key, at(700), at(1000), 10..25),
        (1.0, key | SeekFlags::SNAP_BEFORE, at(800), KEEP, 20..50),
        (1.0, after, at(440), KEEP, 20..50),
        (1.0, none, at(2000), KEEP, 0..0),
        (1.0, none, from_end(-400), KEEP, 40..50),
        (1.0, none, at(200), from_end(-1000), 5..25),
        (1.0, key, from_end(-600), from_end(0), 30..50),
    ] {
        for reader in [PULLED, QUEUED, PUSHED, MP4, QUEUED_MP4] {
            // The end of a pushed file is only an estimate.
            if reader == PUSHED && [start.0, stop.0].contains(&SeekType::End) {
                continue;
            }
            let (pipeline, case) =
                (files.open(reader), format!("{reader} {flags:?} {start:?} {stop:?}"));
            assert!(seek(&pipeline, rate, flags | SeekFlags::FLUSH, start, stop), "{case}");
            let shown = pipeline.finish();
            assert_eq!(files.numbers(&shown), Vec::from_iter(expected.clone()), "{case}");
            let times = (0..expected.len()).map(|index| (index as f64 * 40.0 / rate) as u64);
            assert_eq!(milliseconds(&shown), Vec::from_iter(times), "{case}");
            assert_eq!(pipeline.warnings(), [""; 0], "{case}");
        }
    }
}

/// As in the `qtdemux` of GStreamer 1.22. That of 1.28 differs on both.
#[test]
fn snapping_beyond_the_stop_shows_nothing_and_with_no_later_key_frame_stays_put() {
    let (files, flags) = (Files::new(), SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER);
    for (start, stop, expected) in [(at(440), at(620), 0..0), (at(1720), KEEP, 43..50)] {
        for reader in [PULLED, PUSHED] {
            let pipeline = files.open(reader);
            assert!(seek(&pipeline, 1.0, flags | SeekFlags::FLUSH, start, stop));
            assert_eq!(files.numbers(&pipeline.finish()), Vec::from_iter(expected.clone()));
        }
    }
}

#[test]
fn files_play_backwards() {
    let (files, none) = (Files::new(), SeekFlags::empty());
    for (rate, flags, start, stop, expected) in [
        (-1.0, none, at(0), at(2000), 0..50),
        (-4.0, none, at(0), from_end(0), 0..50),
        (-1.0, SeekFlags::ACCURATE, at(520), at(1320), 13..33),
        (-2.0, none, at(400), at(1200), 10..30),
        (-1.0, SeekFlags::KEY_UNIT, at(0), at(1000), 0..30),
        (-1.0, SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER, at(0), at(1000), 0..20),
    ] {
        for reader in [PULLED, QUEUED, "a.strata ! strataparse ! strataselect ! stratadec", MP4] {
            let (pipeline, case) =
                (files.open(reader), format!("{reader} {flags:?} {start:?} {stop:?}"));
            assert!(seek(&pipeline, rate, flags | SeekFlags::FLUSH, start, stop), "{case}");
            let shown = pipeline.finish();
            assert_eq!(files.numbers(&shown), Vec::from_iter(expected.clone().rev()), "{case}");
            let times = (1..=expected.len()).map(|index| (index as f64 * -40.0 / rate) as u64);
            assert_eq!(milliseconds(&shown), Vec::from_iter(times), "{case}");
            assert_eq!(pipeline.warnings(), [""; 0], "{case}");
        }
    }
}

#[test]
fn fast_play_shows_key_frames_alone_in_both_directions() {
    let (files, flags) = (Files::new(), SeekFlags::TRICKMODE | SeekFlags::TRICKMODE_KEY_UNITS);
    for (rate, interval, expected) in [
        (8.0, 0, vec![0, 10, 20, 30, 40]),
        (8.0, 700, vec![0, 20, 40]),
        (-8.0, 0, vec![40, 30, 20, 10, 0]),
        (-8.0, 700, vec![40, 20, 0]),
    ] {
        for reader in [PULLED, QUEUED] {
            let (pipeline, set) = (files.open(reader), SeekType::Set);
            let (start, stop) = (ClockTime::ZERO, ClockTime::from_seconds(2));
            let event =
                gst::event::Seek::builder(rate, flags | SeekFlags::FLUSH, set, start, set, stop);
            assert!(
                pipeline.0.send_event(
                    event.trickmode_interval(ClockTime::from_mseconds(interval)).build()
                )
            );
            assert_eq!(files.numbers(&pipeline.finish()), expected, "{reader}");
            assert_eq!(pipeline.warnings(), [""; 0]);
        }
    }
}

#[test]
fn a_seek_that_keeps_the_position_goes_on_from_the_frame_that_is_shown() {
    let files = Files::new();
    for (reader, rate, start, stop, expected) in [
        (PULLED, 2.0, KEEP, KEEP, Vec::from_iter(15..50)),
        (PUSHED, 2.0, KEEP, KEEP, Vec::from_iter(15..50)),
        (QUEUED, 1.0, KEEP, at(1000), Vec::from_iter(15..25)),
        (PULLED, -1.0, at(0), KEEP, Vec::from_iter((0..15).rev())),
    ] {
        let pipeline = files.open(reader);
        pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(600), None);
        assert!(seek(&pipeline, rate, SeekFlags::FLUSH, start, stop));
        let shown = pipeline.finish();
        assert_eq!(files.numbers(&shown), expected, "{reader}");
        assert!(milliseconds(&shown)[0] <= 40);
    }
}

#[test]
fn a_loop_runs_on_without_a_seam() {
    let files = Files::new();
    for reader in [PULLED, PUSHED, QUEUED] {
        for (start, stop, lap) in [(at(0), KEEP, 0..50), (at(520), at(1320), 13..33)] {
            let shown = three_laps(&files.open(reader), start, stop);
            assert_eq!(files.numbers(&shown), Vec::from_iter(lap.clone()).repeat(3), "{reader}");
            let end = 3 * 40 * lap.len() as u64;
            assert_eq!(milliseconds(&shown), Vec::from_iter((0..end).step_by(40)), "{reader}");
        }
    }
}

#[test]
fn a_looped_mp4_file_never_steps_back() {
    let folder = Folder::new();
    let file = folder.location("a.mp4");
    for (count, temporal_layers) in [(17, 1), (24, 1), (33, 3), (34, 3)] {
        let encoder = format!("strataenc temporal-layers={temporal_layers}");
        let source = video("width=32,height=32,framerate=25/1", count);
        play(&format!("appsrc name=in ! {encoder} ! mp4mux ! filesink location={file}"), &source);
        let pipeline =
            Pipeline::new(&format!("filesrc location={file} ! decodebin ! appsink name=out"));
        pipeline.preroll();
        let times = milliseconds(&three_laps(&pipeline, at(0), KEEP));
        // The `qtdemux` of 1.22 starts a lap with the last frame of the one before, for any codec.
        let runs_on = |length: usize| {
            let lap = |lap: usize| (0..count).map(move |frame| 40 * (lap * length + frame) as u64);
            (0..3).flat_map(lap).eq(times.iter().copied())
        };
        assert!(runs_on(count) || runs_on(count - 1), "{times:?}");
    }
}

#[test]
fn the_rate_changes_at_once_but_not_the_direction() {
    let files = Files::new();
    for reader in [PULLED, PUSHED, MP4] {
        let pipeline = files.open(reader);
        assert!(!seek(&pipeline, -2.0, SeekFlags::INSTANT_RATE_CHANGE, KEEP, KEEP));
        assert!(seek(&pipeline, 2.0, SeekFlags::INSTANT_RATE_CHANGE, KEEP, KEEP));
        let shown = pipeline.finish();
        let sink = pipeline.element::<gst::Element>("out").static_pad("sink").unwrap();
        let change = sink.sticky_event::<gst::event::InstantRateChange>(0).unwrap();
        assert_eq!(change.get().0, 2.0, "{reader}");
        assert_eq!(files.numbers(&shown), Vec::from_iter(0..50), "{reader}");
    }
}

#[test]
fn a_seek_that_cannot_be_made_is_refused_and_disturbs_nothing() {
    let files = Files::new();
    for reader in [PULLED, PUSHED] {
        let (pipeline, flush, set) = (files.open(reader), SeekFlags::FLUSH, SeekType::Set);
        assert!(!seek(&pipeline, 1.0, flush, at(900), from_end(-1900)));
        assert!(!seek(&pipeline, f64::INFINITY, flush, at(0), KEEP));
        assert!(reader == PULLED || !seek(&pipeline, -1.0, flush, at(0), at(2000)));
        let count = gst::format::Buffers::from_u64(5);
        assert!(pipeline.0.seek(1.0, flush, set, count, set, count).is_err());
        assert_eq!(files.numbers(&pipeline.finish()), Vec::from_iter(0..50));
    }
}

#[test]
fn extreme_rates_and_times_break_nothing() {
    let files = Files::new();
    for (rate, stop) in [(1e-300, i64::MAX), (1e300, i64::MAX), (-1e300, i64::MAX), (-1e-300, -1)] {
        let pipeline =
            files.open("a.strata ! strataparse ! strataselect ! stratadec ! strataenc ! stratadec");
        let time = |time| gst::GenericFormattedValue::new(gst::Format::Time, time);
        let (flush, set) = (SeekFlags::FLUSH, SeekType::Set);
        pipeline.0.seek(rate, flush, set, time(0), set, time(stop)).unwrap();
        assert_eq!(pipeline.try_finish().err(), None, "{rate}");
    }
}

#[test]
fn only_the_streaming_thread_reads_the_file() {
    let files = Files::new();
    let (pipeline, threads) = (files.open(PULLED), Arc::new(Mutex::new(Vec::new())));
    let (pad, seen) = (pipeline.element::<gst::Element>("file").static_pad("src"), threads.clone());
    pad.unwrap().add_probe(gst::PadProbeType::PULL | gst::PadProbeType::BUFFER, move |_, _| {
        seen.lock().unwrap().push(std::thread::current().id());
        gst::PadProbeReturn::Ok
    });
    pipeline.seek(SeekFlags::KEY_UNIT, ClockTime::from_mseconds(1300), None);
    let threads = threads.lock().unwrap();
    assert!(!threads.is_empty() && !threads.contains(&std::thread::current().id()));
}

#[test]
fn a_seek_may_come_before_the_file_is_open() {
    let files = Files::new();
    for _ in 0..20 {
        let pipeline = files.open(PULLED);
        pipeline.0.set_state(gst::State::Ready).unwrap();
        pipeline.0.set_state(gst::State::Paused).unwrap();
        assert!(seek(&pipeline, 1.0, SeekFlags::FLUSH, from_end(-200), KEEP));
        assert_eq!(files.numbers(&pipeline.finish()), Vec::from_iter(45..50));
    }
}
