//! The caps of coded video, and the pad templates.

use gst::prelude::*;
use gst_video::VideoFormat;

use super::description::raw_caps;
use super::frames::{FORMATS, planar_format};
use super::profile::{self, Profile};
use crate::codec::ChromaFormat;
use crate::codec::stream::{MAX_SIDE, OperatingPoint, SequenceHeader};

pub const MEDIA_TYPE: &str = "video/x-strata";

/// The name that `qtdemux` makes up for our sample entry.
pub const DEMUXED_TYPE: &str = "video/x-gst-fourcc-STRA";

/// Under these names, `mp4mux` and `qtmux` take any codec, and write `format` as its sample entry.
const MP4_TYPES: [&str; 2] = ["video/x-mp4-part", "video/x-qt-part"];
const SAMPLE_ENTRY: u32 = u32::from_le_bytes(*b"STRA");

pub fn raw_template(formats: impl IntoIterator<Item = VideoFormat>) -> gst::Caps {
    let names = formats.into_iter().map(|format| format.to_str().as_str());
    gst::Caps::builder("video/x-raw")
        .field("format", gst::List::new(names))
        .field("width", gst::IntRange::new(1, MAX_SIDE as i32))
        .field("height", gst::IntRange::new(1, MAX_SIDE as i32))
        .build()
}

/// All that the decoder can put out.
pub fn decoded_template() -> gst::Caps {
    let planar = FORMATS
        .into_iter()
        .filter(|&(format, chroma, depth)| planar_format(chroma, depth) == Some(format));
    raw_template(planar.map(|(format, ..)| format))
}

/// Coded video under each of its names. Sink pads take them all, so that one `tee` can feed both
/// a muxer and a decoder. That for `mp4mux` comes first, as `encodebin` reads no further when a
/// profile names the encoder.
pub fn coded_template() -> gst::Caps {
    let mp4 = MP4_TYPES.map(|name| gst::Structure::builder(name).field("format", SAMPLE_ENTRY));
    let bare = gst::Structure::new_empty(MEDIA_TYPE);
    mp4.map(|structure| structure.build()).into_iter().chain([bare]).collect()
}

/// [`coded_template`], and the stream as it comes out of an MP4 file.
pub fn demuxed_template() -> gst::Caps {
    let mut caps = coded_template();
    caps.merge(gst::Caps::new_empty_simple(DEMUXED_TYPE));
    caps
}

/// The answer to a caps query, from a pad that takes all of `template` whatever is downstream.
pub fn within(template: gst::Caps, filter: Option<&gst::Caps>) -> gst::Caps {
    match filter {
        Some(filter) => filter.intersect_with_mode(&template, gst::CapsIntersectMode::First),
        None => template,
    }
}

/// Adds the fields by which downstream caps can limit depth and chroma format.
pub fn set_sample_fields(structure: &mut gst::StructureRef, chroma: ChromaFormat, depth: u8) {
    let name = match chroma {
        ChromaFormat::Grey => "4:0:0",
        ChromaFormat::Yuv420 => "4:2:0",
        ChromaFormat::Yuv422 => "4:2:2",
        ChromaFormat::Yuv444 => "4:4:4",
    };
    structure.set("chroma-format", name);
    structure.set("bit-depth-luma", u32::from(depth));
    structure.set("bit-depth-chroma", u32::from(depth));
}

/// The caps with which `pad` should send `point`. `input` is what came into its element.
///
/// A muxer refuses new caps, so towards MP4 the first ones stay. The stream itself tells the rest.
pub fn coded_caps(
    header: &SequenceHeader,
    point: OperatingPoint,
    pad: &gst::Pad,
    input: Option<&gst::Caps>,
) -> Option<gst::Caps> {
    let mut chosen = choose_name(pad, input);
    let is_settled = |current: &gst::Caps| is_for_mp4(current) && has_name(current, chosen.name());
    if let Some(current) = pad.current_caps().filter(is_settled) {
        return Some(current);
    }
    let mut fields =
        raw_caps(header, point.layer(), point.temporal_layer)?.structure(0)?.to_owned();
    let format = header.layers[point.layer()].format;
    fields.remove_fields(["format", "multiview-mode", "multiview-flags"]);
    set_sample_fields(&mut fields, format.chroma, format.depth);
    fields.set("layers", layer_list(header, point));
    fields.set("temporal-layers", i32::from(point.temporal_layer) + 1);
    fields.set(profile::FIELD, Profile::of(header).for_peer_of(pad).name());
    fields.set("parsed", true);
    chosen.extend(fields.iter().map(|(name, value)| (name, value.clone())));
    Some(chosen.into())
}

/// Caps for an event that comes before the first key frame: the input's, as far as they are taken.
pub fn provisional_coded_caps(pad: &gst::Pad, input: Option<&gst::Caps>) -> gst::Caps {
    let name = gst::Caps::from(choose_name(pad, input));
    let mut wanted = input.and_then(|caps| caps.structure(0)).map(ToOwned::to_owned);
    let wanted = wanted.get_or_insert_with(|| gst::Structure::new_empty(MEDIA_TYPE));
    wanted.remove_field("format");
    wanted.set("parsed", true);
    fixate_towards(&pad.peer_query_caps(Some(&name)), wanted).unwrap_or(name)
}

/// The first of `allowed`, fixed, with each of the `wanted` fields that it admits.
pub fn fixate_towards(allowed: &gst::Caps, wanted: &gst::StructureRef) -> Option<gst::Caps> {
    let mut chosen = allowed.structure(0)?.to_owned();
    for (name, value) in wanted.iter() {
        let mut narrowed = chosen.clone();
        narrowed.set_value(name, value.clone());
        chosen = chosen.intersect(&narrowed).unwrap_or(chosen);
    }
    chosen.fixate();
    Some(chosen.into())
}

/// The name under which `pad` should send: the plain one, unless its peer takes only another.
fn choose_name(pad: &gst::Pad, input: Option<&gst::Caps>) -> gst::Structure {
    // `GstDiscoverer` counts a track twice if its name changes between demuxer and decoder.
    let is_demuxed = |caps: &gst::Caps| has_name(caps, DEMUXED_TYPE);
    let feeds_decoder = pad.peer().is_some_and(|peer| is_demuxed(&peer.pad_template_caps()));
    if feeds_decoder && input.is_some_and(is_demuxed) {
        return gst::Structure::new_empty(DEMUXED_TYPE);
    }
    let template = coded_template();
    let allowed = pad.peer_query_caps(Some(&template));
    let other = template.iter().find(|name| has_name(&allowed, name.name()));
    match other.filter(|_| !has_name(&allowed, MEDIA_TYPE)) {
        Some(name) => name.to_owned(),
        None => gst::Structure::new_empty(MEDIA_TYPE),
    }
}

pub fn is_for_mp4(caps: &gst::CapsRef) -> bool {
    MP4_TYPES.iter().any(|name| has_name(caps, name))
}

fn has_name(caps: &gst::CapsRef, name: &str) -> bool {
    caps.iter().any(|structure| structure.has_name(name))
}

/// The layers by index, in the words of the `layers` property. One that was cut out shows as `-`.
fn layer_list(header: &SequenceHeader, point: OperatingPoint) -> String {
    let words = header.layers[..=point.layer()].iter().enumerate().map(|(index, layer)| {
        if !point.layers.contains(index) {
            return "-".to_owned();
        }
        let (format, lossless) = (layer.format, if layer.lossless { ":lossless" } else { "" });
        format!("{}x{}:{}bit{lossless}", format.width, format.height, format.depth)
    });
    words.collect::<Vec<_>>().join(",")
}
