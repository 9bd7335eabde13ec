//! Cutting an operating point out of a stream.

use super::{assert_whole, script};
use gststrata::codec::stream::{AccessUnit, Selector};

/// Whatever comes out must be one whole access unit, made of units that went in.
pub fn selector(input: &[u8]) {
    let mut selector = Selector::default();
    for step in script::steps(input) {
        selector.set_max_bitrate(Some(step.controls[3].into()).filter(|&kbits| kbits > 0));
        let selected = selector.select(&step.bytes, &step.limits());
        let Some(bytes) = selected.ok().and_then(|selected| selected.bytes) else { continue };
        let whole = AccessUnit::parse(&step.bytes).expect("it was selected from");
        let cut = assert_whole(&bytes);
        assert_eq!((&cut.frame, cut.attachments()), (&whole.frame, whole.attachments()));
        for picture in &cut.pictures {
            assert_eq!(whole.picture(picture.layer).map(|own| own.payload), Some(picture.payload));
        }
    }
}
