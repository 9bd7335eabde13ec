//! Real footage through real pipelines, from the folder that `STRATA_CLIPS` names.

use std::path::{Path, PathBuf};

use gst::Sample;
use gst::prelude::*;
use gst_video::VideoInfo;

use crate::kit::{self, Folder, Frame, Pipeline, assert_close, field};

/// Enough for a key frame and some reordering.
const FRAMES: usize = 5;

fn videos_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let is_video = |path: &PathBuf| path.extension().is_none_or(|extension| extension != "md");
    paths.filter(is_video).flat_map(|p| if p.is_dir() { videos_in(&p) } else { vec![p] }).collect()
}

/// The frames that reach `out`, and their orientation.
fn watch(description: &str) -> (Vec<Sample>, Option<String>) {
    let pipeline = Pipeline::new(description);
    let samples = pipeline.finish();
    let pad = pipeline.element::<gst::Element>("out").static_pad("sink").unwrap();
    let tags = (0..).map_while(|index| pad.sticky_event::<gst::event::Tag>(index));
    let mut orientations = tags.filter_map(|event| {
        event.tag().get::<gst::tags::ImageOrientation>().map(|tag| tag.get().to_owned())
    });
    (samples, orientations.find(|orientation| orientation != "rotate-0"))
}

fn check(clip: &Path) {
    let folder = Folder::new();
    let opened = format!("filesrc location=\"{}\" ! decodebin ! video/x-raw", clip.display());
    let first = format!("{opened} ! queue ! identity eos-after={}", FRAMES + 1);
    let opening = Pipeline::new(&format!("{opened} ! appsink name=out max-buffers=1"));
    opening.push(&[]);
    let is_interlaced =
        field(&opening.pull(), "interlace-mode").is_some_and(|mode| mode != "progressive");
    drop(opening);
    let layers = if is_interlaced { "1:q+6,1" } else { "1/2:8bit,1" };

    let (bare, mp4) = (folder.location("a.strata"), folder.location("a.mp4"));
    let (source, orientation) = watch(&format!(
        "{first} ! tee name=raw ! queue ! appsink name=out async=false \
         raw. ! queue ! strataenc layers={layers} speed-preset=ultrafast max-latency=1000 \
         ! tee name=coded ! queue ! mp4mux ! filesink location={mp4} async=false \
         coded. ! queue ! filesink location={bare} async=false"
    ));
    assert_eq!(source.len(), FRAMES);
    let since_first = |samples: &[Sample]| -> Vec<_> {
        samples.iter().map(|sample| kit::time(sample) - kit::time(&samples[0])).collect()
    };
    for (file, layer) in [(&bare, 1), (&mp4, 0)] {
        let decoder = format!("parsebin ! strataparse ! stratadec max-layer={layer}");
        let (decoded, shown) =
            watch(&format!("filesrc location={file} ! {decoder} ! appsink name=out"));
        assert_eq!((decoded.len(), &shown), (FRAMES, &orientation));
        let colours =
            |sample: &Sample| VideoInfo::from_caps(sample.caps().unwrap()).unwrap().colorimetry();
        assert_eq!(colours(&decoded[0]), colours(&source[0]));
        let described = ["interlace-mode", "field-order", "mastering-display-info"];
        for name in described.into_iter().filter(|name| field(&source[0], name).is_some()) {
            assert_eq!(field(&decoded[0], name), field(&source[0], name), "{name}");
        }
        if layer == 1 {
            assert_close(&decoded, &source, 27.0);
            // A bare H.264 stream has frames with no time.
            if source.iter().all(|sample| sample.buffer().unwrap().pts().is_some()) {
                assert_eq!(since_first(&decoded), since_first(&source));
            }
        } else {
            let divisor = if is_interlaced { 1 } else { 2 };
            assert_eq!(
                Frame::new(&decoded[0]).width,
                Frame::new(&source[0]).width.div_ceil(divisor)
            );
        }
    }
}

#[test]
#[ignore = "needs footage: set STRATA_CLIPS for tests/run.sh"]
fn every_clip_comes_back_as_it_went_in() {
    let clips =
        videos_in(std::env::var_os("STRATA_CLIPS").expect("STRATA_CLIPS is not set").as_ref());
    assert!(!clips.is_empty());
    for clip in clips {
        println!("{}", clip.display());
        check(&clip);
    }
}
