//! What opens every key frame: the magic number, the sequence header (SPS) and the position.

use super::bits::{BitReader, BitWriter, OUT_OF_RANGE};
use super::description::{Ratio, VideoDescription};
use super::operating_point::{LayerSet, OperatingPoint};
use super::unit::Unit;
use super::{
    MAX_LADDER_PIXELS, MAX_LAYER_RATIO, MAX_LAYERS, MAX_REORDER_DEPTH, MAX_SIDE,
    MAX_TEMPORAL_LAYERS,
};
use crate::codec::coded::LayerSetup;
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::format::{ChromaFormat, Format};
use crate::codec::tools::Tools;

/// The first bytes of every key frame.
pub const MAGIC: [u8; 8] = *b"\xf5Strata\n";
/// The most bytes from the magic number to the end of the header's checksum.
pub const MAX_KEY_HEADER_BYTES: usize = 1024;
/// The most bytes after the position. Selection rewrites that, and it may grow.
const MAX_SEQUENCE_BYTES: usize = 960;

/// Only another framing needs another version. New tools come behind flags.
const VERSION: u8 = 1;
/// The tool flags that change the stream's structure, and so are not among the [`Tools`].
const EXTERNAL_BASE: u64 = 1 << 12;
const INTRA_REFRESH: u64 = 1 << 16;
const CHROMA_FORMATS: [ChromaFormat; 4] =
    [ChromaFormat::Grey, ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444];

/// When a layer may predict from the one below.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InterLayerPrediction {
    #[default]
    On,
    KeyFrames,
    Off,
}

impl InterLayerPrediction {
    pub fn applies(self, key_frame: bool) -> bool {
        self == Self::On || (self == Self::KeyFrames && key_frame)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layer {
    /// No smaller and no shallower than the layer below. All have one chroma format, except that an
    /// external base is always 4:2:0.
    pub format: Format,
    /// `Off` for the lowest layer.
    pub prediction: InterLayerPrediction,
    /// Whether the layer gives back the very samples of its source.
    pub lossless: bool,
}

/// Describes the whole ladder, whichever part of it is present.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SequenceHeader {
    /// Lowest first.
    pub layers: Vec<Layer>,
    /// From 1 to 4.
    pub temporal_layers: u8,
    /// For each highest temporal layer, the most frames decoded before a frame and shown after it.
    pub reorder_depths: [u8; MAX_TEMPORAL_LAYERS as usize],
    pub tools: Tools,
    /// Whether the pictures of layer 0 come from another codec.
    pub external_base: bool,
    /// Whether a key frame may have a [`RefreshHeader`](super::RefreshHeader).
    pub intra_refresh: bool,
    /// How the video is meant to be shown.
    pub video: VideoDescription,
}

impl SequenceHeader {
    /// The frame rate that is left when `temporal_layer` is the highest.
    pub fn frame_rate(&self, temporal_layer: u8) -> Ratio {
        self.video.frame_rate.times(1, self.frame_step(temporal_layer) as usize)
    }

    /// The pixel aspect ratio that gives `layer` the shape of the top layer.
    ///
    /// # Panics
    /// If the ladder has no such layer.
    pub fn pixel_aspect(&self, layer: usize) -> Ratio {
        let (own, top) = (self.layers[layer].format, self.top_format());
        self.video.pixel_aspect.times(top.width * own.height, own.width * top.height)
    }

    pub fn top_format(&self) -> Format {
        self.layers[self.layers.len() - 1].format
    }

    pub fn whole(&self) -> OperatingPoint {
        let layers = LayerSet::below(self.layers.len());
        OperatingPoint { layers, temporal_layer: self.temporal_layers - 1 }
    }

    /// The layers that have no more than `pixels` luma samples.
    pub fn layers_within(&self, pixels: u64) -> LayerSet {
        let areas = self.layers.iter().map(|layer| layer.format.width * layer.format.height);
        LayerSet::below(areas.filter(|&area| area as u64 <= pixels).count())
    }

    /// The distance between the numbers of the frames up to `temporal_layer`.
    pub fn frame_step(&self, temporal_layer: u8) -> u32 {
        1 << (self.temporal_layers - 1).saturating_sub(temporal_layer)
    }

