//! Video files as pictures of one size.

use std::path::Path;

use gst::prelude::*;
use gst_video::prelude::*;
use gst_video::{VideoFrameRef, VideoInfo};
use gststrata::codec::{Format, Picture};

/// The first `count` frames of each file in `folder` that has video, in the order of their names.
pub fn clips(folder: &Path, format: Format, count: usize) -> Vec<Vec<Picture>> {
    gst::init().unwrap();
    let entries = folder.read_dir().expect("STRATA_CLIPS names a folder");
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let clips = paths.iter().map(|path| decode(path, format, count));
    clips.filter(|clip| !clip.is_empty()).collect()
}

fn decode(path: &Path, format: Format, count: usize) -> Vec<Picture> {
    let Format { width, height, .. } = format;
    let description = format!(
        "filesrc name=file ! decodebin ! videoconvert ! videoscale method=lanczos add-borders=false \
         ! video/x-raw,format=I420,width={width},height={height} \
         ! appsink name=out sync=false max-buffers=2"
    );
    let pipeline = gst::parse::launch(&description).unwrap().downcast::<gst::Bin>().unwrap();
    pipeline.by_name("file").unwrap().set_property("location", path);
    let sink = pipeline.by_name("out").unwrap().downcast::<gst_app::AppSink>().unwrap();
    let plays = pipeline.set_state(gst::State::Playing).is_ok();
    let patience = gst::ClockTime::from_seconds(5);
    let samples = std::iter::from_fn(|| sink.try_pull_sample(patience));
    let count = if plays { count } else { 0 };
    let pictures = samples.take(count).map(|sample| picture(&sample, format)).collect();
    pipeline.set_state(gst::State::Null).unwrap();
    pictures
}

fn picture(sample: &gst::Sample, format: Format) -> Picture {
    let info = VideoInfo::from_caps(sample.caps().unwrap()).unwrap();
    let frame = VideoFrameRef::from_buffer_ref_readable(sample.buffer().unwrap(), &info).unwrap();
    let mut picture = Picture::new(format);
    for plane in 0..3 {
        let (width, height) = format.plane_size(plane);
        let stride = frame.plane_stride()[plane] as usize;
        let rows = frame.plane_data(plane as u32).unwrap().chunks(stride);
        for (y, row) in rows.take(height).enumerate() {
            picture.row_mut(plane, y).copy_from_slice(&row[..width]);
        }
    }
    picture
}
