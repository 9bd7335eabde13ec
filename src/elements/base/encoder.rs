//! A stock H.264 encoder with a decoder behind it, as the codec of an external base layer.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{BufferFlags, ClockTime, Sample};
use gst_video::{DownstreamForceKeyUnitEvent, VideoFrameRef, VideoInfo};

use super::choice::{self, Choice};
use super::decoder::BaseDecoder;
use super::driver::Driver;
use super::encoder_properties::{EncoderProperties, is_known};
use crate::codec::stream::h264::{Framing, NalUnits, Uuid};
use crate::codec::{BaseCodec, BaseConfig, BaseInput, BaseOutput, BasePacket, Error};
use crate::elements::{attachments, description, frames, lock};

/// When the first frame is shown. x264enc shifts any earlier times, to make room for a DTS.
const ORIGIN: ClockTime = ClockTime::from_seconds(1000 * 3600);
/// For video that states no frame rate. Without one, x264 would hold each frame until the next.
const ASSUMED_RATE: i32 = 30;
/// That of a B-pyramid.
const USUAL_REORDER_DEPTH: usize = 2;
/// Marks x264's list of its settings: some 700 bytes, which would describe only the base.
const X264_SETTINGS: Uuid = 0xdc45_e9bd_e6d9_48b7_962c_d820_d923_eeef_u128.to_be_bytes();

/// The caps that the encoder last put out, which tell its profile and level.
pub type SharedCaps = Arc<Mutex<Option<gst::Caps>>>;

pub struct BaseEncoder {
    choice: Choice,
    config: BaseConfig,
    /// What it may put out.
    accepted: gst::Caps,
    caps: gst::Caps,
    info: VideoInfo,
    /// None after a drain.
    running: Option<(Driver, EncoderProperties)>,
    /// In frames, as the encoder reports it.
    latency: usize,
    decoder: BaseDecoder,
    output_caps: SharedCaps,
}

impl BaseEncoder {
    pub fn new(
        [choice, decoder]: &[Choice; 2],
        config: BaseConfig,
        accepted: gst::Caps,
        output_caps: SharedCaps,
    ) -> Result<Self, Error> {
        let unknown = || Error::BaseCodec("GStreamer has no caps for the base layer".into());
        let mut caps = description::raw_caps(&config.header, 0, 0).ok_or_else(unknown)?;
        if config.header.video.frame_rate.numerator == 0 {
            caps.make_mut().set("framerate", gst::Fraction::from(ASSUMED_RATE));
        }
        let info = VideoInfo::from_caps(&caps).map_err(|_| unknown())?;
        let (choice, decoder) = (choice.clone(), BaseDecoder::new(decoder, 1, true)?);
        let mut encoder = Self {
            choice,
            config,
            accepted,
            caps,
            info,
            running: None,
            latency: 0,
            decoder,
            output_caps,
        };
        let running = encoder.start(EncoderProperties::new(&encoder.choice, &encoder.config))?;
        encoder.latency = encoder.frames_in(running.0.latency());
        encoder.running = Some(running);
        Ok(encoder)
    }

    fn start(&self, properties: EncoderProperties) -> Result<(Driver, EncoderProperties), Error> {
        let driver = Driver::new(&self.choice, &properties.all(), self.accepted.clone(), false)?;
        driver.set_caps(&self.caps)?;
        Ok((driver, properties))
    }

    /// Frames are timed by their indices, so that the input's own times cannot upset the encoder.
    fn time_of(&self, index: usize) -> ClockTime {
        let (frames, seconds) = (self.info.fps().numer() as u64, self.info.fps().denom() as u64);
        let time = (ClockTime::SECOND * seconds).mul_div_round(index as u64, frames);
        time.unwrap_or_default().saturating_add(ORIGIN)
    }

    fn frames_in(&self, time: ClockTime) -> usize {
        let (frames, seconds) = (self.info.fps().numer() as u64, self.info.fps().denom() as u64);
        time.nseconds().mul_div_round(frames, *ClockTime::SECOND * seconds).unwrap_or(0) as usize
    }

    fn buffer(&self, input: &BaseInput) -> Result<gst::Buffer, glib::BoolError> {
        let mut buffer = gst::Buffer::with_size(self.info.size())?;
        let writable = buffer.make_mut();
        writable.set_pts(self.time_of(input.index));
        writable.set_duration(self.time_of(input.index + 1) - self.time_of(input.index));
        attachments::to_buffer(input.attachments, self.info.is_interlaced(), writable);
        let mut frame = VideoFrameRef::from_buffer_ref_writable(writable, &self.info)?;
        frames::write_frame(input.picture, &mut frame)?;
        drop(frame);
        Ok(buffer)
    }

