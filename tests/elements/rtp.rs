//! `rtpstratapay` and `rtpstratadepay`, packet by packet.

use gst::prelude::*;
use gst::{ClockTime, Sample};
use gst_rtp::RTPBuffer;
use gst_rtp::prelude::*;
use gst_video::UpstreamForceKeyUnitEvent;

use crate::kit::{
    self, Folder, Frame, Link, Rig, as_received, assert_decodable_in_order, assert_on_time, bytes,
    edit, field, frames, is_key, play, through, times, video,
};

const ENCODER: &str = "strataenc speed-preset=ultrafast scalability-mode=L2T3 quantizer=15";
const RECEIVER: &str = "rtpstratadepay ! stratadec";

fn coded(settings: &str, count: usize) -> Vec<Sample> {
    through(&format!("{ENCODER} {settings}"), &video("", count))
}

/// Small packets, whose numbers and timestamps soon wrap.
fn packets(coded: &[Sample]) -> Vec<Sample> {
    let payloader = "rtpstratapay mtu=60 seqnum-offset=65500 timestamp-offset=4294950000";
    through(payloader, coded).iter().map(as_received).collect()
}

/// The layer and the temporal layer, as a forwarder reads them.
fn layers(packet: &Sample) -> (u8, u8) {
    let first = packet.buffer().unwrap().map_readable().unwrap()[12];
    (first >> 3 & 7, first >> 1 & 3)
}

/// Whether RTCP makes a request a full intra request, and not a picture loss indication.
fn is_fir(request: &gst::Event) -> bool {
    UpstreamForceKeyUnitEvent::parse(request).unwrap().all_headers
}

#[test]
fn the_stream_comes_back_with_its_bytes_caps_flags_and_times() {
    for latency in [0, 330] {
        let coded = coded(&format!("max-latency={latency} key-int-max=16"), 24);
        for mtu in [28, 1400] {
            let sent = through(&format!("rtpstratapay mtu={mtu}"), &coded);
            assert!(sent.iter().all(|packet| packet.buffer().unwrap().size() <= mtu));
            assert_eq!(field(&sent[0], "encoding-name").unwrap(), "STRATA");
            let received = through("rtpstratadepay", &sent);
            assert!(bytes(&received) == bytes(&coded));
            assert_eq!(times(&received), times(&coded));
            assert_decodable_in_order(&received);
            for (ours, theirs) in received.iter().zip(&coded) {
                assert_eq!(is_key(ours), is_key(theirs));
                assert_eq!(field(ours, "layers"), field(theirs, "layers"));
                assert!(ours.buffer().unwrap().iter_meta::<gst::Meta>().count() > 0);
            }
        }
    }
}

#[test]
fn header_extensions_stay_within_the_mtu() {
    let hdr = "format=I420_10LE,colorimetry=bt2100-pq,content-light-level=(string)1000:400,\
               mastering-display-info=(string)35400:14600:8500:39850:6550:2300:15635:16450:10000000:1";
    let coded = through(&format!("{ENCODER} max-latency=0"), &video(hdr, 8));
    let counter = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";
    let colour = "http://www.webrtc.org/experiments/rtp-hdrext/color-space";
    let both = format!("extmap-1=\"urn:ietf:params:rtp-hdrext:ntp-64\",extmap-2=\"{colour}\"");
    for named in [format!("extmap-1=\"{counter}\""), format!("extmap-1=\"{colour}\""), both] {
        for is_added in [false, true] {
            let rig = Rig::new(&format!("rtpstratapay mtu=140 ! application/x-rtp,{named}"));
            if is_added {
                let uri = "urn:ietf:params:rtp-hdrext:sdes:mid";
                let extension = gst_rtp::RTPHeaderExtension::create_from_uri(uri).unwrap();
                extension.set_id(3);
                extension.set_property("mid", "sixteen0letters0");
                rig.element("rtpstratapay").emit_by_name::<()>("add-extension", &[&extension]);
            }
            let sent = rig.run(&coded).unwrap();
            let sizes = sent.iter().map(|packet| packet.buffer().unwrap().size());
            let largest = sizes.max().unwrap();
            assert!((80..=140).contains(&largest), "{largest}: {named} {is_added}");
            let last = RTPBuffer::from_buffer_readable(sent.last().unwrap().buffer().unwrap());
            assert!(last.unwrap().is_extension() || named.contains(colour), "{named} {is_added}");
            assert!(bytes(&through("rtpstratadepay", &sent)) == bytes(&coded));
        }
    }
}

