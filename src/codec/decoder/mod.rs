//! Units to frames.

mod allowance;
mod catch_up;
mod coders;
mod dpb;
mod layer;
mod reorder;
mod repeats;
mod session;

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
use allowance::Allowance;
use coders::Coders;
use reorder::{Pending, Reorder};
use session::{Session, Wishes};

/// The settings of a [`Decoder`].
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
    /// What runs otherwise. Tests set it, to compare instruction sets.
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

/// A decoded frame.
#[derive(Clone)]
pub struct DecodedFrame {
    /// That of its access unit.
    pub id: u64,
    /// Describes the stream that it belongs to.
    pub header: Arc<SequenceHeader>,
    /// The layer that is shown.
    pub layer: usize,
    /// The highest temporal layer that is being shown.
    pub temporal_layer: u8,
    /// From the start of the stream. The duration covers the temporal layers that are dropped.
    pub timing: Timing,
    /// What the encoder was given with the frame.
    pub attachments: Vec<Attachment>,
    picture: Promise<Picture>,
}

impl DecodedFrame {
    /// The samples.
    pub fn picture(&self) -> &Picture {
        self.picture.wait().expect("a frame is made only of a picture that was decoded")
    }
}

/// What the decoder has to tell. Each access unit leads to one `DecodedFrame`, `Skipped` or `Dropped`.
pub enum Event {
    /// The next frame in display order.
    Frame(DecodedFrame),
    /// The access unit of this id gives no frame: it is not wanted, or cannot be decoded.
    Skipped(u64),
    /// The access unit of this id was passed over in a hurry. It comes in display order.
    Dropped(u64),
    /// A picture is lost. Its frame is shown from a lower layer, or not at all.
    Loss {
        /// That of the access unit.
        id: u64,
        /// The reason.
        cause: Error,
    },
    /// What the encoder could do to help. It is repeated for as long as it holds.
    Request(Request),
}

/// Turns access units into frames.
pub struct Decoder {
    config: DecoderConfig,
    limits: LayerLimits,
    hurry: bool,
    overlap: usize,
    session: Option<Session>,
    /// For the last header. Reckoning anew would count the memory that is in use by then twice.
    allowance: Option<(SequenceHeader, Allowance)>,
    reorder: Reorder,
    /// The number of the last frame that was handed out.
    last_shown: Option<u32>,
    events: Vec<Event>,
    /// For [`Self::rescale`], with what it was made for.
    rescaler: Option<((Format, Format, ChromaSiting), Resampler, PicturePool)>,
    coders: Coders,
}

impl Decoder {
    /// Starts the threads.
    pub fn new(config: DecoderConfig) -> Result<Self, Error> {
        let kernels = if config.scalar { Kernels::SCALAR } else { config.kernels };
        Ok(Self {
            config,
            limits: LayerLimits::default(),
            hurry: false,
            overlap: 0,
            session: None,
            allowance: None,
            reorder: Reorder::default(),
            last_shown: None,
            events: Vec::new(),
            rescaler: None,
            coders: Coders::new(config.threads, kernels)?,
        })
    }

    /// Chooses the highest operating point within `limits`, or else the lowest, from the next
    /// group of frames on.
    pub fn set_limits(&mut self, limits: LayerLimits) {
        self.limits = limits;
    }

    /// While this is on, frames that nothing refers to are skipped.
    pub fn set_hurry(&mut self, hurry: bool) {
        self.hurry = hurry;
    }

    /// Lets frames come out later than their order demands, so that several can be decoded at
    /// once. Off at first. Returns the most frames of further delay.
    pub fn set_overlap(&mut self, overlap: bool) -> usize {
        self.overlap = if overlap { self.useful_overlap() } else { 0 };
        self.overlap
    }

    fn useful_overlap(&self) -> usize {
        let threads = self.coders.scheduler.threads();
        if threads > 1 { (2 * threads + 6).min(16) } else { 0 }
    }

    /// Takes one access unit. Damage and loss are events. It fails only on a stream that it must
    /// refuse, and may then still be drained.
    pub fn push(&mut self, data: &[u8], id: u64) -> Result<Vec<Event>, Error> {
        let unit = &match AccessUnit::parse(data) {
            Ok(unit) => unit,
            Err(cause) if cause.is_damage() => {
                self.events.extend([Event::Loss { id, cause }, Event::Skipped(id)]);
                return Ok(self.collect());
            }
            Err(refusal) => return Err(refusal),
        };
        if let Some(sequence) = Sequence::start(unit) {
            self.start_session(sequence);
        } else if self.session.as_mut().is_some_and(|session| !session.follow(unit)) {
            self.end_session();
            self.events.push(Event::Loss { id, cause: Error::Missing });
        }
        if !self.decode(unit, data, id)? {
            self.events.push(Event::Skipped(id));
        }
        Ok(self.collect())
    }

