//! Block records to samples. The encoder and the decoder both draw with this code.

mod deblock;
mod inter;
mod intra;
mod residual;
mod row;
mod still;
mod weights;
pub mod wiener;

use arrayvec::ArrayVec;

pub use deblock::deblock_seams;
pub use inter::InterScratch;
pub use intra::IntraBorder;
pub use residual::{Residual, ResidualScratch, Scaling};
pub use row::{CtuEdges, ReconRow, Scratch, reads_row_above};
pub use weights::weigh;

use super::block::{PictureSetup, References};
use super::dsp::Kernels;
use super::picture::Picture;

/// What a picture is drawn from.
pub struct ReconInputs<'a> {
    pub setup: &'a PictureSetup,
    pub kernels: Kernels,
    /// In the order of `setup.references`, all in the picture's format with their edges extended.
    pub references: ArrayVec<&'a Picture, { References::MAX }>,
}
