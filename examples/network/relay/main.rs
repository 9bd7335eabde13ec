//! One encode for many viewers, each of whom gets the best that fits their bandwidth.
//!
//! Run `cargo run --release --example relay 5004 5008=300`, and watch with
//! `pipelines/receive.sh :5004` and `pipelines/receive.sh :5008`. Each argument is a viewer's port
//! on this machine, and may add the most kbit/s that they are to get. The relay finds each viewer's
//! bandwidth from their feedback. Type more arguments, one to a line, to change a cap or to add a
//! viewer while it plays. Ctrl-D ends it.

mod bandwidth;
mod budget;
mod feedback;

use std::collections::HashMap;
use std::error::Error;
use std::process::ExitCode;

use bandwidth::Bandwidth;
use gst::prelude::*;

/// Of all layers, in kbit/s.
const BITRATE: u32 = 1800;
/// With a fixed one, a receiver goes on when the relay is started again.
const SSRC: u32 = 1;

/// The header extension that numbers packets for transport-wide feedback (TWCC).
const TWCC: &str = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";

type Viewers = HashMap<u16, Bandwidth>;

fn main() -> ExitCode {
    match relay() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("relay: {error}");
            ExitCode::FAILURE
        }
    }
}

fn relay() -> Result<(), Box<dyn Error>> {
    gst::init()?;
    gststrata::plugin_register_static()?;
    gstrsrtp::plugin_register_static()?;
    // The short VBV keeps a key frame from filling a link's queue.
    let source = format!(
        "videotestsrc is-live=true horizontal-speed=4 \
         ! video/x-raw,format=I420,width=640,height=360,framerate=30/1 \
         ! strataenc scalability-mode=L3T3 speed-preset=ultrafast bitrate={BITRATE} \
           vbv-buf-capacity=150 \
         ! tee name=fan allow-not-linked=true"
    );
    let pipeline = gst::parse::launch(&source)?.downcast::<gst::Pipeline>().expect("a pipeline");
    let bus = pipeline.bus().expect("a pipeline has a bus");
    std::thread::spawn(move || bus.iter_timed(None).for_each(|message| report(&message)));
    pipeline.set_state(gst::State::Playing)?;

    let mut viewers = Viewers::new();
    let result =
        std::env::args().skip(1).try_for_each(|wish| serve(&pipeline, &mut viewers, &wish));
    if result.is_ok() {
        let lines = std::io::stdin().lines().map_while(Result::ok);
        for line in lines.filter(|line| !line.trim().is_empty()) {
            // A slip of the finger must not cut off the other viewers.
            serve(&pipeline, &mut viewers, &line)
                .unwrap_or_else(|error| eprintln!("relay: {error}"));
        }
    }
    pipeline.set_state(gst::State::Null)?;
    result
}

/// Sets a viewer's cap from `PORT` or `PORT=KBITS`, and adds them if they are new.
fn serve(
    pipeline: &gst::Pipeline,
    viewers: &mut Viewers,
    wish: &str,
) -> Result<(), Box<dyn Error>> {
    let read = |(port, kbits): (&str, &str)| {
        let port = port.trim().parse::<u16>().ok().filter(|port| (1..=65532).contains(port))?;
        Some((port, kbits.trim().parse::<u32>().ok()?))
    };
    let (port, kbits) = read(wish.split_once('=').unwrap_or((wish, "0")))
        .ok_or_else(|| format!("'{wish}' is not PORT or PORT=KBITS, such as 5004=800"))?;
    match viewers.get(&port) {
        Some(bandwidth) => bandwidth.set_cap(kbits),
        None => drop(viewers.insert(port, add_viewer(pipeline, port, kbits)?)),
    }
    Ok(())
}

/// A selector, an estimator and an RTP session. Requests pass through them to the encoder.
fn add_viewer(pipeline: &gst::Pipeline, port: u16, cap: u32) -> Result<Bandwidth, Box<dyn Error>> {
    let (reports, feedback) = (port + 1, port + 2);
    let sink = "udpsink host=127.0.0.1 bind-address=127.0.0.1 sync=false async=false";
    // The queue leaks, so that a viewer who stalls holds up no other.
    let description = format!(
        "queue name=entry leaky=downstream ! strataselect name=viewer-{port} \
         ! rtpstratapay mtu=1200 ssrc={SSRC} ! application/x-rtp,extmap-1=(string)\"{TWCC}\" \
         ! rtprtxqueue max-size-packets=0 max-size-time=1000 ! rtpgccbwe name=estimator \
         ! session.send_rtp_sink rtpsession name=session rtp-profile=avpf \
         session.send_rtp_src ! {sink} port={port} \
         session.send_rtcp_src ! {sink} port={reports} \
         udpsrc address=127.0.0.1 port={feedback} reuse=false ! session.recv_rtcp_sink"
    );
    let viewer = gst::parse::bin_from_description(&description, false)?;
    let entry = viewer.by_name("entry").and_then(|queue| queue.static_pad("sink"));
    viewer.add_pad(&gst::GhostPad::with_target(&entry.expect("a queue has a sink pad"))?)?;
    if viewer.set_state(gst::State::Ready).is_err() {
        viewer.set_state(gst::State::Null)?;
        return Err(format!("cannot listen on port {feedback} for the viewer at {port}").into());
    }
    let element = |name: &str| viewer.by_name(name).expect("the description has it");
    let bandwidth =
        Bandwidth::follow(element("estimator"), element(&format!("viewer-{port}")), BITRATE);
    bandwidth.set_cap(cap);
    pipeline.add(&viewer)?;
    viewer.sync_state_with_parent()?;
    pipeline.by_name("fan").expect("the source ends in it").link(&viewer)?;
    Ok(bandwidth)
}

fn report(message: &gst::Message) {
    let name = message.src().map(|source| source.name()).unwrap_or_default();
    match (message.view(), message.structure()) {
        (gst::MessageView::Error(error), _) => {
            eprintln!("relay: {name}: {}", error.error());
            std::process::exit(1);
        }
        (gst::MessageView::Warning(warning), _) => eprintln!("relay: {name}: {}", warning.error()),
        (_, Some(fields)) if fields.has_name("strata-layer-changed") => {
            let [width, height, rate] = ["width", "height", "temporal-layer"]
                .map(|field| fields.get::<i32>(field).unwrap_or_default());
            println!("{name}: {width}x{height}, temporal layer {rate}");
        }
        _ => {}
    }
}
