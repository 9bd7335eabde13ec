//! Replaces the functions of a pad that the base class has made.
//!
//! `strataparse` is a `GstBaseParse`, as programs may rely on, but moves its data itself. The base
//! class cannot seek from the end, snap, change rate at once or play a GOP backwards, it guesses
//! times, and it copies all bytes that it holds for each frame. It has no hook for any of that.
#![allow(unsafe_code)]

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{FlowError, LoggableError, Pad, PadMode};

use crate::elements::Flow;

pub trait SinkPadFunctions: ElementImpl {
    fn activate(&self, pad: &Pad) -> Result<(), LoggableError>;
    fn activate_mode(&self, mode: PadMode, is_active: bool) -> Result<(), LoggableError>;
    fn chain(&self, buffer: gst::Buffer) -> Flow;

    /// Only for `constructed`.
    fn install(pad: &Pad) {
        let panicked = || Err(gst::loggable_error!(gst::CAT_RUST, "the parser has panicked"));
        // SAFETY: these may not race with a call of the functions, and no other thread knows the
        // pad of an element that is being constructed.
        unsafe {
            pad.set_activate_function(move |pad, parent| {
                Self::catch_panic_pad_function(parent, panicked, |this| this.activate(pad))
            });
            pad.set_activatemode_function(move |_, parent, mode, is_active| {
                let activate = |this: &Self| this.activate_mode(mode, is_active);
                Self::catch_panic_pad_function(parent, panicked, activate)
            });
            pad.set_chain_function(|_, parent, buffer| {
                let failed = || Err(FlowError::Error);
                Self::catch_panic_pad_function(parent, failed, |this| this.chain(buffer))
            });
        }
    }
}