    /// Returns all frames that are held back. Later frames may still predict from them, but any
    /// that should have been shown before them are skipped.
    pub fn drain(&mut self) -> Vec<Event> {
        self.reorder.release_before(u32::MAX);
        self.wait()
    }

    /// Returns the frames whose turn has come, which [`Self::set_overlap`] may have held back.
    pub fn wait(&mut self) -> Vec<Event> {
        self.collect_down_to(0)
    }

    /// Abandons all frames that are held back. Only a key frame can follow.
    pub fn flush(&mut self) {
        (self.session, self.reorder, self.last_shown) = Default::default();
        self.events.clear();
    }

    /// The header of the stream that is coming in, and the part of the ladder that it holds.
    pub fn present(&self) -> Option<(Arc<SequenceHeader>, OperatingPoint)> {
        self.session.as_ref().map(|session| (session.header.clone(), session.sequence.present))
    }

    /// The frame's picture in the format of `layer`. It is ready.
    pub fn rescale(&mut self, frame: &DecodedFrame, layer: usize) -> Promise<Picture> {
        let (from, to) = (frame.picture().format(), frame.header.layers[layer].format);
        if from == to {
            return frame.picture.clone();
        }
        let task = (from, to, frame.header.video.siting);
        self.rescaler.take_if(|made| made.0 != task);
        let make = || (task, Resampler::new(from, to, task.2), PicturePool::packed(to));
        let (_, resampler, pool) = self.rescaler.get_or_insert_with(make);
        let mut picture = pool.take();
        resampler.resample(self.coders.kernels, frame.picture(), &mut picture);
        Promise::ready(picture)
    }

    fn start_session(&mut self, sequence: Sequence) {
        self.end_session();
        self.allowance.take_if(|(header, _)| *header != sequence.header);
        let DecoderConfig { max_pixels, max_memory, .. } = self.config;
        let (header, overlap) = (&sequence.header, self.useful_overlap());
        let reckon = || (header.clone(), Allowance::new(header, max_pixels, max_memory, overlap));
        let allowance = self.allowance.get_or_insert_with(reckon).1;
        self.session = Some(Session::new(sequence, allowance));
    }

    fn end_session(&mut self) {
        self.session = None;
        self.reorder.restart();
    }

    /// Whether the frame has been given its place in the output.
    fn decode(&mut self, unit: &AccessUnit, data: &[u8], id: u64) -> Result<bool, Error> {
        let Some(session) = &mut self.session else {
            self.events.push(Event::Request(Request::KeyFrame));
            return Ok(false);
        };
        let header = &session.header;
        let wishes = Wishes {
            allowed: self.limits.layers(header),
            temporal_layer: self.limits.temporal_layer(header).unwrap_or(0),
            hurry: self.hurry,
        };
        session.allowance.check(header, session.sequence.present.layers, wishes.allowed)?;
        if let Err(cause) = coders::check(header, unit) {
            self.events.push(Event::Loss { id, cause });
            return Ok(false);
        }
        if !session.wants(unit, &wishes) || !self.reorder.has_room_for(unit.frame.number) {
            return Ok(false);
        }
        let outcome =
            session.decode((id, unit, data), &wishes, &mut self.coders, &mut self.reorder);
        if outcome.loss {
            let cause = if unit.damaged { Error::Damaged } else { Error::Missing };
            self.events.push(Event::Loss { id, cause });
        }
        self.events.extend(outcome.request.map(Event::Request));
        Ok(true)
    }

    /// Hands out the released frames that are ready, and waits for those beyond the overlap.
    fn collect(&mut self) -> Vec<Event> {
        let is_scarce = self.allowance.as_ref().is_some_and(|(_, allowance)| !allowance.is_ample);
        self.collect_down_to(if is_scarce { 0 } else { self.overlap })
    }

    fn collect_down_to(&mut self, keep: usize) -> Vec<Event> {
        while let Some(first) = self.reorder.released.front()
            && (first.is_ready() || self.reorder.released.len() > keep)
            && let Some(frame) = self.reorder.released.pop_front()
        {
            self.hand_out(frame);
        }
        std::mem::take(&mut self.events)
    }

    fn hand_out(&mut self, mut pending: Pending) {
        let pictures = pending.take_candidates();
        let Pending { id, number, header, hurried, temporal_layer, timing, attachments, .. } =
            pending;
        for (layer, coded) in pictures.into_iter().rev() {
            let Err(cause) = coded.picture.wait() else {
                let attachments = adopt_captions(attachments, self.last_shown.replace(number));
                let picture = coded.picture;
                let frame = DecodedFrame {
                    id,
                    header,
                    layer,
                    temporal_layer,
                    timing,
                    attachments,
                    picture,
                };
                return self.events.push(Event::Frame(frame));
            };
            self.events.push(Event::Loss { id, cause });
            self.session.iter_mut().for_each(Session::forget_failures);
        }
        self.events.push(if hurried { Event::Dropped(id) } else { Event::Skipped(id) });
    }
}
