//! Block records to bins and back.
//!
//! Each element is described once, as a function that takes a [`Coder`] and a value and returns a
//! value. A writer or an estimator returns what it was given. A reader ignores that, and returns
//! what the stream holds.

mod arithmetic;
mod block;
mod coder;
mod coefficients;
mod contexts;
mod groups;
mod header;
mod picture;
mod prediction;
mod template;
mod wiener;

pub use block::{BlockSyntax, coded_context};
pub use coder::{Adapter, Coder, Costs, Estimator};
pub use coefficients::{hides_sign, last_position, residual, transform_pair};
pub use contexts::Probabilities;
pub use groups::{GroupFlags, GroupOrder};
pub use picture::{Parser, write_payload, write_tree};
pub use prediction::{chroma_mode, luma_mode, merge_index};
pub use template::Template;
