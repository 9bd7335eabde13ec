//! Reconstruction: block records to samples, then the loop filters. Encoder and decoder share it.

mod block;
mod copy;
mod deblock;
mod inputs;
mod inter;
mod intra;
mod refinement;
mod residual;
mod row;
mod samples;
mod static_ctus;
mod weights;
pub mod wiener;

pub use block::{ReconScratch, reads_row_above};
pub use deblock::deblock_row_edges;
pub use inputs::ReconInputs;
pub use inter::InterScratch;
pub use intra::IntraBorder;
pub use refinement::CellOffsets;
pub use residual::{CodedResidual, ResidualScratch, Scaling};
pub use row::{CtuEdges, ReconRow};
pub use weights::apply_weights;
