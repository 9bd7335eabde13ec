//! The scripts in pipelines/, the example players, and GStreamer's own tools.

use std::process::Command;

use gst::Sample;
use gst_video::VideoBufferFlags;
use gst_video::prelude::*;

use crate::kit::{
    Folder, Frame, Pipeline, Running, assert_close, assert_on_time, bytes, edit, field, frames,
    play, program, succeed, through, time, video, virtual_screen,
};

/// A name that would upset a careless script, or a pipeline's description.
const AWKWARD: &str = "-it's \"my\" video! #1 100% \\ é*\n.mkv";

fn decode(folder: &Folder, name: &str, caps: &str) -> Vec<Sample> {
    let file = folder.location(name);
    play(&format!("filesrc location={file} ! decodebin ! {caps} ! appsink name=out"), &[])
}

/// Writes `source` with sound, in another format, under the name [`AWKWARD`].
fn write_input(folder: &Folder, source: &[Sample]) {
    let sound = "audiotestsrc num-buffers=8 ! audio/x-raw,rate=8000 ! mux.";
    let sink = format!("matroskamux name=mux ! filesink location={}", folder.location("in.mkv"));
    play(&format!("appsrc name=in ! {sink} {sound}"), source);
    std::fs::rename(folder.path("in.mkv"), folder.path(AWKWARD)).unwrap();
}

/// Runs a script that must succeed, and returns what it said to the user.
#[track_caller]
fn run(script: &str, folder: &Folder, arguments: &[&str]) -> String {
    let mut command = program(&format!("pipelines/{script}.sh"), folder);
    command.env("PIECE_SECONDS", "1").env("PARALLEL_HOME", folder.path("")).env_remove("MACHINES");
    let output = command.args(arguments).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{script} {arguments:?}: {said}");
    said
}

/// The major brand of an MP4 or QuickTime file, or else "bare".
fn container(folder: &Folder, name: &str) -> String {
    let file = std::fs::read(folder.path(name)).unwrap();
    if &file[4..8] == b"ftyp" {
        String::from_utf8_lossy(&file[8..12]).into()
    } else {
        "bare".into()
    }
}

/// The rows under the heading of a table of operating points.
fn rows(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(1).map(|row| row.split_whitespace().collect()).collect()
}

#[test]
fn the_demo_decodes_nine_operating_points_and_draws_the_layers() {
    let (folder, source) = (Folder::new(), video("width=192,height=96,framerate=24/1", 24));
    write_input(&folder, &source);
    let table = succeed(program("pipelines/demo.sh", &folder).arg(AWKWARD));
    let rows = rows(&table);
    assert_eq!(rows.len(), 9, "{table}");
    for (index, row) in rows.iter().enumerate() {
        let (size, rate) = (["48x24", "96x48", "192x96"][index / 3], ["6", "12", "24"][index % 3]);
        assert_eq!(row[2..5], [size, rate, "8"], "{table}");
    }
    let kbits = |row: &[&str]| row[5].parse::<f64>().unwrap();
    let whole = folder.path("strata-demo/all.strata").metadata().unwrap().len() as f64 * 8e-3;
    assert!((kbits(&rows[8]) - whole).abs() <= 1.0 && kbits(&rows[0]) < whole / 2.0, "{table}");
    assert_close(&decode(&folder, "strata-demo/all.strata", "video/x-raw"), &source, 28.0);

    let to_grey = "videoconvert ! video/x-raw,format=GRAY8";
    let picture = Frame::new(&decode(&folder, "strata-demo/layers.png", to_grey)[0]);
    assert_eq!(picture.size(), (48 + 8 + 96 + 8 + 192, 96));
    let bottom_row = &picture.planes[0][95 * picture.width..];
    assert!(bottom_row[..160].iter().all(|&sample| sample == 0));
    assert!(bottom_row[160..].iter().any(|&sample| sample > 100));
}

