//! pipelines/publish.sh, and stock players on its DASH and HLS over loopback.

use gst::{ClockTime, Sample, SeekFlags};

use crate::kit::{
    Folder, Frame, Pipeline, bytes, edit, frames, milliseconds, play, program, serve, succeed,
    through, video,
};

const PLAYERS: [(&str, &str); 4] = [
    ("playbin", "manifest.mpd"),
    ("playbin", "master.m3u8"),
    ("playbin3", "manifest.mpd"),
    ("playbin3", "master.m3u8"),
];
const FAST: u64 = 100_000_000;

/// Twelve segments of 2 s in two layers, with sound, in the folder "site".
struct Site {
    folder: Folder,
    /// What each layer shows.
    layers: [Vec<Frame>; 2],
}

impl Site {
    /// The video starts after the sound by so many milliseconds.
    fn new(delay: u64) -> Self {
        let (folder, source) = (Folder::new(), video("width=192,height=96,framerate=10/1", 240));
        let source = edit(&source, |_, buffer| {
            buffer.set_pts(buffer.pts().map(|pts| pts + ClockTime::from_mseconds(delay)));
        });
        let encoder = "strataenc layers=1/4,1:lossless key-int-max=20 temporal-layers=1";
        let coded = through(&format!("{encoder} speed-preset=ultrafast"), &source);
        let sound = "audiotestsrc num-buffers=180 ! audio/x-raw,rate=8000,channels=1 ! avenc_aac";
        let sink = format!("mp4mux name=mux ! filesink location={}", folder.location("all.mp4"));
        play(&format!("appsrc name=in ! strataparse ! {sink} {sound} ! mux."), &coded);
        succeed(program("pipelines/publish.sh", &folder).args(["all.mp4", "site"]));
        let layers = [0, 1].map(|n| frames(&through(&format!("stratadec max-layer={n}"), &coded)));
        Self { folder, layers }
    }

    /// The layer of each picture, which must be those from the frame `first` to the end.
    #[track_caller]
    fn layers_in(&self, shown: &[Sample], first: usize) -> Vec<usize> {
        assert_eq!(first + shown.len(), self.layers[0].len());
        let layer = |(index, frame)| self.layers.iter().position(|own| own[index] == frame);
        (first..).zip(frames(shown)).map(|pair| layer(pair).expect("a wrong picture")).collect()
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path(&format!("site/{name}"))).unwrap()
    }

    /// In bit/s.
    fn peak(&self, rendition: &str) -> u64 {
        let path = |number| self.folder.path(&format!("site/{rendition}/{number}.m4s"));
        (1..=12).map(|number| path(number).metadata().unwrap().len() * 8 / 2).max().unwrap()
    }
}

#[test]
#[ignore = "GStreamer's adaptive demuxers measure time, and race on a busy machine"]
fn players_go_down_and_up_with_the_servers_speed_and_lose_no_frame() {
    let site = Site::new(0);
    let slow = site.peak("video-1") * 3 / 4;
    let url = serve(site.folder.path("site"), move |path| {
        let is_slow = (4..=7).any(|number| path.ends_with(&format!("/{number}.m4s")));
        if is_slow && path.contains("video") { slow } else { FAST }
    });
    std::thread::scope(|scope| {
        for (player, manifest) in PLAYERS {
            let (site, url) = (&site, &url);
            scope.spawn(move || {
                let shown = Pipeline::streaming(player, &format!("{url}/{manifest}")).finish();
                let mut layers = site.layers_in(&shown, 0);
                layers.dedup();
                assert!(layers.ends_with(&[1, 0, 1]), "{player} on {manifest}: {layers:?}");
                assert_eq!(milliseconds(&shown), Vec::from_iter((0..24_000).step_by(100)));
            });
        }
    });
}

#[test]
#[ignore = "GStreamer's adaptive demuxers measure time, and race on a busy machine"]
fn players_seek_exactly() {
    let site = Site::new(500);
    let url = serve(site.folder.path("site"), |_| FAST);
    for (player, manifest) in PLAYERS {
        let pipeline = Pipeline::streaming(player, &format!("{url}/{manifest}"));
        pipeline.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(13_700), None);
        let shown = pipeline.finish();
        site.layers_in(&shown, 132);
        assert_eq!(milliseconds(&shown), Vec::from_iter((0..10_800).step_by(100)), "{player}");
    }
}

