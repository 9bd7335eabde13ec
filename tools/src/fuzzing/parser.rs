//! Cutting bytes into access units, and reading their headers.

use super::script;
use gststrata::codec::stream::{AccessUnit, AccessUnitWriter, Scanned, Scanner, Sequence};

/// The same access units must be found however the bytes arrive, and their headers must make sense.
pub fn parser(input: &[u8]) {
    let stream: Vec<u8> = script::steps(input).into_iter().flat_map(|step| step.bytes).collect();
    let units = split(&stream, stream.len() + 1);
    assert!(units == split(&stream, 0), "the access units depend on how the bytes arrive");

    let mut sequence = None;
    for unit in units.into_iter().filter_map(|bytes| AccessUnit::parse(bytes).ok()) {
        check_rewriting(&unit);
        sequence = Sequence::after(sequence, &unit);
        let Some(sequence) = &sequence else { continue };
        let (timing, header) = (sequence.timing(&unit.frame), &sequence.header);
        assert!(timing.dts <= timing.pts && timing.pts >= 0 && timing.duration <= i64::MAX as u64);
        let aspects = (0..header.layers.len()).map(|layer| header.pixel_aspect(layer));
        let rates = (0..header.temporal_layers).map(|layer| header.frame_rate(layer));
        for ratio in aspects.chain(rates) {
            // GStreamer's fractions are signed.
            assert!(ratio.denominator > 0 && ratio.numerator.max(ratio.denominator) < 1 << 31);
        }
    }
}

/// The access units before any refusal, for a scanner that gets `extra` bytes beyond its request.
fn split(mut stream: &[u8], extra: usize) -> Vec<&[u8]> {
    let (mut scanner, mut units, mut asked) = (Scanner::default(), Vec::new(), 0);
    while !stream.is_empty() {
        let given = asked + extra;
        match scanner.scan(&stream[..given.min(stream.len())], given > stream.len()) {
            Ok(Scanned::NeedMore(wanted)) => {
                assert!(wanted > given && given <= stream.len());
                asked = wanted;
            }
            Ok(found @ (Scanned::AccessUnit(length) | Scanned::Junk(length))) => {
                assert!(length > 0);
                units.extend((found != Scanned::Junk(length)).then(|| &stream[..length]));
                (stream, asked) = (&stream[length..], 0);
            }
            Err(_) => break,
        }
    }
    units
}

/// What was read can be written, and then reads the same.
fn check_rewriting(unit: &AccessUnit) {
    let mut writer = AccessUnitWriter::new(unit.key.as_ref(), &unit.frame);
    unit.operating_point.into_iter().for_each(|point| writer.operating_point(point));
    unit.attachments().iter().for_each(|attachment| writer.attachment(attachment));
    for picture in &unit.pictures {
        writer.picture(picture, picture.payload);
    }
    let bytes = writer.finish();
    let copy = AccessUnit::parse(&bytes).expect("it was written");
    assert_eq!((&copy.key, &copy.frame), (&unit.key, &unit.frame));
    assert_eq!((copy.operating_point, copy.layers()), (unit.operating_point, unit.layers()));
    assert_eq!(copy.attachments(), unit.attachments());
    for (copy, picture) in copy.pictures.iter().zip(&unit.pictures) {
        assert_eq!((&copy.header, copy.payload), (&picture.header, picture.payload));
    }
}