#[test]
fn the_demo_takes_interlaced_video_or_none() {
    let folder = Folder::new();
    write_input(&folder, &video("interlace-mode=interleaved,width=90,height=62", 5));
    for (arguments, size) in [(&[AWKWARD][..], "90x62"), (&[], "640x360")] {
        let table = succeed(program("pipelines/demo.sh", &folder).args(arguments));
        assert_eq!(rows(&table)[8][2], size);
    }
}

#[test]
fn a_file_is_encoded_listed_cut_and_played() {
    let (folder, source) = (Folder::new(), video("framerate=20/1", 20));
    write_input(&folder, &source);
    let printed = |script: &str, arguments: &[&str]| {
        succeed(program(&format!("pipelines/{script}.sh"), &folder).args(arguments))
    };
    printed("encode", &[AWKWARD, "all.mp4", "layers=1/2, 1", "temporal-layers=2"]);
    assert_close(&decode(&folder, "all.mp4", "video/x-raw"), &source, 28.0);
    assert_eq!(rows(&printed("list-layers", &["all.mp4"])).len(), 4);

    let small = "qtdemux ! strataparse ! stratadec max-height=32 max-framerate=10/1";
    let all = folder.location("all.mp4");
    let expected = play(&format!("filesrc location={all} ! {small} ! appsink name=out"), &[]);
    for name in ["small.mp4", "small.strata"] {
        printed("extract", &["all.mp4", name, "max-height=32", "max-framerate=10/1"]);
        assert_eq!(frames(&decode(&folder, name, "video/x-raw")), frames(&expected));
    }
    let sound = |name| bytes(&decode(&folder, name, "audio/x-raw"));
    assert!(sound("all.mp4").len() >= 16_000 && sound("small.mp4") == sound("all.mp4"));

    let (_server, display) = virtual_screen();
    for name in ["all.mp4", "small.strata"] {
        let mut player = program("pipelines/play.sh", &folder);
        player.args([name, "max-layer=0"]).env("DISPLAY", &display);
        succeed(player.env("GST_DEBUG", "ximagesink:DEBUG").env("GST_DEBUG_FILE", "window.log"));
        let log = std::fs::read_to_string(folder.path("window.log")).unwrap();
        assert!(log.contains("width=(int)48, height=(int)32"), "{log}");
    }
}

#[test]
fn a_file_with_an_h264_base_is_encoded_listed_cut_and_played() {
    let (folder, source) = (Folder::new(), video("framerate=20/1", 20));
    write_input(&folder, &source);
    let decode_with = |decoder: &str, name: &str| {
        let parsed = format!("filesrc location={} ! parsebin ! h264parse", folder.location(name));
        play(&format!("{parsed} ! {decoder} ! appsink name=out"), &[])
    };
    for all in ["all.mp4", "all.mkv"] {
        let encoder = "base-encoder=x264enc speed-preset=fast";
        run("encode", &folder, &[AWKWARD, all, encoder, "layers=1/4,1/2,1"]);
        assert_close(&decode_with("stratah264dec", all), &source, 28.0);
        let table = succeed(program("pipelines/list-layers.sh", &folder).arg(all));
        let sizes: Vec<_> = rows(&table).iter().map(|row| row[2]).collect();
        assert_eq!(sizes, ["24x16", "48x32", "96x64"]);

        // A name that says no format gets MP4, as there is no bare form.
        for (layer, name) in [(1, "half"), (0, "base.mp4")] {
            let limit = format!("max-layer={layer}");
            run("extract", &folder, &[all, name, &limit]);
            assert_eq!(container(&folder, name), "mp42");
            let cut = decode_with("stratah264dec", name);
            assert_eq!(frames(&cut), frames(&decode_with(&format!("stratah264dec {limit}"), all)));
            assert_on_time(&cut, &source);
            assert!(bytes(&decode(&folder, name, "audio/x-raw")).len() >= 16_000);
        }
    }

    // As an input, it gives its top layer.
    let top = frames(&decode_with("stratah264dec", "all.mp4"));
    for script in ["encode", "encode-parallel"] {
        run(script, &folder, &["all.mp4", "again.strata", "layers=1:lossless"]);
        assert_eq!(frames(&decode(&folder, "again.strata", "video/x-raw")), top, "{script}");
    }

    let (_server, display) = virtual_screen();
    let mut player = program("pipelines/play.sh", &folder);
    player.args(["all.mp4", "max-layer=1"]).env("DISPLAY", &display);
    succeed(player.env("GST_DEBUG", "ximagesink:DEBUG").env("GST_DEBUG_FILE", "window.log"));
    let log = std::fs::read_to_string(folder.path("window.log")).unwrap();
    assert!(log.contains("width=(int)48, height=(int)32"), "{log}");

    for (script, arguments, words) in [
        ("play", &["base.mp4"][..], "only plain H.264"),
        ("list-layers", &["base.mp4"], "only plain H.264"),
        ("extract", &["base.mp4", "new.mp4", "max-layer=0"], "only plain H.264"),
        ("publish", &["base.mp4", "site"], "only plain H.264"),
        ("extract", &["all.mp4", "new.strata", "max-layer=0"], "with an H.264 base, end"),
        ("extract", &["again.strata", "new.TS", "max-layer=0"], "a .TS file cannot hold"),
    ] {
        let mut command = program(&format!("pipelines/{script}.sh"), &folder);
        let output = command.args(arguments).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(words), "{script} {arguments:?}: {said}");
    }
}

