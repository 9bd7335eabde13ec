//! The room that header extensions (RFC 8285) take in a packet.
//!
//! The base class writes them once the frame has been cut up, and before GStreamer 1.24 it doesn't
//! say which it has.

use std::collections::BTreeMap;
use std::sync::Mutex;

use gst_rtp::prelude::*;
use gst_rtp::{RTPBasePayload, RTPHeaderExtension};

use crate::elements::lock;

const BLOCK_HEADER_BYTES: usize = 4;
/// In the form with two bytes, which one long extension forces on all.
const ELEMENT_HEADER_BYTES: usize = 2;
const MOST_ELEMENT_BYTES: usize = 255;

/// Those that the application has added, and a twin of each that the caps have named, by id.
#[derive(Default)]
pub struct Extensions(Mutex<BTreeMap<u32, RTPHeaderExtension>>);

impl Extensions {
    pub fn add(&self, extension: &RTPHeaderExtension) {
        lock(&self.0).insert(extension.id(), extension.clone());
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    /// The most that they add to a packet of the frame `input`.
    pub fn most_bytes(&self, payloader: &RTPBasePayload, input: &gst::Buffer) -> usize {
        let sizes: Vec<usize> = if payloader.has_property("extensions") {
            let all = payloader.property::<gst::Array>("extensions");
            let all = all.iter().filter_map(|value| value.get::<RTPHeaderExtension>().ok());
            all.map(|extension| extension.max_size(input)).collect()
        } else {
            self.sizes_by_caps(payloader, input)
        };
        match sizes.iter().map(|size| ELEMENT_HEADER_BYTES + size).sum::<usize>() {
            0 => 0,
            bytes => BLOCK_HEADER_BYTES + bytes.next_multiple_of(4),
        }
    }

    fn sizes_by_caps(&self, payloader: &RTPBasePayload, input: &gst::Buffer) -> Vec<usize> {
        let (caps, video) =
            (payloader.src_pad().current_caps(), payloader.sink_pad().current_caps());
        let mut known = lock(&self.0).clone();
        let mut sizes = Vec::new();
        for (name, value) in caps.iter().flat_map(|caps| caps.iter()).flat_map(|s| s.iter()) {
            let Some(Ok(id)) = name.strip_prefix("extmap-").map(str::parse::<u8>) else { continue };
            let id = u32::from(id);
            let uri = uri_in(value).unwrap_or_default();
            let extension = known.remove(&id).filter(|known| known.uri().is_some_and(|u| u == uri));
            let Some(extension) = extension.or_else(|| RTPHeaderExtension::create_from_uri(&uri))
            else {
                sizes.push(MOST_ELEMENT_BYTES);
                continue;
            };
            extension.set_id(id);
            // The colour space takes more bytes for HDR.
            video.as_ref().map(|video| extension.set_non_rtp_sink_caps(video));
            sizes.push(extension.max_size(input));
            lock(&self.0).insert(id, extension);
        }
        sizes.extend(known.values().map(|extension| extension.max_size(input)));
        sizes
    }
}

/// An `extmap` field is a URI, or an array of direction, URI and attributes.
fn uri_in(field: &glib::SendValue) -> Option<String> {
    field.get().ok().or_else(|| field.get::<gst::Array>().ok()?.get(1)?.get().ok())
}