#[test]
fn metas_pass_through_packets_once_for_each_frame() {
    kit::init();
    let clock = gst::Caps::new_empty_simple("timestamp/x-ntp");
    let coded = edit(&coded("max-latency=0", 6), |index, buffer| {
        let time = ClockTime::from_seconds(100 + index as u64);
        gst::ReferenceTimestampMeta::add(buffer, &clock, time, ClockTime::NONE);
    });
    let mut sent = through("rtpstratapay mtu=60", &coded);
    // This frame goes on only when the next begins, and must not get that one's meta.
    sent.remove(sent.iter().rposition(|packet| kit::time(packet) == kit::time(&coded[3])).unwrap());
    let stamps = |sample: &Sample| -> Vec<_> {
        let metas = sample.buffer().unwrap().iter_meta::<gst::ReferenceTimestampMeta>();
        metas.map(|meta| meta.timestamp().seconds()).collect()
    };
    let shown: Vec<_> = through(RECEIVER, &sent).iter().map(stamps).collect();
    assert_eq!(shown, [[100], [101], [102], [103], [104], [105]]);
}

#[test]
fn a_reordered_stream_goes_straight_into_a_jitter_buffer() {
    let source = video("", 50);
    let chain = format!("{ENCODER} ! rtpstratapay ! rtpjitterbuffer ! {RECEIVER}");
    let shown = play(&format!("appsrc name=in ! {chain} ! appsink name=out"), &source);
    kit::assert_close(&shown, &source, 28.0);
    assert_on_time(&shown, &source);
}

#[test]
fn only_a_receiver_that_joins_sends_a_full_intra_request() {
    let coded = coded("max-latency=0 key-int-max=8", 12);
    let kinds = |rig: &Rig| rig.requests().iter().map(is_fir).collect::<Vec<_>>();
    for chain in [RECEIVER, "stratadec", "strataselect", "strataparse ! stratadec"] {
        let input =
            |frames: &[Sample]| if chain == RECEIVER { packets(frames) } else { frames.to_vec() };
        let rig = Rig::new(chain);
        rig.push(&input(&coded[1..3]));
        assert_eq!(kinds(&rig), [true], "{chain}");
        // The second key frame is lost.
        let rig = Rig::new(chain);
        rig.push(&input(&[&coded[..8], &coded[9..]].concat()));
        assert_eq!(kinds(&rig), [false], "{chain}");
    }
}

#[test]
fn a_jitter_buffer_mends_order_and_repeats_and_gives_the_times_back() {
    for latency in [0, 330] {
        let coded = coded(&format!("max-latency={latency}"), 30);
        let mut sent = edit(&packets(&coded), |_, buffer| buffer.set_pts(ClockTime::NONE));
        sent[5..].chunks_exact_mut(3).for_each(<[_]>::reverse);
        let sent: Vec<_> =
            sent.iter().flat_map(|packet| [packet.clone(), packet.clone()]).collect();
        // So patient that no packet is given up, however slow the machine.
        let buffer = "rtpjitterbuffer mode=none latency=50000 faststart-min-packets=2";
        let chain =
            format!("appsrc name=in ! {buffer} ! {RECEIVER} ! appsink name=out async=false");
        let (shown, expected) = (play(&chain, &sent), through("stratadec", &coded));
        assert_eq!(frames(&shown), frames(&expected));
        assert_on_time(&shown, &expected);
    }
}

