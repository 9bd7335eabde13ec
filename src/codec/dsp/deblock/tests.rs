use fastrand::Rng;

use super::*;
use crate::codec::dsp::testing::*;
use crate::codec::picture::Size;

/// 16 lines that cross an edge, from `value(line, position)`.
fn lines<S: Sample>(
    edge: Edge,
    length: usize,
    mut value: impl FnMut(usize, usize) -> i32,
) -> Samples<S> {
    match edge {
        Edge::Vertical => Samples::from_fn(Size::new(length, 16), |x, y| value(y, x)),
        Edge::Horizontal => Samples::from_fn(Size::new(16, length), |x, y| value(x % 16, y)),
    }
}

/// Each segment has its own level, step and noise, at every scale, so that all filters are chosen.
fn random_edge<S: Sample>(rng: &mut Rng, edge: Edge, length: usize, depth: u8) -> Samples<S> {
    let max = (1 << depth) - 1;
    let segments = [0; 4].map(|_| {
        let step = rng.i32(-max..=max) >> rng.u8(0..depth);
        (values(rng, 1, 0, max)[0], step, max >> rng.u8(0..=depth))
    });
    let wild_inner_lines = rng.u8(0..4) == 0;
    lines(edge, length, |line, position| {
        let (level, step, noise) = segments[line / 4];
        if wild_inner_lines && matches!(line % 4, 1 | 2) {
            return max * rng.i32(0..2);
        }
        (level + step * i32::from(position >= length / 2) + rng.i32(-noise..=noise) / 2)
            .clamp(0, max)
    })
}

#[test]
fn filters_equal_the_reference() {
    fn test<S: Sample>(rng: &mut Rng, depth: u8) {
        for edge in [Edge::Vertical, Edge::Horizontal].repeat(3000) {
            let segments = [0; 4].map(|_| {
                let [limit, flatness] =
                    [0; 2].map(|_| values(rng, 1, 0, 105 << (depth - 8))[0] as i16);
                EdgeSegment { limit: limit >> rng.u8(0..6), flatness, wide: rng.bool() }
            });
            let luma = random_edge::<S>(rng, edge, 16, depth);
            checked((edge, segments), |k| {
                luma.changed(|t| k.deblock_luma(t, edge, &segments, depth))
            });
            let (chroma, limits) =
                (random_edge::<S>(rng, edge, 4, depth), segments.map(|s| s.limit));
            checked((edge, limits), |k| {
                chroma.changed(|t| k.deblock_chroma(t, edge, limits, depth))
            });
        }
    }
    at_every_depth!(test);
}

/// One line of a step up from 100, after filtering.
fn filtered_step(height: i32, limit: i16, wide: bool) -> [i32; 16] {
    let (edge, segments) = (Edge::Vertical, [EdgeSegment { limit, flatness: 40, wide }; 4]);
    let step = lines::<u8>(edge, 16, |_, position| if position < 8 { 100 } else { 100 + height });
    let block = checked(height, |k| step.changed(|t| k.deblock_luma(t, edge, &segments, 8)));
    std::array::from_fn(|x| block.get(x, 5) - 100)
}

#[test]
fn a_small_step_is_spread_and_a_real_edge_is_kept() {
    assert_eq!(filtered_step(0, 4, true), [0; 16]);
    assert_eq!(filtered_step(8, 4, true), [0, 0, 1, 1, 2, 3, 3, 4, 4, 5, 5, 6, 7, 7, 8, 8]);
    assert_eq!(filtered_step(8, 4, false)[4..12], [0, 1, 2, 3, 5, 6, 7, 8]);
    assert_eq!(filtered_step(20, 4, true)[4..12], [0, 0, 2, 4, 16, 18, 20, 20]);
    assert_eq!(filtered_step(120, 4, true)[6..10], [0, 0, 120, 120]);
    assert_eq!(filtered_step(8, 0, true)[6..10], [0, 0, 8, 8]);
}
