//! Zero-copy output: sends the decoder's own pictures downstream, in place of copies.
//!
//! Their memory is read-only, so GStreamer copies it for an element that writes, and a picture goes
//! back to the decoder's pool only when the last buffer that holds it is gone.

use gst_video::{VideoFrameFlags, VideoInfo, VideoMeta};

use crate::codec::Picture;
use crate::codec::schedule::Promise;

/// What pictures are aligned to, less one.
const ALIGNMENT_MASK: usize = 63;

/// What the answer to the allocation query allows.
#[derive(Clone, Copy, Default)]
pub enum ZeroCopy {
    #[default]
    Never,
    /// Only pictures that are laid out as their caps imply.
    PlainLayout,
    AnyLayout,
}

struct PictureBytes(Promise<Picture>, usize);

impl AsRef<[u8]> for PictureBytes {
    fn as_ref(&self) -> &[u8] {
        self.0.get().map_or(&[], |picture| &picture.bytes()[..self.1])
    }
}

impl ZeroCopy {
    pub fn new(query: &gst::query::Allocation) -> Self {
        let is_special = query.allocation_params().any(|(_, params)| {
            params.align() > ALIGNMENT_MASK || params.prefix() > 0 || params.padding() > 0
        });
        // A pool that sets a limit is memory of a device, or is there to hold the decoder back.
        let is_limited = query.allocation_pools().any(|(.., most)| most > 0);
        match query.find_allocation_meta::<VideoMeta>() {
            _ if is_special || is_limited => Self::Never,
            Some(_) => Self::AnyLayout,
            None => Self::PlainLayout,
        }
    }

    /// A buffer that holds `picture` itself, unless downstream could not use that.
    pub fn wrap(self, picture: &Promise<Picture>, info: &VideoInfo) -> Option<gst::Buffer> {
        let samples = picture.get().ok()?;
        let (format, planes) = (samples.format(), info.n_planes() as usize);
        let places = [0, 1, 2].map(|plane| samples.plane_range(plane));
        let offsets = &places.each_ref().map(|plane_range| plane_range.0.start)[..planes];
        let strides = &places.each_ref().map(|plane_range| plane_range.1 as i32)[..planes];
        let is_plain = offsets == info.offset() && strides == info.stride();
        let is_allowed = match self {
            Self::Never => false,
            Self::PlainLayout => is_plain,
            Self::AnyLayout => true,
        };
        if !is_allowed || (format.depth > 8 && cfg!(target_endian = "big")) {
            return None;
        }
        let size = if is_plain { info.size() } else { places[planes - 1].0.end };
        let mut buffer = gst::Buffer::from_slice(PictureBytes(picture.clone(), size));
        if !is_plain {
            let (flags, width, height) = (VideoFrameFlags::empty(), info.width(), info.height());
            let buffer = buffer.get_mut()?;
            VideoMeta::add_full(buffer, flags, info.format(), width, height, offsets, strides)
                .ok()?;
        }
        Some(buffer)
    }
}
