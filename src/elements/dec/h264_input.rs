//! What the decoder does with H.264: the base goes to a stock decoder, and our messages to the codec.

use std::sync::Arc;

use gst::{ClockTime, Sample};

use crate::codec::stream::h264::{NalUnits, UUID};
use crate::codec::stream::{MAGIC, Request};
use crate::codec::{BaseMatcher, Decoder, DecoderConfig, Error, Event, SequenceHeader};
use crate::elements::base::{BaseDecoder, Choice};
use crate::elements::h264;

/// An access unit, taken apart.
pub struct Parts {
    /// Plain H.264.
    base: Vec<u8>,
    caps: gst::Caps,
    pub is_idr: bool,
    pub message: Option<Vec<u8>>,
}

impl Parts {
    /// None unless `caps` are of H.264.
    pub fn new(data: &[u8], caps: gst::Caps) -> Option<Self> {
        let framing = h264::framing(&caps)?;
        let mut units = NalUnits::parse(data, framing);
        let message = units.take_user_data(&UUID);
        let base = if message.is_some() { units.to_bytes(framing) } else { data.to_vec() };
        Some(Self { base, caps, is_idr: units.is_idr(), message })
    }
}

/// There while `stratah264dec` is started.
pub struct H264Input {
    pub choice: Choice,
    config: DecoderConfig,
    /// Opened at the first frame, when it is known whether the source is live.
    base: Option<BaseDecoder>,
    matcher: BaseMatcher,
    /// False until a key frame, or plain H.264, has come.
    has_started: bool,
    /// That of the last frame of ours that was shown. It describes frames that lack a message too.
    pub shown_header: Option<Arc<SequenceHeader>>,
}

impl H264Input {
    pub fn new(choice: Choice, config: DecoderConfig) -> Self {
        let (base, matcher, has_started, shown_header) = Default::default();
        Self { choice, config, base, matcher, has_started, shown_header }
    }

    pub fn base(&mut self) -> Option<&mut BaseDecoder> {
        self.base.as_mut()
    }

    pub fn open(&mut self, may_overlap: bool) -> Result<(), Error> {
        self.base = Some(BaseDecoder::new(&self.choice, self.config.threads, !may_overlap)?);
        Ok(())
    }

    pub fn latency(&self) -> ClockTime {
        self.base.as_ref().map_or(ClockTime::ZERO, BaseDecoder::latency)
    }

    pub fn take_picture(&mut self, id: u64) -> Option<Sample> {
        self.base.as_mut()?.take(id)
    }

    pub fn push(
        &mut self,
        decoder: &mut Decoder,
        parts: Parts,
        id: u64,
    ) -> Result<Vec<Event>, Error> {
        let side = |name| parts.caps.structure(0)?.get::<i32>(name).ok()?.try_into().ok();
        if let Some((width, height)) = side("width").zip(side("height"))
            && (width as u64) * (height as u64) > self.config.max_pixels
        {
            return Err(Error::TooLarge { width, height });
        }
        let base = self.base.as_mut().ok_or(Error::NoBaseDecoder)?;
        let has_key_header = parts.message.as_ref().map(|message| message.starts_with(&MAGIC));
        self.has_started |= parts.is_idr || has_key_header != Some(false);
        if !self.has_started {
            // The base decoder would make up the pictures that this one refers to.
            return Ok(vec![Event::Request(Request::KeyFrame), Event::Skipped(id)]);
        }
        if parts.is_idr {
            base.may_replay = parts.message.is_some();
        }
        self.matcher.push_carrier(id, parts.is_idr, parts.message);
        let pictures = base.push(id, (parts.base, &parts.caps), parts.is_idr)?;
        announce(pictures, &mut self.matcher, base);
        self.matcher.advance(decoder, base)
    }

    pub fn wait(&mut self, decoder: &mut Decoder) -> Vec<Event> {
        self.matcher.wait(decoder)
    }

    pub fn drain(&mut self, decoder: &mut Decoder) -> Vec<Event> {
        let Some(base) = &mut self.base else { return Vec::new() };
        // A decoder that is drained forgets its references.
        if self.matcher.awaits_pictures() {
            announce(base.drain(), &mut self.matcher, base);
        }
        self.matcher.drain(decoder, base)
    }

    pub fn flush(&mut self) {
        self.base.as_mut().map(BaseDecoder::flush);
        (self.matcher, self.has_started) = Default::default();
    }
}

fn announce(pictures: Vec<u64>, matcher: &mut BaseMatcher, base: &mut BaseDecoder) {
    for id in pictures.into_iter().filter(|&id| !matcher.push_picture(id)) {
        base.take(id);
    }
}
