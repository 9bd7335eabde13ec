//! The decoder's frames and events, on their way out of the element.

use std::sync::Arc;

use gst::subclass::prelude::*;
use gst::{FlowError, FlowSuccess};
use gst_video::prelude::*;
use gst_video::{VideoCodecFrame, VideoFrameRef, VideoInfo};

use super::imp::StrataDec;
use crate::codec::schedule::Promise;
use crate::codec::{DecodedFrame, Event, Picture, SequenceHeader};
use crate::elements::receiver::PostReport;
use crate::elements::requests::{self, Reason};
use crate::elements::timestamps::{clock_time, signed};
use crate::elements::{Flow, attachments, description, frames, lock};

impl StrataDec {
    pub(super) fn deliver(&self, events: Vec<Event>) -> Flow {
        let element = self.obj();
        let input = |id: u64| element.frame(id as i32);
        let mut flow = Ok(FlowSuccess::Ok);
        // Every frame is given up even after a failure, or the base class would keep it.
        for event in events {
            match event {
                Event::Frame(frame) if flow.is_ok() => flow = self.show(&frame),
                Event::Frame(DecodedFrame { id, .. }) | Event::Skipped(id) => {
                    input(id).into_iter().for_each(|frame| element.release_frame(frame));
                }
                Event::Dropped(id) => {
                    flow = flow.and(input(id).map_or(flow, |f| element.drop_frame(f)))
                }
                Event::Loss { id, cause } => {
                    let (segment, pts) = (self.segment(), input(id).and_then(|frame| frame.pts()));
                    // Past the stop, queues drop some frames and pass others.
                    if pts.opt_ge(segment.stop()) != Some(true) {
                        let time = segment.to_stream_time(pts);
                        flow =
                            flow.and(self.report(self.with(|s| s.faults.note_loss(cause, time))?));
                    }
                }
                Event::Request(request) => {
                    // The largest value, which reads as no time, allows only one request.
                    let min_interval =
                        clock_time(element.property::<u64>("min-force-key-unit-interval"));
                    let (is_due, reason) = self.with(|state| {
                        let is_due = state.throttle.allows(request, min_interval);
                        (is_due, Reason::after(state.header.is_some()))
                    })?;
                    if is_due {
                        element.sink_pad().push_event(requests::event(request, reason));
                    }
                }
            }
        }
        flow
    }

    fn show(&self, decoded: &DecodedFrame) -> Flow {
        let element = self.obj();
        let Some(mut frame) = element.frame(decoded.id as i32) else { return Ok(FlowSuccess::Ok) };
        let point = self.output_for(&decoded.header)?.point_for(decoded);
        let (picture, time_offset) = self.with(|state| {
            state.faults.note_output();
            if let Some(pts) = frame.pts() {
                state.time_offset = signed(*pts).saturating_sub(decoded.timing.pts);
            }
            (state.decoder.rescale(decoded, point.0), state.time_offset)
        })?;
        let pts = clock_time(decoded.timing.pts.saturating_add(time_offset));
        frame.set_pts(frame.pts().unwrap_or(pts));
        // The buffer's own may be a difference of decoding times, as in MP4.
        let duration = Some(decoded.timing.duration).filter(|&duration| duration > 0);
        frame.set_duration(duration.map(clock_time));

        if let Err(error) = self.fill(&mut frame, decoded, point, &picture) {
            element.release_frame(frame);
            return Err(error);
        }
        let (shown, time) = ((decoded.layer, decoded.temporal_layer), frame.pts());
        let time = self.segment().to_running_time(time);
        self.selection.announce(element.upcast_ref(), &decoded.header, shown, time);
        element.finish_frame(frame)
    }

    fn fill(
        &self,
        frame: &mut VideoCodecFrame,
        decoded: &DecodedFrame,
        point: (usize, u8),
        picture: &Promise<Picture>,
    ) -> Result<(), FlowError> {
        let info = self.set_output_caps(&decoded.header, point)?;
        // A new peer has not been asked yet what it takes. Allocating a frame does that.
        let is_settled = !self.obj().src_pad().needs_reconfigure();
        let shared = lock(&self.zero_copy).wrap(picture, &info).filter(|_| is_settled);
        match shared {
            Some(buffer) => frame.set_output_buffer(buffer),
            None => self.copy(frame, picture.get().map_err(|_| FlowError::Error)?, &info)?,
        }
        let buffer = frame.output_buffer_mut().ok_or(FlowError::Error)?;
        let has_fields = description::keeps_fields(&decoded.header, point.0);
        attachments::to_buffer(&decoded.attachments, has_fields, buffer);
        Ok(())
    }

    fn copy(
        &self,
        frame: &mut VideoCodecFrame,
        picture: &Picture,
        info: &VideoInfo,
    ) -> Result<(), FlowError> {
        self.obj().allocate_output_frame(frame, None)?;
        let buffer = frame.output_buffer_mut().ok_or(FlowError::Error)?;
        VideoFrameRef::from_buffer_ref_writable(buffer, info)
            .and_then(|mut target| frames::write_frame(picture, &mut target))
            .map_err(|error| {
                gst::element_imp_error!(self, gst::ResourceError::Write, ("{error}"));
                FlowError::Error
            })
    }

    fn set_output_caps(
        &self,
        header: &Arc<SequenceHeader>,
        point: (usize, u8),
    ) -> Result<VideoInfo, FlowError> {
        let known = self.with(|state| state.negotiated.clone())?;
        if let Some((.., info)) = known.filter(|known| (&known.0, known.1) == (header, point)) {
            return Ok(info);
        }
        let element = self.obj();
        let info = description::raw_info(header, point.0, point.1);
        let Some((info, caps)) = info.zip(description::raw_caps(header, point.0, point.1)) else {
            let cause = description::lack_of(header.layers[point.0].format);
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            return Err(FlowError::Error);
        };
        let mut output =
            element.set_output_state(info.format(), info.width(), info.height(), None)?;
        output.set_info(info.clone());
        output.set_caps(&caps);
        element.merge_tags(Some(&description::tags(header)), gst::TagMergeMode::Replace);
        if let Err(error) = element.negotiate(output) {
            let is_flushing = element.src_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
            return Err(if is_flushing { FlowError::Flushing } else { error });
        }
        self.with(|state| state.negotiated = Some((header.clone(), point, info.clone())))?;
        Ok(info)
    }
}
