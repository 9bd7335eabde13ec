//! A call between two `webrtcbin`s, in which the sender's bitrate and layers follow the link.
//!
//! Run `cargo run --release --example call 2500`. The argument is the kbit/s of a link that the
//! example puts between the two ends, on loopback. Type other rates, one to a line, while it plays.
//! Ctrl-D ends it. It needs libnice's elements, which Debian has in gstreamer1.0-nice.

mod shaper;
mod signalling;

use std::error::Error;
use std::num::NonZeroU32;
use std::process::ExitCode;

use gst::prelude::*;

const CALL: &str = "videotestsrc is-live=true horizontal-speed=2 \
    ! video/x-raw,format=I420,width=640,height=360,framerate=30/1 \
    ! queue leaky=downstream max-size-buffers=2 \
    ! strataenc name=encoder scalability-mode=L3T3 speed-preset=ultrafast vbv-buf-capacity=150 \
    ! rtpstratapay mtu=1200 ! capsfilter name=format \
    ! webrtcbin name=sender bundle-policy=max-bundle \
    webrtcbin name=receiver bundle-policy=max-bundle \
    rtpstratadepay name=depayloader ! stratadec output-size=full ! videoconvert ! queue \
    ! autovideosink";

/// Besides the codec, both ends name the feedback that they take: NACK, PLI, FIR, and
/// transport-wide feedback with the header extension that numbers packets for it.
const FORMAT: &str = "application/x-rtp,media=video,encoding-name=STRATA,clock-rate=90000,\
    payload=96,rtcp-fb-nack=true,rtcp-fb-nack-pli=true,rtcp-fb-ccm-fir=true,\
    rtcp-fb-transport-cc=true,\
    extmap-1=(string)\"http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01\"";

/// The estimator's lowest, first and highest rates, in kbit/s.
const RATES: [u32; 3] = [50, 1000, 2000];
/// The part of the estimate that video may take. The rest is for packet headers.
const VIDEO_SHARE: f64 = 0.9;
/// The kbit/s of video below which the second layer stops, and the third.
const LAYER_RATES: [u32; 2] = [150, 500];
/// A layer comes back only at so many times that rate, so that it doesn't come and go.
const MARGIN: f64 = 1.2;

fn main() -> ExitCode {
    match call() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("call: {error}");
            ExitCode::FAILURE
        }
    }
}

fn call() -> Result<(), Box<dyn Error>> {
    let kbits = std::env::args().nth(1).map_or(Ok(2500), |word| read_rate(&word))?;
    gst::init()?;
    gststrata::plugin_register_static()?;
    gstrsrtp::plugin_register_static()?;
    gst::ElementFactory::find("nicesrc").ok_or("please install gstreamer1.0-nice")?;
    let pipeline = gst::parse::launch(CALL)?.downcast::<gst::Pipeline>().expect("a pipeline");
    let [encoder, sender, receiver, depayloader] = ["encoder", "sender", "receiver", "depayloader"]
        .map(|name| pipeline.by_name(name).expect("the description has it"));
    let format: gst::Caps = FORMAT.parse()?;
    pipeline.by_name("format").expect("the description has it").set_property("caps", &format);
    set_up_sender(&sender, encoder)?;
    set_up_receiver(&receiver, &format, depayloader)?;
    let bus = pipeline.bus().expect("a pipeline has a bus");
    std::thread::spawn(move || bus.iter_timed(None).for_each(|message| report(&message)));

    let [link, _way_back] = signalling::connect(&pipeline, &sender, &receiver)?;
    link.set_rate(kbits);
    let lines = std::io::stdin().lines().map_while(Result::ok);
    for line in lines.filter(|line| !line.trim().is_empty()) {
        match read_rate(&line) {
            Ok(kbits) => link.set_rate(kbits),
            Err(error) => eprintln!("call: {error}"),
        }
    }
    pipeline.set_state(gst::State::Null)?;
    Ok(())
}

