//! The stream's description of its video, to and from raw caps and tags.

use gst_video::{
    VideoChromaSite, VideoColorMatrix, VideoColorPrimaries, VideoColorRange, VideoColorimetry,
    VideoContentLightLevel, VideoFieldOrder, VideoInfo, VideoInterlaceMode,
    VideoMasteringDisplayInfo, VideoMasteringDisplayInfoCoordinate as Coordinate,
    VideoTransferFunction,
};

use super::frames::planar_format;
use crate::codec::stream::{
    Colour, Interlacing, LightLevel, MasteringDisplay, Orientation, Ratio, SequenceHeader,
    VideoDescription,
};
use crate::codec::{ChromaFormat, ChromaSiting, Format};

/// What H.273 has no number for is numbered from here, in the order of the lists below.
const FIRST_EXTRA_CODE: u8 = 128;
const EXTRA_PRIMARIES: [VideoColorPrimaries; 1] = [VideoColorPrimaries::Adobergb];
const EXTRA_TRANSFERS: [VideoTransferFunction; 3] = [
    VideoTransferFunction::Gamma18,
    VideoTransferFunction::Gamma20,
    VideoTransferFunction::Adobergb,
];

/// Describes raw video. What its caps leave to a default is spelt out, as defaults depend on the
/// size and would differ for a smaller layer.
pub fn describe(caps: &gst::CapsRef, info: &VideoInfo) -> VideoDescription {
    let ratio = |fraction: gst::Fraction| {
        Ratio::new(fraction.numer().unsigned_abs(), fraction.denom().unsigned_abs())
    };
    let point = |coordinate: Coordinate| [coordinate.x, coordinate.y];
    VideoDescription {
        frame_rate: ratio(info.fps()),
        pixel_aspect: ratio(info.par()),
        siting: ChromaSiting {
            left: info.chroma_site().contains(VideoChromaSite::H_COSITED),
            top: info.chroma_site().contains(VideoChromaSite::V_COSITED),
        },
        colour: colour(&stated_colorimetry(caps, info)),
        interlacing: match (info.interlace_mode(), info.field_order()) {
            (VideoInterlaceMode::Progressive, _) => Interlacing::Progressive,
            (VideoInterlaceMode::Mixed, _) => Interlacing::Mixed,
            (_, VideoFieldOrder::TopFieldFirst) => Interlacing::TopFieldFirst,
            (_, VideoFieldOrder::BottomFieldFirst) => Interlacing::BottomFieldFirst,
            _ => Interlacing::UnknownOrder,
        },
        mastering: VideoMasteringDisplayInfo::from_caps(caps).ok().map(|display| {
            MasteringDisplay {
                primaries: display.display_primaries().map(point),
                white_point: point(display.white_point()),
                max_luminance: display.max_display_mastering_luminance(),
                min_luminance: display.min_display_mastering_luminance(),
            }
        }),
        light_level: VideoContentLightLevel::from_caps(caps).ok().map(|level| LightLevel {
            max_content: level.max_content_light_level(),
            max_frame_average: level.max_frame_average_light_level(),
        }),
        orientation: Orientation::default(),
    }
}

/// Where caps give no matrix, a `VideoInfo` has defaults for all of it, even for a stated range.
fn stated_colorimetry(caps: &gst::CapsRef, info: &VideoInfo) -> VideoColorimetry {
    fn known_or<T: PartialEq>(stated: T, unknown: T, default: T) -> T {
        if stated == unknown { default } else { stated }
    }
    let text = caps.structure(0).and_then(|fields| fields.get::<&str>("colorimetry").ok());
    let default = info.colorimetry();
    let stated: VideoColorimetry = text.and_then(|text| text.parse().ok()).unwrap_or(default);
    VideoColorimetry::new(
        known_or(stated.range(), VideoColorRange::Unknown, default.range()),
        default.matrix(),
        known_or(stated.transfer(), VideoTransferFunction::Unknown, default.transfer()),
        known_or(stated.primaries(), VideoColorPrimaries::Unknown, default.primaries()),
    )
}

fn colour(colorimetry: &VideoColorimetry) -> Colour {
    fn code<T: PartialEq>(value: T, extras: &[T], standard: impl Fn(T) -> u32) -> u8 {
        let extra = extras.iter().position(|extra| *extra == value);
        extra.map_or_else(|| standard(value) as u8, |index| FIRST_EXTRA_CODE + index as u8)
    }
    Colour {
        primaries: code(colorimetry.primaries(), &EXTRA_PRIMARIES, VideoColorPrimaries::to_iso),
        transfer: code(colorimetry.transfer(), &EXTRA_TRANSFERS, VideoTransferFunction::to_iso),
        matrix: code(colorimetry.matrix(), &[], VideoColorMatrix::to_iso),
        full_range: match colorimetry.range() {
            VideoColorRange::Range0_255 => Some(true),
            VideoColorRange::Range16_235 => Some(false),
            _ => None,
        },
    }
}

fn colorimetry(colour: Colour) -> VideoColorimetry {
    fn value<T: Copy>(code: u8, extras: &[T], standard: impl Fn(u32) -> T) -> T {
        let extra = code.checked_sub(FIRST_EXTRA_CODE).and_then(|at| extras.get(usize::from(at)));
        extra.copied().unwrap_or_else(|| standard(code.into()))
    }
    VideoColorimetry::new(
        match colour.full_range {
            Some(true) => VideoColorRange::Range0_255,
            Some(false) => VideoColorRange::Range16_235,
            None => VideoColorRange::Unknown,
        },
        value(colour.matrix, &[], VideoColorMatrix::from_iso),
        value(colour.transfer, &EXTRA_TRANSFERS, VideoTransferFunction::from_iso),
        value(colour.primaries, &EXTRA_PRIMARIES, VideoColorPrimaries::from_iso),
    )
}

