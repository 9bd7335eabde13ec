//! Mends loss without key frames, by reference picture selection. docs/rtp.md has the method.
//!
//! For each receiver it follows which pictures a loss has broken, and takes those out of use. Later
//! frames then predict from one that the receiver still has.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::dpb::{Dpb, Marking};
use super::gop::GopStructure;
use crate::codec::stream::{LayerSet, MAX_LAYERS, PictureId, Request, UnitHeader};
use crate::codec::token_bucket::{Pace, TokenBucket};

const MILLISECOND: u64 = 1_000_000;
/// A receiver that does not say what it has lost is taken to have the frames of this age.
const SETTLED_AGE: u64 = 700 * MILLISECOND;
/// Such a receiver may have nothing at all, so it gets a key frame for so many reports in a row...
const REPORTS_FOR_KEY_FRAME: u32 = 4;
/// ...between which it is not quiet for this long. RTCP may hold each back for 6 s.
const QUIET: u64 = 7000 * MILLISECOND;
/// In frames. A report of an older frame brings a key frame.
const HISTORY: usize = 1024;
/// In frames. An upper layer starts anew from the layer below before it goes further back.
const OLDEST_FOR_UPPER_LAYERS: u32 = 48;

/// How much repair one receiver gets.
struct Ration {
    /// Beyond this [`LinkQuality::lasting_loss`], its upper layers are not mended.
    most_lasting_loss: f32,
    base_fallbacks: Option<Pace>,
    switch_points: Option<Pace>,
    key_frames: Option<Pace>,
}

const fn pace(burst: u64, milliseconds: u64) -> Option<Pace> {
    Some(Pace { burst, period: milliseconds * MILLISECOND })
}

/// A layer that keeps breaking is too large for the link, and its switch points starve those below.
const ALONE: Ration = Ration {
    most_lasting_loss: f32::INFINITY,
    base_fallbacks: None,
    switch_points: pace(4, 1500),
    key_frames: None,
};
/// A repair throws away what its layer has coded since the loss, for all receivers. That costs them
/// little in the base layer, so a receiver with a bad link keeps that, and no more.
const AMONG_OTHERS: Ration = Ration {
    most_lasting_loss: 0.008,
    base_fallbacks: pace(6, 400),
    switch_points: pace(2, 10_000),
    key_frames: pace(2, 5000),
};

/// The frames over which a receiver's losses are averaged.
const LOSS_WINDOW: f32 = 300.0;
/// From so many lost pictures in each frame on, it pays to keep the layers apart above temporal
/// layer 0, where that costs next to nothing...
const FREQUENT_LOSS: f32 = 0.006;
/// ...and from so many of temporal layer 0, in all frames.
const FREQUENT_LASTING_LOSS: f32 = 0.05;
/// From this share of frames lost to late reports on, it pays to wait for them.
const COSTLY_LATENESS: f32 = 0.15;
/// In frames. The DPB cannot hold the fallbacks for a longer wait.
const LONGEST_WAIT: u32 = 16;

/// What a receiver tells the encoder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossReport {
    /// It gets these layers, with so much parity on top, and may report losses. It says so at each
    /// key frame and each change.
    Listening {
        layers: LayerSet,
        parity_percent: u32,
    },
    Lost(PictureId),
    /// Something is lost, or it wants a layer that it has not been getting.
    Unspecified,
}

/// A frame as it was coded.
struct SentFrame {
    number: u32,
    time: u64,
    pictures: Vec<UnitHeader>,
}

impl SentFrame {
    fn layers(&self) -> LayerSet {
        self.pictures.iter().map(|picture| picture.layer).collect()
    }
}

#[derive(Default)]
struct Receiver {
    is_listening: bool,
    /// The layers that are not sent to it.
    unwanted: LayerSet,
    /// By frame number, the layers that it cannot decode.
    broken: BTreeMap<u32, LayerSet>,
    /// The frame numbers and layers that it has reported. Reports come more than once.
    reported: BTreeSet<(u32, usize)>,
    /// What has been asked for on its behalf, and has not been coded yet.
    asked: Option<Request>,
    /// The number of its unspecified reports in a row, and the time of the last.
    unspecified: (u32, u64),
    base_fallbacks: TokenBucket,
    switch_points: TokenBucket,
    key_frames: TokenBucket,
    link: LinkQuality,
}

#[derive(Default)]
struct LinkQuality {
    /// Pictures lost, for each frame.
    loss: f32,
    /// The same in temporal layer 0 alone, where a loss lasts until it is mended.
    lasting_loss: f32,
    /// The median number of frames that are coded before a loss is reported.
    delay: Option<u32>,
    /// The share of frames that it has lost only because reports take longer than a cycle.
    lateness: f32,
    /// What parity packets add to the video.
    parity_percent: u32,
}

impl LinkQuality {
    fn note_frame(&mut self) {
        self.loss -= self.loss / LOSS_WINDOW;
        self.lasting_loss -= self.lasting_loss / LOSS_WINDOW;
        self.lateness -= self.lateness / LOSS_WINDOW;
    }

