//! The two passes of polyphase resampling: vertical first, then horizontal.
//!
//! Between them, values have [`FILTERED_DEPTH`] bits and saturate at 16. The magnitudes of a
//! filter's taps must sum to less than 2^15, so no sum can pass 31 bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
mod scalar;

use std::ops::Range;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// The depth of values between the passes.
pub const FILTERED_DEPTH: u8 = 13;
/// The depth of the luma that [`Kernels::add_detail`] takes.
pub const GUIDE_DEPTH: u8 = 12;
/// A *run*: the values of a row that one vector holds.
pub const RUN: usize = 16;

/// How fast a filter moves through its input, which decides how vector code fetches that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Advance {
    /// Two phases of eight taps alternate, and each moves on by one sample.
    Doubling,
    /// Any four neighbouring outputs start within six samples.
    Short,
    Long,
}

/// A horizontal filter for each column of the output.
#[derive(Debug)]
pub struct ColumnFilters {
    /// Where each column's filter starts. The last is repeated to fill a run.
    starts: Vec<i32>,
    /// For each run of columns, each pair of taps of each column.
    taps: Vec<[[i16; 2]; RUN]>,
    pairs: usize,
    advance: Advance,
}

impl ColumnFilters {
    /// `starts` never falls. `taps` has the same even number of taps for each of them.
    pub fn new(starts: &[i32], taps: &[i16]) -> Self {
        let (count, length) = (starts.len(), taps.len() / starts.len());
        let doubles = |x: usize| {
            starts[x] == starts[x - 2] + 1 && taps[8 * x..][..8] == taps[8 * x - 16..][..8]
        };
        let advance = if length == 8 && count >= 2 && (2..count).all(doubles) {
            Advance::Doubling
        } else if starts.chunks(4).all(|four| four[four.len() - 1] - four[0] <= 6) {
            Advance::Short
        } else {
            Advance::Long
        };
        let (runs, pairs, taps) = (count.div_ceil(RUN), length / 2, taps.as_chunks().0);
        let mut by_run = vec![[[0; 2]; RUN]; runs * pairs];
        for (run, filters) in by_run.chunks_mut(pairs).zip(taps.chunks(RUN * pairs)) {
            for (column, filter) in filters.chunks(pairs).enumerate() {
                run.iter_mut().zip(filter).for_each(|(run, &pair)| run[column] = pair);
            }
        }
        Self {
            starts: (0..runs * RUN).map(|x| starts[x.min(count - 1)]).collect(),
            taps: by_run,
            pairs,
            advance,
        }
    }

    /// The input that `width` columns from `x` on need.
    pub fn span(&self, x: usize, width: usize) -> Range<i32> {
        self.starts[x]..self.starts[x + width - 1] + 2 * self.pairs as i32
    }

    /// How many values [`Kernels::filter_columns`] may load from the start of that span on.
    pub fn room(&self, x: usize, width: usize) -> usize {
        self.span(x, width.next_multiple_of(RUN)).len() + 2 * RUN
    }
}

/// How the sums of the second pass become samples.
#[derive(Clone, Copy, Debug)]
pub struct OutputStage {
    /// The taps sum to two to the power of this.
    pub precision: u8,
    pub depth: u8,
    /// What is added to the rounding offset, for each eighth of the range of values: up to 1024
    /// quarters of a sample either way.
    pub offsets: Option<[i32; 8]>,
}

impl OutputStage {
    /// The deeper the output, the less is shifted out.
    fn shift(&self) -> u32 {
        (self.precision + FILTERED_DEPTH - self.depth).into()
    }

    /// Leaves the top three bits of a sum, which index the offsets.
    fn index_shift(&self) -> u32 {
        (self.precision + FILTERED_DEPTH - 3).into()
    }
}

impl Kernels {
    /// Filters the first rows of `source` with an even number of `taps`, and rounds off `shift`
    /// bits. `target` is a whole number of runs.
    #[inline]
    pub fn filter_rows<S: Sample>(
        self,
        target: &mut [i16],
        source: View<S>,
        taps: &[i16],
        shift: u32,
    ) {
        dispatch!(self, filter_rows(target, source, taps, shift));
    }

    /// Makes `size.w` columns from column `x` on, which starts a run. Each row of `source` starts
    /// with [`ColumnFilters::span`], and has [`ColumnFilters::room`].
    #[inline]
    pub fn filter_columns<T: Sample>(
        self,
        target: ViewMut<T>,
        source: View<i16>,
        size: Size,
        (columns, x): (&ColumnFilters, usize),
        stage: &OutputStage,
    ) {
        dispatch!(self, filter_columns(target, source, size, columns, x, stage));
    }

    /// The sum of products, for fitting filters. Values have up to 13 bits, sign included.
    #[inline]
    pub fn dot(self, a: &[i16], b: &[i16]) -> i64 {
        dispatch!(self, dot(a, b))
    }

    /// The cross-component filter: adds the differences of `guide`'s samples above, left, right and
    /// below from its centre, with `weights` in 128ths. `guide` has a border of one sample.
    #[inline]
    pub fn add_detail<T: Sample>(
        self,
        target: ViewMut<T>,
        guide: View<u16>,
        size: Size,
        weights: [i8; 4],
        depth: u8,
    ) {
        dispatch!(self, add_detail(target, guide, size, weights, depth));
    }
}
