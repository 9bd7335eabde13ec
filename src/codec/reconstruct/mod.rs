//! Block records to samples. The encoder and the decoder both draw with this code.

mod canvas;
mod deblock;
mod inter;
mod intra;
mod residual;
mod still;
mod weights;
pub mod wiener;

use arrayvec::ArrayVec;

pub use canvas::{Canvas, Scratch, TreeEdges, reads_row_above};
pub use deblock::deblock_seams;
pub use inter::InterScratch;
pub use intra::IntraBorder;
pub use residual::{Residual, ResidualScratch, Scaling};
pub use weights::weigh;

use super::block::{PictureSetup, References};
use super::dsp::Kernels;
use super::picture::Picture;

/// What a picture is drawn from.
pub struct Scene<'a> {
    pub setup: &'a PictureSetup,
    pub kernels: Kernels,
    /// In the order of `setup.references`, all in the picture's format with their edges extended.
    pub references: ArrayVec<&'a Picture, { References::MAX }>,
}
