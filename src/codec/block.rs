//! Block records: what the syntax carries and the reconstruction reads.

/// All that later pictures inherit from a picture, beside its samples.
#[derive(Default)]
pub struct Records;
