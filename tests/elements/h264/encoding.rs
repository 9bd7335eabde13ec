//! What `stratah264enc` makes of its input and its properties.

use gst::ClockTime;
use gst::prelude::*;
use gst_video::{UpstreamForceKeyUnitEvent, VideoCaptionMeta, VideoCaptionType};
use gststrata::codec::stream::AccessUnit;

use super::{ENCODER, heights, is_installed, key_frames, message};
use crate::kit::{
    self, Folder, Pipeline, Rig, assert_close, bytes, edit, end_to_end, field, frames, play,
    through, times, video,
};

#[test]
fn a_stock_decoder_shows_the_base_and_ours_the_top() {
    let encoders = ["x264enc", "openh264enc"].into_iter().filter(|name| is_installed(name));
    for (encoder, latency) in encoders.flat_map(|name| [-1, 0, 100, 3000].map(|ms| (name, ms))) {
        let source = video("", 50);
        let coded =
            through(&format!("{ENCODER} base-encoder={encoder} max-latency={latency}"), &source);
        kit::assert_decodable_in_order(&coded);
        assert_eq!(key_frames(&coded), [0]);
        assert_eq!(field(&coded[0], "width").unwrap(), "48");
        assert_close(&through("avdec_h264", &coded), &video("width=48,height=32", 50), 30.0);
        let top = through("stratah264dec", &coded);
        assert_close(&top, &source, 33.0);
        assert_eq!(times(&top), times(&source));
    }
}

#[test]
fn any_format_gets_an_even_base_of_8_bit_420() {
    let hdr = "format=I420_10LE,colorimetry=bt2100-pq,content-light-level=(string)1000:400";
    for (fields, layers, base) in [
        ("width=99,height=71", "1/2,1", (50, 36)),
        ("width=97,height=65", "1", (96, 64)),
        ("width=128,height=96", "1/4,1/2,1", (32, 24)),
        (hdr, "1/3,1", (32, 22)),
        ("format=Y444_12LE", "1/2,1:lossless", (48, 32)),
        ("format=Y42B", "1:q+6,1", (96, 64)),
        ("format=GRAY8", "1/2,1", (48, 32)),
    ] {
        let source = video(fields, 9);
        let coded = through(&format!("{ENCODER} layers={layers}"), &source);
        let plain = through("avdec_h264", &coded);
        assert_eq!(field(&plain[0], "format").unwrap(), "I420");
        assert_eq!(frames(&plain)[0].size(), base, "{fields}");
        let top = through("stratah264dec", &coded);
        assert_close(
            &top,
            &source,
            if layers.ends_with("lossless") { f64::INFINITY } else { 33.0 },
        );
        assert_eq!(field(&top[0], "pixel-aspect-ratio").unwrap(), "1/1");
        if fields == hdr {
            for sample in [&coded[0], &plain[0], &top[0]] {
                assert_eq!(field(sample, "colorimetry").unwrap(), "bt2100-pq");
                assert_eq!(field(sample, "content-light-level").unwrap(), "1000:400");
            }
        }
        if fields == "format=GRAY8" {
            assert!(frames(&plain)[0].planes[1].iter().all(|&sample| sample == 128));
        }
    }
}

#[test]
fn key_frames_are_in_every_layer() {
    let cut = edit(&video("", 30), |_, buffer| {
        buffer.map_writable().unwrap().fill(128);
    });
    let source = end_to_end([video("", 40), cut]);
    for (settings, expected) in [
        ("key-int-max=20", &[0, 7, 8, 28, 40, 60][..]),
        ("key-int-max=20 tune=zerolatency", &[0, 7, 8, 28, 40, 60]),
        ("base-encoder=\"x264enc key-int-max=20\"", &[0, 7, 8, 28, 40, 60]),
    ] {
        let rig = Rig::new(&format!("{ENCODER} {settings}"));
        for part in [&source[..7], &source[7..8]] {
            rig.push(part);
            rig.send(UpstreamForceKeyUnitEvent::builder().build());
        }
        let coded = rig.run(&source[8..]).unwrap();
        assert_eq!(key_frames(&coded), expected, "{settings}");
        for (position, sample) in coded.iter().enumerate() {
            let is_key = AccessUnit::parse(&message(sample).unwrap()).unwrap().key.is_some();
            assert_eq!(is_key, expected.contains(&position));
        }
        assert_eq!(heights(&through("stratah264dec", &coded[40..])), [(64, 0)]);
    }
}

