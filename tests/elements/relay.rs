//! The relay finds each viewer's bandwidth, through slow links on loopback.
//!
//! The tests wait for what must happen, however long that takes. Those that are ignored print the
//! figures of docs/relay.md.

use std::net::UdpSocket;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::kit::{
    self, Folder, Frame, Pipeline, Running, Shaper, example, program, virtual_screen,
};
use crate::live::ports;

#[path = "../../examples/network/relay/budget.rs"]
mod budget;

const TWCC: &str = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";
const QUEUE: Duration = Duration::from_millis(200);

/// The way between the relay and a viewer.
struct Route {
    /// What the relay is told, and where the viewer listens.
    relay_port: u16,
    viewer_port: u16,
    media: Shaper,
    _rtcp: [Shaper; 2],
}

impl Route {
    fn new(kbits: u32, queue: Duration) -> Self {
        let (relay_port, [packets, reports, _, _]) = ports();
        let (viewer_port, [_, _, feedback, _]) = ports();
        let shaper = |inlet: UdpSocket, port| {
            let outlet = inlet.try_clone().unwrap();
            Shaper::new(inlet, outlet, port, queue)
        };
        let media = shaper(packets, viewer_port);
        media.set_rate(kbits);
        let _rtcp = [shaper(reports, viewer_port + 1), shaper(feedback, relay_port + 2)];
        Self { relay_port, viewer_port, media, _rtcp }
    }
}

fn relay(folder: &Folder, routes: &[Route]) -> Running {
    let ports = routes.iter().map(|route| route.relay_port.to_string());
    Running::start(example("relay", folder).args(ports).stdin(Stdio::piped()))
}

/// Receives as receive.sh does, into `sink`.
fn viewer(port: u16, latency: u32, sink: &str) -> Pipeline {
    let (reports, feedback) = (port + 1, port + 2);
    let caps = format!("{},rtcp-fb-nack-pli=true,rtcp-fb-ccm-fir=true", kit::RTP_CAPS);
    let pipeline = Pipeline::new(&format!(
        "rtpbin name=session rtp-profile=avpf do-retransmission=true latency={latency} \
         udpsrc address=127.0.0.1 port={port} caps=\"{caps},extmap-1={TWCC}\" \
         ! session.recv_rtp_sink_0 \
         udpsrc address=127.0.0.1 port={reports} ! session.recv_rtcp_sink_0 \
         session.send_rtcp_src_0 ! udpsink host=127.0.0.1 bind-address=127.0.0.1 \
         port={feedback} sync=false async=false \
         session. ! rtpstratadepay name=depayloader ! stratadec name=decoder ! {sink}"
    ));
    let session = pipeline.element::<gst::Element>("session");
    let session = session.emit_by_name::<glib::Object>("get-internal-session", &[&0u32]);
    session.set_property("rtcp-fraction", 20_000.0);
    session.set_property("twcc-feedback-interval", gst::ClockTime::from_mseconds(30));
    pipeline
}

#[test]
fn each_viewer_goes_down_and_up_with_their_own_link() {
    let (folder, (_server, display)) = (Folder::new(), virtual_screen());
    let routes = [Route::new(100_000, QUEUE), Route::new(200, QUEUE)];
    let ours = viewer(routes[0].viewer_port, 1000, "appsink name=out async=false");
    ours.push(&[]);
    let mut script = program("pipelines/receive.sh", &folder);
    script.arg(format!(":{}", routes[1].viewer_port)).env("DISPLAY", &display);
    let _script = Running::start(&mut script);
    let relay = relay(&folder, &routes);
    let await_widths = |widths: &[usize]| {
        let (start, mut frame) = (Instant::now(), Frame::new(&ours.pull()));
        while !(widths.contains(&frame.width) && frame.shows_colour_bars()) {
            assert!(start.elapsed() < 3 * kit::PATIENCE, "never {widths:?}");
            frame = Frame::new(&ours.pull());
        }
    };
    let await_script_at = |size: &str| {
        relay.await_line(|line| line.contains(&format!("{}: {size}", routes[1].relay_port)));
    };

    await_widths(&[640]);
    await_script_at("160x90");
    routes[0].media.set_rate(200);
    routes[1].media.set_rate(100_000);
    await_widths(&[160]);
    routes[0].media.set_rate(100_000);
    await_widths(&[320, 640]);
    await_script_at("320x180");
}

#[test]
fn padding_never_copies_an_old_packet() {
    kit::init();
    let packet = |milliseconds, size| {
        let mut packet = gst::Buffer::with_size(size).unwrap();
        packet.make_mut().set_pts(gst::ClockTime::from_mseconds(milliseconds));
        packet
    };
    let mut budget = budget::Budget::default();
    // The large packet comes again, as padding or as a repeat.
    for (time, size) in [(0, 1000), (133, 500), (0, 1000), (266, 600), (0, 1000), (400, 500)] {
        budget.spend(&packet(time, size));
    }
    while budget.padding().is_empty() {
        budget.refill(1e7);
    }
    assert_eq!(budget.padding()[0].pts(), packet(266, 600).pts());
}

#[derive(Clone, Copy, PartialEq)]
enum Event {
    /// A picture of this width was on time.
    Shown(i32),
    KeyFrame,
    /// The jitter buffer has given up on one packet or more.
    Loss,
}

/// A viewer who notes what happens, and drops late pictures as a window does.
struct Observer {
    events: Arc<Mutex<Vec<(Instant, Event)>>>,
    _pipeline: Pipeline,
}