fn play_segment(folder: &Folder, rendition: &str, number: usize) -> Vec<Sample> {
    demux_segment(folder, rendition, number, "video_0 ! stratadec")
}

/// Reads one segment by itself, as a player does after a switch. `branch` starts with a pad's name.
fn demux_segment(folder: &Folder, rendition: &str, number: usize, branch: &str) -> Vec<Sample> {
    let read = |name: &str| std::fs::read(folder.path(&format!("{rendition}/{name}"))).unwrap();
    let file = folder.write("a.mp4", &[read("init.mp4"), read(&format!("{number}.m4s"))].concat());
    let demuxer = format!("filesrc location={file} ! queue ! qtdemux name=tracks");
    play(&format!("{demuxer} tracks.{branch} ! appsink name=out"), &[])
}

#[test]
fn each_segment_plays_by_itself_and_video_that_starts_late_keeps_its_place() {
    let site = Site::new(3000);
    for (number, kind) in (1..=12).flat_map(|number| [(number, ""), (number, "-with-sound")]) {
        let (layer, first) = (number % 2, 20 * (number - 1));
        if number == 1 && !kind.is_empty() {
            // Pushed, qtdemux stops if the first data is for an unlinked pad.
            continue;
        }
        let shown = play_segment(&site.folder, &format!("site/video-{layer}{kind}"), number);
        assert_eq!(frames(&shown), site.layers[layer][first..first + 20]);
        let pts = shown[0].buffer().unwrap().pts().unwrap();
        assert_eq!(pts.mseconds(), 3000 + 100 * first as u64);
    }
    let manifest = site.text("manifest.mpd");
    assert!(manifest.contains(r#"width="48" height="24""#), "{manifest}");
    assert!(manifest.contains(r#"<S t="0" d="450000" />"#), "{manifest}");
    assert!(site.text("video-0-with-sound/playlist.m3u8").contains("#EXTINF:5.000000,\n1.m4s"));
}

#[test]
fn the_manifests_state_each_renditions_peak_bitrate() {
    let site = Site::new(0);
    for name in ["video-0", "video-1"] {
        let dash = format!(r#"id="{name}" codecs="STRA" bandwidth="{}""#, site.peak(name));
        assert!(site.text("manifest.mpd").contains(&dash), "{dash}");
        let hls = format!(":BANDWIDTH={},", site.peak(&format!("{name}-with-sound")));
        assert!(site.text("master.m3u8").contains(&hls), "{hls}");
    }
    assert!(site.text("master.m3u8").contains(r#"CODECS="STRA,mp4a.40.2",RESOLUTION=192x96"#));
}

/// Publishes four segments of 2 s with sound, in three layers over an H.264 base with B frames.
/// Returns what each layer shows.
fn publish_h264(folder: &Folder, muxer: &str) -> [Vec<Frame>; 3] {
    let settings = "layers=1/4,1/2,1 key-int-max=20 max-latency=3000 speed-preset=ultrafast";
    let source = video("width=192,height=100,framerate=10/1", 80);
    let sound = "audiotestsrc num-buffers=60 ! audio/x-raw,rate=8000,channels=1 ! avenc_aac";
    let sink = format!("{muxer} name=mux ! filesink location={}", folder.location("all"));
    play(&format!("appsrc name=in ! stratah264enc {settings} ! {sink} {sound} ! mux."), &source);
    succeed(program("pipelines/publish.sh", folder).args(["all", "site"]));
    let parsed = format!("filesrc location={} ! parsebin ! h264parse", folder.location("all"));
    [0, 1, 2].map(|layer| {
        let decoder = format!("stratah264dec max-layer={layer}");
        frames(&play(&format!("{parsed} ! {decoder} ! appsink name=out"), &[]))
    })
}

#[test]
fn each_segment_over_an_h264_base_plays_by_itself_in_step_with_the_sound() {
    for muxer in ["mp4mux", "matroskamux"] {
        let folder = Folder::new();
        let layers = publish_h264(&folder, muxer);
        let times = |samples: &[Sample]| -> Vec<_> {
            samples.iter().map(|one| one.buffer().unwrap().pts().unwrap().mseconds()).collect()
        };
        let start = times(&demux_segment(&folder, "site/audio-0", 1, "audio_0"))[0];
        assert!(start > 0, "the base has no B frames to wait for");
        for (number, layer) in (1..=4).flat_map(|number| [0, 1, 2].map(|layer| (number, layer))) {
            let (rendition, first) = (format!("site/video-{layer}"), 20 * (number - 1));
            let shown = demux_segment(&folder, &rendition, number, "video_0 ! stratah264dec");
            assert_eq!(frames(&shown), layers[layer][first..first + 20], "{muxer}");
            let due = (first..first + 20).map(|index| start + 100 * index as u64);
            assert_eq!(times(&shown), Vec::from_iter(due), "{muxer}");
        }
    }
}

#[test]
fn the_manifests_name_an_h264_base_and_offer_it_alone() {
    let folder = Folder::new();
    publish_h264(&folder, "mp4mux");
    let read = |name: &str| std::fs::read(folder.path(&format!("site/{name}"))).unwrap();
    let text = |name: &str| String::from_utf8(read(name)).unwrap();
    // High profile with no constraints, at level 1.
    let codec = "avc1.64000a";
    for (dash, hls, count) in [("manifest.mpd", "master.m3u8", 3), ("base.mpd", "base.m3u8", 1)] {
        let (dash, hls) = (text(dash), text(hls));
        assert_eq!(dash.matches(&format!(r#"codecs="{codec}""#)).count(), count, "{dash}");
        assert_eq!(hls.matches("EXT-X-STREAM-INF").count(), count, "{hls}");
        // The base is rounded down to an even height, so its pixels are not square.
        let sizes = [(48, 24, "24:25"), (96, 50, "1:1"), (192, 100, "1:1")];
        for (width, height, aspect) in &sizes[..count] {
            let size = format!(r#"width="{width}" height="{height}" sar="{aspect}""#);
            assert!(dash.contains(&size), "{dash}");
            let variant = format!(r#"CODECS="{codec},mp4a.40.2",RESOLUTION={width}x{height}"#);
            assert!(hls.contains(&variant), "{hls}");
        }
    }
    let has_ours = |name: &str| read(name).windows(4).any(|uuid| uuid == [0x5b, 0x1e, 0x97, 0xc4]);
    assert!(has_ours("video-1/1.m4s") && !has_ours("video-0/1.m4s"));
}

#[test]
#[ignore = "GStreamer's adaptive demuxers measure time, and race on a busy machine"]
fn playbin_goes_up_from_an_h264_base_and_loses_no_frame() {
    let folder = Folder::new();
    let layers = publish_h264(&folder, "mp4mux");
    let url = serve(folder.path("site"), |_| FAST);
    let size = |frame: &Frame| frame.planes.iter().map(Vec::len).sum::<usize>();
    for manifest in ["manifest.mpd", "master.m3u8"] {
        // In a process of its own, as a rank holds for every pipeline.
        let mut player = program("gst-launch-1.0", &folder);
        player.env("GST_PLUGIN_FEATURE_RANK", "stratah264dec:MAX");
        player.args(["--no-fault", "-v", "playbin", "flags=video+audio+native-video"]);
        player.args(["audio-sink=fakesink", "video-sink=fakesink name=out silent=false"]);
        let report = succeed(player.arg(format!("uri={url}/{manifest}")));
        let shown: Vec<_> = report.lines().filter(|line| line.contains("chain   *")).collect();
        assert_eq!(shown.len(), 80, "{manifest}");
        let top = format!("({} bytes", size(&layers[2][0]));
        assert!(shown[60..].iter().all(|line| line.contains(&top)), "{manifest}: {}", shown[60]);
    }
}

#[test]
fn a_tiny_bare_file_is_published_under_any_name_but_never_over_other_files() {
    let (folder, name) = (Folder::new(), "-a \"b\" ! <c>&*");
    let coded = through("strataenc", &video("width=16,height=10", 1));
    folder.write(&format!("{name}.strata"), &bytes(&coded));
    let publish = || {
        let mut command = program("pipelines/publish.sh", &folder);
        command.args([&format!("{name}.strata"), name]).output().unwrap()
    };
    assert!(publish().status.success());
    let again = publish();
    assert!(
        !again.status.success() && String::from_utf8_lossy(&again.stderr).contains("not empty")
    );

    let shown = play_segment(&folder, &format!("{name}/video-0"), 1);
    assert_eq!(frames(&shown), frames(&through("stratadec", &coded)));
}
