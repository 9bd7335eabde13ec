//! Block records to bins and back.
//!
//! Each element is described once, as a function that takes a `Coder` and a value and returns a
//! value. A writer or an estimator returns what it was given. A reader ignores that, and returns
//! what the stream holds.

mod arithmetic;
mod block;
mod coder;
mod coefficients;
mod contexts;
mod groups;
mod header;
#[cfg(test)]
mod improvise;
mod picture;
mod prediction;
mod probability;
mod template;
#[cfg(test)]
mod tests;
#[rustfmt::skip]
mod trained;
mod wiener;

pub use block::{BlockSyntax, coded_context};
pub use coder::{Adapter, Costs};
pub use coefficients::{last_position, residual, transform_pair};
pub use groups::{GroupFlags, GroupOrder};
#[cfg(test)]
pub use improvise::{Style, improvise};
pub use picture::{Parser, PayloadWriter, PictureRecords, write_tree};
pub use prediction::{chroma_mode, copy_offset, luma_mode, merge_index};
pub use probability::Probabilities;
pub use template::{Neighbourhood, Template};
#[cfg(any(test, feature = "training"))]
pub use {
    coder::Coder,
    contexts::{COUNT, NAMED},
    picture::write_substream,
    probability::{Probability, Start},
};
