//! `profile=base`, for the decoders of release 1.0, and `profile=main`.

use gst::Sample;
use gst::prelude::*;
use gststrata::codec::stream::KeyHeader;

use crate::kit::{Rig, assert_close, bytes, field, is_key, through, video};

const ENCODER: &str = "strataenc speed-preset=ultrafast tune=zerolatency";

/// Whether release 1.0 knows all the tool flags of this key frame.
fn is_for_1_0(key_frame: &Sample) -> bool {
    let data = bytes(std::slice::from_ref(key_frame));
    KeyHeader::parse(&data).unwrap().0.sequence.tools.bits() < 1 << 12
}

#[test]
fn caps_anywhere_downstream_choose_the_profile_and_state_it() {
    let source = video("", 4);
    for (chain, profile) in [
        ("identity", "main"),
        ("video/x-strata,profile={base,main}", "main"),
        ("video/x-strata,profile=base", "base"),
        ("video/x-mp4-part", "main"),
        ("video/x-mp4-part,profile=base", "base"),
        ("strataparse ! strataselect ! video/x-strata,profile=base", "base"),
        ("rtpstratapay ! application/x-rtp,profile=main ! rtpstratadepay", "main"),
        ("rtpstratapay ! application/x-rtp,profile=base ! rtpstratadepay", "base"),
    ] {
        let coded = through(&format!("{ENCODER} ! {chain}"), &source);
        assert_eq!(field(&coded[0], "profile").unwrap(), profile, "{chain}");
        assert_eq!(is_for_1_0(&coded[0]), profile == "base", "{chain}");
        assert_eq!(field(&through("rtpstratapay", &coded)[0], "profile").unwrap(), profile);
        assert_close(&through("stratadec", &coded), &source, 28.0);
    }
}

#[test]
fn a_stream_of_the_base_profile_is_of_the_main_one_too_but_not_the_reverse() {
    let source = video("", 2);
    let base = through(&format!("{ENCODER} ! video/x-strata,profile=base"), &source);
    for filter in ["strataparse ! video/x-strata", "rtpstratapay ! application/x-rtp"] {
        let passed = through(&format!("{filter},profile=main"), &base);
        assert_eq!(field(&passed[0], "profile").unwrap(), "main");
        assert!(
            Rig::new(&format!("{filter},profile=base")).run(&through(ENCODER, &source)).is_err()
        );
    }
    let conflict = Rig::new(&format!("{ENCODER} tools-on=palette ! video/x-strata,profile=base"));
    assert!(conflict.run(&source).unwrap_err().contains("palette is in tools-on"));
}

#[test]
fn a_receiver_that_needs_the_base_profile_gets_it_while_playing() {
    let (source, rig) = (video("", 8), Rig::new(&format!("{ENCODER} ! capsfilter name=limit")));
    rig.push(&source[..4]);
    let base = gst::Caps::builder("video/x-strata").field("profile", "base").build();
    rig.element("limit").set_property("caps", base);
    let coded = rig.run(&source[4..]).unwrap();
    assert!(!is_for_1_0(&coded[0]) && is_key(&coded[4]) && is_for_1_0(&coded[4]));
    assert_close(&through("stratadec", &coded), &source, 28.0);
}
