use super::{
    Angle, Border, LumaModel, TAPS, angular_pdpc_scale, inverse_slope, pdpc_scale, pdpc_weight,
};
use crate::codec::picture::{Sample, Size, View, ViewMut};

fn blend_with_both_sides<S: Sample>(
    mut target: ViewMut<S>,
    border: &Border,
    size: Size,
    predict: impl Fn(usize, usize) -> i32,
) {
    let scale = pdpc_scale(size);
    for y in 0..size.h {
        for (x, sample) in target.row(y, size.w).iter_mut().enumerate() {
            let value = predict(x, y);
            let from_left = pdpc_weight(x, scale) * (i32::from(border.left[1 + y]) - value);
            let from_top = pdpc_weight(y, scale) * (i32::from(border.top[1 + x]) - value);
            *sample = S::new(value + ((from_left + from_top + 32) >> 6));
        }
    }
}

#[inline(never)]
pub fn planar<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    let (w, h) = (size.w as i32, size.h as i32);
    let shift = size.area().ilog2() + 1;
    let (right, bottom) = (i32::from(border.top[1 + size.w]), i32::from(border.left[1 + size.h]));
    blend_with_both_sides(target, border, size, |x, y| {
        let (top, left) = (i32::from(border.top[1 + x]), i32::from(border.left[1 + y]));
        let (x, y) = (x as i32 + 1, y as i32 + 1);
        (((w - x) * left + x * right) * h + ((h - y) * top + y * bottom) * w + w * h) >> shift
    });
}

#[inline(never)]
pub fn dc<S: Sample>(target: ViewMut<S>, border: &Border, size: Size) {
    let samples = border.top[1..=size.w].iter().chain(&border.left[1..=size.h]);
    let count = (size.w + size.h) as i32;
    let mean = (samples.map(|&sample| i32::from(sample)).sum::<i32>() + count / 2) / count;
    blend_with_both_sides(target, border, size, |_, _| mean);
}

#[inline(never)]
pub fn angular<S: Sample>(
    target: ViewMut<S>,
    border: &Border,
    size: Size,
    angle: Angle,
    depth: u8,
) {
    // Written for prediction from the top. From the left, all is transposed.
    let (main, side, size, (x_step, y_step)) = match angle.from_left {
        false => (&border.top, &border.left, size, (1, target.stride)),
        true => (&border.left, &border.top, Size::new(size.h, size.w), (target.stride, 1)),
    };
    let project = |distance: usize| (distance * inverse_slope(angle.slope) + 256) >> 9;
    let reference = |index: i32| match usize::try_from(index) {
        Ok(index) => i32::from(main[index]),
        // Before the corner, the main side goes on with samples projected from the other.
        Err(_) => i32::from(side[project(index.unsigned_abs() as usize).min(size.h)]),
    };
    let angular_pdpc = if angle.slope > 0 { angular_pdpc_scale(angle.slope, size.h) } else { None };
    let max = (1 << depth) - 1;
    for y in 0..size.h {
        let position = (y as i32 + 1) * angle.slope;
        let taps = TAPS[usize::from(angle.smooth)][(position & 31) as usize];
        for x in 0..size.w {
            let first = x as i32 + (position >> 5);
            let sum: i32 =
                taps.iter().zip(first..).map(|(&tap, i)| i32::from(tap) * reference(i)).sum();
            let mut value = ((sum + 32) >> 6).clamp(0, max);
            if angle.slope == 0 {
                value +=
                    (pdpc_weight(x, pdpc_scale(size)) * i32::from(side[1 + y] - side[0]) + 32) >> 6;
            } else if let Some(scale) = angular_pdpc.filter(|scale| x < 3 << scale) {
                let opposite = i32::from(side[(1 + y + project(x + 1)).min(size.w + size.h)]);
                value += (pdpc_weight(x, scale) * (opposite - value) + 32) >> 6;
            }
            target.data[y * y_step + x * x_step] = S::clipped(value, depth);
        }
    }
}

#[inline(never)]
pub fn chroma_from_luma<S: Sample>(
    mut target: ViewMut<S>,
    luma: View<S>,
    size: Size,
    model: LumaModel,
    depth: u8,
) {
    let (x_shift, y_shift) = model.shifts;
    for y in 0..size.h {
        let rows = [y << y_shift, (y << y_shift) + y_shift].map(|y| luma.row(y, size.w << x_shift));
        for (x, sample) in target.row(y, size.w).iter_mut().enumerate() {
            let four: i32 = rows
                .iter()
                .map(|row| row[x << x_shift].get() + row[(x << x_shift) + x_shift].get())
                .sum();
            *sample = S::clipped(((four * model.slope + 512) >> 10) + model.offset, depth);
        }
    }
}