#[test]
fn pieces_that_are_encoded_in_parallel_join_to_every_frame_once_and_seek() {
    // No frame begins where a piece does, and the third piece has none at all.
    let mut source = video("width=48,height=32,framerate=25/3", 44);
    source.drain(16..26);
    let folder = Folder::new();
    write_input(&folder, &source);
    for name in ["joined.strata", "joined.mp4"] {
        run("encode-parallel", &folder, &[AWKWARD, name, "layers=1/2,1:lossless"]);
        let joined = decode(&folder, name, "video/x-raw");
        assert_eq!(frames(&joined), frames(&source), "{name}");
        assert_on_time(&joined, &source);

        let player = Pipeline::playing("playbin", &folder.path(name));
        player.seek(gst::SeekFlags::ACCURATE, time(&source[25]) + gst::ClockTime::MSECOND, None);
        assert_eq!(frames(&player.finish()), frames(&source[25..]), "{name}");
    }
    assert!(bytes(&decode(&folder, "joined.mp4", "audio/x-raw")).len() >= 16_000);
}

#[test]
fn a_recording_stops_by_itself_and_plays() {
    let folder = Folder::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/pipelines/record.sh");
    for (name, expected) in [("camera.strata", "bare"), ("camera.mp4", "mp42")] {
        succeed(program("timeout", &folder).args(["-s", "KILL", "60", script, name, "1"]));
        assert_eq!(container(&folder, name), expected);
        let recorded = decode(&folder, name, "video/x-raw");
        assert_eq!(field(&recorded[0], "width").unwrap(), "640");
        assert_ne!(Frame::new(&recorded[0]), Frame::new(recorded.last().unwrap()));
    }
}

/// Writes in.mov, from which every sample and flag comes back.
fn write_lossless(folder: &Folder, source: &[Sample]) {
    let sink = format!("qtmux ! filesink location={}", folder.location("in.mov"));
    play(&format!("appsrc name=in ! strataenc layers=1:lossless ! {sink}"), source);
}

/// The frame that linear deinterlacing makes of the rows of one parity.
fn field_as_frame(frame: &Frame, parity: usize) -> Frame {
    let mut result = frame.clone();
    for (from, to) in frame.planes.iter().zip(&mut result.planes) {
        let width = from.len() / frame.height;
        for y in (1 - parity..frame.height).step_by(2) {
            let below = if y + 1 < frame.height { y + 1 } else { y - 1 };
            for x in 0..width {
                let sum = from[y.abs_diff(1) * width + x] + from[below * width + x];
                to[y * width + x] = sum.div_ceil(2);
            }
        }
    }
    result
}

