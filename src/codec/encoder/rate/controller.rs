//! Takes each mini-GOP's frames, and starts the rate control of their pictures.

use std::collections::VecDeque;

use super::allocation::{AREA_POWER, LayerAllocation, RateTarget};
use super::forecast::{Forecast, RatePicture};
use super::quantizer::{QuantizerChoice, QuantizerSearch};
use super::recode::RecodeLoop;
use super::settings::{MAX_QUANTIZER, Rate, RateControl};
use super::size_model::PictureKind::{self, Inter, Key, SwitchPoint};
use super::size_model::{SizeModel, typical_quantizer};
use super::state::RateState;
use super::warnings::Constraint;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::encoder::base_codec::BaseRate;
use crate::codec::encoder::gop::MAX_LOW_DELAY_CYCLE;
use crate::codec::encoder::lookahead::{Complexity, LayerSource};
use crate::codec::encoder::picture_encoder::{Payload, PictureEncoder};
use crate::codec::error::{ConfigError, Error};
use crate::codec::schedule::{Promise, Scheduler};
use crate::codec::stream::{
    FrameHeader, InterLayerPrediction, LayerSet, Ratio, Timing, UnitHeader,
};

/// With reordering, a quantiser may be chosen before this many earlier pictures' sizes are known.
/// More lets more pictures be coded at once, but with a poorer guess at the VBV.
const MAX_UNKNOWN_SIZES: usize = 6;
/// The fewest inter pictures from which a scene's rate is forecast: one low-delay cycle.
const MIN_RECENT: usize = MAX_LOW_DELAY_CYCLE as usize;
/// Without reordering, the proportions of the bytes of a picture at each level.
const LOW_DELAY_WEIGHTS: [f64; 4] = [3.3, 1.5, 0.7, 0.45];
/// In CBR, a low-delay cycle lasts at most this share of the VBV. In a longer one the first
/// picture cannot get the bytes that it deserves, and the others make poor use of the rest.
const LOW_DELAY_VBV_SHARE: f64 = 0.75;
/// A mini-GOP of so many frames spreads its bytes evenly enough...
const LONG_MINI_GOP: f64 = 8.0;
/// ...to last this share of the VBV in CBR. A shorter one may last half.
const LONG_MINI_GOP_VBV_SHARE: f64 = 0.9;
/// The share of the VBV that a forecast lets one picture have.
const MAX_PICTURE_SHARE: f64 = 0.7;
/// In seconds, for a video with no frame rate, until timestamps give a better value.
const ASSUMED_PERIOD: f64 = 1.0 / 30.0;

/// What rate control needs to know of a frame.
pub struct RateFrame {
    pub header: FrameHeader,
    pub timing: Timing,
    /// The bytes of its headers and attachments.
    pub overhead: usize,
    /// The bytes that an external base adds to its access unit.
    pub base_bytes: usize,
    pub level: u8,
    /// The frames in a low-delay cycle.
    pub low_delay_length: u32,
    /// The frames from one of temporal layer 0 to the next.
    pub temporal_period: u32,
    pub layers: usize,
    pub switch_points: LayerSet,
    pub starts_scene: bool,
}

/// What the controller keeps for one layer.
struct LayerController {
    /// After the newest picture.
    state: Promise<RateState>,
    /// The newest pictures that have been started, each with its number and the state before it.
    started: VecDeque<(u32, RatePicture, Promise<RateState>)>,
    /// The inter pictures of the newest mini-GOPs.
    recent_inter: VecDeque<Vec<RatePicture>>,
    last_key: Option<RatePicture>,
    /// For the newest mini-GOP's first picture. It becomes the next one's nominal quantiser.
    anchor_choice: Option<Promise<QuantizerChoice>>,
    /// The quantiser for which the look-ahead prepared the newest mini-GOP.
    nominal: f32,
    /// What is likely to follow the newest mini-GOP, up to the next picture of level 0.
    expected: Vec<RatePicture>,
    /// The pictures of the newest mini-GOP that have not been started.
    pending: VecDeque<RatePicture>,
}

