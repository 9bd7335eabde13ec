//! `strataenc` and `stratah264enc`: raw video to one layered stream.

mod h264_element;
mod h264_output;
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

glib::wrapper! {
    pub struct StrataH264Enc(ObjectSubclass<h264_element::StrataH264Enc>)
        @extends StrataEnc, gst_video::VideoEncoder, gst::Element, gst::Object,
        @implements gst::Preset;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Whoever asks for H.264 by caps does not expect half the size.
    let kind = StrataH264Enc::static_type();
    gst::Element::register(Some(plugin), "stratah264enc", gst::Rank::NONE, kind)?;
    gst::Element::register(Some(plugin), "strataenc", gst::Rank::PRIMARY, StrataEnc::static_type())
}
