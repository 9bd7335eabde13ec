//! `stratadec`: decodes the chosen operating point.

mod delivery;
mod imp;
mod negotiation;
mod properties;
mod zero_copy;

use gst::prelude::*;

glib::wrapper! {
    pub struct StrataDec(ObjectSubclass<imp::StrataDec>)
        @extends gst_video::VideoDecoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "stratadec", gst::Rank::PRIMARY, StrataDec::static_type())
}