#[test]
fn the_encoder_holds_no_more_than_it_may_and_reports_it() {
    let source = video("framerate=25/1", 70);
    for most in (0..=640).step_by(40).chain([2000]) {
        let rig = Rig::new(&format!("{ENCODER} max-latency={most}"));
        let (mut coded, mut longest) = (Vec::new(), 0);
        for (index, frame) in (0..).zip(source.chunks(1)) {
            rig.push(frame);
            let new = rig.take();
            longest =
                kit::milliseconds(&new).iter().map(|ms| index * 40 - ms).fold(longest, u64::max);
            coded.extend(new);
        }
        let encoder = rig.element("stratah264enc").downcast::<gst_video::VideoEncoder>().unwrap();
        let reported = gst_video::prelude::VideoEncoderExtManual::latency(&encoder).0.mseconds();
        assert!(longest <= reported && reported <= most, "{longest}, {reported}, {most}");
        assert_eq!((key_frames(&coded), rig.warnings()), (vec![0], vec![]), "{most}");
    }
}

#[test]
fn zero_latency_stays_zero() {
    for (encoder, rate) in [("x264enc", 30), ("x264enc", 0), ("openh264enc", 30)] {
        if !is_installed(encoder) {
            continue;
        }
        let pipeline = Pipeline::new(&format!(
            "appsrc name=in is-live=true ! {ENCODER} base-encoder={encoder} ! h264parse \
             ! strataselect ! stratah264dec ! appsink name=out"
        ));
        for frame in video(&format!("framerate={rate}/1"), 10).chunks(1) {
            pipeline.push(frame);
            let decoded = pipeline.pull();
            assert_eq!(decoded.buffer().unwrap().pts(), frame[0].buffer().unwrap().pts());
            assert_close(&[decoded], frame, 33.0);
        }
    }
}

#[test]
fn the_defaults_stall_no_tee() {
    for caps in [
        "width=64,height=48,framerate=5/1",
        "width=64,height=48,framerate=30/1",
        "width=64,height=48,framerate=1000/1",
        "width=640,height=360,framerate=30/1",
        "width=1920,height=1080,framerate=60/1",
    ] {
        Pipeline::new(&format!(
            "videotestsrc pattern=black ! video/x-raw,format=BGRx,{caps} ! tee name=both \
             both. ! queue ! fakesink sync=true both. ! queue ! videoconvert \
             ! video/x-raw,format=I420 ! stratah264enc ! h264parse ! matroskamux ! fakesink"
        ))
        .preroll();
    }
    let large = "videotestsrc num-buffers=6 pattern=black ! video/x-raw,width=1280,height=720";
    assert_eq!(key_frames(&play(&format!("{large} ! {ENCODER} ! appsink name=out"), &[])), [0]);
}

#[test]
fn a_muxer_with_audio_from_the_same_demuxer_never_stalls() {
    let folder = Folder::new();
    let (input, output) = (folder.location("in.mkv"), folder.location("out.mp4"));
    for rate in [2, 5, 10, 12, 24, 30, 60] {
        play(
            &format!(
                "videotestsrc num-buffers={} ! video/x-raw,format=I420,width=32,height=32,\
                 framerate={rate}/1 ! matroskamux name=mux ! filesink location={input} \
                 audiotestsrc num-buffers=282 ! audio/x-raw,rate=48000,channels=1 ! avenc_aac ! mux.",
                rate * 6
            ),
            &[],
        );
        play(
            &format!(
                "filesrc location={input} ! matroskademux name=demux demux.video_0 ! queue \
                 ! stratah264enc ! h264parse ! mp4mux name=mux ! filesink location={output} \
                 demux.audio_0 ! queue ! mux."
            ),
            &[],
        );
        let read =
            format!("filesrc location={output} ! qtdemux ! stratah264dec ! appsink name=out");
        let shown = play(&read, &[]);
        assert_eq!((shown.len(), heights(&shown)), (rate * 6, vec![(32, 0)]));
    }
}

