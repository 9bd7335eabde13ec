//! The decoder's frames and events, on their way out of the element.

use gst::subclass::prelude::*;
use gst::{FlowError, FlowSuccess, Sample};
use gst_video::prelude::*;
use gst_video::{VideoCodecFrame, VideoFrameRef, VideoInfo};

use super::base_delivery;
use super::imp::{Negotiated, StrataDec};
use crate::codec::schedule::Promise;
use crate::codec::stream::Attachment;
use crate::codec::{DecodedFrame, Error, Event, Picture, SequenceHeader};
use crate::elements::receiver::{PostReport, Report};
use crate::elements::requests::{self, Reason};
use crate::elements::timestamps::{clock_time, signed};
use crate::elements::{Flow, attachments, description, frames, lock};

type Described = (VideoInfo, gst::Caps, Option<gst::TagList>);

impl StrataDec {
    pub(super) fn deliver(&self, events: Vec<Event>) -> Flow {
        let element = self.obj();
        let input = |id: u64| element.frame(id as i32);
        let mut flow = Ok(FlowSuccess::Ok);
        // Every frame is given up even after a failure, or the base class would keep it.
        for event in events {
            let base = self.with(|state| state.h264.as_mut()?.take_picture(event.frame_id()?))?;
            match event {
                Event::Frame(frame) if flow.is_ok() => flow = self.show(frame, base),
                Event::Base(id) if flow.is_ok() => flow = self.show_base(id, base),
                Event::Frame(DecodedFrame { id, .. }) | Event::Base(id) | Event::Skipped(id) => {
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
                        let report = self.with(|state| match state.h264 {
                            Some(_) => state.faults.note_fallback(&cause, time),
                            None => state.faults.note_loss(cause, time),
                        })?;
                        flow = flow.and(self.report(report));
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

    /// `base` is the frame's picture in an H.264 base layer.
    pub(super) fn show(&self, mut decoded: DecodedFrame, base: Option<Sample>) -> Flow {
        let element = self.obj();
        let info = base.as_ref().and_then(|base| VideoInfo::from_caps(base.caps()?).ok());
        if info.is_some_and(|info| !base_delivery::is_layer_0(&info, &decoded.header)) {
            self.with(|state| state.h264.as_mut()?.shown_header.take())?;
            return self.show_base(decoded.id, base);
        }
        let Some(mut frame) = element.frame(decoded.id as i32) else { return Ok(FlowSuccess::Ok) };
        let mut point = self.output_for(&decoded.header)?.point_for(&decoded);
        if self.segment().rate() < 0.0 {
            let first = self.with(|state| *state.backward_point.get_or_insert(point))?;
            point = (first.0.min(decoded.header.layers.len() - 1), first.1);
        }
        if let Some(base) = base.as_ref().filter(|_| decoded.picture.is_none()) {
            self.adopt_base(&mut decoded, base, point.0)?;
        }
        let (picture, time_offset) = self.with(|state| {
            state.faults.note_output();
            if let Some(pts) = frame.pts() {
                state.time_offset = signed(*pts).saturating_sub(decoded.timing.pts);
            }
            state.h264.iter_mut().for_each(|h264| h264.shown_header = Some(decoded.header.clone()));
            (state.decoder.rescale(&decoded, point.0), state.time_offset)
        })?;
        // Not every frame of H.264 has our times, so the base class makes up any that are missing.
        if base.is_none() {
            let pts = clock_time(decoded.timing.pts.saturating_add(time_offset));
            frame.set_pts(frame.pts().unwrap_or(pts));
        }
        // The buffer's own may be a difference of decoding times, as in MP4.
        let duration = Some(decoded.timing.duration).filter(|&duration| duration > 0);
        let of_carrier = frame.duration().filter(|_| base.is_some());
        frame.set_duration(duration.map(clock_time).or(of_carrier));

        if let Err(error) = self.fill(&mut frame, &mut decoded, point, (picture, base)) {
            element.release_frame(frame);
            return Err(error);
        }
        let (shown, time) = ((decoded.layer, decoded.temporal_layer), frame.pts());
        let time = self.segment().to_running_time(time);
        let size = decoded.header.layers[decoded.layer].format.plane_size(0);
        self.selection.announce(element.upcast_ref(), size, shown, time);
        element.finish_frame(frame)
    }

    fn fill(
        &self,
        frame: &mut VideoCodecFrame,
        decoded: &mut DecodedFrame,
        point: (usize, u8),
        pictures: (Option<Promise<Picture>>, Option<Sample>),
    ) -> Result<(), FlowError> {
        let (header, attachments) = (&decoded.header, &mut decoded.attachments);
        let source = Negotiated::Point(header.clone(), point);
        let info = self.set_output_caps(source, || self.describe(header, point))?;
        // H.264 may carry the same captions itself, and a parser has then put them on the input.
        let is_caption = |attachment: &Attachment| attachment.kind == Attachment::CAPTION;
        let is_parsed = frame.input_buffer().is_some_and(base_delivery::has_captions);
        attachments.retain(|own| !(is_caption(own) && is_parsed && header.external_base));
        match pictures {
            (Some(picture), _) => {
                // A new peer has not been asked yet what it takes. Allocating a frame does that.
                let is_settled = !self.obj().src_pad().needs_reconfigure();
                let shared = lock(&self.zero_copy).wrap(&picture, &info).filter(|_| is_settled);
                match shared {
                    Some(buffer) => frame.set_output_buffer(buffer),
                    None => {
                        self.copy(frame, picture.get().map_err(|_| FlowError::Error)?, &info)?
                    }
                }
            }
            (None, Some(base)) => {
                let has_captions = is_parsed || attachments.iter().any(is_caption);
                frame.set_output_buffer(base_delivery::into_buffer(base, has_captions)?);
            }
            (None, None) => drop(self.report(Some(Report::refusal(&Error::NoBaseDecoder)))?),
        }
        let buffer = frame.output_buffer_mut().ok_or(FlowError::Error)?;
        attachments::to_buffer(attachments, description::keeps_fields(header, point.0), buffer);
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

    fn describe(
        &self,
        header: &SequenceHeader,
        point: (usize, u8),
    ) -> Result<Described, FlowError> {
        let info = description::raw_info(header, point.0, point.1);
        let Some((info, caps)) = info.zip(description::raw_caps(header, point.0, point.1)) else {
            let cause = description::lack_of(header.layers[point.0].format);
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            return Err(FlowError::Error);
        };
        Ok((info, caps, Some(description::tags(header))))
    }

    /// Negotiates, unless the caps are those for `source` already.
    pub(super) fn set_output_caps(
        &self,
        source: Negotiated,
        describe: impl FnOnce() -> Result<Described, FlowError>,
    ) -> Result<VideoInfo, FlowError> {
        let known = self.with(|state| state.negotiated.clone())?;
        if let Some((_, info)) = known.filter(|known| known.0 == source) {
            return Ok(info);
        }
        let (element, (info, caps, tags)) = (self.obj(), describe()?);
        let mut output =
            element.set_output_state(info.format(), info.width(), info.height(), None)?;
        output.set_info(info.clone());
        output.set_caps(&caps);
        element.merge_tags(tags.as_ref(), gst::TagMergeMode::Replace);
        if let Err(error) = element.negotiate(output) {
            let is_flushing = element.src_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
            return Err(if is_flushing { FlowError::Flushing } else { error });
        }
        self.with(|state| state.negotiated = Some((source, info.clone())))?;
        Ok(info)
    }
}
