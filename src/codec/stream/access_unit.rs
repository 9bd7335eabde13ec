//! An access unit: the units of all layers of one frame (AV1's temporal unit).

use arrayvec::ArrayVec;

use super::attachment::Attachment;
use super::frame_header::{FrameHeader, ReferenceNumbers};
use super::key_header::{KeyHeader, MAGIC, Position};
use super::operating_point::{LayerSet, OperatingPoint};
use super::unit::Unit;
use super::{MAX_LAYERS, MAX_OPTIONAL_UNITS, MAX_TEMPORAL_LAYERS};
use crate::codec::error::Error;

// A picture's tag is a zero bit, three bits of layer, and these flags.
const SWITCH_POINT: u8 = 1 << 3;
const LEADING: u8 = 1 << 2;
const USES_BELOW: u8 = 1 << 1;
const FEWER_REFERENCES: u8 = 1 << 0;

const LAST_PICTURE_TAG: u8 = 0x7f;
const FIRST_OPTIONAL_TAG: u8 = 0xc0;
const OPERATING_POINT_TAG: u8 = FIRST_OPTIONAL_TAG + Attachment::KINDS;

pub(super) fn is_unit_tag(byte: u8) -> bool {
    matches!(byte, 0..=LAST_PICTURE_TAG | FIRST_OPTIONAL_TAG..=OPERATING_POINT_TAG)
}

/// What a picture's unit says before the payload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UnitHeader {
    pub layer: usize,
    /// Neither it nor any picture shown later refers to an earlier picture of its layer.
    pub switch_point: bool,
    /// Decoded after a switch point of its layer, but shown before it.
    pub leading: bool,
    pub uses_below: bool,
    /// The frame's references, or some of them. None for a switch point.
    pub references: ReferenceNumbers,
}

#[derive(Clone, Debug)]
pub struct PictureUnit<'a> {
    pub header: UnitHeader,
    pub payload: &'a [u8],
    /// Of the whole unit, in bytes.
    pub size: usize,
    pub checksum: u32,
}

impl std::ops::Deref for PictureUnit<'_> {
    type Target = UnitHeader;

    fn deref(&self) -> &UnitHeader {
        &self.header
    }
}

impl<'a> PictureUnit<'a> {
    fn parse(unit: Unit<'a>, frame: &FrameHeader) -> Result<Self, Error> {
        let has = |flag: u8| unit.tag & flag != 0;
        let mut payload = unit.body;
        let used = match (has(SWITCH_POINT), has(FEWER_REFERENCES)) {
            (true, _) => 0,
            (false, false) => u8::MAX,
            (false, true) => {
                *payload.split_off_first().ok_or(Error::Malformed("a picture's unit is empty"))?
            }
        };
        let references = frame.references.iter().enumerate().filter(|(i, _)| used >> i & 1 == 1);
        let header = UnitHeader {
            layer: usize::from(unit.tag >> 4),
            switch_point: has(SWITCH_POINT),
            leading: has(LEADING),
            uses_below: has(USES_BELOW),
            references: references.map(|(_, &number)| number).collect(),
        };
        Ok(Self { header, payload, size: unit.bytes.len(), checksum: unit.checksum() })
    }
}

/// The units of one instant that arrived whole.
#[derive(Clone, Debug)]
pub struct AccessUnit<'a> {
    /// There if this is a key frame.
    pub key: Option<KeyHeader>,
    pub frame: FrameHeader,
    /// There at key frames and at each change.
    pub operating_point: Option<OperatingPoint>,
    /// Lowest first.
    pub pictures: ArrayVec<PictureUnit<'a>, MAX_LAYERS>,
    /// Whether anything was left out for being cut short or failing its checksum.
    pub damaged: bool,
    /// Whether its bytes end inside a unit.
    pub cut_short: bool,
    key_bytes: &'a [u8],
    frame_bytes: &'a [u8],
    /// The pictures and the optional units.
    units: Vec<Unit<'a>>,
}

