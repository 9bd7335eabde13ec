//! Streams with an H.264 base layer.

mod carriage;
mod decoding;
mod encoding;
mod selecting;

use gst::Sample;
use gststrata::codec::stream::h264::{Framing, NalUnits, UUID};

use crate::kit::{Frame, edit, is_key};

const ENCODER: &str = "stratah264enc speed-preset=ultrafast quantizer=20";

/// conda-forge's GStreamer lacks some elements that Debian's has.
fn is_installed(element: &str) -> bool {
    crate::kit::init();
    let is_debians = std::env::var_os("LD_LIBRARY_PATH")
        .is_none_or(|path| !path.to_string_lossy().contains("newest-gstreamer"));
    is_debians || gst::ElementFactory::find(element).is_some()
}

/// Our message in an access unit with start codes.
fn message(sample: &Sample) -> Option<Vec<u8>> {
    let data = sample.buffer().unwrap().map_readable().unwrap();
    NalUnits::parse(&data, Framing::StartCodes).take_user_data(&UUID)
}

/// The same stream, with each message changed by `change`, which is also given its position.
fn edit_messages(
    coded: &[Sample],
    change: impl Fn(usize, Vec<u8>) -> Option<Vec<u8>>,
) -> Vec<Sample> {
    edit(coded, |position, buffer| {
        let data = buffer.map_readable().unwrap().to_vec();
        let mut units = NalUnits::parse(&data, Framing::StartCodes);
        let changed = change(position, units.take_user_data(&UUID).unwrap());
        changed.iter().for_each(|message| units.insert_message(message));
        buffer.replace_all_memory(gst::Memory::from_slice(units.to_bytes(Framing::StartCodes)));
    })
}

/// The positions of the key frames.
fn key_frames(coded: &[Sample]) -> Vec<usize> {
    (0..coded.len()).filter(|&position| is_key(&coded[position])).collect()
}

/// Each height that is shown, with the index of the frame from which it is.
fn heights(decoded: &[Sample]) -> Vec<(usize, usize)> {
    let mut runs: Vec<_> =
        decoded.iter().map(|sample| Frame::new(sample).height).zip(0..).collect();
    runs.dedup_by_key(|run| run.0);
    runs
}
