//! Carriage in H.264: an access unit of ours is an SEI message of unregistered user data.
//! docs/spec/external-base.md defines it.

use std::borrow::Cow;

use memchr::memmem;

pub type Uuid = [u8; 16];

/// Marks our messages.
pub const UUID: Uuid = 0x5b1e_97c4_3d62_4fa8_b7d9_e641_2c8a_f35d_u128.to_be_bytes();

// NAL unit types.
const SLICE: u8 = 1;
const IDR_SLICE: u8 = 5;
const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;
const SLICE_PREFIX: u8 = 14;

const USER_DATA_UNREGISTERED: usize = 5;
const START_CODE: [u8; 3] = [0, 0, 1];
const STOP_BIT: u8 = 0x80;

/// About what a message takes beside its content.
pub const MESSAGE_OVERHEAD: usize = 24;

/// How NAL units are told apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Framing {
    /// Annex B's byte stream.
    #[default]
    StartCodes,
    /// As in MP4, each follows its length in so many bytes: 1 to 4.
    Lengths(usize),
}

impl Framing {
    /// That of a stream with this `AVCDecoderConfigurationRecord`.
    pub fn of_configuration(record: &[u8]) -> Self {
        Self::Lengths(record.get(4).map_or(4, |byte| usize::from(byte & 3) + 1))
    }
}

/// The NAL units of one H.264 access unit. None is empty.
pub struct NalUnits<'a>(Vec<Cow<'a, [u8]>>);

impl<'a> NalUnits<'a> {
    /// A unit that is cut short is kept as far as it goes.
    pub fn parse(mut data: &'a [u8], framing: Framing) -> Self {
        let mut units = Vec::new();
        while !data.is_empty() {
            let unit;
            (unit, data) = match framing {
                Framing::StartCodes => split_at_start_code(data),
                Framing::Lengths(bytes) => {
                    let (length, rest) = data.split_at(bytes.min(data.len()));
                    let length = length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
                    rest.split_at(length.min(rest.len()))
                }
            };
            units.extend((!unit.is_empty()).then_some(Cow::Borrowed(unit)));
        }
        Self(units)
    }

    pub fn is_idr(&self) -> bool {
        self.0.iter().any(|unit| kind(unit) == IDR_SLICE)
    }

    /// Removes all messages of user data with this UUID, and returns the content of the first.
    pub fn take_user_data(&mut self, uuid: &Uuid) -> Option<Vec<u8>> {
        let mut first = None;
        self.0.retain_mut(|unit| {
            if kind(unit) != SEI || memmem::find(unit, uuid).is_none() {
                return true;
            }
            let (payload, mut others) = (unescape(&unit[1..]), Vec::new());
            for (kind, message) in sei_messages(&payload) {
                match message.strip_prefix(uuid).filter(|_| kind == USER_DATA_UNREGISTERED) {
                    Some(content) => drop(first.get_or_insert_with(|| content.to_vec())),
                    None => write_sei_message(&mut others, kind, &[message]),
                }
            }
            *unit = sei_unit(&others).into();
            !others.is_empty()
        });
        first
    }

    /// Puts our message before the first slice, and so after any that must come first.
    pub fn insert_message(&mut self, content: &[u8]) {
        let mut message = Vec::new();
        write_sei_message(&mut message, USER_DATA_UNREGISTERED, &[&UUID, content]);
        let is_slice = |unit: &Cow<[u8]>| matches!(kind(unit), SLICE..=IDR_SLICE | SLICE_PREFIX);
        let place = self.0.iter().position(is_slice).unwrap_or(self.0.len());
        self.0.insert(place, sei_unit(&message).into());
    }

    /// The `AVCDecoderConfigurationRecord` for its parameter sets, if it has any, and for lengths
    /// of four bytes.
    pub fn configuration(&self) -> Option<Vec<u8>> {
        let sets = |wanted| self.0.iter().filter(move |unit| kind(unit) == wanted).take(31);
        let profile_and_level = sets(SPS).next()?.get(1..4)?;
        let mut record = [&[1], profile_and_level, &[0xff]].concat();
        for (kind, reserved) in [(SPS, 0xe0), (PPS, 0)] {
            record.push(reserved | sets(kind).count() as u8);
            for set in sets(kind) {
                record.extend(u16::try_from(set.len()).ok()?.to_be_bytes());
                record.extend_from_slice(set);
            }
        }
        Some(record)
    }

