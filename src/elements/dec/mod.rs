//! `stratadec`: decodes the chosen operating point.

mod delivery;
mod imp;
mod output;
mod properties;
mod sharing;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct StrataDec(ObjectSubclass<imp::StrataDec>)
        @extends gst_video::VideoDecoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "stratadec", gst::Rank::PRIMARY, StrataDec::static_type())
}
