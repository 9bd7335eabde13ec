//! Our messages in H.264, and the matching of them with the pictures of the base.

use super::script;
use crate::h264::{self, Carrier};
use gststrata::codec::stream::h264::{Framing, NalUnits, UUID};
use gststrata::codec::stream::{AccessUnit, BaseUnit, KeyHeader, Selector};
use gststrata::codec::{BasePictures, Decoder, DecoderConfig, Error, Event, Format, Picture};

const MOST_PIXELS: u64 = 128 * 128;

// The flags of the last control.
const LACKS_MESSAGE: u8 = 1 << 0;
const IS_LATE: u8 = 1 << 1;
const IS_SELECTED: u8 = 1 << 2;

/// Every picture is what the mock codec makes of black, so a mutation seldom breaks its checksum.
struct BlackBase(Option<Format>);

impl BasePictures for BlackBase {
    fn picture(&mut self, _: u64) -> Result<Option<Picture>, Error> {
        Ok(self.0.map(|format| crate::video::paint(format, |_, _, _| 2.5 / 255.0)))
    }
}

/// Reads `input` as NAL units, and as a script. Returns how many frames were shown above the base.
pub fn h264(input: &[u8]) -> usize {
    for framing in [Framing::StartCodes, Framing::of_configuration(input)] {
        nal_units(input, framing);
    }
    matching(input)
}

/// Whatever is around it, a message that is put in comes out again, and then nothing of ours does.
fn nal_units(input: &[u8], framing: Framing) {
    let mut units = NalUnits::parse(input, framing);
    units.configuration();
    units.take_user_data(&UUID);
    units.insert_message(input);
    let bytes = units.to_bytes(Framing::Lengths(4));
    let mut back = NalUnits::parse(&bytes, Framing::Lengths(4));
    assert_eq!(back.take_user_data(&UUID).as_deref(), Some(input));
    assert_eq!(back.take_user_data(&UUID), None);
}

/// Each picture of the base must be shown once, in order.
fn matching(input: &[u8]) -> usize {
    let (steps, mut selector, mut gop_start) = (script::steps(input), Selector::default(), 0);
    let mut carriers: Vec<Carrier> = Vec::new();
    for (position, step) in (0..).zip(&steps) {
        let unit = AccessUnit::parse(&step.bytes).ok();
        let is_idr = unit.as_ref().is_some_and(|unit| unit.key.is_some());
        gop_start = if is_idr { position } else { gop_start };
        let stated = unit.and_then(|unit| {
            Some(i64::from(unit.frame.number) + i64::from(BaseUnit::of(&unit)?.carrier_offset))
        });
        // The base is reordered as the message says, within reason. The low bits keep ids apart.
        let turn =
            stated.map_or(position, |number| gop_start + number).clamp(position - 4, position + 4);
        let message = match step.controls[3] {
            flags if flags & LACKS_MESSAGE != 0 => None,
            flags if flags & IS_SELECTED != 0 => selector
                .select(&step.bytes, &step.limits())
                .ok()
                .and_then(|selected| selected.bytes),
            _ => Some(step.bytes.clone()),
        };
        carriers.push(Carrier { id: ((turn + 4) << 32 | position) as u64, is_idr, message });
    }

    let header = steps.iter().find_map(|step| KeyHeader::parse(&step.bytes).ok());
    let format = header.map(|(key, _)| key.sequence.layers[0].format);
    let mut base = BlackBase(format.filter(|f| (f.width * f.height) as u64 <= MOST_PIXELS));
    let config = DecoderConfig { threads: 1, max_pixels: MOST_PIXELS, ..DecoderConfig::default() };
    let mut decoder = Decoder::new(config).expect("no threads");
    let events = h264::decode(&mut decoder, &carriers, &mut base, |decoder, position| {
        decoder.set_limits(steps[position].limits());
        decoder.set_skip_non_reference(steps[position].controls[3] & IS_LATE != 0);
    });
    let events = match events {
        Ok(events) => events,
        Err(Error::TooLarge { .. }) => return 0,
        Err(error) => panic!("the base could have been shown: {error}"),
    };
    let mut ids: Vec<u64> = carriers.iter().map(|carrier| carrier.id).collect();
    ids.sort_unstable();
    assert!(events.iter().filter_map(Event::frame_id).eq(ids));
    for event in &events {
        if let Event::Loss { cause: Error::Internal(panic), .. } = event {
            panic!("{panic}");
        }
    }
    events.iter().filter(|event| matches!(event, Event::Frame(frame) if frame.layer > 0)).count()
}
