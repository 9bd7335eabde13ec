//! Each vector holds one sample of all 16 lines that cross the edge. Every filter that any segment
//! needs runs on all of them, with its limit set to 0 for the others.

use super::{Edge, EdgeSegment, WIDE_TAPS};
use crate::codec::dsp::x86::{
    _mm256_add_epi16 as add, _mm256_and_si256 as and, _mm256_andnot_si256 as and_not,
    _mm256_sub_epi16 as sub, *,
};
use crate::codec::picture::{Sample, Size, ViewMut};

/// Four samples on one side of an edge, the nearest first.
type Side = [__m256i; 4];

/// Transposes the 8x8 square in each half.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose(v: [__m256i; 8]) -> [__m256i; 8] {
    let fours = |a, b, c, d| {
        let (upper, lower) = (interleave(a, b), interleave(c, d));
        let low = |i: usize| _mm256_unpacklo_epi32(upper[i], lower[i]);
        let high = |i: usize| _mm256_unpackhi_epi32(upper[i], lower[i]);
        [low(0), high(0), low(1), high(1)]
    };
    let (upper, lower) = (fours(v[0], v[1], v[2], v[3]), fours(v[4], v[5], v[6], v[7]));
    let low = |i: usize| _mm256_unpacklo_epi64(upper[i], lower[i]);
    let high = |i: usize| _mm256_unpackhi_epi64(upper[i], lower[i]);
    [low(0), high(0), low(1), high(1), low(2), high(2), low(3), high(3)]
}

