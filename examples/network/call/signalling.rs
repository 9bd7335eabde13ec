//! Offer, answer and ICE candidates, which a real call would send through a server.

use std::error::Error;
use std::net::UdpSocket;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use gst::prelude::*;

use crate::shaper::Shaper;

const LOOPBACK: &str = "127.0.0.1";
const QUEUE: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(60);

/// Starts `pipeline` and the call. Returns the link to the receiver, and the link back.
pub fn connect(
    pipeline: &gst::Pipeline,
    sender: &gst::Element,
    receiver: &gst::Element,
) -> Result<[Shaper; 2], Box<dyn Error>> {
    let candidates = [gather_on_loopback(sender)?, gather_on_loopback(receiver)?];
    let (ready, is_ready) = mpsc::channel();
    sender.connect("on-negotiation-needed", false, move |_| {
        let _ = ready.send(());
        None
    });
    pipeline.set_state(gst::State::Playing)?;
    is_ready.recv_timeout(PATIENCE)?;
    describe("offer", sender, receiver)?;
    describe("answer", receiver, sender)?;

    // Each end is told that the other is at a socket of the link, as if behind a NAT.
    let near_sender = UdpSocket::bind((LOOPBACK, 0))?;
    let near_receiver = UdpSocket::bind((LOOPBACK, 0))?;
    let sender_port = introduce(&candidates[0], &near_receiver, receiver)?;
    let receiver_port = introduce(&candidates[1], &near_sender, sender)?;
    Ok([
        Shaper::new(near_sender.try_clone()?, near_receiver.try_clone()?, receiver_port, QUEUE),
        Shaper::new(near_receiver, near_sender, sender_port, QUEUE),
    ])
}

/// Keeps ICE from other interfaces, and from asking a router for a port. Returns its candidates.
fn gather_on_loopback(peer: &gst::Element) -> Result<Receiver<String>, Box<dyn Error>> {
    let ice = peer.property::<glib::Object>("ice-agent");
    ice.set_property("ice-tcp", false);
    ice.property::<glib::Object>("agent").set_property("upnp", false);
    if !ice.emit_by_name::<bool>("add-local-ip-address", &[&LOOPBACK]) {
        return Err("ICE cannot be kept to loopback".into());
    }
    let (found, candidates) = mpsc::channel();
    peer.connect("on-ice-candidate", false, move |arguments| {
        let _ = found.send(arguments[2].get().expect("a candidate is a string"));
        None
    });
    Ok(candidates)
}

/// Has `author` write an offer or an answer, and gives it to both ends.
fn describe(kind: &str, author: &gst::Element, peer: &gst::Element) -> Result<(), Box<dyn Error>> {
    let reply = ask(author, &format!("create-{kind}"), None::<gst::Structure>.to_value())?;
    let description = reply.value(kind)?;
    ask(author, "set-local-description", description.to_value())?;
    ask(peer, "set-remote-description", description.to_value())?;
    Ok(())
}

/// Emits a signal that answers with a promise, and waits for that.
fn ask(peer: &gst::Element, signal: &str, argument: glib::Value) -> Result<gst::Structure, String> {
    let promise = gst::Promise::new();
    peer.emit_by_name_with_values(signal, &[argument, promise.to_value()]);
    promise.wait();
    let reply = promise.get_reply().map_or(gst::Structure::new_empty("none"), ToOwned::to_owned);
    match reply.get::<glib::Error>("error") {
        Ok(error) => Err(format!("{signal}: {error}")),
        Err(_) => Ok(reply),
    }
}

/// Gives `peer` the first of `candidates`, with the port of `socket`. Returns the true port.
fn introduce(
    candidates: &Receiver<String>,
    socket: &UdpSocket,
    peer: &gst::Element,
) -> Result<u16, Box<dyn Error>> {
    let candidate = candidates.recv_timeout(PATIENCE)?;
    println!("{candidate}");
    let mut words: Vec<_> = candidate.split(' ').map(String::from).collect();
    let port = words.get_mut(5).ok_or("a candidate has no port")?;
    let port = std::mem::replace(port, socket.local_addr()?.port().to_string()).parse()?;
    peer.emit_by_name::<()>("add-ice-candidate", &[&0u32, &words.join(" ")]);
    Ok(port)
}
