//! Timestamps, latency, and never stalling a pipeline.

use gst::prelude::*;
use gst::{ClockTime, Sample};

use crate::kit::{
    self, Folder, Pipeline, Rig, assert_close, assert_decodable_in_order, bytes, play, through,
    times, video,
};

const REORDERED_OR_NOT: [&str; 2] = ["strataenc max-latency=0", "strataenc max-latency=2000"];

/// Video whose frames have these times, in milliseconds, and no durations.
fn timed(fields: &str, milliseconds: &[Option<u64>]) -> Vec<Sample> {
    kit::edit(&video(fields, milliseconds.len()), |index, buffer| {
        buffer.set_pts(milliseconds[index].map(ClockTime::from_mseconds));
        buffer.set_duration(None);
    })
}

#[test]
fn times_and_durations_come_back_exactly() {
    let source = video("framerate=30000/1001", 40);
    let durations = |samples: &[Sample]| -> Vec<_> {
        samples.iter().map(|sample| sample.buffer().unwrap().duration()).collect()
    };
    for (encoder, reorders) in REORDERED_OR_NOT.into_iter().zip([false, true]) {
        let coded = through(encoder, &source);
        assert_decodable_in_order(&coded);
        assert_eq!(times(&coded).is_sorted(), !reorders);
        let decoded = through("stratadec", &coded);
        assert_eq!((times(&decoded), durations(&decoded)), (times(&source), durations(&source)));
    }
}

#[test]
fn odd_timestamps_lose_no_frame() {
    let known = |times: &[u64]| times.iter().copied().map(Some).collect::<Vec<_>>();
    let variable = [0, 5, 70, 71, 200, 2500, 2533, 2600, 2601, 2700];
    for (given, expected) in [
        (known(&variable), variable.to_vec()),
        (vec![None; 6], vec![0, 40, 80, 120, 160, 200]),
        (vec![None, None, Some(100), None, Some(200)], vec![0, 40, 100, 140, 200]),
        (known(&[0, 40, 40, 40, 80, 120]), vec![0, 40, 40, 40, 80, 120]),
        (known(&[0, 40, 120, 80, 0, 160]), vec![0, 40, 120, 120, 120, 160]),
    ] {
        let expected: Vec<_> = expected.into_iter().map(ClockTime::from_mseconds).collect();
        for rate in ["framerate=25/1", "framerate=0/1"] {
            for encoder in REORDERED_OR_NOT {
                let (source, folder) = (timed(rate, &given), Folder::new());
                let coded = through(encoder, &source);
                let file = folder.write("a.strata", &bytes(&coded));
                let parsed =
                    play(&format!("filesrc location={file} ! strataparse ! appsink name=out"), &[]);
                for coded in [through("strataparse", &coded), parsed, coded] {
                    assert_decodable_in_order(&coded);
                    let decoded = through("stratadec", &coded);
                    assert_close(&decoded, &source, 28.0);
                    assert_eq!(times(&decoded), expected, "{rate} {encoder}");
                }
            }
        }
    }
}

#[test]
fn frames_keep_their_running_time_across_segments() {
    kit::init();
    let part = |start: u64, base: u64, rate: f64| {
        let mut segment = gst::FormattedSegment::<ClockTime>::new();
        segment.set_start(ClockTime::from_seconds(start));
        segment.set_base(ClockTime::from_seconds(base));
        segment.set_rate(rate);
        let mut samples = kit::edit(&video("framerate=25/1", 7), |_, buffer| {
            buffer.set_pts(buffer.pts().opt_add(segment.start()));
        });
        samples
            .iter_mut()
            .for_each(|sample| sample.make_mut().set_segment(Some(segment.upcast_ref())));
        samples
    };
    let source = [part(50, 0, 1.0), part(3, 1, 1.0), part(0, 2, 2.0)].concat();
    for encoder in REORDERED_OR_NOT {
        let decoded = through(&format!("{encoder} ! stratadec"), &source);
        assert_eq!(times(&decoded), times(&source));
        assert_close(&decoded, &source, 28.0);
    }
}

