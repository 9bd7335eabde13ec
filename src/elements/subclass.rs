//! Lets the H.264 elements derive from `strataenc` and `stratadec`.
//!
//! They add properties and other pad templates, and inherit all behaviour. So only the class of
//! `GstElement` is set up anew: the bindings would hold the stream lock while chaining up a frame.
#![allow(unsafe_code)]

use gst_video::subclass::prelude::*;

use super::{dec::StrataDec, enc::StrataEnc};

macro_rules! allow_subclasses {
    ($parent:ty, $base:ident) => {
        // SAFETY: the parent's class begins with an element's, whose own setup this runs.
        unsafe impl<T: $base> IsSubclassable<T> for $parent {
            fn class_init(class: &mut glib::Class<Self>) {
                <gst::Element as IsSubclassable<T>>::class_init(class.upcast_ref_mut());
            }

            fn instance_init(instance: &mut glib::subclass::InitializingObject<T>) {
                <gst::Element as IsSubclassable<T>>::instance_init(instance);
            }
        }
    };
}

allow_subclasses!(StrataDec, VideoDecoderImpl);
allow_subclasses!(StrataEnc, VideoEncoderImpl);
