//! A form of a stream that has no lengths and no checksums, so that mutations get past both.
//!
//! A script is pieces with [`SEPARATOR`] between them. A piece's first byte says what it is: a key
//! header, a frame header, a unit, bytes to take as they are, or the target's controls.

use memchr::memmem;

use gststrata::codec::stream::{FrameHeader, LayerLimits, LayerSet, MAGIC, Ratio, Unit};

pub const SEPARATOR: [u8; 3] = [0xfe, 0xed, 0xfa];
pub const CONTROL: u8 = 0xf0;
pub const VERBATIM: u8 = 0xf1;
pub const KEY_HEADER: u8 = MAGIC[0];

/// An access unit, or what should be one.
#[derive(Default)]
pub struct ScriptStep {
    /// Each fuzz target gives them its own meaning. They last until the script changes them.
    pub controls: [u8; 4],
    pub bytes: Vec<u8>,
}

impl ScriptStep {
    /// What the first three controls ask for. At 0 that is everything.
    pub fn limits(&self) -> LayerLimits {
        let [layers, rates, excluded, _] = self.controls;
        LayerLimits {
            layer: usize::from(layers & 15).checked_sub(1),
            width: (layers >= 16).then(|| usize::from(layers >> 4) * 8),
            temporal_layer: (rates & 7).checked_sub(1),
            frame_rate: (rates >= 8).then(|| Ratio::new(u32::from(rates >> 3), 1)),
            excluded: LayerSet::from_bits(excluded),
            ..LayerLimits::default()
        }
    }
}

fn pieces(script: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memmem::find_iter(script, &SEPARATOR).chain([script.len()]);
    ends.map(move |end| &script[std::mem::replace(&mut start, end + SEPARATOR.len())..end])
}

/// The stream that `script` stands for, with right lengths and checksums.
pub fn steps(script: &[u8]) -> Vec<ScriptStep> {
    let (mut steps, mut step, mut controls) = (Vec::new(), ScriptStep::default(), [0; 4]);
    let (mut frame_header, mut follows_key_header) = (&[][..], false);
    for piece in pieces(script) {
        let is_frame_header = matches!(piece, [0x80..=0xbf, ..]);
        let is_key_header = matches!(piece, [KEY_HEADER, ..]);
        if is_key_header || (is_frame_header && !follows_key_header) {
            steps.push(std::mem::replace(&mut step, ScriptStep { controls, bytes: Vec::new() }));
        }
        follows_key_header = is_key_header;
        match piece {
            [] => {}
            [CONTROL, rest @ ..] => {
                controls.iter_mut().zip(rest).for_each(|(old, new)| *old = *new)
            }
            [VERBATIM, rest @ ..] => step.bytes.extend(rest),
            [KEY_HEADER, version, body @ ..] => {
                step.bytes.extend(MAGIC);
                Unit::write(&mut step.bytes, &MAGIC, *version, &[body]);
            }
            _ if is_frame_header => {
                frame_header = FrameHeader::parse(piece).map_or(piece, |(_, end)| &piece[..end]);
                step.bytes.extend(frame_header);
            }
            [tag, body @ ..] => drop(Unit::write(&mut step.bytes, frame_header, *tag, &[body])),
        }
    }
    steps.push(step);
    steps.retain(|step| !step.bytes.is_empty());
    steps
}
