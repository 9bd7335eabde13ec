//! Tables of eight rates are looked up with one permutation. The templates of a state's path are
//! the 16 bytes of its lane in four vectors.

use super::{
    CAP, COUNT_SHIFT, DOUBLING_BITS, Decision, Decisions, LARGEST_VALUE, LevelRates, SOURCES,
    STATES, TrellisGroup, dependents,
};
use crate::codec::dsp::x86::*;

const QUANTISERS: [i32; STATES] = [0, 1, 0, 1, 0, 1, 0, 1];
const ODD_LANES: i32 = 0b1010_1010;

#[inline]
#[target_feature(enable = "avx2")]
fn all(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
fn look_up(table: &[f32; 8], classes: __m256i) -> __m256 {
    _mm256_permutevar8x32_ps(cast(*table), classes)
}

/// `if_above` in the lanes whose level is above `bound`.
#[inline]
#[target_feature(enable = "avx2")]
fn by_level(levels: __m256i, bound: u32, otherwise: __m256, if_above: __m256) -> __m256 {
    _mm256_blendv_ps(otherwise, if_above, cast(_mm256_cmpgt_epi32(levels, all(bound))))
}

/// The distortion and the sign of `levels`.
#[inline]
#[target_feature(enable = "avx2")]
fn distortion(levels: __m256i, value: __m256, bits_per_error: __m256) -> __m256 {
    let steps = _mm256_sub_epi32(_mm256_add_epi32(levels, levels), cast(QUANTISERS));
    let steps = _mm256_cvtepi32_ps(steps);
    let change = _mm256_mul_ps(steps, _mm256_sub_ps(steps, _mm256_add_ps(value, value)));
    _mm256_add_ps(_mm256_mul_ps(change, bits_per_error), _mm256_set1_ps(1.0))
}

/// `cost` with the flags and the remainder of `levels`, whose templates are of these classes.
#[inline]
#[target_feature(enable = "avx2")]
fn with_rate(cost: __m256, levels: __m256i, rates: &LevelRates, classes: [__m256i; 2]) -> __m256 {
    let [one, two] = classes;
    let log2 = cast(_mm256_sub_ps(_mm256_cvtepi32_ps(levels), _mm256_set1_ps(2.0)));
    let log2 = _mm256_cvtepi32_ps(_mm256_sub_epi32(log2, all(127 << 23)));
    let remainder = _mm256_mul_ps(log2, _mm256_set1_ps(DOUBLING_BITS / (1 << 23) as f32));
    let remainder = _mm256_add_ps(remainder, _mm256_set1_ps(1.0));
    let cost = by_level(levels, 2, cost, _mm256_add_ps(cost, remainder));
    let (is_two, is_more) = (look_up(&rates.above_two[0], two), look_up(&rates.above_two[1], two));
    let flags =
        _mm256_add_ps(look_up(&rates.above_one[1], one), by_level(levels, 2, is_two, is_more));
    let flags = by_level(levels, 1, look_up(&rates.above_one[0], one), flags);
    _mm256_add_ps(by_level(levels, 0, _mm256_set1_ps(f32::INFINITY), flags), cost)
}

/// The cheaper of two costs in each lane with its decision, or the first of equal ones.
#[inline]
#[target_feature(enable = "avx2")]
fn cheaper(a: (__m256, __m256i), b: (__m256, __m256i)) -> (__m256, __m256i) {
    let takes_b = _mm256_cmp_ps::<_CMP_LT_OQ>(b.0, a.0);
    (_mm256_min_ps(b.0, a.0), cast(_mm256_blendv_ps(cast(a.1), cast(b.1), takes_b)))
}

#[target_feature(enable = "avx2")]
pub fn trellis(group: &TrellisGroup, costs: &mut [f32; STATES], decisions: &mut Decisions) {
    let mut templates = [_mm256_setzero_si256(); 4];
    for (template, bytes) in templates.iter_mut().zip(cast::<_, [u32; 4]>(group.templates)) {
        *template = all(bytes);
    }
    let (infinite, bits_per_error) =
        (_mm256_set1_ps(f32::INFINITY), _mm256_set1_ps(group.bits_per_error));
    let (mut paths, dependents): (__m256, _) = (cast(*costs), dependents(group.scan));
    for index in (0..group.count.min(16)).rev() {
        let (value, rates) =
            (group.values[index].min(LARGEST_VALUE), &group.rates[usize::from(group.bands[index])]);
        let mut template = _mm256_srlv_epi32(templates[index / 4], all(index as u32 % 4 * 8));
        let sum_of = |template| _mm256_and_si256(template, all((1 << COUNT_SHIFT) - 1));
        let class = _mm256_min_epi32(sum_of(template), all(7));
        let with_flag = |flag: usize| {
            let [even, odd] = &rates.significant;
            let (even, odd) = (look_up(&even[flag], class), look_up(&odd[flag], class));
            _mm256_add_ps(paths, _mm256_blend_ps::<ODD_LANES>(even, odd))
        };
        let (mut zero, mut nonzero) = (with_flag(0), with_flag(1));
        let mut origins = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
        if group.starts[index] < f32::INFINITY {
            let start = _mm256_blend_ps::<1>(infinite, _mm256_set1_ps(group.starts[index]));
            let starts = _mm256_cmp_ps::<_CMP_LT_OQ>(start, nonzero);
            (zero, nonzero) =
                (_mm256_blendv_ps(zero, infinite, starts), _mm256_min_ps(start, nonzero));
            for template in templates.iter_mut().chain([&mut template]) {
                *template = _mm256_andnot_si256(cast(starts), *template);
            }
            origins =
                _mm256_or_si256(origins, _mm256_and_si256(cast(starts), all(Decision::STARTS)));
        }

        let count = _mm256_and_si256(_mm256_srlv_epi32(template, all(COUNT_SHIFT)), all(7));
        let excess = _mm256_sub_epi32(sum_of(template), count);
        let one =
            _mm256_min_epi32(_mm256_add_epi32(excess, _mm256_min_epi32(count, all(1))), all(7));
        let decision = |levels| {
            _mm256_or_si256(_mm256_sllv_epi32(levels, all(Decision::LEVEL_SHIFT)), origins)
        };
        // Most values are so small that each quantiser has only 0 and 1 to choose from.
        let (is_small, value) = ((value + 1.0) * 0.5 < 1.0, _mm256_set1_ps(value));
        let (even, odd) = if is_small {
            let cost = distortion(all(1), value, bits_per_error);
            let cost = _mm256_add_ps(look_up(&rates.above_one[0], one), cost);
            ((zero, origins), (_mm256_add_ps(nonzero, cost), decision(all(1))))
        } else {
            let two = _mm256_min_epi32(_mm256_avg_epu16(excess, all(0)), all(7));
            let branch = |levels| {
                let cost = distortion(levels, value, bits_per_error);
                let cost = with_rate(cost, levels, rates, [one, two]);
                (_mm256_add_ps(nonzero, cost), decision(levels))
            };
            let lower = _mm256_add_ps(value, _mm256_cvtepi32_ps(cast(QUANTISERS)));
            let lower = _mm256_cvttps_epi32(_mm256_mul_ps(lower, _mm256_set1_ps(0.5)));
            let even = branch(_mm256_and_si256(_mm256_add_epi32(lower, all(1)), all(!1)));
            (cheaper((zero, origins), even), branch(_mm256_or_si256(lower, all(1))))
        };

        let arriving = |(costs, decisions), parity: usize| {
            let sources = cast(SOURCES[parity]);
            (
                _mm256_permutevar8x32_ps(costs, sources),
                _mm256_permutevar8x32_epi32(decisions, sources),
            )
        };
        let chosen;
        (paths, chosen) = cheaper(arriving(even, 0), arriving(odd, 1));
        decisions[index] = cast(chosen);

        let levels = _mm256_srlv_epi32(chosen, all(Decision::LEVEL_SHIFT));
        let counts = _mm256_sllv_epi32(_mm256_min_epi32(levels, all(1)), all(COUNT_SHIFT));
        let weights = _mm256_or_si256(_mm256_min_epi32(levels, all(CAP)), counts);
        let weights = _mm256_shuffle_epi8(
            weights,
            cast([0_u32, 4, 8, 12, 0, 4, 8, 12].map(|byte| byte * 0x0101_0101)),
        );
        for (template, mask) in templates.iter_mut().zip(cast::<_, [u32; 4]>(dependents[index])) {
            let earlier = _mm256_permutevar8x32_epi32(*template, chosen);
            *template = _mm256_add_epi32(earlier, _mm256_and_si256(weights, all(mask)));
        }
    }
    *costs = cast(paths);
}
