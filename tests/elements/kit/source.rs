//! Generated video.

use gst::prelude::*;
use gst::{ClockTime, Sample};
use gst_video::prelude::*;
use gst_video::{VideoFrameRef, VideoInfo};

use super::frame::positions;

/// Moving video, in which every frame differs plainly from every other.
///
/// `fields` override `format=I420,width=96,height=64,framerate=30/1`. The scene is the same at
/// every size and depth, so a smaller call gives what a lower layer should show.
pub fn video(fields: &str, count: usize) -> Vec<Sample> {
    super::init();
    let defaults = "video/x-raw,format=I420,width=96,height=64,framerate=30/1";
    let caps = format!("{defaults},{fields}").trim_end_matches(',').parse::<gst::Caps>().unwrap();
    let info = VideoInfo::from_caps(&caps).unwrap();
    let rate = if info.fps().numer() == 0 { 30.into() } else { info.fps() };
    let start = |index: usize| {
        ClockTime::SECOND.mul_div_floor(index as u64 * rate.denom() as u64, rate.numer() as u64)
    };
    let segment = gst::FormattedSegment::<ClockTime>::new();
    let sample = |index| {
        let mut buffer = gst::Buffer::from_mut_slice(vec![0; info.size()]);
        let writable = buffer.get_mut().unwrap();
        writable.set_pts(start(index));
        writable.set_duration(start(index + 1).opt_sub(start(index)));
        paint(&mut VideoFrameRef::from_buffer_ref_writable(writable, &info).unwrap(), index);
        Sample::builder().buffer(&buffer).caps(&caps).segment(&segment).build()
    };
    (0..count).map(sample).collect()
}

fn paint(frame: &mut VideoFrameRef<&mut gst::BufferRef>, index: usize) {
    let (depth, time) = (frame.comp_depth(0), index as f32);
    for component in 0..frame.n_components() {
        let (width, height) = (frame.comp_width(component), frame.comp_height(component));
        let shift = frame.format_info().shift()[component as usize];
        let places = positions(frame, component);
        let data = frame.plane_data_mut(frame.comp_plane(component)).unwrap();
        for (x, y, at) in places {
            let (x, y) = ((x as f32 + 0.5) / width as f32, (y as f32 + 0.5) / height as f32);
            let value = (scene(component, x, y, time) * (1 << depth) as f32) as u16;
            match depth {
                8 => data[at] = value as u8,
                _ => data[at..at + 2].copy_from_slice(&(value << shift).to_le_bytes()),
            }
        }
    }
}

/// Waves that drift one way, behind a soft spot that circles. From 0.1 to 0.9.
fn scene(component: u32, x: f32, y: f32, time: f32) -> f32 {
    let (drift_x, drift_y) = (x + 0.021 * time, y + 0.008 * time);
    if component > 0 {
        return 0.5 + 0.12 * (4.0 * drift_x + (3.0 * drift_y + 1.0) * component as f32).sin();
    }
    let waves = 0.17 * (17.0 * drift_x + 2.0 * (5.0 * drift_y).sin()).sin()
        + 0.08 * (19.0 * drift_y - 7.3 * drift_x).sin();
    let (spot_x, spot_y) = (0.5 + 0.3 * (0.13 * time).cos(), 0.5 + 0.3 * (0.13 * time).sin());
    let spot = 0.3 / (1.0 + 90.0 * ((x - spot_x).powi(2) + (y - spot_y).powi(2)));
    0.35 + waves + spot
}

/// The same samples, with each buffer changed by `change`, which is also given its index.
pub fn edit(samples: &[Sample], mut change: impl FnMut(usize, &mut gst::BufferRef)) -> Vec<Sample> {
    let edited = |(index, sample): (usize, &Sample)| {
        let (mut buffer, mut sample) = (sample.buffer_owned().unwrap(), sample.clone());
        change(index, buffer.make_mut());
        sample.make_mut().set_buffer(Some(&buffer));
        sample
    };
    samples.iter().enumerate().map(edited).collect()
}

/// One video after another, with times that run on.
pub fn end_to_end(parts: impl IntoIterator<Item = Vec<Sample>>) -> Vec<Sample> {
    let mut end = Some(ClockTime::ZERO);
    edit(&parts.into_iter().flatten().collect::<Vec<_>>(), |_, buffer| {
        buffer.set_pts(end);
        end = end.opt_add(buffer.duration());
    })
}

/// The same samples in the default segment as changed by `change`.
pub fn in_segment(
    samples: &[Sample],
    change: impl FnOnce(&mut gst::FormattedSegment<ClockTime>),
) -> Vec<Sample> {
    let (mut samples, mut segment) = (samples.to_vec(), gst::FormattedSegment::new());
    change(&mut segment);
    samples.iter_mut().for_each(|sample| sample.make_mut().set_segment(Some(segment.upcast_ref())));
    samples
}