#[test]
fn reordered_frames_keep_their_times_when_packets_are_timed_by_arrival() {
    let coded = coded("max-latency=1000", 120);
    let expected = through("stratadec", &coded);
    let sent = edit(&packets(&coded), |_, buffer| buffer.set_pts(buffer.dts()));
    assert_on_time(&through(RECEIVER, &sent), &expected);
    let chain = format!("appsrc name=in ! rtpjitterbuffer ! {RECEIVER} ! appsink name=out");
    assert_on_time(&play(&chain, &sent), &expected);
}

#[test]
fn rtpbin_at_both_ends_carries_frames_in_either_order() {
    let chain = format!(
        "appsrc name=in ! rtpstratapay mtu=200 ! sender.send_rtp_sink_0 rtpbin name=sender \
         sender.send_rtp_src_0 ! receiver.recv_rtp_sink_0 \
         rtpbin name=receiver buffer-mode=none \
         receiver. ! {RECEIVER} ! appsink name=out async=false"
    );
    for latency in [0, 330] {
        let coded = coded(&format!("max-latency={latency}"), 30);
        assert_eq!(frames(&play(&chain, &coded)), frames(&through("stratadec", &coded)));
    }
}

#[test]
fn any_one_lost_packet_costs_only_what_depends_on_it() {
    let coded = coded("max-latency=0", 12);
    let fixed =
        [0, 1].map(|layer| frames(&through(&format!("stratadec max-layer={layer}"), &coded)));
    let (sent, starts) = (packets(&coded), times(&coded));
    for (index, lost) in sent.iter().enumerate() {
        let victim = starts.binary_search(&kit::time(lost)).unwrap();
        if !(4..8).contains(&victim) {
            continue;
        }
        let (layer, temporal_layer) = layers(lost);
        let affected = victim..[12, victim + 2, victim + 1][usize::from(temporal_layer)];
        let expected = (0..12).filter_map(|frame| {
            let shown = if affected.contains(&frame) { layer.checked_sub(1)? } else { 1 };
            Some((starts[frame], fixed[usize::from(shown)][frame].clone()))
        });
        let rig = Rig::new(RECEIVER);
        let shown = rig.run(&[&sent[..index], &sent[index + 1..]].concat()).unwrap();
        assert_eq!((times(&shown), frames(&shown)), expected.unzip(), "packet {index}");
        let due = (temporal_layer == 0).then_some(false);
        assert_eq!(rig.requests().first().map(is_fir), due, "packet {index}");
    }
}

#[test]
fn a_wholly_lost_frame_is_asked_for_at_the_next() {
    let (coded, rig) = (coded("max-latency=0", 6), Rig::new(RECEIVER));
    rig.push(&packets(&[&coded[..4], &coded[5..]].concat()));
    assert_eq!(rig.requests().len(), 1);
}

#[test]
fn a_layer_that_never_gets_through_is_asked_for_ever_less_often() {
    let sent = packets(&coded("max-latency=0 key-int-max=20", 300));
    let rig = Rig::new(RECEIVER);
    let shown = rig.run(&sent.into_iter().filter(|p| layers(p).0 == 0).collect::<Vec<_>>());
    assert_eq!(shown.unwrap().len(), 300);
    assert!((10..=16).contains(&rig.requests().len()));
}

#[test]
fn a_forwarder_may_choose_by_packet() {
    let coded = coded("max-latency=0 key-int-max=8", 20);
    let mut kept = packets(&coded);
    kept.retain(|packet| matches!(layers(packet), (0, 0 | 1)));
    let forwarded = edit(&kept, |index, buffer| {
        let mut packet = RTPBuffer::from_buffer_writable(buffer).unwrap();
        packet.set_seq(index as u16);
        packet.set_marker(packet.payload().unwrap()[0] & 0x40 != 0);
    });
    let rig = Rig::new(RECEIVER);
    let expected = through("stratadec max-layer=0 max-temporal-layer=1", &coded);
    assert_eq!(frames(&rig.run(&forwarded).unwrap()), frames(&expected));
    assert_eq!((rig.requests().len(), rig.warnings()), (0, vec![]));
}