/// The raw video of one layer at one frame rate, if GStreamer can express it.
pub fn raw_info(header: &SequenceHeader, layer: usize, temporal_layer: u8) -> Option<VideoInfo> {
    let (format, video) = (header.layers.get(layer)?.format, &header.video);
    let fraction = |ratio: Ratio| {
        let (numerator, denominator) = (ratio.numerator.try_into(), ratio.denominator.try_into());
        Some(gst::Fraction::new(numerator.ok()?, denominator.ok().filter(|&d| d > 0)?))
    };
    let interlacing =
        if keeps_fields(header, layer) { video.interlacing } else { Interlacing::Progressive };
    let (mode, order) = match interlacing {
        Interlacing::Progressive => (VideoInterlaceMode::Progressive, VideoFieldOrder::Unknown),
        Interlacing::Mixed => (VideoInterlaceMode::Mixed, VideoFieldOrder::Unknown),
        Interlacing::UnknownOrder => (VideoInterlaceMode::Interleaved, VideoFieldOrder::Unknown),
        Interlacing::TopFieldFirst => {
            (VideoInterlaceMode::Interleaved, VideoFieldOrder::TopFieldFirst)
        }
        Interlacing::BottomFieldFirst => {
            (VideoInterlaceMode::Interleaved, VideoFieldOrder::BottomFieldFirst)
        }
    };
    let site = match (format.chroma, video.siting.left, video.siting.top) {
        (ChromaFormat::Grey | ChromaFormat::Yuv444, ..) => VideoChromaSite::empty(),
        (_, false, false) => VideoChromaSite::JPEG,
        (_, true, false) => VideoChromaSite::H_COSITED,
        (_, false, true) => VideoChromaSite::V_COSITED,
        (_, true, true) => VideoChromaSite::COSITED,
    };
    let planar = planar_format(format.chroma, format.depth)?;
    VideoInfo::builder(planar, format.width as u32, format.height as u32)
        .fps(fraction(header.frame_rate(temporal_layer))?)
        .par(fraction(header.pixel_aspect(layer))?)
        .interlace_mode(mode)
        .field_order(order)
        .chroma_site(site)
        .colorimetry(&colorimetry(video.colour))
        .build()
        .ok()
}

/// False for a layer in which scaling has blended the two fields of each frame.
pub fn keeps_fields(header: &SequenceHeader, layer: usize) -> bool {
    header.video.interlacing == Interlacing::Progressive
        || header.layers[layer].format.height == header.top_format().height
}

/// Why there is no [`raw_info`] for pictures of `format`.
pub fn lack_of(format: Format) -> String {
    format!("GStreamer has no format for {:?} at {} bits", format.chroma, format.depth)
}

/// [`raw_info`] as caps, with the HDR fields that a `VideoInfo` doesn't hold.
pub fn raw_caps(header: &SequenceHeader, layer: usize, temporal_layer: u8) -> Option<gst::Caps> {
    let mut caps = raw_info(header, layer, temporal_layer)?.to_caps().ok()?;
    add_hdr_fields(header, &mut caps);
    Some(caps)
}

pub fn add_hdr_fields(header: &SequenceHeader, caps: &mut gst::Caps) {
    if let Some(display) = header.video.mastering {
        let point = |[x, y]: [u16; 2]| Coordinate { x, y };
        let (primaries, white) = (display.primaries.map(point), point(display.white_point));
        VideoMasteringDisplayInfo::new(
            primaries,
            white,
            display.max_luminance,
            display.min_luminance,
        )
        .add_to_caps(caps.make_mut());
    }
    if let Some(level) = header.video.light_level {
        VideoContentLightLevel::new(level.max_content, level.max_frame_average)
            .add_to_caps(caps.make_mut());
    }
}

/// Whether two caps differ in their HDR fields.
pub fn hdr_differs(a: &gst::CapsRef, b: &gst::CapsRef) -> bool {
    ["mastering-display-info", "content-light-level"].into_iter().any(|name| {
        let [a, b] = [a, b].map(|caps| caps.structure(0)?.get::<&str>(name).ok());
        a != b
    })
}

/// The orientation that tags give, if they give one.
pub fn orientation(tags: &gst::TagListRef) -> Option<Orientation> {
    let tag = tags.get::<gst::tags::ImageOrientation>()?;
    let unflipped = tag.get().strip_prefix("flip-");
    let degrees: u16 = unflipped.unwrap_or(tag.get()).strip_prefix("rotate-")?.parse().ok()?;
    Some(Orientation { quarter_turns: (degrees / 90 % 4) as u8, flipped: unflipped.is_some() })
}

/// The tags that a stream implies: its codec unless that is H.264, and its orientation unless it is upright.
pub fn tags(header: &SequenceHeader) -> gst::TagList {
    let (mut tags, orientation) = (gst::TagList::new(), header.video.orientation);
    let list = tags.make_mut();
    if !header.external_base {
        list.add::<gst::tags::VideoCodec>(&"Strata", gst::TagMergeMode::Replace);
    }
    if orientation != Orientation::default() {
        let flip = if orientation.flipped { "flip-" } else { "" };
        let name = format!("{flip}rotate-{}", u16::from(orientation.quarter_turns) * 90);
        list.add::<gst::tags::ImageOrientation>(&name.as_str(), gst::TagMergeMode::Replace);
    }
    tags
}
