//! What every element tells the registry.

/// Implements `ElementImpl::metadata` and `pad_templates`, for one sink pad and one source pad.
macro_rules! describe_element {
    (name: $name:expr, class: $class:expr, purpose: $purpose:expr, sink: $sink:expr, src: $src:expr,) => {
        fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
            use {gst::subclass::ElementMetadata, once_cell::sync::Lazy};
            static METADATA: Lazy<ElementMetadata> =
                Lazy::new(|| ElementMetadata::new($name, $class, $purpose, "The Strata project"));
            Some(&METADATA)
        }

        fn pad_templates() -> &'static [gst::PadTemplate] {
            use {gst::PadDirection::*, gst::PadPresence::Always, once_cell::sync::Lazy};
            static TEMPLATES: Lazy<[gst::PadTemplate; 2]> = Lazy::new(|| {
                [("sink", Sink, $sink), ("src", Src, $src)].map(|(name, direction, caps)| {
                    gst::PadTemplate::new(name, direction, Always, &caps).expect("a valid name")
                })
            });
            &*TEMPLATES
        }
    };
}

pub(super) use describe_element;
