//! Each vector holds one sample of eight lines that cross the edge: two segments. Every filter that
//! either needs runs on both, with its limit set to 0 for the other.

use std::array::from_fn;

use super::{Edge, EdgeSegment, WIDE_TAPS};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, ViewMut};

/// Four samples on one side of an edge, the nearest first.
type Side = [i16x8; 4];

/// Eight lines of 16 samples.
struct Lines<'a, S> {
    block: StridedMut<'a, S>,
    edge: Edge,
}

impl<S: Sample> Lines<'_, S> {
    /// Samples `first..first + 8` of each line.
    #[inline(always)]
    fn square(&mut self, first: usize) -> StridedMut<'_, S> {
        let (x, y) = if self.edge == Edge::Vertical { (first, 0) } else { (0, first) };
        self.block.part(x, y, Size::square(8))
    }

    #[inline(always)]
    fn load(&mut self, first: usize) -> [i16x8; 8] {
        let square = self.square(first);
        let rows = from_fn(|y| load::<S, 8>(square.as_const(), 0, y));
        if self.edge == Edge::Vertical { i16x8::transpose(rows) } else { rows }
    }

    #[inline(always)]
    fn store(&mut self, first: usize, samples: [i16x8; 8]) {
        let rows = if self.edge == Edge::Vertical { i16x8::transpose(samples) } else { samples };
        let mut square = self.square(first);
        for (y, &row) in rows.iter().enumerate() {
            store::<S, 8>(&mut square, 0, y, row);
        }
    }
}

#[inline(always)]
fn by_segment(first: i16, second: i16) -> i16x8 {
    cast([[first; 4], [second; 4]])
}

/// The first line of each segment, and the last, spread over all four.
#[inline(always)]
fn outer_lines(v: i16x8) -> (i16x8, i16x8) {
    let lanes = v.to_array();
    (by_segment(lanes[0], lanes[4]), by_segment(lanes[3], lanes[7]))
}

#[inline(always)]
fn on_outer_lines(mask: i16x8) -> i16x8 {
    let (first, last) = outer_lines(mask);
    first & last
}

#[inline(always)]
fn curvature(a: i16x8, b: i16x8, c: i16x8) -> i16x8 {
    (a + c - b - b).abs()
}

#[inline(always)]
fn limited(change: i16x8, limit: i16x8) -> i16x8 {
    change.clamp(-limit, limit)
}

#[inline(never)]
pub fn luma<S: Sample>(samples: ViewMut<S>, edge: Edge, segments: &[EdgeSegment; 4], depth: u8) {
    let mut block = StridedMut::new(samples, Size::square(16));
    for (half, two) in segments.as_chunks::<2>().0.iter().enumerate() {
        if two[0].limit > 0 || two[1].limit > 0 {
            let block = match edge {
                Edge::Vertical => block.part(0, 8 * half, Size::new(16, 8)),
                Edge::Horizontal => block.part(8 * half, 0, Size::new(8, 16)),
            };
            filter_luma(Lines { block, edge }, two, depth);
        }
    }
}

