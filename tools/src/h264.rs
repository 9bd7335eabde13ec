//! Stands in for an H.264 codec, so that the codec's external base can be tested without one.
//!
//! Its access units have real NAL unit headers, and a slice that holds only the frame's index.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use gststrata::codec::stream::h264::{Framing, NalUnits, UUID};
use gststrata::codec::*;

use crate::video;

/// The decoded pictures of a base, by the index of their frame.
#[derive(Clone, Default)]
pub struct BaseStore(pub Arc<Mutex<BTreeMap<u64, Picture>>>);

impl BasePictures for BaseStore {
    fn picture(&mut self, id: u64) -> Result<Option<Picture>, Error> {
        Ok(self.0.lock().unwrap().get(&id).cloned())
    }
}

/// Codes a P frame and then the B frames before it, and drops the low bits of each sample.
pub struct MockCodec {
    b_frames: usize,
    /// The indices at which it places key frames that nobody asked for.
    own_key_frames: Vec<usize>,
    held: Vec<(usize, Picture)>,
    store: BaseStore,
}

impl MockCodec {
    /// Codes the frames that it holds.
    fn flush(&mut self, is_key: bool, output: &mut BaseOutput) {
        let lead = self.b_frames.min(1);
        let indices = self.held.last().into_iter().chain(&self.held[..self.held.len().max(1) - 1]);
        output.packets.extend(indices.map(|&(index, _)| {
            let slice = format!("\0\0\0\x01{}{index}", if is_key { '\x65' } else { '\x41' });
            BasePacket { index, bytes: slice.into(), is_key, lead }
        }));
        output.pictures.append(&mut self.held);
    }
}

impl BaseCodec for MockCodec {
    fn delay(&self) -> usize {
        self.b_frames
    }

    fn reorder_depth(&self) -> usize {
        self.b_frames.min(1)
    }

    fn warning(&self) -> Option<String> {
        None
    }

    fn push(&mut self, input: BaseInput) -> Result<BaseOutput, Error> {
        let mut picture = video::from_rows(input.picture.format(), |p, y| input.picture.row(p, y));
        for plane in 0..3 {
            for y in 0..picture.format().plane_size(plane).1 {
                picture.row_mut(plane, y).iter_mut().for_each(|sample| *sample = *sample & !3 | 2);
            }
        }
        self.store.0.lock().unwrap().insert(input.index as u64, picture.clone());
        let is_key = input.force_key || self.own_key_frames.contains(&input.index);
        let mut output = if is_key { self.drain()? } else { BaseOutput::default() };
        self.held.push((input.index, picture));
        if is_key || self.held.len() > self.b_frames {
            self.flush(is_key, &mut output);
        }
        Ok(output)
    }

    fn drain(&mut self) -> Result<BaseOutput, Error> {
        let mut output = BaseOutput::default();
        self.flush(false, &mut output);
        Ok(output)
    }
}

/// An encoder over a [`MockCodec`] that has as many B frames as its delay allows, up to three.
pub fn encoder(
    config: &EncoderConfig,
    own_key_frames: &[usize],
) -> Result<(Encoder, BaseStore), Error> {
    let store = BaseStore::default();
    let encoder = Encoder::over_base(config.clone(), |base| {
        let (b_frames, own_key_frames) = (base.max_delay.min(3), own_key_frames.into());
        Ok(Box::new(MockCodec { b_frames, own_key_frames, held: Vec::new(), store: store.clone() }))
    })?;
    Ok((encoder, store))
}

/// Our access unit in a packet of H.264.
pub fn message(packet: &Packet) -> Option<Vec<u8>> {
    NalUnits::parse(&packet.bytes, Framing::StartCodes).take_user_data(&UUID)
}

/// What an H.264 access unit brings. Its id is the index of its frame.
#[derive(Clone)]
pub struct Carrier {
    pub id: u64,
    pub is_idr: bool,
    pub message: Option<Vec<u8>>,
}

impl Carrier {
    pub fn of(packet: &Packet) -> Self {
        Self { id: packet.id, is_idr: packet.key, message: message(packet) }
    }
}

/// Decodes as `stratah264dec` does. Calls `adjust` with the position of each access unit before it.
pub fn decode(
    decoder: &mut Decoder,
    carriers: &[Carrier],
    base: &mut dyn BasePictures,
    mut adjust: impl FnMut(&mut Decoder, usize),
) -> Result<Vec<Event>, Error> {
    let (mut matcher, mut events, mut held) = (BaseMatcher::default(), Vec::new(), Vec::new());
    for (position, carrier) in carriers.iter().enumerate() {
        adjust(decoder, position);
        matcher.push_carrier(carrier.id, carrier.is_idr, carrier.message.clone());
        held.push(carrier.id);
        held.sort_unstable();
        let next = carriers[position + 1..].iter().take(16).map(|later| later.id).min();
        for id in held.extract_if(.., |&mut id| next.is_none_or(|next| id < next)) {
            matcher.push_picture(id);
        }
        events.extend(matcher.advance(decoder, base)?);
    }
    events.extend(matcher.drain(decoder, base));
    Ok(events)
}
