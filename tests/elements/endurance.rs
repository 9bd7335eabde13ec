//! The whole chain for a long stream time, with random switches and loss.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::collections::BTreeMap;

use gst::ClockTime;
use gst::prelude::*;

use crate::kit::{self, Frame, Link, Rig, edit, video};

const RATE: u64 = 30;
/// Two ticks of RTP's clock.
const TOLERANCE: ClockTime = ClockTime::from_useconds(23);

fn start_of(index: u64) -> ClockTime {
    ClockTime::from_nseconds(index * *ClockTime::SECOND / RATE)
}

fn switch_at_random(link: &Link, random: &mut fastrand::Rng) {
    let (selector, decoder) =
        (link.sender.element("strataselect"), link.receiver.element("stratadec"));
    match random.u8(..4) {
        0 => selector.set_property("max-layer", random.i32(-1..3)),
        1 => selector.set_property("max-temporal-layer", random.i32(-1..3)),
        2 => selector.set_property("max-bitrate", random.u32(20..200)),
        _ => decoder.set_property("max-layer", random.i32(-1..3)),
    }
}

fn endure(seconds: u64) {
    if !kit::is_alone() {
        return;
    }
    let encoder =
        Rig::new("strataenc speed-preset=ultrafast scalability-mode=L3T3 max-latency=0 threads=1");
    let references =
        [0, 1, 2].map(|layer| Rig::new(&format!("stratadec max-layer={layer} threads=1")));
    // The timestamps wrap half way, and the sequence numbers soon after the start.
    let offset = 0_u32.wrapping_sub((seconds * 45_000) as u32);
    let mut link = Link::new(
        &format!(
            "strataselect ! rtpstratapay mtu=100 seqnum-offset=65000 timestamp-offset={offset}"
        ),
        "rtpjitterbuffer do-lost=true ! rtpstratadepay ! stratadec threads=1",
        0.0,
    );
    let (scene, mut random) = (video("width=64,height=48", 100), fastrand::Rng::with_seed(2));
    let (mut expected, mut memory) = (BTreeMap::new(), Vec::new());
    let (mut shown, mut last, mut drift) = ([0_u64; 3], None, ClockTime::ZERO);

    for index in 0..seconds * RATE {
        let frame = edit(&scene[index as usize % scene.len()..][..1], |_, buffer| {
            buffer.set_pts(start_of(index));
            buffer.set_duration(start_of(index + 1) - start_of(index));
        });
        encoder.push(&frame);
        let coded = encoder.take();
        let decode = |reference: &Rig| {
            reference.push(&coded);
            Frame::new(&reference.take()[0])
        };
        expected.insert(index, references.each_ref().map(decode));
        expected.retain(|&earlier, _| earlier + 60 > index);

        for sample in link.step(&coded[0]) {
            let time = kit::time(&sample);
            let number = time.mul_div_round(RATE, *ClockTime::SECOND).unwrap().nseconds();
            drift = drift.max(time.absdiff(start_of(number)));
            assert!(drift <= TOLERANCE && last.replace(number) < Some(number), "at {time}");
            let layer = expected[&number].iter().position(|frame| *frame == Frame::new(&sample));
            shown[layer.unwrap_or_else(|| panic!("a wrong picture at {time}"))] += 1;
        }
        let is_feedback = |event: &gst::Event| event.type_() == gst::EventType::CustomUpstream;
        for feedback in link.sender.upstream_events().into_iter().filter(is_feedback) {
            encoder.send(feedback);
        }
        if random.u8(..20) == 0 {
            switch_at_random(&link, &mut random);
            link.loss = [0.0, 0.01, 0.05][random.usize(..3)];
        }
        if index % RATE == 0 {
            [&encoder, &link.sender, &link.receiver]
                .into_iter()
                .chain(&references)
                .for_each(Rig::forget);
            memory.push(kit::resources().1);
        }
    }

    let mean = |part: &[usize]| part.iter().sum::<usize>() / part.len();
    let quarters: Vec<_> = memory.chunks(memory.len() / 4).map(mean).collect();
    println!("{} packets, frames by layer {shown:?}, drift {drift}", link.packets);
    println!("bytes in use, by quarter: {quarters:?}");
    assert!(shown.iter().all(|&count| count > seconds) && last > Some((seconds - 2) * RATE));
    assert!(quarters[3] < quarters[1] + 300_000);
}

#[test]
fn a_minute_shows_only_right_pictures_on_time_in_flat_memory() {
    endure(60);
}

#[test]
#[ignore = "takes minutes"]
fn an_hour_shows_only_right_pictures_on_time_in_flat_memory() {
    endure(3600);
}
