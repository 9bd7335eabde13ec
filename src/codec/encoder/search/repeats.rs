//! Compares a screen picture with the sources of its references: which blocks stand still.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::lookahead_vectors::ANALYSIS_BLOCK;
use super::qp_map::QpMap;
use crate::codec::block::{Area, CTU_SIZE, InfoMap, PictureSetup};
use crate::codec::coded::{MAX_TEMPORAL_REFERENCES, Original, OriginalBlock, PictureRefs};
use crate::codec::encoder::lookahead::{Content, LayerSource, ScreenBlock, ScreenMap};
use crate::codec::encoder::refresh::RefreshLimit;
use crate::codec::error::Error;
use crate::codec::picture::{CornerIndex, Picture};

/// A still block is searched again, to refine it, once its QP has fallen by more than this.
const REFINE_AFTER: f32 = 2.5;
/// A still block that is coded again has become worse, if its QP has risen by more than this.
const SPOILED_ABOVE: f32 = 12.0;
/// References whose QP for a block is within this of the best are as good.
const SAME_QUALITY: f32 = 1.0;
/// A picture shares its reference's index until more than one block in this many has changed.
const REINDEX_SHARE: usize = 64;
/// Of the 16 blocks of a CTU.
const BUSY_BLOCKS: usize = 5;

/// A screen picture, beside what is remembered of its references.
pub struct Repeats<'a> {
    pub own: Original,
    /// None for a reference that is not of a screen.
    pub references: ArrayVec<Option<(&'a Original, &'a Picture)>, MAX_TEMPORAL_REFERENCES>,
    map: &'a ScreenMap,
    /// For each block, a bit for each reference that holds it at the same place, well enough.
    still: Vec<u8>,
    /// The last CTU row that has a block which is not still.
    pub last_searched_row: Option<usize>,
    /// The share of the blocks that are not still.
    pub searched_share: f32,
}

impl<'a> Repeats<'a> {
    /// None for camera video.
    pub fn new(
        refs: &'a PictureRefs,
        source: &'a LayerSource,
        refresh: Option<RefreshLimit>,
    ) -> Result<Option<Self>, Error> {
        let Some(map) = &source.screen else { return Ok(None) };
        let mut references = ArrayVec::<_, MAX_TEMPORAL_REFERENCES>::new();
        for reference in &refs.references {
            references.push(match &reference.records.get()?.original {
                Some(original) => Some((original, original.picture.get()?)),
                None => None,
            });
        }
        let own = |(index, &ScreenBlock { hash, .. }): (usize, _)| OriginalBlock {
            hash,
            qp: source.quantizer + source.offsets.get(index).unwrap_or(&0.0),
        };
        let mut blocks: Vec<_> = map.values.iter().enumerate().map(own).collect();
        let mut still = vec![0_u8; blocks.len()];
        // The index of the most alike reference, and the blocks that it lacks.
        let mut shared: Option<(&Original, usize)> = None;
        for (index, reference) in references.iter().enumerate() {
            let Some((original, _)) = reference else { continue };
            let mut unindexed = original.unindexed;
            for ((own, still), other) in blocks.iter_mut().zip(&mut still).zip(&original.blocks) {
                let margin = if *still == 0 { REFINE_AFTER } else { SAME_QUALITY };
                if own.hash != other.hash {
                    unindexed += 1;
                } else if *still == 0 && other.qp <= own.qp + margin || other.qp < own.qp - margin {
                    (*still, own.qp) = (1 << index, other.qp);
                } else if *still != 0 && other.qp <= own.qp + margin {
                    *still |= 1 << index;
                }
            }
            if shared.is_none_or(|(_, least)| unindexed < least) {
                shared = Some((original, unindexed));
            }
        }
        if let Some(RefreshLimit { usable, refreshed }) = refresh {
            let first = |line: usize| (line / ANALYSIS_BLOCK).min(map.size.h) * map.size.w;
            for index in first(usable)..first(refreshed) {
                (still[index], blocks[index]) = (0, own((index, &map.values[index])));
            }
        }
        let (corners, unindexed) = match shared {
            Some((original, unindexed)) if unindexed <= blocks.len() / REINDEX_SHARE => {
                (original.corners.clone(), unindexed)
            }
            _ => (Arc::new(CornerIndex::new(source.picture.get()?)), 0),
        };
        let last_searched = still.iter().rposition(|&references| references == 0);
        let searched = still.iter().filter(|&&references| references == 0).count();
        Ok(Some(Self {
            searched_share: searched as f32 / still.len() as f32,
            own: Original { picture: source.picture.clone(), corners, unindexed, blocks },
            references,
            map,
            still,
            last_searched_row: last_searched
                .map(|index| index / map.size.w * ANALYSIS_BLOCK / CTU_SIZE),
        }))
    }

