//! The caps and metas of H.264 that carries our upper layers.

use gst_video::video_meta::VideoSeiUserDataUnregisteredMeta;

use crate::codec::stream::h264::{Framing, UUID};

pub const MEDIA_TYPE: &str = "video/x-h264";

/// Whole access units, in any of these stream formats.
pub fn caps(formats: &[&str]) -> gst::Caps {
    let formats = gst::List::new(formats.iter().copied());
    gst::Caps::builder(MEDIA_TYPE).field("stream-format", formats).field("alignment", "au").build()
}

/// All that our elements can read.
pub fn template() -> gst::Caps {
    caps(&["byte-stream", "avc", "avc3"])
}

/// None unless `caps` are of H.264.
pub fn framing(caps: &gst::CapsRef) -> Option<Framing> {
    let fields = caps.structure(0).filter(|fields| fields.has_name(MEDIA_TYPE))?;
    if fields.get::<&str>("stream-format").is_ok_and(|format| format == "byte-stream") {
        return Some(Framing::StartCodes);
    }
    let record = fields.get::<gst::Buffer>("codec_data").unwrap_or_default();
    Some(Framing::of_configuration(&record.map_readable().ok()?))
}

/// `h264parse` copies each message into a meta, which would follow the frame everywhere.
pub fn remove_message_metas(buffer: &mut gst::Buffer) {
    let is_ours = |meta: &VideoSeiUserDataUnregisteredMeta| meta.uuid() == UUID;
    if buffer.iter_meta().any(|meta| is_ours(&meta)) {
        buffer.make_mut().foreach_meta_mut(|meta| {
            let action = match meta.as_ref().downcast_ref().is_some_and(|meta| is_ours(meta)) {
                true => gst::buffer::BufferMetaForeachAction::Remove,
                false => gst::buffer::BufferMetaForeachAction::Keep,
            };
            std::ops::ControlFlow::Continue(action)
        });
    }
}
