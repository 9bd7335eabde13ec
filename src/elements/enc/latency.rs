//! How much video the encoder may hold back.

use gst::ClockTime;
use gst::prelude::*;
use gst_video::VideoInfo;

/// What a `queue` holds by default. A branch beside the encoder stalls the pipeline at any of them.
const QUEUE_TIME: ClockTime = ClockTime::SECOND;
const QUEUE_BUFFERS: usize = 200;
const QUEUE_BYTES: usize = 10 << 20;

/// Planning takes this for a frame rate that is not known. [`Budget::time`] holds at any rate.
const ASSUMED_RATE: i32 = 30;

/// The value of `max-latency`, once it is known whether the source is live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Budget {
    Fixed(ClockTime),
    /// As much as never stalls a `tee` or a muxer behind default queues.
    WithinQueues,
}

impl Budget {
    pub const ZERO: Self = Self::Fixed(ClockTime::ZERO);

    /// The default for the source behind `pad`.
    pub fn for_source(pad: &gst::Pad) -> Self {
        let mut query = gst::query::Latency::new();
        let is_live = pad.peer_query(&mut query) && query.result().0;
        if is_live { Self::ZERO } else { Self::WithinQueues }
    }

    /// The longest that a frame may be held, in the video's own time.
    pub fn time(self) -> ClockTime {
        match self {
            Self::Fixed(time) => time,
            // The rest is for the demuxer's interleaving and the other branch's own encoder.
            Self::WithinQueues => QUEUE_TIME * 9 / 10,
        }
    }

    /// The most frames to hold.
    pub fn frames(self, info: &VideoInfo) -> usize {
        let rate = rate(info);
        let per = rate.denom() as u64 * ClockTime::SECOND.nseconds();
        let frames = self.time().nseconds().mul_div_floor(rate.numer() as u64, per);
        let frames = frames.map_or(usize::MAX, |frames| frames as usize);
        if self != Self::WithinQueues {
            return frames;
        }
        // A muxer goes by decoding times, which lag by a frame for each level of reordering.
        let room = frames.min(QUEUE_BUFFERS * 9 / 10);
        let fits = |&held: &usize| held + ((held + 1).ilog2() as usize) < room;
        (1..room).rev().find(fits).unwrap_or(0)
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

/// How long so many frames last.
pub fn duration_of(frames: usize, info: &VideoInfo) -> ClockTime {
    let rate = rate(info);
    let time =
        ClockTime::SECOND.mul_div_ceil(frames as u64 * rate.denom() as u64, rate.numer() as u64);
    time.unwrap_or(ClockTime::MAX)
}

fn rate(info: &VideoInfo) -> gst::Fraction {
    if info.fps().numer() > 0 { info.fps() } else { ASSUMED_RATE.into() }
}
