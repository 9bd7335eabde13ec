//! Bare `.strata` files: recognising, timing, seeking, and joining.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gst::prelude::*;
use gst::{ClockTime, Sample, SeekFlags};

use crate::kit::{
    self, Folder, Pipeline, assert_decodable_in_order, bytes, frames, is_key, through, times, video,
};

/// Sources that the parser pulls from, and that push to it in small pieces as a pipe does.
pub const PULLED_AND_PUSHED: [&str; 2] = ["", "blocksize=97 ! queue"];

/// 25 frames a second, with a key frame every 400 ms.
pub fn stream(fields: &str, count: usize) -> Vec<Sample> {
    let source = video(&format!("width=48,height=32,framerate=25/1,{fields}"), count);
    through("strataenc layers=1/2,1 temporal-layers=2 key-int-max=10", &source)
}

pub fn player(folder: &Folder, content: &[u8], source: &str) -> Pipeline {
    let file = folder.write("video", content);
    Pipeline::new(&format!(
        "filesrc name=file location={file} {source} ! strataparse ! stratadec ! appsink name=out"
    ))
}

fn steady(count: usize) -> Vec<ClockTime> {
    (0..count as u64).map(|index| ClockTime::from_mseconds(40 * index)).collect()
}

/// Asserts that `content` plays as these pictures, 40 ms apart from 0, and lasts as long.
#[track_caller]
fn assert_plays(content: &[u8], expected: &[Sample]) {
    for source in PULLED_AND_PUSHED {
        let folder = Folder::new();
        let pipeline = player(&folder, content, source);
        pipeline.preroll();
        if source.is_empty() {
            let duration = ClockTime::from_mseconds(40 * expected.len() as u64);
            assert_eq!(pipeline.0.query_duration(), Some(duration));
        }
        let decoded = pipeline.finish();
        assert_eq!(frames(&decoded), frames(expected), "{source}");
        assert_eq!(times(&decoded), steady(expected.len()), "{source}");
    }
}

#[test]
fn the_parser_restores_all_that_the_encoder_said() {
    let (coded, folder) = (stream("", 25), Folder::new());
    let file = folder.write("video", &bytes(&coded));
    let summary = |sample: &Sample| {
        let meta = gst::meta::CustomMeta::from_buffer(sample.buffer().unwrap(), "StrataLayerMeta");
        let layers = meta.unwrap().structure().to_owned();
        (
            kit::time(sample),
            is_key(sample),
            sample.buffer().unwrap().size(),
            layers,
            sample.caps_owned(),
        )
    };
    for source in PULLED_AND_PUSHED {
        let parsed = kit::play(
            &format!("filesrc location={file} {source} ! strataparse ! appsink name=out"),
            &[],
        );
        assert_eq!(
            parsed.iter().map(summary).collect::<Vec<_>>(),
            coded.iter().map(summary).collect::<Vec<_>>()
        );
        assert_decodable_in_order(&parsed);
    }
    assert_plays(&bytes(&coded), &through("stratadec", &coded));
}

#[test]
fn a_file_autoplugs_by_its_content() {
    let (coded, folder) = (stream("", 15), Folder::new());
    let (content, expected) = (bytes(&coded), frames(&through("stratadec", &coded)));
    for (content, expected) in [(&content[..], &expected[..]), (&content[99..], &expected[10..])] {
        let file = folder.write("no extension", content);
        for bin in ["decodebin", "decodebin3", "queue ! decodebin"] {
            let decoded =
                kit::play(&format!("filesrc location={file} ! {bin} ! appsink name=out"), &[]);
            assert_eq!(frames(&decoded), expected, "{bin}");
        }
        for name in ["playbin", "playbin3"] {
            let decoded = Pipeline::playing(name, &folder.path("no extension")).finish();
            assert_eq!(frames(&decoded), expected, "{name}");
        }
    }
}

#[test]
fn a_file_plays_from_anywhere_in_a_stream() {
    let coded = stream("", 30);
    let (content, decoded) = (bytes(&coded), through("stratadec", &coded));
    let second_key = bytes(&coded[..10]).len();
    for start in [1, bytes(&coded[..3]).len(), second_key - 1, second_key] {
        assert_plays(&content[start..], &decoded[10..]);
    }
    assert_plays(&[&vec![0x55; 3 << 20], &content[..]].concat(), &decoded);
}

#[test]
fn files_joined_with_cat_play_as_one() {
    let parts =
        [stream("", 23), stream("width=64", 1), stream("width=64", 1), stream("format=Y444", 14)];
    let decoded: Vec<_> = parts.iter().flat_map(|part| through("stratadec", part)).collect();
    let content = bytes(&parts.concat());
    assert_plays(&content, &decoded);
    // Neither end of a join need be the end of a stream.
    let tail = bytes(&parts[0][10..]);
    assert_plays(&[&tail[..], &tail].concat(), &[&decoded[10..23], &decoded[10..23]].concat());

    let folder = Folder::new();
    let file = folder.write("joined", &content);
    assert_decodable_in_order(&kit::play(
        &format!("filesrc location={file} ! strataparse ! appsink name=out"),
        &[],
    ));
}

