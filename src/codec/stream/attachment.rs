//! Optional units (like SEI messages), and how captions survive when a temporal layer is dropped.

use memchr::memmem;

use super::{MAGIC, MAX_OPTIONAL_UNITS};

/// An optional unit: data that travels with a frame, at every layer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attachment {
    /// Below [`Self::KINDS`]. Readers pass over kinds that they don't know.
    pub kind: u8,
    pub bytes: Vec<u8>,
}

impl Attachment {
    pub const KINDS: u8 = 32;
    /// Closed captions: a byte that names their format, then their data.
    pub const CAPTION: u8 = 0;
    /// One byte of flags that describe the fields of an interlaced frame.
    pub const FIELDS: u8 = 1;
    /// The number of an earlier frame in three bytes, then one of that frame's captions.
    const CARRIED_CAPTION: u8 = 2;

    /// Whether one frame can carry all of `attachments`: at most 128, of up to 1 MiB each, and none
    /// with the magic number in it.
    pub fn fit_in_frame(attachments: &[Self]) -> bool {
        let fits = |one: &Self| {
            one.kind < Self::KINDS
                && one.bytes.len() <= 1 << 20
                && memmem::find(&one.bytes, &MAGIC).is_none()
        };
        attachments.len() <= 128 && attachments.iter().all(fits)
    }
}

/// Repeats each caption in the next frame of every lower temporal layer. An element that drops
/// a frame could not move its captions there itself: with reordering, the next frame has gone out.
#[derive(Default)]
pub struct CaptionCarrier {
    /// Those since the last frame of temporal layer 0, with their frames' numbers.
    captions: Vec<(u32, Vec<u8>)>,
}

impl CaptionCarrier {
    /// Takes the next frame in display order. `temporal_period` is the distance between frames of
    /// temporal layer 0.
    pub fn pass(&mut self, number: u32, temporal_period: u32, attachments: &mut Vec<Attachment>) {
        // The previous frame that is there whenever this one is.
        let previous = number & number.wrapping_sub(1);
        let carried = self.captions.iter().filter(|(other, _)| *other > previous);
        let carried: Vec<_> = (carried.take(MAX_OPTIONAL_UNITS - attachments.len()))
            .map(|(other, bytes)| Attachment {
                kind: Attachment::CARRIED_CAPTION,
                bytes: [&other.to_be_bytes()[1..], bytes].concat(),
            })
            .collect();
        if number.is_multiple_of(temporal_period) {
            self.captions.clear();
        } else {
            let own = attachments.iter().filter(|own| own.kind == Attachment::CAPTION);
            self.captions.extend(own.map(|own| (number, own.bytes.clone())));
        }
        attachments.splice(..0, carried);
    }
}

/// Turns the captions that a frame carries into its own, unless they have been given out with the
/// frame numbered `last_shown` or before it.
pub fn adopt_captions(attachments: Vec<Attachment>, last_shown: Option<u32>) -> Vec<Attachment> {
    let adopt = |attachment: Attachment| {
        if attachment.kind != Attachment::CARRIED_CAPTION {
            return Some(attachment);
        }
        let (&[high, middle, low], bytes) = attachment.bytes.split_first_chunk()?;
        let is_new = u32::from_be_bytes([0, high, middle, low]) > last_shown?;
        is_new.then(|| Attachment { kind: Attachment::CAPTION, bytes: bytes.into() })
    };
    attachments.into_iter().filter_map(adopt).collect()
}
