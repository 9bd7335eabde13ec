//! Starting, flushing and stopping at awkward moments.

use gst::prelude::*;
use gst::{ClockTime, SeekFlags};

use crate::kit::{self, Pipeline, Rig, assert_close, times, video};

const CHAIN: &str = "strataenc layers=1/2,1 ! strataparse ! strataselect ! stratadec";

#[test]
fn a_stream_may_end_or_flush_before_any_frame() {
    let source = video("", 3);
    for (has_caps, flushes) in [(false, false), (true, false), (false, true), (true, true)] {
        let rig = Rig::new(CHAIN);
        if has_caps {
            rig.send(gst::event::Caps::new(&source[0].caps_owned().unwrap()));
            rig.send(gst::event::Segment::new(source[0].segment().unwrap()));
        }
        let input = if flushes { &source[..] } else { &[] };
        if flushes {
            rig.flush();
        }
        assert_close(&rig.run(input).unwrap(), input, 28.0);
        assert_eq!(rig.downstream_events().last().unwrap().type_(), gst::EventType::Eos);
    }
}

#[test]
fn a_single_frame_prerolls_and_comes_back() {
    let source = video("", 1);
    assert_close(&kit::through(CHAIN, &source), &source, 28.0);
    for chain in ["strataenc", "strataenc ! strataparse"] {
        let pipeline = Pipeline::new(&format!("appsrc name=in ! {chain} ! appsink name=out"));
        pipeline.push(&source);
        assert_eq!(times(&pipeline.finish()), [ClockTime::ZERO]);
    }
}

#[test]
fn nothing_from_before_a_flush_comes_out_after_it() {
    let (source, rig) = (video("", 40), Rig::new(CHAIN));
    for pushed in [3, 30] {
        rig.push(&source[10..10 + pushed]);
        rig.flush();
        rig.take();
    }
    let decoded = rig.run(&source[..9]).unwrap();
    assert_eq!(times(&decoded), times(&source[..9]));
    assert_close(&decoded, &source[..9], 28.0);
}

#[test]
fn a_seek_or_a_stop_may_come_in_the_middle_of_encoding() {
    let source = "videotestsrc pattern=ball ! video/x-raw,width=96,height=64,framerate=25/1";
    let pipeline = Pipeline::new(&format!("{source} ! {CHAIN} ! appsink name=out max-buffers=1"));
    let stream_time = |sample: gst::Sample| {
        let segment = sample.segment().unwrap().downcast_ref::<ClockTime>().unwrap();
        segment.to_stream_time(sample.buffer().unwrap().pts()).unwrap().mseconds()
    };
    for second in [5, 1] {
        pipeline.push(&[]);
        assert_eq!([(); 2].map(|()| stream_time(pipeline.pull())), [0, 40]);
        pipeline.0.seek_simple(SeekFlags::FLUSH, ClockTime::from_seconds(second)).unwrap();
        assert_eq!(
            [(); 2].map(|()| stream_time(pipeline.pull())),
            [0, 40].map(|t| t + second * 1000)
        );
        pipeline.0.set_state(gst::State::Null).unwrap();
    }
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn starting_and_stopping_200_times_leaks_nothing() {
    if !kit::is_alone() {
        return;
    }
    let pipeline = Pipeline::new(
        "videotestsrc ! video/x-raw,width=32,height=32 ! strataenc layers=1/2,1 max-latency=100 \
         speed-preset=ultrafast threads=2 ! strataparse ! strataselect ! stratadec threads=2 \
         ! appsink name=out max-buffers=1",
    );
    let cycle = || {
        pipeline.push(&[]);
        assert_eq!(kit::time(&pipeline.pull()), ClockTime::ZERO);
        pipeline.0.set_state(gst::State::Null).unwrap();
        kit::resources()
    };
    let counts: Vec<_> = std::iter::repeat_with(cycle).take(240).collect();
    // The least of several, as threads may still be on their way out.
    let least = |counts: &[(usize, usize)]| {
        counts.iter().fold(counts[0], |least, count| (least.0.min(count.0), least.1.min(count.1)))
    };
    let (before, later) = (least(&counts[20..40]), least(&counts[220..]));
    assert!(later.0 <= before.0 + 4, "{} threads, then {}", before.0, later.0);
    assert!(later.1 <= before.1 + 200 * 500, "{} bytes, then {}", before.1, later.1);

    let elements: Vec<_> = pipeline.0.children().iter().map(ObjectExt::downgrade).collect();
    drop(pipeline);
    assert!(elements.iter().all(|element| element.upgrade().is_none()));
}
