//! What `StrataLayerMeta` says of dependencies, behind each element that writes it.

use gst::Sample;
use gst::meta::CustomMeta;
use gst::prelude::*;

use crate::kit::{
    Folder, Rig, as_received, bytes, edit, frames, is_key, play, through, time, times, video,
};

fn flag(sample: &Sample, name: &str) -> Option<bool> {
    let meta = CustomMeta::from_buffer(sample.buffer().unwrap(), "StrataLayerMeta");
    meta.unwrap().structure().get(name).ok()
}

/// So that an element cannot pass by copying its input's.
fn without_meta(coded: &[Sample]) -> Vec<Sample> {
    edit(coded, |_, buffer| {
        CustomMeta::from_mut_buffer(buffer, "StrataLayerMeta").unwrap().remove().unwrap();
    })
}

/// The same stream from the encoder, the selector, the parser and the depayloader.
fn from_each_element(settings: &str) -> [Vec<Sample>; 4] {
    let coded = through(&format!("strataenc layers=1/2,1 {settings}"), &video("", 17));
    let (bare, folder) = (without_meta(&coded), Folder::new());
    let file = folder.write("in.strata", &bytes(&coded));
    let packets: Vec<_> = through("rtpstratapay", &bare).iter().map(as_received).collect();
    [
        coded,
        through("strataselect", &bare),
        play(&format!("filesrc location={file} ! strataparse ! appsink name=out"), &[]),
        through("rtpstratadepay", &packets),
    ]
}

#[test]
fn uses_below_follows_the_prediction_between_layers() {
    for (mode, at_key, later) in
        [("on", true, true), ("key-frames", true, false), ("off", false, false)]
    {
        for coded in from_each_element(&format!("inter-layer-prediction={mode}")) {
            assert_eq!(coded.len(), 17);
            for sample in &coded {
                let flags =
                    [0, 1, 2].map(|layer| flag(sample, &format!("layer-{layer}-uses-below")));
                let expected = if is_key(sample) { at_key } else { later };
                // The selector leaves out a base that the top doesn't use.
                let base = flag(sample, "layer-0-switch-point").map(|_| false);
                assert_eq!(flags, [base, Some(expected), None], "{mode}");
                assert!(base.is_some() || !expected, "{mode}");
            }
        }
    }
}

/// Drops the droppable frames, and returns how many they were.
#[track_caller]
fn drop_without_harm(coded: &[Sample]) -> usize {
    let mut kept = coded.to_vec();
    kept.retain(|sample| !flag(sample, "droppable").unwrap());
    let mut expected = through("stratadec", coded);
    expected.retain(|shown| kept.iter().any(|sample| time(sample) == time(shown)));
    assert_eq!(expected.len(), kept.len());

    let decoder = Rig::new("stratadec");
    let shown = decoder.run(&kept).unwrap();
    assert_eq!((frames(&shown), times(&shown)), (frames(&expected), times(&expected)));
    assert_eq!((decoder.requests().len(), decoder.warnings()), (0, Vec::new()));
    coded.len() - kept.len()
}

#[test]
fn dropping_the_droppable_frames_changes_no_other_picture() {
    for settings in ["temporal-layers=3 tune=zerolatency", "max-latency=3000"] {
        let dropped = from_each_element(settings).map(|coded| drop_without_harm(&coded));
        assert!(dropped[0] >= 5 && dropped == [dropped[0]; 4], "{settings}: {dropped:?}");
    }
}

#[test]
fn a_frame_that_announces_a_cut_is_not_droppable() {
    let coded = through("strataenc scalability-mode=L2T3 tune=zerolatency", &video("", 12));
    let selector = Rig::new("strataselect");
    selector.push(&coded[..5]);
    selector.element("strataselect").set_property("max-layer", 0);
    let cut = selector.run(&coded[5..]).unwrap();
    assert_eq!(
        [&coded, &cut].map(|stream| flag(&stream[5], "droppable")),
        [Some(true), Some(false)]
    );
    assert_eq!(drop_without_harm(&cut), drop_without_harm(&coded) - 1);
}

#[test]
fn no_frame_with_an_h264_base_is_droppable() {
    let coded = through("stratah264enc speed-preset=ultrafast", &video("", 9));
    let select = |layer| through(&format!("strataselect max-layer={layer}"), &without_meta(&coded));
    for (stream, upper) in [(select(0), None), (select(1), Some(true)), (coded.clone(), Some(true))]
    {
        for sample in &stream {
            let names = ["droppable", "layer-0-uses-below", "layer-1-uses-below"];
            assert_eq!(names.map(|name| flag(sample, name)), [Some(false), Some(false), upper]);
        }
    }
}
