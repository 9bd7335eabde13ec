//! Motion vector prediction: the merge list and the two AMVP predictors, from spatial, inter-layer,
//! temporal (TMVP) and history (HMVP) candidates.

use arrayvec::ArrayVec;

use super::area::{Area, Partition};
use super::coding_unit::{Block, Prediction};
use super::info::{InfoMap, InfoRow};
use super::motion::{Motion, MotionVector, ReferenceList};
use super::setup::PictureSetup;

/// The length of the merge list, whatever the neighbours hold.
pub const MERGE_CANDIDATES: usize = 6;

/// The HMVP table: the last few different motions in a CTU row, the newest first.
#[derive(Clone, Copy)]
pub struct MotionHistory([Motion; 5]);

impl MotionHistory {
    pub const EMPTY: Self = Self([Motion::NONE; 5]);

    #[inline]
    pub fn add(&mut self, motion: Motion) {
        let mut carried = motion;
        for slot in &mut self.0 {
            carried = std::mem::replace(slot, carried);
            if carried == motion {
                break;
            }
        }
    }
}

/// The motion of other pictures, from which a picture predicts its own.
#[derive(Clone, Copy)]
pub struct MotionInputs<'a> {
    pub setup: &'a PictureSetup,
    /// The motion field of the primary reference, for TMVP.
    pub colocated: Option<&'a InfoMap>,
}

impl MotionInputs<'_> {
    /// Derives a parsed block's vectors from its merge indices, or its predictors and differences.
    pub fn resolve(&self, infos: &InfoRow, history: &MotionHistory, block: &mut Block) {
        let Prediction::Inter(parts) = &mut block.prediction else {
            return;
        };
        let mut first = None;
        for part in &mut parts[..block.partition.count()] {
            let neighbours =
                MotionNeighbours::new(self, infos, history, block.area, block.partition, first);
            if let Some(index) = part.merge.map(usize::from) {
                part.motion = neighbours.merge_candidates(index + 1)[index];
            } else {
                for (i, (reference, _)) in part.motion.iter().enumerate() {
                    let predictors = neighbours.predictors(reference);
                    part.motion.vectors[i] =
                        predictors[usize::from(part.second_predictor[i])] + part.differences[i];
                }
            }
            first = Some(part.motion);
        }
    }
}

/// The motion around one part of a block.
pub struct MotionNeighbours<'a> {
    inputs: &'a MotionInputs<'a>,
    history: &'a MotionHistory,
    pub area: Area,
    /// Left, above, above right, below left, above left.
    spatial: [Motion; 5],
    /// The motion of the block's first part, if this is its second.
    first: Option<Motion>,
}

impl<'a> MotionNeighbours<'a> {
    /// For the first part of a block, or for the second if the motion of the `first` is given.
    #[inline]
    pub fn new(
        inputs: &'a MotionInputs<'a>,
        infos: &InfoRow,
        history: &'a MotionHistory,
        block: Area,
        partition: Partition,
        first: Option<Motion>,
    ) -> Self {
        let area = block.part(partition, usize::from(first.is_some()));
        let Area { x, y, w, h, .. } = area;
        let mut spatial = [
            infos.left_of(x, y + h - 1).motion,
            infos.above(x + w - 1, y).motion,
            if area.above_right > 0 { infos.above(x + w, y).motion } else { Motion::NONE },
            if area.below_left > 0 { infos.left_of(x, y + h).motion } else { Motion::NONE },
            infos.above(x.wrapping_sub(1), y).motion,
        ];
        if let Some(first) = first {
            spatial[usize::from(matches!(partition, Partition::Rows(_)))] = first;
        }
        Self { inputs, history, area, spatial, first }
    }

    #[inline]
    fn references(&self) -> &ReferenceList {
        &self.inputs.setup.references
    }

    /// The first `count` entries of the merge list.
    pub fn merge_candidates(&self, count: usize) -> ArrayVec<Motion, MERGE_CANDIDATES> {
        let mut list = MergeList { motions: ArrayVec::new(), count, excluded: self.first };
        let _ = self.fill(&mut list);
        while list.motions.len() < count {
            list.motions.push(Motion::single(0, MotionVector::ZERO));
        }
        list.motions
    }

