//! Builds each picture's reference list, from a copy of the decoder's DPB for its layer.

use super::gop::GopEntry;
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::stream::{SLOTS, UnitHeader};

/// The pictures of one layer that later ones may refer to.
#[derive(Default)]
pub struct LayerReferences {
    dpb: [Option<CodedPicture>; SLOTS],
    /// The number of the last key frame or switch point. No later picture refers across it.
    switch_point: u32,
    /// The one before, which limits the references of leading pictures instead.
    previous_switch_point: u32,
    /// What the key frame predicts from, if it begins an intra refresh.
    pub previous_gop: Option<CodedPicture>,
}

impl LayerReferences {
    /// Starts anew at a key frame, which may predict from the frame numbered `previous`.
    pub fn restart(&mut self, previous: Option<u32>) {
        let kept = self.dpb.iter().flatten().find(|picture| Some(picture.number) == previous);
        *self = Self { previous_gop: kept.cloned(), ..Self::default() };
    }

    /// Makes the frame of this number, the next to be coded, a switch point.
    pub fn switch_at(&mut self, number: u32) {
        self.previous_switch_point = std::mem::replace(&mut self.switch_point, number);
    }

    /// What the picture of `layer` in this frame predicts from, and the header that says so.
    pub fn select(
        &self,
        layer: usize,
        entry: &GopEntry,
        below: Option<CodedPicture>,
    ) -> (UnitHeader, PictureRefs) {
        let (number, leading) = (entry.number, entry.number < self.switch_point);
        let oldest = if leading { self.previous_switch_point } else { self.switch_point };
        let references: Vec<CodedPicture> = (entry.references_of(layer))
            .filter(|&other| other >= oldest)
            .filter_map(|other| self.dpb.iter().flatten().find(|p| p.number == other).cloned())
            .collect();
        let header = UnitHeader {
            layer,
            switch_point: number == self.switch_point && self.previous_gop.is_none(),
            leading,
            uses_below: below.is_some(),
            references: references.iter().map(|picture| picture.number).collect(),
        };
        (header, PictureRefs { number, references, below, is_reference: entry.slot.is_some() })
    }

    /// Does nothing unless the frame is a reference.
    pub fn store(&mut self, entry: &GopEntry, picture: &CodedPicture) {
        if let Some(slot) = entry.slot {
            self.dpb[usize::from(slot)] = Some(picture.clone());
        }
    }
}
