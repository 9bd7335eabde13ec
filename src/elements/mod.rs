//! The GStreamer elements, one to a folder, and what they share.

mod attachments;
mod base;
mod caps;
mod coded_output;
mod dec;
mod description;
mod enc;
mod final_error;
mod frames;
mod h264;
mod loss_reports;
mod meta;
mod parse;
mod profile;
mod receiver;
mod registration;
mod requests;
mod rtp;
mod select;
mod subclass;
mod timestamps;

use std::sync::{Mutex, MutexGuard, PoisonError};

use gst::prelude::*;
use once_cell::sync::Lazy;

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    Lazy::force(&LOG);
    meta::register();
    dec::register(plugin)?;
    select::register(plugin)?;
    enc::register(plugin)?;
    parse::register(plugin)?;
    rtp::register(plugin)?;
    Ok(())
}

type Flow = Result<gst::FlowSuccess, gst::FlowError>;

/// What `GST_DEBUG=strata:4` shows.
static LOG: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("strata", gst::DebugColorFlags::empty(), Some("Strata's elements"))
});

/// What a property is being set to.
fn get<'a, T: glib::value::FromValue<'a>>(value: &'a glib::Value) -> T {
    value.get().expect("GObject checked the type")
}

/// The pads on the other side of its element. The bindings panic on a pad that has no element.
fn internal_links(pad: &gst::Pad) -> Vec<gst::Pad> {
    let links = pad.parent().map(|_parent| pad.iterate_internal_links());
    links.into_iter().flatten().flatten().collect()
}

/// A panic has already been reported on the bus, and must not keep the element from stopping.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