#[derive(Default)]
pub struct RateController {
    allocation: LayerAllocation,
    rate: Rate,
    reordering: bool,
    key_interval: f64,
    /// Empty while there is no rate to keep to.
    targets: Vec<RateTarget>,
    layers: Vec<LayerController>,

    period: f64,
    jitter: f64,
    last_dts: Option<i64>,
    /// When the last frame of the newest mini-GOP is shown.
    anchor_pts: i64,
    /// When the video ends, if that is known.
    pub end: Option<i64>,
    /// The part of each rate that is left for the video, where RTP's parity packets take some.
    pub video_share: Option<f64>,
}

impl RateController {
    pub fn new(
        allocation: LayerAllocation,
        reordering: bool,
        frame_rate: Ratio,
        key_interval: Option<u32>,
    ) -> Self {
        let key_interval = key_interval.map_or(f64::INFINITY, f64::from);
        Self { allocation, reordering, key_interval, period: period(frame_rate), ..Self::default() }
    }

    /// Takes over the VBVs of a controller whose pictures have all been coded.
    pub fn continue_from(&mut self, previous: &Self) {
        let states = previous.layers.iter().filter_map(|control| control.state.wait().ok());
        let control = |(layer, old): (usize, &RateState)| {
            let model = self.model(layer.min(self.allocation.layers.len() - 1));
            let fresh = RateState::new(old.vbv.target, model, None);
            LayerController::new(RateState { vbv: old.vbv, age: old.age, ..fresh })
        };
        self.layers = states.enumerate().map(control).collect();
    }

