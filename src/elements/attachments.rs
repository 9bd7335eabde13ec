//! What travels with a frame beside its picture: captions, and how its fields are shown.

use glib::translate::IntoGlib;
use gst_video::prelude::*;
use gst_video::{VideoBufferFlags, VideoCaptionMeta, VideoCaptionType};

use crate::codec::stream::Attachment;

/// The flags of [`Attachment::FIELDS`], from its lowest bit up.
const FIELD_FLAGS: [VideoBufferFlags; 4] = [
    VideoBufferFlags::INTERLACED,
    VideoBufferFlags::TFF,
    VideoBufferFlags::RFF,
    VideoBufferFlags::ONEFIELD,
];

const CAPTION_TYPES: [VideoCaptionType; 4] = [
    VideoCaptionType::Cea608Raw,
    VideoCaptionType::Cea608S3341a,
    VideoCaptionType::Cea708Raw,
    VideoCaptionType::Cea708Cdp,
];

/// What the stream must carry for a raw buffer.
pub fn from_buffer(buffer: &gst::BufferRef) -> Vec<Attachment> {
    let captions = buffer.iter_meta::<VideoCaptionMeta>().map(|caption| Attachment {
        kind: Attachment::CAPTION,
        bytes: [&[caption.caption_type().into_glib() as u8], caption.data()].concat(),
    });
    let is_set = |bit: &usize| buffer.video_flags().contains(FIELD_FLAGS[*bit]);
    let bits: u8 = (0..FIELD_FLAGS.len()).filter(is_set).map(|bit| 1 << bit).sum();
    let fields = (bits != 0).then(|| Attachment { kind: Attachment::FIELDS, bytes: vec![bits] });
    captions.chain(fields).collect()
}

/// Puts on a raw buffer what the stream carried for it. Kinds that we don't know are left out.
pub fn to_buffer(attachments: &[Attachment], has_fields: bool, buffer: &mut gst::BufferRef) {
    for attachment in attachments {
        match (attachment.kind, attachment.bytes.as_slice()) {
            (Attachment::CAPTION, [code, data @ ..]) if !data.is_empty() => {
                let is_meant = |kind: &VideoCaptionType| kind.into_glib() as u8 == *code;
                if let Some(kind) = CAPTION_TYPES.into_iter().find(is_meant) {
                    VideoCaptionMeta::add(buffer, kind, data);
                }
            }
            (Attachment::FIELDS, [bits, ..]) if has_fields => {
                let set = (0..FIELD_FLAGS.len()).filter(|bit| bits >> bit & 1 != 0);
                buffer.set_video_flags(set.map(|bit| FIELD_FLAGS[bit]).collect());
            }
            _ => {}
        }
    }
}

/// Takes captions off a coded buffer. The stream holds them, so a decoder would show them twice.
pub fn remove_caption_metas(buffer: &mut gst::Buffer) {
    while buffer.meta::<VideoCaptionMeta>().is_some() {
        let caption = buffer.make_mut().meta_mut::<VideoCaptionMeta>();
        if caption.is_none_or(|caption| caption.remove().is_err()) {
            break;
        }
    }
}
