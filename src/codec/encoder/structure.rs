//! The picture structure: the order of coding, and which frames refer to which.

use super::presets::Limits;
use crate::codec::stream::{
    FrameHeader, MAX_REORDER_DEPTH, MAX_TEMPORAL_LAYERS, References, SLOTS,
};

/// Without reordering, the hierarchy goes in turns of at most this many frames. Each turn begins
/// with a frame that the others lean on.
pub const LONGEST_TURN: u32 = 8;
/// A further reference is worth a search only up to this many times the distance of the nearest.
const REFERENCE_REACH: u32 = 16;
/// The most frames that are held only so that the next group can start before the last has ended.
const MAX_OVERLAP: usize = 8;

/// How the frames that may be held back are shared out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// The most frames in a group. 1 means no reordering.
    pub group: usize,
    /// Frames to gather before a group is planned: the longest group and the look-ahead.
    pub window: usize,
    /// The most frames that may come in while one is held back.
    pub delay: usize,
}

impl Budget {
    /// `cell` is the distance between frames of temporal layer 0.
    pub fn new(max_delay: usize, limits: &Limits, cell: u32) -> Self {
        let frames = max_delay.saturating_add(1);
        // The last doubling of a group gains less than a first few frames of look-ahead do.
        let longest = (frames - frames / 16).min(limits.longest_group).max(1);
        let group = 1 << longest.ilog2().min(MAX_REORDER_DEPTH.into());
        let group = if group < cell as usize { 1 } else { group };
        let spare = frames - group;
        let lookahead = (spare - spare / 4).min(limits.lookahead);
        let overlap = (spare - lookahead).min(MAX_OVERLAP);
        Self { group, window: group + lookahead, delay: group + lookahead + overlap - 1 }
    }

    pub fn reorder_depths(&self, temporal_layers: u8) -> [u8; MAX_TEMPORAL_LAYERS as usize] {
        let mut depths = [0; _];
        for (dropped, depth) in (0..).zip(depths[..temporal_layers.into()].iter_mut().rev()) {
            *depth = (self.group.ilog2() as u8).saturating_sub(dropped);
        }
        depths
    }
}

/// A frame's place in the structure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub number: u32,
    pub temporal_layer: u8,
    /// Depth in the hierarchy.
    pub level: u8,
    pub slot: Option<u8>,
    pub references: References,
}

/// A frame in the decoder's store that may still be referred to.
#[derive(Clone, Copy)]
struct Kept {
    number: u32,
    temporal_layer: u8,
    level: u8,
}

/// Lays out frames one group at a time, and keeps track of the decoder's store.
pub struct Structure {
    temporal_layers: u8,
    references: usize,
    store: [Option<Kept>; SLOTS],
    /// Where the forward-only hierarchy last began anew.
    forward_start: u32,
}

impl Structure {
    pub fn new(temporal_layers: u8, references: usize) -> Self {
        Self { temporal_layers, references, store: [None; _], forward_start: 0 }
    }

    /// The distance between frames of temporal layer 0.
    pub fn cell(&self) -> u32 {
        1 << (self.temporal_layers - 1)
    }

    pub fn key_frame(&mut self, is_reference: bool) -> Place {
        (self.store, self.forward_start) = ([None; _], 0);
        self.place(0, 0, is_reference)
    }

    /// A frame that refers only to earlier ones. A switch point starts the hierarchy anew.
    /// `turn` is a power of two, and at least [`Self::cell`].
    pub fn forward(&mut self, number: u32, switch_point: bool, turn: u32) -> Place {
        if switch_point {
            self.forward_start = number;
        }
        let level = turn.ilog2().saturating_sub((number - self.forward_start).trailing_zeros());
        self.place(number, level as u8, self.temporal_layers == 1 || number.is_multiple_of(2))
    }

    /// The frames after `last` up to `anchor`, in coding order. Both are of temporal layer 0.
    pub fn group(&mut self, last: u32, anchor: u32) -> Vec<Place> {
        let mut places = vec![self.place(anchor, 0, true)];
        self.bisect(last, anchor, 1, &mut places);
        places
    }

    fn bisect(&mut self, left: u32, right: u32, level: u8, places: &mut Vec<Place>) {
        if right - left < 2 {
            return;
        }
        let step = if right - left > self.cell() { self.cell() } else { 1 };
        let middle = left + (right - left) / step / 2 * step;
        places.push(self.place(middle, level, right - left > 2));
        self.bisect(left, middle, level + 1, places);
        self.bisect(middle, right, level + 1, places);
    }

    fn place(&mut self, number: u32, level: u8, is_reference: bool) -> Place {
        let temporal_layer = self.cell().ilog2().saturating_sub(number.trailing_zeros()) as u8;
        let frame = Kept { number, temporal_layer, level };
        let references = self.choose_references(frame);
        let slot = is_reference.then(|| self.keep(frame, references.first().copied()));
        Place { number, temporal_layer, level, slot, references }
    }

