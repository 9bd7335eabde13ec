//! Strata, a scalable video codec, as a GStreamer plugin.
//!
//! Encode once with `strataenc`, then choose size, frame rate, quality and depth with a property
//! of `stratadec` or `strataselect`. An application that links this crate needs no installed
//! plugin:
//!
//! ```no_run
//! gst::init()?;
//! gststrata::plugin_register_static()?;
//! let encoder = gst::ElementFactory::make("strataenc").property("layers", "1/2,1").build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod codec;
mod elements;

mod plugin {
    use super::elements::register;

    gst::plugin_define!(
        strata,
        env!("CARGO_PKG_DESCRIPTION"),
        register,
        env!("CARGO_PKG_VERSION"),
        "MPL",
        env!("CARGO_PKG_NAME"),
        env!("CARGO_PKG_NAME"),
        "Unknown package origin"
    );
}

/// Makes the elements available to this process. Call it once, after `gst::init`.
pub fn plugin_register_static() -> Result<(), gst::glib::BoolError> {
    plugin::plugin_register_static()
}
