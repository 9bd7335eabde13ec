//! How much of a layer's picture the layer below it lacks.

use super::block_map::{BLOCK, BlockMap, blocks};
use crate::codec::dsp::Kernels;
use crate::codec::picture::{Picture, Sample, Size, View, ViewMut};
use crate::codec::resample::{Rect, Resampler};

/// For each block of the second picture, the mean squared error in luma of the first once it is
/// upsampled, on the scale of 8-bit samples.
pub fn missing(kernels: Kernels, up: &Resampler, pictures: [&Picture; 2]) -> BlockMap<f32> {
    match pictures[1].format().depth {
        8 => measure::<u8>(kernels, up, pictures),
        _ => measure::<u16>(kernels, up, pictures),
    }
}

fn measure<S: Sample>(kernels: Kernels, up: &Resampler, pictures: [&Picture; 2]) -> BlockMap<f32> {
    let [below, above] = pictures;
    let luma = above.plane::<S>(0);
    let scale = (BLOCK.pow(2) << (2 * (above.format().depth - 8))) as f32;
    BlockMap::from_bands(blocks(luma.size, BLOCK), |top, size| {
        let area = Rect { x: 0, y: top * BLOCK, size: Size::new(size.w * BLOCK, size.h * BLOCK) };
        // The resampler writes only visible samples, and the others must count as equal.
        let (source, stride) = (luma.at(0, area.y as isize), area.size.w);
        let mut upsampled = Vec::with_capacity(area.size.area());
        (0..area.size.h).for_each(|y| upsampled.extend_from_slice(source.row(y, stride)));
        up.resample_area(kernels, below, &mut [ViewMut::new(&mut upsampled, stride)], area);
        BlockMap::from_fn(size, |x, y| {
            let (x, y, upsampled) = (x * BLOCK, y * BLOCK, View::new(&upsampled, stride));
            kernels.sse(upsampled.at(x, y), source.at(x, y), Size::square(BLOCK)) as f32 / scale
        })
    })
}