#[test]
fn gaps_new_caps_and_flushes_lose_no_frame() {
    let source = end_to_end([video("", 25), video("width=64,height=96", 25)]);
    let rig = Rig::new(&format!("{ENCODER} ! h264parse ! stratah264dec"));
    rig.push(&source[..9]);
    rig.flush();
    rig.forget();
    rig.push(&source[..10]);
    let gap =
        gst::event::Gap::builder(kit::time(&source[10])).duration(ClockTime::from_mseconds(66));
    rig.send(gap.build());
    let (decoded, shown) =
        (rig.run(&source[12..]).unwrap(), [&source[..10], &source[12..]].concat());
    assert_close(&decoded, &shown, 33.0);
    assert_eq!((times(&decoded), rig.warnings()), (times(&shown), vec![]));
}

#[test]
fn rates_cover_the_base_and_change_while_playing() {
    let kbits =
        |coded: &[gst::Sample]| bytes(coded).len() as f64 / 125.0 * 30.0 / coded.len() as f64;
    let source = video("width=192,height=128", 300);
    for encoder in ["x264enc", "openh264enc"].into_iter().filter(|name| is_installed(name)) {
        let settings = format!("base-encoder={encoder} tune=zerolatency bitrate=200");
        let (rig, mut fullness) = (Rig::new(&format!("{ENCODER} {settings}")), 0.0_f64);
        for (target, part) in [200.0, 120.0].into_iter().zip(source.chunks(150)) {
            rig.element("stratah264enc").set_property("bitrate", target as u32);
            rig.push(part);
            let coded = rig.take();
            assert!((kbits(&coded) / target - 1.0).abs() < 0.06, "{encoder}: {}", kbits(&coded));
            // OpenH264 begins anew at each change.
            let has_key_frame = target == 200.0 || encoder == "openh264enc";
            assert_eq!(key_frames(&coded).len(), usize::from(has_key_frame), "{encoder}");
            for sample in &coded {
                let size = sample.buffer().unwrap().size() as f64 / 125.0;
                fullness = (fullness - target / 30.0).max(0.0) + size;
                assert!(fullness <= 0.6 * target, "{encoder} overruns");
            }
            let base = kbits(&super::edit_messages(&coded, |_, _| None));
            assert!((0.2..0.45).contains(&(base / target)), "{encoder}: the base has {base}");
        }
    }
    let rig = Rig::new(&format!("{ENCODER} tune=zerolatency"));
    rig.push(&source[..40]);
    rig.element("stratah264enc").set_property("quantizer", 38_u32);
    let base = through("strataselect max-layer=0", &rig.run(&source[40..80]).unwrap());
    assert!(kbits(&base[45..]) < kbits(&base[5..40]) / 2.0);
    assert_eq!(key_frames(&base), [0, 40], "x264enc takes no new quantizer while it plays");
}

#[test]
fn caps_choose_the_profile_and_the_stream_format() {
    let source = video("", 12);
    for (caps, name, value) in [
        ("video/x-h264", "profile", "high"),
        ("video/x-h264,profile=constrained-baseline", "profile", "constrained-baseline"),
        ("video/x-h264,stream-format=avc", "stream-format", "avc"),
    ] {
        let coded = through(&format!("{ENCODER} ! {caps}"), &source);
        assert_eq!(field(&coded[0], name).unwrap(), value);
        assert_close(&through("stratah264dec", &coded), &source, 33.0);
    }
}

