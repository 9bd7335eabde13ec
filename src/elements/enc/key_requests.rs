//! Force-key-unit events, from their arrival to the key frame that answers them.
//!
//! The base class can do this too, but it times requests by the segment that last went out, which
//! lags behind the input, and it ignores new ones while any is unanswered.

use gst::ClockTime;
use gst_video::ForceKeyUnitEvent;

#[derive(Clone, Copy)]
pub struct KeyRequest {
    /// None is as soon as possible.
    pub running_time: Option<ClockTime>,
    pub all_headers: bool,
    pub count: u32,
}

impl KeyRequest {
    pub fn parse(event: &gst::EventRef) -> Option<Self> {
        let (running_time, all_headers, count) = match ForceKeyUnitEvent::parse(event).ok()? {
            ForceKeyUnitEvent::Upstream(e) => (e.running_time, e.all_headers, e.count),
            ForceKeyUnitEvent::Downstream(e) => (e.running_time, e.all_headers, e.count),
        };
        Some(Self { running_time, all_headers, count })
    }
}

#[derive(Default)]
pub struct KeyRequests {
    waiting: Vec<KeyRequest>,
    /// Each with the id of the frame at which it fell due.
    due: Vec<(u64, KeyRequest)>,
    /// The running time of the latest key frame, coded or forced.
    last_key_frame: Option<ClockTime>,
}

impl KeyRequests {
    pub fn add(&mut self, request: KeyRequest) {
        self.waiting.push(request);
    }

    /// Whether the frame `id` must be a key frame. Requests wait until `min_interval` has passed.
    pub fn forces(&mut self, id: u64, time: Option<ClockTime>, min_interval: ClockTime) -> bool {
        let last = self.last_key_frame;
        if time.zip(last).is_some_and(|(time, last)| time.saturating_sub(last) < min_interval) {
            return false;
        }
        let mut forces = false;
        for request in self.waiting.extract_if(.., |request| request.running_time <= time) {
            // A later key frame may have done the job already.
            forces |= request.running_time.is_none() || request.running_time > last;
            self.due.push((id, request));
        }
        if forces {
            self.last_key_frame = time.or(last);
        }
        forces
    }

    /// Whether a request that fell due at frame `id` states a time, as one for a new segment does.
    pub fn is_planned(&self, id: u64) -> bool {
        self.due.iter().any(|(due, request)| *due == id && request.running_time.is_some())
    }

    /// The requests that the key frame `id` answers.
    pub fn answer(&mut self, id: u64, time: Option<ClockTime>) -> Vec<KeyRequest> {
        self.last_key_frame = self.last_key_frame.max(time);
        self.due.extract_if(.., |(due, _)| *due <= id).map(|(_, request)| request).collect()
    }
}
