//! Turns the codec's packets into buffers, with their caps, times and meta.

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError};
use gst_video::VideoCodecFrameFlags;
use gst_video::prelude::*;

use super::imp::{Flow, StrataEnc};
use crate::codec::Packet;
use crate::codec::stream::{AccessUnit, OperatingPoint, SequenceHeader};
use crate::elements::{caps, description, lock, meta};

impl StrataEnc {
    pub(super) fn send(&self, packet: Packet) -> Flow {
        let mut state = lock(&self.state);
        let shift = state.shift.unwrap_or_default();
        let first = !std::mem::replace(&mut state.segment_begun, true);
        let coder = state.coder.as_mut().ok_or(FlowError::Flushing)?;
        let point = packet.operating_point;
        let header =
            (coder.announced.replace(point) != Some(point)).then(|| coder.encoder.header().clone());
        drop(state);
        // The caps are negotiated, and any failure is met, when the frame is finished.
        header.map(|header| self.announce(&header, point)).transpose()?;

        let (element, segment, timing) = (self.obj(), self.segment(), packet.timing);
        let span =
            |time: u64| ClockTime::from_nseconds((time as f64 * segment.rate().abs()) as u64);
        let running_time = ClockTime::from_nseconds(timing.pts.max(0) as u64);
        let position = segment.position_from_running_time_full(running_time);
        let pts = position.and_then(|position| position.positive()).unwrap_or_default() + shift;
        let lead = span(timing.pts.abs_diff(timing.dts));

        let mut frame = element.frame(packet.id as i32).ok_or(FlowError::Flushing)?;
        frame.set_pts(pts);
        frame.set_dts(pts.saturating_sub(lead));
        // A sink doesn't preroll on a buffer that, by its DTS, ends before the segment starts.
        let duration = span(timing.duration) + if first { lead } else { ClockTime::ZERO };
        frame.set_duration(Some(duration).filter(|duration| !duration.is_zero()));
        if packet.key {
            frame.set_flags(VideoCodecFrameFlags::SYNC_POINT);
        }
        let bytes = gst::Memory::from_slice(packet.bytes);
        let readable = bytes.map_readable().map_err(|_| FlowError::Error)?;
        let unit = AccessUnit::parse(&readable).map_err(|error| self.fail(&error))?;
        let mut buffer = gst::Buffer::new();
        meta::set_layer_meta(buffer.make_mut(), &unit);
        buffer.make_mut().append_memory(bytes.clone());
        frame.set_output_buffer(buffer);
        element.finish_frame(frame)
    }

    fn announce(&self, header: &SequenceHeader, point: OperatingPoint) -> Result<(), FlowError> {
        let element = self.obj();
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
}