    /// Returns a warning if some of `rate` has no effect.
    pub fn set_rate(&mut self, rate: &Rate) -> Result<Option<&'static str>, ConfigError> {
        let warning = self.allocation.check(rate)?;
        self.rate.clone_from(rate);
        Ok(warning)
    }

    pub fn mode(&self) -> RateControl {
        self.rate.mode(self.allocation.zero_latency)
    }

    pub fn base_rate(&self, quantizer: f32, layers: usize) -> BaseRate {
        self.allocation.base_rate(&self.rate, quantizer, layers)
    }

    pub fn has_targets(&self) -> bool {
        !self.targets.is_empty()
    }

    /// The frames that a low-delay cycle should have: a power of two.
    pub fn low_delay_length(&self) -> u32 {
        if self.mode() != RateControl::Cbr {
            return MAX_LOW_DELAY_CYCLE;
        }
        let frames = LOW_DELAY_VBV_SHARE * f64::from(self.rate.buffer) / 1000.0 / self.period;
        1 << (frames as u32).clamp(1, MAX_LOW_DELAY_CYCLE).ilog2()
    }

    /// The most frames that the next mini-GOP should have. In CBR that is half of the VBV's length
    /// while the VBV holds back the pictures of level 0, as they then need to come more often.
    pub fn longest_mini_gop(&self) -> Result<usize, Error> {
        let mut is_held_back = false;
        if self.reordering && self.mode() == RateControl::Cbr {
            for choice in self.layers.iter().filter_map(|layer| layer.anchor_choice.as_ref()) {
                is_held_back |= choice.wait()?.constraint == Some(Constraint::Vbv);
            }
        }
        let held = f64::from(self.rate.buffer) / 1000.0 / self.period;
        Ok(if is_held_back { 1 << ((held / 2.0) as usize).max(1).ilog2() } else { usize::MAX })
    }

    /// Brings the targets up to date for a mini-GOP of so many `layers`, and returns the quantiser
    /// for which the look-ahead should prepare each layer. [`Self::encode`] corrects it later.
    pub fn nominal_quantizers(&mut self, quantizer: f32, layers: usize) -> Result<Vec<f32>, Error> {
        let Some(targets) = self.allocation.targets(&self.rate, quantizer, layers) else {
            (self.targets, self.layers, self.last_dts) = Default::default();
            let offsets = self.allocation.quantizer_offsets[..layers].iter();
            return Ok(offsets.map(|offset| (quantizer + offset).min(MAX_QUANTIZER)).collect());
        };
        let share = self.video_share.unwrap_or(1.0);
        let targets: Vec<_> = targets.into_iter().map(|target| target.scaled(share)).collect();
        if targets != self.targets {
            self.retarget(targets)?;
        }
        for (layer, (control, target)) in self.layers.iter_mut().zip(&self.targets).enumerate() {
            let area = self.allocation.area(layer);
            let likely = match (&control.anchor_choice, target.average) {
                (Some(anchor_choice), _) => anchor_choice.wait().map(|c| c.quantizer - c.offset)?,
                (None, Some(rate)) => typical_quantizer(area, rate * self.period),
                (None, None) => target.finest,
            };
            control.nominal =
                likely.clamp(target.finest.max(0.0), target.coarsest.min(MAX_QUANTIZER));
        }
        Ok(self.layers.iter().map(|control| control.nominal).collect())
    }

    /// Waits for the pictures under way, as their layers' VBVs may have to be shared out anew.
    fn retarget(&mut self, targets: Vec<RateTarget>) -> Result<(), Error> {
        let states = self.layers.iter().map(|control| control.state.wait().cloned());
        let states: Vec<RateState> = states.collect::<Result<_, _>>()?;
        // When layers come or go, what is in their VBVs is still in that of the whole stream.
        let fullness: f64 = states.iter().map(|state| state.vbv.fullness).sum();
        let fill = fullness / targets.iter().map(RateTarget::capacity).sum::<f64>();
        let are_same = states.len() == targets.len();
        let time = states.first().and_then(|state| state.vbv.time);
        self.layers.truncate(targets.len());
        for (layer, &target) in targets.iter().enumerate() {
            let new = || RateState::new(target, self.model(layer), time);
            let mut state = states.get(layer).cloned().unwrap_or_else(new);
            let fullness = if are_same { state.vbv.fullness } else { fill * target.capacity() };
            state.retarget(target, fullness);
            match self.layers.get_mut(layer) {
                Some(old) => (old.state, old.started) = (Promise::ready(state), [].into()),
                None => self.layers.push(LayerController::new(state)),
            }
        }
        self.targets = targets;
        Ok(())
    }

    fn model(&self, layer: usize) -> SizeModel {
        let area = self.allocation.area(layer);
        let scale =
            (area / self.allocation.area(self.allocation.layers.len() - 1)).powf(AREA_POWER);
        SizeModel::new(scale as f32, area as f32, self.reordering)
    }

    /// Takes the next mini-GOP, in coding order.
    pub fn add_mini_gop(&mut self, frames: &[RateFrame], complexities: &Promise<Vec<Complexity>>) {
        self.anchor_pts = frames[0].timing.pts;
        for frame in frames {
            let dts = frame.timing.dts;
            if let Some(last) = self.last_dts.replace(dts) {
                // One long pause says little of the frames to come.
                let gap = ((dts - last) as f64 / 1e9).min(4.0 * self.period);
                self.jitter += ((gap - self.period).abs() - self.jitter) / 8.0;
                self.period = (self.period + (gap - self.period) / 8.0).max(1e-4);
            }
        }
        for (layer, control) in self.layers.iter_mut().enumerate() {
            // A layer that can be sent by itself must have room for the headers too.
            let stands_alone =
                self.allocation.layers[layer].prediction == InterLayerPrediction::Off;
            let pays_for_base = self.allocation.external_base && layer == 1;
            let overhead = |frame: &RateFrame| match (pays_for_base, stands_alone) {
                (true, _) => frame.overhead + frame.base_bytes,
                (false, true) => frame.overhead,
                (false, false) => 0,
            };
            let picture = |(index, frame): (usize, &RateFrame)| RatePicture {
                complexities: complexities.clone(),
                index,
                kind: frame.kind(layer, self.reordering),
                is_repair: !self.reordering && frame.is_repair(layer),
                temporal_layer: frame.header.temporal_layer,
                offset: 0.0,
                dts: frame.timing.dts,
                overhead: overhead(frame) as f64,
                weight: match self.targets[layer].temporal_shares {
                    _ if self.reordering => 1.0,
                    Some(shares) => {
                        shares.weight(frame.header.temporal_layer, frame.temporal_period)
                    }
                    None => frame.low_delay_weight(),
                },
            };
            let coded = frames.iter().enumerate().filter(|(_, frame)| layer < frame.layers);
            control.add_mini_gop(coded.map(picture).collect(), frames[0].starts_scene);
            let cycle = if self.reordering { 0 } else { frames[0].low_delay_length as usize };
            control.expect_repeat(cycle, self.period);
        }
    }

    /// As [`PictureEncoder::encode`], for a layer's next picture, at a quantiser chosen for it.
    pub fn encode(
        &mut self,
        scheduler: &Scheduler,
        encoder: &PictureEncoder,
        frame: &RateFrame,
        (header, refs): (&UnitHeader, PictureRefs),
        source: Promise<LayerSource>,
    ) -> (CodedPicture, Promise<Payload>) {
        let temporal_period = f64::from(frame.temporal_period);
        let (control, frame) = (&mut self.layers[header.layer], frame.header.clone());
        // After a loss, one layer may have to do without the frame's nearest reference.
        let lacks_nearest =
            !self.reordering && header.references.first() != frame.references.first();
        if let Some(next) = control.pending.front_mut().filter(|_| lacks_nearest) {
            next.is_repair |= matches!(next.kind, Inter(_));
        }
        // A picture waits for its references anyway, so their sizes can be known.
        let is_unknown = |(number, ..): &&(u32, _, _)| !frame.references.contains(number);
        let current = control.started.iter().rev().take_while(is_unknown).count();
        let unknown = control.started.range(control.started.len() - current..);
        let known = unknown.clone().next().map_or(&control.state, |(.., before)| before).clone();
        let time_left = self.end.map(|end| (end - self.anchor_pts) as f64 / 1e9);
        let forecast = Forecast {
            ahead: unknown.map(|(_, p, _)| p).chain(&control.pending).cloned().collect(),
            current,
            expected: control.expected.clone(),
            recent_inter: control.recent_inter.iter().flatten().cloned().collect(),
            last_key: control.last_key.clone(),
            key_interval: self.key_interval,
            reordering: self.reordering,
            max_picture_bytes: MAX_PICTURE_SHARE * self.targets[header.layer].capacity(),
            period: self.period,
            jitter: self.jitter,
            until_key: (self.key_interval - f64::from(frame.number) - 1.0) * self.period,
            size: self.allocation.size(header.layer),
            remaining: time_left.filter(|&left| left >= 0.0).map(|left| left - self.period),
        };
        let (after, copy) = (forecast.needs().chain([known.done()]), forecast.clone());
        let choice = scheduler.spawn(after, move || {
            let state = known.get()?;
            let offsets = state.temporal.before(&copy.ahead[0], &state.vbv.target).offsets;
            QuantizerSearch::new(state, &copy.with_offsets(&offsets)?)?.choose()
        });

        let before = control.state.clone();
        if forecast.picture().index == 0 {
            control.anchor_choice = Some(choice.clone());
        }
        let next = control.pending.pop_front();
        control.started.extend(next.map(|picture| (frame.number, picture, before.clone())));
        if !self.reordering || control.started.len() > MAX_UNKNOWN_SIZES {
            control.started.pop_front();
        }
        let (nominal, header) = (control.nominal, header.clone());
        let recode =
            RecodeLoop { forecast, choice, nominal, before, frame, temporal_period, header };
        let (coded, payload, state) = recode.encode(scheduler, encoder, refs, source);
        control.state = state;
        (coded, payload)
    }
}

