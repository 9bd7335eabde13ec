use std::array::from_fn;

use super::{Edge, EdgeSegment, WIDE_TAPS};
use crate::codec::picture::{Sample, ViewMut};

/// The samples on one side of an edge, the nearest first.
type Side = [i32; 8];

/// The offsets of one step along the edge and one across it.
fn steps(edge: Edge, stride: usize) -> (usize, usize) {
    match edge {
        Edge::Vertical => (stride, 1),
        Edge::Horizontal => (1, stride),
    }
}

#[inline(never)]
pub fn luma<S: Sample>(samples: ViewMut<S>, edge: Edge, segments: &[EdgeSegment; 4], depth: u8) {
    let (along, across) = steps(edge, samples.stride);
    for (index, segment) in segments.iter().enumerate().filter(|(_, segment)| segment.limit > 0) {
        let offset = |line: usize, side: usize, i: usize| {
            (4 * index + line) * along + [7 - i, 8 + i][side] * across
        };
        let mut lines: [[Side; 2]; 4] =
            from_fn(|line| from_fn(|side| from_fn(|i| samples.data[offset(line, side, i)].get())));
        filter_segment(&mut lines, segment);
        for (line, sides) in lines.iter().enumerate() {
            for (side, values) in sides.iter().enumerate() {
                for (i, &value) in values.iter().enumerate() {
                    samples.data[offset(line, side, i)] = S::clipped(value, depth);
                }
            }
        }
    }
}

fn curvature(side: &[i32]) -> i32 {
    (side[0] - 2 * side[1] + side[2]).abs()
}

fn filter_segment(lines: &mut [[Side; 2]; 4], segment: &EdgeSegment) {
    let (limit, flatness) = (i32::from(segment.limit), i32::from(segment.flatness));
    // The outer two lines decide for all four.
    let outer = [lines[0], lines[3]];
    let curvatures = [0, 1].map(|side| curvature(&outer[0][side]) + curvature(&outer[1][side]));
    if curvatures[0] + curvatures[1] >= flatness {
        return;
    }
    let is_smooth = |[p, q]: &[Side; 2]| {
        2 * (curvature(p) + curvature(q)) < flatness >> 2
            && (p[3] - p[0]).abs() + (q[3] - q[0]).abs() < flatness >> 3
            && (p[0] - q[0]).abs() < (5 * limit + 1) >> 1
    };
    let is_flat = |[p, q]: &[Side; 2]| {
        curvature(p) + curvature(q) + curvature(&p[3..]) + curvature(&q[3..]) < flatness >> 3
            && (p[7] - p[3]).abs() + (q[7] - q[3]).abs() < flatness >> 3
    };
    let smooth = outer.iter().all(is_smooth);
    let flat = segment.wide && smooth && outer.iter().all(is_flat);
    for line in lines {
        let [p, q] = *line;
        if flat {
            *line = [wide(&p, &q, limit), wide(&q, &p, limit)];
        } else if smooth {
            *line = [strong(&p, &q, limit), strong(&q, &p, limit)];
        } else {
            weak(line, limit, curvatures.map(|side| side < (flatness + (flatness >> 1)) >> 3));
        }
    }
}

fn toward(from: i32, to: i32, limit: i32) -> i32 {
    to.clamp(from - limit, from + limit)
}

fn wide(own: &Side, other: &Side, limit: i32) -> Side {
    let middle = (own[0] + other[0] + own[..7].iter().chain(&other[..7]).sum::<i32>() + 8) >> 4;
    let far = (own[6] + own[7] + 1) >> 1;
    let mut side = *own;
    for (value, (weight, halves)) in side.iter_mut().zip(WIDE_TAPS) {
        let ramp = far + (((middle - far) * i32::from(weight) + 32) >> 6);
        *value = toward(*value, ramp, (limit * i32::from(halves)) >> 1);
    }
    side
}

fn strong(own: &Side, other: &Side, limit: i32) -> Side {
    let inner = own[1] + own[0] + other[0];
    let mut side = *own;
    side[0] = toward(own[0], (own[2] + 2 * inner + other[1] + 4) >> 3, 3 * limit);
    side[1] = toward(own[1], (own[2] + inner + 2) >> 2, 2 * limit);
    side[2] = toward(own[2], (2 * own[3] + 3 * own[2] + inner + 4) >> 3, limit);
    side
}

fn weak(line: &mut [Side; 2], limit: i32, second_sample: [bool; 2]) {
    let [p, q] = *line;
    let step = (9 * (q[0] - p[0]) - 3 * (q[1] - p[1]) + 8) >> 4;
    // A step this large is a real edge in the picture.
    if step.abs() >= 10 * limit {
        return;
    }
    let step = step.clamp(-limit, limit);
    for ((side, step), second_sample) in line.iter_mut().zip([step, -step]).zip(second_sample) {
        if second_sample {
            side[1] +=
                toward(0, (((side[2] + side[0] + 1) >> 1) - side[1] + step) >> 1, limit >> 1);
        }
        side[0] += step;
    }
}

#[inline(never)]
pub fn chroma<S: Sample>(samples: ViewMut<S>, edge: Edge, limits: [i16; 4], depth: u8) {
    let (along, across) = steps(edge, samples.stride);
    for line in 0..16 {
        let offsets: [usize; 4] = from_fn(|i| line * along + i * across);
        let [p1, p0, q0, q1] = offsets.map(|offset| samples.data[offset].get());
        let step = toward(0, (4 * (q0 - p0) + p1 - q1 + 4) >> 3, limits[line / 4].into());
        samples.data[offsets[1]] = S::clipped(p0 + step, depth);
        samples.data[offsets[2]] = S::clipped(q0 - step, depth);
    }
}