#[test]
fn seeks_land_on_key_frames_or_exactly() {
    let parts = [stream("", 35), stream("width=64", 25)];
    let expected: Vec<_> =
        parts.iter().flat_map(|part| frames(&through("stratadec", part))).collect();
    let folder = Folder::new();
    let pipeline = player(&folder, &bytes(&parts.concat()), "");
    pipeline.preroll();
    for (flags, target, first) in [
        (SeekFlags::ACCURATE, 2000, 50),
        (SeekFlags::ACCURATE, 680, 17),
        (SeekFlags::empty(), 1360, 34),
        (SeekFlags::ACCURATE, 0, 0),
        (SeekFlags::KEY_UNIT, 1100, 20),
        (SeekFlags::KEY_UNIT, 1500, 35),
        (SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER, 1210, 35),
        (SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER, 400, 10),
        (SeekFlags::KEY_UNIT | SeekFlags::SNAP_NEAREST, 500, 10),
        (SeekFlags::KEY_UNIT | SeekFlags::SNAP_NEAREST, 700, 20),
        (SeekFlags::ACCURATE, 9000, 60),
    ] {
        pipeline.seek(flags, ClockTime::from_mseconds(target), None);
        let decoded = pipeline.finish();
        assert_eq!(frames(&decoded), expected[first..], "{flags:?} to {target}");
        assert_eq!(times(&decoded), steady(60 - first), "{flags:?} to {target}");
    }
    let [start, stop] = [120, 560].map(ClockTime::from_mseconds);
    pipeline.seek(SeekFlags::ACCURATE, start, Some(stop));
    assert_eq!(frames(&pipeline.finish()), expected[3..14]);
}

#[test]
fn a_seek_reaches_what_has_been_added_to_a_file() {
    let (coded, folder) = (stream("", 50), Folder::new());
    let pipeline = player(&folder, &bytes(&coded[..20]), "");
    pipeline.preroll();
    let mut file = std::fs::File::options().append(true).open(folder.path("video")).unwrap();
    std::io::Write::write_all(&mut file, &bytes(&coded[20..])).unwrap();
    pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(1400), None);
    assert_eq!(frames(&pipeline.finish()), frames(&through("stratadec", &coded)[35..]));
}

#[test]
fn an_exact_seek_works_where_the_file_is_pushed() {
    let (coded, folder) = (stream("", 40), Folder::new());
    let expected = frames(&through("stratadec", &coded));
    let pipeline = player(&folder, &bytes(&coded), PULLED_AND_PUSHED[1]);
    pipeline.preroll();
    for first in [27, 13] {
        pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(40 * first as u64), None);
        assert_eq!(frames(&pipeline.finish()), expected[first..]);
    }
}

#[test]
fn opening_and_seeking_read_little_of_a_file() {
    // Captions make a stream large, and cost no time to code.
    let source = kit::edit(&video("width=16,height=16,framerate=25/1", 1000), |_, buffer| {
        gst_video::VideoCaptionMeta::add(
            buffer,
            gst_video::VideoCaptionType::Cea708Raw,
            &[1; 30_000],
        );
    });
    let content = bytes(&through("strataenc speed-preset=ultrafast key-int-max=5", &source));
    let (folder, read) = (Folder::new(), Arc::new(AtomicUsize::new(0)));
    let pipeline = player(&folder, &content, "");
    let (pad, counter) =
        (pipeline.element::<gst::Element>("file").static_pad("src").unwrap(), read.clone());
    pad.add_probe(gst::PadProbeType::PULL | gst::PadProbeType::BUFFER, move |_, probe| {
        counter.fetch_add(probe.buffer().map_or(0, |buffer| buffer.size()), Ordering::Relaxed);
        gst::PadProbeReturn::Ok
    });
    pipeline.preroll();
    assert_eq!(pipeline.0.query_duration(), Some(ClockTime::from_seconds(40)));
    pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(27_320), None);
    assert_eq!(pipeline.0.query_position(), Some(ClockTime::from_mseconds(27_320)));
    let read = read.load(Ordering::Relaxed);
    assert!(read > 0 && read < content.len() / 8, "{read} of {} bytes", content.len());
}

#[test]
fn a_pipe_gives_up_each_frame_as_soon_as_it_is_whole() {
    let coded = through("strataenc layers=1/2,1 max-latency=0", &video("", 4));
    let (rig, caps) = (kit::Rig::new("strataparse"), gst::Caps::new_empty_simple("video/x-strata"));
    let in_bytes = gst::FormattedSegment::<gst::format::Bytes>::new();
    for unit in coded.chunks(1) {
        let buffer = gst::Buffer::from_slice(bytes(unit));
        rig.push(&[Sample::builder().buffer(&buffer).caps(&caps).segment(&in_bytes).build()]);
        assert_eq!(times(&rig.take()), times(unit));
    }
}

#[test]
fn other_data_is_an_error() {
    let mut random = fastrand::Rng::with_seed(2);
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(200_000).collect();
    let headless = bytes(&stream("", 5)[1..]);
    for content in [&noise[..], b"hello\n", &[0; 5000], &headless] {
        for source in PULLED_AND_PUSHED {
            let (decoded, end) = player(&Folder::new(), content, source).play_out();
            let error = end.unwrap_err();
            assert!(decoded.is_empty() && error.contains("not a Strata stream"), "{error}");
        }
    }
}