impl RateFrame {
    fn kind(&self, layer: usize, reordering: bool) -> PictureKind {
        let is_intra = self.header.number == 0 && self.header.refresh.is_none();
        if is_intra || (self.starts_scene && !reordering) {
            Key
        } else if self.switch_points.contains(layer) {
            SwitchPoint
        } else {
            Inter(self.level)
        }
    }

    /// For a frame of a low-delay cycle.
    fn is_repair(&self, layer: usize) -> bool {
        let distances = self.header.references.iter().map(|n| n.abs_diff(self.header.number));
        let is_far = distances.min().is_some_and(|nearest| nearest > MAX_LOW_DELAY_CYCLE);
        is_far || (self.level > 0 && self.switch_points.contains(layer))
    }

    /// The frame's bytes over those of a mean frame of its low-delay cycle.
    fn low_delay_weight(&self) -> f64 {
        let length = self.low_delay_length;
        let level = |number: u32| length.ilog2() - number.trailing_zeros();
        let sum: f64 = (1..=length).map(|number| LOW_DELAY_WEIGHTS[level(number) as usize]).sum();
        LOW_DELAY_WEIGHTS[usize::from(self.level)] * f64::from(length) / sum
    }
}

impl LayerController {
    fn new(state: RateState) -> Self {
        Self {
            state: Promise::ready(state),
            started: VecDeque::new(),
            recent_inter: VecDeque::new(),
            last_key: None,
            anchor_choice: None,
            nominal: 0.0,
            expected: Vec::new(),
            pending: VecDeque::new(),
        }
    }

