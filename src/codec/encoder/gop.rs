//! The GOP structure: coding order, temporal layers, reference frames and DPB slots. A mini-GOP is
//! a hierarchy of B frames (a B-pyramid), or one P frame at low delay.

use super::dpb::{Dpb, DpbFrame, Marking};
use super::long_term::Screens;
use super::presets::PresetSettings;
use crate::codec::stream::{
    FrameHeader, LayerSet, MAX_REORDER_DEPTH, MAX_TEMPORAL_LAYERS, ReferenceNumbers,
};

/// In frames. A low-delay cycle is a run of one-frame mini-GOPs, led by one of level 0.
pub const MAX_LOW_DELAY_CYCLE: u32 = 8;
/// A further reference is worth a search only up to this many times the distance of the nearest.
const MAX_REFERENCE_DISTANCE: u32 = 16;
/// In frames. The frames that are kept in case of loss lie at least this far apart.
const MIN_FALLBACK_PERIOD: u32 = 4;
/// The most frames that are held only so that a mini-GOP can start before the last has ended.
const MAX_OVERLAP: usize = 8;

/// Splits the latency between the mini-GOP and the look-ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DelayBudget {
    /// The most frames in a mini-GOP. 1 means no reordering.
    pub mini_gop: usize,
    /// Frames to gather before a mini-GOP is planned: the longest one and the look-ahead.
    pub window: usize,
    /// The most frames that may come in while one is held back.
    pub delay: usize,
}

impl DelayBudget {
    pub fn new(max_delay: usize, settings: &PresetSettings, temporal_period: u32) -> Self {
        let frames = max_delay.saturating_add(1);
        // The last doubling of a mini-GOP gains less than a first few frames of look-ahead do.
        let longest = (frames - frames / 16).min(settings.max_mini_gop).max(1);
        let mini_gop = 1 << longest.ilog2().min(MAX_REORDER_DEPTH.into());
        let mini_gop = if mini_gop < temporal_period as usize { 1 } else { mini_gop };
        let spare = frames - mini_gop;
        let lookahead = (spare - spare / 4).min(settings.lookahead);
        let overlap = (spare - lookahead).min(MAX_OVERLAP);
        Self { mini_gop, window: mini_gop + lookahead, delay: mini_gop + lookahead + overlap - 1 }
    }

    /// With frames that first spend `base_delay` in the codec of an external base. The look-ahead
    /// sees them meanwhile.
    pub fn after_base(self, base_delay: usize, settings: &PresetSettings) -> Self {
        let lookahead = self.window - self.mini_gop;
        let more = (lookahead + base_delay).min(settings.lookahead).max(base_delay) - lookahead;
        Self { window: self.window + more, delay: self.delay + more, ..self }
    }

    pub fn reorder_depths(&self, temporal_layers: u8) -> [u8; MAX_TEMPORAL_LAYERS as usize] {
        let mut depths = [0; _];
        for (dropped, depth) in (0..).zip(depths[..temporal_layers.into()].iter_mut().rev()) {
            *depth = (self.mini_gop.ilog2() as u8).saturating_sub(dropped);
        }
        depths
    }
}

/// A frame's place in its GOP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GopEntry {
    pub number: u32,
    pub temporal_layer: u8,
    /// Depth in the hierarchy.
    pub level: u8,
    pub slot: Option<u8>,
    pub references: ReferenceNumbers,
    /// For each of them, the layers that must do without it.
    pub spoilt: Vec<LayerSet>,
    /// For a key frame that begins an intra refresh, the frame of the GOP before that it predicts
    /// from, and the distance to it.
    pub previous: Option<(u32, u32)>,
}

impl GopEntry {
    pub fn references_of(&self, layer: usize) -> impl Iterator<Item = u32> {
        let references = self.references.iter().zip(&self.spoilt);
        references.filter(move |(_, spoilt)| !spoilt.contains(layer)).map(|(&number, _)| number)
    }
}

