//! Everything that can go wrong in the codec.

/// A failure, worded for the person who runs the pipeline.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(ConfigError),
    #[error("the data is not a Strata stream")]
    NotStrata,
    #[error("the Strata stream is cut short")]
    Truncated,
    #[error("the Strata stream is damaged")]
    Damaged,
    /// A picture, or one that it predicts from, never arrived.
    #[error("a part of the Strata stream is missing")]
    Missing,
    #[error("Strata's messages are missing from the H.264 stream")]
    NoMessage,
    /// The base decoder has concealed a loss, or is not exact.
    #[error("the decoded H.264 base layer differs from the encoder's")]
    BaseDiffers,
    #[error("the stream's base layer is H.264, so it needs stratah264dec")]
    NoBaseDecoder,
    /// From the encoder or the decoder of an external base layer.
    #[error("{0}")]
    BaseCodec(String),
    #[error("the stream's smallest picture is {width}x{height}, which is beyond max-pixels")]
    TooLarge { width: usize, height: usize },
    #[error(
        "decoding this stream at {width}x{height} may take {mebibytes} MiB, which is more than \
         max-memory or the system allows"
    )]
    TooMuchMemory { width: usize, height: usize, mebibytes: u64 },
    #[error("the stream uses {0}, which this release of Strata does not know")]
    Unsupported(String),
    /// The data passed its checksum but breaks the rules of the format.
    #[error("malformed Strata stream: {0}")]
    Malformed(&'static str),
    #[error("cannot start threads: {0}")]
    Threads(String),
    /// The coder was stopped before it came to this work.
    #[error("the work was cancelled")]
    Cancelled,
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
    #[error("cannot use \"{part}\" in layers: {reason}. A good value is \"1/4:8bit,1/2,1\"")]
    Layer { part: String, reason: &'static str },
    #[error(
        "cannot use scalability-mode \"{name}\": {reason}. Good values are L1T1 to L3T3, L2T2h, \
         L3T3_KEY and S2T1 to S3T3"
    )]
    ScalabilityMode { name: String, reason: &'static str },
    #[error("temporal-layers is {0}, but must be from 1 to 4")]
    TemporalLayers(u8),
    #[error(
        "an H.264 base has one frame rate, so temporal-layers must be 1, and scalability-mode must \
         have T1"
    )]
    TemporalLayersOverBase,
    #[error("quantizer must be from 0 to 51")]
    Quantizer,
    #[error("cannot use layer-bitrates: {0}. A good value for three layers is \"300,900,2500\"")]
    LayerBitrates(String),
    #[error(
        "cannot use temporal-shares: {0}. A good value for three temporal layers is \"40,60,100\""
    )]
    TemporalShares(String),
    #[error("an H.264 base has one frame rate, so temporal-shares must not be set")]
    TemporalSharesOverBase,
    #[error("{0}")]
    Rate(&'static str),
    #[error("{0} is in both tools-on and tools-off")]
    ToolConflict(&'static str),
    #[error("{0} is in tools-on, but the caps behind the encoder ask for profile=base")]
    ToolBeyondProfile(&'static str),
    /// Periodic switch points with nothing below to predict them from.
    #[error("switch-interval needs inter-layer-prediction=on")]
    SwitchInterval,
    #[error("intra-refresh cannot be used with {0}")]
    IntraRefresh(&'static str),
    #[error("cannot encode this video: {0}")]
    Input(&'static str),
}
