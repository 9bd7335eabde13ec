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
#[non_exhaustive]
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

/// A frame whose pictures are being coded.
pub struct InFlight {
    pub label: Label,
    pub place: Place,
    pub dts: i64,
    pub point: OperatingPoint,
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
    key_frames: u64,
    /// From the origin.
    key_time: u64,
    frames_since_key: u32,
    announced: Option<OperatingPoint>,
    pub stats: Vec<LayerStats>,
}

impl Packer {
    /// Waits for the frame's pictures.
    pub fn pack(&mut self, header: &SequenceHeader, frame: InFlight) -> Result<Packet, Error> {
        let InFlight { label, place, dts, point, pictures } = frame;
        let origin = *self.origin.get_or_insert(label.time);
        let key = (place.number == 0).then(|| self.start_sequence(header, label.time - origin));
        let timing = Timing { pts: label.time, dts, duration: label.duration as u64 };
        let in_stream = Timing { pts: timing.pts - origin, dts: dts - origin, ..timing };
        let depth = header.reorder_depths[usize::from(point.temporal_layer)];
        let lead = (place.number + u32::from(depth) - self.frames_since_key) as u8;
        self.frames_since_key += 1;
        let rate = header.video.frame_rate;
        let frame = FrameHeader {
            key_count: ((self.key_frames - 1) % u64::from(FrameHeader::KEY_COUNTS)) as u8,
            number: place.number,
            temporal_layer: place.temporal_layer,
            slot: place.slot,
            references: place.references,
            timing: CodedTiming::new(in_stream, place.number, lead, rate, self.key_time),
        };

        let mut writer = AccessUnitWriter::new(key.as_ref(), &frame);
        if self.announced.replace(point) != Some(point) {
            writer.operating_point(point);
        }
        label.attachments.iter().for_each(|attachment| writer.attachment(attachment));
        let mut reconstruction = Vec::new();
        for (picture, stats) in pictures.iter().zip(&mut self.stats) {
            let payload = picture.payload.wait()?;
            stats.frames += 1;
            stats.bytes += writer.picture(&picture.header, &payload.bytes) as u64;
            stats.quantizer_sum += f64::from(payload.mean_quantizer);
            if let Some(picture) = &picture.reconstruction {
                reconstruction.push(picture.wait()?.clone());
            }
        }
        let (id, bytes, key) = (label.id, writer.finish(), key.is_some());
        self.bytes_written += bytes.len() as u64;
        Ok(Packet { id, bytes, timing, key, operating_point: point, reconstruction })
    }

    fn start_sequence(&mut self, header: &SequenceHeader, time: i64) -> KeyHeader {
        self.key_frames += 1;
        (self.key_time, self.frames_since_key, self.announced) = (time as u64, 0, None);
        let position = Position { bytes: self.bytes_written, time: self.key_time };
        KeyHeader { sequence: header.clone(), position }
    }
}
