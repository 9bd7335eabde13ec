//! Turns coded pictures into access units.

use super::layers::Started;
use super::queue::Label;
use super::structure::Place;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::stream::{
    AccessUnitWriter, CodedTiming, FrameHeader, KeyHeader, LayerSet, OperatingPoint, Position,
    SequenceHeader, Timing,
};

/// One access unit.
#[derive(Clone, Debug)]
pub struct Packet {
    /// That of the input frame.
    pub id: u64,
    /// The access unit.
    pub bytes: Vec<u8>,
    /// On the clock of the input. `dts` never runs backwards, and may be negative at first.
    pub timing: Timing,
    /// Whether a decoder can start here.
    pub key: bool,
    /// The part of the ladder that is being coded.
    pub operating_point: OperatingPoint,
    /// What a decoder gets for each layer in the packet, if the configuration asks for it.
    pub reconstruction: Vec<Picture>,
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
#[derive(Clone)]
pub struct Envelope {
    pub frame: FrameHeader,
    pub timing: Timing,
    /// For a key frame, its time from the start of the stream.
    key_time: Option<u64>,
    point: OperatingPoint,
    announces_point: bool,
}

impl Envelope {
    /// Writes all but the pictures, for a unit that has `offset` bytes of the stream before it.
    fn open(&self, header: &SequenceHeader, label: &Label, offset: u64) -> AccessUnitWriter<'_> {
        let position = self.key_time.map(|time| Position { bytes: offset, time });
        let key = position.map(|position| KeyHeader { sequence: header.clone(), position });
        let mut writer = AccessUnitWriter::new(key.as_ref(), &self.frame);
        if self.announces_point {
            writer.operating_point(self.point);
        }
        label.attachments.iter().for_each(|attachment| writer.attachment(attachment));
        writer
    }

    /// The most bytes that the unit has beside its pictures.
    pub fn overhead(&self, header: &SequenceHeader, label: &Label) -> usize {
        self.open(header, label, u64::MAX).finish().len()
    }
}

/// A frame whose pictures are being coded.
pub struct InFlight {
    pub label: Label,
    pub envelope: Envelope,
    pub pictures: Vec<Started>,
}

impl InFlight {
    /// The layers in which it is a switch point.
    pub fn switch_points(&self) -> LayerSet {
        let headers = self.pictures.iter().map(|picture| &picture.header);
        headers.filter(|header| header.switch_point).map(|header| header.layer).collect()
    }
}

#[derive(Clone, Default)]
pub struct Packer {
    /// The time of the stream's first frame.
    origin: Option<i64>,
    bytes_written: u64,
    key_id: u16,
    /// From the origin.
    key_time: u64,
    frames_since_key: u32,
    announced: Option<OperatingPoint>,
    pub stats: Vec<LayerStats>,
    /// The first from rate control.
    pub warning: Option<&'static str>,
}

impl Packer {
    /// Takes the next frame in coding order.
    pub fn address(
        &mut self,
        header: &SequenceHeader,
        (place, label): (&Place, &Label),
        dts: i64,
        point: OperatingPoint,
    ) -> Envelope {
        let origin = *self.origin.get_or_insert(label.time);
        let key_time = (place.number == 0).then(|| (label.time - origin) as u64);
        if let Some(time) = key_time {
            (self.key_time, self.frames_since_key, self.announced) = (time, 0, None);
        }
        let timing = Timing { pts: label.time, dts, duration: label.duration as u64 };
        let in_stream = Timing { pts: timing.pts - origin, dts: dts - origin, ..timing };
        let depth = header.reorder_depths[usize::from(point.temporal_layer)];
        let lead = (place.number + u32::from(depth) - self.frames_since_key) as u8;
        self.frames_since_key += 1;
        let rate = header.video.frame_rate;
        let frame = FrameHeader {
            // It follows from the key frame's pictures, so it is set when they are packed.
            key_id: 0,
            number: place.number,
            temporal_layer: place.temporal_layer,
            slot: place.slot,
            references: place.references.clone(),
            timing: CodedTiming::new(in_stream, place.number, lead, rate, self.key_time),
        };
        let announces_point = self.announced.replace(point) != Some(point);
        Envelope { frame, timing, key_time, point, announces_point }
    }

    /// Waits for the frame's pictures.
    pub fn pack(&mut self, header: &SequenceHeader, frame: InFlight) -> Result<Packet, Error> {
        let InFlight { label, mut envelope, pictures } = frame;
        if envelope.key_time.is_some() {
            let payloads = pictures.iter().filter_map(|picture| picture.payload.wait().ok());
            self.key_id = FrameHeader::next_key_id(self.key_id, payloads.map(|p| &p.bytes[..]));
        }
        envelope.frame.key_id = self.key_id;
        let mut writer = envelope.open(header, &label, self.bytes_written);
        let mut reconstruction = Vec::new();
        for (picture, stats) in pictures.iter().zip(&mut self.stats) {
            let payload = picture.payload.wait()?;
            stats.frames += 1;
            stats.bytes += writer.picture(&picture.header, &payload.bytes) as u64;
            stats.quantizer_sum += f64::from(payload.mean_quantizer);
            self.warning = self.warning.or(payload.warning);
            if let Some(picture) = &picture.reconstruction {
                reconstruction.push(picture.wait()?.clone());
            }
        }
        let (id, bytes, key) = (label.id, writer.finish(), envelope.key_time.is_some());
        self.bytes_written += bytes.len() as u64;
        let Envelope { timing, point, .. } = envelope;
        Ok(Packet { id, bytes, timing, key, operating_point: point, reconstruction })
    }
}
