//! Fits the times of a reordered stream to what `mp4mux` can write.
//!
//! - It delays a track whose decoding begins before the pipeline does, and only an edit list takes
//!   that back. Fragmented files get none, so the pictures would lag the sound. So no DTS lies
//!   before running time 0.
//! - It ends a track as long after its first PTS as the last buffer ends, by DTS, after the first
//!   DTS. That cuts off frames if decoding is further ahead of showing at the end than at the
//!   start. It reads only the last buffer's duration, so each is made long enough to be the last.

use std::sync::Mutex;

use gst::prelude::*;
use gst::{ClockTime, EventType, EventView, PadProbeData, PadProbeType};

use super::{caps, lock};

/// A last frame of no length would lie outside its track.
const UNKNOWN_DURATION: ClockTime = ClockTime::from_mseconds(40);

#[derive(Default)]
struct Track {
    /// The first buffer's PTS less its DTS.
    lead: Option<ClockTime>,
    /// The buffer time at which the running time is 0.
    zero: ClockTime,
    /// Where showing ends, of the segment's buffers so far.
    end: Option<ClockTime>,
}

/// Mends the times of the buffers that `pad` sends under an MP4 name.
pub fn fit_times(pad: &gst::Pad) {
    let track = Mutex::<Track>::default();
    pad.add_probe(PadProbeType::BUFFER | PadProbeType::EVENT_DOWNSTREAM, move |pad, probe| {
        match &mut probe.data {
            Some(PadProbeData::Event(event)) => lock(&track).follow(event),
            Some(PadProbeData::Buffer(buffer))
                if pad.current_caps().is_some_and(|caps| caps::is_for_mp4(&caps)) =>
            {
                lock(&track).fit(buffer.make_mut());
            }
            _ => {}
        }
        gst::PadProbeReturn::Ok
    });
}

impl Track {
    fn follow(&mut self, event: &gst::Event) {
        if event.type_() == EventType::StreamStart {
            self.lead = None;
        } else if let EventView::Segment(event) = event.view() {
            let segment = event.segment().downcast_ref::<ClockTime>().filter(|s| s.rate() > 0.0);
            let zero = segment.and_then(|s| s.position_from_running_time_full(ClockTime::ZERO));
            (self.zero, self.end) =
                (zero.and_then(|zero| zero.positive()).unwrap_or_default(), None);
        }
    }

    fn fit(&mut self, buffer: &mut gst::BufferRef) {
        let Some((pts, dts)) = buffer.pts().zip(buffer.dts()) else { return };
        // A segment's first duration counts from the DTS, for the sake of prerolling.
        let from = if self.end.is_none() { dts } else { pts };
        let stated = buffer.duration().map(|duration| from.saturating_add(duration));
        let end = stated.filter(|&end| end > pts).unwrap_or(pts.saturating_add(UNKNOWN_DURATION));
        let end = end.max(self.end.unwrap_or_default());
        let dts = dts.max(self.zero.min(pts));
        let lead = *self.lead.get_or_insert(pts.saturating_sub(dts));
        self.end = Some(end);
        buffer.set_dts(dts);
        buffer.set_duration(end.saturating_sub(lead).saturating_sub(dts));
    }
}
