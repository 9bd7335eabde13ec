//! What the kernels' tests share.

use std::fmt::Debug;

use fastrand::Rng;

use super::Kernels;
use crate::codec::picture::{Sample, Size, View, ViewMut};

/// Runs `test::<S>(rng, depth)` at every depth, with a fixed seed.
macro_rules! at_every_depth {
    ($test:ident) => {
        let rng = &mut fastrand::Rng::with_seed(1);
        $test::<u8>(rng, 8);
        $test::<u16>(rng, 10);
        $test::<u16>(rng, 12);
    };
}
pub(super) use at_every_depth;

/// Asserts that `run` gives the same with every tier as with the reference, and returns that.
#[track_caller]
pub fn checked<T: PartialEq>(case: impl Debug, run: impl Fn(Kernels) -> T) -> T {
    let reference = run(Kernels::SCALAR);
    for kernels in Kernels::available().skip(1) {
        assert!(run(kernels) == reference, "the {} kernel differs for {case:?}", kernels.name());
    }
    reference
}

/// Every size whose sides are multiples of 4, up to 64.
pub fn all_sizes() -> impl Iterator<Item = Size> {
    (1..=16).flat_map(|h| (1..=16).map(move |w| Size::new(4 * w, 4 * h)))
}

/// Every size whose sides are powers of two from 4 to 64.
pub fn transform_sizes() -> impl Iterator<Item = Size> {
    all_sizes().filter(|size| size.area().is_power_of_two())
}

/// Values from `low` to `high`: any, or only those two at random, or only one of them.
pub fn values(rng: &mut Rng, count: usize, low: i32, high: i32) -> Vec<i32> {
    let kind = rng.u8(0..6);
    let mut value = || match kind {
        0 => low,
        1 => high,
        2 | 3 => [low, high][rng.usize(0..2)],
        _ => rng.i32(low..=high),
    };
    (0..count).map(|_| value()).collect()
}

/// Like [`values`], within `-limit - 1..=limit`.
pub fn words(rng: &mut Rng, count: usize, limit: i16) -> Vec<i16> {
    values(rng, count, (!limit).into(), limit.into()).into_iter().map(|v| v as i16).collect()
}

/// A block with an odd stride, in a buffer that ends with its last sample.
#[derive(Clone, PartialEq, Debug)]
pub struct Samples<S> {
    pub data: Vec<S>,
    stride: usize,
    size: Size,
}

impl<S: Sample> Samples<S> {
    pub fn from_fn(size: Size, mut value: impl FnMut(usize, usize) -> i32) -> Self {
        let stride = size.w + 3;
        let data = (0..stride * size.h - 3).map(|i| S::new(value(i % stride, i / stride)));
        Self { data: data.collect(), stride, size }
    }

    pub fn random(rng: &mut Rng, size: Size, depth: u8) -> Self {
        let values = values(rng, (size.w + 3) * size.h, 0, (1 << depth) - 1);
        Self::from_fn(size, |x, y| values[y * (size.w + 3) + x])
    }

    /// What `write` makes of a block that held a pattern.
    pub fn written(size: Size, write: impl FnOnce(ViewMut<S>)) -> Self {
        Self::from_fn(size, |x, y| (x + y) as i32).changed(write)
    }

    pub fn changed(&self, change: impl FnOnce(ViewMut<S>)) -> Self {
        let mut copy = self.clone();
        change(ViewMut::new(&mut copy.data, self.stride));
        copy
    }

    pub fn view(&self) -> View<'_, S> {
        View::new(&self.data, self.stride)
    }

    pub fn get(&self, x: usize, y: usize) -> i32 {
        self.data[y * self.stride + x].get()
    }

    /// Whether `holds(x, y, value)` all over the block.
    pub fn all(&self, holds: impl Fn(usize, usize, i32) -> bool) -> bool {
        (0..self.size.h).all(|y| (0..self.size.w).all(|x| holds(x, y, self.get(x, y))))
    }
}