impl<'a> AccessUnit<'a> {
    /// Reads exactly one access unit. Fails if no unit in it is whole.
    pub fn parse(data: &'a [u8]) -> Result<Self, Error> {
        let key = (data.first() == MAGIC.first()).then(|| KeyHeader::parse(data)).transpose()?;
        let (key_bytes, rest) = data.split_at(key.as_ref().map_or(0, |(_, length)| *length));
        let (mut frame, length) = match FrameHeader::parse(rest) {
            Err(Error::NotStrata) if key.is_some() => return Err(Error::Damaged),
            other => other?,
        };
        frame.refresh.take_if(|_| key.as_ref().is_none_or(|(key, _)| !key.sequence.intra_refresh));
        let (frame_bytes, mut rest) = rest.split_at(length);
        let mut this = Self {
            key: key.map(|(header, _)| header),
            frame,
            operating_point: None,
            pictures: ArrayVec::new(),
            damaged: false,
            cut_short: false,
            key_bytes,
            frame_bytes,
            units: Vec::new(),
        };
        while let Ok(unit) = Unit::parse(rest) {
            rest = &rest[unit.bytes.len()..];
            if is_unit_tag(unit.tag) && unit.is_whole(frame_bytes) {
                this.add(unit)?;
            } else {
                this.damaged = true;
            }
        }
        this.cut_short = !rest.is_empty();
        this.damaged |= this.cut_short;
        let nothing_whole = this.units.is_empty() && this.operating_point.is_none();
        if nothing_whole || this.key.is_some() != (this.frame.number == 0) {
            return Err(Error::Damaged);
        }
        Ok(this)
    }

    fn add(&mut self, unit: Unit<'a>) -> Result<(), Error> {
        match (unit.tag, unit.body) {
            (0..=LAST_PICTURE_TAG, _) => {
                let picture = PictureUnit::parse(unit, &self.frame)?;
                if self.pictures.last().is_some_and(|last| last.layer >= picture.layer) {
                    return Err(Error::Malformed("the layers of a frame are out of order"));
                }
                self.pictures.push(picture);
                self.units.push(unit);
            }
            (OPERATING_POINT_TAG, &[layers @ 1..=u8::MAX, temporal_layer, ..])
                if temporal_layer < MAX_TEMPORAL_LAYERS =>
            {
                let layers = LayerSet::from_bits(layers);
                self.operating_point = Some(OperatingPoint { layers, temporal_layer });
            }
            (OPERATING_POINT_TAG, _) => return Err(Error::Malformed("no such operating point")),
            _ if self.units.len() - self.pictures.len() == MAX_OPTIONAL_UNITS => {
                return Err(Error::Malformed("a frame has more than 240 optional units"));
            }
            _ => self.units.push(unit),
        }
        Ok(())
    }

    /// Whether it has its highest layer, which comes last, if the stream held `present` before.
    pub fn has_top(&self, present: Option<OperatingPoint>) -> bool {
        let top = self.operating_point.or(present).map(OperatingPoint::layer);
        top.is_some_and(|top| self.picture(top).is_some())
    }

