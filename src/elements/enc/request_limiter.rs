//! Keeps a flood of requests from turning the stream into key frames or switch points.
//!
//! A few requests in a row are granted at once. Further ones wait and merge, and none is lost.

use gst::ClockTime;

use super::key_requests::KeyRequest;
use crate::codec::token_bucket::{Pace, TokenBucket};
use crate::codec::{LayerSet, Request};
use crate::elements::requests::{self, Stopwatch};

/// In the long run, one request of each kind is granted in this time.
const PERIOD: u64 = 1_000_000_000 / 3;
/// The most that are granted in a row.
const BURST: u64 = 4;
/// So many more key frames are kept for receivers that are just joining, and therefore ask for all
/// headers.
const RESERVE: u64 = 2;

#[derive(Default)]
pub struct RequestLimiter {
    stopwatch: Stopwatch,
    key_frames: TokenBucket,
    switch_points: TokenBucket,
    wanted_key_frame: Option<KeyRequest>,
    wanted_switch_points: LayerSet,
}

impl RequestLimiter {
    /// Keeps `event` if it asks for something as soon as possible. A key frame at a stated time is
    /// the application's plan, and is not limited.
    pub fn keep(&mut self, event: &gst::Event) -> bool {
        match requests::parse(event).zip(KeyRequest::parse(event)) {
            Some((Request::SwitchPoint(layers), _)) => {
                self.wanted_switch_points = self.wanted_switch_points.union(layers);
            }
            Some((Request::KeyFrame, new)) if new.running_time.is_none() => {
                let old = self.wanted_key_frame.filter(|old| old.all_headers && !new.all_headers);
                self.wanted_key_frame = old.or(Some(new));
            }
            _ => return false,
        }
        true
    }

    /// What the frame at `time` should answer: a request for a key frame, and switch points.
    pub fn grant(&mut self, time: Option<ClockTime>) -> (Option<KeyRequest>, LayerSet) {
        let (now, pace) = (*self.stopwatch.advance(time), |burst| Pace { burst, period: PERIOD });
        let key_frame = self.wanted_key_frame.take_if(|request| {
            self.key_frames
                .allows(now, pace(if request.all_headers { BURST + RESERVE } else { BURST }))
        });
        let wanted = &mut self.wanted_switch_points;
        let is_due = !wanted.is_empty() && self.switch_points.allows(now, pace(BURST));
        let layers = if is_due { std::mem::take(wanted) } else { LayerSet::default() };
        (key_frame, layers)
    }
}
