//! The frames around the current mini-GOP, their motion, and the graph that propagation walks.

use std::collections::BTreeMap;

use super::analysis::Analysis;
use super::frame::{LookaheadFrame, PlannedFrame};
use super::motion::{self, MotionField};
use super::propagation::{MotionLink, Node};
use crate::codec::dsp::Kernels;
use crate::codec::schedule::{Promise, Scheduler};
use SearchDensity::{Full, Sparse};

/// Prepared frames that are kept: as far back as MCTF or a nearest reference reaches.
const HISTORY: u64 = 8;

/// Whether one block in four is searched, or all.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SearchDensity {
    Sparse,
    Full,
}

/// Starts a coarse search between two frames that lie `distance` apart.
pub fn start_coarse_search(
    scheduler: &Scheduler,
    kernels: Kernels,
    frames: [&Promise<Analysis>; 2],
    distance: u64,
) -> Promise<MotionField> {
    let [current, reference] = frames.map(Promise::clone);
    scheduler.spawn([current.done(), reference.done()], move || {
        Ok(motion::coarse_search(kernels, [current.get()?, reference.get()?], distance as usize))
    })
}

pub struct MotionCache {
    kernels: Kernels,
    /// Propagation needs only a sparse search between frames that are no further apart than this.
    sparse_motion_within: u64,
    /// By number in display order.
    frames: BTreeMap<u64, LookaheadFrame>,
    /// By the numbers of a frame and of its reference, so that no search is done twice.
    fields: BTreeMap<(u64, u64, SearchDensity), Promise<MotionField>>,
    /// The number and level of each frame that has not been superseded.
    levels: Vec<(u64, u8)>,
    /// The frames that may become a reference again after a loss, by how much older they are than
    /// the next to be finished.
    pub fallbacks: Vec<u64>,
}

impl MotionCache {
    pub fn new(kernels: Kernels, sparse_motion_within: u64) -> Self {
        Self {
            kernels,
            sparse_motion_within,
            frames: BTreeMap::new(),
            fields: BTreeMap::new(),
            levels: Vec::new(),
            fallbacks: Vec::new(),
        }
    }

    pub fn insert(&mut self, source: &LookaheadFrame) {
        self.frames.insert(source.number, source.clone());
    }

    pub fn analysis(&self, number: u64) -> Option<Promise<Analysis>> {
        self.frames.get(&number).map(|source| source.analysis.clone())
    }

    /// Forgets the frames before a key frame, which must not leak into it.
    pub fn restart_at(&mut self, number: u64) {
        self.frames = self.frames.split_off(&number);
    }

    /// Forgets all that only the frames up to `last` needed, and the frames beyond.
    pub fn finish(&mut self, last: u64) {
        let is_needed = |age: u64| age < HISTORY || self.fallbacks.contains(&age);
        self.frames.retain(|&number, _| last.checked_sub(number).is_some_and(is_needed));
        self.fields = self.fields.split_off(&(last + 1, 0, Sparse));
    }

    /// Forgets the frames that `planned` takes the place of as a nearest reference, at low delay.
    pub fn supersede(&mut self, planned: &PlannedFrame) {
        while let Some((number, _)) = self.levels.pop_if(|(_, level)| *level >= planned.level) {
            if !self.fallbacks.contains(&(planned.source.number - number)) {
                self.frames.remove(&number);
            }
        }
        self.levels.push((planned.source.number, planned.level));
    }

    /// The motion from one frame to another, if both are here.
    pub fn link(
        &mut self,
        scheduler: &Scheduler,
        from: u64,
        to: u64,
        density: SearchDensity,
    ) -> Option<MotionLink> {
        let (kernels, current, reference) =
            (self.kernels, self.analysis(from)?, self.analysis(to)?);
        let known = self.frames[&from].coarse_motion.clone().filter(|_| to + 1 == from);
        let field = self.fields.entry((from, to, density)).or_insert_with(|| {
            let coarse = known.unwrap_or_else(|| {
                start_coarse_search(scheduler, kernels, [&current, &reference], from.abs_diff(to))
            });
            scheduler.spawn([coarse.done()], move || {
                let (frames, coarse) = ([current.get()?, reference.get()?], coarse.get()?);
                // Frames of one level lie a power of two apart, and must still get all four phases.
                let phase = (from + from / 4 + from / 16) as usize;
                Ok(match density {
                    Sparse => motion::search_sparsely(kernels, frames, coarse, phase),
                    Full => motion::search(kernels, frames, coarse),
                })
            })
        });
        Some(MotionLink { to, field: field.clone() })
    }

    fn node(&mut self, scheduler: &Scheduler, source: &LookaheadFrame, references: &[u64]) -> Node {
        let links = references.iter().map_while(|&to| {
            let is_near = source.number.abs_diff(to) <= self.sparse_motion_within;
            self.link(scheduler, source.number, to, if is_near { Sparse } else { Full })
        });
        let links = links.collect();
        Node {
            number: source.number,
            analysis: source.analysis.clone(),
            links,
            unseen: 0.0,
            is_last_seen: false,
        }
    }

    /// Links a picture to its first reference, and to its second if that lies on the other side.
    pub fn planned_node(&mut self, scheduler: &Scheduler, planned: &PlannedFrame) -> Node {
        let distances = match planned.references[..] {
            [first, second, ..] if first.signum() != second.signum() => &planned.references[..2],
            _ => &planned.references[..planned.references.len().min(1)],
        };
        let number = |&distance: &i32| planned.source.number.wrapping_add_signed(distance.into());
        self.node(scheduler, &planned.source, &distances.iter().map(number).collect::<Vec<_>>())
    }

    /// The hierarchy that `later` will probably get, in coding order: mini-GOPs of `length` frames.
    /// Where one ends beyond the look-ahead, its first part stands in for it, so that nearly every
    /// search here is one that the real mini-GOP will need.
    pub fn predicted_nodes(
        &mut self,
        scheduler: &Scheduler,
        later: &[LookaheadFrame],
        length: usize,
    ) -> Vec<Node> {
        let mut nodes = Vec::with_capacity(later.len());
        let (mut rest, mut length) = (later, length);
        while !rest.is_empty() {
            while length > rest.len() {
                length /= 2;
            }
            let (mini_gop, after) = rest.split_at(length);
            let (end, between) = (&mini_gop[length - 1], &mini_gop[..length - 1]);
            nodes.push(self.node(scheduler, end, &[end.number - length as u64]));
            self.split(scheduler, between, &mut nodes);
            rest = after;
        }
        nodes
    }

    fn split(&mut self, scheduler: &Scheduler, frames: &[LookaheadFrame], nodes: &mut Vec<Node>) {
        let (Some(first), Some(last)) = (frames.first(), frames.last()) else { return };
        let middle = (frames.len() - 1) / 2;
        nodes.push(self.node(scheduler, &frames[middle], &[first.number - 1, last.number + 1]));
        self.split(scheduler, &frames[..middle], nodes);
        self.split(scheduler, &frames[middle + 1..], nodes);
    }
}