#[test]
fn interlaced_10_bit_video_is_deinterlaced_at_its_depth() {
    let folder = Folder::new();
    for (order, parities) in [("top", [0, 1]), ("bottom", [1, 0])] {
        let caps = "format=I422_10LE,framerate=2/1,interlace-mode=interleaved,field-order";
        let source = video(&format!("{caps}={order}-field-first"), 6);
        write_lossless(&folder, &source);
        let fields = |frame: &Frame| parities.map(|parity| field_as_frame(frame, parity));
        let expected: Vec<_> = frames(&source).iter().flat_map(fields).collect();
        for script in ["encode", "encode-parallel"] {
            let said = run(script, &folder, &["in.mov", "out.mp4", "layers=1/2,1:lossless"]);
            assert!(!said.contains("interlace"), "{said}");
            let decoded = decode(&folder, "out.mp4", "video/x-raw");
            assert_eq!(frames(&decoded), expected, "{script}, {order} field first");
            assert_on_time(&decoded, &video("framerate=4/1", 12));
            assert_eq!(field(&decoded[0], "interlace-mode").unwrap(), "progressive");
        }
    }
}

#[test]
fn only_the_interlaced_frames_of_mixed_video_are_deinterlaced() {
    let folder = Folder::new();
    let flags = VideoBufferFlags::INTERLACED | VideoBufferFlags::TFF;
    let source = video("format=I422_10LE,interlace-mode=mixed", 3);
    let source = edit(&source, |index, buffer| {
        if index == 1 {
            buffer.set_video_flags(flags);
        }
    });
    write_lossless(&folder, &source);
    run("encode", &folder, &["in.mov", "out.strata", "layers=1/2,1:lossless"]);
    let [first, second, third] = frames(&source).try_into().unwrap();
    let expected = [first, field_as_frame(&second, 0), field_as_frame(&second, 1), third];
    assert_eq!(frames(&decode(&folder, "out.strata", "video/x-raw")), expected);
}

#[test]
fn an_interlaced_prores_file_keeps_its_depth() {
    let folder = Folder::new();
    let caps = "format=I422_10LE,interlace-mode=interleaved,field-order=top-field-first";
    let source = edit(&video(caps, 4), |_, buffer| {
        buffer.set_video_flags(VideoBufferFlags::INTERLACED | VideoBufferFlags::TFF);
    });
    let sink = format!("qtmux ! filesink location={}", folder.location("in.mov"));
    play(&format!("appsrc name=in ! avenc_prores_ks flags=ildct ! {sink}"), &source);
    run("encode", &folder, &["in.mov", "out.mp4"]);
    let twice: Vec<_> = source.iter().flat_map(|frame| [frame.clone(), frame.clone()]).collect();
    assert_close(&decode(&folder, "out.mp4", "video/x-raw"), &twice, 28.0);
}

#[test]
fn progressive_video_of_any_format_and_size_keeps_its_samples() {
    let folder = Folder::new();
    let convert = "videoconvert dither=none ! video/x-raw,format";
    for (planar, size, packed, muxer) in [
        ("I422_10LE", "width=96,height=64", "v210", "qtmux"),
        ("Y444_12LE", "width=96,height=64", "GBR_12LE", "avenc_ffv1 ! matroskamux"),
        ("I420_12LE", "width=96,height=64", "GRAY16_BE", "pngenc ! qtmux"),
        ("Y444", "width=33,height=17", "RGBA", "pngenc ! qtmux"),
        ("GRAY8", "width=8,height=5", "GRAY8", "matroskamux"),
    ] {
        let source = video(&format!("format={planar},{size}"), 3);
        let sink = format!("{muxer} ! filesink location={}", folder.location("in"));
        play(&format!("appsrc name=in ! {convert}={packed} ! {sink}"), &source);
        run("encode", &folder, &["in", "out.mp4", "layers=1:lossless"]);
        let expected = decode(&folder, "in", &format!("{convert}={planar}"));
        assert_eq!(
            frames(&decode(&folder, "out.mp4", "video/x-raw")),
            frames(&expected),
            "{packed}"
        );
    }
}

