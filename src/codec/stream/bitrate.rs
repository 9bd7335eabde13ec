//! Measures the rate of each operating point, and tells which ones fit into a limit.
//!
//! All times are nanoseconds of the stream's own, and all rates are kbit/s.

use std::collections::VecDeque;

use super::access_unit::AccessUnit;
use super::operating_point::LayerSet;
use super::sequence::Sequence;
use super::{MAX_LAYERS, MAX_TEMPORAL_LAYERS};

const SECOND: u64 = 1_000_000_000;
/// Rates are means over this time, which evens out key frames.
const WINDOW: u64 = 4 * SECOND;
/// Bounds the window where times stand still.
const MOST_FRAMES: usize = 4096;

/// A point that went over the limit must fit for this long before it is used again. The time
/// doubles whenever it goes over again within `MAX_HOLD_OFF`.
const MIN_HOLD_OFF: u64 = 4 * SECOND;
const MAX_HOLD_OFF: u64 = 32 * SECOND;
/// A point is used again at once if the limit is raised this far above its peak rate.
const CLEAR_MARGIN: f64 = 1.15;

type ByPoint<T> = [[T; MAX_LAYERS]; MAX_TEMPORAL_LAYERS as usize];

/// What one frame adds to each operating point.
#[derive(Clone, Copy)]
struct FrameBytes {
    time: u64,
    temporal_layer: u8,
    /// For each layer, with all that it needs.
    bytes: [u64; MAX_LAYERS],
}

impl FrameBytes {
    fn at(&self, layer: usize, temporal_layer: usize) -> u64 {
        if usize::from(self.temporal_layer) <= temporal_layer { self.bytes[layer] } else { 0 }
    }
}

/// Keeps an operating point near the limit from being switched on and off.
#[derive(Clone, Copy, Default)]
struct Hysteresis {
    is_excluded: bool,
    /// When it was last over the limit.
    last_over: Option<u64>,
    /// Its highest rate since it last went over the limit.
    peak: f64,
    is_over: bool,
    hold_off: u64,
}

impl Hysteresis {
    fn update(&mut self, now: u64, rate: f64, limit: f64) {
        let fitted_for = self.last_over.map_or(u64::MAX, |last| now - last);
        let was_over = std::mem::replace(&mut self.is_over, rate > limit);
        if !self.is_over {
            self.is_excluded &= fitted_for < self.hold_off && limit < self.peak * CLEAR_MARGIN;
            return;
        }
        if !self.is_excluded {
            let is_over_again = fitted_for < self.hold_off + MAX_HOLD_OFF;
            // A limit that drops far is the link's doing, and no sign of a rate that oscillates.
            let oscillates = is_over_again && rate < limit * CLEAR_MARGIN;
            self.hold_off =
                if oscillates { 2 * self.hold_off } else { 0 }.clamp(MIN_HOLD_OFF, MAX_HOLD_OFF);
        }
        self.peak = if was_over { self.peak.max(rate) } else { rate };
        (self.is_excluded, self.last_over) = (true, Some(now));
    }
}

#[derive(Default)]
pub struct RateMeter {
    now: u64,
    last_dts: Option<i64>,
    window: VecDeque<FrameBytes>,
    /// The sums over the window.
    bytes: ByPoint<u64>,
    hysteresis: ByPoint<Hysteresis>,
}

impl RateMeter {
    /// Counts `unit`, which has `size` bytes, and holds each rate against `limit`.
    pub fn count(
        &mut self,
        sequence: &Sequence,
        unit: &AccessUnit,
        size: usize,
        limit: Option<u32>,
    ) {
        let (header, dts) = (&sequence.header, sequence.timing(&unit.frame).dts);
        // Times step back where streams are joined.
        let step = self.last_dts.replace(dts).map_or(0, |last| dts.saturating_sub(last).max(0));
        self.now += (step as u64).min(WINDOW);

        let mut bytes = [0; MAX_LAYERS];
        for (layer, bytes) in bytes.iter_mut().enumerate().take(header.layers.len()) {
            let needed = header.needed_for(layer, unit.key.is_some());
            let dropped = unit.pictures.iter().filter(|picture| !needed.contains(picture.layer));
            *bytes = (size - dropped.map(|picture| picture.size).sum::<usize>()) as u64;
        }
        self.slide(FrameBytes { time: self.now, temporal_layer: unit.frame.temporal_layer, bytes });

        let Some(limit) = limit else { return self.hysteresis = ByPoint::default() };
        for temporal_layer in 0..header.temporal_layers.into() {
            for layer in 0..header.layers.len() {
                let rate = self.rate(layer, temporal_layer);
                self.hysteresis[temporal_layer][layer].update(self.now, rate, limit.into());
            }
        }
    }

