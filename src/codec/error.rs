//! Everything that can go wrong in the codec.

/// A failure, worded for the person who runs the pipeline.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data starts like no access unit.
    #[error("the data is not a Strata stream")]
    NotStrata,
    /// The data ends inside a header.
    #[error("the Strata stream is cut short")]
    Truncated,
    /// The data fails its checksum.
    #[error("the Strata stream is damaged")]
    Damaged,
    /// The stream needs the version or the tool that is named.
    #[error("the stream uses {0}, which this release of Strata does not know")]
    Unsupported(String),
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
