//! `StrataLayerMeta`, which tells an application what a coded buffer holds.

use gst::meta::CustomMeta;

use crate::codec::stream::AccessUnit;

const NAME: &str = "StrataLayerMeta";

pub fn register() {
    // An installed copy of the plugin may have been loaded before a static one.
    if !CustomMeta::is_registered(NAME) {
        // Base classes copy no meta with a tag that they don't know, so it stays off raw video.
        CustomMeta::register(NAME, &["strata"]);
    }
}

/// Sets the meta and the delta flag for `unit` on the buffer that holds it.
///
/// The fields are plain numbers and booleans, which every binding can read.
pub fn describe(buffer: &mut gst::BufferRef, unit: &AccessUnit) {
    match unit.key {
        Some(_) => buffer.unset_flags(gst::BufferFlags::DELTA_UNIT),
        None => buffer.set_flags(gst::BufferFlags::DELTA_UNIT),
    }
    if let Ok(earlier) = CustomMeta::from_mut_buffer(buffer, NAME) {
        let _ = earlier.remove();
    }
    let mut meta = CustomMeta::add(buffer, NAME).expect("the plugin registered it");
    let fields = meta.mut_structure();
    fields.set("temporal-layer", u32::from(unit.frame.temporal_layer));
    for picture in &unit.pictures {
        fields.set(format!("layer-{}-size", picture.layer), picture.size as u32);
        fields.set(format!("layer-{}-switch-point", picture.layer), picture.switch_point);
    }
}
