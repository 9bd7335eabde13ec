//! Raw pictures, to be compared.

use std::hash::{DefaultHasher, Hash, Hasher};

use gst::Sample;
use gst_video::prelude::*;
use gst_video::{VideoFrameRef, VideoInfo};

/// The visible samples of a raw picture. Two are equal whatever their strides and plane layouts.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Frame {
    pub width: usize,
    pub height: usize,
    pub depth: u32,
    /// Y, then U and V if there are any, row by row.
    pub planes: Vec<Vec<u16>>,
}

impl Frame {
    pub fn new(sample: &Sample) -> Self {
        let info = VideoInfo::from_caps(sample.caps().unwrap()).unwrap();
        let frame = VideoFrameRef::from_buffer_ref_readable(sample.buffer().unwrap(), &info);
        let (frame, depth) = (frame.unwrap(), info.comp_depth(0));
        let plane = |component: u32| {
            let data = frame.plane_data(frame.comp_plane(component)).unwrap();
            let shift = info.format_info().shift()[component as usize];
            let read = |(_, _, at): (u32, u32, usize)| match depth {
                8 => data[at].into(),
                _ => u16::from_le_bytes([data[at], data[at + 1]]) >> shift,
            };
            positions(&frame, component).map(read).collect()
        };
        let planes = (0..info.n_components()).map(plane).collect();
        Self { width: info.width() as usize, height: info.height() as usize, depth, planes }
    }

    pub fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// Whether a row near the top is made of the bars of `videotestsrc`, wherever they have moved.
    pub fn shows_colour_bars(&self) -> bool {
        let row = &self.planes[0][self.height / 8 * self.width..][..self.width];
        let width_of = |luma| row.iter().filter(|sample| sample.abs_diff(luma) < 10).count();
        let widths = [235, 210, 170, 145, 106, 81, 41].map(width_of);
        let bars = widths.iter().filter(|&&width| width > self.width / 20).count();
        bars >= 3 && widths.iter().sum::<usize>() > self.width * 3 / 4
    }

    /// The PSNR of the worst plane, in dB.
    pub fn psnr(&self, other: &Self) -> f64 {
        assert_eq!((self.size(), self.depth), (other.size(), other.depth));
        assert_eq!(self.planes.len(), other.planes.len());
        let peak = f64::from((1 << self.depth) - 1);
        let psnr = |(ours, theirs): (&Vec<u16>, &Vec<u16>)| {
            assert_eq!(ours.len(), theirs.len(), "the chroma formats differ");
            let errors = ours.iter().zip(theirs).map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2));
            10.0 * (peak * peak * ours.len() as f64 / errors.sum::<f64>()).log10()
        };
        self.planes.iter().zip(&other.planes).map(psnr).fold(f64::INFINITY, f64::min)
    }
}

/// Shows a hash in place of the samples, which keeps a failed comparison readable.
impl std::fmt::Debug for Frame {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        write!(f, "{}x{}/{}#{:08x}", self.width, self.height, self.depth, hasher.finish() as u32)
    }
}

/// The column, row and offset in its plane of each visible sample of a component.
pub(super) fn positions<T>(
    frame: &VideoFrameRef<T>,
    component: u32,
) -> impl Iterator<Item = (u32, u32, usize)> + use<T> {
    let (width, height) = (frame.comp_width(component), frame.comp_height(component));
    let (stride, step) = (frame.comp_stride(component), frame.comp_pstride(component));
    // GStreamer 1.22 has the wrong `comp_poffset` for P010.
    let first = if frame.comp_poffset(component) > 0 { step as usize / 2 } else { 0 };
    let offset = move |x, y| first + y as usize * stride as usize + x as usize * step as usize;
    (0..height).flat_map(move |y| (0..width).map(move |x| (x, y, offset(x, y))))
}

pub fn frames(samples: &[Sample]) -> Vec<Frame> {
    samples.iter().map(Frame::new).collect()
}

/// Asserts that no frame is lost, and that each has a PSNR of at least `floor` dB.
#[track_caller]
pub fn assert_close(decoded: &[Sample], source: &[Sample], floor: f64) {
    assert_eq!(decoded.len(), source.len(), "the number of frames");
    for (index, (ours, original)) in decoded.iter().zip(source).enumerate() {
        let psnr = Frame::new(ours).psnr(&Frame::new(original));
        assert!(psnr >= floor, "frame {index} has {psnr:.1} dB: {:?}", original.caps());
    }
}
