//! What the encoder asks of the H.264 codec that codes an external base layer.

use super::presets::Preset;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::stream::{Attachment, SequenceHeader};

#[derive(Clone, Debug)]
pub struct BaseConfig {
    /// The base is its layer 0.
    pub header: SequenceHeader,
    pub preset: Preset,
    pub perceptual: bool,
    pub rate: BaseRate,
    /// The most that [`BaseCodec::delay`] should be.
    pub max_delay: usize,
}

/// The base's share of what the user asks of rate control. Rates are in kbit/s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BaseRate {
    /// As CRF, or as the QP if `is_constant_qp`. It holds unless there is an `average`.
    pub quantizer: f32,
    pub is_constant_qp: bool,
    pub average: Option<u32>,
    pub ceiling: Option<u32>,
    /// The VBV's length in milliseconds, for `ceiling`.
    pub buffer: u32,
    pub qp_min: u8,
    pub qp_max: u8,
}

pub struct BaseInput<'a> {
    pub picture: &'a Picture,
    /// Frames pushed before this one.
    pub index: usize,
    pub force_key: bool,
    pub attachments: &'a [Attachment],
    pub rate: BaseRate,
}

/// An H.264 access unit.
pub struct BasePacket {
    /// That of its input.
    pub index: usize,
    /// With start codes.
    pub bytes: Vec<u8>,
    pub is_key: bool,
    /// How many frames before it is shown it must be decoded.
    pub lead: usize,
}

#[derive(Default)]
pub struct BaseOutput {
    /// In coding order.
    pub packets: Vec<BasePacket>,
    /// What a decoder makes of them, in display order and with margins. Each has its input's index,
    /// and comes no sooner than its packet.
    pub pictures: Vec<(usize, Picture)>,
}

/// An encoder with a decoder behind it. It may add key frames of its own, but skips no frame.
pub trait BaseCodec: Send {
    /// A frame's decoded picture comes, at the latest, when this many further have been pushed.
    fn delay(&self) -> usize;

    /// The most frames that are coded before a frame and shown after it.
    fn reorder_depth(&self) -> usize;

    /// What the user should know of it.
    fn warning(&self) -> Option<String>;

    fn push(&mut self, input: BaseInput) -> Result<BaseOutput, Error>;

    /// Returns all that is held back. A key frame comes next.
    fn drain(&mut self) -> Result<BaseOutput, Error>;
}
