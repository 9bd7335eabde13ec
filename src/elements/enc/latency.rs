//! How much video the encoder may hold back.

use gst::ClockTime;
use gst::prelude::*;
use gst_video::VideoInfo;

use crate::elements::internal_links;

/// What a `queue` holds by default. A branch beside the encoder stalls the pipeline at any limit.
const QUEUE_TIME: ClockTime = ClockTime::SECOND;
const QUEUE_BUFFERS: usize = 200;
const QUEUE_BYTES: usize = 10 << 20;
/// The two buffers of sound, of AAC's length, that a muxer has taken from that queue.
const SOUND_IN_MUXER: ClockTime = ClockTime::from_mseconds(43);
/// `mp4mux` takes this much video in a row, while the sound waits.
const MUXER_CHUNK: ClockTime = ClockTime::from_mseconds(250);

/// Planning takes this for a frame rate that is not known.
const ASSUMED_RATE: i32 = 30;

/// The value of `max-latency`, once it is known whether the source is live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LatencyBudget {
    Fixed(ClockTime),
    /// As much as never stalls a `tee` or a muxer behind default queues.
    WithinQueues,
}

impl LatencyBudget {
    pub const ZERO: Self = Self::Fixed(ClockTime::ZERO);

    /// The default for the source behind `pad`.
    pub fn for_source(pad: &gst::Pad) -> Self {
        let mut query = gst::query::Latency::new();
        let is_live = pad.peer_query(&mut query) && query.result().0;
        if is_live { Self::ZERO } else { Self::WithinQueues }
    }

    pub fn frames(self, info: &VideoInfo) -> usize {
        let rate = rate(info);
        self.frames_at(rate.numer() as u64, rate.denom() as u64 * *ClockTime::SECOND)
    }

    /// Whether to let go of the `held` frames, which came in the course of `span`.
    pub fn is_exceeded(self, held: usize, span: ClockTime, info: &VideoInfo) -> bool {
        match self {
            Self::Fixed(time) => span > time,
            // Jitter alone is no reason to cut a mini-GOP short.
            Self::WithinQueues => {
                let is_slow = span > duration_of(held, info).saturating_mul(21) / 20;
                is_slow && held > self.frames_at(held as u64, *span)
            }
        }
    }

    /// The most frames to hold where `count` of them take so many nanoseconds.
    fn frames_at(self, count: u64, nanoseconds: u64) -> usize {
        let within = |time: ClockTime| {
            (*time).mul_div_floor(count, nanoseconds).map_or(usize::MAX, |frames| frames as usize)
        };
        if let Self::Fixed(time) = self {
            return within(time);
        }
        let room = within(QUEUE_TIME + SOUND_IN_MUXER) - within(MUXER_CHUNK);
        // A muxer goes by the DTS of the last frame but one. That lies up to four frames before
        // the oldest one held, or three in mini-GOPs of two.
        let room = room.min(QUEUE_BUFFERS * 9 / 10);
        room.saturating_sub(4).max(room.saturating_sub(3).min(2))
    }

    /// The most frames to hold before the first comes out, while a display waits to preroll.
    pub fn first_frames(self, info: &VideoInfo) -> usize {
        // The display's branch may carry RGBA, which a converter made smaller for us.
        let frame_bytes = info.size().max(4 * info.width() as usize * info.height() as usize);
        match self {
            Self::Fixed(_) => usize::MAX,
            Self::WithinQueues => (QUEUE_BYTES / frame_bytes).saturating_sub(1),
        }
    }
}

/// Whether the raw video for `pad` also goes down another branch, where a display may wait.
pub fn is_behind_tee(pad: &gst::Pad) -> bool {
    // Caps are set only as far as they have come, and a branch may have none yet.
    let is_raw = |pad: &gst::Pad| {
        pad.current_caps().is_none_or(|caps| caps.iter().any(|own| own.has_name("video/x-raw")))
    };
    let mut inputs =
        pad.peer().into_iter().flat_map(|source| internal_links(&source)).filter(is_raw);
    inputs.any(|input| internal_links(&input).len() > 1 || is_behind_tee(&input))
}

pub fn duration_of(frames: usize, info: &VideoInfo) -> ClockTime {
    let rate = rate(info);
    let time =
        ClockTime::SECOND.mul_div_ceil(frames as u64 * rate.denom() as u64, rate.numer() as u64);
    time.unwrap_or(ClockTime::MAX)
}

fn rate(info: &VideoInfo) -> gst::Fraction {
    if info.fps().numer() > 0 { info.fps() } else { ASSUMED_RATE.into() }
}