#[inline(always)]
fn filter_luma<S: Sample>(mut lines: Lines<S>, [a, b]: &[EdgeSegment; 2], depth: u8) {
    let (limit, flatness) = (by_segment(a.limit, b.limit), by_segment(a.flatness, b.flatness));
    let [p3, p2, p1, p0, q0, q1, q2, q3] = lines.load(4);
    let (p, q) = ([p0, p1, p2, p3], [q0, q1, q2, q3]);
    let (dp, dq) = (curvature(p0, p1, p2), curvature(q0, q1, q2));
    let (p_outer, q_outer) = (outer_lines(dp), outer_lines(dq));
    let curvatures = [p_outer.0 + p_outer.1, q_outer.0 + q_outer.1];
    let filtered = (curvatures[0] + curvatures[1]).simd_lt(flatness) & limit.is_positive();
    if filtered.none() {
        return;
    }
    let (dpq, eighth) = (dp + dq, flatness >> 3_u32);
    let straight = (dpq + dpq).simd_lt(flatness >> 2_u32);
    let level = ((p3 - p0).abs() + (q3 - q0).abs()).simd_lt(eighth);
    let close = (p0 - q0).abs().simd_lt(round_shift(limit * 5, 1));
    let smooth = filtered & on_outer_lines(straight & level & close);

    let (mut new_p, mut new_q, rough) = (p, q, filtered & !smooth);
    if rough.any() {
        let slight = (flatness + (flatness >> 1_u32)) >> 3_u32;
        let step = ((q0 - p0) * 3 - (q1 - p1)).mul_scale_round(i16x8::splat(3 << 11));
        let limit = limit & rough & step.abs().simd_lt(limit * 10);
        let step = limited(step, limit);
        weak::<S>(&mut new_p, step, limit & curvatures[0].simd_lt(slight), depth);
        weak::<S>(&mut new_q, -step, limit & curvatures[1].simd_lt(slight), depth);
    }
    let mut flat = smooth & by_segment(-i16::from(a.wide), -i16::from(b.wide));
    let mut far = [p, q];
    if flat.any() {
        let ([p7, p6, p5, p4, ..], [.., q4, q5, q6, q7]) = (lines.load(0), lines.load(8));
        let straight = (dpq + curvature(p3, p4, p5) + curvature(q3, q4, q5)).simd_lt(eighth);
        let level = ((p7 - p3).abs() + (q7 - q3).abs()).simd_lt(eighth);
        flat &= on_outer_lines(straight & level);
        far = [[p4, p5, p6, p7], [q4, q5, q6, q7]];
    }
    if (smooth & !flat).any() {
        strong(&mut new_p, p, q, limit & smooth & !flat);
        strong(&mut new_q, q, p, limit & smooth & !flat);
    }
    if flat.any() {
        let seven = |[a, b, c, d]: Side, [e, f, g, _]: Side| a + a + b + c + d + e + f + g;
        // At 12 bits the sum takes the sign bit too.
        let sum = (seven(p, far[0]) + seven(q, far[1]) + 8).cast_unsigned();
        let middle = (sum >> 4_u32).cast_signed();
        let mut left = wide(new_p, far[0], middle, limit & flat);
        left.reverse();
        lines.store(0, left);
        return lines.store(8, wide(new_q, far[1], middle, limit & flat));
    }
    let ([p0, p1, p2, _], [q0, q1, q2, _]) = (new_p, new_q);
    lines.store(4, [p3, p2, p1, p0, q0, q1, q2, q3]);
}

#[inline(always)]
fn weak<S: Sample>(side: &mut Side, step: i16x8, second_limit: i16x8, depth: u8) {
    let change = (round_shift(side[2] + side[0], 1) - side[1] + step) >> 1_u32;
    side[0] = clip::<S>(side[0] + step, depth);
    side[1] = clip::<S>(side[1] + limited(change, second_limit >> 1_u32), depth);
}

#[inline(always)]
fn strong(result: &mut Side, own: Side, other: Side, limit: i16x8) {
    let (inner, outer) = (own[1] + own[0] + other[0], own[3] + own[2]);
    let four = inner + own[2];
    result[0] += limited(round_shift(four + inner + other[1], 3) - own[0], limit * 3);
    result[1] += limited(round_shift(four, 2) - own[1], limit + limit);
    result[2] += limited(round_shift(outer + outer + four, 3) - own[2], limit);
}

#[inline(always)]
fn wide(near: Side, far: Side, middle: i16x8, limit: i16x8) -> [i16x8; 8] {
    let (mut side, end): ([i16x8; 8], _) = (cast([near, far]), round_shift(far[2] + far[3], 1));
    for (value, &(weight, halves)) in side.iter_mut().zip(&WIDE_TAPS) {
        let ramp = end + (middle - end).mul_scale_round(i16x8::splat(weight << 9));
        *value += limited(ramp - *value, (limit * halves) >> 1_u32);
    }
    side
}

#[inline(never)]
pub fn chroma<S: Sample>(samples: ViewMut<S>, edge: Edge, limits: [i16; 4], depth: u8) {
    let filter = |[p1, p0, q0, q1]: Side, half: usize| {
        let limit = by_segment(limits[2 * half], limits[2 * half + 1]);
        let step = limited(round_shift((q0 - p0) * 4 + p1 - q1, 3), limit);
        [p1, clip::<S>(p0 + step, depth), clip::<S>(q0 - step, depth), q1]
    };
    if edge == Edge::Horizontal {
        let mut block = StridedMut::new(samples, Size::new(16, 4));
        for half in 0..2 {
            let rows = filter(from_fn(|y| load::<S, 8>(block.as_const(), 8 * half, y)), half);
            store::<S, 8>(&mut block, 8 * half, 1, rows[1]);
            store::<S, 8>(&mut block, 8 * half, 2, rows[2]);
        }
        return;
    }
    let mut block = StridedMut::new(samples, Size::new(4, 16));
    for half in 0..2 {
        let tiles = from_fn(|i| load::<S, 4>(block.as_const(), 0, 8 * half + 2 * i));
        let tiles = zip(zip(filter(zip(zip(zip(tiles))), half)));
        for (i, &tile) in tiles.iter().enumerate() {
            store::<S, 4>(&mut block, 0, 8 * half + 2 * i, tile);
        }
    }
}
