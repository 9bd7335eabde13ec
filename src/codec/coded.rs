//! What the encoder and the decoder of one layer share: its setup, and its pictures in flight.

use super::block::Records;
use super::dsp::Kernels;
use super::format::{ChromaSiting, Format};
use super::picture::Picture;
use super::schedule::Promise;
use super::tools::Tools;

/// The most earlier pictures of its own layer that a picture may refer to.
pub const MAX_TEMPORAL_REFERENCES: usize = 4;

/// What the sequence header says of one layer.
#[derive(Clone, Copy, Debug)]
pub struct LayerSetup {
    pub format: Format,
    /// The format of the layer below, if this one may predict from it.
    pub below: Option<Format>,
    pub siting: ChromaSiting,
    pub tools: Tools,
    pub lossless: bool,
    pub kernels: Kernels,
}

/// A picture of one layer whose coding has begun. Cloning it is cheap.
#[derive(Clone)]
pub struct CodedPicture {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Ready before the samples, so that the parsing of later pictures can run ahead.
    pub records: Promise<Records>,
    pub picture: Promise<Picture>,
}

/// A picture's place among the others. With no references and nothing below, it is intra.
#[derive(Clone)]
pub struct Links {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Pictures of the same layer, the most useful first: the nearest before, the nearest after,
    /// then further ones in turn.
    pub references: Vec<CodedPicture>,
    /// The same instant in the layer below.
    pub below: Option<CodedPicture>,
    /// Whether later pictures of the same layer may refer to this one.
    pub is_reference: bool,
}
