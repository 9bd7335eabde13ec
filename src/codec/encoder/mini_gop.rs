//! Decides what the next mini-GOP is: its length, its layers and its switch points.

use std::collections::HashMap;

use super::clock::assumed_duration;
use super::config::EncoderConfig;
use super::gop::{GopEntry, GopStructure};
use super::lookahead::{Lookahead, PlannedFrame};
use super::queue::{FrameMeta, FrameQueue, QueuedFrame};
use crate::codec::error::Error;
use crate::codec::schedule::Scheduler;
use crate::codec::stream::{InterLayerPrediction, LayerSet};

/// Frames that are prepared together. Without reordering they come one at a time.
pub struct MiniGop {
    /// In coding order.
    pub frames: Vec<(GopEntry, QueuedFrame)>,
    pub layers: usize,
    /// How many of them were coded before. The others begin with the anchor (the first frame in
    /// coding order), and leave out the frames that are shown before it.
    pub old_layers: usize,
    /// The layers in which the anchor is a switch point.
    pub switch_points: LayerSet,
}

impl MiniGop {
    /// The frames as the look-ahead needs them, with the references of the top layer.
    pub fn planned_frames(&self) -> Vec<PlannedFrame> {
        let planned = |(entry, frame): &(GopEntry, QueuedFrame)| PlannedFrame {
            source: frame.source.clone(),
            level: entry.level,
            references: (entry
                .references_of(self.layers - 1)
                .map(|n| n as i32 - entry.number as i32))
            .chain(entry.previous.map(|(_, distance)| -(distance as i32)))
            .collect(),
            is_reference: entry.slot.is_some(),
        };
        self.frames.iter().map(planned).collect()
    }
}

#[derive(Default)]
pub struct MiniGopPlanner {
    pub structure: GopStructure,
    max_length: usize,
    /// What rate control allows of that, for the next mini-GOP.
    pub longest: usize,
    switch_interval: Option<i64>,
    /// The time of the last frame at which every layer could be joined.
    last_switch_time: i64,
    /// The time of the latest frame that has been planned.
    last_time: i64,
    /// Whether the stream has paused since that frame.
    pub is_after_pause: bool,
    coded_layers: usize,
    pub wanted_layers: usize,
    pub wanted_switch_points: LayerSet,
    /// Whether layers can begin between key frames.
    pub can_switch: bool,
    has_references: bool,
}

impl MiniGopPlanner {
    pub fn new(config: &EncoderConfig, structure: GopStructure, max_length: usize) -> Self {
        Self {
            structure,
            max_length,
            switch_interval: i64::try_from(config.switch_interval).ok().filter(|&time| time > 0),
            can_switch: config.inter_layer_prediction == InterLayerPrediction::On,
            has_references: config.key_interval != 1,
            ..Self::default()
        }
    }

    /// Takes the next mini-GOP from the queue, whose first frame has the number `first`.
    /// `pause_follows` says that the stream pauses or ends after the frames in the queue.
    pub fn next(
        &mut self,
        (first, pause_follows): (u32, bool),
        low_delay_length: u32,
        queue: &mut FrameQueue,
        lookahead: &mut Lookahead,
        scheduler: &Scheduler,
    ) -> Result<MiniGop, Error> {
        if first == 0 {
            return self.key_frame(queue);
        }
        // The frames on either side of a pause are not reordered. A demuxer restarts a loop at the
        // last DTS, and a new segment has no room for a DTS before its first PTS.
        let is_after_pause = std::mem::take(&mut self.is_after_pause);
        let most = if is_after_pause { 0 } else { queue.len() - usize::from(pause_follows) };
        let length = self.reordered_length((first, most), queue, lookahead, scheduler)?;
        let frames = queue.take(length.unwrap_or(1));
        let anchor = first + frames.len() as u32 - 1;
        self.last_time = frames[frames.len() - 1].meta.time;

        if self.can_switch {
            self.coded_layers = self.coded_layers.min(self.wanted_layers);
        }
        let old_layers = self.coded_layers;
        let mut switch_points = LayerSet::default();
        if self.can_switch && anchor.is_multiple_of(self.structure.temporal_period) {
            self.coded_layers = self.wanted_layers;
            switch_points = self.switch_points(old_layers, &frames[frames.len() - 1].meta, queue);
        }

        let is_switch_point = !switch_points.is_empty();
        self.note_screens(first, &frames)?;
        let entries = match length {
            Some(_) => self.structure.mini_gop(first - 1, anchor),
            None => vec![self.structure.low_delay(anchor, is_switch_point, low_delay_length)],
        };
        let mut frames: HashMap<_, _> = (first..).zip(frames).collect();
        let with_frame = |entry: GopEntry| frames.remove(&entry.number).map(|frame| (entry, frame));
        let frames = entries.into_iter().filter_map(with_frame).collect();
        Ok(MiniGop { frames, layers: self.coded_layers, old_layers, switch_points })
    }

