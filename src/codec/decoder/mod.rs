//! The decoder: access units to frames, at the chosen operating point.
//!
//! `gop` chooses each frame's layer, `ladder_decoder` finds its references in the `dpb`,
//! `picture_decoder` parses and reconstructs each picture, and `reorder` restores display order.
//! With an external base layer, `base_matcher` stands in front of all that.

mod base_matcher;
mod catch_up;
mod dpb;
mod duplicates;
mod gop;
mod ladder_decoder;
mod memory_budget;
mod picture_decoder;
mod refresh;
mod reorder;

use std::sync::Arc;

use super::dsp::Kernels;
use super::error::Error;
use super::format::{ChromaSiting, Format};
use super::picture::{Picture, PicturePool};
use super::resample::Resampler;
use super::schedule::Promise;
use super::stream::{
    AccessUnit, Attachment, LayerLimits, MAX_SIDE, OperatingPoint, Request, Sequence,
    SequenceHeader, Timing, adopt_captions,
};
pub use base_matcher::BaseMatcher;
use gop::{DecodeTarget, GopDecoder};
pub use ladder_decoder::BasePictures;
use ladder_decoder::{LadderDecoder, NoBase};
use memory_budget::MemoryBudget;
use refresh::Recovery;
use reorder::{PendingFrame, ReorderBuffer};

#[derive(Clone, Copy, Debug)]
pub struct DecoderConfig {
    /// 0, the default, is one for each core. The pictures are the same for every value.
    pub threads: usize,
    /// No layer with more luma samples is ever decoded. 8192x8192 by default.
    pub max_pixels: u64,
    /// A stream that may need more bytes is refused. 8 GiB by default.
    pub max_memory: u64,
    /// Forces the reference kernels. The pictures are the same. Off by default.
    pub scalar: bool,
    /// The kernels unless `scalar` is set. Tests choose them, to compare instruction sets.
    pub kernels: Kernels,
}

impl Default for DecoderConfig {
    fn default() -> Self {
        Self {
            threads: 0,
            max_pixels: (MAX_SIDE * MAX_SIDE) as u64,
            max_memory: 8 << 30,
            scalar: false,
            kernels: Kernels::detect(),
        }
    }
}

#[derive(Clone)]
pub struct DecodedFrame {
    pub id: u64,
    /// Describes the stream that it belongs to.
    pub header: Arc<SequenceHeader>,
    pub layer: usize,
    /// The highest temporal layer that is being shown.
    pub temporal_layer: u8,
    /// From the start of the stream. The duration covers the temporal layers that are dropped.
    pub timing: Timing,
    /// What the encoder was given with the frame.
    pub attachments: Vec<Attachment>,
    /// It is ready. None for an external base, whose picture the caller has.
    pub picture: Option<Promise<Picture>>,
}

#[cfg(feature = "internals")]
impl DecodedFrame {
    pub fn picture(&self) -> &Picture {
        self.picture.as_ref().and_then(|picture| picture.get().ok()).expect("no external base")
    }
}

/// What the decoder has to tell. Each access unit gives one `Frame`, `Skipped` or `Dropped`.
pub enum Event {
    Frame(DecodedFrame),
    /// The picture of an external base, of which the stream says nothing, is to be shown as it is.
    Base(u64),
    /// The access unit of this id gives no frame: it is not wanted, or cannot be decoded.
    Skipped(u64),
    /// The access unit of this id was skipped to save time. The event comes in display order.
    Dropped(u64),
    /// A picture is lost. Its frame is shown from a lower layer, or not at all.
    Loss {
        id: u64,
        cause: Error,
    },
    /// What the encoder could do to help. It is repeated for as long as it holds.
    Request(Request),
}

impl Event {
    /// The id of the frame that it gives or ends, if any.
    pub fn frame_id(&self) -> Option<u64> {
        match *self {
            Self::Frame(ref frame) => Some(frame.id),
            Self::Base(id) | Self::Skipped(id) | Self::Dropped(id) => Some(id),
            Self::Loss { .. } | Self::Request(_) => None,
        }
    }
}

pub struct Decoder {
    config: DecoderConfig,
    limits: LayerLimits,
    skip_non_reference: bool,
    overlap: usize,
    gop: Option<GopDecoder>,
    /// For the last header. A new estimate would count the memory that is in use by then twice.
    memory_budget: Option<(SequenceHeader, MemoryBudget)>,
    reorder: ReorderBuffer,
    /// The number of the last frame that was handed out.
    last_shown: Option<u32>,
    events: Vec<Event>,
    /// For [`Self::rescale`], with what it was made for.
    rescaler: Option<((Format, Format, ChromaSiting), Resampler, PicturePool)>,
    decoders: LadderDecoder,
}

