//! `stratah264enc`: `strataenc` with an H.264 base layer.

use gst::prelude::*;
use gst_video::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::properties;
use crate::elements::base::Role;
use crate::elements::registration::describe_element;
use crate::elements::{caps, frames, h264, lock};

/// With one layer there would be nothing of ours.
const DEFAULT_LAYERS: &str = "1/2,1";

#[derive(Default)]
pub struct StrataH264Enc;

#[glib::object_subclass]
impl ObjectSubclass for StrataH264Enc {
    const NAME: &'static str = "GstStrataH264Enc";
    type Type = super::StrataH264Enc;
    type ParentType = super::StrataEnc;
}

impl StrataH264Enc {
    fn with_settings<T>(&self, work: impl FnOnce(&mut properties::Settings) -> T) -> T {
        work(&mut lock(&self.obj().upcast_ref::<super::StrataEnc>().imp().settings))
    }
}

impl ObjectImpl for StrataH264Enc {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            vec![
                properties::layers_spec(DEFAULT_LAYERS),
                Role::Encoder.spec(
                    "Base encoder",
                    "The element that codes layer 0, with any properties. For example: \
                     x264enc speed-preset=fast",
                ),
                Role::Decoder.spec(
                    "Base decoder",
                    "The element that decodes layer 0 for the layers above. It must be exact",
                ),
            ]
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        let is_unset = value.get::<Option<&str>>() == Ok(None);
        let value = if is_unset { spec.default_value() } else { value };
        self.with_settings(|settings| settings.set(spec.name(), value));
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        self.with_settings(|settings| settings.get(spec.name()))
    }

    fn constructed(&self) {
        self.parent_constructed();
        for spec in Self::properties() {
            self.set_property(0, spec.default_value(), spec);
        }
    }
}

impl GstObjectImpl for StrataH264Enc {}

impl ElementImpl for StrataH264Enc {
    describe_element! {
        name: "Strata encoder with an H.264 base",
        class: "Codec/Encoder/Video",
        purpose: "Encodes video as H.264 that any player shows, with larger Strata layers inside",
        sink: caps::raw_template(frames::FORMATS.map(|(format, ..)| format)),
        src: h264::caps(&["byte-stream", "avc"]),
    }
}

impl VideoEncoderImpl for StrataH264Enc {}