    /// Adds the merge candidates in order. Returns `None` as soon as the list is long enough.
    #[inline]
    fn fill(&self, list: &mut MergeList) -> Option<()> {
        let temporal = self.references().distances.len();
        let [left, above, corners @ ..] = self.spatial;
        list.add(left)?;
        list.add(above)?;
        list.add(self.motion_below())?;
        list.add(corners[0])?;
        list.add(self.colocated_motion())?;
        if let Some(below) = self.references().below() {
            list.add(Motion::single(below, MotionVector::ZERO))?;
        }
        list.add(corners[1])?;
        list.add(corners[2])?;
        for &motion in &self.history.0 {
            if list.motions.len() + 1 >= MERGE_CANDIDATES {
                break;
            }
            list.add(motion)?;
        }
        if let [a, b, ..] = list.motions[..] {
            list.add(pairwise_candidate(a, b))?;
        }
        if temporal >= 2 {
            list.add(Motion::bipred((0, MotionVector::ZERO), (1, MotionVector::ZERO)))?;
        }
        (0..temporal).try_for_each(|index| list.add(Motion::single(index, MotionVector::ZERO)))
    }

    fn colocated_vector(&self, reference: usize) -> Option<MotionVector> {
        let (field, Area { x, y, w, h, .. }) = (self.inputs.colocated?, self.area);
        let distance = *self.references().distances.get(reference)?;
        field.references.project(field.nearest(x + w / 2, y + h / 2).motion, distance)
    }

    fn colocated_motion(&self) -> Motion {
        let Some(first) = self.colocated_vector(0) else { return Motion::NONE };
        match self.colocated_vector(1) {
            Some(second) => Motion::bipred((0, first), (1, second)),
            None => Motion::single(0, first),
        }
    }

    fn motion_below(&self) -> Motion {
        self.inputs.setup.below.as_ref().map_or(Motion::NONE, |below| below.motion(self.area))
    }

    /// The two AMVP predictors for a vector into `reference`.
    pub fn predictors(&self, reference: usize) -> [MotionVector; 2] {
        let references = self.references();
        let Some(&distance) = references.distances.get(reference) else {
            return [MotionVector::ZERO; 2];
        };
        let same = |motion: &Motion| motion.iter().find(|m| m.0 == reference).map(|m| m.1);
        let [left, above, above_right, below_left, above_left] = self.spatial;
        let sides = [&[left, below_left][..], &[above, above_right, above_left]];
        let projected =
            |side: &[Motion]| side.iter().find_map(|&m| references.project(m, distance));
        let source = |rank: usize| match rank {
            0 | 1 => sides[rank].iter().find_map(same),
            2 => references.project(self.motion_below(), distance),
            3 | 4 => projected(sides[rank - 3]),
            5 => self.colocated_vector(reference),
            _ => same(&self.history.0[rank - 6]),
        };
        let mut vectors = (0..6 + self.history.0.len()).filter_map(source);
        let first = vectors.next().unwrap_or_default();
        [first, vectors.find(|&vector| vector != first).unwrap_or_default()]
    }
}

struct MergeList {
    motions: ArrayVec<Motion, MERGE_CANDIDATES>,
    count: usize,
    /// The first part's motion: two parts with one motion would have been sent as a whole block.
    excluded: Option<Motion>,
}

impl MergeList {
    #[inline]
    fn add(&mut self, motion: Motion) -> Option<()> {
        if !motion.is_none() && self.excluded != Some(motion) && !self.motions.contains(&motion) {
            self.motions.push(motion);
        }
        (self.motions.len() < self.count).then_some(())
    }
}

/// The pairwise average of two motions with the same references, or else one vector of each.
fn pairwise_candidate(a: Motion, b: Motion) -> Motion {
    if !a.iter().map(|m| m.0).eq(b.iter().map(|m| m.0)) {
        return Motion::bipred(a.get(0), b.get(usize::from(b.is_bipred())));
    }
    let mean = |a: i16, b: i16| ((i32::from(a) + i32::from(b)) / 2) as i16;
    let mut average = a;
    for (vector, other) in average.vectors.iter_mut().zip(b.vectors) {
        *vector = MotionVector::new(mean(vector.x, other.x), mean(vector.y, other.y));
    }
    average
}
