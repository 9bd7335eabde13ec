//! The GStreamer elements, one to a folder, and what they share.

mod frames;
mod requests;

use gst::glib;

pub fn register(_plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    Ok(())
}