#[test]
fn the_encoder_holds_no_more_than_it_may_and_reports_it() {
    let source = video("width=32,height=32,framerate=25/1", 60);
    for most in [0, 39, 100, 500] {
        let rig = Rig::new(&format!("strataenc max-latency={most}"));
        let (mut held, mut longest) = (0, 0);
        for frame in source.chunks(1) {
            rig.push(frame);
            held = held + 1 - rig.take().len() as u64;
            longest = longest.max(held * 40);
        }
        let encoder = rig.element("strataenc").downcast::<gst_video::VideoEncoder>().unwrap();
        let reported = gst_video::prelude::VideoEncoderExtManual::latency(&encoder).0.mseconds();
        assert!(longest <= reported && reported <= most, "{longest}, {reported}, {most}");
        assert_eq!(longest > 0, most >= 40);
    }
}

#[test]
fn frames_slower_than_their_caps_are_not_held_for_longer() {
    let source = timed("", &(0..12).map(|index| Some(index * 400)).collect::<Vec<_>>());
    let (rig, mut coded) = (Rig::new("strataenc max-latency=1000"), Vec::new());
    for pushed in 1..=source.len() {
        rig.push(&source[pushed - 1..pushed]);
        coded.extend(rig.take());
        assert!(pushed - coded.len() <= 3, "{} of {pushed}", coded.len());
    }
    coded.extend(rig.finish());
    assert_eq!(coded.iter().filter(|sample| kit::is_key(sample)).count(), 1);
    assert_close(&through("stratadec", &coded), &source, 28.0);
}

#[test]
fn at_zero_latency_each_frame_comes_back_before_the_next_goes_in() {
    for chain in [
        "! strataenc max-latency=0",
        "! strataenc tune=zerolatency scalability-mode=L2T3 ! strataparse ! strataselect",
        "is-live=true ! strataenc",
    ] {
        let pipeline =
            Pipeline::new(&format!("appsrc name=in {chain} ! stratadec ! appsink name=out"));
        for frame in video("", 10).chunks(1) {
            pipeline.push(frame);
            let decoded = pipeline.pull();
            assert_eq!(decoded.buffer().unwrap().pts(), frame[0].buffer().unwrap().pts());
            assert_close(&[decoded], frame, 28.0);
        }
    }
}

#[test]
fn a_source_that_counts_in_bytes_works() {
    let pipeline = Pipeline::new("appsrc name=in ! strataenc ! stratadec ! appsink name=out");
    let (source, input) =
        (timed("framerate=25/1", &[None; 9]), pipeline.element::<gst_app::AppSrc>("in"));
    input.set_format(gst::Format::Bytes);
    input.set_caps(source[0].caps_owned().as_ref());
    pipeline.push(&[]);
    for sample in &source {
        input.push_buffer(sample.buffer_owned().unwrap()).unwrap();
    }
    assert_eq!(times(&pipeline.finish()), times(&video("framerate=25/1", 9)));
}

#[test]
fn a_tee_to_a_display_prerolls_at_any_size_and_rate() {
    // Each reaches another limit of the display's queue first: time, buffers or bytes.
    for caps in [
        "width=64,height=48,framerate=1/2",
        "width=64,height=48,framerate=5/1",
        "width=64,height=48,framerate=30/1",
        "width=64,height=48,framerate=1000/1",
        "width=1024,height=576,framerate=30/1",
        "width=2560,height=1440,framerate=60/1",
    ] {
        Pipeline::new(&format!(
            "videotestsrc pattern=black ! video/x-raw,format=BGRx,{caps} ! tee name=both \
             both. ! queue ! fakesink sync=true \
             both. ! queue ! videoconvert ! video/x-raw,format=I420 ! strataenc ! fakesink"
        ))
        .preroll();
    }
}

#[test]
fn a_muxer_with_audio_from_the_same_demuxer_never_stalls() {
    let folder = Folder::new();
    let (input, output) = (folder.location("in.mkv"), folder.location("out.mp4"));
    // At 1 frame a second the queue of the audio is too short for any encoder.
    for rate in [2, 5, 10, 12, 20, 24, 25, 30, 60, 120] {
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
                "filesrc location={input} ! matroskademux name=demux \
                 demux.video_0 ! queue ! strataenc ! mp4mux name=mux ! filesink location={output} \
                 demux.audio_0 ! queue ! mux."
            ),
            &[],
        );
        let read = format!("filesrc location={output} ! qtdemux ! strataparse ! appsink name=out");
        assert_eq!(play(&read, &[]).len(), rate * 6);
    }
}
