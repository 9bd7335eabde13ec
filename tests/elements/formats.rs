//! The video that people really have: every format, odd sizes, and all that describes a picture.

use gst::Sample;
use gst_video::prelude::*;
use gst_video::{VideoBufferFlags, VideoCaptionMeta, VideoCaptionType, VideoInfo, VideoMeta};

use crate::kit::{
    self, Folder, Frame, Pipeline, Rig, assert_close, bytes, field, frames, play, through, video,
};

/// Each input format, and what it decodes to.
const FORMATS: [(&str, &str); 13] = [
    ("I420", "I420"),
    ("YV12", "I420"),
    ("NV12", "I420"),
    ("Y42B", "Y42B"),
    ("Y444", "Y444"),
    ("GRAY8", "GRAY8"),
    ("I420_10LE", "I420_10LE"),
    ("P010_10LE", "I420_10LE"),
    ("I422_10LE", "I422_10LE"),
    ("Y444_10LE", "Y444_10LE"),
    ("I420_12LE", "I420_12LE"),
    ("I422_12LE", "I422_12LE"),
    ("Y444_12LE", "Y444_12LE"),
];

/// What one layer decodes to: straight from the encoder, from a bare file, and from MP4.
fn by_every_route(coded: &[Sample], layer: usize) -> [Vec<Sample>; 3] {
    let (folder, decoder) = (Folder::new(), format!("stratadec max-layer={layer}"));
    let (bare, mp4) = (folder.write("a.strata", &bytes(coded)), folder.location("a.mp4"));
    play(&format!("appsrc name=in ! strataparse ! mp4mux ! filesink location={mp4}"), coded);
    let read =
        |source| play(&format!("{source} ! strataparse ! {decoder} ! appsink name=out"), &[]);
    [
        through(&decoder, coded),
        read(format!("filesrc location={bare}")),
        read(format!("filesrc location={mp4} ! qtdemux")),
    ]
}

#[test]
fn every_format_comes_back_at_every_layer() {
    for (format, planar) in FORMATS {
        let source = video(&format!("format={format},width=70,height=46"), 3);
        let coded = through("strataenc layers=1/2,1 quantizer=16", &source);
        let decoded = through("stratadec", &coded);
        assert_eq!(field(&decoded[0], "format").unwrap(), planar);
        assert_close(&decoded, &source, 34.0);
        let smaller = video(&format!("format={format},width=35,height=23"), 3);
        assert_close(&through("stratadec max-layer=0", &coded), &smaller, 30.0);
    }
}

#[test]
fn a_lossless_layer_gives_back_the_very_samples() {
    let mut random = fastrand::Rng::with_seed(1);
    for (format, _) in FORMATS {
        let mut source = video(&format!("format={format},width=35,height=21"), 3);
        // The last frame is noise over the whole range, which is the hardest to code.
        let info = VideoInfo::from_caps(source[0].caps().unwrap()).unwrap();
        let valid = ((1u16 << info.comp_depth(0)) - 1) << info.format_info().shift()[0];
        let mask = if info.comp_depth(0) == 8 { [255; 2] } else { valid.to_le_bytes() };
        source = kit::edit(&source, |index, buffer| {
            let mut data = buffer.map_writable().unwrap();
            for (at, byte) in data.iter_mut().enumerate().filter(|_| index == 2) {
                *byte = random.u8(..) & mask[at % 2];
            }
        });
        let decoded = through("strataenc layers=1/2:8bit,1:lossless ! stratadec", &source);
        assert_eq!(frames(&decoded), frames(&source), "{format}");
    }
}

#[test]
fn packed_chroma_is_read_as_the_stock_converter_reads_it() {
    for (format, planar) in FORMATS.into_iter().filter(|(format, planar)| format != planar) {
        let source = video(&format!("format={format},chroma-site=jpeg"), 1);
        let converter = format!("videoconvert dither=none ! video/x-raw,format={planar}");
        let decoded = through("strataenc layers=1:lossless ! stratadec", &source);
        assert_eq!(frames(&decoded), frames(&through(&converter, &source)), "{format}");
    }
}