#[test]
fn the_output_is_what_its_name_says() {
    let (folder, source) = (Folder::new(), video("width=48,height=32", 12));
    write_input(&folder, &source);
    run("encode", &folder, &[AWKWARD, "all.mp4"]);
    for (script, input, property, size, unnamed) in [
        ("encode", AWKWARD, "quantizer=20", (48, 32), "mp42"),
        ("encode-parallel", AWKWARD, "quantizer=20", (48, 32), "bare"),
        // That is smaller than the muxers take.
        ("extract", "all.mp4", "max-layer=0", (12, 8), "bare"),
    ] {
        for (name, expected) in
            [("-a \"b\" !\n.M4V", "mp42"), ("a.mov", "qt  "), ("a.strata", "bare"), ("a", unnamed)]
        {
            let said = run(script, &folder, &[input, name, property]);
            std::fs::rename(folder.path(name), folder.path("out")).unwrap();
            assert_eq!(container(&folder, "out"), expected, "{script} {name}");
            assert_eq!(said.contains("Leaving out the sound"), expected == "bare", "{said}");
            let decoded = frames(&decode(&folder, "out", "video/x-raw"));
            assert_eq!((decoded.len(), decoded[0].size()), (12, size));
        }
    }
}

#[test]
fn every_sound_track_is_kept_and_all_else_is_named() {
    let (folder, source) = (Folder::new(), video("", 12));
    let sound = |channels: &str, language: &str| {
        format!(
            "audiotestsrc num-buffers=4 samplesperbuffer=4800 \
             ! audio/x-raw,format=S16LE,rate=48000,channels={channels} \
             ! taginject tags=language-code={language}"
        )
    };
    let undecodable =
        "capssetter replace=true join=false caps=audio/x-tta,width=16,rate=48000,channels=1";
    let tracks = [
        "videotestsrc num-buffers=1 ! jpegenc ! mux.video_0".into(),
        "appsrc name=in ! mux.video_1".into(),
        "videotestsrc num-buffers=3 ! jpegenc ! mux.video_2".into(),
        format!("{} ! mux.audio_0", sound("2", "de")),
        format!("{} ! mux.audio_1", sound("6,channel-mask=(bitmask)0x3f", "fr")),
        format!("{} ! {undecodable} ! mux.audio_2", sound("1", "it")),
        format!("{} ! mux.audio_3", sound("8,channel-mask=(bitmask)0xc3f", "es")),
        format!(
            "filesrc location={} ! subparse ! capssetter caps=text/x-raw,format=utf8 ! mux.subtitle_0",
            folder.write("in.srt", b"1\n00:00:00,000 --> 00:00:00,200\nHello\n\n")
        ),
    ];
    let sink = format!("matroskamux name=mux ! filesink location={}", folder.location("in.mkv"));
    play(&format!("{sink} {}", tracks.join(" ")), &source);

    for script in ["encode", "encode-parallel"] {
        let said = run(script, &folder, &["in.mkv", "all.mp4"]);
        for words in ["still picture", "another video", "sound track that cannot be", "subtitles"] {
            assert!(said.contains(words), "{script}: {said}");
        }
        run("extract", &folder, &["all.mp4", "small.mp4", "max-layer=1"]);
        assert_close(&decode(&folder, "all.mp4", "video/x-raw"), &source, 28.0);
        for name in ["all.mp4", "small.mp4"] {
            let report =
                succeed(program("gst-discoverer-1.0", &folder).arg(name).env("LC_ALL", "C"));
            let values = |key: &str| -> Vec<_> {
                let lines = report.lines().filter_map(|line| line.trim().strip_prefix(key));
                let mut values: Vec<_> =
                    lines.map(|rest| rest.split(' ').next().unwrap()).collect();
                values.sort_unstable();
                values
            };
            assert_eq!(values("Language: "), ["de", "es", "fr"], "{report}");
            assert_eq!(values("Channels: "), ["2", "6", "8"], "{report}");
        }
    }
}