#[test]
fn captions_come_once_at_any_layer() {
    let source = edit(&video("", 12), |index, buffer| {
        VideoCaptionMeta::add(buffer, VideoCaptionType::Cea708Raw, &[0xfc, 0x94, index as u8]);
    });
    let coded = through(ENCODER, &source);
    for decoder in [
        "stratah264dec",
        "stratah264dec max-layer=0",
        "h264parse ! stratah264dec",
        "strataselect max-layer=0 ! stratah264dec",
    ] {
        for (index, sample) in through(decoder, &coded).iter().enumerate() {
            let metas = sample.buffer().unwrap().iter_meta::<VideoCaptionMeta>();
            let captions: Vec<_> = metas.map(|caption| caption.data().to_vec()).collect();
            assert_eq!(captions, [[0xfc, 0x94, index as u8]], "{decoder}");
        }
    }
}

#[test]
fn what_makes_no_sense_is_refused_by_name() {
    for (settings, words) in [
        ("temporal-layers=2", "temporal-layers"),
        ("bitrate=100 temporal-shares=60,100", "so temporal-shares must not be set"),
        ("scalability-mode=L2T2", "scalability-mode"),
        ("layers=1/2:10bit,1", "\"1/2:10bit\" in layers"),
        ("layers=1:lossless", "\"1:lossless\" in layers"),
        ("layers=1x1,8x8,64x64,1", "2x2"),
        ("base-encoder=jpegenc", "jpegenc is not a stock H.264 encoder"),
        ("base-encoder=stratah264enc", "stratah264enc is not a stock H.264 encoder"),
        ("base-encoder=x264-next", "gstreamer1.0-plugins-ugly"),
        ("base-decoder=avdec_h264_next", "gstreamer1.0-libav"),
        ("base-encoder=\"x264enc ! filesink\"", "\"!\" is not PROPERTY=VALUE"),
        ("base-encoder=\"x264enc colour=red\"", "no property \"colour\""),
        ("base-encoder=\"x264enc bframes=99\"", "bframes=99"),
        ("base-encoder=\"x264enc tune=loud\"", "tune=loud"),
        ("base-encoder=\"x264enc option-string=loud=1\"", "base-encoder x264enc refuses"),
    ] {
        let error = Rig::new(&format!("stratah264enc {settings}")).run(&video("", 2)).unwrap_err();
        assert!(error.contains(words), "{settings}: {error}");
    }
}

#[test]
fn a_base_encoder_that_holds_more_than_it_may_gets_a_warning() {
    let source = video("", 40);
    let rig = Rig::new(&format!("{ENCODER} tune=zerolatency base-encoder=\"x264enc bframes=3\""));
    let coded = rig.run(&source).unwrap();
    assert!(matches!(&rig.warnings()[..], [only] if only.contains("max-latency allows 0")));
    kit::assert_decodable_in_order(&coded);
    assert_eq!(key_frames(&coded), [0]);
    assert_close(&through("stratah264dec", &coded), &source, 33.0);
}

#[test]
fn a_gap_before_the_first_frame_goes_out_with_the_final_caps() {
    let (source, rig) =
        (video("", 9), Rig::new(&format!("{ENCODER} ! video/x-h264,stream-format=avc")));
    rig.send(gst::event::Caps::new(&source[0].caps_owned().unwrap()));
    rig.send(gst::event::Segment::new(source[0].segment().unwrap()));
    rig.send(
        gst::event::Gap::builder(ClockTime::ZERO).duration(ClockTime::from_mseconds(99)).build(),
    );
    assert_eq!(rig.downstream_events().last().unwrap().type_(), gst::EventType::Gap);
    assert_close(&through("stratah264dec", &rig.run(&source[3..]).unwrap()), &source[3..], 33.0);
    assert!(rig.downstream_events().iter().all(|event| event.type_() != gst::EventType::Caps));
}