    fn key_frame(&mut self, queue: &mut FrameQueue) -> Result<MiniGop, Error> {
        let frame = queue.take(1).remove(0);
        self.structure.screens.0.clear();
        self.note_screens(0, std::slice::from_ref(&frame))?;
        (self.last_switch_time, self.last_time, self.is_after_pause) =
            (frame.meta.time, frame.meta.time, false);
        self.wanted_switch_points = LayerSet::default();
        self.coded_layers = self.wanted_layers;
        let recovery = queue.recovery.filter(|_| frame.starts_refresh);
        let frames = vec![(self.structure.key_frame(self.has_references, recovery), frame)];
        let layers = self.coded_layers;
        Ok(MiniGop { frames, layers, old_layers: layers, switch_points: LayerSet::default() })
    }

    /// `frames` are numbered from `first` on.
    fn note_screens(&mut self, first: u32, frames: &[QueuedFrame]) -> Result<(), Error> {
        self.structure.forget_screens();
        for (number, frame) in (first..).zip(frames) {
            self.structure.screens.0.extend(frame.source.screen()?.map(|map| (number, map)));
        }
        Ok(())
    }

    /// The length of the next mini-GOP of B frames. None without reordering, and for the last
    /// frames before a key frame if they don't reach the next frame of temporal layer 0.
    fn reordered_length(
        &self,
        (first, most): (u32, usize),
        queue: &FrameQueue,
        lookahead: &mut Lookahead,
        scheduler: &Scheduler,
    ) -> Result<Option<usize>, Error> {
        let step = self.structure.temporal_period as usize;
        let most = most.min(self.longest.max(step));
        let frames: Vec<&QueuedFrame> = queue.until_key().take(most.min(self.max_length)).collect();
        let is_aligned = (first as usize - 1).is_multiple_of(step);
        if self.max_length == 1 || !is_aligned || frames.len() < step {
            return Ok(None);
        }
        // The frames that are coded ahead of the first need decoding times before it is shown.
        let period =
            frames.iter().map(|frame| assumed_duration(frame.meta.duration)).max().unwrap_or(0);
        if frames[0].meta.time - self.last_time < period / 8 {
            return Ok(None);
        }
        let whole_periods = |length: usize| (length / step).max(1) * step;
        let in_time = frames.iter().take_while(|frame| !self.is_overdue(frame.meta.time)).count();
        let sources: Vec<_> =
            frames[..whole_periods(in_time)].iter().map(|frame| frame.source.clone()).collect();
        Ok(Some(whole_periods(lookahead.mini_gop_length(scheduler, &sources)?)))
    }

    /// Whether a switch point at `time` would come too late.
    fn is_overdue(&self, time: i64) -> bool {
        let interval = self.switch_interval.filter(|_| self.wanted_layers > 1);
        interval.is_some_and(|interval| time - self.last_switch_time > interval)
    }

    fn switch_points(
        &mut self,
        old_layers: usize,
        meta: &FrameMeta,
        queue: &FrameQueue,
    ) -> LayerSet {
        let period = self.structure.temporal_period;
        let next_chance = match queue.until_key().nth(period as usize - 1) {
            Some(frame) => frame.meta.time,
            None => meta.time.saturating_add(meta.duration.saturating_mul(period.into())),
        };
        let upper_layers: LayerSet = (1..self.coded_layers).collect();
        let wanted = std::mem::take(&mut self.wanted_switch_points);
        let wanted = wanted.union((old_layers..self.coded_layers).collect());
        if self.is_overdue(next_chance) || upper_layers.without(wanted).is_empty() {
            self.last_switch_time = meta.time;
            return upper_layers;
        }
        wanted.intersection(upper_layers)
    }
}
