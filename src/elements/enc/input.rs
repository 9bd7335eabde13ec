//! What the encoder asks of upstream: which raw video it can take.

use gst::prelude::*;
use gst_video::VideoEncoder;
use gst_video::prelude::*;

use crate::elements::{caps, frames};

/// The raw video whose coded form the next element takes.
pub fn allowed_caps(element: &VideoEncoder, filter: Option<&gst::Caps>) -> gst::Caps {
    let downstream = element.src_pad().peer_query_caps(Some(&caps::coded_template()));
    let allowed = frames::FORMATS.into_iter().filter(|&(_, chroma, depth)| {
        let mut coded = caps::coded_template();
        coded.make_mut().iter_mut().for_each(|s| caps::set_sample_fields(s, chroma, depth));
        coded.can_intersect(&downstream)
    });
    let formats: Vec<_> = allowed.map(|(format, ..)| format).collect();
    if formats.is_empty() {
        return gst::Caps::new_empty();
    }
    // This puts `format` before the size. If it comes after, the `videoconvert` of 1.22 takes
    // the first format and not the nearest.
    let raw = caps::raw_template(formats);
    let proxied = element.proxy_getcaps(Some(&raw), filter);
    raw.intersect_with_mode(&proxied, gst::CapsIntersectMode::First)
}
