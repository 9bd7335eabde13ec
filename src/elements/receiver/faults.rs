//! Tells the user about bad input, without flooding the bus.

use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError};

use crate::codec::Error;
use crate::codec::stream::{AccessUnit, Scanned, Scanner};
use crate::elements::Flow;

/// Losses that come closer together than this get one warning between them.
const WARNING_INTERVAL: ClockTime = ClockTime::from_seconds(5);
/// With this many foreign buffers and no frame, the input is taken to be something else.
const MOST_FOREIGN_BUFFERS: u32 = 8;

#[derive(Default)]
pub struct Faults {
    /// Whether the input came as a stream of bytes, which may be cut anywhere.
    pub unframed: bool,
    has_input: bool,
    has_output: bool,
    /// Whether an error has been given. A second at the end would only mislead.
    has_failed: bool,
    foreign_buffers: u32,
    first: Option<Error>,
    limiter: WarningLimiter,
}

/// When the last warning was given, in stream time.
#[derive(Default)]
pub struct WarningLimiter(Option<ClockTime>);

impl WarningLimiter {
    /// Whether to warn of a loss at `time`.
    pub fn allows(&mut self, time: Option<ClockTime>) -> bool {
        let now = time.or(self.0).unwrap_or_default();
        let is_due = self.0.is_none_or(|last| last.absdiff(now) >= WARNING_INTERVAL);
        if is_due {
            self.0 = Some(now);
        }
        is_due
    }
}

/// A message for the bus, to be posted once no lock is held.
pub enum Report {
    Warning(String),
    Fatal(gst::ErrorMessage),
}

impl Report {
    pub fn refusal(error: &Error) -> Self {
        Self::Fatal(match error {
            Error::NotStrata => gst::error_msg!(gst::StreamError::WrongType, ("{error}")),
            Error::Threads(_) => gst::error_msg!(gst::ResourceError::Failed, ("{error}")),
            _ => gst::error_msg!(gst::StreamError::Decode, ("{error}")),
        })
    }
}

pub trait PostReport: ElementImpl {
    fn report(&self, report: Option<Report>) -> Flow {
        match report {
            Some(Report::Fatal(message)) => {
                self.post_error_message(message);
                return Err(FlowError::Error);
            }
            Some(Report::Warning(text)) => {
                gst::element_imp_warning!(self, gst::StreamError::Decode, ("{text}"));
            }
            None => {}
        }
        Ok(gst::FlowSuccess::Ok)
    }
}

impl<T: ElementImpl> PostReport for T {}

impl Faults {
    /// Refuses a buffer that is a piece of a byte stream and not one access unit.
    pub fn note_input(&mut self, data: &[u8]) -> Option<Report> {
        self.has_input = true;
        if !self.unframed || self.has_output {
            return None;
        }
        let whole =
            |length| length == data.len() && AccessUnit::parse(data).is_ok_and(|u| !u.damaged);
        match Scanner::default().scan(data, true) {
            Ok(Scanned::AccessUnit(length)) if whole(length) => None,
            Err(error) => Some(self.refuse(&error)),
            Ok(_) => {
                self.has_failed = true;
                Some(Report::Fatal(gst::error_msg!(
                    gst::StreamError::Format,
                    ("the input is not a Strata stream cut into frames: put strataparse first")
                )))
            }
        }
    }

    pub fn refuse(&mut self, error: &Error) -> Report {
        self.has_failed = true;
        Report::refusal(error)
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// For input that is only a piece of a frame.
    pub fn note_packet(&mut self) {
        self.has_input = true;
    }

    pub fn note_output(&mut self) {
        self.has_output = true;
    }

    pub fn note_loss(&mut self, cause: Error, time: Option<ClockTime>) -> Option<Report> {
        self.first.get_or_insert_with(|| cause.clone());
        if cause == Error::NotStrata && !self.has_output {
            self.foreign_buffers += 1;
            return (self.foreign_buffers >= MOST_FOREIGN_BUFFERS).then(|| self.refuse(&cause));
        }
        let text = time.map_or(cause.to_string(), |time| format!("{cause} at {time:.3}"));
        self.limiter.allows(time).then_some(Report::Warning(text))
    }

    /// For a loss of the layers above an H.264 base. One that goes on gets a single warning.
    pub fn note_fallback(&mut self, cause: &Error, time: Option<ClockTime>) -> Option<Report> {
        let is_new = self.limiter.allows(time);
        self.limiter.0 = time.or(self.limiter.0);
        let place = time.map(|time| format!(" at {time:.3}")).unwrap_or_default();
        is_new.then(|| Report::Warning(format!("{cause}{place}: using a lower layer")))
    }

    /// At the end of the stream: the reason why none of it came out, if none did.
    pub fn final_report(&self) -> Option<Report> {
        (self.has_input && !self.has_output && !self.has_failed).then(|| match &self.first {
            Some(cause) => Report::refusal(cause),
            None => Report::Fatal(gst::error_msg!(
                gst::StreamError::Decode,
                ("the Strata stream ended before any key frame")
            )),
        })
    }

    /// After a seek, the end may come before any key frame without anything being wrong.
    pub fn flush(&mut self) {
        self.has_input = false;
    }
}
