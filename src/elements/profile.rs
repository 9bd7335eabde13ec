//! The `profile` field of coded and RTP caps: `base` is what release 1.0 decodes, and `main` is all.

use gst::prelude::*;

use super::h264;
use crate::codec::{SequenceHeader, Tools};

pub const FIELD: &str = "profile";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    Base,
    #[default]
    Main,
}

impl Profile {
    pub fn of(header: &SequenceHeader) -> Self {
        let is_base = Tools::BASE_PROFILE.contains(header.tools) && !header.intra_refresh;
        if is_base { Self::Base } else { Self::Main }
    }

    pub fn from_name(name: &str) -> Self {
        if name == Self::Base.name() { Self::Base } else { Self::Main }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Base { "base" } else { "main" }
    }

    /// The tools that it rules out.
    pub fn excluded_tools(self) -> Tools {
        if self == Self::Base { Tools::all() - Tools::BASE_PROFILE } else { Tools::empty() }
    }

    /// Whether the peer of the source pad `pad` takes it, under any name.
    fn is_taken_by(self, pad: &gst::Pad) -> bool {
        let template = pad.pad_template_caps();
        // H.264 has profiles of its own.
        let ours = template.iter().filter(|fields| !fields.has_name(h264::MEDIA_TYPE));
        let mut caps: gst::Caps = ours.map(ToOwned::to_owned).collect();
        caps.make_mut().set(FIELD, self.name());
        !pad.peer_query_caps(Some(&caps)).is_empty()
    }

    /// The most that the peer of `pad` allows.
    pub fn allowed_by(pad: &gst::Pad) -> Self {
        let is_base = !Self::Main.is_taken_by(pad) && Self::Base.is_taken_by(pad);
        if is_base { Self::Base } else { Self::Main }
    }

    /// What `pad` should call a stream of this profile. One of `base` is of `main` too.
    pub fn for_peer_of(self, pad: &gst::Pad) -> Self {
        if self.is_taken_by(pad) { self } else { Self::Main }
    }
}

/// Passes a limit from behind the source pad `pad` on to `coded`, so that it reaches an encoder.
pub fn limit(mut coded: gst::Caps, pad: &gst::Pad) -> gst::Caps {
    if Profile::allowed_by(pad) == Profile::Base {
        coded.make_mut().set(FIELD, Profile::Base.name());
    }
    coded
}
