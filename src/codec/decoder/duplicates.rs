//! Tells a frame that comes twice from another stream's frame of the same number.
//!
//! Two streams that open with the same picture have the same key id. If the second's key frame is
//! lost, its frames seem to belong to the first, until one differs from the frame that it repeats.

use std::collections::BTreeMap;

use crate::codec::stream::{AccessUnit, MAX_LAYERS};

/// No network delays a frame by more than this many.
const REMEMBERED_FRAMES: usize = 256;

/// The checksums of each layer of the latest frames, by their numbers.
#[derive(Default)]
pub struct DuplicateCheck(BTreeMap<u32, [Option<u32>; MAX_LAYERS]>);

impl DuplicateCheck {
    /// Takes note of `unit`. False if it cannot be of one stream with the frames before it.
    pub fn admit(&mut self, unit: &AccessUnit) -> bool {
        let known = self.0.entry(unit.frame.number).or_default();
        let agrees = (unit.pictures.iter()).all(|picture| {
            *known[picture.layer].get_or_insert(picture.checksum) == picture.checksum
        });
        let forgotten = (self.0.len() > REMEMBERED_FRAMES).then(|| self.0.pop_first()).flatten();
        agrees && forgotten.is_none_or(|(number, _)| number != unit.frame.number)
    }
}