impl Decoder {
    pub fn new(config: DecoderConfig) -> Result<Self, Error> {
        let kernels = if config.scalar { Kernels::SCALAR } else { config.kernels };
        Ok(Self {
            config,
            limits: LayerLimits::default(),
            skip_non_reference: false,
            overlap: 0,
            gop: None,
            memory_budget: None,
            reorder: ReorderBuffer::default(),
            last_shown: None,
            events: Vec::new(),
            rescaler: None,
            decoders: LadderDecoder::new(config.threads, kernels)?,
        })
    }

    /// Chooses the highest operating point within `limits`, or else the lowest, from the next
    /// mini-GOP on.
    pub fn set_limits(&mut self, limits: LayerLimits) {
        self.limits = limits;
    }

    /// While this is on, frames that nothing refers to are skipped, as FFmpeg's `skip_frame` does.
    pub fn set_skip_non_reference(&mut self, skip_non_reference: bool) {
        self.skip_non_reference = skip_non_reference;
    }

    /// Lets frames come out later than their order demands, so that several can be decoded at
    /// once. Off at first. Returns the most frames of further delay.
    pub fn set_overlap(&mut self, overlap: bool) -> usize {
        self.overlap = if overlap { self.useful_overlap() } else { 0 };
        self.overlap
    }

    fn useful_overlap(&self) -> usize {
        let threads = self.decoders.scheduler.threads();
        match threads {
            1 => 0,
            2..=8 => (2 * threads + 6).min(16),
            // Enough for a mini-GOP to start while the two before it are under way.
            _ => (2 * threads).min(32),
        }
    }

    /// Takes one access unit. Damage and loss are events. It fails only on a stream that it must
    /// refuse, and may then still be drained.
    pub fn push(&mut self, data: &[u8], id: u64) -> Result<Vec<Event>, Error> {
        self.push_over_base(data, id, &mut NoBase)
    }

    /// As [`Self::push`]. If the base layer is external, `base` has its picture under `id`.
    fn push_over_base(
        &mut self,
        data: &[u8],
        id: u64,
        base: &mut dyn BasePictures,
    ) -> Result<Vec<Event>, Error> {
        let unit = &mut match AccessUnit::parse(data) {
            Ok(unit) => unit,
            Err(cause) if cause.is_damage() => {
                self.events.extend([Event::Loss { id, cause }, Event::Skipped(id)]);
                return Ok(self.collect());
            }
            Err(refusal) => return Err(refusal),
        };
        if let Some(sequence) = Sequence::start(unit) {
            self.start_gop(sequence, unit);
        } else if self.gop.as_mut().is_some_and(|gop| !gop.follow(unit)) {
            self.end_gop();
            self.events.push(Event::Loss { id, cause: Error::Missing });
        }
        if !self.decode(unit, data, id, base)? {
            self.events.push(Event::Skipped(id));
        }
        Ok(self.collect())
    }

    /// Returns all frames that are held back. Later frames may still predict from them, but any
    /// that should have been shown before them are skipped.
    pub fn drain(&mut self) -> Vec<Event> {
        self.release_up_to(u32::MAX)
    }

    /// As [`Self::drain`], for the frames up to this number.
    fn release_up_to(&mut self, number: u32) -> Vec<Event> {
        self.reorder.release_before(number.saturating_add(1));
        self.wait()
    }

    /// Returns the frames whose turn has come, which [`Self::set_overlap`] may have held back.
    pub fn wait(&mut self) -> Vec<Event> {
        self.collect_down_to(0)
    }

    /// Abandons all frames that are held back. Only a key frame can follow.
    pub fn flush(&mut self) {
        (self.gop, self.reorder, self.last_shown) = Default::default();
        self.events.clear();
    }

    /// The header of the stream that is coming in, and the part of the ladder that it holds.
    pub fn present(&self) -> Option<(Arc<SequenceHeader>, OperatingPoint)> {
        self.gop.as_ref().map(|gop| (gop.header.clone(), gop.sequence.present))
    }

    fn wants_upper_layers(&self, header: &SequenceHeader) -> bool {
        self.limits.layers(header).highest() > Some(0)
    }

