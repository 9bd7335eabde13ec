//! The sender, the receiver and the relay, over UDP on loopback.
//!
//! They run in real time, so each test waits for what must happen, however long that takes.

use std::collections::HashSet;
use std::io::Write;
use std::net::UdpSocket;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::kit::{self, Folder, Frame, Pipeline, Running, example, program, virtual_screen};

/// Free ports in a row, for RTP, RTCP, feedback and sending. They are held until they are dropped.
pub fn ports() -> (u16, [UdpSocket; 4]) {
    let bind = |port| UdpSocket::bind(("127.0.0.1", port)).ok();
    let attempt = || {
        let first = bind(0)?;
        let port = first.local_addr().ok()?.port();
        let next = |step| bind(port.checked_add(step)?);
        Some((port, [first, next(1)?, next(2)?, next(3)?]))
    };
    std::iter::repeat_with(attempt).take(100).flatten().next().expect("no free ports")
}

fn await_packet(socket: &UdpSocket) {
    socket.set_read_timeout(Some(kit::PATIENCE)).unwrap();
    socket.recv(&mut [0; 2000]).expect("nothing was sent");
}

/// Settings of a receiver's `rtpbin` under which no packet is given up, however slow the machine.
const PATIENT: &str = "do-retransmission=true latency=3000";

/// Receives as receive.sh does.
fn viewer(port: u16, session: &str, decoder: &str) -> Pipeline {
    let (reports, feedback) = (port + 1, port + 2);
    let caps = format!("{},rtcp-fb-nack-pli=true", kit::RTP_CAPS);
    let pipeline = Pipeline::new(&format!(
        "rtpbin name=session rtp-profile=avpf {session} \
         udpsrc name=network address=127.0.0.1 port={port} caps=\"{caps}\" ! session.recv_rtp_sink_0 \
         udpsrc address=127.0.0.1 port={reports} ! session.recv_rtcp_sink_0 \
         session.send_rtcp_src_0 ! udpsink host=127.0.0.1 port={feedback} sync=false async=false \
         session. ! rtpstratadepay ! {decoder} ! appsink name=out async=false"
    ));
    pipeline.push(&[]);
    pipeline
}

/// After its first frame, it codes a key frame only on request.
fn sender(folder: &Folder, port: u16) -> Running {
    let mut script = program("pipelines/send.sh", folder);
    Running::start(script.args([&format!(":{port}"), "key-int-max=1000000", "active-layers=1"]))
}

#[test]
fn the_receiver_joins_the_sender_late_and_gets_a_picture_by_rtcp() {
    let (folder, (_server, display)) = (Folder::new(), virtual_screen());
    let (port, [packets, reports, feedback, sending]) = ports();
    drop((feedback, sending));
    let _sender = sender(&folder, port);
    await_packet(&packets);
    drop((packets, reports));

    let mut script = program("pipelines/receive.sh", &folder);
    script.arg(format!("localhost:{port}")).env("DISPLAY", &display);
    script.env("GST_DEBUG", "ximagesink:DEBUG").env("GST_DEBUG_FILE", "window.log");
    let _receiver = Running::start(&mut script);
    let start = std::time::Instant::now();
    let log = || std::fs::read_to_string(folder.path("window.log")).unwrap_or_default();
    while !log().contains("width=(int)640, height=(int)360") {
        assert!(start.elapsed() < kit::PATIENCE, "{}", log());
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
}

#[test]
fn the_decoder_gets_a_key_frame_by_rtcp_after_a_loss() {
    let (folder, (port, sockets)) = (Folder::new(), ports());
    drop(sockets);
    let viewer = viewer(port, "latency=200", "stratadec");
    let _sender = sender(&folder, port);
    viewer.pull();

    // Two frames of temporal layer 0 are among these, so no later one can be decoded.
    let (left, network) = (AtomicI32::new(8), viewer.element::<gst::Element>("network"));
    let (sender, outage) = std::sync::mpsc::channel();
    network.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, probe| {
        let packet = gst_rtp::RTPBuffer::from_buffer_readable(probe.buffer().unwrap()).unwrap();
        if left.fetch_sub(packet.is_marker().into(), Ordering::Relaxed) > 0 {
            return gst::PadProbeReturn::Drop;
        }
        sender.send(probe.buffer().unwrap().dts().unwrap()).unwrap();
        gst::PadProbeReturn::Remove
    });
    let end = outage.recv_timeout(kit::PATIENCE).unwrap();
    assert!((0..900).any(|_| kit::time(&viewer.pull()) > end));
}