fn read_rate(word: &str) -> Result<u32, String> {
    let kbits = word.trim().parse().map(NonZeroU32::get);
    kbits.map_err(|_| format!("'{word}' is not a rate in kbit/s, such as 400"))
}

fn set_up_sender(sender: &gst::Element, encoder: gst::Element) -> Result<(), Box<dyn Error>> {
    let transceiver = sender.emit_by_name::<gst::Object>("get-transceiver", &[&0i32]);
    transceiver.set_property_from_str("direction", "sendonly");

    let [lowest, first, highest] = RATES.map(|kbits| kbits * 1000);
    let estimator = gst::ElementFactory::make("rtpgccbwe")
        // The default, a Kalman filter, is more often misled by frames of uneven sizes.
        .property_from_str("estimator", "linear-regression")
        .property("min-bitrate", lowest)
        .property("estimated-bitrate", first)
        .property("max-bitrate", highest)
        .build()?;
    follow(&estimator, &encoder);
    estimator.connect_notify(Some("estimated-bitrate"), move |estimator, _| {
        follow(estimator, &encoder);
    });
    // All media are bundled, so it is asked for once.
    sender.connect("request-aux-sender", false, move |_| Some(estimator.to_value()));
    Ok(())
}

/// Gives the encoder the estimate, and as many layers as look good at that rate.
fn follow(estimator: &gst::Element, encoder: &gst::Element) {
    let kbits = f64::from(estimator.property::<u32>("estimated-bitrate")) * VIDEO_SHARE / 1e3;
    let affordable = |margin: f64| {
        1 + LAYER_RATES.iter().filter(|&&least| kbits >= margin * f64::from(least)).count() as u32
    };
    let before = encoder.property::<u32>("active-layers");
    let layers = before.clamp(affordable(MARGIN), affordable(1.0));
    encoder.set_property("bitrate", kbits as u32);
    if layers != before {
        encoder.set_property("active-layers", layers);
        println!("sender: active-layers={layers} bitrate={kbits:.0}");
    }
}

fn set_up_receiver(
    receiver: &gst::Element,
    format: &gst::Caps,
    depayloader: gst::Element,
) -> Result<(), Box<dyn Error>> {
    // Left to itself, it would answer without the header extension, and send no feedback.
    let directions = glib::Type::from_name("GstWebRTCRTPTransceiverDirection");
    let direction = glib::Value::deserialize("recvonly", directions.expect("webrtcbin has it"))?;
    receiver.emit_by_name_with_values("add-transceiver", &[direction, format.to_value()]);

    receiver.connect_pad_added(move |receiver, _| {
        // As in pipelines/receive.sh, feedback must not wait for a frame's last packet, or for
        // RTCP's usual share of the bandwidth.
        let rtpbin = receiver.downcast_ref::<gst::Bin>().and_then(|bin| bin.by_name("rtpbin"));
        let rtpbin = rtpbin.expect("a webrtcbin has one");
        let session = rtpbin.emit_by_name::<glib::Object>("get-internal-session", &[&0u32]);
        session.set_property("twcc-feedback-interval", gst::ClockTime::from_mseconds(50));
        session.set_property("rtcp-fraction", 20_000.0);
        receiver.link(&depayloader).expect("only Strata was offered");
    });
    Ok(())
}

fn report(message: &gst::Message) {
    let name = message.src().map(|source| source.name()).unwrap_or_default();
    match (message.view(), message.structure()) {
        (gst::MessageView::Error(error), _) => {
            eprintln!("call: {name}: {}", error.error());
            std::process::exit(1);
        }
        (gst::MessageView::Warning(warning), _) => eprintln!("call: {name}: {}", warning.error()),
        (_, Some(fields)) if fields.has_name("strata-layer-changed") => {
            let [width, height] =
                ["width", "height"].map(|field| fields.get::<i32>(field).unwrap_or_default());
            println!("receiver: {width}x{height}");
        }
        _ => {}
    }
}
