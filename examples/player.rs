//! Plays a Strata file, and switches layers while it plays. It needs no installed plugin.
//!
//! Run `cargo run --release --example player FILE`, and press keys in the window: Up and Down for
//! the layer, Right and Left for the frame rate, Q to quit.

use std::error::Error;
use std::process::ExitCode;

use gst::prelude::*;
use gst_video::{NavigationEvent, NavigationEventMessage};

fn main() -> ExitCode {
    let Some(file) = std::env::args_os().nth(1) else {
        eprintln!("usage: player FILE");
        return ExitCode::from(2);
    };
    match play(file.as_ref()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("player: {error}");
            ExitCode::FAILURE
        }
    }
}

fn play(file: &std::path::Path) -> Result<(), Box<dyn Error>> {
    gst::init()?;
    gststrata::plugin_register_static()?;

    let uri = gst::glib::filename_to_uri(std::path::absolute(file)?, None)?;
    let player = gst::ElementFactory::make("playbin").property("uri", uri).build()?;
    let player = player.downcast::<gst::Pipeline>().expect("playbin is a pipeline");
    player.connect_deep_element_added(|_, _, element| {
        if element.factory().is_some_and(|factory| factory.name() == "stratadec") {
            // Lower layers are scaled up, so that the window keeps its size.
            element.set_property_from_str("output-size", "full");
        }
    });

    // A failure to start is reported on the bus, with its cause.
    let _ = player.set_state(gst::State::Playing);
    let result = follow(&player);
    player.set_state(gst::State::Null)?;
    Ok(result?)
}

/// Answers the player's messages until the file ends or the viewer quits.
fn follow(player: &gst::Pipeline) -> Result<(), gst::glib::Error> {
    for message in player.bus().expect("a pipeline has a bus").iter_timed(None) {
        match message.view() {
            gst::MessageView::Eos(_) => break,
            gst::MessageView::Error(error) => return Err(error.error()),
            gst::MessageView::AsyncDone(_) => report(player),
            _ if message.has_name("strata-layer-changed") => report(player),
            _ => match pressed_key(&message).as_deref() {
                Some("Up") => step(player, "layer", 1),
                Some("Down") => step(player, "layer", -1),
                Some("Right") => step(player, "temporal-layer", 1),
                Some("Left") => step(player, "temporal-layer", -1),
                Some("q" | "Q" | "Escape") => break,
                _ => {}
            },
        }
    }
    Ok(())
}

fn pressed_key(message: &gst::MessageRef) -> Option<String> {
    match NavigationEvent::parse(&NavigationEventMessage::parse(message).ok()?.event).ok()? {
        NavigationEvent::KeyPress { key, .. } => Some(key),
        _ => None,
    }
}

fn decoders(player: &gst::Pipeline) -> impl Iterator<Item = gst::Element> {
    player.iterate_all_by_element_factory_name("stratadec").into_iter().flatten()
}

fn report(player: &gst::Pipeline) {
    for decoder in decoders(player) {
        let layer = decoder.property::<i32>("current-layer");
        let temporal = decoder.property::<i32>("current-temporal-layer");
        println!("layer {layer}, temporal layer {temporal}");
    }
}

/// Moves the limit on one kind of layer to one step from what is being shown.
fn step(player: &gst::Pipeline, kind: &str, change: i32) {
    for decoder in decoders(player) {
        let current = decoder.property::<i32>(&format!("current-{kind}"));
        let limit = decoder.find_property(&format!("max-{kind}")).expect("stratadec has it");
        let range = limit.downcast_ref::<gst::glib::ParamSpecInt>().expect("it is a number");
        decoder.set_property(limit.name(), (current + change).clamp(0, range.maximum()));
    }
}
