//! Matches our access units, which come in coding order, with the pictures of an external base
//! layer, which come in display order. Every base picture is shown: enhanced if possible.

use std::collections::VecDeque;

use super::{BasePictures, Decoder, Event};
use crate::codec::error::Error;
use crate::codec::stream::{AccessUnit, BaseUnit, SequenceHeader};

/// No H.264 decoder holds so many frames, even with a thread for each of several.
const MAX_BASE_DELAY: usize = 128;
/// The most frames that [`Decoder::set_overlap`] adds.
const MAX_OVERLAP: usize = 16;

/// Names a frame, in display order: a count of GOPs, and its number. Key ids may repeat.
type FrameName = (u64, u32);

/// An H.264 access unit whose picture has not come out yet.
struct Carrier {
    id: u64,
    /// H.264 access units before it.
    position: usize,
    gop: u64,
    /// None if its message is lost.
    number: Option<u32>,
    expects_unit: bool,
}

/// An access unit of ours that waits for its base picture.
struct WaitingUnit {
    bytes: Vec<u8>,
    name: FrameName,
    /// That of its carrier.
    position: usize,
}

/// A base picture that waits to be shown.
struct Frame {
    id: u64,
    name: FrameName,
    expects_unit: bool,
    /// By this many H.264 access units, ours for this frame must have come.
    due: usize,
    progress: Progress,
}

enum Progress {
    Waiting,
    Decoding,
    Done(Event),
}

/// Each H.264 access unit gives one `Frame`, `Base`, `Skipped` or `Dropped`.
#[derive(Default)]
pub struct BaseMatcher {
    /// That of the last key frame of ours.
    header: Option<SequenceHeader>,
    /// Whether a frame without a message is a loss.
    expects_messages: bool,
    position: usize,
    carriers: VecDeque<Carrier>,
    units: VecDeque<WaitingUnit>,
    frames: VecDeque<Frame>,
    /// The count of the GOP that is coming in, and its key id.
    gop: (u64, u16),
    /// That of the newest base picture.
    newest: FrameName,
    /// Whether the last frame that went out had no access unit, for which the decoder may wait.
    follows_gap: bool,
    events: Vec<Event>,
}

impl BaseMatcher {
    /// The most frames that a stream's pictures are held for their mini-GOP.
    pub fn delay(header: &SequenceHeader) -> usize {
        (1 << header.reorder_depths[0]) - 1
    }

    /// Takes note of the next H.264 access unit, and of our message in it.
    pub fn push_carrier(&mut self, id: u64, is_idr: bool, message: Option<Vec<u8>>) {
        let has_message = message.is_some();
        self.gop.0 += u64::from(is_idr);
        let number = match message.map(|bytes| self.queue(bytes)) {
            Some(Ok(number)) => number,
            Some(Err(cause)) => self.note_loss(id, cause),
            None if self.expects_messages => self.note_loss(id, Error::NoMessage),
            None => None,
        };
        self.expects_messages &= has_message || !is_idr;
        let (position, expects_unit) = (self.position, self.expects_messages);
        self.carriers.push_back(Carrier { id, position, gop: self.gop.0, number, expects_unit });
        self.position += 1;
        let age = |position: usize| self.position - position;
        if self.units.front().is_some_and(|oldest| age(oldest.position) > 2 * MAX_BASE_DELAY) {
            self.units.pop_front();
        }
        if self.carriers.front().is_some_and(|oldest| age(oldest.position) > MAX_BASE_DELAY) {
            self.give_up_carriers(1);
        }
    }

    /// For the oldest H.264 access units, from which the base decoder has made no picture.
    fn give_up_carriers(&mut self, count: usize) {
        for Carrier { id, expects_unit, .. } in self.carriers.drain(..count) {
            self.events.extend(expects_unit.then_some(Event::Loss { id, cause: Error::Damaged }));
            self.events.push(Event::Skipped(id));
        }
    }

    fn note_loss(&mut self, id: u64, cause: Error) -> Option<u32> {
        let cause = if cause.is_damage() { Error::Damaged } else { cause };
        self.events.push(Event::Loss { id, cause });
        None
    }

    /// Returns the number of the frame that carried it.
    fn queue(&mut self, bytes: Vec<u8>) -> Result<Option<u32>, Error> {
        let unit = AccessUnit::parse(&bytes)?;
        if let Some(key) = &unit.key {
            if !key.sequence.external_base {
                return Err(Error::Malformed("a stream inside H.264 has a base of its own"));
            }
            self.header = Some(key.sequence.clone());
        }
        if let Some(point) = unit.operating_point {
            self.expects_messages = point.layer() > 0;
        }
        if unit.key.is_some() || unit.frame.key_id != self.gop.1 {
            self.gop = (self.gop.0 + 1, unit.frame.key_id);
        }
        let (number, is_damaged, base) = (unit.frame.number, unit.damaged, BaseUnit::of(&unit));
        drop(unit);
        let (name, position) = ((self.gop.0, number), self.position);
        self.units.push_back(WaitingUnit { bytes, name, position });
        match base {
            None if is_damaged => Err(Error::Damaged),
            base => Ok(base.and_then(|base| number.checked_add_signed(base.carrier_offset))),
        }
    }