    fn slide(&mut self, newest: FrameBytes) {
        self.window.push_back(newest);
        self.apply(newest, |sum, bytes| sum + bytes);
        while let Some(&oldest) = self.window.front()
            && (self.now - oldest.time >= WINDOW || self.window.len() > MOST_FRAMES)
        {
            self.window.pop_front();
            self.apply(oldest, |sum, bytes| sum - bytes);
        }
    }

    fn apply(&mut self, frame: FrameBytes, change: impl Fn(u64, u64) -> u64) {
        for (temporal_layer, sums) in self.bytes.iter_mut().enumerate() {
            for (layer, sum) in sums.iter_mut().enumerate() {
                *sum = change(*sum, frame.at(layer, temporal_layer));
            }
        }
    }

    /// Until the window has filled, the frames after the opening key frame stand in for the rest.
    fn rate(&self, layer: usize, temporal_layer: usize) -> f64 {
        let opening = self.window.front().map_or(0, |first| first.at(layer, temporal_layer));
        let rest = self.bytes[temporal_layer][layer] - opening;
        let rate = |bytes: u64, time: u64| bytes as f64 * 8e6 / time as f64;
        rate(opening, WINDOW) + rate(rest, self.now.clamp(SECOND, WINDOW))
    }

    /// The layers that fit, at their lowest frame rate at least.
    pub fn layers(&self) -> LayerSet {
        (0..MAX_LAYERS).filter(|&layer| !self.hysteresis[0][layer].is_excluded).collect()
    }

    /// The highest temporal layer at which `layer` fits, or else the lowest.
    pub fn temporal_layer(&self, layer: usize) -> u8 {
        let fitting =
            self.hysteresis[1..].iter().take_while(|hysteresis| !hysteresis[layer].is_excluded);
        fitting.count() as u8
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a point is excluded, for each tenth of a second, given its rate and the limit then.
    fn excluded(seconds: u64, at: impl Fn(f64) -> (f64, f64)) -> Vec<bool> {
        let mut hysteresis = Hysteresis::default();
        let step = |tick: u64| {
            let (rate, limit) = at(tick as f64 / 10.0);
            hysteresis.update(tick * SECOND / 10, rate, limit);
            hysteresis.is_excluded
        };
        (0..seconds * 10).map(step).collect()
    }

    fn changes(excluded: &[bool]) -> Vec<usize> {
        (1..excluded.len()).filter(|&tick| excluded[tick] != excluded[tick - 1]).collect()
    }

    #[test]
    fn a_rate_or_a_limit_that_wavers_settles() {
        for (period, most) in [(1.0, 1), (5.0, 1), (10.0, 3), (30.0, 5)] {
            let wave = |time: f64| 100.0 + 5.0 * (time / period * std::f64::consts::TAU).sin();
            for excluded in
                [excluded(300, |t| (wave(t), 100.0)), excluded(300, |t| (100.0, wave(t)))]
            {
                assert!((1..=most).contains(&changes(&excluded).len()), "{:?}", changes(&excluded));
            }
        }
    }

    #[test]
    fn a_point_comes_back_at_once_with_a_margin_and_after_a_while_without() {
        for (raised, back) in [(120.0, 20), (101.0, 59)] {
            let limit = |time| if (1.0..2.0).contains(&time) { 50.0 } else { raised };
            assert_eq!(changes(&excluded(10, |time| (100.0, limit(time)))), [10, back]);
        }
    }
}