    fn note_loss(&mut self, is_lasting: bool) {
        self.loss += 1.0 / LOSS_WINDOW;
        self.lasting_loss += f32::from(is_lasting) / LOSS_WINDOW;
    }

    /// For a loss that is reported after `delay` frames. `breaks` says that it has spoilt them all.
    fn note_delay(&mut self, delay: u32, breaks: bool, cycle: u32) {
        let delay = delay.min(LONGEST_WAIT);
        self.delay = Some(self.delay.map_or(delay, |old| delay.clamp(old - 1, old + 1)));
        if breaks {
            self.lateness += delay.saturating_sub(cycle) as f32 / LOSS_WINDOW;
        }
    }
}

impl Receiver {
    fn lacks(&self, number: u32) -> LayerSet {
        self.broken.get(&number).copied().unwrap_or_default()
    }

    fn add(&mut self, number: u32, layers: LayerSet) {
        if !layers.is_empty() {
            self.broken.insert(number, self.lacks(number).union(layers));
        }
    }

    /// Notes the pictures of `frame` that predict from broken ones.
    fn follow(&mut self, frame: &SentFrame) {
        let mut broken = self.lacks(frame.number);
        for UnitHeader { layer, uses_below, references, .. } in &frame.pictures {
            let lacks_below = *uses_below && broken.contains(layer - 1);
            if lacks_below || references.iter().any(|&other| self.lacks(other).contains(*layer)) {
                broken.insert(*layer);
            }
        }
        self.add(frame.number, broken);
    }
}

/// For streams without reordering.
#[derive(Default)]
pub struct Repair {
    /// The latest frames of this GOP.
    history: VecDeque<SentFrame>,
    /// The number of the last switch point in each upper layer that has had one in this GOP.
    switch_points: BTreeMap<usize, u32>,
    receivers: BTreeMap<u32, Receiver>,
    /// The layers that can start anew between key frames.
    switchable: LayerSet,
}

impl Repair {
    pub fn new(switchable: LayerSet) -> Self {
        Self { switchable, ..Self::default() }
    }

    /// Takes note of each frame that is coded.
    pub fn record(&mut self, number: u32, time: u64, pictures: Vec<UnitHeader>, dpb: &Dpb) {
        if number == 0 {
            (self.history, self.switch_points) = Default::default();
            self.receivers.retain(|_, receiver| std::mem::take(&mut receiver.is_listening));
        } else if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        let restarted = pictures.iter().filter(|picture| picture.switch_point);
        self.switch_points.extend(restarted.clone().map(|picture| (picture.layer, number)));
        let answers = number == 0 || restarted.count() > 0;
        let frame = SentFrame { number, time, pictures };
        let oldest = self.history.front().map_or(0, |frame| frame.number);
        let matters = |other: u32| other >= oldest || dpb.frames().any(|f| f.number == other);
        for receiver in self.receivers.values_mut() {
            if number == 0 {
                (receiver.broken, receiver.reported, receiver.unspecified) = Default::default();
            }
            receiver.asked.take_if(|asked| answers && (number == 0 || *asked != Request::KeyFrame));
            receiver.broken.retain(|&other, _| matters(other));
            receiver.reported.retain(|&(other, _)| other >= oldest);
            receiver.follow(&frame);
            receiver.link.note_frame();
        }
        self.history.push_back(frame);
    }

    /// A lost picture must be of the present GOP.
    pub fn report(&mut self, id: u32, report: LossReport, gop: &GopStructure) {
        let (settled, is_alone) = (self.settled(), self.receivers.len() <= 1);
        let receiver = self.receivers.entry(id).or_default();
        receiver.is_listening = true;
        let Some((first, last)) = self.history.front().zip(self.history.back()) else { return };
        let kept = gop.dpb.frames().map(|frame| frame.number);
        match report {
            LossReport::Listening { layers, parity_percent } => {
                receiver.unwanted = LayerSet::ALL.without(layers);
                receiver.link.parity_percent = parity_percent;
                return;
            }
            LossReport::Lost(lost) if lost.number > last.number => return,
            LossReport::Lost(lost) if lost.number < first.number => {
                kept.for_each(|number| receiver.add(number, LayerSet::ALL));
            }
            LossReport::Lost(PictureId { number, layer, .. }) => {
                if layer >= MAX_LAYERS || !receiver.reported.insert((number, layer)) {
                    return;
                }
                let is_lasting = number.is_multiple_of(gop.temporal_period);
                let breaks = is_lasting && !receiver.lacks(number).contains(layer);
                receiver.link.note_loss(is_lasting);
                receiver.link.note_delay(last.number + 1 - number, breaks, gop.fallback_period());
                receiver.add(number, [layer].into_iter().collect());
            }
            // It is known what it lacks, and it waits for its ration.
            LossReport::Unspecified
                if !is_alone
                    && !receiver.reported.is_empty()
                    && !receiver.lacks(last.number).is_empty() =>
            {
                return;
            }
            LossReport::Unspecified => {
                let (count, time) = receiver.unspecified;
                let count = if last.time.saturating_sub(time) < QUIET { count + 1 } else { 1 };
                receiver.unspecified = (count, last.time);
                receiver.link.note_loss(true);
                let trusted = settled.filter(|_| count < REPORTS_FOR_KEY_FRAME);
                for number in kept {
                    let is_trusted = Some(number) <= trusted;
                    receiver.add(number, if is_trusted { self.switchable } else { LayerSet::ALL });
                }
                if is_alone {
                    // Receivers space these reports themselves.
                    receiver.switch_points = TokenBucket::default();
                }
            }
        }
        self.history.iter().for_each(|frame| receiver.follow(frame));
    }

