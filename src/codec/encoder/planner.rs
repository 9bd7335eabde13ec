//! Decides what the next group is: its length, its layers and its switch points.

use super::clock::spacing;
use super::lookahead::{Lookahead, Source};
use super::queue::{Queue, Waiting};
use super::structure::{Budget, LONGEST_TURN, Place, Structure};
use crate::codec::error::Error;
use crate::codec::schedule::Scheduler;
use crate::codec::stream::LayerSet;

/// Frames that are prepared together.
pub struct Group {
    /// In coding order.
    pub frames: Vec<(Place, Waiting)>,
    /// How many layers are coded.
    pub layers: usize,
    /// How many of them were coded before. The others begin with the group's first picture, and
    /// leave out the frames that are shown before it.
    pub old_layers: usize,
    /// The layers in which the first picture is a switch point.
    pub switch_points: LayerSet,
}

pub struct Planner {
    structure: Structure,
    longest_group: usize,
    switch_interval: Option<i64>,
    /// The time of the last frame at which every layer could be joined.
    last_entry: i64,
    /// That of the latest frame that has been planned.
    last_time: i64,
    /// Whether the stream has paused since that frame.
    pub is_after_seam: bool,
    coded_layers: usize,
    pub wanted_layers: usize,
    pub wanted_switch_points: LayerSet,
    /// Whether layers can begin between key frames.
    pub can_switch: bool,
    pub has_references: bool,
    /// Of the forward-only hierarchy, in frames.
    pub turn: u32,
}

impl Planner {
    pub fn new(structure: Structure, budget: Budget, switch_interval: u64) -> Self {
        Self {
            structure,
            longest_group: budget.group,
            switch_interval: i64::try_from(switch_interval).ok().filter(|&interval| interval > 0),
            last_entry: 0,
            last_time: 0,
            is_after_seam: false,
            coded_layers: 0,
            wanted_layers: 0,
            wanted_switch_points: LayerSet::default(),
            can_switch: true,
            has_references: true,
            turn: LONGEST_TURN,
        }
    }

    /// The distance between frames of temporal layer 0.
    pub fn cell(&self) -> u32 {
        self.structure.cell()
    }

    /// Takes the next group from the queue, whose first frame has the number `first`.
    /// `is_at_seam` says that the stream pauses or ends after the frames in the queue.
    pub fn next_group(
        &mut self,
        (first, is_at_seam): (u32, bool),
        queue: &mut Queue,
        lookahead: &mut Lookahead,
        scheduler: &Scheduler,
    ) -> Result<Group, Error> {
        if first == 0 {
            return Ok(self.key_frame(queue));
        }
        // The frames on either side of a seam are coded in their turn. A demuxer starts a loop's
        // next lap at the last DTS, and a new segment has no room for a DTS before its first PTS.
        let is_after_seam = std::mem::take(&mut self.is_after_seam);
        let most = if is_after_seam { 0 } else { queue.len() - usize::from(is_at_seam) };
        let length = self.reordered_length((first, most), queue, lookahead, scheduler)?;
        let frames = queue.take(length.unwrap_or(1));
        let anchor = first + frames.len() as u32 - 1;
        self.last_time = frames[frames.len() - 1].label.time;

        if self.can_switch {
            self.coded_layers = self.coded_layers.min(self.wanted_layers);
        }
        let old_layers = self.coded_layers;
        let mut switch_points = LayerSet::default();
        if self.can_switch && anchor.is_multiple_of(self.structure.cell()) {
            self.coded_layers = self.wanted_layers;
            switch_points = self.switch_points(old_layers, &frames[frames.len() - 1], queue);
        }

        let places = match length {
            Some(_) => self.structure.group(first - 1, anchor),
            None => vec![self.structure.forward(anchor, !switch_points.is_empty(), self.turn)],
        };
        let mut frames: Vec<_> = frames.into_iter().map(Some).collect();
        let pair = |place: Place| {
            let frame = frames[(place.number - first) as usize].take()?;
            Some((place, frame))
        };
        let frames = places.into_iter().filter_map(pair).collect();
        Ok(Group { frames, layers: self.coded_layers, old_layers, switch_points })
    }

    fn key_frame(&mut self, queue: &mut Queue) -> Group {
        let frame = queue.take(1).remove(0);
        (self.last_entry, self.last_time, self.is_after_seam) =
            (frame.label.time, frame.label.time, false);
        self.wanted_switch_points = LayerSet::default();
        self.coded_layers = self.wanted_layers;
        Group {
            frames: vec![(self.structure.key_frame(self.has_references), frame)],
            layers: self.coded_layers,
            old_layers: self.coded_layers,
            switch_points: LayerSet::default(),
        }
    }

    /// The length of the next group of B pictures. None without reordering, and for the last
    /// frames before a key frame if they don't reach the next frame of temporal layer 0.
    fn reordered_length(
        &self,
        (first, most): (u32, usize),
        queue: &Queue,
        lookahead: &mut Lookahead,
        scheduler: &Scheduler,
    ) -> Result<Option<usize>, Error> {
        let cell = self.structure.cell() as usize;
        let frames: Vec<&Waiting> = queue.until_key().take(most.min(self.longest_group)).collect();
        let on_grid = (first as usize - 1).is_multiple_of(cell);
        if self.longest_group == 1 || !on_grid || frames.len() < cell {
            return Ok(None);
        }
        // The frames that are coded ahead of the first need decoding times before it is shown.
        let period = frames.iter().map(|frame| spacing(frame.label.duration)).max().unwrap_or(0);
        if frames[0].label.time - self.last_time < period / 8 {
            return Ok(None);
        }
        let whole_cells = |length: usize| (length / cell).max(1) * cell;
        let in_time = frames.iter().take_while(|frame| !self.is_overdue(frame.label.time)).count();
        let sources: Vec<Source> =
            frames[..whole_cells(in_time)].iter().map(|frame| frame.source.clone()).collect();
        Ok(Some(whole_cells(lookahead.group_length(scheduler, &sources)?)))
    }

    /// Whether a switch point at `time` would come too late.
    fn is_overdue(&self, time: i64) -> bool {
        let interval = self.switch_interval.filter(|_| self.wanted_layers > 1);
        interval.is_some_and(|interval| time - self.last_entry > interval)
    }

    fn switch_points(&mut self, old_layers: usize, anchor: &Waiting, queue: &Queue) -> LayerSet {
        let (cell, label) = (self.structure.cell(), &anchor.label);
        let next_chance = match queue.until_key().nth(cell as usize - 1) {
            Some(frame) => frame.label.time,
            None => label.time.saturating_add(label.duration.saturating_mul(cell.into())),
        };
        let upper_layers: LayerSet = (1..self.coded_layers).collect();
        let wanted = std::mem::take(&mut self.wanted_switch_points);
        let wanted = wanted.union((old_layers..self.coded_layers).collect());
        if self.is_overdue(next_chance) || upper_layers.without(wanted).is_empty() {
            self.last_entry = label.time;
            return upper_layers;
        }
        wanted.intersection(upper_layers)
    }
}
