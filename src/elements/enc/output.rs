//! Turns the codec's packets into buffers, with their caps, times and meta.

use gst::{ClockTime, FlowError, FormattedSegment};
use gst_video::prelude::*;
use gst_video::{VideoCodecFrame, VideoCodecFrameFlags, VideoEncoder};

use crate::codec::stream::{AccessUnit, OperatingPoint, SequenceHeader, Timing};
use crate::codec::{Error, Packet};
use crate::elements::{caps, description, meta};

/// Takes the codec's running times back to the buffer times of one segment.
#[derive(Default)]
pub struct Timeline {
    /// How far the base class moves buffer times. Known from the segment's first frame.
    pub shift: Option<ClockTime>,
    has_output: bool,
}

#[derive(Debug)]
pub struct Times {
    pts: ClockTime,
    dts: ClockTime,
    duration: Option<ClockTime>,
}

impl Timeline {
    /// The times of the next buffer.
    pub fn place(&mut self, timing: Timing, segment: &FormattedSegment<ClockTime>) -> Times {
        let span =
            |time: u64| ClockTime::from_nseconds((time as f64 * segment.rate().abs()) as u64);
        let running_time = ClockTime::from_nseconds(timing.pts.max(0) as u64);
        let position = segment.position_from_running_time_full(running_time);
        let position = position.and_then(|position| position.positive()).unwrap_or_default();
        let pts = position + self.shift.unwrap_or_default();
        let lead = span(timing.pts.abs_diff(timing.dts));
        // A sink doesn't preroll on a buffer that, by its DTS, ends before the segment starts.
        let is_first = !std::mem::replace(&mut self.has_output, true);
        let duration = span(timing.duration) + if is_first { lead } else { ClockTime::ZERO };
        let duration = Some(duration).filter(|duration| !duration.is_zero());
        Times { pts, dts: pts.saturating_sub(lead), duration }
    }
}

/// Makes `packet` the output of `frame`.
pub fn fill(frame: &mut VideoCodecFrame, packet: Packet, times: &Times) -> Result<(), Error> {
    frame.set_pts(times.pts);
    frame.set_dts(times.dts);
    frame.set_duration(times.duration);
    if packet.key {
        frame.set_flags(VideoCodecFrameFlags::SYNC_POINT);
    }
    let mut buffer = gst::Buffer::new();
    meta::set_layer_meta(buffer.make_mut(), &AccessUnit::parse(&packet.bytes)?);
    buffer.make_mut().append_memory(gst::Memory::from_slice(packet.bytes));
    frame.set_output_buffer(buffer);
    Ok(())
}

/// Sets the caps and tags. They are negotiated, and any refusal is met, when a frame is finished.
pub fn announce(
    element: &VideoEncoder,
    header: &SequenceHeader,
    point: OperatingPoint,
) -> Result<(), FlowError> {
    let caps = caps::coded_caps(header, point, element.src_pad());
    let info = description::raw_info(header, point.layer(), point.temporal_layer);
    let (caps, info) = caps.zip(info).ok_or(FlowError::NotNegotiated)?;
    if element.src_pad().current_caps().as_ref() != Some(&caps) {
        // The base class writes the size and its like into the caps again, from the info.
        element.set_output_state(caps, None)?.set_info(info);
    }
    element.merge_tags(Some(&description::tags(header)), gst::TagMergeMode::Replace);
    Ok(())
}