/// Lays out frames one mini-GOP at a time, and keeps track of the decoder's DPB.
#[derive(Default)]
pub struct GopStructure {
    /// The distance between frames of temporal layer 0.
    pub temporal_period: u32,
    references: usize,
    pub dpb: Dpb,
    /// The number of the frame from which low-delay cycles are counted.
    low_delay_start: u32,
    /// The last frame that was laid out at low delay, and the last of temporal layer 0.
    latest: (u32, u32),
    /// If the GOP began with an intra refresh, the number of the frame that completes it.
    pub recovery: Option<u32>,
    /// The frames that it takes to hear of a loss, if cycles are to begin from frames that old.
    report_delay: Option<u32>,
    /// Of the frames in the DPB and those about to be laid out, if they are of a screen.
    pub screens: Screens,
}

impl GopStructure {
    pub fn new(temporal_period: u32, references: usize) -> Self {
        Self { temporal_period, references, ..Self::default() }
    }

    /// With a `recovery` frame, it begins an intra refresh.
    pub fn key_frame(&mut self, is_reference: bool, recovery: Option<u32>) -> GopEntry {
        self.dpb.clear();
        let (last, previous) = std::mem::take(&mut self.latest);
        (self.low_delay_start, self.recovery) = (0, recovery);
        let previous = recovery.map(|_| (previous, last + 1 - previous));
        GopEntry { previous, ..self.add(0, 0, is_reference) }
    }

    /// The distance between the frames that are kept in case of loss.
    pub fn fallback_period(&self) -> u32 {
        self.temporal_period.max(MIN_FALLBACK_PERIOD)
    }

    /// With a `delay`, each low-delay cycle predicts from a frame that is known to have arrived,
    /// so that a loss spoils its own cycle only.
    pub fn wait_for_reports(&mut self, delay: Option<u32>) {
        self.report_delay = delay;
    }

    /// The length of the low-delay cycle at frame `number`, given what rate control wants.
    pub fn low_delay_length(&self, number: u32, wanted: u32) -> u32 {
        if Some(number) <= self.recovery {
            // Refreshed rows last, so they are coded at level 0.
            return self.temporal_period;
        }
        self.report_delay.map_or(wanted.max(self.temporal_period), |_| self.fallback_period())
    }

    fn is_fallback_due(&self, number: u32) -> bool {
        (number - self.low_delay_start).is_multiple_of(self.fallback_period())
    }

    /// Makes the newest frame that is `delay` older than frame `number` its nearest reference.
    fn skip_unconfirmed(&mut self, number: u32, delay: u32) {
        let usable = self.dpb.frames().filter(|f| f.may_stay && f.number >= self.low_delay_start);
        let usable = usable.map(|frame| frame.number);
        let confirmed = usable.clone().filter(|other| other + delay <= number).max();
        let Some(chosen) = confirmed.or(usable.min()) else { return };
        self.dpb.mark(|frame| match frame.marking {
            _ if frame.number == chosen => Some(Marking::ShortTerm),
            Marking::ShortTerm | Marking::Screen if frame.number > chosen => {
                frame.may_stay.then_some(Marking::Fallback)
            }
            marking => Some(marking),
        });
    }

    /// The next frame of a low-delay cycle, whose `length` is a power of two and at least the
    /// temporal period. A switch point begins a new mini-GOP.
    pub fn low_delay(&mut self, number: u32, switch_point: bool, length: u32) -> GopEntry {
        let is_refreshing =
            Some(number) <= self.recovery && number.is_multiple_of(self.temporal_period);
        if switch_point || is_refreshing {
            self.low_delay_start = number;
        }
        if let Some(delay) = self.report_delay.filter(|_| self.is_fallback_due(number)) {
            self.skip_unconfirmed(number, delay);
        }
        let level = length.ilog2().saturating_sub((number - self.low_delay_start).trailing_zeros());
        let entry =
            self.add(number, level as u8, self.temporal_period == 1 || number.is_multiple_of(2));
        if is_refreshing {
            // Earlier frames have fewer rows that a receiver who has just joined can use.
            self.dpb.mark(|frame| (frame.number == number).then_some(frame.marking));
        }
        self.latest = (number, if entry.temporal_layer == 0 { number } else { self.latest.1 });
        entry
    }

