//! Loss repair and intra refresh, between the RTP elements.

use gst::Sample;
use gst_video::UpstreamForceKeyUnitEvent;

use crate::kit::{self, Link, Rig, as_received, field, frames, is_key, through, times, video};

/// A tenth of 800 kbit/s, in as many packets.
const ENCODER: &str =
    "strataenc speed-preset=ultrafast scalability-mode=L2T3 max-latency=0 bitrate=80";
const RECEIVER: &str = "rtpstratadepay ! stratadec";

fn link(settings: &str) -> Link {
    link_with(settings, "max-parity=0")
}

fn link_with(encoder: &str, payloader: &str) -> Link {
    let sender = format!("{ENCODER} {encoder} ! rtpstratapay mtu=156 {payloader}");
    let mut link = Link::new(&sender, RECEIVER, 0.0);
    link.round_trip = 4;
    link
}

/// Loses all packets of one frame, and returns what is shown.
fn lose_frame(link: &mut Link, source: &[Sample], lost: usize) -> Vec<Sample> {
    let step = |(index, frame)| {
        link.loss = f64::from(index == lost);
        link.step(frame)
    };
    source.iter().enumerate().flat_map(step).collect()
}

#[test]
fn with_five_percent_lost_most_frames_are_shown_and_few_are_key_frames() {
    let source = video("width=128,height=72", 900);
    let call = |payloader, least_shown, least_at_top| {
        let mut link = link_with("", payloader);
        link.loss = 0.05;
        let shown: Vec<_> = source.iter().flat_map(|frame| link.step(frame)).collect();
        let top = shown.iter().filter(|sample| field(sample, "width").unwrap() == "128").count();
        assert!(link.packets > 2400 && link.key_frames <= 6, "{} key frames", link.key_frames);
        assert!(shown.len() >= least_shown && top >= least_at_top, "{} {top}", shown.len());
        link.payload_bytes
    };
    let (without_parity, with_parity) = (call("max-parity=0", 765, 540), call("", 830, 720));
    assert!(with_parity < without_parity * 103 / 100, "{with_parity} {without_parity}");
}

#[test]
fn parity_saves_a_calls_first_key_frame_unless_the_profile_is_that_of_release_1_0() {
    let source = video("", 4);
    for (caps, expected) in [("video/x-strata", 4), ("video/x-strata,profile=base", 0)] {
        let packets = through(&format!("{ENCODER} ! {caps} ! rtpstratapay mtu=156"), &source);
        let is_parity =
            |packet: &&Sample| packet.buffer().unwrap().map_readable().unwrap()[13] & 4 > 0;
        let parity = packets.iter().filter(is_parity).count();
        let mut packets: Vec<_> = packets.iter().map(as_received).collect();
        packets.remove(parity);
        let shown = Rig::new(RECEIVER).run(&packets).unwrap_or_default();
        assert_eq!(shown.len(), expected, "{caps}");
    }
}

#[test]
fn parity_counts_towards_a_selectors_limit() {
    let coded = through(ENCODER, &video("width=128,height=72", 150));
    let passed = |parity_percent: u32| {
        let rig = Rig::new("strataselect max-bitrate=100");
        rig.push(&coded[..1]);
        let fields = gst::Structure::builder("StrataLossReport").field("receiver", 0_u32);
        let fields = fields.field("layers", 3_u32).field("parity", parity_percent);
        rig.send(gst::event::CustomUpstream::new(fields.build()));
        rig.run(&coded[1..]).unwrap().len()
    };
    assert!(passed(0) == coded.len() && passed(50) < coded.len());
}

#[test]
fn a_loss_is_mended_by_a_nack_or_a_picture_loss_indication_or_else_a_key_frame() {
    let source = video("", 60);
    for (settings, carries_nacks, key_frames) in
        [("", true, 1), ("", false, 1), ("repair-loss=false", true, 2)]
    {
        let mut link = link(settings);
        link.carries_nacks = carries_nacks;
        let shown = lose_frame(&mut link, &source, 40);
        assert_eq!(times(&shown), times(&[&source[..40], &source[46..]].concat()), "{settings}");
        kit::assert_close(&shown[shown.len() - 10..], &source[50..], 28.0);
        assert_eq!(link.key_frames, key_frames, "{settings} {carries_nacks}");
    }
}

#[test]
fn a_receiver_whose_key_frame_is_lost_gets_another() {
    let source = video("", 60);
    for carries_nacks in [true, false] {
        let mut link = link("key-int-max=40");
        link.carries_nacks = carries_nacks;
        let shown = lose_frame(&mut link, &source, 40);
        assert_eq!(times(&shown), times(&[&source[..40], &source[46..]].concat()));
    }
}

#[test]
fn the_application_still_gets_its_key_frame() {
    let (sender, source) = (link("").sender, video("", 32));
    sender.push(&source[..31]);
    sender.take();
    assert!(sender.send(UpstreamForceKeyUnitEvent::builder().all_headers(false).build()));
    assert!(is_key(&sender.run(&source[31..]).unwrap()[0]));
}

#[test]
fn on_a_one_way_link_a_late_viewer_starts_when_a_refresh_is_complete() {
    let (source, encoder) = (video("height=256", 48), format!("{ENCODER} intra-refresh=true"));
    let coded = through(&format!("{encoder} key-int-max=24"), &source);
    assert_eq!(field(&coded[0], "profile").unwrap(), "main");
    let expected = through("stratadec", &coded);
    kit::assert_close(&expected, &source, 25.0);
    let sent: Vec<_> = through("rtpstratapay", &coded[3..]).iter().map(as_received).collect();
    let rig = Rig::new(RECEIVER);
    let shown = rig.run(&sent).unwrap();
    assert_eq!((frames(&shown), times(&shown)), (frames(&expected[36..]), times(&source[36..])));
    assert_eq!(rig.warnings(), [""; 0]);

    // Only a request for a stated time, as a segmenter's, gets a key frame that is whole at once.
    for (time, count) in [(None, 16), (Some(kit::time(&source[20])), 28)] {
        let rig = Rig::new(&encoder);
        rig.push(&source[..20]);
        rig.send(UpstreamForceKeyUnitEvent::builder().running_time(time).build());
        assert_eq!(through("stratadec", &rig.run(&source[20..]).unwrap()[20..]).len(), count);
    }
}

#[test]
fn intra_refresh_is_refused_by_name_where_it_cannot_work() {
    for chain in [
        "strataenc intra-refresh=true ! video/x-strata,profile=base",
        "strataenc intra-refresh=true scalability-mode=S2T1",
        "stratah264enc intra-refresh=true",
    ] {
        let error = Rig::new(chain).run(&video("", 1)).unwrap_err();
        assert!(error.contains("intra-refresh cannot be used with"), "{chain}: {error}");
    }
}