#[test]
fn a_late_viewer_starts_at_the_next_key_frame_or_sooner_on_request() {
    let source = video("", 24);
    for (round_trip, first) in [(100, 20), (0, 7)] {
        let sender = format!("{ENCODER} max-latency=0 key-int-max=20 ! rtpstratapay");
        let mut link = Link::new(&sender, "rtpstratadepay ! strataparse ! stratadec", 1.0);
        link.round_trip = round_trip;
        let mut shown = Vec::new();
        for (index, frame) in source.iter().enumerate() {
            link.loss = f64::from(index < 6);
            shown.extend(link.step(frame));
        }
        assert_eq!(times(&shown), times(&source[first..]));
        kit::assert_close(&shown, &source[first..], 28.0);
    }
}

#[test]
fn a_sender_that_starts_anew_never_finds_the_old_references() {
    let old = coded("max-latency=0", 8);
    let new = coded("max-latency=0 quantizer=30", 12);
    let mut second = packets(&new);
    second.retain(|packet| kit::time(packet) >= kit::time(&new[8]));
    let sent = edit(&[packets(&old), second].concat(), |index, buffer| {
        RTPBuffer::from_buffer_writable(buffer).unwrap().set_seq(index as u16);
    });
    let rig = Rig::new(RECEIVER);
    assert_eq!((rig.run(&sent).unwrap().len(), rig.requests().len()), (8, 1));
}

#[test]
fn a_flood_of_requests_is_limited_and_the_last_is_still_answered() {
    let source = video("width=32,height=32", 180);
    let asking = || UpstreamForceKeyUnitEvent::builder();
    for (request, burst) in [
        (asking().all_headers(false).build(), 4),
        (asking().all_headers(true).build(), 6),
        (asking().other_field("strata-layers", 2_u32).build(), 4),
    ] {
        let rig = Rig::new("strataenc speed-preset=ultrafast layers=1/2,1 max-latency=0");
        for (index, frame) in source.iter().enumerate() {
            if (1..=140).contains(&index) {
                assert!(rig.send(request.clone()));
            }
            rig.try_push(frame).unwrap();
        }
        let can_join = |sample: &Sample| {
            let meta =
                gst::meta::CustomMeta::from_buffer(sample.buffer().unwrap(), "StrataLayerMeta");
            meta.unwrap().structure().get::<bool>("layer-1-switch-point").unwrap()
        };
        let coded = rig.finish();
        let answers: Vec<_> = (0..180).filter(|&index| can_join(&coded[index])).collect();
        assert_eq!(answers, (0..=burst).chain((11..=141).step_by(10)).collect::<Vec<_>>());
    }
}

#[test]
fn spoilt_packets_give_no_wrong_picture_and_no_error() {
    let coded = coded("max-latency=0 key-int-max=8", 48);
    let fixed =
        [0, 1].map(|layer| frames(&through(&format!("stratadec max-layer={layer}"), &coded)));
    let (sent, starts) = (packets(&coded), times(&coded));
    for seed in 0..10 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut spoilt = edit(&sent, |_, buffer| {
            let place = random.usize(12..buffer.size());
            match if buffer.pts() < Some(starts[39]) { random.u8(..100) } else { u8::MAX } {
                0 => buffer.map_writable().unwrap()[place] ^= random.u8(1..),
                1 => buffer.map_writable().unwrap()[12..].fill_with(|| random.u8(..)),
                2 => buffer.set_size(random.usize(1..=place)),
                _ => {}
            }
        });
        for place in [(); 4].map(|()| random.usize(..sent.len() / 2)) {
            spoilt.swap(place, place + random.usize(1..9));
        }
        let shown = through(RECEIVER, &spoilt);
        for sample in &shown {
            let index = starts.binary_search(&kit::time(sample)).unwrap();
            assert!(fixed.iter().any(|layer| layer[index] == Frame::new(sample)), "seed {seed}");
        }
        assert!(frames(&shown).ends_with(&fixed[1][40..]), "seed {seed}");
    }
}