#[test]
fn sound_with_no_channel_positions_keeps_every_channel() {
    let folder = Folder::new();
    for (channels, tracks) in [(4, vec!["4"]), (10, vec!["2"; 5])] {
        let sound = format!(
            "audiotestsrc num-buffers=8 \
             ! audio/x-raw,format=S16LE,channels={channels},channel-mask=(bitmask)0 ! mux."
        );
        let sink = format!("qtmux name=mux ! filesink location={}", folder.location("in.mov"));
        play(&format!("appsrc name=in ! jpegenc ! {sink} {sound}"), &video("", 4));
        run("encode", &folder, &["in.mov", "out.mp4"]);
        let report = succeed(program("pipelines/tracks.py", &folder).arg("out.mp4"));
        let sounds = report.lines().filter(|line| line.starts_with("sound"));
        assert_eq!(sounds.map(|line| line.split(' ').nth(2).unwrap()).collect::<Vec<_>>(), tracks);
    }
}

#[test]
fn a_script_that_fails_says_why_and_destroys_nothing() {
    let folder = Folder::new();
    write_input(&folder, &video("", 2));
    folder.write("old.mp4", b"precious");
    std::fs::hard_link(folder.path(AWKWARD), folder.path("in.mp4")).unwrap();
    let junk = "videotestsrc num-buffers=3 pattern=black ! capssetter replace=true join=false \
                caps=video/x-prores,variant=standard,width=320,height=240,framerate=30/1";
    play(&format!("{junk} ! qtmux ! filesink location={}", folder.location("junk.mov")), &[]);
    for (script, arguments, words) in [
        ("demo", &["missing.mp4"][..], "cannot read the file 'missing.mp4'"),
        ("demo", &["old.mp4"], "found no video"),
        ("encode", &[], "Usage: encode.sh"),
        ("encode", &["in.mp4", "in.mp4"], "is the input"),
        ("encode", &[AWKWARD, "old.mp4", "layers=half"], "\"half\""),
        ("encode", &[AWKWARD, "old.mp4", "lairs=1"], "lairs"),
        ("encode", &["junk.mov", "new.mp4"], "found no video"),
        ("encode-parallel", &["junk.mov", "new.mp4"], "found no video"),
        ("encode", &[AWKWARD, "new.mkv"], "a .mkv file cannot hold"),
        ("encode-parallel", &[AWKWARD, "new.webm"], "a .webm file cannot hold"),
        ("encode", &[AWKWARD, "new.TS"], "a .TS file cannot hold"),
        ("encode", &[AWKWARD, "new.strata", "base-encoder=x264enc"], "with an H.264 base, end"),
        ("encode", &[AWKWARD, "new.webm", "base-encoder=x264enc"], "with an H.264 base, end"),
        ("encode", &[AWKWARD, "old.mp4", "base-encoder=nothing"], "nothing"),
        ("record", &["new.avi"], "a .avi file cannot hold"),
        ("extract", &[AWKWARD, "old.mp4", "max-layer=0"], "holds no Strata video"),
        ("record", &["old.mp4"], "exists already"),
        ("encode-parallel", &[AWKWARD, "old.mp4", "layers=half"], "\"half\""),
        ("encode-parallel", &[AWKWARD, "old.mp4", "lairs=1"], "lairs"),
        ("send", &[":port"], "is not HOST"),
        ("receive", &[":65535"], "65532 or less"),
    ] {
        let mut command = program(&format!("pipelines/{script}.sh"), &folder);
        let output = command.args(arguments).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(words), "{script} {arguments:?}: {said}");
        assert_eq!(std::fs::read(folder.path("old.mp4")).unwrap(), b"precious");
        assert_eq!(folder.path("").read_dir().unwrap().count(), 4);
    }
}