    /// The frames after `last` up to `anchor`, in coding order. Both are of temporal layer 0.
    pub fn mini_gop(&mut self, last: u32, anchor: u32) -> Vec<GopEntry> {
        let mut entries = vec![self.add(anchor, 0, true)];
        self.bisect(last, anchor, 1, &mut entries);
        entries
    }

    fn bisect(&mut self, left: u32, right: u32, level: u8, entries: &mut Vec<GopEntry>) {
        if right - left < 2 {
            return;
        }
        let step = if right - left > self.temporal_period { self.temporal_period } else { 1 };
        let middle = left + (right - left) / step / 2 * step;
        entries.push(self.add(middle, level, right - left > 2));
        self.bisect(left, middle, level + 1, entries);
        self.bisect(middle, right, level + 1, entries);
    }

    fn add(&mut self, number: u32, level: u8, is_reference: bool) -> GopEntry {
        let temporal_layer =
            self.temporal_period.ilog2().saturating_sub(number.trailing_zeros()) as u8;
        let may_stay = temporal_layer == 0 && self.is_fallback_due(number);
        let frame = DpbFrame {
            number,
            temporal_layer,
            level,
            may_stay,
            marking: Marking::ShortTerm,
            spoilt: LayerSet::default(),
        };
        let references =
            self.with_fallbacks(self.with_long_term(frame, self.choose_references(frame)));
        let spoilt = references.iter().map(|&other| self.spoilt(other)).collect();
        let slot =
            is_reference.then(|| self.dpb.store(frame, references.first().copied(), &self.screens));
        GopEntry { number, temporal_layer, level, slot, references, spoilt, previous: None }
    }

    fn spoilt(&self, number: u32) -> LayerSet {
        let frame = self.dpb.frames().find(|frame| frame.number == number);
        frame.map(|frame| frame.spoilt).unwrap_or_default()
    }

    /// Adds an older frame for each layer that must do without the nearest.
    fn with_fallbacks(&self, mut references: ReferenceNumbers) -> ReferenceNumbers {
        let Some(&nearest) = references.first() else { return references };
        let fallback = |layer| self.dpb.fallbacks(layer).max_by_key(|&it| (it < nearest, it));
        let mut numbers: Vec<u32> = self.spoilt(nearest).iter().filter_map(fallback).collect();
        if !numbers.is_empty() {
            numbers.push(nearest);
            numbers.sort_by_key(|&number| std::cmp::Reverse(number));
            numbers.dedup();
            references = numbers.into_iter().take(references.capacity()).collect();
        }
        references
    }

    /// Forgets the screens of all frames that have left the DPB.
    pub fn forget_screens(&mut self) {
        self.screens.0.retain(|&number, _| self.dpb.frames().any(|kept| kept.number == number));
    }

    /// Adds a long-term reference, in the place of the last one if there is no room.
    fn with_long_term(
        &self,
        frame: DpbFrame,
        mut references: ReferenceNumbers,
    ) -> ReferenceNumbers {
        let kept = self.dpb.marked(Marking::Screen).filter(|other| other.number < frame.number);
        let returning =
            self.screens.returning(frame.number, &references, kept.map(|other| other.number));
        let Some(returning) = returning else { return references };
        references.truncate(references.capacity() - 1);
        references.push(returning);
        references.sort_by_key(|other| other.abs_diff(frame.number));
        let (before, after): (Vec<u32>, Vec<u32>) =
            references.iter().partition(|&&other| other < frame.number);
        FrameHeader::interleave(&before, &after, references.len())
    }