    /// `layer` and all that it predicts from, directly or not. An external base is always there.
    pub fn needed_for(&self, layer: usize, key_frame: bool) -> LayerSet {
        let stands_alone = |&index: &usize| !self.layers[index].prediction.applies(key_frame);
        let lowest = (0..=layer).rfind(stands_alone).unwrap_or(0);
        (lowest..=layer).chain(self.external_base.then_some(0)).collect()
    }

    pub fn setups(&self, kernels: Kernels) -> Vec<LayerSetup> {
        let setup = |(index, layer): (usize, &Layer)| LayerSetup {
            format: layer.format,
            below: layer.prediction.applies(true).then(|| self.layers[index - 1].format),
            siting: self.video.siting,
            tools: self.tools,
            lossless: layer.lossless,
            kernels,
        };
        self.layers.iter().enumerate().map(setup).collect()
    }

    /// Names the first rule of the format that the header breaks.
    pub fn check(&self) -> Result<(), &'static str> {
        for Layer { format, .. } in &self.layers {
            if [format.width, format.height].iter().any(|side| !(1..=MAX_SIDE).contains(side)) {
                return Err("a picture must be from 1x1 to 8192x8192");
            }
            if ![8, 10, 12].contains(&format.depth) {
                return Err("samples must have 8, 10 or 12 bits");
            }
        }
        let areas = self.layers.iter().map(|layer| layer.format.width * layer.format.height);
        if areas.sum::<usize>() > MAX_LADDER_PIXELS {
            return Err("all layers together have more pixels than two pictures of 8192x8192");
        }
        for (lower, upper) in self.layers.iter().zip(&self.layers[1..]) {
            let (from, to) = (lower.format, upper.format);
            if to.width < from.width || to.height < from.height || to.depth < from.depth {
                return Err("a layer is smaller or shallower than the one below");
            }
            if upper.prediction.applies(true) && !within_ratio(from, to) {
                return Err("a layer is more than 8 times the size of the one it predicts from");
            }
        }
        if self.reorder_depths.iter().any(|&depth| depth > MAX_REORDER_DEPTH) {
            return Err("frames are reordered more than 6 deep");
        }
        let is_plain = |base: &Layer| base.format.depth == 8 && !base.lossless;
        if self.external_base && !(is_plain(&self.layers[0]) && self.temporal_layers == 1) {
            return Err("an external base must be lossy, with 8 bits and one temporal layer");
        }
        if self.external_base && self.intra_refresh {
            return Err("an external base rules out intra refresh");
        }
        self.video.check()
    }

    fn write(&self, bits: &mut BitWriter) {
        let base_flag = if self.external_base { EXTERNAL_BASE } else { 0 };
        let refresh_flag = if self.intra_refresh { INTRA_REFRESH } else { 0 };
        bits.number(u64::from(self.tools.bits()) | base_flag | refresh_flag, 4);
        bits.field(self.top_format().chroma as u8, 2);
        bits.field(self.layers.len() as u8 - 1, MAX_LAYERS.ilog2());
        for (index, layer) in self.layers.iter().enumerate() {
            bits.number(layer.format.width as u64 - 1, 9);
            bits.number(layer.format.height as u64 - 1, 9);
            bits.number(layer.format.depth - 8, 0);
            bits.flag(layer.lossless);
            if index > 0 {
                bits.field(layer.prediction as u8, 2);
            }
        }
        bits.field(self.temporal_layers - 1, 2);
        for &depth in &self.reorder_depths[..self.temporal_layers.into()] {
            bits.field(depth, 3);
        }
        self.video.write(bits);
    }

    fn read(bits: &mut BitReader) -> Result<Self, Error> {
        let flags: u64 = bits.number(4)?;
        let tools = known_tools(flags & !(EXTERNAL_BASE | INTRA_REFRESH))?;
        let (external_base, intra_refresh) =
            (flags & EXTERNAL_BASE != 0, flags & INTRA_REFRESH != 0);
        let chroma = CHROMA_FORMATS[bits.field::<usize>(2)?];
        let mut layers: Vec<Layer> = (0..=bits.field(MAX_LAYERS.ilog2())?)
            .map(|index| read_layer(bits, index, chroma))
            .collect::<Result<_, _>>()?;
        if external_base {
            layers[0].format.chroma = ChromaFormat::Yuv420;
        }
        let temporal_layers = bits.field::<u8>(2)? + 1;
        let mut reorder_depths = [0; _];
        for depth in &mut reorder_depths[..temporal_layers.into()] {
            *depth = bits.field(3)?;
        }
        let video = VideoDescription::read(bits)?;
        let header = Self {
            layers,
            temporal_layers,
            reorder_depths,
            tools,
            external_base,
            intra_refresh,
            video,
        };
        header.check().map_err(Error::Malformed)?;
        Ok(header)
    }
}