    fn choose_references(&self, frame: Kept) -> References {
        let distance = |other: &Kept| other.number.abs_diff(frame.number);
        let side = |later: bool| {
            let mut side: Vec<&Kept> = (self.store.iter().flatten())
                .filter(|other| (other.number > frame.number) == later)
                .filter(|other| other.temporal_layer <= frame.temporal_layer)
                .collect();
            side.sort_by_key(|other| distance(other));
            let Some((nearest, further)) = side.split_first() else { return Vec::new() };
            let further = further.iter().filter(|other| {
                other.level <= frame.level.max(1)
                    && distance(other) <= REFERENCE_REACH * distance(nearest)
            });
            [nearest].into_iter().chain(further).map(|other| other.number).collect()
        };
        let (before, after) = (side(false), side(true));
        FrameHeader::interleave(&before, &after, self.references.max(1 + after.len().min(1)))
    }

    /// Forgets what `frame` makes useless, and returns its slot. What stays is one frame for each
    /// level above it, its `nearest` earlier reference, and two earlier frames of level 0.
    fn keep(&mut self, frame: Kept, nearest: Option<u32>) -> u8 {
        let earlier = |other: &Kept| other.number < frame.number;
        let anchors =
            self.store.iter().flatten().filter(|other| other.level == 0 && earlier(other));
        let anchors: Vec<u32> = anchors.map(|other| other.number).collect();
        for slot in &mut self.store {
            slot.take_if(|other| {
                // So that a decoder can take on more temporal layers at any frame of layer 0.
                let fenced = frame.temporal_layer == 0 && other.temporal_layer > 0;
                let outdone = match other.level {
                    0 => anchors.iter().filter(|&&anchor| anchor > other.number).count() >= 2,
                    level => level >= frame.level && earlier(other),
                };
                fenced || (outdone && Some(other.number) != nearest)
            });
        }
        let oldest_or_free = |&slot: &usize| self.store[slot].map(|other| other.number);
        let slot = (0..SLOTS).min_by_key(oldest_or_free).unwrap_or_default();
        self.store[slot] = Some(frame);
        slot as u8
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::encoder::Preset;

    fn limits() -> Limits {
        Limits { longest_group: 64, lookahead: 32, ..Preset::Medium.limits() }
    }

    #[test]
    fn the_budget_is_never_overspent() {
        for (max_delay, cell) in (0..200).flat_map(|delay| [1, 2, 4, 8].map(|cell| (delay, cell))) {
            let Budget { group, window, delay } = Budget::new(max_delay, &limits(), cell);
            assert!(group <= window && window <= delay + 1 && delay <= max_delay);
            assert!(group == 1 || group.is_multiple_of(cell as usize));
        }
        assert_eq!(Budget::new(24, &limits(), 1), Budget { group: 16, window: 23, delay: 24 });
    }

    #[test]
    fn a_group_is_a_dyadic_hierarchy() {
        let mut structure = Structure::new(1, 4);
        structure.key_frame(true);
        let places = structure.group(0, 8);
        let order: Vec<_> = places.iter().map(|place| (place.number, place.level)).collect();
        assert_eq!(order, [(8, 0), (4, 1), (2, 2), (1, 3), (3, 3), (6, 2), (5, 3), (7, 3)]);
        assert_eq!(places[4].references[..], [2, 4, 0, 8]);
    }

    /// Plays the part of a decoder that takes on more temporal layers at every chance.
    fn check(places: &[Place], depths: [u8; 4]) {
        let mut store: [Option<&Place>; SLOTS] = [None; _];
        for (index, place) in places.iter().enumerate() {
            for &number in &place.references {
                let other = store.iter().flatten().find(|other| other.number == number).unwrap();
                assert!(other.temporal_layer <= place.temporal_layer);
            }
            let usable = places[..index].iter().filter(|other| {
                other.slot.is_some() && other.temporal_layer <= place.temporal_layer
            });
            let (before, after): (Vec<u32>, Vec<u32>) =
                usable.map(|other| other.number).partition(|&number| number < place.number);
            let nearest = before.iter().max().into_iter().chain(after.iter().min());
            assert!(place.references.starts_with(&nearest.copied().collect::<Vec<_>>()));
            assert!(after.len() <= usize::from(depths[usize::from(place.temporal_layer)]));
            if place.temporal_layer == 0 {
                store = store.map(|slot| slot.filter(|other| other.temporal_layer == 0));
            }
            if let Some(slot) = place.slot {
                store[usize::from(slot)] = Some(place);
            }
        }
        let mut numbers: Vec<_> = places.iter().map(|place| place.number).collect();
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(0..places.len() as u32));
    }

    #[test]
    fn groups_of_any_length_keep_the_rules() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let temporal_layers = random.u8(1..=4);
            let mut structure = Structure::new(temporal_layers, random.usize(1..=4));
            let cell = structure.cell();
            let budget = Budget::new((1 << random.u32(0..8)) - 1, &limits(), cell);
            let mut places = vec![structure.key_frame(true)];
            while places.len() < 150 {
                let last = places.len() as u32 - 1;
                if budget.group == 1 || !last.is_multiple_of(cell) || random.u8(..8) == 0 {
                    let switch_point = (last + 1).is_multiple_of(cell) && random.u8(..10) == 0;
                    let turn = (LONGEST_TURN >> random.u32(0..4)).max(cell);
                    places.push(structure.forward(last + 1, switch_point, turn));
                } else {
                    let cells = random.u32(1..=budget.group as u32 / cell);
                    places.extend(structure.group(last, last + cells * cell));
                }
            }
            check(&places, budget.reorder_depths(temporal_layers));
        }
    }
}
