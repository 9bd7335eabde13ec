//! The syntax of a picture's payload: block records to CABAC bins and back.
//!
//! Each element is described once, as a function that takes a `BinCoder` and a value and returns a
//! value. A writer or an estimator returns what it was given. A reader ignores that, and returns
//! what the stream holds.

mod block;
pub mod cabac;
pub mod coder;
mod coefficient_groups;
mod coefficients;
pub mod contexts;
mod copy;
pub mod header;
mod palette;
pub mod picture;
mod prediction;
pub mod probability;
mod rate_estimation;
mod sample_map;
mod skip_coding;
mod template;
#[cfg(test)]
mod tests;
#[rustfmt::skip]
mod trained;
pub mod wiener;

pub use block::{BlockSyntax, coded_context};
pub use coefficient_groups::{GroupFlags, GroupOrder};
pub use coefficients::{coefficients, last_position, residual, transform_pair};
pub use copy::LARGEST_COPY_IN_PARTS;
pub use palette::PaletteCoder;
pub use picture::{PayloadParser, PayloadWriter, PictureRecords, write_coding_tree};
pub use prediction::{chroma_mode, luma_mode, merge_index};
pub use probability::Probabilities;
pub use rate_estimation::{BinCosts, ProbabilityUpdater};
pub use sample_map::{SampleBlock, SampleMap};
pub use skip_coding::{SkipCoder, group_positions};
pub use template::{Neighbourhood, Template};
#[cfg(feature = "internals")]
pub use {
    coder::BinCoder,
    contexts::{COUNT, ContextInit, NAMED},
    picture::write_substream,
    probability::Probability,
};