    /// The indices of the blocks that `area` touches.
    #[inline]
    fn blocks(&self, area: Area) -> impl Iterator<Item = usize> {
        let size = self.map.size;
        let covered = |start: usize, length: usize, count: usize| {
            start / ANALYSIS_BLOCK..(start + length).div_ceil(ANALYSIS_BLOCK).min(count)
        };
        let columns = covered(area.x, area.w, size.w);
        covered(area.y, area.h, size.h)
            .flat_map(move |row| columns.clone().map(move |x| row * size.w + x))
    }

    /// A bit for each reference that holds all of `area` at the same place, well enough.
    #[inline]
    pub fn still_in(&self, area: Area) -> u8 {
        self.blocks(area).fold(u8::MAX, |references, block| references & self.still[block])
    }

    /// Whether a CTU is taken from a reference as it is, with no search.
    pub fn keeps(&self, setup: &PictureSetup, ctu: Area) -> bool {
        self.still_in(ctu) != 0 && !setup.overhangs(ctu) && !setup.header.has_weights()
    }

    /// What later pictures remember of this one. A CU with changes in it may have taken still
    /// blocks along and spoiled them. They get this picture's QP, so that they are sharpened again.
    pub fn original(&self, infos: &InfoMap, source: &LayerSource, qp_map: &QpMap) -> Original {
        let (mut blocks, columns) = (self.own.blocks.clone(), self.map.size.w);
        for (index, block) in blocks.iter_mut().enumerate() {
            let [x, y] = [index % columns, index / columns].map(|at| at * ANALYSIS_BLOCK);
            let shift = qp_map.shift(x, y);
            let qp = source.quantizer + source.offsets.get(index).unwrap_or(&0.0) + shift;
            if self.still[index] == 0 {
                block.qp += shift;
            }
            if qp > block.qp + SPOILED_ABOVE {
                let kept = infos.nearest(x, y).repeated_reference();
                if kept.is_none_or(|reference| self.still[index] >> reference & 1 == 0) {
                    block.qp = qp;
                }
            }
        }
        let Original { picture, corners, unindexed, .. } = &self.own;
        Original {
            picture: picture.clone(),
            corners: corners.clone(),
            unindexed: *unindexed,
            blocks,
        }
    }

    /// Whether any block that is not flat stands still.
    pub fn has_still_detail(&self) -> bool {
        let mut blocks = self.map.values.iter().zip(&self.still);
        blocks.any(|(block, &still)| still != 0 && block.content != Content::Flat)
    }

    /// Whether any of `area` is camera video that moves.
    pub fn has_video(&self, area: Area) -> bool {
        self.blocks(area).any(|block| self.map.values[block].is_video())
    }

    /// Whether much of a CTU is camera video that has changed often of late.
    pub fn is_busy_video(&self, ctu: Area) -> bool {
        let blocks = self.blocks(ctu).map(|block| &self.map.values[block]);
        blocks.filter(|block| block.is_busy_video()).count() >= BUSY_BLOCKS
    }

    /// Whether `area` has text or graphics, or at least nothing from a camera.
    pub fn is_synthetic(&self, area: Area) -> bool {
        self.blocks(area).map(|block| self.map.values[block].content).max()
            != Some(Content::Natural)
    }

    /// Whether `area` of a reference was searched at about `qp`, or below.
    pub fn is_as_fine(&self, reference: &Original, area: Area, qp: f32) -> bool {
        self.blocks(area).all(|block| reference.blocks[block].qp <= qp + SAME_QUALITY)
    }
}