    /// The newest frame that is [`SETTLED_AGE`] old.
    fn settled(&self) -> Option<u32> {
        let limit = self.history.back()?.time.checked_sub(SETTLED_AGE)?;
        let count = self.history.partition_point(|frame| frame.time <= limit);
        Some(self.history[count.checked_sub(1)?].number)
    }

    /// Chooses what the next frame may refer to. Returns what it takes to mend the rest.
    pub fn mend(&mut self, gop: &mut GopStructure) -> Option<Request> {
        let last = self.history.back().filter(|_| !self.receivers.is_empty())?;
        gop.dpb.settled = Some(self.settled().unwrap_or(0));
        let (next, now, coded) = (last.number + 1, last.time, last.layers());
        let is_alone = self.receivers.len() == 1;
        let ration = if is_alone { ALONE } else { AMONG_OTHERS };
        let allows = |bucket: &mut TokenBucket, pace: Option<Pace>| {
            pace.is_none_or(|pace| bucket.allows(now, pace))
        };
        // A repair above temporal layer 0 has to be made again there.
        let is_due = is_alone || next.is_multiple_of(gop.temporal_period);
        let is_in_reach = |layer: usize, number: u32| {
            let is_old = self.switchable.contains(layer) && next - number > OLDEST_FOR_UPPER_LAYERS;
            !is_old && self.switch_points.get(&layer) <= Some(&number)
        };

        let mut wanted = LayerSet::default();
        for receiver in self.receivers.values_mut().filter(|receiver| !receiver.broken.is_empty()) {
            let mut left = LayerSet::default();
            let is_hopeless = receiver.link.lasting_loss > ration.most_lasting_loss;
            let given_up = if is_hopeless { self.switchable } else { LayerSet::default() };
            for layer in coded.without(receiver.unwanted).without(given_up).iter() {
                let Receiver { broken, base_fallbacks, .. } = receiver;
                let is_lost = |number| broken.get(&number).is_some_and(|it| it.contains(layer));
                let in_use = gop.dpb.marked(Marking::ShortTerm);
                let in_use = in_use.filter(|frame| !frame.spoilt.contains(layer));
                let in_use = in_use.map(|frame| frame.number).chain(gop.dpb.fallbacks(layer).max());
                if in_use.max().is_some_and(is_lost) {
                    if !gop.dpb.fallbacks(layer).any(|it| !is_lost(it) && is_in_reach(layer, it)) {
                        left.insert(layer);
                        continue;
                    }
                    let pace = ration.base_fallbacks.filter(|_| !self.switchable.contains(layer));
                    if !is_due || !left.is_empty() || !allows(base_fallbacks, pace) {
                        // The layers above would predict from a broken one.
                        break;
                    }
                }
                gop.dpb.spoil(layer, is_lost);
            }

            let request = Request::for_layers(left, self.switchable);
            let is_granted = match request.filter(|_| request != receiver.asked) {
                Some(Request::KeyFrame) => allows(&mut receiver.key_frames, ration.key_frames),
                Some(_) => allows(&mut receiver.switch_points, ration.switch_points),
                None => false,
            };
            if is_granted {
                (receiver.asked, wanted) = (request, wanted.union(left));
            }
        }
        let late = self.lone_link().filter(|link| link.lateness > COSTLY_LATENESS);
        // To the nearest cycle, as each further one costs bits.
        let half_cycle = gop.fallback_period() / 2;
        gop.wait_for_reports(late.and_then(|link| link.delay?.checked_sub(half_cycle)));
        Request::for_layers(wanted, self.switchable)
    }

    /// Whether layers should do without the one below, so that a loss in one spares the others.
    pub fn keeps_layers_apart(&self, temporal_layer: u8) -> bool {
        self.lone_link().is_some_and(|link| match temporal_layer {
            0 => link.lasting_loss > FREQUENT_LASTING_LOSS,
            _ => link.loss > FREQUENT_LOSS,
        })
    }

    /// The part of the bitrate that parity packets leave to the video.
    pub fn video_share(&self) -> f64 {
        100.0 / (100.0 + self.lone_link().map_or(0.0, |link| link.parity_percent.into()))
    }

    /// Precautions cost bits in every frame, so only a receiver that is alone gets them.
    fn lone_link(&self) -> Option<&LinkQuality> {
        let receiver = self.receivers.values().next().filter(|_| self.receivers.len() == 1);
        receiver.map(|receiver| &receiver.link)
    }
}
