//! One encode for many viewers, each of whom gets the best that fits their bandwidth.
//!
//! Run `cargo run --release --example relay 5004=2000 5008=300`, and watch with
//! `pipelines/receive.sh :5004` and `pipelines/receive.sh :5008`. Each argument is a viewer's port
//! on this machine, and their kbit/s. Type more of them, one to a line, to change a bandwidth or to
//! add a viewer while it plays. Ctrl-D ends it.

use std::error::Error;
use std::process::ExitCode;

use gst::prelude::*;

const SOURCE: &str = "videotestsrc is-live=true horizontal-speed=2 \
    ! video/x-raw,format=I420,width=640,height=360,framerate=30/1 \
    ! strataenc scalability-mode=L3T3 speed-preset=ultrafast quantizer=30 \
    ! tee name=fan allow-not-linked=true";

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
    let pipeline = gst::parse::launch(SOURCE)?.downcast::<gst::Pipeline>().expect("a pipeline");
    let bus = pipeline.bus().expect("a pipeline has a bus");
    std::thread::spawn(move || bus.iter_timed(None).for_each(|message| report(&message)));
    pipeline.set_state(gst::State::Playing)?;

    let result = std::env::args().skip(1).try_for_each(|wish| serve(&pipeline, &wish));
    if result.is_ok() {
        let lines = std::io::stdin().lines().map_while(Result::ok);
        for line in lines.filter(|line| !line.trim().is_empty()) {
            // A slip of the finger must not cut off the other viewers.
            serve(&pipeline, &line).unwrap_or_else(|error| eprintln!("relay: {error}"));
        }
    }
    pipeline.set_state(gst::State::Null)?;
    result
}

/// Sets a viewer's bandwidth from `PORT=KBITS`, and adds them if they are new.
fn serve(pipeline: &gst::Pipeline, wish: &str) -> Result<(), Box<dyn Error>> {
    let read = |(port, kbits): (&str, &str)| {
        let port = port.trim().parse::<u16>().ok().filter(|port| (1..=65532).contains(port))?;
        Some((port, kbits.trim().parse::<u32>().ok()?))
    };
    let (port, kbits) = (wish.split_once('=').and_then(read))
        .ok_or_else(|| format!("'{wish}' is not PORT=KBITS, such as 5004=800"))?;
    match pipeline.by_name(&format!("viewer-{port}")) {
        Some(selector) => selector.set_property("max-bitrate", kbits),
        None => add_viewer(pipeline, port, kbits)?,
    }
    Ok(())
}

/// A selector and an RTP session. The viewer's requests pass through both to the encoder.
fn add_viewer(pipeline: &gst::Pipeline, port: u16, kbits: u32) -> Result<(), Box<dyn Error>> {
    let (reports, feedback) = (port + 1, port + 2);
    let sink = "udpsink host=127.0.0.1 bind-address=127.0.0.1 sync=false async=false";
    // The queue leaks, so that a viewer who stalls holds up no other.
    let description = format!(
        "queue name=entry leaky=downstream ! strataselect name=viewer-{port} max-bitrate={kbits} \
         ! rtpstratapay mtu=1200 ssrc=1 ! rtprtxqueue max-size-packets=0 max-size-time=1000 \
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
    pipeline.add(&viewer)?;
    viewer.sync_state_with_parent()?;
    pipeline.by_name("fan").expect("the source ends in it").link(&viewer)?;
    Ok(())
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
