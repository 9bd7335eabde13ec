//! The frames around the group being prepared, and the motion searches between them.

use std::collections::BTreeMap;

use super::frame::Frame;
use super::motion::{self, Field};
use super::propagation::{Link, Node};
use super::{Planned, Source};
use crate::codec::dsp::Kernels;
use crate::codec::schedule::{Promise, Scheduler};

/// Prepared frames that are kept: as far back as the filter or a nearest reference reaches.
const HISTORY: u64 = 8;

/// How closely motion is searched.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Care {
    Rough,
    Full,
}

/// Starts a coarse search between two frames that lie `distance` apart.
pub fn sketch(
    scheduler: &Scheduler,
    kernels: Kernels,
    frames: [&Promise<Frame>; 2],
    distance: u64,
) -> Promise<Field> {
    let [current, reference] = frames.map(Promise::clone);
    scheduler.spawn([current.done(), reference.done()], move || {
        Ok(motion::sketch(kernels, [current.get()?, reference.get()?], distance as usize))
    })
}

pub struct Window {
    kernels: Kernels,
    /// Propagation needs only rough motion between frames that are no further apart than this.
    rough_within: u64,
    /// By number in display order.
    frames: BTreeMap<u64, Source>,
    /// By the numbers of a frame and of its reference. No pair is searched twice.
    fields: BTreeMap<(u64, u64, Care), Promise<Field>>,
}

impl Window {
    pub fn new(kernels: Kernels, rough_within: u64) -> Self {
        Self { kernels, rough_within, frames: BTreeMap::new(), fields: BTreeMap::new() }
    }

    pub fn insert(&mut self, source: &Source) {
        self.frames.insert(source.number, source.clone());
    }

    pub fn frame(&self, number: u64) -> Option<Promise<Frame>> {
        self.frames.get(&number).map(|source| source.frame.clone())
    }

    /// Forgets the frames before a key frame, which must not leak into it.
    pub fn restart_at(&mut self, number: u64) {
        self.frames = self.frames.split_off(&number);
    }

    /// Forgets all that only the frames up to `last` needed, and the frames beyond.
    pub fn finish(&mut self, last: u64) {
        self.frames.retain(|&number, _| number <= last && number + HISTORY > last);
        self.fields = self.fields.split_off(&(last + 1, 0, Care::Rough));
    }

    /// The motion from one frame to another, if both are here.
    pub fn link(&mut self, scheduler: &Scheduler, from: u64, to: u64, care: Care) -> Option<Link> {
        let (kernels, current, reference) = (self.kernels, self.frame(from)?, self.frame(to)?);
        let known = self.frames[&from].sketch.clone().filter(|_| to + 1 == from);
        let field = self.fields.entry((from, to, care)).or_insert_with(|| {
            let sketch = known.unwrap_or_else(|| {
                sketch(scheduler, kernels, [&current, &reference], from.abs_diff(to))
            });
            scheduler.spawn([sketch.done()], move || {
                let (frames, sketch) = ([current.get()?, reference.get()?], sketch.get()?);
                // Frames of one level lie a power of two apart, and still get every turn.
                let turn = (from + from / 4 + from / 16) as usize;
                Ok(match care {
                    Care::Rough => motion::search_roughly(kernels, frames, sketch, turn),
                    Care::Full => motion::search(kernels, frames, sketch),
                })
            })
        });
        Some(Link { to, field: field.clone() })
    }

    fn node(&mut self, scheduler: &Scheduler, source: &Source, references: &[u64]) -> Node {
        let links = references.iter().map_while(|&to| {
            let is_near = source.number.abs_diff(to) <= self.rough_within;
            self.link(scheduler, source.number, to, if is_near { Care::Rough } else { Care::Full })
        });
        Node {
            number: source.number,
            frame: source.frame.clone(),
            links: links.collect(),
            unseen: 0.0,
        }
    }

    /// Links a picture to its first reference, and to its second if that lies on the other side.
    pub fn planned(&mut self, scheduler: &Scheduler, planned: &Planned) -> Node {
        let distances = match planned.references[..] {
            [first, second, ..] if first.signum() != second.signum() => &planned.references[..2],
            _ => &planned.references[..planned.references.len().min(1)],
        };
        let number = |&distance: &i32| planned.source.number.wrapping_add_signed(distance.into());
        self.node(scheduler, &planned.source, &distances.iter().map(number).collect::<Vec<_>>())
    }

    /// The hierarchy that `later` will probably get, in coding order: groups of `length` frames,
    /// split in the middle. Where a group's end is out of sight, its first part stands in for it,
    /// so that nearly every search here is one that the real group will need.
    pub fn foreseen(
        &mut self,
        scheduler: &Scheduler,
        later: &[Source],
        length: usize,
    ) -> Vec<Node> {
        let mut nodes = Vec::with_capacity(later.len());
        let (mut rest, mut length) = (later, length);
        while !rest.is_empty() {
            while length > rest.len() {
                length /= 2;
            }
            let (group, after) = rest.split_at(length);
            let (end, between) = (&group[length - 1], &group[..length - 1]);
            nodes.push(self.node(scheduler, end, &[end.number - length as u64]));
            self.split(scheduler, between, &mut nodes);
            rest = after;
        }
        nodes
    }

    fn split(&mut self, scheduler: &Scheduler, frames: &[Source], nodes: &mut Vec<Node>) {
        let (Some(first), Some(last)) = (frames.first(), frames.last()) else { return };
        let middle = (frames.len() - 1) / 2;
        nodes.push(self.node(scheduler, &frames[middle], &[first.number - 1, last.number + 1]));
        self.split(scheduler, &frames[..middle], nodes);
        self.split(scheduler, &frames[middle + 1..], nodes);
    }
}