    fn choose_references(&self, frame: DpbFrame) -> ReferenceNumbers {
        let distance = |other: &DpbFrame| other.number.abs_diff(frame.number);
        let side = |later: bool| {
            let mut side: Vec<&DpbFrame> = (self.dpb.marked(Marking::ShortTerm))
                .filter(|other| (other.number > frame.number) == later)
                .filter(|other| other.temporal_layer <= frame.temporal_layer)
                .collect();
            side.sort_by_key(|other| distance(other));
            let Some((nearest, further)) = side.split_first() else { return Vec::new() };
            let further = further.iter().filter(|other| {
                other.level <= frame.level.max(1)
                    && distance(other) <= MAX_REFERENCE_DISTANCE * distance(nearest)
            });
            [nearest].into_iter().chain(further).map(|other| other.number).collect()
        };
        let (before, after) = (side(false), side(true));
        FrameHeader::interleave(&before, &after, self.references.max(1 + after.len().min(1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::encoder::Preset;
    use crate::codec::stream::SLOTS;

    fn settings() -> PresetSettings {
        PresetSettings { max_mini_gop: 64, lookahead: 32, ..Preset::Medium.settings() }
    }

    #[test]
    fn the_budget_is_never_overspent() {
        for (max_delay, period) in
            (0..200).flat_map(|delay| [1, 2, 4, 8].map(|period| (delay, period)))
        {
            let DelayBudget { mini_gop, window, delay } =
                DelayBudget::new(max_delay, &settings(), period);
            assert!(mini_gop <= window && window <= delay + 1 && delay <= max_delay);
            assert!(mini_gop == 1 || mini_gop.is_multiple_of(period as usize));
        }
        assert_eq!(
            DelayBudget::new(24, &settings(), 1),
            DelayBudget { mini_gop: 16, window: 23, delay: 24 }
        );
    }

    #[test]
    fn a_mini_gop_is_a_dyadic_hierarchy() {
        let mut structure = GopStructure::new(1, 4);
        structure.key_frame(true, None);
        let entries = structure.mini_gop(0, 8);
        let order: Vec<_> = entries.iter().map(|entry| (entry.number, entry.level)).collect();
        assert_eq!(order, [(8, 0), (4, 1), (2, 2), (1, 3), (3, 3), (6, 2), (5, 3), (7, 3)]);
        assert_eq!(entries[4].references[..], [2, 4, 0, 8]);
    }

    /// Plays the part of a decoder that takes on more temporal layers at every chance.
    fn check(entries: &[GopEntry], depths: [u8; 4]) {
        let mut dpb: [Option<&GopEntry>; SLOTS] = [None; _];
        for (index, entry) in entries.iter().enumerate() {
            for &number in &entry.references {
                let other = dpb.iter().flatten().find(|other| other.number == number).unwrap();
                assert!(other.temporal_layer <= entry.temporal_layer);
            }
            let usable = entries[..index].iter().filter(|other| {
                other.slot.is_some() && other.temporal_layer <= entry.temporal_layer
            });
            let (before, after): (Vec<u32>, Vec<u32>) =
                usable.map(|other| other.number).partition(|&number| number < entry.number);
            let nearest = before.iter().max().into_iter().chain(after.iter().min());
            assert!(entry.references.starts_with(&nearest.copied().collect::<Vec<_>>()));
            assert!(after.len() <= usize::from(depths[usize::from(entry.temporal_layer)]));
            if entry.temporal_layer == 0 {
                dpb = dpb.map(|slot| slot.filter(|other| other.temporal_layer == 0));
            }
            if let Some(slot) = entry.slot {
                dpb[usize::from(slot)] = Some(entry);
            }
        }
        let mut numbers: Vec<_> = entries.iter().map(|entry| entry.number).collect();
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(0..entries.len() as u32));
    }

    #[test]
    fn mini_gops_of_any_length_keep_the_rules() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let temporal_layers = random.u8(1..=4);
            let period = 1 << (temporal_layers - 1);
            let mut structure = GopStructure::new(period, random.usize(1..=4));
            let budget = DelayBudget::new((1 << random.u32(0..8)) - 1, &settings(), period);
            let mut entries = vec![structure.key_frame(true, None)];
            while entries.len() < 150 {
                let last = entries.len() as u32 - 1;
                if budget.mini_gop == 1 || !last.is_multiple_of(period) || random.u8(..8) == 0 {
                    let switch_point = (last + 1).is_multiple_of(period) && random.u8(..10) == 0;
                    let length = (MAX_LOW_DELAY_CYCLE >> random.u32(0..4)).max(period);
                    entries.push(structure.low_delay(last + 1, switch_point, length));
                } else {
                    let periods = random.u32(1..=budget.mini_gop as u32 / period);
                    entries.extend(structure.mini_gop(last, last + periods * period));
                }
            }
            check(&entries, budget.reorder_depths(temporal_layers));
        }
    }
}
