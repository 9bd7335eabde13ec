//! Pictures of an H.264 base layer, on their way out of the element.

use gst::subclass::prelude::*;
use gst::{FlowError, FlowSuccess, Sample};
use gst_video::prelude::*;
use gst_video::{VideoCaptionMeta, VideoFormat, VideoInfo};

use super::imp::{Negotiated, StrataDec};
use crate::codec::schedule::Promise;
use crate::codec::{DecodedFrame, SequenceHeader};
use crate::elements::{Flow, attachments, frames};

impl StrataDec {
    /// Shows a picture of which our stream says nothing: as layer 0 if it can be that, so that the
    /// caps stay as they are, and else as the base decoder gave it.
    pub(super) fn show_base(&self, id: u64, base: Option<Sample>) -> Flow {
        let element = self.obj();
        let info = base.as_ref().and_then(|base| VideoInfo::from_caps(base.caps()?).ok());
        let (base, info) = base.zip(info).ok_or(FlowError::NotNegotiated)?;
        let header = self.with(|state| state.h264.as_ref()?.shown_header.clone())?;
        if let Some(header) = header.filter(|header| is_layer_0(&info, header)) {
            let (layer, temporal_layer, picture) = (0, 0, None);
            let (timing, attachments) = Default::default();
            let frame =
                DecodedFrame { id, header, layer, temporal_layer, timing, attachments, picture };
            return self.show(frame, Some(base));
        }

        let Some(mut frame) = element.frame(id as i32) else { return Ok(FlowSuccess::Ok) };
        let caps = base.caps_owned().ok_or(FlowError::NotNegotiated)?;
        let described = || Ok((info.clone(), caps.clone(), None));
        if let Err(error) = self.set_output_caps(Negotiated::Plain(caps.clone()), described) {
            element.release_frame(frame);
            return Err(error);
        }
        self.with(|state| state.faults.note_output())?;
        let has_captions = frame.input_buffer().is_some_and(has_captions);
        frame.set_output_buffer(into_buffer(base, has_captions)?);
        let time = self.segment().to_running_time(frame.pts());
        let size = (info.width() as usize, info.height() as usize);
        self.selection.announce(element.upcast_ref(), size, (0, 0), time);
        element.finish_frame(frame)
    }

    /// Gives a frame of layer 0 its picture, unless `base` itself can go out as `layer`.
    pub(super) fn adopt_base(
        &self,
        frame: &mut DecodedFrame,
        base: &Sample,
        layer: usize,
    ) -> Result<(), FlowError> {
        let info = base.caps().and_then(|caps| VideoInfo::from_caps(caps).ok());
        if layer > 0 || info.is_none_or(|info| info.format() != VideoFormat::I420) {
            let copy = self.with(|state| state.h264.as_mut()?.base()?.copy(base))?;
            frame.picture = Some(Promise::ready(copy.ok_or(FlowError::NotNegotiated)?));
        }
        Ok(())
    }
}

pub fn is_layer_0(info: &VideoInfo, header: &SequenceHeader) -> bool {
    frames::picture_format(info) == Some(header.layers[0].format)
}

pub fn has_captions(buffer: &gst::BufferRef) -> bool {
    buffer.meta::<VideoCaptionMeta>().is_some()
}

/// The base decoder's buffer. Its captions go if the frame gets them in another way.
pub fn into_buffer(base: Sample, has_other_captions: bool) -> Result<gst::Buffer, FlowError> {
    let mut buffer = base.buffer_owned().ok_or(FlowError::Error)?;
    drop(base);
    if has_other_captions {
        attachments::remove_caption_metas(&mut buffer);
    }
    buffer.make_mut().unset_flags(gst::BufferFlags::DISCONT);
    Ok(buffer)
}
