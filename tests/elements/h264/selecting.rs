//! `strataselect` on H.264.

use gst::prelude::*;

use super::{ENCODER, edit_messages, heights, key_frames, message};
use crate::kit::{Rig, bytes, frames, through, times, video};

#[test]
fn a_cut_decodes_as_the_whole_stream_does_at_that_layer() {
    let source = video("width=128,height=96", 30);
    for format in ["byte-stream", "avc"] {
        let caps = format!("video/x-h264,stream-format={format}");
        let coded = through(&format!("{ENCODER} layers=1/4,1/2,1 ! {caps}"), &source);
        assert_eq!(bytes(&through("strataselect", &coded)), bytes(&coded));
        for layer in [0, 1] {
            let cut = through(&format!("strataselect max-layer={layer}"), &coded);
            assert_eq!((times(&cut), cut[0].caps()), (times(&coded), coded[0].caps()));
            let rig = Rig::new("stratah264dec");
            let expected = through(&format!("stratah264dec max-layer={layer}"), &coded);
            assert_eq!(frames(&rig.run(&cut).unwrap()), frames(&expected));
            assert!(rig.warnings().is_empty());
        }
    }
}

#[test]
fn the_base_alone_has_nothing_of_ours_and_plain_h264_passes() {
    let coded = through(ENCODER, &video("", 30));
    let plain = through("strataselect max-layer=0", &coded);
    assert_eq!(bytes(&plain), bytes(&edit_messages(&coded, |_, _| None)));
    let rig = Rig::new("strataselect max-layer=1");
    assert_eq!(bytes(&rig.run(&plain).unwrap()), bytes(&plain));
    assert!(rig.warnings().is_empty() && rig.requests().is_empty());

    let converted = "h264parse ! strataselect max-layer=0 ! video/x-h264,stream-format=avc";
    for sample in through(converted, &coded) {
        let mut metas = sample.buffer().unwrap().iter_meta::<gst::Meta>();
        assert!(metas.all(|meta| !meta.api().name().contains("SEI")));
    }
}

#[test]
fn a_live_selector_goes_up_by_a_switch_point_or_from_plain_h264_by_a_key_frame() {
    for (start, keys) in [(1, &[0][..]), (0, &[0, 21])] {
        let encoder = format!("{ENCODER} tune=zerolatency");
        let (chain, source) = (Rig::new(&format!("{encoder} ! strataselect")), video("", 30));
        for (layer, part) in [start, 0, 1].into_iter().zip(source.chunks(10)) {
            chain.element("strataselect").set_property("max-layer", layer);
            chain.push(part);
        }
        let (cut, decoder) = (chain.finish(), Rig::new("stratah264dec"));
        assert_eq!(key_frames(&cut), keys);
        assert!(cut[11..20].iter().all(|sample| message(sample).is_none()));
        let expected =
            if start == 1 { &[(64, 0), (32, 10), (64, 21)][..] } else { &[(32, 0), (64, 21)] };
        assert_eq!(heights(&decoder.run(&cut).unwrap()), expected);
        assert!(decoder.warnings().is_empty() && decoder.requests().is_empty());
    }
}

#[test]
fn max_bitrate_counts_the_base() {
    let settings = "tune=zerolatency layer-bitrates=100,160";
    let coded = through(&format!("{ENCODER} {settings}"), &video("width=192,height=128", 90));
    for (limit, layer) in [(130, 0), (250, 1)] {
        let rig = Rig::new(&format!("strataselect max-bitrate={limit}"));
        rig.push(&coded);
        assert_eq!(rig.element("strataselect").property::<i32>("current-layer"), layer);
    }
}
