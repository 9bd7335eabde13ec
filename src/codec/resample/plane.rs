//! Runs the vertical and the horizontal pass over an area of one plane.

use std::ops::Range;

use super::Rect;
use super::axis::Axis;
use crate::codec::dsp::{ColumnFilters, FILTERED_DEPTH, Kernels, OutputStage, RUN};
use crate::codec::picture::{Picture, Sample, Size, View, ViewMut};

/// Rows that go through each pass together. They stay in the first-level cache between the two.
const BATCH: usize = 8;

/// A separable filter from one plane to another.
pub struct PlaneFilter {
    rows: Axis,
    columns: ColumnFilters,
    column_precision: u8,
}

/// What a filter reads, and the memory that it works in.
pub struct FilterInput<'a> {
    pub kernels: Kernels,
    picture: &'a Picture,
    between_passes: Vec<i16>,
}

impl<'a> FilterInput<'a> {
    pub fn new(kernels: Kernels, picture: &'a Picture) -> Self {
        Self { kernels, picture, between_passes: Vec::new() }
    }
}

impl PlaneFilter {
    /// `height` is that of the input.
    pub fn new(columns: &Axis, rows: Axis, height: usize) -> Self {
        Self {
            rows: rows.clamped_to(height),
            columns: ColumnFilters::new(&columns.starts, &columns.taps),
            column_precision: columns.precision,
        }
    }

    /// Makes `area` of the output, from one plane of `input`. `area.x` is a multiple of [`RUN`].
    pub fn run<T: Sample>(
        &self,
        (input, plane): (&mut FilterInput, usize),
        mut target: ViewMut<T>,
        area: Rect,
        depth: u8,
        offsets: Option<[i32; 8]>,
    ) {
        let output = OutputStage { precision: self.column_precision, depth, offsets };
        let span = self.columns.span(area.x, area.size.w);
        let stride = self.columns.room(area.x, area.size.w).next_multiple_of(RUN);
        if input.between_passes.len() < stride * BATCH {
            input.between_passes.resize(stride * BATCH, 0);
        }
        for top in (0..area.size.h).step_by(BATCH) {
            let size = Size::new(area.size.w, BATCH.min(area.size.h - top));
            let rows = area.y + top..area.y + top + size.h;
            match input.picture.format().depth {
                8 => self.first_pass::<u8>((input, plane), stride, rows, &span),
                _ => self.first_pass::<u16>((input, plane), stride, rows, &span),
            }
            let (rows, columns) =
                (View::new(&input.between_passes, stride), (&self.columns, area.x));
            input.kernels.filter_columns(target.at(0, top), rows, size, columns, &output);
        }
    }

    /// For `rows` of the output and `columns` of the input, which may lie beyond its edges.
    fn first_pass<S: Sample>(
        &self,
        (input, plane): (&mut FilterInput, usize),
        stride: usize,
        rows: Range<usize>,
        columns: &Range<i32>,
    ) {
        let shift = u32::from(self.rows.precision + input.picture.format().depth - FILTERED_DEPTH);
        let plane = input.picture.plane::<S>(plane);
        let first = columns.start.clamp(0, plane.size.w as i32 - 1);
        let inside = (columns.end.clamp(first + 1, plane.size.w as i32) - first) as usize;
        let before = (first - columns.start).max(0) as usize;
        for (y, row) in rows.zip(input.between_passes.chunks_mut(stride)) {
            let source = plane.at(first as isize, self.rows.starts[y] as isize);
            let target = &mut row[before..][..inside.next_multiple_of(RUN)];
            input.kernels.filter_rows(target, source, self.rows.filter(y), shift);
            if inside < columns.len() {
                let (first_value, last_value) = (target[0], target[inside - 1]);
                row[..before].fill(first_value);
                row[before + inside..columns.len().max(before + inside)].fill(last_value);
            }
        }
    }
}
