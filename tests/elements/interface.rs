//! Holds every name that applications depend on to the list in interface.txt.
//!
//! Lines may be added to that list. A line that changes or goes breaks a promise.

use gst::glib::translate::IntoGlib;
use gst::glib::{self, ParamFlags, ParamSpec};
use gst::prelude::*;

use crate::kit::{Rig, init, video};

fn features() -> Vec<gst::PluginFeature> {
    init();
    let mut features: Vec<_> =
        gst::Registry::get().features_by_plugin("strata").into_iter().collect();
    features.sort_by_key(|feature| feature.name());
    features
}

/// Without those of the base classes, which differ between releases of GStreamer.
fn own_properties(element: &gst::Element) -> Vec<ParamSpec> {
    let mut specs = element.list_properties().to_vec();
    specs.retain(|spec| spec.owner_type() == element.type_());
    specs.sort_by_key(|spec| spec.name());
    specs
}

#[allow(unsafe_code, reason = "the bindings cannot list signals")]
fn own_signals(kind: glib::Type) -> u32 {
    let mut count = 0;
    // SAFETY: the type's class is loaded, and the list is ours to free.
    unsafe {
        glib::ffi::g_free(glib::gobject_ffi::g_signal_list_ids(kind.into_glib(), &mut count).cast())
    };
    count
}

fn text(value: &glib::Value) -> String {
    match value.get::<Option<String>>() {
        Ok(string) => string.map_or("none".into(), |string| format!("{string:?}")),
        Err(_) => value.serialize().unwrap().into(),
    }
}

/// The values that a property takes, where its type doesn't say.
fn range(spec: &ParamSpec) -> String {
    macro_rules! bounds {
        ($($kind:ty),*) => {$(
            if let Some(spec) = spec.downcast_ref::<$kind>() {
                return format!(" from {} to {}", spec.minimum(), spec.maximum());
            }
        )*};
    }
    bounds!(glib::ParamSpecInt, glib::ParamSpecUInt, glib::ParamSpecUInt64, gst::ParamSpecFraction);
    let values: Vec<_> = if let Some(class) = glib::EnumClass::with_type(spec.value_type()) {
        class.values().iter().map(|v| format!("{}={}", v.nick(), v.value())).collect()
    } else if let Some(class) = glib::FlagsClass::with_type(spec.value_type()) {
        class.values().iter().map(|v| format!("{}={:#x}", v.nick(), v.value())).collect()
    } else {
        return String::new();
    };
    format!(" {{{}}}", values.join(" "))
}

fn property(element: &gst::Element, spec: &ParamSpec) -> String {
    let (name, flags) = (spec.name(), spec.flags());
    let head = format!("property {name}: {}{}", spec.value_type(), range(spec));
    if !flags.contains(ParamFlags::WRITABLE) {
        return format!("{head}, read-only");
    }
    let default = text(spec.default_value());
    assert_eq!(text(&element.property_value(name)), default, "{name} starts at another value");
    let live = if flags.contains(gst::PARAM_FLAG_MUTABLE_PLAYING) { ", live" } else { "" };
    format!("{head}, default {default}{live}")
}

fn element(factory: &gst::ElementFactory) -> Vec<String> {
    let element = factory.create().build().unwrap();
    let kind = element.type_();
    let mut lines = vec![
        format!("class {}", factory.klass()),
        format!("type {kind}, a {}", kind.parent().unwrap()),
        format!("signals of its own: {}", own_signals(kind)),
    ];
    lines.extend(kind.interfaces().iter().map(|interface| format!("implements {interface}")));
    for pad in element.pad_template_list() {
        let head = format!("pad {} ({:?})", pad.name_template(), pad.presence());
        lines.extend(pad.caps().iter().map(|caps| format!("{head}: {caps}")));
    }
    lines.extend(own_properties(&element).iter().map(|spec| property(&element, spec)));
    lines.iter().map(|line| format!("{} {line}", factory.name())).collect()
}

/// The fields of what the elements tell an application while they play.
fn structures() -> Vec<String> {
    let encoder = Rig::new("strataenc layers=1/2,1 tune=zerolatency");
    let (coded, rig) = (encoder.run(&video("", 3)).unwrap(), Rig::new("strataselect"));
    for (sample, layer) in coded.iter().zip([1, 0, 1]) {
        rig.element("strataselect").set_property("max-layer", layer);
        rig.try_push(sample).unwrap();
    }

    let first = &coded[0];
    let meta = gst::meta::CustomMeta::from_buffer(first.buffer().unwrap(), "StrataLayerMeta");
    let found = [
        ("caps", first.caps().unwrap().structure(0).unwrap().to_owned()),
        ("meta", meta.unwrap().structure().to_owned()),
        ("stats", encoder.element("strataenc").property("stats")),
        ("message", rig.messages(gst::MessageType::Element)[0].structure().unwrap().to_owned()),
        ("event", rig.requests()[0].structure().unwrap().to_owned()),
    ];
    let mut lines = Vec::new();
    for (kind, structure) in found {
        // The rest of these fields are GStreamer's.
        let is_ours = |name: &str| match kind {
            "caps" => !name.starts_with("multiview"),
            "event" => name.starts_with("strata"),
            _ => true,
        };
        for (name, value) in structure.iter().filter(|(name, _)| is_ours(name)) {
            lines.push(format!("{kind} {} {name}: {}", structure.name(), value.type_()));
        }
    }
    lines.sort();
    lines
}

#[test]
fn the_interface_is_as_listed() {
    let mut found = Vec::new();
    for feature in features() {
        found.push(format!("{} rank {}", feature.name(), i32::from(feature.rank())));
        if let Some(finder) = feature.downcast_ref::<gst::TypeFindFactory>() {
            found.push(format!("{} extensions {}", feature.name(), finder.extensions().join(" ")));
        }
        found.extend(feature.downcast_ref().map(element).unwrap_or_default());
    }
    found.extend(structures());

    let listed: Vec<_> = include_str!("interface.txt").lines().map(String::from).collect();
    let lacking = |all: &[String], others: &[String]| -> String {
        all.iter().filter(|line| !others.contains(line)).map(|line| format!("{line}\n")).collect()
    };
    let (gone, new) = (lacking(&listed, &found), lacking(&found, &listed));
    assert!(gone.is_empty() && new.is_empty(), "promised, but gone:\n{gone}\nnot listed:\n{new}");
}

#[test]
fn the_manual_names_every_element_and_property() {
    let manual = include_str!("../../docs/elements.md");
    for factory in features().iter().filter_map(|f| f.downcast_ref::<gst::ElementFactory>()) {
        assert!(manual.contains(factory.name().as_str()), "{}", factory.name());
        for spec in own_properties(&factory.create().build().unwrap()) {
            assert!(manual.contains(&format!("`{}`", spec.name())), "{}", spec.name());
        }
    }
}
