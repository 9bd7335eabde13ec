//! Keeps the decoder from asking for the same thing again before it can have come.

use gst::ClockTime;

use crate::codec::Request;

const INTERVAL: ClockTime = ClockTime::from_mseconds(200);
/// Stands in for the duration of a buffer that has no time.
const USUAL_FRAME: ClockTime = ClockTime::from_mseconds(40);

#[derive(Default)]
pub struct Throttle {
    /// The latest stream time so far. Reordered frames don't turn it back.
    now: ClockTime,
    last_key_frame: Option<ClockTime>,
    last_switch_point: Option<ClockTime>,
}

impl Throttle {
    pub fn advance(&mut self, time: Option<ClockTime>) {
        self.now = self.now.max(time.unwrap_or(self.now.saturating_add(USUAL_FRAME)));
    }

    pub fn allows(&mut self, request: Request) -> bool {
        let last = match request {
            Request::KeyFrame => &mut self.last_key_frame,
            Request::SwitchPoint(_) => &mut self.last_switch_point,
        };
        let is_due = last.is_none_or(|last| self.now - last >= INTERVAL);
        if is_due {
            *last = Some(self.now);
        }
        is_due
    }
}
