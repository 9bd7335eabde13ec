//! A short motion search: a diamond over whole samples by SAD, from vectors found nearby.

use arrayvec::ArrayVec;

use super::super::motion::{DIAMOND, difference_bits, fraction};
use super::{CtuSearch, UNIT};
use crate::codec::block::{Area, MotionVector};
use crate::codec::picture::{Sample, Size, View};

/// The most steps of one sample that a search takes from its best start.
const MAX_STEPS: usize = 8;
/// Blocks with a longer side are compared in every second row.
const LARGEST_IN_FULL: usize = 16;

impl<S: Sample> CtuSearch<'_, '_, S> {
    /// The best vector into a temporal reference, with a fraction fitted to the SADs around it.
    pub(super) fn search_vector(
        &self,
        area: Area,
        reference: usize,
        predictor: MotionVector,
        starts: impl Iterator<Item = MotionVector>,
    ) -> MotionVector {
        let pic = self.pic;
        let plane = pic.inputs.references[reference].plane::<S>(0);
        let area = Area { h: area.clipped(pic.setup.coded_size()).h.max(UNIT), ..area };
        let skipped = usize::from(area.w > LARGEST_IN_FULL);
        let (source, size) = (pic.source::<S>(0, area), Size::new(area.w, area.h >> skipped));
        let source = View::new(source.data, source.stride << skipped);
        let sad = |(x, y): (i16, i16)| {
            let x =
                (area.x as isize + isize::from(x)).clamp(-(area.w as isize), plane.size.w as isize);
            let y =
                (area.y as isize + isize::from(y)).clamp(-(area.h as isize), plane.size.h as isize);
            let other = plane.at(x, y);
            let other = View::new(other.data, other.stride << skipped);
            (pic.inputs.kernels.sad(source, other, size) << skipped) as f32
        };
        let quarters = |(x, y): (i16, i16)| MotionVector::new(x.wrapping_mul(4), y.wrapping_mul(4));
        let rate = |whole| self.model.sqrt_lambda * difference_bits(quarters(whole) - predictor);

        let (mut best, mut centre, mut least) = ((0, 0), 0.0, f32::INFINITY);
        let mut tried = ArrayVec::<(i16, i16), 8>::new();
        for start in starts.chain([predictor]) {
            let whole = (start.x.saturating_add(2) >> 2, start.y.saturating_add(2) >> 2);
            if !tried.contains(&whole) && tried.try_push(whole).is_ok() {
                let error = sad(whole);
                if error + rate(whole) < least {
                    (best, centre, least) = (whole, error, error + rate(whole));
                }
            }
        }
        // The side that the last step came from, and the SAD there.
        let mut behind = (DIAMOND.len(), 0.0);
        for _ in 0..MAX_STEPS {
            let (from, before, mut around, mut step) = (best, centre, [0.0; 4], None);
            for (side, (x, y)) in DIAMOND.into_iter().enumerate() {
                let whole = (from.0 + x, from.1 + y);
                around[side] = if side == behind.0 { behind.1 } else { sad(whole) };
                if around[side] < least && around[side] + rate(whole) < least {
                    (best, centre, least) = (whole, around[side], around[side] + rate(whole));
                    step = Some(side);
                }
            }
            let Some(side) = step else {
                let [left, right, up, down] = around;
                let (x, y) = (fraction(left, centre, right), fraction(up, centre, down));
                return quarters(best) + MotionVector::new(x, y);
            };
            behind = (side ^ 1, before);
        }
        quarters(best)
    }
}
