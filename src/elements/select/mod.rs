//! `strataselect`: drops the layers above an operating point, without decoding.

mod imp;

use gst::prelude::*;

glib::wrapper! {
    pub struct StrataSelect(ObjectSubclass<imp::StrataSelect>)
        @extends gst_base::BaseTransform, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let kind = StrataSelect::static_type();
    gst::Element::register(Some(plugin), "strataselect", gst::Rank::NONE, kind)
}
