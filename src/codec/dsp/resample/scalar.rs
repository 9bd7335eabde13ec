use super::{ColumnFilters, GUIDE_DEPTH, OutputStage, RUN};
use crate::codec::picture::{Sample, Size, View, ViewMut};

#[inline(never)]
pub fn filter_rows<S: Sample>(target: &mut [i16], source: View<S>, taps: &[i16], shift: u32) {
    for (run, values) in target.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
        let mut sums = [1 << shift >> 1; RUN];
        for (y, &tap) in taps.iter().enumerate() {
            for (sum, sample) in sums.iter_mut().zip(source.at(run * RUN, 0).row(y, RUN)) {
                *sum += i32::from(tap) * i32::from(sample.get() as i16);
            }
        }
        *values = sums.map(|sum| (sum >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16);
    }
}

#[inline(never)]
pub fn filter_columns<T: Sample>(
    mut target: ViewMut<T>,
    source: View<i16>,
    size: Size,
    columns: &ColumnFilters,
    first: usize,
    stage: &OutputStage,
) {
    let shift = stage.shift();
    for y in 0..size.h {
        for (x, sample) in (first..).zip(target.row(y, size.w)) {
            let start = (columns.starts[x] - columns.starts[first]) as usize;
            let values = source.at(start, y).data.as_chunks::<2>().0;
            let mut sum = 1 << shift >> 1;
            for (taps, values) in
                columns.taps[x / RUN * columns.pairs..][..columns.pairs].iter().zip(values)
            {
                let taps = taps[x % RUN];
                sum += i32::from(taps[0]) * i32::from(values[0])
                    + i32::from(taps[1]) * i32::from(values[1]);
            }
            if let Some(offsets) = &stage.offsets {
                sum += offsets[(sum >> stage.index_shift()).clamp(0, 7) as usize] << (shift - 2);
            }
            *sample = T::clipped(sum >> shift, stage.depth);
        }
    }
}

#[inline(never)]
pub fn add_detail<T: Sample>(
    mut target: ViewMut<T>,
    guide: View<u16>,
    size: Size,
    weights: [i8; 4],
    depth: u8,
) {
    let shift = 7 + GUIDE_DEPTH - depth;
    for y in 0..size.h {
        let [above, level, below] = [0, 1, 2].map(|row| guide.row(y + row, size.w + 2));
        for (x, sample) in target.row(y, size.w).iter_mut().enumerate() {
            let neighbours = [above[x + 1], level[x], level[x + 2], below[x + 1]];
            let mut sum = 1 << shift >> 1;
            for (neighbour, weight) in neighbours.into_iter().zip(weights) {
                sum += i32::from(weight) * (neighbour.get() - level[x + 1].get());
            }
            *sample = T::clipped(sample.get() + (sum >> shift), depth);
        }
    }
}

#[inline(never)]
pub fn dot(a: &[i16], b: &[i16]) -> i64 {
    a.iter().zip(b).map(|(&a, &b)| i64::from(a) * i64::from(b)).sum()
}
