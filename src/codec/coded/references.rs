//! A picture's references, and the state that it inherits from them.

use std::sync::Arc;

use super::original::Original;
use crate::codec::block::{InfoMap, MotionInputs, PictureSetup, ReferenceList};
use crate::codec::schedule::{Dependency, Promise};
use crate::codec::{error::Error, picture::Picture, syntax::Probabilities, wiener::FilterBank};

/// The most pictures of its own layer that a picture may refer to.
pub const MAX_TEMPORAL_REFERENCES: usize = ReferenceList::MAX - 1;

/// All that later pictures inherit from a picture, beside its samples.
pub struct InheritedState {
    pub infos: Arc<InfoMap>,
    /// The CABAC state at the end of the picture's last substream.
    pub probabilities: Probabilities,
    pub filter_sets: FilterBank,
    /// Only in the encoder, and for screen content.
    pub original: Option<Original>,
}

/// A picture of one layer whose coding has begun. Cloning it is cheap.
#[derive(Clone)]
pub struct CodedPicture {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Ready before the samples, so that the parsing of later pictures can run ahead.
    pub records: Promise<InheritedState>,
    pub picture: Promise<Picture>,
}

/// The pictures that a picture predicts from. With no references and nothing below, it is intra.
#[derive(Clone)]
pub struct PictureRefs {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Pictures of the same layer, the most useful first: the nearest before, the nearest after,
    /// then further ones in turn.
    pub references: Vec<CodedPicture>,
    /// The same frame in the layer below.
    pub below: Option<CodedPicture>,
    /// Whether later pictures of the same layer may refer to this one.
    pub is_reference: bool,
}

impl PictureRefs {
    fn all(&self) -> impl Iterator<Item = &CodedPicture> {
        self.references.iter().chain(&self.below)
    }

    pub fn inherited_states_done(&self) -> impl Iterator<Item = Dependency> {
        self.all().map(|other| other.records.done())
    }

    pub fn pictures_done(&self) -> impl Iterator<Item = Dependency> {
        self.all().map(|other| other.picture.done())
    }

    /// The probabilities that the picture starts from.
    pub fn probabilities(&self, setup: &PictureSetup) -> Result<Probabilities, Error> {
        Ok(match self.references.get(setup.header.primary_ref).or(self.below.as_ref()) {
            Some(primary) => primary.records.get()?.probabilities.clone(),
            None => Probabilities::trained(),
        })
    }

    /// The Wiener filters that the picture may use without sending them.
    pub fn filter_sets(&self) -> Result<FilterBank, Error> {
        let banks = self.references.iter().map(|other| Ok(&other.records.get()?.filter_sets));
        Ok(FilterBank::inherited(&banks.collect::<Result<Vec<_>, Error>>()?))
    }

    pub fn motion_inputs<'a>(&'a self, setup: &'a PictureSetup) -> Result<MotionInputs<'a>, Error> {
        let state = self.references.get(setup.header.primary_ref).map(|other| other.records.get());
        Ok(MotionInputs { setup, colocated: state.transpose()?.map(|state| &*state.infos) })
    }
}
