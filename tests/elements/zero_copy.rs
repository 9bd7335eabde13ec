//! The decoder sends its own pictures downstream, and nobody can tell.

use std::sync::mpsc;

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType, Sample};
use gst_video::{VideoInfo, VideoMeta};

use crate::kit::{Rig, bytes, frames, through, video};

/// A source, and a stream that decodes to exactly that.
fn lossless(format: &str, (width, height): (u32, u32)) -> (Vec<Sample>, Vec<Sample>) {
    let source = video(&format!("format={format},width={width},height={height}"), 6);
    let coded = through("strataenc layers=1:lossless speed-preset=ultrafast", &source);
    (source, coded)
}

/// A decoder whose allocation queries get this answer.
fn decoder(answer: impl Fn(&mut gst::query::Allocation) + Send + Sync + 'static) -> Rig {
    let rig = Rig::new("stratadec");
    let pad = rig.element("stratadec").static_pad("src").unwrap();
    pad.add_probe(PadProbeType::QUERY_DOWNSTREAM | PadProbeType::PUSH, move |_, info| {
        let gst::QueryViewMut::Allocation(query) = info.query_mut().unwrap().view_mut() else {
            return PadProbeReturn::Ok;
        };
        answer(query);
        PadProbeReturn::Handled
    });
    rig
}

fn is_shared(sample: &Sample) -> bool {
    let memory = sample.buffer().unwrap().peek_memory(0);
    !memory.is_type("SystemMemory")
}

#[test]
fn a_picture_is_copied_only_if_downstream_cannot_take_its_layout() {
    for format in ["I420", "Y42B", "Y444_10LE", "GRAY8"] {
        for (size, is_plain) in [((72, 40), true), ((66, 45), false), ((1024, 8), false)] {
            let (source, coded) = lossless(format, size);
            let plain = through("stratadec", &coded);
            assert_eq!(frames(&plain), frames(&source));
            for sample in &plain {
                let (buffer, caps) = (sample.buffer().unwrap(), sample.caps().unwrap());
                assert_eq!(buffer.size(), VideoInfo::from_caps(caps).unwrap().size());
                assert!(buffer.meta::<VideoMeta>().is_none());
                assert_eq!(is_shared(sample), is_plain, "{caps}");
            }
            let rig = decoder(|query| query.add_allocation_meta::<VideoMeta>(None));
            let described = rig.run(&coded).unwrap();
            assert_eq!(frames(&described), frames(&source));
            assert!(described.iter().all(is_shared));
        }
    }
}

#[test]
fn downstream_gets_the_memory_that_it_insists_on() {
    let (source, coded) = lossless("I420", (64, 48));
    let padded = decoder(|query| {
        let params = gst::AllocationParams::new(gst::MemoryFlags::empty(), 0, 0, 100);
        query.add_allocation_param(gst::Allocator::NONE, params);
    });
    let limited = decoder(|query| query.add_allocation_pool(gst::BufferPool::NONE, 0, 0, 10));
    for rig in [padded, limited] {
        let decoded = rig.run(&coded).unwrap();
        assert_eq!(frames(&decoded), frames(&source));
        assert!(!decoded.iter().any(is_shared));
    }
}

#[test]
fn writing_to_a_frame_spoils_no_later_one() {
    let source = video("format=I420,width=64,height=48", 8);
    let coded = through("strataenc max-latency=0", &source);
    let (rig, (sender, seen)) = (Rig::new("stratadec"), mpsc::channel());
    let pad = rig.element("stratadec").static_pad("src").unwrap();
    pad.add_probe(PadProbeType::BUFFER, move |_, info| {
        let mut data = info.buffer_mut().unwrap().make_mut().map_writable().unwrap();
        sender.send(data.to_vec()).unwrap();
        data.fill(0);
        PadProbeReturn::Ok
    });
    let blanked = rig.run(&coded).unwrap();
    assert!(bytes(&blanked).iter().all(|&byte| byte == 0));
    let untouched = bytes(&through("stratadec", &coded));
    assert!(seen.try_iter().flatten().eq(untouched));
}