/// Samples `first..first + 8` of each line.
#[inline]
#[target_feature(enable = "avx2")]
fn load_lines<S: Sample, const VERTICAL: bool>(block: Strided<S>, first: usize) -> [__m256i; 8] {
    let mut v = [_mm256_setzero_si256(); 8];
    let block = match VERTICAL {
        true => block.part(first, 0, Size::new(8, 16)),
        false => block.part(0, first, Size::new(16, 8)),
    };
    for (i, v) in v.iter_mut().enumerate() {
        *v = if VERTICAL { load_rows(block, 0, [i, i + 8]) } else { load::<S, 16>(block, 0, i) };
    }
    if VERTICAL { transpose(v) } else { v }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store_lines<S: Sample, const VERTICAL: bool>(
    block: &mut StridedMut<S>,
    first: usize,
    v: [__m256i; 8],
) {
    if VERTICAL {
        let mut block = block.part(first, 0, Size::new(8, 16));
        for (i, &rows) in transpose(v).iter().enumerate() {
            store_rows(&mut block, 0, [i, i + 8], rows);
        }
    } else {
        let mut block = block.part(0, first, Size::new(16, 8));
        for (i, &row) in v.iter().enumerate() {
            store::<S, 16>(&mut block, 0, i, row);
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn below(a: __m256i, b: __m256i) -> __m256i {
    _mm256_cmpgt_epi16(b, a)
}

#[inline]
#[target_feature(enable = "avx2")]
fn any(mask: __m256i) -> bool {
    _mm256_movemask_epi8(mask) != 0
}

#[inline]
#[target_feature(enable = "avx2")]
fn distance(a: __m256i, b: __m256i) -> __m256i {
    _mm256_abs_epi16(sub(a, b))
}

#[inline]
#[target_feature(enable = "avx2")]
fn curvature(a: __m256i, b: __m256i, c: __m256i) -> __m256i {
    distance(add(a, c), add(b, b))
}

#[inline]
#[target_feature(enable = "avx2")]
fn times(v: __m256i, factor: i32) -> __m256i {
    _mm256_mullo_epi16(v, splat(factor))
}

#[inline]
#[target_feature(enable = "avx2")]
fn limited(change: __m256i, limit: __m256i) -> __m256i {
    clamp(change, sub(_mm256_setzero_si256(), limit), limit)
}

/// One of the four lines of each segment, spread over all four.
#[inline]
#[target_feature(enable = "avx2")]
fn spread(v: __m256i, line: i16) -> __m256i {
    let next = line + 4;
    shuffle_words(v, [[line, line, line, line, next, next, next, next]; 2])
}

#[inline]
#[target_feature(enable = "avx2")]
fn on_outer_lines(mask: __m256i) -> __m256i {
    and(spread(mask, 0), spread(mask, 3))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn luma<S: Sample>(samples: ViewMut<S>, edge: Edge, segments: &[EdgeSegment; 4], depth: u8) {
    match edge {
        Edge::Vertical => filter_luma::<S, true>(samples, segments, depth),
        Edge::Horizontal => filter_luma::<S, false>(samples, segments, depth),
    }
}

#[target_feature(enable = "avx2")]
fn filter_luma<S: Sample, const VERTICAL: bool>(
    samples: ViewMut<S>,
    segments: &[EdgeSegment; 4],
    depth: u8,
) {
    let mut block = StridedMut::new(samples, Size::square(16));
    let fields = |index: usize| {
        let EdgeSegment { limit, flatness, wide } = segments[index];
        i64::from(limit as u16) | i64::from(flatness as u16) << 16 | i64::from(wide) << 32
    };
    let fields = _mm256_setr_epi64x(fields(0), fields(1), fields(2), fields(3));
    let (limit, flatness, zero) = (spread(fields, 0), spread(fields, 1), _mm256_setzero_si256());

    let [p3, p2, p1, p0, q0, q1, q2, q3] = load_lines::<S, VERTICAL>(block.as_const(), 4);
    let (p, q) = ([p0, p1, p2, p3], [q0, q1, q2, q3]);
    let (dp, dq) = (curvature(p0, p1, p2), curvature(q0, q1, q2));
    let outer_sum = |v| add(spread(v, 0), spread(v, 3));
    let curvatures = [outer_sum(dp), outer_sum(dq)];
    let filtered = and(below(add(curvatures[0], curvatures[1]), flatness), below(zero, limit));
    if !any(filtered) {
        return;
    }
    let (dpq, eighth) = (add(dp, dq), _mm256_srai_epi16::<3>(flatness));
    let straight = below(add(dpq, dpq), _mm256_srai_epi16::<2>(flatness));
    let level = below(add(distance(p3, p0), distance(q3, q0)), eighth);
    let close = below(distance(p0, q0), _mm256_avg_epu16(times(limit, 5), zero));
    let smooth = and(filtered, on_outer_lines(and(and(straight, level), close)));

    let (mut new_p, mut new_q) = (p, q);
    let rough = and_not(smooth, filtered);
    if any(rough) {
        let slight = _mm256_srai_epi16::<3>(add(flatness, _mm256_srai_epi16::<1>(flatness)));
        let step = sub(times(sub(q0, p0), 3), sub(q1, p1));
        let step = _mm256_mulhrs_epi16(step, splat(3 << 11));
        let limit = and(limit, and(rough, below(_mm256_abs_epi16(step), times(limit, 10))));
        let step = limited(step, limit);
        new_p = weak::<S>(p, step, limit, below(curvatures[0], slight), depth);
        new_q = weak::<S>(q, sub(zero, step), limit, below(curvatures[1], slight), depth);
    }
    if any(smooth) {
        let (mut flat, mut far) = (and(smooth, below(zero, spread(fields, 2))), [p, q]);
        if any(flat) {
            let [p7, p6, p5, p4, ..] = load_lines::<S, VERTICAL>(block.as_const(), 0);
            let [.., q4, q5, q6, q7] = load_lines::<S, VERTICAL>(block.as_const(), 8);
            let straight =
                below(add(dpq, add(curvature(p3, p4, p5), curvature(q3, q4, q5))), eighth);
            let level = below(add(distance(p7, p3), distance(q7, q3)), eighth);
            flat = and(flat, on_outer_lines(and(straight, level)));
            far = [[p4, p5, p6, p7], [q4, q5, q6, q7]];
        }
        let just_smooth = and_not(flat, smooth);
        if any(just_smooth) {
            strong(&mut new_p, p, q, and(limit, just_smooth));
            strong(&mut new_q, q, p, and(limit, just_smooth));
        }
        if any(flat) {
            let seven = |near: Side, far: Side| {
                let four = add(add(near[0], near[1]), add(near[2], near[3]));
                add(add(four, near[0]), add(add(far[0], far[1]), far[2]))
            };
            let sum = add(add(seven(p, far[0]), seven(q, far[1])), splat(8));
            let (middle, limit) = (_mm256_srli_epi16::<4>(sum), and(limit, flat));
            let [p0, p1, p2, p3, p4, p5, p6, p7] = wide(new_p, far[0], middle, limit);
            store_lines::<S, VERTICAL>(&mut block, 0, [p7, p6, p5, p4, p3, p2, p1, p0]);
            return store_lines::<S, VERTICAL>(&mut block, 8, wide(new_q, far[1], middle, limit));
        }
    }
    let ([p0, p1, p2, _], [q0, q1, q2, _]) = (new_p, new_q);
    store_lines::<S, VERTICAL>(&mut block, 4, [p3, p2, p1, p0, q0, q1, q2, q3]);
}

#[inline]
#[target_feature(enable = "avx2")]
fn weak<S: Sample>(
    side: Side,
    step: __m256i,
    limit: __m256i,
    second_sample: __m256i,
    depth: u8,
) -> Side {
    let change =
        _mm256_srai_epi16::<1>(add(sub(_mm256_avg_epu16(side[2], side[0]), side[1]), step));
    let change = limited(change, and(_mm256_srai_epi16::<1>(limit), second_sample));
    [clip::<S>(add(side[0], step), depth), clip::<S>(add(side[1], change), depth), side[2], side[3]]
}

#[inline]
#[target_feature(enable = "avx2")]
fn strong(result: &mut Side, own: Side, other: Side, limit: __m256i) {
    let inner = add(add(own[1], own[0]), other[0]);
    let four = add(inner, own[2]);
    let outer = add(own[3], own[2]);
    let targets = [
        round_shift(add(add(four, inner), other[1]), 3),
        round_shift(four, 2),
        round_shift(add(add(outer, outer), four), 3),
    ];
    for (i, &target) in targets.iter().enumerate() {
        result[i] = add(result[i], limited(sub(target, own[i]), times(limit, 3 - i as i32)));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn wide(near: Side, far: Side, middle: __m256i, limit: __m256i) -> [__m256i; 8] {
    let mut side = [near[0], near[1], near[2], near[3], far[0], far[1], far[2], far[3]];
    let end = _mm256_avg_epu16(far[2], far[3]);
    for (value, &(weight, halves)) in side.iter_mut().zip(&WIDE_TAPS) {
        let ramp = add(end, _mm256_mulhrs_epi16(sub(middle, end), _mm256_set1_epi16(weight << 9)));
        let limit = _mm256_srai_epi16::<1>(times(limit, halves.into()));
        *value = add(*value, limited(sub(ramp, *value), limit));
    }
    side
}

#[target_feature(enable = "avx2")]
pub fn chroma<S: Sample>(samples: ViewMut<S>, edge: Edge, limits: [i16; 4], depth: u8) {
    if edge == Edge::Horizontal {
        let mut block = StridedMut::new(samples, Size::new(16, 4));
        let row = |y| load::<S, 16>(block.as_const(), 0, y);
        let (p1, p0, q0, q1) = (row(0), row(1), row(2), row(3));
        let limits = spread(_mm256_cvtepu16_epi64(_mm_cvtsi64_si128(cast(limits))), 0);
        let step = limited(round_shift(add(times(sub(q0, p0), 4), sub(p1, q1)), 3), limits);
        store::<S, 16>(&mut block, 0, 1, clip::<S>(add(p0, step), depth));
        store::<S, 16>(&mut block, 0, 2, clip::<S>(sub(q0, step), depth));
        return;
    }
    // A segment is one 4x4 tile, which is filtered as it lies.
    let mut block = StridedMut::new(samples, Size::new(4, 16));
    for (index, &limit) in limits.iter().enumerate() {
        let tile = load::<S, 4>(block.as_const(), 0, 4 * index);
        let halves = _mm256_madd_epi16(tile, cast([[1_i16, -4, 4, -1]; 4]));
        let step = round_shift(add(spread(halves, 0), spread(halves, 2)), 3);
        let step = limited(step, _mm256_set1_epi16(limit));
        let change = _mm256_sign_epi16(step, cast([[0_i16, 1, -1, 0]; 4]));
        store::<S, 4>(&mut block, 0, 4 * index, clip::<S>(add(tile, change), depth));
    }
}
