//! The framing, on made-up payloads.

use super::*;
use crate::codec::error::Error;
use crate::codec::format::{ChromaFormat, ChromaSiting, Format};
use crate::codec::tools::Tools;

pub fn sequence_header() -> SequenceHeader {
    let layer = |width, height, depth, prediction| Layer {
        format: Format { width, height, depth, chroma: ChromaFormat::Yuv422 },
        prediction,
        lossless: depth > 8,
    };
    SequenceHeader {
        layers: vec![
            layer(33, 19, 8, InterLayerPrediction::Off),
            layer(65, 37, 10, InterLayerPrediction::On),
        ],
        temporal_layers: 3,
        reorder_depths: [1, 2, 3, 0],
        tools: Tools::all(),
        external_base: false,
        intra_refresh: false,
        video: VideoDescription {
            frame_rate: Ratio::new(30_000, 1001),
            pixel_aspect: Ratio::new(4, 3),
            siting: ChromaSiting { left: false, top: true },
            colour: Colour { primaries: 9, transfer: 16, matrix: 200, full_range: Some(true) },
            interlacing: Interlacing::Mixed,
            mastering: Some(MasteringDisplay {
                primaries: [[1, 2], [3, 4], [5, 65_535]],
                white_point: [7, 8],
                max_luminance: 10_000_000,
                min_luminance: 1,
            }),
            light_level: Some(LightLevel { max_content: 1000, max_frame_average: 400 }),
            orientation: Orientation { quarter_turns: 3, flipped: true },
        },
    }
}

fn key_header() -> KeyHeader {
    KeyHeader { sequence: sequence_header(), position: Position { bytes: 1 << 40, time: 12_345 } }
}

fn frame_header(number: u32) -> FrameHeader {
    let references = match number {
        0 => ReferenceNumbers::new(),
        _ => [number - 2, number + 2, number - 6, number + 6].into(),
    };
    FrameHeader { key_id: 0x2bcd, number, slot: Some(7), references, ..FrameHeader::default() }
}

fn picture_header(layer: usize, frame: &FrameHeader) -> UnitHeader {
    let references = frame.references.iter().skip(layer).copied().collect();
    UnitHeader { layer, references, uses_below: layer > 0, ..UnitHeader::default() }
}

fn caption() -> Attachment {
    Attachment { kind: Attachment::KINDS - 1, bytes: b"unknown".to_vec() }
}

/// Two layers, one with each length of checksum.
pub fn access_unit(number: u32) -> Vec<u8> {
    let frame = frame_header(number);
    let mut writer = AccessUnitWriter::new((number == 0).then(key_header).as_ref(), &frame);
    writer.attachment(&caption());
    writer.picture(&picture_header(0, &frame), &[1; 20]);
    writer.picture(&picture_header(1, &frame), &[2; 1100]);
    writer.finish()
}

#[test]
fn everything_written_reads_back() {
    for number in [0, 10] {
        let (bytes, frame) = (access_unit(number), frame_header(number));
        let unit = AccessUnit::parse(&bytes).unwrap();
        assert_eq!(unit.key, (number == 0).then(key_header));
        assert_eq!(unit.frame, frame);
        assert_eq!(unit.attachments(), [caption()]);
        assert_eq!(unit.pictures[0].header, picture_header(0, &frame));
        assert_eq!(unit.pictures[1].header, picture_header(1, &frame));
        assert_eq!(unit.pictures[1].payload, [2; 1100]);
        assert!(!unit.damaged);
    }
}

#[test]
fn the_framing_of_a_frame_takes_eleven_bytes_and_four_for_each_further_layer() {
    let frame = frame_header(202);
    let header = UnitHeader { references: frame.references.clone(), ..UnitHeader::default() };
    let mut writer = AccessUnitWriter::new(None, &frame);
    assert_eq!(writer.picture(&header, &[]), 4);
    assert_eq!(writer.finish().len(), 11);
}

#[test]
fn no_wrong_bit_goes_unnoticed_or_harms_the_layer_below() {
    let whole = access_unit(0);
    let original = AccessUnit::parse(&whole).unwrap();
    let top_starts = whole.len() - original.pictures[1].size;
    for bit in 0..8 * whole.len() {
        let mut bytes = whole.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        match AccessUnit::parse(&bytes) {
            Ok(unit) => {
                assert!(unit.damaged && unit.frame == original.frame && unit.key == original.key);
                for picture in &unit.pictures {
                    assert_eq!(picture.payload, original.pictures[picture.layer].payload);
                }
                assert!(bit / 8 < top_starts || unit.picture(0).is_some());
            }
            Err(error) => {
                assert!(matches!(error, Error::Damaged | Error::Truncated | Error::NotStrata));
                assert!(bit / 8 < top_starts);
            }
        }
    }
}

#[test]
fn a_frame_with_too_many_optional_units_is_refused_by_name() {
    let frame = frame_header(10);
    let refusal = |count: usize| {
        let mut writer = AccessUnitWriter::new(None, &frame);
        (0..count).for_each(|_| writer.attachment(&caption()));
        AccessUnit::parse(&writer.finish()).err().map(|error| error.to_string())
    };
    assert_eq!(refusal(MAX_OPTIONAL_UNITS), None);
    assert!(refusal(MAX_OPTIONAL_UNITS + 1).unwrap().contains("240 optional units"));
}

#[test]
fn extraction_keeps_unknown_units_and_corrects_the_position() {
    let limits = LayerLimits { layer: Some(0), ..LayerLimits::default() };
    let mut selector = Selector::default();
    let mut select = || selector.select(&access_unit(0), &limits).unwrap().bytes.unwrap();
    let (first, second) = (select(), select());
    let unit = AccessUnit::parse(&second).unwrap();
    assert_eq!(unit.layers(), LayerSet::below(1));
    assert_eq!(unit.operating_point.unwrap().layers, LayerSet::below(1));
    assert_eq!(unit.attachments(), [caption()]);
    let position = Position { bytes: first.len() as u64, time: 12_345 };
    assert_eq!(unit.key, Some(KeyHeader { position, ..key_header() }));
}

#[test]
fn an_operating_point_with_no_layer_of_the_ladder_is_ignored() {
    let frame = frame_header(0);
    let mut writer = AccessUnitWriter::new(Some(&key_header()), &frame);
    writer.operating_point(OperatingPoint { layers: LayerSet::from_bits(4), temporal_layer: 0 });
    let selected = Selector::default().select(&writer.finish(), &LayerLimits::default());
    let bytes = selected.unwrap().bytes.unwrap();
    assert_eq!(AccessUnit::parse(&bytes).unwrap().operating_point, Some(sequence_header().whole()));
}
