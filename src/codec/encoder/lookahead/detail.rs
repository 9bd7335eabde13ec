//! How much of a layer's picture the layer below it lacks.

use super::grid::{BLOCK, Grid, blocks};
use crate::codec::dsp::Kernels;
use crate::codec::picture::{Picture, Sample, Size, View, ViewMut};
use crate::codec::resample::{Rect, Resampler};

/// For each block of `above`, the mean squared error in luma of `below` once it is enlarged, on the
/// scale of 8-bit samples.
pub fn missing(kernels: Kernels, up: &Resampler, below: &Picture, above: &Picture) -> Grid<f32> {
    match above.format().depth {
        8 => measure::<u8>(kernels, up, below, above),
        _ => measure::<u16>(kernels, up, below, above),
    }
}

fn measure<S: Sample>(
    kernels: Kernels,
    up: &Resampler,
    below: &Picture,
    above: &Picture,
) -> Grid<f32> {
    let luma = above.plane::<S>(0);
    let scale = (BLOCK.pow(2) << (2 * (above.format().depth - 8))) as f32;
    Grid::from_bands(blocks(luma.size, BLOCK), |top, size| {
        let area = Rect { x: 0, y: top * BLOCK, size: Size::new(size.w * BLOCK, size.h * BLOCK) };
        // The resampler writes only visible samples, and the others must count as equal.
        let (source, stride) = (luma.at(0, area.y as isize), area.size.w);
        let mut enlarged = Vec::with_capacity(area.size.area());
        (0..area.size.h).for_each(|y| enlarged.extend_from_slice(source.row(y, stride)));
        up.resample_area(kernels, below, &mut [ViewMut::new(&mut enlarged, stride)], area);
        Grid::from_fn(size, |x, y| {
            let (x, y, enlarged) = (x * BLOCK, y * BLOCK, View::new(&enlarged, stride));
            kernels.sse(enlarged.at(x, y), source.at(x, y), Size::square(BLOCK)) as f32 / scale
        })
    })
}
