//! The value of `base-encoder` or `base-decoder`: an element's name, then `property=value` words.

use gst::prelude::*;

/// Elements, with the Debian package that has them and its name in GStreamer's own releases.
const PACKAGES: [(&str, &str, &str); 3] = [
    ("x264", "gstreamer1.0-plugins-ugly", "gst-plugins-ugly"),
    ("openh264", "gstreamer1.0-plugins-bad", "gst-plugins-bad"),
    ("avdec_", "gstreamer1.0-libav", "gst-libav"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Encoder,
    Decoder,
}

impl Role {
    pub fn property(self) -> &'static str {
        if self == Self::Encoder { "base-encoder" } else { "base-decoder" }
    }

    pub fn default_choice(self) -> &'static str {
        if self == Self::Encoder { "x264enc" } else { "avdec_h264" }
    }

    pub fn spec(self, nick: &str, blurb: &str) -> glib::ParamSpec {
        let spec = glib::ParamSpecString::builder(self.property()).nick(nick).blurb(blurb);
        spec.default_value(self.default_choice()).mutable_ready().build()
    }

    /// What its property is being set to.
    pub fn text(self, value: &glib::Value) -> String {
        let text = value.get::<&str>().ok().filter(|text| !text.trim().is_empty());
        text.unwrap_or(self.default_choice()).into()
    }

    fn suits(self, factory: &gst::ElementFactory) -> bool {
        let (raw, coded) = ("video/x-raw", "video/x-h264");
        let (input, output) = if self == Self::Encoder { (raw, coded) } else { (coded, raw) };
        factory.can_sink_any_caps(&gst::Caps::new_empty_simple(input))
            && factory.can_src_any_caps(&gst::Caps::new_empty_simple(output))
            && factory.plugin_name().is_none_or(|plugin| plugin != "strata")
    }
}

pub type Properties = Vec<(&'static str, String)>;

#[derive(Clone)]
pub struct Choice {
    role: Role,
    factory: gst::ElementFactory,
    /// The user's.
    properties: Vec<(String, String)>,
}

impl Choice {
    /// Also checks that the element is there, and takes the properties.
    pub fn parse(role: Role, text: &str) -> Result<Self, gst::ErrorMessage> {
        let refuse = |reason: String| {
            let property = role.property();
            gst::error_msg!(gst::LibraryError::Settings, ("cannot use {property}: {reason}"))
        };
        let words = glib::shell_parse_argv(text).map_err(|error| refuse(error.to_string()))?;
        let mut words = words.iter().map(|word| word.to_string_lossy());
        let name = words.next().unwrap_or_default();
        let factory = gst::ElementFactory::find(&name).ok_or_else(|| missing(role, &name))?;
        if !role.suits(&factory) {
            let job = if role == Role::Encoder { "encoder" } else { "decoder" };
            return Err(refuse(format!("{name} is not a stock H.264 {job}")));
        }
        let property = |word: std::borrow::Cow<str>| match word.split_once('=') {
            Some((name, value)) => Ok((name.replace('_', "-"), value.into())),
            None => Err(refuse(format!("\"{word}\" is not PROPERTY=VALUE"))),
        };
        let choice =
            Self { role, factory, properties: words.map(property).collect::<Result<_, _>>()? };
        choice.create(&[]).map_err(refuse)?;
        Ok(choice)
    }

    pub fn name(&self) -> glib::GString {
        self.factory.name()
    }

    /// For a message: the property and the element's name.
    pub fn title(&self) -> String {
        format!("{} {}", self.role.property(), self.name())
    }

    pub fn sink_caps(&self) -> gst::Caps {
        let templates = self.factory.static_pad_templates();
        let sinks = templates.iter().filter(|pad| pad.direction() == gst::PadDirection::Sink);
        sinks.map(|pad| pad.caps()).collect()
    }

    pub fn is_set_by_user(&self, name: &str) -> bool {
        self.properties.iter().any(|(own, _)| own == name)
    }

    /// Sets those of `ours` that the element has, and then the user's properties.
    pub fn create(&self, ours: &[(&str, String)]) -> Result<gst::Element, String> {
        let element = self.factory.create().build().map_err(|error| error.to_string())?;
        for (name, value) in ours.iter().filter(|(name, _)| element.has_property(name)) {
            set(&element, name, value)?;
        }
        for (name, value) in &self.properties {
            // Of two options of x264's, the later wins.
            let earlier = ours.iter().find(|(own, _)| own == name && name == "option-string");
            set(
                &element,
                name,
                &earlier.map_or(value.clone(), |own| format!("{}:{value}", own.1)),
            )?;
        }
        Ok(element)
    }
}

/// The bindings' own setters panic on a wrong name or value.
pub fn set(element: &gst::Element, name: &str, text: &str) -> Result<(), String> {
    let title = element.factory().map(|factory| factory.name()).unwrap_or_default();
    let is_settable = |spec: &glib::ParamSpec| {
        spec.flags().contains(glib::ParamFlags::WRITABLE)
            && !spec.flags().contains(glib::ParamFlags::CONSTRUCT_ONLY)
    };
    let spec = element.find_property(name).filter(is_settable);
    let spec = spec.ok_or_else(|| format!("{title} has no property \"{name}\" to set"))?;
    let value = glib::Value::deserialize_with_pspec(text, &spec).ok();
    let value = value.filter(|value| is_in_range(&spec, value));
    let value = value.ok_or_else(|| format!("{title} does not take {name}={text}"))?;
    element.set_property_from_value(name, &value);
    Ok(())
}

fn is_in_range(spec: &glib::ParamSpec, value: &glib::Value) -> bool {
    macro_rules! check {
        ($($kind:ident: $number:ty),*) => {$(
            if let Some(spec) = spec.downcast_ref::<glib::$kind>() {
                return value.get::<$number>().is_ok_and(|n| (spec.minimum()..=spec.maximum()).contains(&n));
            }
        )*};
    }
    check!(ParamSpecInt: i32, ParamSpecUInt: u32, ParamSpecInt64: i64, ParamSpecUInt64: u64);
    check!(ParamSpecFloat: f32, ParamSpecDouble: f64);
    if let Some(spec) = spec.downcast_ref::<glib::ParamSpecFlags>() {
        let bits = value.transform::<u32>().ok().and_then(|bits| bits.get::<u32>().ok());
        let known = spec.flags_class().values().iter().fold(0, |all, flag| all | flag.value());
        return bits.is_some_and(|bits| bits & !known == 0);
    }
    !spec.is::<glib::ParamSpecEnum>() || glib::EnumValue::from_value(value).is_some()
}

fn missing(role: Role, name: &str) -> gst::ErrorMessage {
    let package = PACKAGES.iter().find(|(prefix, ..)| name.starts_with(prefix));
    let advice = package.map_or("install its plugin".into(), |(_, debian, upstream)| {
        format!("install {debian} (elsewhere called {upstream})")
    });
    let property = role.property();
    gst::error_msg!(
        gst::CoreError::MissingPlugin,
        ("there is no element \"{name}\" for the H.264 base: {advice}, or set {property} to another")
    )
}
