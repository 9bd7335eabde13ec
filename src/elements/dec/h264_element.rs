//! `stratah264dec`: `stratadec` for an H.264 base layer, and for plain H.264.

use gst::prelude::*;
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use once_cell::sync::Lazy;

use crate::elements::base::Role;
use crate::elements::registration::describe_element;
use crate::elements::{h264, lock};

#[derive(Default)]
pub struct StrataH264Dec;

#[glib::object_subclass]
impl ObjectSubclass for StrataH264Dec {
    const NAME: &'static str = "GstStrataH264Dec";
    type Type = super::StrataH264Dec;
    type ParentType = super::StrataDec;
}

impl StrataH264Dec {
    fn with_choice<T>(&self, work: impl FnOnce(&mut Option<String>) -> T) -> T {
        work(&mut lock(&self.obj().upcast_ref::<super::StrataDec>().imp().base_decoder))
    }
}

impl ObjectImpl for StrataH264Dec {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<[glib::ParamSpec; 1]> = Lazy::new(|| {
            let blurb = "The element that decodes the H.264, with any properties";
            [Role::Decoder.spec("Base decoder", blurb)]
        });
        &*SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, _spec: &glib::ParamSpec) {
        self.with_choice(|choice| *choice = Some(Role::Decoder.text(value)));
    }

    fn property(&self, _id: usize, _spec: &glib::ParamSpec) -> glib::Value {
        self.with_choice(|choice| choice.to_value())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.with_choice(|choice| *choice = Some(Role::Decoder.default_choice().into()));
        self.obj().set_needs_format(true);
        self.obj().sink_pad().add_probe(gst::PadProbeType::BUFFER, |_, probe| {
            probe.buffer_mut().map(h264::remove_message_metas);
            gst::PadProbeReturn::Ok
        });
    }
}

impl GstObjectImpl for StrataH264Dec {}

impl ElementImpl for StrataH264Dec {
    describe_element! {
        name: "Strata decoder with an H.264 base",
        class: "Codec/Decoder/Video",
        purpose: "Decodes H.264, and the Strata layers inside it up to the chosen size and depth",
        sink: h264::template(),
        src: gst::Caps::new_empty_simple("video/x-raw"),
    }
}

impl VideoDecoderImpl for StrataH264Dec {}
