//! Turns the codec's packets into buffers, with their caps, times and meta.

use gst::{ClockTime, FlowError, FormattedSegment};
use gst_video::prelude::*;
use gst_video::{DownstreamForceKeyUnitEvent, VideoCodecFrame, VideoCodecFrameFlags, VideoEncoder};

use super::h264_output::H264Output;
use super::key_requests::KeyRequest;
use crate::codec::stream::{AccessUnit, OperatingPoint, SequenceHeader};
use crate::codec::{Error, Packet};
use crate::elements::timestamps::{Times, Timestamper, clock_time};
use crate::elements::{caps, description, meta};

/// Where a running time lies in `segment`, or before it.
pub fn position(segment: &FormattedSegment<ClockTime>, running_time: i64) -> ClockTime {
    let position = segment.position_from_running_time_full(clock_time(running_time));
    let before_zero = clock_time((-running_time as f64 * segment.rate().abs()) as i64);
    position
        .and_then(|position| position.positive())
        .unwrap_or_default()
        .saturating_sub(before_zero)
}

/// The buffer for `packet`, with the codec's running times taken back to those of `segment`.
pub fn buffer(
    packet: Packet,
    header: &SequenceHeader,
    segment: &FormattedSegment<ClockTime>,
    timestamper: &mut Timestamper,
) -> Result<(gst::Buffer, Times), Error> {
    let pts = position(segment, packet.timing.pts);
    let duration = clock_time((packet.timing.duration as f64 * segment.rate().abs()) as u64);

    let (mut buffer, unit) = (gst::Buffer::new(), AccessUnit::parse(&packet.bytes)?);
    let times = timestamper.stamp((header, packet.operating_point), &unit.frame, pts, duration);
    meta::describe(buffer.make_mut(), &unit);
    drop(unit);
    buffer.make_mut().append_memory(gst::Memory::from_slice(packet.bytes));
    Ok((buffer, times))
}

pub fn fill(frame: &mut VideoCodecFrame, buffer: gst::Buffer, times: Times) {
    frame.set_pts(times.pts);
    frame.set_dts(times.dts);
    frame.set_duration(times.duration);
    if !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT) {
        frame.set_flags(VideoCodecFrameFlags::SYNC_POINT);
    }
    frame.set_output_buffer(buffer);
}

/// Sets the caps and tags. They go out, and any refusal is met, when the base class negotiates.
pub fn announce(
    element: &VideoEncoder,
    (header, point): &(SequenceHeader, OperatingPoint),
    h264: Option<&H264Output>,
) -> Result<(), FlowError> {
    let (caps, layer) = match h264 {
        None => (caps::coded_caps(header, *point, element.src_pad(), None), point.layer()),
        Some(output) => (output.caps(header, element.src_pad()), 0),
    };
    let info = description::raw_info(header, layer, point.temporal_layer);
    let (caps, info) = caps.zip(info).ok_or(FlowError::NotNegotiated)?;
    if element.src_pad().current_caps().as_ref() != Some(&caps) {
        // The base class writes the size and its like into the caps again, from the info.
        element.set_output_state(caps, None)?.set_info(info);
    }
    element.merge_tags(Some(&description::tags(header)), gst::TagMergeMode::Replace);
    Ok(())
}

/// Sends the stream-start event and the caps now. The base class waits for a frame to do that.
pub fn negotiate_now(element: &VideoEncoder) -> Result<(), FlowError> {
    let (caps, info) = {
        let state = element.output_state().ok_or(FlowError::NotNegotiated)?;
        (state.caps_owned().ok_or(FlowError::NotNegotiated)?, state.info().clone())
    };
    let mut state = element.set_output_state(caps, None)?;
    state.set_info(info);
    element.negotiate(state)
}

/// Tells downstream that the key frame at `pts` answers `request`.
pub fn answer(
    request: KeyRequest,
    pts: ClockTime,
    segment: &FormattedSegment<ClockTime>,
) -> gst::Event {
    DownstreamForceKeyUnitEvent::builder()
        .timestamp(pts)
        .stream_time(segment.to_stream_time(pts))
        .running_time(segment.to_running_time(pts))
        .all_headers(request.all_headers)
        .count(request.count)
        .build()
}
