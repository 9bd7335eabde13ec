//! What the encoder asks of upstream: which raw video it can take.

use gst::prelude::*;
use gst_video::prelude::*;
use gst_video::{VideoEncoder, VideoFormat, VideoFormatInfo};

use crate::codec::ChromaFormat;
use crate::elements::{caps, frames};

const MAX_DEPTH: u32 = 12;

/// The raw video whose coded form the next element takes.
pub fn allowed_caps(element: &VideoEncoder, filter: Option<&gst::Caps>) -> gst::Caps {
    // The caps of H.264 describe only the base, so they set no limit.
    let downstream = match element.is::<super::StrataH264Enc>() {
        true => caps::coded_template(),
        false => element.src_pad().peer_query_caps(Some(&caps::coded_template())),
    };
    let allowed = frames::FORMATS.into_iter().filter(|&(_, chroma, depth)| {
        let mut coded = caps::coded_template();
        coded.make_mut().iter_mut().for_each(|s| caps::set_sample_fields(s, chroma, depth));
        coded.can_intersect(&downstream)
    });
    let allowed: Vec<_> = allowed.collect();
    // To `videoconvert`, any loss of depth is as good as another, so it would pick 8 bits.
    let least = depth_before_conversion(element).unwrap_or(0).min(MAX_DEPTH);
    let deep = allowed.iter().copied().filter(|&(.., depth)| u32::from(depth) >= least).collect();
    let caps = within(element, deep, filter);
    if caps.is_empty() { within(element, allowed, filter) } else { caps }
}

fn within(
    element: &VideoEncoder,
    formats: Vec<(VideoFormat, ChromaFormat, u8)>,
    filter: Option<&gst::Caps>,
) -> gst::Caps {
    if formats.is_empty() {
        return gst::Caps::new_empty();
    }
    // This puts `format` before the size. If it comes after, the `videoconvert` of 1.22 takes
    // the first format and not the nearest.
    let raw = caps::raw_template(formats.into_iter().map(|(format, ..)| format));
    if element.is::<super::StrataH264Enc>() {
        return filter
            .map_or(raw.clone(), |f| raw.intersect_with_mode(f, gst::CapsIntersectMode::First));
    }
    let proxied = element.proxy_getcaps(Some(&raw), filter);
    raw.intersect_with_mode(&proxied, gst::CapsIntersectMode::First)
}

/// The bit depth of a format that a converter upstream has to turn into one of the encoder's.
fn depth_before_conversion(element: &VideoEncoder) -> Option<u32> {
    let offered = element.sink_pad().peer_query_caps(None);
    // A converter names its own input first.
    let format: VideoFormat = offered.structure(0)?.get::<&str>("format").ok()?.parse().ok()?;
    let is_converted = frames::FORMATS.iter().all(|known| known.0 != format);
    let depth = VideoFormatInfo::from_format(format).depth().first().copied();
    let deepest = gst::Caps::builder("video/x-raw").field("format", "I420_12LE").build();
    depth.filter(|_| is_converted && offered.can_intersect(&deepest))
}