    fn add_mini_gop(&mut self, pictures: Vec<RatePicture>, starts_scene: bool) {
        let first = &pictures[0];
        if first.kind == Key {
            self.last_key = Some(first.clone());
            if starts_scene {
                self.recent_inter.clear();
            }
        } else if !first.is_repair {
            // In a forecast, a switch point counts as the picture of level 0 that it replaces.
            let ordinary = |picture: &RatePicture| match picture.kind {
                SwitchPoint => RatePicture { kind: Inter(0), ..picture.clone() },
                _ => picture.clone(),
            };
            self.recent_inter.push_back(pictures.iter().map(ordinary).collect());
            while self.recent_inter.iter().skip(1).map(Vec::len).sum::<usize>() >= MIN_RECENT {
                self.recent_inter.pop_front();
            }
        }
        self.pending = pictures.into();
    }

    /// Takes the last `cycle` of low delay to repeat itself, or for 0 the last mini-GOP.
    fn expect_repeat(&mut self, cycle: usize, period: f64) {
        let recent: Vec<_> = self.recent_inter.iter().flatten().collect();
        let length = if cycle > 0 { cycle } else { self.recent_inter.back().map_or(0, Vec::len) };
        let last = recent.len().checked_sub(length).map_or(&[][..], |start| &recent[start..]);
        let count = last.iter().position(|picture| picture.kind == Inter(0)).map_or(0, |at| at + 1);
        let now = self.pending.back().map_or(0, |picture| picture.dts);
        let again = |(picture, step): (&&RatePicture, u32)| RatePicture {
            dts: now.saturating_add((f64::from(step) * period * 1e9) as i64),
            ..(*picture).clone()
        };
        self.expected = last[..count].iter().zip(1..).map(again).collect();
    }
}

/// The most frames in a mini-GOP in CBR. Most of its bytes come at its start, and the VBV must hold
/// them. Temporal layers need a mini-GOP of at least their period, or no reordering.
pub fn max_cbr_mini_gop(rate: &Rate, frame_rate: Ratio, temporal_period: u32) -> usize {
    let held = f64::from(rate.buffer) / 1000.0 / period(frame_rate);
    let least = f64::from(temporal_period);
    let long = LONG_MINI_GOP_VBV_SHARE * held;
    let most = if long >= LONG_MINI_GOP { long } else { held / 2.0 };
    if least > LOW_DELAY_VBV_SHARE * held { 1 } else { most.max(least) as usize }
}

/// In seconds.
pub fn period(frame_rate: Ratio) -> f64 {
    match frame_rate.numerator {
        0 => ASSUMED_PERIOD,
        frames => f64::from(frame_rate.denominator) / f64::from(frames),
    }
}
