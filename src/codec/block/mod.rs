//! Block records: what the syntax carries and the reconstruction reads. In HEVC's words, a block is
//! a coding unit (CU), its parts are prediction units (PU) and its leaves are transform units (TU).

mod adaptation;
mod area;
mod below;
mod candidates;
mod coding_unit;
mod copy;
mod info;
mod info_store;
mod intra;
mod motion;
mod residual;
mod row;
mod setup;
pub mod transform_pairs;
mod transform_tree;

pub use adaptation::{Adaptation, TapChanges};
pub use area::{Area, CTU_SIZE, MIN_BLOCK_SIZE, Partition};
pub use below::{BelowSummary, LayerBelow};
pub use candidates::{MERGE_CANDIDATES, MotionHistory, MotionInputs, MotionNeighbours};
pub use coding_unit::{Block, Prediction};
pub use copy::CopyCandidates;
pub use info::{BlockInfo, InfoFlags, InfoMap, InfoRow};
pub use intra::{ChromaMode, IntraMode};
pub use motion::{BlockVector, InterPart, Motion, MotionVector, ReferenceList};
pub use residual::{CodedGroup, Dpcm, MAX_SAMPLE_BLOCK, TransformChoice, TxShape, take_residual};
pub use row::{BlockRow, RowState};
pub use setup::{MAX_QP, PictureHeader, PictureSetup, Weight};
pub use transform_pairs::TransformPair;
pub use transform_tree::{TransformTree, TransformUnit};