#[test]
fn samples_beyond_their_depth_count_as_the_largest() {
    let source = video("format=I420_10LE", 1);
    let spoilt = kit::edit(&source, |_, buffer| buffer.map_writable().unwrap().fill(0xff));
    let decoded = Frame::new(&through("strataenc layers=1:lossless ! stratadec", &spoilt)[0]);
    assert!(decoded.planes.iter().flatten().all(|&sample| sample == 1023));
}

#[test]
fn any_size_works() {
    let sizes = [(1, 1), (2, 2), (1, 9), (17, 1), (65, 63), (8192, 2), (3, 8192)];
    for (width, height) in sizes.into_iter().chain([(1365, 717), (1920, 937)]) {
        let source = video(&format!("format=NV12,width={width},height={height}"), 2);
        let coded = through("strataenc layers=1/2,1 speed-preset=ultrafast quantizer=12", &source);
        // A few samples are not worth many bits, so lossless coding checks those exactly.
        let is_tiny = width * height < 100;
        assert_close(&through("stratadec", &coded), &source, if is_tiny { 20.0 } else { 32.0 });
        if is_tiny {
            let exact = through("strataenc layers=1/2,1:lossless ! stratadec", &source);
            assert_eq!(frames(&exact), frames(&source));
        }
        let lower = Frame::new(&through("stratadec max-layer=0", &coded)[1]);
        assert_eq!(lower.size(), (usize::div_ceil(width, 2), usize::div_ceil(height, 2)));
    }
}

#[test]
fn strides_and_plane_offsets_are_taken_from_the_meta() {
    for (format, _) in FORMATS {
        let source = video(&format!("format={format},width=33,height=17"), 2);
        let info = VideoInfo::from_caps(source[0].caps().unwrap()).unwrap();
        let padded = kit::edit(&source, |_, buffer| {
            let tight =
                gst_video::VideoFrameRef::from_buffer_ref_readable(&*buffer, &info).unwrap();
            let strides: Vec<i32> = info.stride().iter().map(|stride| stride + 26).collect();
            let (mut data, mut offsets) = (Vec::new(), vec![0; strides.len()]);
            // The planes lie in reverse order, each after a gap.
            for plane in (0..strides.len()).rev() {
                data.extend([0xee; 50]);
                offsets[plane] = data.len();
                for row in tight.plane_data(plane as u32).unwrap().chunks(info.stride()[plane] as _)
                {
                    data.extend(row.iter().chain(&[0xee; 26]));
                }
            }
            drop(tight);
            buffer.replace_all_memory(gst::Memory::from_slice(data));
            let (flags, format) = (gst_video::VideoFrameFlags::empty(), info.format());
            VideoMeta::add_full(buffer, flags, format, 33, 17, &offsets, &strides).unwrap();
        });
        let decoded = through("strataenc layers=1:lossless ! stratadec", &padded);
        assert_eq!(frames(&decoded), frames(&source), "{format}");
    }
}

#[test]
fn colour_and_hdr_fields_come_out_as_they_went_in() {
    for fields in [
        "colorimetry=1:4:7:1,chroma-site=jpeg",
        "colorimetry=bt709,chroma-site=mpeg2",
        "colorimetry=1:3:12:8,chroma-site=cosited",
        "format=I420_10LE,colorimetry=bt2100-hlg",
        "format=P010_10LE,colorimetry=bt2100-pq,content-light-level=(string)1000:400,\
         mastering-display-info=35400:14600:8500:39850:6550:2300:15635:16450:10000000:50",
    ] {
        let source = video(fields, 2);
        let coded = through("strataenc layers=1/2:8bit,1", &source);
        for decoded in [0, 1].into_iter().flat_map(|layer| by_every_route(&coded, layer)) {
            let names = fields.split(',').map(|field| field.split_once('=').unwrap().0);
            for name in names.filter(|&name| name != "format") {
                assert_eq!(field(&decoded[1], name), field(&source[0], name), "{name}");
            }
        }
    }
}

#[test]
fn a_small_layer_keeps_the_colours_that_the_large_input_implied() {
    for (stated, expected) in [("", "bt709"), ("colorimetry=1:0:0:0", "1:3:5:1")] {
        let source = video(&format!("width=64,height=720,{stated}"), 1);
        let decoded = through("strataenc layers=1/4,1 ! stratadec max-layer=0", &source);
        assert_eq!(field(&decoded[0], "colorimetry").unwrap(), expected);
    }
}

