//! Everything that can go wrong in the codec.

/// A failure, worded for the person who runs the pipeline.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data passed its checksum but breaks the rules of the format.
    #[error("malformed Strata stream: {0}")]
    Malformed(&'static str),
    /// The system refused to start the worker threads.
    #[error("cannot start threads: {0}")]
    Threads(String),
    /// The coder was stopped before it came to this work.
    #[error("the work was cancelled")]
    Cancelled,
    /// A fault in Strata itself.
    #[error("internal error: {0}")]
    Internal(String),
}
