//! Sets one viewer's `max-bitrate` from the estimate of `rtpgccbwe` (Google Congestion Control).
//!
//! GCC is made for an encoder that follows it closely and sends evenly. A relay has only a ladder,
//! with steps of up to three times the rate, so the estimator gets three kinds of help:
//!
//! - A circuit breaker restarts it from the lowest rate when the link collapses. GCC takes seconds
//!   to empty the queue, in which the viewer loses the base layer and asks for key frames.
//! - Probes with padding raise it. GCC rises by only 8% a second, and past what was ever sent.
//! - It goes down only if the link shows strain. GCC may take a large frame for congestion.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType};

use crate::budget::Budget;
use crate::feedback::{Feedback, Strain};

/// In bit/s, as are all rates here that are not named `kbits`.
const LOWEST_RATE: f64 = 100e3;
/// The part of the estimate that video may take. The rest is for bursts and retransmission.
const VIDEO_SHARE: f64 = 0.9;
/// At this multiple of the whole stream's rate, the selector goes to the top without a wait.
const HEADROOM: f64 = 1.33;

/// It ends a probe, and lets the estimate fall.
const STRAIN: Strain = Strain { lateness: 0.015, loss: 0.15 };
/// It stops retransmission, which loss alone must not.
const LATENESS: Strain = Strain { loss: f64::INFINITY, ..STRAIN };
/// It trips the breaker.
const COLLAPSE: Strain = Strain { lateness: 0.04, loss: 0.5 };
/// It replaces `COLLAPSE` while the queue that a probe has left drains.
const COLLAPSE_AFTER_PROBE: Strain = Strain { lateness: 0.1, loss: 0.5 };
/// The time that a link gets to empty its queue.
const DRAIN: Duration = Duration::from_millis(600);

/// A probe's rate rises by this factor in a second.
const PROBE_GROWTH: f64 = 1.5;
/// A rate counts as carried when no strain has been reported for this long after it was reached.
const PROBE_LAG: Duration = Duration::from_millis(600);
const PROBE_PAUSE: Duration = Duration::from_secs(4);
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Steady,
    /// The breaker has tripped.
    Draining,
    /// Padding fills the link at a rate that rises `from` this one.
    Probing {
        from: f64,
    },
}

pub struct Bandwidth(Arc<Mutex<Controller>>);

struct Controller {
    estimator: gst::Element,
    selector: gst::Element,
    /// The estimate in force.
    rate: f64,
    highest_rate: f64,
    cap_kbits: u32,
    phase: Phase,
    phase_start: Instant,
    feedback: Feedback,
    last_report: Instant,
    last_strain: Instant,
    budget: Budget,
}

impl Bandwidth {
    /// A viewer starts with all of a stream of `kbits`, and keeps that if they send no feedback.
    pub fn follow(estimator: gst::Element, selector: gst::Element, kbits: u32) -> Self {
        let input = estimator.static_pad("sink").expect("an estimator has a sink pad");
        estimator.set_property("min-bitrate", LOWEST_RATE as u32);
        // The default, a Kalman filter, is more often misled by frames of uneven sizes.
        estimator.set_property_from_str("estimator", "linear-regression");
        let highest_rate = (f64::from(kbits) * 1e3 * HEADROOM).round();
        let mut controller = Controller {
            estimator,
            selector,
            rate: 0.0,
            highest_rate,
            cap_kbits: u32::MAX,
            phase: Phase::Steady,
            phase_start: Instant::now(),
            feedback: Feedback::default(),
            last_report: Instant::now(),
            last_strain: Instant::now(),
            budget: Budget::default(),
        };
        controller.restart_from(highest_rate);
        let this = Self(Arc::new(Mutex::new(controller)));
        this.watch(&input);
        this.send_padding(input);
        this
    }

    /// The most that the viewer is to get, or 0 for no limit.
    pub fn set_cap(&self, kbits: u32) {
        let mut controller = self.lock();
        controller.cap_kbits = if kbits == 0 { u32::MAX } else { kbits };
        controller.limit_selector();
    }