#[test]
fn every_layer_keeps_the_shape_and_position_of_the_picture() {
    let shape = |sample: &Sample| {
        let info = VideoInfo::from_caps(sample.caps().unwrap()).unwrap();
        info.par() * gst::Fraction::new(info.width() as i32, info.height() as i32)
    };
    let source = video("width=181,height=143,pixel-aspect-ratio=64/45", 1);
    let coded = through("strataenc layers=1/3,120x120,1 quantizer=10", &source);
    for decoded in (0..3).flat_map(|layer| by_every_route(&coded, layer)) {
        assert_eq!(shape(&decoded[0]), shape(&source[0]));
        // A shift by a quarter of a sample of the lowest layer would cost more than this allows.
        let (width, height) = Frame::new(&decoded[0]).size();
        assert_close(&decoded, &video(&format!("width={width},height={height}"), 1), 43.0);
    }
}

#[test]
fn the_orientation_comes_back_from_a_file_at_every_layer() {
    for (orientation, layer) in [("rotate-90", 0), ("rotate-180", 1), ("flip-rotate-270", 0)] {
        let (source, folder) = (video("", 2), Folder::new());
        let tagger = format!("taginject tags=\"image-orientation={orientation}\"");
        let coded = through(&format!("{tagger} ! strataenc layers=1/2,1 quantizer=20"), &source);
        let file = folder.write("a.strata", &bytes(&coded));
        let decoder =
            format!("filesrc location={file} ! strataparse ! stratadec max-layer={layer}");
        let flipped = |source: &str, input| {
            play(&format!("{source} ! videoflip video-direction=auto ! appsink name=out"), input)
        };
        let original = video(if layer == 0 { "width=48,height=32" } else { "" }, 2);
        let expected = flipped(&format!("appsrc name=in ! {tagger}"), &original);
        assert_ne!(frames(&expected), frames(&original));
        assert_close(&flipped(&decoder, &[]), &expected, 28.0);
    }
}

#[test]
fn a_converter_keeps_the_depth_of_any_format() {
    for (format, depth) in [
        ("RGB", 8),
        ("YUY2", 8),
        ("v210", 10),
        ("r210", 10),
        ("P012_LE", 12),
        ("P016_LE", 12),
        ("v216", 12),
        ("ARGB64", 12),
        ("GRAY16_LE", 12),
    ] {
        for (limit, depth) in [("", depth), (",bit-depth-luma=(uint)8", 8)] {
            let source = format!(
                "videotestsrc num-buffers=1 ! video/x-raw,format={format},width=48,height=32"
            );
            let chain = format!("videoconvert ! strataenc ! video/x-strata{limit} ! stratadec");
            let decoded = kit::play(&format!("{source} ! {chain} ! appsink name=out"), &[]);
            assert_eq!(kit::Frame::new(&decoded[0]).depth, depth, "{format}{limit}");
        }
    }
}

#[test]
fn smaller_layers_of_interlaced_video_are_progressive_with_a_warning() {
    let fields = "format=I422_10LE,interlace-mode=interleaved";
    let source = kit::edit(&video(fields, 6), |_, buffer| {
        buffer.set_video_flags(VideoBufferFlags::INTERLACED | VideoBufferFlags::TFF);
    });
    let rig = kit::Rig::new("strataenc layers=1/2,1");
    let (coded, warnings) = (rig.run(&source).unwrap(), rig.warnings());
    assert!(warnings.len() == 1 && warnings[0].contains("deinterlace"), "{warnings:?}");
    let small = video("format=I422_10LE,width=48,height=32", 6);
    for (layer, expected, mode) in [(0, small, "progressive"), (1, source, "interleaved")] {
        for decoded in by_every_route(&coded, layer) {
            assert_close(&decoded, &expected, 25.0);
            assert_eq!(field(&decoded[0], "interlace-mode").unwrap(), mode);
            let flags = decoded[5].buffer().unwrap().video_flags();
            assert_eq!(flags.contains(VideoBufferFlags::TFF), layer == 1);
        }
    }
}

