//! The metas that pass between a frame and its packets.

use gst::meta::MetaTransformCopy;

/// Copies those that the stock payloaders and depayloaders do: any that depend on nothing but the
/// stream being video. One of a kind that `to` has already is left out, as a frame's packets all
/// repeat its metas.
pub fn copy_metas(from: &gst::BufferRef, to: &mut gst::BufferRef) {
    let present: Vec<_> = to.iter_meta::<gst::Meta>().map(|meta| meta.api()).collect();
    for meta in from.iter_meta::<gst::Meta>() {
        if meta.tags_contain_only(&["video"]) && !present.contains(&meta.api()) {
            // Some metas cannot be copied at all.
            let _ = meta.transform(to, &MetaTransformCopy::new(..));
        }
    }
}
