//! Keeps a flood of requests from turning the stream into key frames or switch points.
//!
//! A few requests in a row are granted at once. Further ones wait and merge, and none is lost.

use gst::ClockTime;
use gst_video::UpstreamForceKeyUnitEvent;

use crate::codec::{LayerSet, Request};
use crate::elements::requests::{self, Stopwatch};

/// In the long run, one request of each kind is granted in this time.
const PERIOD: ClockTime = ClockTime::from_nseconds(1_000_000_000 / 3);
/// The most that are granted in a row.
const BURST: u64 = 4;
/// So many more key frames are kept for receivers that have no picture at all, and therefore ask
/// for all headers. The others only want a higher layer back.
const RESERVE: u64 = 2;

#[derive(Default)]
pub struct Ration {
    stopwatch: Stopwatch,
    key_frames: Debt,
    switch_points: Debt,
    /// The request, and whether it may draw on the reserve.
    wanted_key_frame: Option<(gst::Event, bool)>,
    wanted_switch_points: LayerSet,
}

/// The time at which all that was granted will have been earned.
#[derive(Default)]
struct Debt(ClockTime);

impl Debt {
    fn allows(&mut self, now: ClockTime, burst: u64) -> bool {
        let raised = self.0.max(now).saturating_add(PERIOD);
        let is_allowed = raised - now <= PERIOD * burst;
        if is_allowed {
            self.0 = raised;
        }
        is_allowed
    }
}

impl Ration {
    /// Keeps `event` if it asks for something as soon as possible. A key frame at a stated time is
    /// the application's plan, and is not rationed.
    pub fn keep(&mut self, event: &gst::Event) -> bool {
        match requests::parse(event).zip(UpstreamForceKeyUnitEvent::parse(event).ok()) {
            Some((Request::SwitchPoint(layers), _)) => {
                self.wanted_switch_points = self.wanted_switch_points.union(layers);
            }
            Some((Request::KeyFrame, fields)) if fields.running_time.is_none() => {
                if fields.all_headers || !matches!(self.wanted_key_frame, Some((_, true))) {
                    self.wanted_key_frame = Some((event.clone(), fields.all_headers));
                }
            }
            _ => return false,
        }
        true
    }

    /// What the frame at `time` should answer: a request for a key frame, and switch points.
    pub fn grant(&mut self, time: Option<ClockTime>) -> (Option<gst::Event>, LayerSet) {
        let now = self.stopwatch.advance(time);
        let key_frame = self.wanted_key_frame.take_if(|(_, is_urgent)| {
            self.key_frames.allows(now, if *is_urgent { BURST + RESERVE } else { BURST })
        });
        let wanted = &mut self.wanted_switch_points;
        let is_due = !wanted.is_empty() && self.switch_points.allows(now, BURST);
        let layers = if is_due { std::mem::take(wanted) } else { LayerSet::default() };
        (key_frame.map(|(event, _)| event), layers)
    }
}
