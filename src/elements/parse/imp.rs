//! The parser's part in the pipeline: scheduling, seeks and queries.

use std::sync::Mutex;

use gst::subclass::prelude::*;
use gst::{
    ClockTime, GenericFormattedValue, LoggableError, PadMode, QueryViewMut, SchedulingFlags,
    SeekFlags,
};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;

use super::pad_functions::SinkPadFunctions;
use super::pull::Puller;
use super::push::Pusher;
use super::seek::Seek;
use super::sender::Sender;
use crate::elements::registration::describe_element;
use crate::elements::{Flow, caps, lock, profile};

#[derive(Default)]
pub struct StrataParse {
    sender: Sender,
    puller: Puller,
    pusher: Pusher,
    /// To ignore repeats, as each sink sends its own copy of a seek.
    last_seek: Mutex<Option<gst::Seqnum>>,
}

#[glib::object_subclass]
impl ObjectSubclass for StrataParse {
    const NAME: &'static str = "GstStrataParse";
    type Type = super::StrataParse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for StrataParse {
    fn constructed(&self) {
        self.parent_constructed();
        Self::install(self.obj().sink_pad());
        // A muxer that is linked later may need another of the stream's names.
        self.obj().src_pad().unset_pad_flags(gst::PadFlags::FIXED_CAPS);
    }
}

impl GstObjectImpl for StrataParse {}

impl ElementImpl for StrataParse {
    describe_element! {
        name: "Strata parser",
        class: "Codec/Parser/Video",
        purpose: "Frames a Strata stream, restores its times and caps, and seeks in it",
        sink: caps::demuxed_template(),
        src: caps::demuxed_template(),
    }
}

impl SinkPadFunctions for StrataParse {
    fn activate(&self, pad: &gst::Pad) -> Result<(), LoggableError> {
        let mut query = gst::query::Scheduling::new();
        let can_pull = pad.peer_query(&mut query)
            && query.has_scheduling_mode_with_flags(PadMode::Pull, SchedulingFlags::SEEKABLE);
        if !can_pull || pad.activate_mode(PadMode::Pull, true).is_err() {
            pad.activate_mode(PadMode::Push, true)?;
        }
        Ok(())
    }

    fn activate_mode(&self, mode: PadMode, is_active: bool) -> Result<(), LoggableError> {
        if is_active {
            self.sender.reset();
            self.puller.reset();
            self.pusher.reset();
            *lock(&self.last_seek) = None;
        }
        match (mode, is_active) {
            (PadMode::Pull, true) => Ok(self.start_task()?),
            (PadMode::Pull, false) => Ok(self.obj().sink_pad().stop_task()?),
            _ => Ok(()),
        }
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow {
        self.pusher.chain(self.obj().upcast_ref(), &self.sender, &buffer)
    }
}

impl BaseParseImpl for StrataParse {
    /// The default asks downstream, which doesn't know the demuxer's name for the stream.
    fn sink_caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        caps::within(profile::limit(caps::demuxed_template(), self.obj().src_pad()), filter)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        self.pusher.event(self.obj().upcast_ref(), &self.sender, event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        let gst::EventView::Seek(seek) = event.view() else { return self.parent_src_event(event) };
        match Seek::parse(seek).filter(|_| self.answers_for_time()) {
            Some(seek) if *lock(&self.last_seek) == Some(seek.seqnum) => true,
            Some(seek) => {
                let is_made = self.seek(seek);
                *lock(&self.last_seek) = is_made.then_some(seek.seqnum);
                is_made
            }
            None => !self.is_pulling() && self.obj().sink_pad().push_event(event),
        }
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        let element = self.obj();
        let is_about_time = match query.view() {
            gst::QueryView::Duration(query) => query.format() == gst::Format::Time,
            gst::QueryView::Position(query) => query.format() == gst::Format::Time,
            gst::QueryView::Seeking(query) => query.format() == gst::Format::Time,
            gst::QueryView::Segment(_) | gst::QueryView::Convert(_) => true,
            _ => false,
        };
        (is_about_time && self.answers_for_time() && self.answer(query).is_some())
            || gst::Pad::query_default(element.src_pad(), Some(&*element), query)
    }
}

impl StrataParse {
    fn is_pulling(&self) -> bool {
        self.obj().sink_pad().mode() == PadMode::Pull
    }

    /// False behind a demuxer, which knows the duration and seeks by itself.
    fn answers_for_time(&self) -> bool {
        self.is_pulling() || self.pusher.makes_segments()
    }

    fn start_task(&self) -> Result<(), glib::BoolError> {
        let element = self.obj().downgrade();
        self.obj().sink_pad().start_task(move || {
            if let Some(element) = element.upgrade() {
                element.imp().puller.run(element.upcast_ref(), &element.imp().sender);
            }
        })
    }

    fn seek(&self, mut seek: Seek) -> bool {
        let element = self.obj();
        if seek.flags.contains(SeekFlags::INSTANT_RATE_CHANGE) {
            let event = seek.instant_rate_change(self.sender.state().segment.rate());
            return event.map(|event| element.src_pad().push_event(event)).is_some();
        }
        if seek.keeps_position() && seek.flushes() {
            // The parser is ahead of the screen by all that the flush is about to discard.
            let ancestors = std::iter::successors(element.parent(), |object| object.parent());
            let pipeline = ancestors.last().and_downcast::<gst::Element>();
            seek.shown = pipeline.and_then(|pipeline| pipeline.query_position());
        }
        if self.is_pulling() {
            self.puller.seek(element.upcast_ref(), &self.sender, seek, || self.start_task().is_ok())
        } else {
            self.pusher.seek(element.upcast_ref(), &self.sender, seek)
        }
    }

    fn duration(&self) -> Option<ClockTime> {
        match self.is_pulling() {
            true => self.puller.duration(&self.sender),
            false => self.pusher.duration(self.obj().upcast_ref(), &self.sender),
        }
    }

    fn answer(&self, query: &mut gst::QueryRef) -> Option<()> {
        let (element, segment) = (self.obj(), self.sender.state().segment.clone());
        match query.view_mut() {
            QueryViewMut::Duration(query) => query.set(self.duration()?),
            QueryViewMut::Position(query) => query.set(segment.position()?),
            QueryViewMut::Seeking(query) => {
                let mut bytes = gst::query::Seeking::new(gst::Format::Bytes);
                let can_seek = self.is_pulling()
                    || (element.sink_pad().peer_query(&mut bytes) && bytes.result().0);
                query.set(can_seek, ClockTime::ZERO, self.duration());
            }
            QueryViewMut::Segment(query) => {
                query.set(segment.rate(), segment.start(), segment.stop().or(self.duration()));
            }
            // By the mean bit rate, which is what buffering needs.
            QueryViewMut::Convert(query) => {
                let size = element.sink_pad().peer_query_duration::<gst::format::Bytes>()?;
                let duration = self.duration().filter(|time| !time.is_zero() && !size.is_zero())?;
                match query.get() {
                    (GenericFormattedValue::Time(Some(time)), gst::Format::Bytes) => {
                        query.set(time, size.mul_div_floor(*time, *duration)?);
                    }
                    (GenericFormattedValue::Bytes(Some(bytes)), gst::Format::Time) => {
                        query.set(bytes, duration.mul_div_floor(*bytes, *size)?);
                    }
                    _ => return None,
                }
            }
            _ => return None,
        }
        Some(())
    }
}
