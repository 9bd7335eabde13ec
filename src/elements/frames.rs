//! Raw video formats, and copying between GStreamer's frames and the codec's pictures.

use gst_video::prelude::*;
use gst_video::{VideoFormat, VideoFrameRef};

use crate::codec::ChromaFormat::{self, Grey, Yuv420, Yuv422, Yuv444};
use crate::codec::{Format, Picture};

/// Every input format, the most wanted first. The first of each kind is the one that is decoded.
pub const FORMATS: [(VideoFormat, ChromaFormat, u8); 13] = [
    (VideoFormat::I420, Yuv420, 8),
    (VideoFormat::Yv12, Yuv420, 8),
    (VideoFormat::Nv12, Yuv420, 8),
    (VideoFormat::I42010le, Yuv420, 10),
    (VideoFormat::P01010le, Yuv420, 10),
    (VideoFormat::I42012le, Yuv420, 12),
    (VideoFormat::Y42b, Yuv422, 8),
    (VideoFormat::I42210le, Yuv422, 10),
    (VideoFormat::I42212le, Yuv422, 12),
    (VideoFormat::Y444, Yuv444, 8),
    (VideoFormat::Y44410le, Yuv444, 10),
    (VideoFormat::Y44412le, Yuv444, 12),
    (VideoFormat::Gray8, Grey, 8),
];

/// The pictures that frames of this description become.
pub fn picture_format(info: &gst_video::VideoInfo) -> Option<Format> {
    let &(_, chroma, depth) = FORMATS.iter().find(|known| known.0 == info.format())?;
    Some(Format { width: info.width() as usize, height: info.height() as usize, depth, chroma })
}

/// The planar format that holds such samples. GStreamer has none for deep grey.
pub fn planar_format(chroma: ChromaFormat, depth: u8) -> Option<VideoFormat> {
    FORMATS.iter().find(|known| (known.1, known.2) == (chroma, depth)).map(|known| known.0)
}

/// For [`Picture::fill_rows`]: reads a frame of any input format, as its [`picture_format`].
pub fn row_reader<'a>(
    frame: &'a VideoFrameRef<&gst::BufferRef>,
    format: Format,
) -> Result<impl Fn(usize, usize, &mut [u8]) + Sync + use<'a>, glib::BoolError> {
    let (largest, mut planes) = ((1 << format.depth) - 1, Vec::new());
    for plane in 0..format.chroma.planes() {
        let component = plane as u32;
        let (stride, step) = (frame.comp_stride(component) as usize, frame.comp_pstride(component));
        // GStreamer 1.22 gives the offset of V among interleaved chroma in samples, not in bytes.
        let offset = if frame.comp_poffset(component) > 0 { format.bytes_per_sample() } else { 0 };
        let data = &frame.plane_data(frame.comp_plane(component))?[offset..];
        planes.push((data, stride, step, frame.format_info().shift()[plane]));
    }
    Ok(move |plane: usize, y: usize, to: &mut [u8]| {
        let (data, stride, step, shift) = planes[plane];
        let from = &data[y * stride..];
        match (format.depth, step) {
            (8, 1) => to.copy_from_slice(&from[..to.len()]),
            (8, _) => gather::<1, 2>(from, to, |sample| sample),
            (_, 2) => gather::<2, 2>(from, to, |word| deep_sample(word, shift, largest)),
            (_, _) => gather::<2, 4>(from, to, |word| deep_sample(word, shift, largest)),
        }
    })
}

/// The codec relies on samples being in range, and nothing makes a source keep the spare bits 0.
#[inline]
fn deep_sample(word: [u8; 2], shift: u32, largest: u16) -> [u8; 2] {
    (u16::from_le_bytes(word) >> shift).min(largest).to_ne_bytes()
}

/// Fills `to` with the samples of `SIZE` bytes that start every `STEP` bytes in `from`.
#[inline]
fn gather<const SIZE: usize, const STEP: usize>(
    from: &[u8],
    to: &mut [u8],
    convert: impl Fn([u8; SIZE]) -> [u8; SIZE],
) {
    let sample = |bytes: &[u8]| convert(std::array::from_fn(|byte| bytes[byte]));
    // The last sample stands apart, as the plane may end before its step does.
    let Some((last, others)) = to.as_chunks_mut::<SIZE>().0.split_last_mut() else { return };
    *last = sample(&from[others.len() * STEP..]);
    for (to, from) in others.iter_mut().zip(from.as_chunks::<STEP>().0) {
        *to = sample(from);
    }
}

/// Copies a picture into a frame of its size and its [`planar_format`].
pub fn write_frame(
    picture: &Picture,
    frame: &mut VideoFrameRef<&mut gst::BufferRef>,
) -> Result<(), glib::BoolError> {
    let format = picture.format();
    for plane in 0..format.chroma.planes() {
        let stride = frame.plane_stride()[plane] as usize;
        let data = frame.plane_data_mut(plane as u32)?;
        for y in 0..format.plane_size(plane).1 {
            let from = picture.row(plane, y);
            let to = &mut data[y * stride..][..from.len()];
            if format.depth == 8 || cfg!(target_endian = "little") {
                to.copy_from_slice(from);
            } else {
                gather::<2, 2>(from, to, |[high, low]| [low, high]);
            }
        }
    }
    Ok(())
}
