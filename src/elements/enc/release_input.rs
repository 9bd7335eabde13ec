//! Takes the input buffer out of a frame.
//!
//! The base class would keep it until the frame is coded, though the encoder has its own copy by
//! then. That is a fifth of the element's memory, and would starve a camera's small pool. The
//! bindings have no safe way to replace the buffer.
#![allow(unsafe_code)]

use glib::translate::{IntoGlibPtr, ToGlibPtr, from_glib_full};
use gst::BufferCopyFlags;
use gst_video::VideoCodecFrame;

/// Leaves the frame a buffer with the same times, flags and metas, and no samples.
pub fn input_buffer(frame: &mut VideoCodecFrame) -> Option<gst::Buffer> {
    let kept = BufferCopyFlags::FLAGS | BufferCopyFlags::TIMESTAMPS | BufferCopyFlags::META;
    let empty = frame.input_buffer()?.copy_region(kept, ..).ok()?;
    let raw: *mut gst_video::ffi::GstVideoCodecFrame = frame.to_glib_none().0;
    // SAFETY: a frame holds the stream lock, and `&mut` rules out a borrow of its buffer. The field
    // is not null, and owns one reference before and after.
    unsafe {
        Some(from_glib_full(std::mem::replace(&mut (*raw).input_buffer, empty.into_glib_ptr())))
    }
}