#[test]
fn the_sender_repeats_a_lost_packet_on_request() {
    let (folder, (port, sockets)) = (Folder::new(), ports());
    drop(sockets);
    let viewer = viewer(port, PATIENT, "identity");
    let _sender = sender(&folder, port);
    viewer.pull();

    // Every tenth packet is lost, until one of them comes again.
    let (lost, repeated) = (Mutex::new(Vec::new()), Arc::new(AtomicBool::new(false)));
    let (network, seen) = (viewer.element::<gst::Element>("network"), repeated.clone());
    network.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, probe| {
        let packet = gst_rtp::RTPBuffer::from_buffer_readable(probe.buffer().unwrap()).unwrap();
        let mut lost = lost.lock().unwrap();
        if lost.contains(&packet.seq()) {
            seen.store(true, Ordering::Relaxed);
        } else if packet.seq().is_multiple_of(10) {
            lost.push(packet.seq());
            return gst::PadProbeReturn::Drop;
        }
        gst::PadProbeReturn::Ok
    });
    assert!((0..1500).map(|_| viewer.pull()).any(|_| repeated.load(Ordering::Relaxed)));
}

#[test]
fn the_senders_repeats_add_no_more_than_a_quarter() {
    let (folder, (port, [packets, _reports, feedback, sending])) = (Folder::new(), ports());
    drop((feedback, sending));
    let _sender = sender(&folder, port);
    packets.set_read_timeout(Some(kit::PATIENCE)).unwrap();

    // An empty receiver report, and the start of a NACK for SSRC 1.
    let rtcp = [0x80, 201, 0, 1, 0, 0, 0, 2, 0x81, 205, 0, 3, 0, 0, 0, 2, 0, 0, 0, 1];
    let (mut seen, mut repeats, mut packet) = (HashSet::new(), 0, [0; 2000]);
    while repeats < 45 {
        packets.recv(&mut packet).unwrap();
        let number = [packet[2], packet[3]];
        if seen.insert(number) {
            let nack = [&rtcp[..], &number, &[0, 0]].concat();
            packets.send_to(&nack, ("127.0.0.1", port + 2)).unwrap();
        } else {
            repeats += 1;
        }
        assert!(seen.len() < 2000, "only {repeats} repeats");
    }
    // The first 30 are a burst that is allowed.
    assert!(seen.len() >= 4 * (repeats - 30), "{} packets", seen.len());
}

#[test]
fn the_relay_gives_each_viewer_what_fits_while_it_plays() {
    let ((wide, first_sockets), (narrow, second_sockets)) = (ports(), ports());
    drop((first_sockets, second_sockets));
    let [first, second] = [wide, narrow].map(|port| viewer(port, PATIENT, "stratadec"));
    let await_width = |viewer: &Pipeline, width| {
        assert!((0..900).any(|_| Frame::new(&viewer.pull()).width == width), "never {width}");
    };

    let folder = Folder::new();
    let mut relay = example("relay", &folder);
    let mut relay = Running::start(relay.arg(format!("{wide}=100000")).stdin(Stdio::piped()));
    let mut keyboard = relay.0.stdin.take().unwrap();
    await_width(&first, 640);
    writeln!(keyboard, "nonsense\n{narrow} = 1").unwrap();
    await_width(&second, 160);
    writeln!(keyboard, "{wide}=1\n{narrow}=100000").unwrap();
    await_width(&first, 160);
    await_width(&second, 640);
    drop(keyboard);
    assert!(relay.0.wait().unwrap().success());
}
