//! Writes each frame's headers and coded pictures as an access unit.

use super::base_layer::BaseFrame;
use super::gop::GopEntry;
use super::picture_encoder::Payload;
use super::queue::FrameMeta;
use crate::codec::error::Error;
use crate::codec::schedule::Promise;
use crate::codec::stream::{
    AccessUnitWriter, BaseUnit, CodedTiming, FrameHeader, KeyHeader, LayerSet, OperatingPoint,
    Position, RefreshHeader, SequenceHeader, Timing, UnitHeader,
};

#[derive(Clone, Debug)]
pub struct Packet {
    /// That of the input frame.
    pub id: u64,
    /// Over an external base, H.264 with start codes.
    pub bytes: Vec<u8>,
    /// On the clock of the input. `dts` never runs backwards, and may be negative at first.
    pub timing: Timing,
    /// Whether a decoder can start here.
    pub key: bool,
    /// The part of the ladder that is being coded.
    pub operating_point: OperatingPoint,
    /// What a decoder gets for each layer in the packet, if the configuration asks for it.
    #[cfg(feature = "internals")]
    pub reconstruction: Vec<crate::codec::picture::Picture>,
}

/// What has been coded in one layer.
#[derive(Clone, Copy, Debug, Default)]
pub struct LayerStats {
    /// Pictures.
    pub frames: u64,
    /// Of their units.
    pub bytes: u64,
    quantizer_sum: f64,
}

impl LayerStats {
    /// Over all pictures, or 0 before the first.
    pub fn mean_quantizer(&self) -> f64 {
        self.quantizer_sum / self.frames.max(1) as f64
    }
}

/// The headers of an access unit, which are known before its pictures are.
pub struct AccessUnitHeaders {
    pub frame: FrameHeader,
    pub timing: Timing,
    /// For a key frame, its time from the start of the stream.
    key_time: Option<u64>,
    point: OperatingPoint,
    announces_point: bool,
}

impl AccessUnitHeaders {
    /// Writes all but the pictures, for a unit that has `offset` bytes of the stream before it.
    fn write(
        &self,
        header: &SequenceHeader,
        meta: &FrameMeta,
        offset: u64,
    ) -> AccessUnitWriter<'_> {
        let position = self.key_time.map(|time| Position { bytes: offset, time });
        let key = position.map(|position| KeyHeader { sequence: header.clone(), position });
        let mut writer = AccessUnitWriter::new(key.as_ref(), &self.frame);
        if self.announces_point {
            writer.operating_point(self.point);
        }
        meta.attachments.iter().for_each(|attachment| writer.attachment(attachment));
        writer
    }

    /// The most bytes that the unit has beside its pictures.
    pub fn overhead(&self, header: &SequenceHeader, meta: &FrameMeta) -> usize {
        self.write(header, meta, u64::MAX).finish().len()
    }
}

pub struct StartedPicture {
    pub header: UnitHeader,
    pub payload: Promise<Payload>,
    #[cfg(feature = "internals")]
    pub reconstruction: Option<Promise<crate::codec::picture::Picture>>,
}

pub struct InFlight {
    pub meta: FrameMeta,
    pub headers: AccessUnitHeaders,
    pub base: Option<BaseFrame>,
    pub pictures: Vec<StartedPicture>,
}

impl InFlight {
    /// The layers in which it is a switch point.
    pub fn switch_points(&self) -> LayerSet {
        let units = self.pictures.iter().map(|picture| &picture.header);
        let own = units.filter(|header| header.switch_point).map(|header| header.layer);
        own.chain(self.headers.key_time.map(|_| 0)).collect()
    }
}

#[derive(Clone, Default)]
pub struct Packer {
    /// The time of the stream's first frame.
    origin: Option<i64>,
    bytes_written: u64,
    pub key_id: u16,
    /// From the origin.
    key_time: u64,
    frames_since_key: u32,
    announced: Option<OperatingPoint>,
    pub stats: Vec<LayerStats>,
    /// The first warning from rate control.
    pub warning: Option<&'static str>,
}

impl Packer {
    /// Takes the next frame in coding order.
    pub fn next_headers(
        &mut self,
        header: &SequenceHeader,
        (entry, meta): (&GopEntry, &FrameMeta),
        dts: i64,
        (point, recovery): (OperatingPoint, Option<u32>),
    ) -> AccessUnitHeaders {
        let origin = *self.origin.get_or_insert(meta.time);
        let key_time = (entry.number == 0).then(|| (meta.time - origin) as u64);
        if let Some(time) = key_time {
            (self.key_time, self.frames_since_key, self.announced) = (time, 0, None);
        }
        let timing = Timing { pts: meta.time, dts, duration: meta.duration as u64 };
        let in_stream = Timing { pts: timing.pts - origin, dts: dts - origin, ..timing };
        let depth = header.reorder_depths[usize::from(point.temporal_layer)];
        let lead = (entry.number + u32::from(depth) - self.frames_since_key) as u8;
        self.frames_since_key += 1;
        let rate = header.video.frame_rate;
        let frame = FrameHeader {
            // A hash of the key frame's pictures, so `pack` sets it, and the previous one.
            key_id: 0,
            number: entry.number,
            temporal_layer: entry.temporal_layer,
            slot: entry.slot,
            references: entry.references.clone(),
            timing: CodedTiming::new(in_stream, entry.number, lead, rate, self.key_time),
            refresh: entry.previous.zip(recovery).map(|((previous_number, _), recovery)| {
                RefreshHeader { previous_key_id: 0, previous_number, recovery }
            }),
        };
        let announces_point = self.announced.replace(point) != Some(point);
        AccessUnitHeaders { frame, timing, key_time, point, announces_point }
    }

    pub fn pack(&mut self, header: &SequenceHeader, frame: &mut InFlight) -> Result<Packet, Error> {
        let InFlight { meta, headers, base, pictures } = frame;
        let base_payload = base.as_ref().map(|base| base.unit.payload());
        if let Some(refresh) = &mut headers.frame.refresh {
            refresh.previous_key_id = self.key_id;
        }
        if headers.key_time.is_some() {
            let payloads = pictures.iter().filter_map(|picture| picture.payload.wait().ok());
            let payloads =
                payloads.map(|payload| &payload.bytes[..]).chain(base_payload.as_deref());
            self.key_id = FrameHeader::next_key_id(self.key_id, payloads);
        }
        headers.frame.key_id = self.key_id;
        let mut writer = headers.write(header, meta, self.bytes_written);
        if let Some((base, payload)) = base.as_ref().zip(base_payload) {
            writer.picture(&BaseUnit::header(), &payload);
            self.stats[0].frames += 1;
            self.stats[0].bytes += base.carrier.bytes.len() as u64;
        }
        for picture in pictures.iter() {
            let (payload, stats) = (picture.payload.wait()?, &mut self.stats[picture.header.layer]);
            stats.frames += 1;
            stats.bytes += writer.picture(&picture.header, &payload.bytes) as u64;
            stats.quantizer_sum += f64::from(payload.mean_quantizer);
            self.warning = self.warning.or(payload.warning);
        }
        let bytes = writer.finish();
        self.bytes_written += bytes.len() as u64;
        Ok(Packet {
            id: meta.id,
            bytes,
            timing: headers.timing,
            key: headers.key_time.is_some(),
            operating_point: headers.point,
            #[cfg(feature = "internals")]
            reconstruction: (pictures.iter().flat_map(|picture| &picture.reconstruction))
                .map(|picture| picture.wait().cloned())
                .collect::<Result<_, _>>()?,
        })
    }
}
