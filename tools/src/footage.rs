//! Video files as pictures of one size, for the benchmarks.

use std::path::Path;
use std::process::Command;

use gststrata::codec::{Format, Picture};

use crate::video::from_rows;

/// The first `count` frames of each file in `folder` that has video, in the order of their names.
/// `format` is 4:2:0 at 8 bits, and its width a multiple of 8, so that GStreamer pads no row.
pub fn clips(folder: &Path, format: Format, count: usize) -> Vec<Vec<Picture>> {
    let entries = folder.read_dir().expect("STRATA_CLIPS names a folder");
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let clips = paths.iter().map(|path| decode(path, format, count));
    clips.filter(|clip| !clip.is_empty()).collect()
}

fn decode(path: &Path, format: Format, count: usize) -> Vec<Picture> {
    let mut decoder = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../benches/process.py"));
    decoder.arg(path).args([format.width, format.height, count].map(|number| number.to_string()));
    let raw = decoder.output().expect("Python is installed").stdout;
    let width = |plane| format.plane_size(plane).0;
    let picture = |mut bytes: &[u8]| from_rows(format, |p, _| bytes.split_off(..width(p)).unwrap());
    raw.chunks_exact(format.width * format.height * 3 / 2).map(picture).collect()
}
