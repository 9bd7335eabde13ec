//! The encoder's side of an external base layer: feeds its codec, keeps the decoded pictures for
//! the layer above, and puts our access units into its packets.
//!
//! The n-th packet of the base carries our n-th access unit, so both are in their coding order.

use std::collections::{BTreeMap, VecDeque};

use super::base_codec::{BaseCodec, BaseInput, BaseOutput, BasePacket, BaseRate};
use super::clock::FrameClock;
use super::packer::Packet;
use super::queue::FrameMeta;
use crate::codec::coded::{CodedPicture, LayerSetup};
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::external_base::ExternalLayer;
use crate::codec::format::Format;
use crate::codec::picture::{Picture, PicturePool};
use crate::codec::resample::Resampler;
use crate::codec::stream::h264::{Framing, MESSAGE_OVERHEAD, NalUnits};
use crate::codec::stream::{BaseUnit, SequenceHeader, Timing};

/// A codec that holds this many frames more than it said it would has stopped working.
const MAX_LATENESS: usize = 64;

/// The base layer's part in one access unit.
pub struct BaseFrame {
    pub unit: BaseUnit,
    /// The packet that will carry it, which may be another frame's.
    pub carrier: BasePacket,
}

impl BaseFrame {
    /// What it adds to our access unit.
    pub fn bytes(&self) -> usize {
        self.carrier.bytes.len() + MESSAGE_OVERHEAD + BaseUnit::USUAL_BYTES
    }
}

pub struct BaseLayer {
    pub codec: Box<dyn BaseCodec>,
    layer: ExternalLayer,
    kernels: Kernels,
    resampler: Resampler,
    pool: PicturePool,
    /// Frames that have been pushed, and those of them whose pictures have come back.
    pushed: usize,
    decoded: usize,
    pictures: BTreeMap<usize, Picture>,
    packets: VecDeque<BasePacket>,
    /// The id, time and duration of each frame whose packet has not gone out, by index.
    unsent: BTreeMap<usize, (u64, i64, i64)>,
    /// The times that `clock` has yet to take, in display order. It takes one for each packet.
    times: VecDeque<(i64, i64)>,
    pub clock: FrameClock,
    /// How many frames its DTS lags.
    lead: usize,
}

impl BaseLayer {
    pub fn new(codec: Box<dyn BaseCodec>, input: Format, setup: LayerSetup) -> Result<Self, Error> {
        Ok(Self {
            codec,
            layer: ExternalLayer::new(setup),
            kernels: setup.kernels,
            resampler: Resampler::new(input, setup.format, setup.siting),
            pool: PicturePool::packed(setup.format),
            pushed: 0,
            decoded: 0,
            pictures: BTreeMap::new(),
            packets: VecDeque::new(),
            unsent: BTreeMap::new(),
            times: VecDeque::new(),
            clock: FrameClock::default(),
            lead: 0,
        })
    }

    /// The base's source for an input picture.
    pub fn source(&self, input: &Picture) -> Picture {
        let mut source = self.pool.take();
        self.resampler.resample(self.kernels, input, &mut source);
        source
    }

    /// Returns the indices of the key frames that the codec has put out meanwhile.
    pub fn push(
        &mut self,
        (picture, meta): (&Picture, &FrameMeta),
        force_key: bool,
        rate: BaseRate,
    ) -> Result<Vec<usize>, Error> {
        if self.pushed - self.decoded > self.codec.delay() + MAX_LATENESS {
            return Err(Error::BaseCodec("the base encoder gives out no frames".into()));
        }
        self.pushed += 1;
        self.unsent.insert(meta.index, (meta.id, meta.time, meta.duration));
        self.times.push_back((meta.time, meta.duration));
        let (index, attachments) = (meta.index, &meta.attachments[..]);
        let output = self.codec.push(BaseInput { picture, index, force_key, attachments, rate })?;
        self.keep(output)
    }

    /// Whether the codec has frames that only [`Self::drain`] or further input would bring out.
    pub fn holds_frames(&self) -> bool {
        self.decoded < self.pushed
    }

    /// Returns the same as [`Self::push`].
    pub fn drain(&mut self) -> Result<Vec<usize>, Error> {
        let output = self.codec.drain()?;
        let key_frames = self.keep(output)?;
        if self.holds_frames() { Err(skipped_frame()) } else { Ok(key_frames) }
    }

    fn keep(&mut self, BaseOutput { packets, pictures }: BaseOutput) -> Result<Vec<usize>, Error> {
        for (index, picture) in pictures {
            if index != self.decoded {
                return Err(skipped_frame());
            }
            self.pictures.insert(index, picture);
            self.decoded += 1;
        }
        let key_frames = packets.iter().filter(|packet| packet.is_key).map(|packet| packet.index);
        let key_frames = key_frames.collect();
        self.packets.extend(packets);
        Ok(key_frames)
    }

    /// How many of the frames that wait for their mini-GOP have their pictures.
    pub fn ready(&self) -> usize {
        self.pictures.len()
    }

    /// For our next frame in coding order, which must be ready.
    pub fn take(&mut self, index: usize, number: u32) -> Result<(CodedPicture, BaseFrame), Error> {
        let picture = self.pictures.remove(&index);
        let (picture, carrier) = picture.zip(self.packets.pop_front()).ok_or_else(skipped_frame)?;
        let carrier_offset = (carrier.index as i64 - index as i64) as i32;
        let unit = BaseUnit { checksum: BaseUnit::checksum_of(&picture), carrier_offset };
        Ok((self.layer.adopt(number, picture), BaseFrame { unit, carrier }))
    }

    /// Turns `ours` into the H.264 packet that carries it, with that frame's id and times.
    pub fn carry(
        &mut self,
        header: &SequenceHeader,
        ours: Packet,
        carrier: &BasePacket,
    ) -> Result<Packet, Error> {
        let frame = self.unsent.remove(&carrier.index).zip(self.times.pop_front());
        let ((id, pts, duration), next) = frame.ok_or_else(skipped_frame)?;
        if carrier.is_key {
            // A codec that is drained after one frame states no lead, but the track must keep it.
            self.lead = self.lead.max(carrier.lead);
            self.clock = self.clock.continued(header.video.frame_rate, self.lead);
        }
        self.clock.admit(Some(next.0 as u64), Some(next.1 as u64));
        let timing = Timing { pts, dts: self.clock.next_dts().min(pts), duration: duration as u64 };

        let mut units = NalUnits::parse(&carrier.bytes, Framing::StartCodes);
        if header.layers.len() > 1 {
            units.insert_message(&ours.bytes);
        }
        let bytes = units.to_bytes(Framing::StartCodes);
        Ok(Packet { id, bytes, timing, key: carrier.is_key, ..ours })
    }
}

fn skipped_frame() -> Error {
    Error::BaseCodec("the base encoder or its decoder has skipped a frame".into())
}