    /// The frame's picture in the format of `layer`. It is ready.
    pub fn rescale(&mut self, frame: &DecodedFrame, layer: usize) -> Option<Promise<Picture>> {
        let source = frame.picture.as_ref()?.get().ok()?;
        let (from, to) = (source.format(), frame.header.layers[layer].format);
        if from == to {
            return frame.picture.clone();
        }
        let task = (from, to, frame.header.video.siting);
        self.rescaler.take_if(|made| made.0 != task);
        let make = || (task, Resampler::new(from, to, task.2), PicturePool::packed(to));
        let (_, resampler, pool) = self.rescaler.get_or_insert_with(make);
        let mut picture = pool.take();
        resampler.resample(self.decoders.kernels, source, &mut picture);
        Some(Promise::ready(picture))
    }

    fn start_gop(&mut self, sequence: Sequence, unit: &AccessUnit) {
        let previous = self.gop.as_ref().filter(|gop| *gop.header == sequence.header);
        let previous = previous.zip(unit.frame.refresh).map(|(gop, to)| gop.whole_pictures(to));
        self.decoders.previous = previous.unwrap_or_default();
        let recovery = Recovery::new(unit, &self.decoders.previous);
        self.end_gop();
        self.memory_budget.take_if(|(header, _)| *header != sequence.header);
        let DecoderConfig { max_pixels, max_memory, .. } = self.config;
        let (header, overlap) = (&sequence.header, self.useful_overlap());
        let estimate =
            || (header.clone(), MemoryBudget::new(header, max_pixels, max_memory, overlap));
        let memory_budget = self.memory_budget.get_or_insert_with(estimate).1;
        self.gop = Some(GopDecoder::new(sequence, memory_budget, recovery));
    }

    fn end_gop(&mut self) {
        self.gop = None;
        self.reorder.restart();
    }

    /// Whether the frame has been given its place in the output.
    fn decode(
        &mut self,
        unit: &mut AccessUnit,
        data: &[u8],
        id: u64,
        base: &mut dyn BasePictures,
    ) -> Result<bool, Error> {
        let Some(gop) = &mut self.gop else {
            self.events.push(Event::Request(Request::KeyFrame));
            return Ok(false);
        };
        let header = &gop.header;
        let target = DecodeTarget {
            allowed: self.limits.layers(header),
            temporal_layer: self.limits.temporal_layer(header).unwrap_or(0),
            skip_non_reference: self.skip_non_reference,
        };
        gop.memory_budget.check(header, gop.sequence.present.layers, target.allowed)?;
        if let Err(cause) = ladder_decoder::check(header, unit) {
            self.events.push(Event::Loss { id, cause });
            return Ok(false);
        }
        if !gop.wants(unit, &target) || !self.reorder.has_room_for(unit.frame.number) {
            return Ok(false);
        }
        let decoders = (&mut self.decoders, base);
        let report = gop.decode((id, unit, data), &target, decoders, &mut self.reorder)?;
        self.events.extend(report.loss.map(|cause| Event::Loss { id, cause }));
        self.events.extend(report.request.map(Event::Request));
        Ok(true)
    }

    /// Hands out the released frames that are ready, and waits for those beyond the overlap.
    fn collect(&mut self) -> Vec<Event> {
        let allowed = self.memory_budget.as_ref().and_then(|(_, budget)| budget.overlap);
        self.collect_down_to(self.overlap.min(allowed.unwrap_or(0)))
    }

    fn collect_down_to(&mut self, keep: usize) -> Vec<Event> {
        while let Some(first) = self.reorder.released.front()
            && (first.is_ready() || self.reorder.released.len() > keep)
            && let Some(frame) = self.reorder.released.pop_front()
        {
            self.output(frame);
        }
        std::mem::take(&mut self.events)
    }

    fn output(&mut self, mut pending: PendingFrame) {
        let pictures = pending.take_candidates();
        let PendingFrame {
            id,
            number,
            header,
            is_dropped,
            temporal_layer,
            timing,
            attachments,
            ..
        } = pending;
        let mut shown = None;
        for (layer, coded) in pictures.into_iter().rev() {
            let Err(cause) = coded.picture.wait() else {
                shown = Some((layer, Some(coded.picture)));
                break;
            };
            self.events.push(Event::Loss { id, cause });
            self.gop.iter_mut().for_each(GopDecoder::forget_failures);
        }
        if header.external_base && !is_dropped {
            shown = shown.filter(|&(layer, _)| layer > 0).or(Some((0, None)));
        }
        self.events.push(match shown {
            Some((layer, picture)) => {
                let attachments = adopt_captions(attachments, self.last_shown.replace(number));
                let frame = DecodedFrame {
                    id,
                    header,
                    layer,
                    temporal_layer,
                    timing,
                    attachments,
                    picture,
                };
                Event::Frame(frame)
            }
            None if is_dropped => Event::Dropped(id),
            None => Event::Skipped(id),
        });
    }
}
