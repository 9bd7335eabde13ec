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
    set(buffer, Some(unit));
}

/// Sets the meta on H.264 that carries `unit`, if any. All else in the buffer counts as layer 0.
pub fn describe_carrier(buffer: &mut gst::BufferRef, unit: Option<&AccessUnit>) {
    let pictures = unit.iter().flat_map(|unit| &unit.pictures).filter(|picture| picture.layer > 0);
    let base = buffer.size().saturating_sub(pictures.map(|picture| picture.size).sum());
    let is_key = !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
    let mut meta = set(buffer, unit);
    meta.mut_structure().set("layer-0-size", base as u32);
    meta.mut_structure().set("layer-0-switch-point", is_key);
    meta.mut_structure().set("layer-0-uses-below", false);
    // Our headers don't tell which frames the base codec refers to.
    meta.mut_structure().set("droppable", false);
}

fn set<'a>(
    buffer: &'a mut gst::BufferRef,
    unit: Option<&AccessUnit>,
) -> gst::MetaRefMut<'a, CustomMeta, gst::meta::Standalone> {
    if let Ok(earlier) = CustomMeta::from_mut_buffer(buffer, NAME) {
        let _ = earlier.remove();
    }
    let mut meta = CustomMeta::add(buffer, NAME).expect("the plugin registered it");
    let fields = meta.mut_structure();
    fields.set("temporal-layer", unit.map_or(0, |unit| u32::from(unit.frame.temporal_layer)));
    fields.set("droppable", unit.is_some_and(is_droppable));
    for picture in unit.iter().flat_map(|unit| &unit.pictures) {
        fields.set(format!("layer-{}-size", picture.layer), picture.size as u32);
        fields.set(format!("layer-{}-switch-point", picture.layer), picture.switch_point);
        fields.set(format!("layer-{}-uses-below", picture.layer), picture.uses_below);
    }
    meta
}

/// Without the frame that announces a cut, a decoder would take the missing layers for lost.
fn is_droppable(unit: &AccessUnit) -> bool {
    unit.frame.slot.is_none() && unit.key.is_none() && unit.operating_point.is_none()
}