#[test]
fn the_stock_tools_know_a_bare_file() {
    let (folder, coded) = (Folder::new(), through("strataenc layers=1/2,1", &video("", 15)));
    folder.write("video", &bytes(&coded));
    let report =
        succeed(program("gst-discoverer-1.0", &folder).args(["-v", "video"]).env("LC_ALL", "C"));
    for words in ["Duration: 0:00:00.500000000", "Seekable: yes", "48x32:8bit\\,96x64:8bit"] {
        assert!(report.contains(words), "{report}");
    }
    let piped =
        "cat video | gst-launch-1.0 -q --no-fault fdsrc ! decodebin ! filesink location=raw";
    succeed(program("sh", &folder).args(["-c", piped]));
    assert!(std::fs::read(folder.path("raw")).unwrap() == bytes(&through("stratadec", &coded)));
}

#[test]
fn python_reads_the_layer_meta() {
    let script = "import gi; gi.require_version('Gst', '1.0'); from gi.repository import Gst
Gst.init([])
pipeline = Gst.parse_launch('videotestsrc ! strataenc layers=1/2,1 max-latency=0 ! appsink name=out')
pipeline.set_state(Gst.State.PAUSED)
buffer = pipeline.get_by_name('out').emit('pull-preroll').get_buffer()
fields = buffer.get_custom_meta('StrataLayerMeta').get_structure()
print(fields.get_value('temporal-layer'), 0 < fields.get_value('layer-1-size') < buffer.get_size())
pipeline.set_state(Gst.State.NULL)";
    assert_eq!(
        succeed(program("/usr/bin/python3", &Folder::new()).args(["-c", script])),
        "0 True\n"
    );
}

/// Presses keys in a player's window, and checks what it says that it shows.
fn steer(mut player: Command, folder: &Folder) {
    let settings = "layers=1/2,1 temporal-layers=2 speed-preset=ultrafast max-latency=0";
    let coded = through(&format!("strataenc {settings}"), &video("", 20));
    // Far longer than the test takes.
    folder.write("long.strata", &bytes(&coded).repeat(200));
    let (_server, display) = virtual_screen();
    let mut player = Running::start(player.arg("long.strata").env("DISPLAY", &display));
    let xdotool = |words: &str| {
        succeed(Command::new("xdotool").env("DISPLAY", &display).args(words.split(' ')))
    };

    // The first line comes once the window shows a picture. With no window manager, keys go to
    // the window under the pointer.
    assert_eq!(player.line().unwrap(), "layer 1, temporal layer 1");
    xdotool("mousemove 20 20");
    for (key, shown) in [
        ("Down", "0, temporal layer 1"),
        ("Left", "0, temporal layer 0"),
        ("Up", "1, temporal layer 0"),
    ] {
        xdotool(&format!("key {key}"));
        assert_eq!(player.line().unwrap(), format!("layer {shown}"));
    }
    xdotool("key q");
    assert_eq!(player.line(), None);
    assert!(player.0.wait().unwrap().success());
}

#[test]
fn the_python_player_switches_layers_on_a_key_press() {
    let folder = Folder::new();
    steer(program("examples/player.py", &folder), &folder);
}

#[test]
fn the_rust_player_switches_layers_with_no_plugin_installed() {
    let built = std::env::current_exe().unwrap().with_file_name("../examples/player");
    assert!(
        built.exists(),
        "`cargo test` builds the example, unless it is told to build only tests"
    );
    let folder = Folder::new();
    let mut player = program(built.to_str().unwrap(), &folder);
    player.env_remove("GST_PLUGIN_PATH");
    steer(player, &folder);
}