    /// Decodes what the encoder has put out, and adds both to `output`.
    fn decode(&mut self, samples: Vec<Sample>, output: &mut BaseOutput) -> Result<(), Error> {
        for sample in samples {
            let unusable = || Error::BaseCodec(format!("{} loses times", self.choice.title()));
            let (buffer, caps) = sample.buffer().zip(sample.caps_owned()).ok_or_else(unusable)?;
            let (pts, data) = buffer.pts().zip(buffer.map_readable().ok()).ok_or_else(unusable)?;
            let mut units = NalUnits::parse(&data, Framing::StartCodes);
            units.take_user_data(&X264_SETTINGS);
            let packet = BasePacket {
                index: self.frames_in(pts.saturating_sub(ORIGIN)),
                bytes: units.to_bytes(Framing::StartCodes),
                is_key: !buffer.flags().contains(BufferFlags::DELTA_UNIT),
                lead: self.frames_in(pts.saturating_sub(buffer.dts().unwrap_or(pts))),
            };
            let coded = (packet.bytes.clone(), &caps);
            let ids = self.decoder.push(packet.index as u64, coded, packet.is_key)?;
            output.packets.push(packet);
            self.take_pictures(ids, output)?;
            *lock(&self.output_caps) = Some(caps);
        }
        Ok(())
    }

    fn take_pictures(&mut self, ids: Vec<u64>, output: &mut BaseOutput) -> Result<(), Error> {
        for id in ids {
            let picture = self.decoder.take(id).and_then(|sample| self.decoder.copy(&sample));
            let format = self.config.header.layers[0].format;
            let picture =
                picture.filter(|picture| picture.format() == format).ok_or_else(|| {
                    Error::BaseCodec(
                        "base-decoder gives another format than the base layer's".into(),
                    )
                })?;
            output.pictures.push((id as usize, picture));
        }
        Ok(())
    }
}

impl BaseCodec for BaseEncoder {
    fn delay(&self) -> usize {
        self.latency + self.reorder_depth()
    }

    fn reorder_depth(&self) -> usize {
        self.latency.min(USUAL_REORDER_DEPTH)
    }

    fn warning(&self) -> Option<String> {
        (!is_known(&self.choice) && self.config.rate.average.is_none()).then(|| {
            format!(
                "quantizer does not reach {}: set its own properties there",
                self.choice.title()
            )
        })
    }

    fn push(&mut self, input: BaseInput) -> Result<BaseOutput, Error> {
        self.config.rate = input.rate;
        let (wanted, mut output) = (EncoderProperties::new(&self.choice, &self.config), None);
        let is_outdated = |(driver, old): &(Driver, _)| wanted.needs_restart(old, &driver.element);
        if self.running.as_ref().is_some_and(is_outdated) {
            output = Some(self.drain()?);
        }
        let driver = match self.running.take() {
            Some((driver, old)) => {
                let changed = wanted.changes(&old);
                for (name, value) in changed.filter(|new| driver.element.has_property(new.0)) {
                    choice::set(&driver.element, name, value).map_err(Error::BaseCodec)?;
                }
                (driver, wanted)
            }
            None => self.start(wanted)?,
        };
        let buffer = self.buffer(&input).map_err(|error| Error::BaseCodec(error.to_string()))?;
        let (driver, _) = self.running.insert(driver);
        if input.force_key {
            // With a time, as the base class ignores an immediate request while another is pending.
            let request = DownstreamForceKeyUnitEvent::builder().running_time(buffer.pts());
            driver.send(request.all_headers(true).build());
        }
        let (samples, mut output) = (driver.push(buffer)?, output.unwrap_or_default());
        self.decode(samples, &mut output)?;
        Ok(output)
    }

    fn drain(&mut self) -> Result<BaseOutput, Error> {
        let samples = self.running.take().map(|(driver, _)| driver.finish());
        let mut output = BaseOutput::default();
        self.decode(samples.unwrap_or_default(), &mut output)?;
        let ids = self.decoder.drain();
        self.take_pictures(ids, &mut output)?;
        Ok(output)
    }
}
