//! `strataparse`: frames a stream, restores its times and caps, and seeks in it.

mod damage;
mod file;
mod follow;
mod framer;
mod imp;
mod pad_functions;
mod pull;
mod push;
mod seek;
mod sender;
mod timeline;
mod typefind;

use gst::prelude::*;

glib::wrapper! {
    pub struct StrataParse(ObjectSubclass<imp::StrataParse>)
        @extends gst_base::BaseParse, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    typefind::register(plugin)?;
    // Above the decoder, so that autoplugging puts it first.
    let rank = gst::Rank::PRIMARY + 1;
    gst::Element::register(Some(plugin), "strataparse", rank, StrataParse::static_type())
}
