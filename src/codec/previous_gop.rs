//! The reference that a key frame with intra refresh takes from the GOP before.

use super::coded::{CodedPicture, LayerSetup, PictureRefs};
use super::external_base::ExternalLayer;
use super::picture::Picture;

/// Makes `previous` the one reference in `refs`, at `distance`. It hands on its samples alone, so
/// that a decoder without it parses the same, and predicts from zeros.
///
/// The picture that is coded from `refs` must be given its number 0 back.
pub fn refer_to(
    previous: Option<&CodedPicture>,
    (setup, distance): (LayerSetup, u32),
    refs: &mut PictureRefs,
) {
    let blank = ExternalLayer::new(setup);
    refs.references = vec![match previous {
        Some(previous) => CodedPicture { number: 0, records: blank.records(), ..previous.clone() },
        None => blank.adopt(0, Picture::new(setup.format)),
    }];
    refs.number = distance;
}
