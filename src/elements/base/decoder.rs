//! Decodes the H.264 base, and keeps each picture until its frame is shown.

use std::collections::{BTreeMap, VecDeque};

use gst::{ClockTime, ReferenceTimestampMeta, Sample};
use gst_video::{VideoFrameRef, VideoInfo};
use once_cell::sync::Lazy;

use super::choice::Choice;
use super::driver::Driver;
use crate::codec::picture::PicturePool;
use crate::codec::{BasePictures, Error, Format, Picture};
use crate::elements::frames;

/// Beyond this, catching up is given up until the next key frame, as in the codec.
const MAX_KEPT_BYTES: usize = 64 << 20;
const MAX_KEPT_FRAMES: usize = 8192;
/// Catching up asks for pictures in our coding order, so at most this far back: a mini-GOP of ours
/// and the reordering of the base.
const REPLAY_WINDOW: u64 = 80;

/// Marks the meta that takes a frame's id through the decoder. A decoder would mend times that
/// are out of order, so they cannot serve.
static FRAME_ID: Lazy<gst::Caps> = Lazy::new(|| gst::Caps::new_empty_simple("timestamp/x-strata"));

struct Input {
    id: u64,
    buffer: gst::Buffer,
    caps: gst::Caps,
    is_idr: bool,
}

/// A second decode of the GOP, for a layer that is catching up.
struct Replay {
    driver: Driver,
    /// The id from which inputs have yet to be pushed.
    next: u64,
    pictures: BTreeMap<u64, Sample>,
    /// Frames that have been shown since it was last used.
    idle: u64,
}

pub struct BaseDecoder {
    choice: Choice,
    driver: Driver,
    /// By id.
    pictures: BTreeMap<u64, Sample>,
    pool: Option<(Format, PicturePool)>,
    /// Whether to keep the input since the last key frame, so that pictures can be had again.
    pub may_replay: bool,
    kept: VecDeque<Input>,
    kept_bytes: usize,
    replay: Option<Replay>,
}

impl BaseDecoder {
    /// `threads` of 0 is one for each core.
    pub fn new(choice: &Choice, threads: usize, is_live: bool) -> Result<Self, Error> {
        Ok(Self {
            choice: choice.clone(),
            driver: open(choice, threads, is_live)?,
            pictures: BTreeMap::new(),
            pool: None,
            may_replay: false,
            kept: VecDeque::new(),
            kept_bytes: 0,
            replay: None,
        })
    }

    pub fn latency(&self) -> ClockTime {
        self.driver.latency()
    }