/// Whether a layer of format `to` is small enough to predict from one of format `from`.
pub fn within_ratio(from: Format, to: Format) -> bool {
    to.width <= from.width * MAX_LAYER_RATIO && to.height <= from.height * MAX_LAYER_RATIO
}

fn known_tools(flags: u64) -> Result<Tools, Error> {
    match flags & !u64::from(Tools::all().bits()) {
        0 => Ok(Tools::from_bits_retain(flags as u32)),
        unknown => Err(Error::Unsupported(format!("coding tool {}", unknown.trailing_zeros()))),
    }
}

fn read_layer(bits: &mut BitReader, index: usize, chroma: ChromaFormat) -> Result<Layer, Error> {
    let width = bits.number::<usize>(9)?.saturating_add(1);
    let height = bits.number::<usize>(9)?.saturating_add(1);
    let depth = bits.number::<u8>(0)?.saturating_add(8);
    let lossless = bits.flag()?;
    let prediction = match (index > 0).then(|| bits.field::<u8>(2)).transpose()? {
        Some(0) => InterLayerPrediction::On,
        Some(1) => InterLayerPrediction::KeyFrames,
        Some(2) | None => InterLayerPrediction::Off,
        Some(_) => return Err(OUT_OF_RANGE),
    };
    Ok(Layer { format: Format { width, height, depth, chroma }, prediction, lossless })
}

/// A key frame's distance from the start of its stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub bytes: u64,
    /// In nanoseconds.
    pub time: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyHeader {
    pub sequence: SequenceHeader,
    pub position: Position,
}

impl KeyHeader {
    /// The header that starts `data`, and its length.
    pub fn parse(data: &[u8]) -> Result<(Self, usize), Error> {
        let unit = envelope(data)?;
        if unit.tag != VERSION {
            return Err(Error::Unsupported(format!("format version {}", unit.tag)));
        }
        let header = Self::read(unit.body).map_err(|error| match error {
            Error::Truncated => Error::Malformed("the sequence header ends early"),
            other => other,
        })?;
        Ok((header, MAGIC.len() + unit.bytes.len()))
    }

    /// The whole headers in `data`, with their offsets. Those that must be refused are left out.
    pub fn find_all(data: &[u8]) -> impl Iterator<Item = (usize, Self)> {
        let found = |offset| Some((offset, Self::parse(&data[offset..]).ok()?.0));
        memchr::memmem::find_iter(data, &MAGIC).filter_map(found)
    }

    fn read(body: &[u8]) -> Result<Self, Error> {
        let mut bits = BitReader::new(body);
        let position =
            Position { bytes: read_distance(&mut bits)?, time: read_distance(&mut bits)? };
        let rest = &body[bits.bytes_read()..];
        if rest.len() > MAX_SEQUENCE_BYTES {
            return Err(Error::Malformed("the sequence header is longer than 960 bytes"));
        }
        let mut bits = BitReader::new(rest);
        let sequence = SequenceHeader::read(&mut bits)?;
        bits.skip_extensions()?;
        Ok(Self { sequence, position })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let mut bits = BitWriter::default();
        self.sequence.write(&mut bits);
        bits.flag(false);
        write_envelope(out, self.position, &bits.finish());
    }

    /// Copies the header that starts `data` with another position, and with all its extensions.
    pub(super) fn copy_to(data: &[u8], position: Position, out: &mut Vec<u8>) -> Result<(), Error> {
        let body = envelope(data)?.body;
        let mut bits = BitReader::new(body);
        read_distance(&mut bits)?;
        read_distance(&mut bits)?;
        write_envelope(out, position, &body[bits.bytes_read()..]);
        Ok(())
    }
}