    pub fn picture(&self, layer: usize) -> Option<&PictureUnit<'a>> {
        self.pictures.iter().find(|picture| picture.layer == layer)
    }

    pub fn layers(&self) -> LayerSet {
        self.pictures.iter().map(|picture| picture.layer).collect()
    }

    pub fn attachments(&self) -> Vec<Attachment> {
        let attachment = |unit: &Unit| {
            let kind = unit.tag.checked_sub(FIRST_OPTIONAL_TAG)?;
            Some(Attachment { kind, bytes: unit.body.to_vec() })
        };
        self.units.iter().filter_map(attachment).collect()
    }

    /// A copy with only the pictures of `layers`, which announces `point`, for a stream that
    /// already has `offset` bytes.
    pub(super) fn extract(
        &self,
        layers: LayerSet,
        point: Option<OperatingPoint>,
        offset: u64,
    ) -> Result<Vec<u8>, Error> {
        let mut out = Vec::new();
        if let Some(key) = &self.key {
            KeyHeader::copy_to(
                self.key_bytes,
                Position { bytes: offset, ..key.position },
                &mut out,
            )?;
        }
        out.extend_from_slice(self.frame_bytes);
        if let Some(point) = point {
            write_operating_point(&mut out, self.frame_bytes, point);
        }
        for unit in &self.units {
            if layer_of(unit).is_none_or(|layer| layers.contains(layer)) {
                out.extend_from_slice(unit.bytes);
            }
        }
        Ok(out)
    }

    /// A copy with only the picture of `layer`, with or without the optional units.
    pub(super) fn part(&self, layer: usize, with_optional: bool) -> Vec<u8> {
        let mut out = [self.key_bytes, self.frame_bytes].concat();
        if let Some(point) = self.operating_point {
            write_operating_point(&mut out, self.frame_bytes, point);
        }
        for unit in &self.units {
            if layer_of(unit).map_or(with_optional, |own| own == layer) {
                out.extend_from_slice(unit.bytes);
            }
        }
        out
    }

    /// Takes on what it lacks from another part of the same frame, whose layers are higher. False
    /// if `part` is no such thing.
    pub(super) fn absorb(&mut self, part: Self) -> bool {
        let is_higher = |picture: &PictureUnit| Some(picture.layer) > self.layers().highest();
        let is_same_frame =
            (part.key_bytes, part.frame_bytes) == (self.key_bytes, self.frame_bytes);
        if !is_same_frame || !part.pictures.iter().all(is_higher) {
            return false;
        }
        // Optional units come before the picture, so a part that has its picture has them all.
        let keeps_optional = !self.pictures.is_empty() || part.pictures.is_empty();
        if !keeps_optional {
            self.units.clear();
        }
        let is_new = |unit: &Unit| !keeps_optional || layer_of(unit).is_some();
        self.units.extend(part.units.into_iter().filter(is_new));
        self.pictures.extend(part.pictures);
        self.operating_point = self.operating_point.or(part.operating_point);
        true
    }
}

/// None unless it is a picture.
fn layer_of(unit: &Unit) -> Option<usize> {
    (unit.tag <= LAST_PICTURE_TAG).then_some(usize::from(unit.tag >> 4))
}

fn write_operating_point(out: &mut Vec<u8>, frame_bytes: &[u8], point: OperatingPoint) {
    let body = [point.layers.bits(), point.temporal_layer];
    Unit::write(out, frame_bytes, OPERATING_POINT_TAG, &[&body]);
}

pub struct AccessUnitWriter<'a> {
    frame: &'a FrameHeader,
    frame_bytes: Vec<u8>,
    bytes: Vec<u8>,
}

impl<'a> AccessUnitWriter<'a> {
    pub fn new(key: Option<&KeyHeader>, frame: &'a FrameHeader) -> Self {
        let (mut bytes, frame_bytes) = (Vec::new(), frame.to_bytes());
        if let Some(key) = key {
            key.write(&mut bytes);
        }
        bytes.extend_from_slice(&frame_bytes);
        Self { frame, frame_bytes, bytes }
    }

    pub fn operating_point(&mut self, point: OperatingPoint) {
        write_operating_point(&mut self.bytes, &self.frame_bytes, point);
    }

    pub fn attachment(&mut self, attachment: &Attachment) {
        let tag = FIRST_OPTIONAL_TAG + attachment.kind;
        Unit::write(&mut self.bytes, &self.frame_bytes, tag, &[&attachment.bytes]);
    }

    /// Returns the size of the unit.
    pub fn picture(&mut self, header: &UnitHeader, payload: &[u8]) -> usize {
        let fewer = !header.switch_point && header.references != self.frame.references;
        let tag = ((header.layer as u8) << 4)
            | (u8::from(header.switch_point) * SWITCH_POINT)
            | (u8::from(header.leading) * LEADING)
            | (u8::from(header.uses_below) * USES_BELOW)
            | (u8::from(fewer) * FEWER_REFERENCES);
        let used = self.frame.references.iter().rev();
        let used =
            used.fold(0, |bits, other| bits << 1 | u8::from(header.references.contains(other)));
        let used = &[used][..fewer.into()];
        Unit::write(&mut self.bytes, &self.frame_bytes, tag, &[used, payload])
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}
