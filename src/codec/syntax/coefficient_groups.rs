//! The upper level of the significance map: the scan of the 4x4 coefficient groups, their flags
//! (HEVC's coded sub-block flags), and the flags of the 8x8 regions of `region-tree`.
//!
//! A group's position is `8 y + x`, so a set of groups is one `u64`.

use super::coder::BinCoder;
use super::contexts::{CODED_GROUP, REGION};
use crate::codec::block::TxShape;
use crate::codec::dsp::Scan;
use crate::codec::tools::Tools;

/// The order of a block's groups. It is computed, so no table covers a whole block.
#[derive(Clone, Copy)]
pub struct GroupOrder {
    scan: Scan,
    columns: u8,
    rows: u8,
}

impl GroupOrder {
    #[inline]
    pub fn new(shape: &TxShape) -> Self {
        let size = shape.frequencies();
        Self { scan: shape.scan, columns: (size.w / 4) as u8, rows: (size.h / 4) as u8 }
    }

    /// The group that is coded after `position`, on the way back to the top left.
    #[inline]
    pub fn before(self, position: u8) -> Option<u8> {
        let (x, y) = (position % 8, position / 8);
        let (x, y) = match self.scan {
            _ if position == 0 => return None,
            Scan::Horizontal if x > 0 => (x - 1, y),
            Scan::Horizontal => (self.columns - 1, y - 1),
            Scan::Vertical if y > 0 => (x, y - 1),
            Scan::Vertical => (x - 1, self.rows - 1),
            Scan::Diagonal if x > 0 && y + 1 < self.rows => (x - 1, y + 1),
            Scan::Diagonal => {
                let diagonal = x + y - 1;
                let x = diagonal.min(self.columns - 1);
                (x, diagonal - x)
            }
        };
        Some(8 * y + x)
    }

    /// The one of `groups` that comes last in scan order.
    #[inline]
    pub fn last_of(self, mut groups: u64) -> u8 {
        let mut last = (0, 0);
        while groups != 0 {
            let position = groups.trailing_zeros() as u8;
            let (x, y) = (position % 8, position / 8);
            let rank = match self.scan {
                Scan::Diagonal => 8 * (x + y) + x,
                Scan::Horizontal => position,
                Scan::Vertical => 8 * x + y,
            };
            last = last.max((rank, position));
            groups &= groups - 1;
        }
        last.1
    }
}

/// What is known of a group's levels before they are coded.
#[derive(Clone, Copy)]
pub enum KnownLevels {
    /// The level at this index is the block's last that is not zero.
    Last(usize),
    /// At least one is not zero.
    Occupied,
    /// The top-left group has no flag, so its levels may all be zero.
    Nothing,
}

/// The flags of one block's groups, in coding order.
#[derive(Clone, Copy)]
pub struct GroupFlags {
    occupied: u64,
    /// The groups of the 8x8 regions whose flag is known.
    known: u64,
    /// The groups of the 8x8 regions whose flag is 0.
    excluded: u64,
    first_context: usize,
    is_tree: bool,
}

/// The four groups of the 8x8 region that holds `position`.
#[inline]
fn region_of(position: u8) -> u64 {
    0x0303 << (position & 0o66)
}

/// The groups that lie `steps` to the right of any of `groups`, or `steps` below.
#[inline]
fn right_and_below(groups: u64, steps: u32) -> u64 {
    let wrapped = 0x0101_0101_0101_0101 * ((1 << steps) - 1);
    (groups << steps) & !wrapped | groups << (8 * steps)
}

impl GroupFlags {
    /// `last` holds the last level, so it needs no flag, and nor does its region.
    #[inline]
    pub fn new(tools: Tools, shape: &TxShape, last: u8) -> Self {
        let is_tree = tools.contains(Tools::REGION_TREE) && shape.size.w.min(shape.size.h) >= 16;
        let known = if is_tree { region_of(0) | region_of(last) } else { u64::MAX };
        Self {
            occupied: 1 << last,
            known,
            excluded: 0,
            first_context: 2 * shape.plane.min(1),
            is_tree,
        }
    }

    /// Codes the flags of the group at `position`, given the occupied `groups`. `None` if empty.
    #[inline]
    pub fn code(
        &mut self,
        coder: &mut impl BinCoder,
        position: u8,
        groups: u64,
    ) -> Option<KnownLevels> {
        let (group, region) = (1 << position, region_of(position));
        if position == 0 {
            return Some(KnownLevels::Nothing);
        }
        if self.known & group == 0 {
            self.known |= region;
            let context = self.context(right_and_below(region, 2));
            if !coder.bit(REGION.at(context), groups & region != 0) {
                self.excluded |= region;
            }
        }
        if self.excluded & group != 0 {
            return None;
        }
        // A region's top-left group comes last. If the region was flagged, something is in it.
        let implied = self.is_tree && position & 0o11 == 0 && self.occupied & region == 0;
        let context = self.context(right_and_below(group, 1));
        if implied || coder.bit(CODED_GROUP.at(context), groups & group != 0) {
            self.occupied |= group;
            return Some(KnownLevels::Occupied);
        }
        None
    }

    #[inline]
    fn context(&self, neighbours: u64) -> usize {
        self.first_context + usize::from(self.occupied & neighbours != 0)
    }
}