    /// Takes an access unit. Returns the ids of the pictures that have come out, in display order.
    pub fn push(
        &mut self,
        id: u64,
        (bytes, caps): (Vec<u8>, &gst::Caps),
        is_idr: bool,
    ) -> Result<Vec<u64>, Error> {
        let mut buffer = gst::Buffer::from_mut_slice(bytes);
        ReferenceTimestampMeta::add(
            buffer.make_mut(),
            &FRAME_ID,
            ClockTime::from_nseconds(id),
            None,
        );
        if !is_idr {
            buffer.make_mut().set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        // Any new caps make avdec_h264 forget its references, and a demuxer may only have added a field.
        let is_same_stream = |old: &gst::Caps| !is_idr && is_same_coding(old, caps);
        let caps = &self.driver.caps().filter(is_same_stream).unwrap_or_else(|| caps.clone());
        self.driver.set_caps(caps)?;
        if self.may_replay && (is_idr || !self.kept.is_empty()) {
            self.kept_bytes += buffer.size();
            self.kept.push_back(Input { id, buffer: buffer.clone(), caps: caps.clone(), is_idr });
        }
        if self.kept_bytes > MAX_KEPT_BYTES || self.kept.len() > MAX_KEPT_FRAMES {
            self.forget(self.kept.len());
        }
        let samples = self.driver.push(buffer)?;
        Ok(self.keep(samples))
    }

    /// Returns the same as [`Self::push`]. Only a key frame can follow.
    pub fn drain(&mut self) -> Vec<u64> {
        let samples = self.driver.finish();
        self.driver.flush();
        self.keep(samples)
    }

    pub fn flush(&mut self) {
        self.driver.flush();
        self.pictures.clear();
        self.forget(self.kept.len());
    }

    fn keep(&mut self, samples: Vec<Sample>) -> Vec<u64> {
        let pictures: Vec<_> = samples.into_iter().filter_map(identify).collect();
        let ids = pictures.iter().map(|(id, _)| *id).collect();
        self.pictures.extend(pictures);
        ids
    }

    /// Drops the oldest `count` inputs.
    fn forget(&mut self, count: usize) {
        self.kept_bytes -= self.kept.drain(..count).map(|input| input.buffer.size()).sum::<usize>();
        self.replay.take_if(|_| count > 0);
    }

    /// The picture of a frame that is being shown or dropped.
    pub fn take(&mut self, id: u64) -> Option<Sample> {
        if let Ok(place) = self.kept.binary_search_by_key(&id, |input| input.id)
            && self.kept[place].is_idr
        {
            self.forget(place);
        }
        self.replay.take_if(|replay| {
            replay.idle += 1;
            replay.idle > 2 * REPLAY_WINDOW
        });
        self.pictures.remove(&id)
    }

    /// A copy with margins. None unless the codec knows its format.
    pub fn copy(&mut self, sample: &Sample) -> Option<Picture> {
        let info = VideoInfo::from_caps(sample.caps()?).ok()?;
        let format = frames::picture_format(&info)?;
        self.pool.take_if(|(own, _)| *own != format);
        let mut picture =
            self.pool.get_or_insert_with(|| (format, PicturePool::new(format))).1.take();
        let frame = VideoFrameRef::from_buffer_ref_readable(sample.buffer()?, &info).ok()?;
        picture.fill_rows(frames::row_reader(&frame, picture.format()).ok()?);
        Some(picture)
    }

    fn decode_again(&mut self, id: u64) -> Option<Sample> {
        let key = self.kept.iter().rfind(|input| input.is_idr && input.id <= id)?.id;
        let is_of_use = |replay: &Replay| {
            replay.next > key && (replay.next <= id || replay.pictures.contains_key(&id))
        };
        let mut replay = match self.replay.take().filter(is_of_use) {
            Some(replay) => Replay { idle: 0, ..replay },
            None => {
                let driver = open(&self.choice, 1, true).ok()?;
                Replay { driver, next: key, pictures: BTreeMap::new(), idle: 0 }
            }
        };
        let mut inputs = self.kept.range(self.kept.partition_point(|old| old.id < replay.next)..);
        while !replay.pictures.contains_key(&id) {
            let input = inputs.next()?;
            replay.driver.set_caps(&input.caps).ok()?;
            let samples = replay.driver.push(input.buffer.clone()).ok()?;
            replay.pictures.extend(samples.into_iter().filter_map(identify));
            replay.pictures.retain(|other, _| other + REPLAY_WINDOW >= id);
            replay.next = input.id + 1;
        }
        self.replay.insert(replay).pictures.get(&id).cloned()
    }
}

impl BasePictures for BaseDecoder {
    fn picture(&mut self, id: u64) -> Result<Option<Picture>, Error> {
        let sample = self.pictures.get(&id).cloned().or_else(|| self.decode_again(id));
        Ok(sample.and_then(|sample| self.copy(&sample)))
    }
}

/// Whether two caps differ only in what they say about the pictures.
fn is_same_coding(a: &gst::Caps, b: &gst::Caps) -> bool {
    let keep = |caps: &gst::Caps| {
        let mut fields = caps.structure(0)?.to_owned();
        let is_needed =
            |name: &str| ["stream-format", "codec_data", "width", "height"].contains(&name);
        fields.filter_map_in_place(|name, value| is_needed(name.as_str()).then_some(value));
        Some(fields)
    };
    keep(a) == keep(b)
}

fn open(choice: &Choice, threads: usize, is_live: bool) -> Result<Driver, Error> {
    let properties = [("max-threads", threads.to_string())];
    Driver::new(choice, &properties, gst::Caps::new_empty_simple("video/x-raw"), is_live)
}

/// Takes the frame's id off a picture.
fn identify(sample: Sample) -> Option<(u64, Sample)> {
    let (mut buffer, caps) = (sample.buffer_owned()?, sample.caps_owned()?);
    drop(sample);
    let meta = buffer.make_mut().meta_mut::<ReferenceTimestampMeta>()?;
    let id = meta.timestamp().nseconds();
    meta.remove().ok()?;
    Some((id, Sample::builder().buffer(&buffer).caps(&caps).build()))
}