    fn lock(&self) -> MutexGuard<'_, Controller> {
        self.0.lock().expect("no thread has panicked")
    }

    /// Packets go into the estimator's `input`, and feedback comes out of it once it has been read.
    fn watch(&self, input: &gst::Pad) {
        let controller = Arc::downgrade(&self.0);
        input.add_probe(PadProbeType::BUFFER | PadProbeType::EVENT_UPSTREAM, move |_, probe| {
            let Some(this) = controller.upgrade().map(Self) else { return PadProbeReturn::Remove };
            let mut controller = this.lock();
            if let Some(packet) = probe.buffer() {
                controller.budget.spend(packet);
            }
            let Some(fields) = probe.event().and_then(|event| event.structure()) else {
                return PadProbeReturn::Ok;
            };
            match fields.name().as_str() {
                "RTPTWCCPackets" => controller.take_report(fields),
                "GstRTPRetransmissionRequest" if !controller.allows_repeats() => {}
                _ => return PadProbeReturn::Ok,
            }
            PadProbeReturn::Handled
        });
    }

    /// Starts a thread that sends padding when it is due, while the viewer exists.
    fn send_padding(&self, input: gst::Pad) {
        let controller = Arc::downgrade(&self.0);
        std::thread::spawn(move || {
            while let Some(this) = controller.upgrade().map(Self) {
                let packets = this.lock().padding_due();
                // It fails only while the relay stops.
                let _ = packets.into_iter().try_for_each(|packet| input.chain(packet).map(drop));
                std::thread::sleep(TICK);
            }
        });
    }
}

impl Controller {
    fn take_report(&mut self, report: &gst::StructureRef) {
        let age = self.phase_start.elapsed();
        self.feedback.read(report, self.probe_rate(age).unwrap_or(self.rate));
        self.last_report = Instant::now();
        let is_strained = self.feedback.shows(STRAIN);
        if is_strained {
            self.last_strain = Instant::now();
        }
        let may_probe = self.last_strain.elapsed() > PROBE_PAUSE && self.rate < self.wanted_rate();
        let follows_probe = self.phase == Phase::Steady && age < DRAIN;
        let collapse = if follows_probe { COLLAPSE_AFTER_PROBE } else { COLLAPSE };
        let carried = self.probe_rate(age.saturating_sub(PROBE_LAG)).unwrap_or(self.rate);
        let estimate = self.estimator.property::<u32>("estimated-bitrate");

        let probe = Phase::Probing { from: self.rate };
        let (phase, rate) = match self.phase {
            Phase::Draining if age < DRAIN || is_strained => (Phase::Draining, self.rate),
            Phase::Draining => (probe, self.rate),
            _ if self.feedback.shows(collapse) => (Phase::Draining, LOWEST_RATE),
            _ if is_strained => (Phase::Steady, estimate.into()),
            Phase::Probing { .. } if carried < self.wanted_rate() => (self.phase, carried),
            Phase::Probing { .. } => (Phase::Steady, carried),
            Phase::Steady if may_probe => (probe, self.rate),
            Phase::Steady => (Phase::Steady, self.rate),
        };
        self.enter(phase);
        self.restart_from(rate);
    }

    fn enter(&mut self, phase: Phase) {
        if std::mem::replace(&mut self.phase, phase) != phase {
            self.phase_start = Instant::now();
        }
    }

    /// A viewer also asks for packets that are only late. On a full link, their repeats would
    /// push the base layer out of the queue.
    fn allows_repeats(&self) -> bool {
        let is_full = self.phase == Phase::Draining || self.feedback.shows(LATENESS);
        self.feedback.may_have_lost_packets() && !is_full
    }

    fn padding_due(&mut self) -> Vec<gst::Buffer> {
        // Without reports, nothing would end a probe.
        if matches!(self.phase, Phase::Probing { .. }) && self.last_report.elapsed() > PROBE_LAG {
            self.enter(Phase::Steady);
        }
        let probe_rate = self.probe_rate(self.phase_start.elapsed());
        self.budget.refill(probe_rate.unwrap_or(self.rate));
        if probe_rate.is_some() { self.budget.padding() } else { Vec::new() }
    }

    /// That of the probe that is under way, at this age.
    fn probe_rate(&self, age: Duration) -> Option<f64> {
        let Phase::Probing { from } = self.phase else { return None };
        Some((from * PROBE_GROWTH.powf(age.as_secs_f64())).min(self.wanted_rate()))
    }

    /// The estimate beyond which the viewer would get no more.
    fn wanted_rate(&self) -> f64 {
        (f64::from(self.cap_kbits) * 1e3 / VIDEO_SHARE).ceil().clamp(LOWEST_RATE, self.highest_rate)
    }

    /// `rtpgccbwe` documents these properties as for the start, but takes them at any time.
    fn restart_from(&mut self, rate: f64) {
        self.rate = rate;
        self.estimator.set_property("max-bitrate", rate as u32);
        self.estimator.set_property("estimated-bitrate", rate as u32);
        self.limit_selector();
    }

    fn limit_selector(&self) {
        let kbits = (self.rate * VIDEO_SHARE / 1e3).round() as u32;
        self.selector.set_property("max-bitrate", kbits.min(self.cap_kbits));
    }
}