/// The unit after the magic number. Its form is the same in every version, which is its tag, so
/// that damage is never taken for a new version.
fn envelope(data: &[u8]) -> Result<Unit<'_>, Error> {
    let Some(rest) = data.strip_prefix(&MAGIC) else {
        return Err(if MAGIC.starts_with(data) { Error::Truncated } else { Error::NotStrata });
    };
    if MAGIC.len() + Unit::length(rest)? > MAX_KEY_HEADER_BYTES {
        return Err(Error::Damaged);
    }
    Some(Unit::parse(rest)?).filter(|unit| unit.is_whole(&MAGIC)).ok_or(Error::Damaged)
}

fn write_envelope(out: &mut Vec<u8>, position: Position, sequence: &[u8]) {
    let mut bits = BitWriter::default();
    for distance in [position.bytes, position.time] {
        let distance = distance.min(i64::MAX as u64);
        let length = u64::BITS - distance.leading_zeros();
        bits.field(length, 6);
        bits.field(distance, length);
    }
    out.extend_from_slice(&MAGIC);
    Unit::write(out, &MAGIC, VERSION, &[&bits.finish(), sequence]);
}

fn read_distance(bits: &mut BitReader) -> Result<u64, Error> {
    let length = bits.field(6)?;
    bits.field(length)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::stream::tests::sequence_header;

    fn written(sequence: SequenceHeader) -> Vec<u8> {
        let mut bytes = Vec::new();
        KeyHeader { sequence, position: Position::default() }.write(&mut bytes);
        bytes
    }

    fn refusal(bytes: &[u8]) -> String {
        KeyHeader::parse(bytes).unwrap_err().to_string()
    }

    #[test]
    fn an_unknown_version_or_tool_is_refused_by_name() {
        let mut newer = MAGIC.to_vec();
        Unit::write(&mut newer, &MAGIC, 9, &[b"anything"]);
        assert!(refusal(&newer).contains("format version 9"));
        let tools = Tools::from_bits_retain(1 << 30);
        let header = written(SequenceHeader { tools, ..sequence_header() });
        assert!(refusal(&header).contains("coding tool 30"));
    }

    #[test]
    fn a_header_beyond_a_limit_is_refused_by_name() {
        let ladder = |sides: &[usize]| {
            let mut header = sequence_header();
            let layer = |&side: &usize| Layer {
                format: Format { width: side, height: side, ..header.layers[1].format },
                ..header.layers[1]
            };
            header.layers = sides.iter().map(layer).collect();
            written(header)
        };
        assert!(KeyHeader::parse(&ladder(&[MAX_SIDE; 2])).is_ok());
        assert!(refusal(&ladder(&[MAX_SIDE + 1])).contains("to 8192x8192"));
        assert!(refusal(&ladder(&[1024, MAX_SIDE, MAX_SIDE])).contains("all layers together"));
        assert!(refusal(&ladder(&[10, 81])).contains("more than 8 times"));
        let deep = SequenceHeader { reorder_depths: [1, 2, 7, 0], ..sequence_header() };
        assert!(refusal(&written(deep)).contains("more than 6 deep"));
    }

    #[test]
    fn the_longest_header_can_take_any_position() {
        let padded = |length: usize| {
            let (mut bits, mut bytes) = (BitWriter::default(), Vec::new());
            sequence_header().write(&mut bits);
            let mut sequence = bits.finish();
            sequence.resize(length, 0);
            write_envelope(&mut bytes, Position::default(), &sequence);
            bytes
        };
        let (position, mut copy) = (Position { bytes: 1 << 62, time: 1 << 62 }, Vec::new());
        KeyHeader::copy_to(&padded(MAX_SEQUENCE_BYTES), position, &mut copy).unwrap();
        assert_eq!(KeyHeader::parse(&copy).unwrap().0.position, position);
        assert!(refusal(&padded(MAX_SEQUENCE_BYTES + 1)).contains("960 bytes"));
    }

    #[test]
    fn lower_layers_keep_the_shape_and_drop_the_rate() {
        let header = sequence_header();
        assert_eq!(header.pixel_aspect(1), Ratio::new(4, 3));
        // 33x19 pixels of this shape cover 65x37 of the other.
        assert_eq!(header.pixel_aspect(0), Ratio::new(4 * 65 * 19, 3 * 37 * 33));
        assert_eq!(header.frame_rate(0), Ratio::new(7500, 1001));
    }
}