#[test]
fn interlaced_frames_stay_marked() {
    let kinds = [
        VideoBufferFlags::INTERLACED | VideoBufferFlags::TFF,
        VideoBufferFlags::empty(),
        VideoBufferFlags::INTERLACED | VideoBufferFlags::RFF,
    ];
    let flags = |samples: &[Sample]| -> Vec<_> {
        let all = kinds.into_iter().collect();
        samples.iter().map(|sample| sample.buffer().unwrap().video_flags() & all).collect()
    };
    for fields in [
        "interlace-mode=interleaved,field-order=bottom-field-first",
        "interlace-mode=interleaved,field-order=top-field-first",
        "interlace-mode=interleaved",
        "interlace-mode=mixed",
    ] {
        let source = kit::edit(&video(fields, 6), |index, buffer| match fields {
            "interlace-mode=mixed" => buffer.set_video_flags(kinds[index % 3]),
            "interlace-mode=interleaved" => buffer.set_video_flags(kinds[0]),
            _ => {}
        });
        let coded = through("strataenc layers=1:q+6,1", &source);
        for decoded in [0, 1].into_iter().flat_map(|layer| by_every_route(&coded, layer)) {
            for name in ["interlace-mode", "field-order"] {
                assert_eq!(field(&decoded[0], name), field(&source[0], name), "{fields}");
            }
            assert_eq!(flags(&decoded), flags(&source), "{fields}");
            assert_close(&decoded, &source, 25.0);
        }
    }
}

#[test]
fn captions_stay_with_their_frames() {
    let source = kit::edit(&video("", 9), |index, buffer| {
        let kinds = [VideoCaptionType::Cea608Raw, VideoCaptionType::Cea708Cdp];
        for &kind in &kinds[..index % 3] {
            VideoCaptionMeta::add(buffer, kind, &[0x94, index as u8]);
        }
    });
    let captions = |samples: &[Sample]| -> Vec<Vec<_>> {
        let read =
            |meta: gst::MetaRef<VideoCaptionMeta>| (meta.caption_type(), meta.data().to_vec());
        samples.iter().map(|s| s.buffer().unwrap().iter_meta().map(read).collect()).collect()
    };
    let coded = through("strataenc layers=1/2,1", &source);
    for decoded in [0, 1].into_iter().flat_map(|layer| by_every_route(&coded, layer)) {
        assert_eq!(captions(&decoded), captions(&source));
    }
}

#[test]
fn a_converter_picks_a_sensible_format_within_the_limits_of_downstream() {
    for (input, limit, expected) in [
        ("RGBA", "", "Y444"),
        ("BGRx", ",chroma-format=4:2:0", "I420"),
        ("BGRx", ",chroma-format=4:4:4", "Y444"),
        ("Y444_12LE", ",bit-depth-luma=(uint)10", "Y444_10LE"),
        ("I422_10LE", ",bit-depth-luma=(uint)8,chroma-format=4:2:0", "I420"),
    ] {
        let source = format!("videotestsrc num-buffers=1 ! video/x-raw,format={input},width=64");
        let coder = format!("videoconvert ! strataenc ! video/x-strata{limit} ! stratadec");
        let decoded = play(&format!("{source},height=48 ! {coder} ! appsink name=out"), &[]);
        assert_eq!(field(&decoded[0], "format").unwrap(), expected, "{input}{limit}");
    }
    let refusing = Rig::new("strataenc ! video/x-strata,chroma-format=4:2:0");
    assert!(refusing.run(&video("format=Y444", 1)).is_err());
    let unconverted =
        Pipeline::new("videotestsrc num-buffers=1 ! strataenc ! stratadec ! appsink name=out");
    assert_eq!(field(&unconverted.finish()[0], "format").unwrap(), "I420");
}

#[test]
fn new_caps_lose_no_frame() {
    let changes = [
        "",
        "width=50,height=38",
        "width=50,height=38,format=Y444_10LE",
        "framerate=10/1",
        "framerate=10/1,content-light-level=(string)600:100",
    ];
    let source = kit::end_to_end(changes.map(|fields| video(fields, 7)));
    for settings in ["max-latency=0", "max-latency=1000 layers=1/2,1 temporal-layers=2"] {
        for decoded in by_every_route(&through(&format!("strataenc {settings}"), &source), 1) {
            assert_close(&decoded, &source, 28.0);
            kit::assert_on_time(&decoded, &source);
            for name in ["framerate", "content-light-level"] {
                let values =
                    |samples: &[Sample]| samples.iter().map(|s| field(s, name)).collect::<Vec<_>>();
                assert_eq!(values(&decoded), values(&source));
            }
        }
    }
}
