//! `strataenc`: raw video to one layered stream.

mod imp;
mod input;
mod instance;
mod key_requests;
mod latency;
mod output;
mod properties;
mod rate;
mod release_input;
mod request_limiter;
mod retime;
mod tool_flags;

use gst::prelude::*;

glib::wrapper! {
    pub struct StrataEnc(ObjectSubclass<imp::StrataEnc>)
        @extends gst_video::VideoEncoder, gst::Element, gst::Object,
        @implements gst::Preset;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "strataenc", gst::Rank::PRIMARY, StrataEnc::static_type())
}