    /// Takes note that the picture of the H.264 access unit `id` is the next to be shown. False if
    /// no such picture is awaited.
    pub fn push_picture(&mut self, id: u64) -> bool {
        let place = self.carriers.iter().position(|carrier| carrier.id == id);
        let Some(carrier) = place.and_then(|place| self.carriers.remove(place)) else {
            return false;
        };
        let by_count =
            if self.newest.0 == carrier.gop { self.newest.1.saturating_add(1) } else { 0 };
        let name = (carrier.gop, carrier.number.unwrap_or(by_count));
        self.newest = name;
        let depth = self.header.as_ref().map_or(0, |header| header.reorder_depths[0]);
        let (due, expects_unit) = (self.position + usize::from(depth), carrier.expects_unit);
        self.frames.push_back(Frame { id, name, expects_unit, due, progress: Progress::Waiting });
        true
    }

    /// Whether any H.264 access unit has yet to give its picture.
    pub fn awaits_pictures(&self) -> bool {
        !self.carriers.is_empty()
    }

    /// Gives `decoder` the access units whose pictures have come, and returns what is ready. It
    /// fails only on a stream beyond the decoder's limits, and may then still be drained.
    pub fn advance(
        &mut self,
        decoder: &mut Decoder,
        pictures: &mut dyn BasePictures,
    ) -> Result<Vec<Event>, Error> {
        self.decode(decoder, pictures, false)?;
        Ok(self.collect(decoder))
    }

    /// Returns the frames that wait only for the decoder's threads.
    pub fn wait(&mut self, decoder: &mut Decoder) -> Vec<Event> {
        self.absorb(decoder.wait());
        self.collect(decoder)
    }

    /// Returns all frames that are held back, once the base decoder has been drained.
    pub fn drain(&mut self, decoder: &mut Decoder, pictures: &mut dyn BasePictures) -> Vec<Event> {
        let waiting =
            self.frames.iter().filter(|frame| matches!(frame.progress, Progress::Waiting));
        let mut names: Vec<_> = self.units.iter().map(|unit| unit.name).collect();
        names.sort_unstable();
        let is_cut = !waiting.map(|frame| frame.name).eq(names);
        // After a refusal, the base is all that there is to show.
        while self.decode(decoder, pictures, true).is_err() {}
        self.absorb(decoder.drain());
        self.frames.iter_mut().for_each(|frame| frame.due = 0);
        self.give_up_carriers(self.carriers.len());
        let mut events = self.collect(decoder);
        // A segment or a recording may end anywhere in a mini-GOP of ours, and that is no fault.
        events.retain(|event| {
            !is_cut
                || !matches!(event, Event::Loss { cause: Error::Missing, .. } | Event::Request(_))
        });
        events
    }

    fn decode(
        &mut self,
        decoder: &mut Decoder,
        pictures: &mut dyn BasePictures,
        is_end: bool,
    ) -> Result<(), Error> {
        while let Some(unit) = self.units.pop_front() {
            let is_its_frame = |frame: &&mut Frame| {
                frame.name == unit.name && matches!(frame.progress, Progress::Waiting)
            };
            let Some(frame) = self.frames.iter_mut().find(is_its_frame) else {
                // The base has gone on without its picture.
                if is_end || self.newest >= unit.name {
                    continue;
                }
                self.units.push_front(unit);
                break;
            };
            frame.progress = Progress::Decoding;
            let id = frame.id;
            match decoder.push_over_base(&unit.bytes, id, pictures) {
                Ok(events) => self.absorb(events),
                Err(refusal) => {
                    self.absorb(vec![Event::Skipped(id)]);
                    return Err(refusal);
                }
            }
        }
        Ok(())
    }

    fn absorb(&mut self, events: Vec<Event>) {
        for event in events {
            let Some(id) = event.frame_id() else {
                self.events.push(event);
                continue;
            };
            let event = if matches!(event, Event::Skipped(_)) { Event::Base(id) } else { event };
            if let Some(frame) = self.frames.iter_mut().find(|frame| frame.id == id) {
                frame.progress = Progress::Done(event);
            }
        }
    }

    fn collect(&mut self, decoder: &mut Decoder) -> Vec<Event> {
        // Only a loss or a broken rule makes more frames wait.
        let most = self.header.as_ref().map_or(0, |header| 2 * Self::delay(header) + MAX_OVERLAP);
        while let Some(first) = self.frames.front() {
            let (name, is_crowded) = (first.name, self.frames.len() > most + 1);
            match first.progress {
                Progress::Done(_) => {}
                Progress::Waiting => {
                    let has_unit = self.units.iter().any(|unit| unit.name == name);
                    if !is_crowded && (has_unit || self.position < first.due) {
                        break;
                    }
                    if first.expects_unit && self.expects_messages {
                        self.events.push(Event::Loss { id: first.id, cause: Error::Missing });
                    }
                }
                Progress::Decoding if self.follows_gap || is_crowded => {
                    self.absorb(decoder.wait());
                    if matches!(self.frames[0].progress, Progress::Decoding) {
                        self.absorb(decoder.release_up_to(name.1));
                    }
                }
                Progress::Decoding => break,
            }
            let Some(Frame { id, progress, .. }) = self.frames.pop_front() else { break };
            let event = if let Progress::Done(event) = progress { event } else { Event::Base(id) };
            self.follows_gap = matches!(event, Event::Base(_));
            self.events.push(event);
        }
        if self.header.as_ref().is_some_and(|header| !decoder.wants_upper_layers(header)) {
            self.events.retain(|event| !matches!(event, Event::Loss { .. } | Event::Request(_)));
        }
        std::mem::take(&mut self.events)
    }
}