    pub fn to_bytes(&self, framing: Framing) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.0.iter().map(|unit| unit.len() + 4).sum());
        for unit in &self.0 {
            match framing {
                Framing::StartCodes => {
                    if bytes.is_empty() || matches!(kind(unit), SPS | PPS) {
                        bytes.push(0);
                    }
                    bytes.extend(START_CODE);
                }
                Framing::Lengths(count) if unit.len() as u64 >> (8 * count) > 0 => continue,
                Framing::Lengths(count) => {
                    bytes.extend(&(unit.len() as u32).to_be_bytes()[4 - count..]);
                }
            }
            bytes.extend_from_slice(unit);
        }
        bytes
    }
}

fn kind(unit: &[u8]) -> u8 {
    unit[0] & 0x1f
}

/// The bytes before the next start code, without their trailing zeros, and those after it.
fn split_at_start_code(data: &[u8]) -> (&[u8], &[u8]) {
    let (unit, rest) = match memmem::find(data, &START_CODE) {
        Some(at) => (&data[..at], &data[at + START_CODE.len()..]),
        None => (data, &[][..]),
    };
    (&unit[..unit.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)], rest)
}

/// Removes the emulation prevention bytes.
fn unescape(mut escaped: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(escaped.len());
    while let Some(at) = memmem::find(escaped, &[0, 0, 3]) {
        bytes.extend_from_slice(&escaped[..at + 2]);
        escaped = &escaped[at + 3..];
    }
    bytes.extend_from_slice(escaped);
    bytes
}

fn sei_unit(messages: &[u8]) -> Vec<u8> {
    let mut unit = Vec::with_capacity(messages.len() + 8);
    unit.push(SEI);
    for &byte in messages.iter().chain(&[STOP_BIT]) {
        if byte <= 3 && unit.ends_with(&[0, 0]) {
            unit.push(3);
        }
        unit.push(byte);
    }
    unit
}

/// The type and payload of each message. The last may be cut short.
fn sei_messages(mut rest: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    fn number(rest: &mut &[u8]) -> Option<usize> {
        let last = rest.iter().position(|&byte| byte != 0xff)?;
        Some(rest.split_off(..=last)?.iter().fold(0, |sum, &byte| sum.saturating_add(byte.into())))
    }
    // The stop bit has no size after it, so it ends the list.
    std::iter::from_fn(move || {
        let (kind, size) = (number(&mut rest)?, number(&mut rest)?);
        Some((kind, rest.split_off(..size.min(rest.len()))?))
    })
}

fn write_sei_message(out: &mut Vec<u8>, kind: usize, parts: &[&[u8]]) {
    for number in [kind, parts.iter().map(|part| part.len()).sum()] {
        out.extend(std::iter::repeat_n(0xff, number / 255));
        out.push((number % 255) as u8);
    }
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY_FRAME: &[u8] = b"\0\0\0\x01\x67\x64\0\x1f\x80\0\0\0\x01\x68\xee\0\0\x01\x65\x88\x84";

    #[test]
    fn any_content_comes_back_and_leaves_the_plain_stream() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 0..600 {
            let content: Vec<u8> = (0..length).map(|_| random.u8(..8).saturating_sub(4)).collect();
            let mut units = NalUnits::parse(KEY_FRAME, Framing::StartCodes);
            units.insert_message(&content);
            for framing in [Framing::StartCodes, Framing::Lengths(2), Framing::Lengths(4)] {
                let bytes = units.to_bytes(framing);
                let mut back = NalUnits::parse(&bytes, framing);
                assert!(back.0.iter().map(|unit| kind(unit)).eq([SPS, PPS, SEI, IDR_SLICE]));
                assert_eq!(back.take_user_data(&UUID).as_ref(), Some(&content));
                assert_eq!(back.to_bytes(Framing::StartCodes), KEY_FRAME);
            }
        }
    }

    #[test]
    fn other_messages_in_the_same_unit_stay() {
        let bytes = [b"\0\0\0\x01\x06\x01\x02ab\x05\x11", &UUID[..], b"!\x04\x01c\x80"].concat();
        let mut units = NalUnits::parse(&bytes, Framing::StartCodes);
        assert_eq!(units.take_user_data(&UUID).unwrap(), b"!");
        assert_eq!(units.to_bytes(Framing::StartCodes), b"\0\0\0\x01\x06\x01\x02ab\x04\x01c\x80");
    }

    #[test]
    fn the_configuration_lists_the_parameter_sets() {
        let record = NalUnits::parse(KEY_FRAME, Framing::StartCodes).configuration().unwrap();
        assert_eq!(record, b"\x01\x64\0\x1f\xff\xe1\0\x05\x67\x64\0\x1f\x80\x01\0\x02\x68\xee");
        assert_eq!(Framing::of_configuration(&record), Framing::Lengths(4));
    }
}
