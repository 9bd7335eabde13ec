//! `stratadec` and `stratah264dec`: decode the chosen operating point.

mod base_delivery;
mod delivery;
mod h264_element;
mod h264_input;
mod imp;
mod negotiation;
mod properties;
mod zero_copy;

use gst::prelude::*;

glib::wrapper! {
    pub struct StrataDec(ObjectSubclass<imp::StrataDec>)
        @extends gst_video::VideoDecoder, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct StrataH264Dec(ObjectSubclass<h264_element::StrataH264Dec>)
        @extends StrataDec, gst_video::VideoDecoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Caps cannot tell our H.264 from other people's.
    let kind = StrataH264Dec::static_type();
    gst::Element::register(Some(plugin), "stratah264dec", gst::Rank::NONE, kind)?;
    gst::Element::register(Some(plugin), "stratadec", gst::Rank::PRIMARY, StrataDec::static_type())
}
