//! Access units to payloads.

use super::descriptor::Descriptor;
use crate::codec::stream::{AccessUnit, UnitHeader};

/// The payloads of one frame, in order. The last one's packet must have the marker bit.
///
/// `epoch` must start at random, and change at each key frame.
/// None is longer than `room`, provided that this leaves space for a byte of data.
pub fn packetise(
    unit: &AccessUnit,
    (epoch, sender_repairs): (u16, bool),
    room: usize,
) -> Vec<Vec<u8>> {
    let room = room.saturating_sub(Descriptor::BYTES).max(1);
    let (mut payloads, no_picture) = (Vec::new(), UnitHeader::default());
    let pictures = unit.pictures.iter().map(|picture| &picture.header);
    // What is left of a damaged frame may be headers alone.
    for picture in pictures.chain(unit.pictures.is_empty().then_some(&no_picture)) {
        let part = unit.part(picture.layer, payloads.is_empty() || !picture.uses_below);
        // Packets of equal size are the cheapest to protect with parity.
        let pieces = part.chunks(part.len().div_ceil(part.len().div_ceil(room)));
        let count = pieces.len();
        payloads.extend(pieces.enumerate().map(|(index, piece)| {
            let descriptor = Descriptor {
                starts_layer: index == 0,
                ends_layer: index + 1 == count,
                layer: picture.layer,
                temporal_layer: unit.frame.temporal_layer,
                switch_point: picture.switch_point,
                key_frame: unit.key.is_some(),
                uses_below: picture.uses_below,
                leading: picture.leading,
                reference: unit.frame.slot.is_some(),
                sender_repairs,
                parity: false,
                epoch,
            };
            [&descriptor.to_bytes(), piece].concat()
        }));
    }
    payloads
}
