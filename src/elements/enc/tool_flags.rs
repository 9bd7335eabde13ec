//! The type of `tools-on` and `tools-off`.
//!
//! It is made at run time from the codec's own list of tools, so that the two cannot differ. The
//! bindings have no safe way to do that.
#![allow(unsafe_code)]

use std::ffi::CString;

use glib::gobject_ffi;
use glib::translate::{FromGlib, IntoGlib, ToGlibPtrMut, from_glib};
use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::codec::Tools;

#[derive(Clone, Copy, Default)]
pub struct ToolFlags(pub Tools);

impl ToolFlags {
    pub fn from_value(value: &glib::Value) -> Self {
        let (_, flags) = glib::FlagsValue::from_value(value).expect("GObject checked the type");
        Self(flags.iter().map(|flag| Tools::from_bits_truncate(flag.value())).collect())
    }

    pub fn to_value(self) -> glib::Value {
        let mut value = glib::Value::from_type(Self::static_type());
        // SAFETY: the value was just made to hold flags.
        unsafe { gobject_ffi::g_value_set_flags(value.to_glib_none_mut().0, self.0.bits()) };
        value
    }
}

impl StaticType for ToolFlags {
    fn static_type() -> glib::Type {
        static TYPE: Lazy<glib::Type> = Lazy::new(|| {
            let text = |text: &str| CString::new(text).expect("no NUL in a tool's name").into_raw();
            let values =
                Tools::NAMED.iter().map(|(tool, name, purpose)| gobject_ffi::GFlagsValue {
                    value: tool.bits(),
                    value_name: text(purpose),
                    value_nick: text(name),
                });
            let null = std::ptr::null();
            let end = gobject_ffi::GFlagsValue { value: 0, value_name: null, value_nick: null };
            let values = values.chain([end]).collect::<Vec<_>>().leak();
            // SAFETY: the list ends in a zeroed entry, and it and its strings are never freed.
            unsafe {
                let name = c"GstStrataTools".as_ptr();
                from_glib(gobject_ffi::g_flags_register_static(name, values.as_ptr()))
            }
        });
        *TYPE
    }
}

impl FromGlib<u32> for ToolFlags {
    unsafe fn from_glib(bits: u32) -> Self {
        Self(Tools::from_bits_truncate(bits))
    }
}

impl IntoGlib for ToolFlags {
    type GlibType = u32;

    fn into_glib(self) -> u32 {
        self.0.bits()
    }
}
