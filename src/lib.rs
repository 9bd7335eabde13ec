//! Strata, a scalable video codec, as a GStreamer plugin.
//!
//! Encode once with `strataenc`, then choose size, frame rate, quality and depth with a property
//! of `stratadec` or `strataselect`. An application that links this crate needs no installed
//! plugin:
//!
//! ```
//! gst::init()?;
//! gststrata::plugin_register_static()?;
//! let encoder = gst::ElementFactory::make("strataenc")
//!     .property("layers", "1/2,1")
//!     .property_from_str("speed-preset", "fast")
//!     .build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! That function is the whole Rust interface. All else goes through the elements, which
//! `docs/elements.md` describes.

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod codec;
#[cfg(not(feature = "internals"))]
mod codec;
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

/// Makes the elements available to this process. Call it after `gst::init`.
///
/// They take the place of an installed plugin's, unless that has been loaded already: a process
/// can hold only one copy, so it then keeps that one.
pub fn plugin_register_static() -> Result<(), glib::BoolError> {
    let is_ours = |plugin: gst::Plugin| plugin.plugin_name() == "strata" && plugin.is_loaded();
    if gst::Registry::get().plugins().into_iter().any(is_ours) {
        return Ok(());
    }
    plugin::plugin_register_static()
}
