//! The decoded picture buffer (DPB): the pictures that later ones may refer to.

use arrayvec::ArrayVec;

use crate::codec::stream::{AccessUnit, LayerSet, MAX_LAYERS, PictureUnit, SLOTS};

/// For each layer and slot, a frame number and what is kept of its picture. With `()` it only
/// tells what could be decoded.
#[derive(Clone)]
pub struct Dpb<P>([[Option<(u32, P)>; SLOTS]; MAX_LAYERS]);

impl<P> Default for Dpb<P> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<P: Clone> Dpb<P> {
    pub fn find(&self, layer: usize, number: u32) -> Option<&P> {
        self.0[layer].iter().flatten().find(|kept| kept.0 == number).map(|kept| &kept.1)
    }

    /// The layers of `unit` for which nothing is missing.
    pub fn decodable(&self, unit: &AccessUnit) -> LayerSet {
        let mut whole = LayerSet::default();
        for picture in &unit.pictures {
            let has_below = picture.layer.checked_sub(1).is_some_and(|below| whole.contains(below));
            let has = |&number: &u32| self.find(picture.layer, number).is_some();
            if (has_below || !picture.uses_below) && picture.references.iter().all(has) {
                whole.insert(picture.layer);
            }
        }
        whole
    }

    /// Calls `decode` with the references and the picture below for those of `layers` that are
    /// decodable, lowest first, and keeps the results if the frame has a slot.
    pub fn advance(
        &mut self,
        unit: &AccessUnit,
        layers: LayerSet,
        mut decode: impl FnMut(&PictureUnit, Vec<P>, Option<P>) -> P,
    ) -> ArrayVec<(usize, P), MAX_LAYERS> {
        let layers = layers.intersection(self.decodable(unit));
        let mut decoded = ArrayVec::<(usize, P), _>::new();
        for picture in unit.pictures.iter().filter(|picture| layers.contains(picture.layer)) {
            let find = |&number: &u32| self.find(picture.layer, number).cloned();
            let references = picture.references.iter().filter_map(find).collect();
            let below = decoded.last().filter(|_| picture.uses_below).map(|below| below.1.clone());
            decoded.push((picture.layer, decode(picture, references, below)));
        }
        if let Some(slot) = unit.frame.slot {
            for (layer, slots) in self.0.iter_mut().enumerate() {
                let picture = decoded.iter().find(|decoded| decoded.0 == layer);
                slots[usize::from(slot)] = picture.map(|(_, p)| (unit.frame.number, p.clone()));
            }
        }
        decoded
    }

    pub fn forget(&mut self, is_lost: impl Fn(&P) -> bool) {
        for slot in self.0.as_flattened_mut() {
            slot.take_if(|(_, picture)| is_lost(picture));
        }
    }
}
