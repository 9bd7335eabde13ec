//! What a picture is reconstructed from, beside its block records.

use arrayvec::ArrayVec;

use crate::codec::block::{PictureSetup, ReferenceList};
use crate::codec::{dsp::Kernels, picture::Picture};

pub struct ReconInputs<'a> {
    pub setup: &'a PictureSetup,
    pub kernels: Kernels,
    /// In the order of `setup.references`, all in the picture's format with their edges extended.
    pub references: ArrayVec<&'a Picture, { ReferenceList::MAX }>,
}
