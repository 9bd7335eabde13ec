//! Follows the stream from one access unit to the next: which of them go out, and at what times.

use gst::{BufferFlags, ClockTime, FormattedSegment};

use super::damage::{Damage, DamageLocation};
use super::framer::Piece;
use super::timeline::Timeline;
use crate::codec::Error;
use crate::codec::stream::{AccessUnit, Sequence};
use crate::elements::meta;
use crate::elements::timestamps::{Timestamper, clock_time, signed};

/// An access unit that is ready to go out.
pub struct Parsed {
    pub buffer: gst::Buffer,
    /// Where it starts in the input.
    pub offset: u64,
    /// As it stands after this frame. None if its key frame never came.
    pub sequence: Option<Sequence>,
}

impl Parsed {
    pub fn is_key(&self) -> bool {
        !self.buffer.flags().contains(BufferFlags::DELTA_UNIT)
    }
}

#[derive(Default)]
pub struct Follower {
    pub sequence: Option<Sequence>,
    pub timeline: Timeline,
    pub timestamper: Timestamper,
    pub damage: Damage,
    pub has_had_key_frame: bool,
    /// Upstream's time less the stream's own, for a framed buffer that comes without one.
    upstream_shift: i64,
    /// In stream time.
    last_dts: ClockTime,
}

impl Follower {
    /// Whether `unit` has all the layers that the stream holds.
    pub fn is_complete(&self, unit: &AccessUnit) -> bool {
        unit.has_top(self.sequence.as_ref().map(|sequence| sequence.present))
    }

    /// The buffer for `piece`, unless it is dropped. `framed` is the buffer that it came in, where
    /// upstream sends whole access units with times of its own. Fails on a stream that must be
    /// refused.
    pub fn follow(
        &mut self,
        piece: Piece,
        framed: Option<&gst::Buffer>,
        segment: &FormattedSegment<ClockTime>,
    ) -> Result<Option<Parsed>, Error> {
        let offset = Some(piece.offset).filter(|_| framed.is_none());
        let place = DamageLocation { time: self.last_dts, offset, is_last: piece.is_last };
        let unit = match piece.bytes.as_deref().map_or(Err(Error::Damaged), AccessUnit::parse) {
            Ok(unit) => Some(unit),
            Err(refusal) if !refusal.is_damage() => return Err(refusal),
            Err(_) => None,
        };
        let (passes, is_damaged) = match &unit {
            Some(unit) => self.admit(unit, &place),
            // Junk before a key frame to start from does no harm.
            None => (false, self.sequence.is_some() && self.damage.dropped == 0),
        };
        if is_damaged {
            self.damage.note(place);
        }
        let Some(unit) = unit.filter(|_| passes) else {
            self.damage.dropped += piece.length as u64;
            return Ok(None);
        };

        let mut buffer = self.describe(&unit, framed, segment);
        let (output, dropped) = (buffer.make_mut(), std::mem::take(&mut self.damage.dropped));
        if dropped > 0 {
            output.set_flags(BufferFlags::DISCONT);
        }
        if !std::mem::replace(&mut self.has_had_key_frame, true) && dropped > 0 && framed.is_none()
        {
            let warning = format!("skipped {dropped} bytes before the first whole key frame");
            self.damage.warnings.push(warning);
        }
        drop(unit);
        output.append_memory(gst::Memory::from_mut_slice(piece.bytes.unwrap_or_default()));
        Ok(Some(Parsed { buffer, offset: piece.offset, sequence: self.sequence.clone() }))
    }

    /// Whether `unit` goes out, and whether it shows that a stream of bytes is damaged.
    fn admit(&mut self, unit: &AccessUnit, place: &DamageLocation) -> (bool, bool) {
        let was_following = self.sequence.is_some();
        self.sequence = Sequence::after(self.sequence.take(), unit);
        let Some(offset) = place.offset else {
            // Of framed input the decoder makes the best, and asks for what it needs.
            return (self.sequence.is_some() || self.has_had_key_frame, false);
        };
        let Some(sequence) = &self.sequence else { return (false, was_following) };
        if let Some(key) = &unit.key {
            self.timeline.enter(offset, key.position);
        }
        let ends_early = unit.cut_short || !unit.damaged;
        let is_cut_short = place.is_last && ends_early && !unit.has_top(Some(sequence.due()));
        (!is_cut_short, is_cut_short || unit.damaged)
    }

    /// An empty buffer with the times, flags and metas of `unit`.
    fn describe(
        &mut self,
        unit: &AccessUnit,
        framed: Option<&gst::Buffer>,
        segment: &FormattedSegment<ClockTime>,
    ) -> gst::Buffer {
        let copy = framed.and_then(|input| input.copy_region(gst::BUFFER_COPY_METADATA, ..).ok());
        let mut buffer = copy.unwrap_or_default();
        let output = buffer.make_mut();
        meta::describe(output, unit);
        let Some(sequence) = &self.sequence else { return buffer };

        let own = sequence.timing(&unit.frame);
        let pts = if framed.is_some() {
            if let Some(pts) = output.pts() {
                self.upstream_shift = signed(*pts).saturating_sub(own.pts);
            }
            own.pts.saturating_add(self.upstream_shift)
        } else {
            self.timeline.place(own)
        };
        let stream = (&sequence.header, sequence.present);
        let times =
            self.timestamper.stamp(stream, &unit.frame, clock_time(pts), clock_time(own.duration));
        times.set_on(output);
        self.last_dts = segment.to_stream_time(times.dts).unwrap_or(times.dts);
        buffer
    }
}