impl Observer {
    fn new(port: u16) -> Self {
        let window = "queue ! fakesink name=window sync=true qos=true max-lateness=5000000 \
                      processing-deadline=15000000 signal-handoffs=true";
        let (pipeline, events) = (viewer(port, 200, window), Arc::<Mutex<Vec<_>>>::default());
        let note = |event| {
            let events = events.clone();
            move |happens: bool| {
                events.lock().unwrap().extend(happens.then(|| (Instant::now(), event)))
            }
        };
        let watch = |name, look: Box<dyn Fn(&gst::Buffer) + Send + Sync>| {
            let pad = pipeline.element::<gst::Element>(name).static_pad("sink").unwrap();
            pad.add_probe(gst::PadProbeType::BUFFER, move |_, probe| {
                look(probe.buffer().unwrap());
                gst::PadProbeReturn::Ok
            });
        };
        let (key_frame, loss) = (note(Event::KeyFrame), note(Event::Loss));
        let has = |buffer: &gst::Buffer, flag| buffer.flags().contains(flag);
        watch("decoder", Box::new(move |unit| key_frame(!has(unit, gst::BufferFlags::DELTA_UNIT))));
        watch("depayloader", Box::new(move |packet| loss(has(packet, gst::BufferFlags::DISCONT))));
        let list = events.clone();
        pipeline.element::<gst::Element>("window").connect("handoff", false, move |arguments| {
            let caps = arguments[2].get::<gst::Pad>().unwrap().current_caps().unwrap();
            let width = caps.structure(0).unwrap().get("width").unwrap();
            list.lock().unwrap().push((Instant::now(), Event::Shown(width)));
            None
        });
        pipeline.push(&[]);
        Self { events, _pipeline: pipeline }
    }

    /// The seconds after `start` at which such events came.
    fn times(&self, start: Instant, is_wanted: impl Fn(Event) -> bool) -> Vec<f64> {
        let events = self.events.lock().unwrap();
        let wanted = events.iter().filter(|&&(at, event)| at >= start && is_wanted(event));
        wanted.map(|&(at, _)| (at - start).as_secs_f64()).collect()
    }

    /// Waits for a second at the top size and frame rate, and returns when that began.
    fn await_top(&self) -> Instant {
        let start = Instant::now();
        loop {
            let since = Instant::now() - Duration::from_secs(1);
            if self.times(since, |event| event == Event::Shown(640)).len() >= 29 {
                return since;
            }
            assert!(start.elapsed() < kit::PATIENCE, "never on top");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// The longest time between two pictures, in seconds.
    fn longest_freeze(&self, start: Instant) -> f64 {
        let shown = self.times(start - Duration::from_millis(100), is_shown);
        shown.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max)
    }
}

fn is_shown(event: Event) -> bool {
    matches!(event, Event::Shown(_))
}

fn is_below_top(event: Event) -> bool {
    matches!(event, Event::Shown(..640))
}

/// Takes the link from 2500 to 400 kbit/s and back.
fn collapse_and_recover(link: &Shaper, viewer: &Observer) {
    let collapse = Instant::now();
    link.set_rate(400);
    // So that it recovers at any point in the pattern of probes.
    std::thread::sleep(Duration::from_millis(fastrand::u64(8000..13_000)));
    let losses = viewer.times(collapse, |event| event == Event::Loss);
    let (low, recovery) = (viewer.times(collapse, is_below_top), Instant::now());
    link.set_rate(2500);
    let back = viewer.await_top() - recovery;
    println!(
        "a lower layer after {:.2} s, the last loss after {:.2} s, {:.0} frames a second \
         meanwhile, longest freeze {:.2} s, on top after {:.1} s",
        low.first().unwrap_or(&f64::NAN),
        losses.last().unwrap_or(&0.0),
        low.len() as f64 / (recovery - collapse).as_secs_f64(),
        viewer.longest_freeze(collapse),
        back.as_secs_f64(),
    );
}

/// The links of two viewers collapse in turn, and that of a third stays.
fn measure(queue: Duration) {
    let (folder, routes) = (Folder::new(), [(); 3].map(|()| Route::new(2500, queue)));
    let viewers = routes.each_ref().map(|route| Observer::new(route.viewer_port));
    let _relay = relay(&folder, &routes);
    let start = viewers.iter().map(Observer::await_top).max().unwrap();
    std::thread::scope(|scope| {
        for (route, viewer) in routes.iter().zip(&viewers).skip(1) {
            std::thread::sleep(Duration::from_millis(fastrand::u64(1500..2000)));
            scope.spawn(|| collapse_and_recover(&route.media, viewer));
        }
    });
    println!(
        "the other viewer: {} frames of {:.0}, {} below the top, longest freeze {:.2} s, \
         key frames at {:.1?} s",
        viewers[0].times(start, is_shown).len(),
        start.elapsed().as_secs_f64() * 30.0,
        viewers[0].times(start, is_below_top).len(),
        viewers[0].longest_freeze(start),
        viewers[0].times(start, |event| event == Event::KeyFrame),
    );
}

#[test]
#[ignore = "it measures time, and needs an idle machine"]
fn a_collapse_with_a_short_queue() {
    measure(QUEUE / 2);
}

#[test]
#[ignore = "it measures time, and needs an idle machine"]
fn a_collapse_with_a_usual_queue() {
    measure(QUEUE);
}

#[test]
#[ignore = "it measures time, and needs an idle machine"]
fn a_collapse_with_a_long_queue() {
    measure(5 * QUEUE);
}