#[test]
fn input_of_another_kind_is_an_error_that_names_the_cause() {
    let coded = coded("max-latency=0", 12);
    let foreign = edit(&coded, |_, buffer| buffer.map_writable().unwrap().fill(b'x'));
    assert!(Rig::new("rtpstratapay").run(&foreign).unwrap_err().contains("not a Strata stream"));
    let foreign =
        edit(&packets(&coded), |_, buffer| buffer.map_writable().unwrap()[12..].fill(0xc0));
    let error = Rig::new("rtpstratadepay").run(&foreign).unwrap_err();
    assert!(error.contains("before any key frame"), "{error}");
}

#[test]
fn a_lossy_stream_that_was_joined_late_is_recorded_and_plays() {
    let mut sent = packets(&coded("max-latency=0 key-int-max=8", 32));
    let lost = sent.iter().rposition(|packet| layers(packet) == (1, 1)).unwrap();
    sent.remove(lost);
    let (sent, folder) = (&sent[5..], Folder::new());
    let expected = through(RECEIVER, sent);
    assert_eq!(expected.len(), 24);
    for muxer in ["identity", "mp4mux"] {
        let file = folder.location(muxer);
        play(
            &format!("appsrc name=in ! rtpstratadepay ! {muxer} ! filesink location={file}"),
            sent,
        );
        let shown = play(&format!("filesrc location={file} ! decodebin ! appsink name=out"), &[]);
        assert_eq!(frames(&shown), frames(&expected), "{muxer}");
    }
}

#[test]
fn decodebin_plugs_the_depayloader() {
    let coded = coded("max-latency=330", 12);
    let shown = play("appsrc name=in ! decodebin ! appsink name=out", &packets(&coded));
    assert_eq!(frames(&shown), frames(&through("stratadec", &coded)));
}

#[test]
fn parity_packets_repair_a_loss() {
    let coded = coded("max-latency=0", 12);
    let sent = through("rtpstratapay mtu=60 ! rtpulpfecenc pt=100 percentage=100", &coded);
    let rig = Rig::new(&format!(
        "rtpstorage size-time=10000000000 ! identity ! rtpulpfecdec pt=100 ! {RECEIVER}"
    ));
    let storage = rig.element("rtpstorage").property::<gst::glib::Object>("internal-storage");
    rig.element("rtpulpfecdec").set_property("storage", storage);

    // Plays the jitter buffer, which holds packets back until it reports the lost one.
    let (lost, gate) = (2, rig.element("identity"));
    rig.push(&sent[..lost]);
    gate.set_property("drop-probability", 1_f32);
    rig.push(&sent[lost + 1..]);
    gate.set_property("drop-probability", 0_f32);
    let number = RTPBuffer::from_buffer_readable(sent[lost].buffer().unwrap()).unwrap().seq();
    let report = gst::Structure::builder("GstRTPPacketLost")
        .field("seqnum", u32::from(number))
        .field("timestamp", ClockTime::ZERO)
        .field("duration", ClockTime::ZERO);
    rig.send(gst::event::CustomDownstream::new(report.build()));
    let shown = rig.run(&sent[lost + 1..]).unwrap();
    assert_eq!(frames(&shown), frames(&through("stratadec", &coded)));
    assert_eq!(rig.element("rtpulpfecdec").property::<u32>("recovered"), 1);
}
