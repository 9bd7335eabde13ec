//! `rtpstratapay` and `rtpstratadepay`: RTP in which a lost packet costs one layer.

mod depay;
mod extensions;
mod loss_forwarder;
mod metas;
mod pay;

use gst::prelude::*;

use crate::codec::stream::rtp::CLOCK_RATE;

const ENCODING_NAME: &str = "STRATA";

glib::wrapper! {
    pub struct StrataPay(ObjectSubclass<pay::StrataPay>)
        @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct StrataDepay(ObjectSubclass<depay::StrataDepay>)
        @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let rank = gst::Rank::SECONDARY;
    gst::Element::register(Some(plugin), "rtpstratapay", rank, StrataPay::static_type())?;
    gst::Element::register(Some(plugin), "rtpstratadepay", rank, StrataDepay::static_type())
}

fn rtp_caps() -> gst::Caps {
    gst::Caps::builder("application/x-rtp")
        .field("media", "video")
        .field("clock-rate", CLOCK_RATE as i32)
        .field("encoding-name", ENCODING_NAME)
        .build()
}
