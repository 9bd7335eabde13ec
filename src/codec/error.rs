//! Everything that can go wrong in the codec.

/// A failure, worded for the person who runs the pipeline.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The encoder cannot work as it is set.
    #[error(transparent)]
    Config(ConfigError),
    /// The data starts like no access unit.
    #[error("the data is not a Strata stream")]
    NotStrata,
    /// The data ends inside a header.
    #[error("the Strata stream is cut short")]
    Truncated,
    /// The data fails its checksum.
    #[error("the Strata stream is damaged")]
    Damaged,
    /// A picture, or one that it predicts from, never arrived.
    #[error("a part of the Strata stream is missing")]
    Missing,
    /// Even the lowest layer has more pixels than the decoder is allowed.
    #[error("the stream's smallest picture is {width}x{height}, which is beyond max-pixels")]
    TooLarge {
        /// In luma samples.
        width: usize,
        /// In luma samples.
        height: usize,
    },
    /// The layer that is to be shown may need more memory than the decoder can have.
    #[error(
        "decoding this stream at {width}x{height} may take {mebibytes} MiB, which is more than \
         max-memory or the system allows"
    )]
    TooMuchMemory {
        /// In luma samples.
        width: usize,
        /// In luma samples.
        height: usize,
        /// At worst, with one frame decoded at a time.
        mebibytes: u64,
    },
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

impl Error {
    /// Whether this is damage to a part of the stream, which a later key frame may leave behind.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::NotStrata | Self::Truncated | Self::Damaged | Self::Missing)
    }
}

/// A setting that makes no sense, alone or for this input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ConfigError {
    /// A part of the ladder.
    #[error("cannot use \"{part}\" in layers: {reason}. A good value is \"1/4:8bit,1/2,1\"")]
    Layer {
        /// The layer at fault.
        part: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The name of a scalability mode.
    #[error(
        "cannot use scalability-mode \"{name}\": {reason}. Good values are L1T1 to L3T3, L2T2h, \
         L3T3_KEY and S2T1 to S3T3"
    )]
    ScalabilityMode {
        /// As it was given.
        name: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The number of temporal layers.
    #[error("temporal-layers is {0}, but must be from 1 to 4")]
    TemporalLayers(u8),
    /// The quantiser.
    #[error("quantizer must be from 0 to 51")]
    Quantizer,
    /// The rates of the layers, and what is wrong with them.
    #[error("cannot use layer-bitrates: {0}. A good value for three layers is \"300,900,2500\"")]
    LayerBitrates(String),
    /// Other settings of rate control.
    #[error("{0}")]
    Rate(&'static str),
    /// Tools that are switched both on and off.
    #[error("{0} is in both tools-on and tools-off")]
    ToolConflict(&'static str),
    /// Periodic switch points with nothing below to predict them from.
    #[error("switch-interval needs inter-layer-prediction=on")]
    SwitchInterval,
    /// Input that the format cannot hold.
    #[error("cannot encode this video: {0}")]
    Input(&'static str),
}
