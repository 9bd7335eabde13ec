//! Frames to units.

mod clock;
mod config;
mod group;
mod ladder;
mod layer;
mod layers;
mod lookahead;
mod packer;
mod planner;
mod presets;
mod queue;
mod rate;
mod search;
mod structure;
mod wiener;

use std::collections::VecDeque;

use super::coded::LayerSetup;
use super::dsp::Kernels;
use super::error::{ConfigError, Error};
use super::picture::{Picture, PicturePool};
use super::schedule::Scheduler;
use super::stream::{Attachment, InterLayerPrediction, Interlacing, LayerSet, SequenceHeader};
use clock::Clock;
pub use config::EncoderConfig;
use config::MAX_QUANTIZER;
use group::Input;
pub use ladder::{Ladder, ScalabilityMode};
use layer::LayerEncoder;
use layers::LayerState;
use lookahead::Lookahead;
use packer::{InFlight, Packer};
pub use packer::{LayerStats, Packet};
use planner::Planner;
pub use presets::Preset;
use queue::{Label, Queue, Waiting};
use rate::{Controller, Rungs};
pub use rate::{Rate, RateControl};
use structure::{Budget, Structure};

const BLENDED_FIELDS: &str = "the video is interlaced, so its smaller layers blend the two fields \
                              of each frame: deinterlace it first for sharper motion";

/// A frame to encode.
#[derive(Debug)]
pub struct InputFrame {
    /// Of the configured format.
    pub picture: Picture,
    /// Comes back with the frame's packet.
    pub id: u64,
    /// In nanoseconds. Without one the frame follows the last, and an earlier one is raised.
    pub time: Option<u64>,
    /// In nanoseconds. Without one it follows from the frame rate.
    pub duration: Option<u64>,
    /// Whether this must be a key frame.
    pub force_key: bool,
    /// Passed on to the decoder.
    pub attachments: Vec<Attachment>,
}

impl InputFrame {
    /// A frame that follows the last at the frame rate.
    pub fn new(picture: Picture, id: u64) -> Self {
        Self { picture, id, time: None, duration: None, force_key: false, attachments: Vec::new() }
    }
}

/// Turns frames into access units. Dropping it abandons the frames that it holds.
pub struct Encoder {
    config: EncoderConfig,
    header: SequenceHeader,
    warnings: Vec<String>,
    controller: Controller,
    budget: Budget,
    pool: PicturePool,
    clock: Clock,
    queue: Queue,
    planner: Planner,
    lookahead: Lookahead,
    layers: Vec<LayerState>,
    /// In coding order.
    in_flight: VecDeque<InFlight>,
    packer: Packer,
    key_wanted: bool,
    pushed: usize,
    scheduler: Scheduler,
}

impl Encoder {
    /// Checks the configuration and starts the threads.
    pub fn new(config: EncoderConfig) -> Result<Self, Error> {
        config.check().map_err(Error::Config)?;
        let (input, video, temporal_layers) = (config.format, config.video, config.temporal_layers);
        let mut fitted =
            config.layers.fit(input, config.inter_layer_prediction).map_err(Error::Config)?;
        let left_out = fitted.warnings.len();
        if video.interlacing != Interlacing::Progressive
            && fitted.layers[0].format.height != input.height
        {
            fitted.warnings.push(BLENDED_FIELDS.into());
        }

        let mut limits = match config.max_delay {
            0 => config.preset.limits_at_zero_latency(),
            _ => config.preset.limits(),
        };
        if !config.perceptual {
            limits = limits.tuned_for_psnr();
        }
        limits.tools = (limits.tools | config.tools_on) - config.tools_off;
        let structure = Structure::new(temporal_layers, limits.references);
        let cell = structure.cell();
        if config.rate.control == RateControl::Cbr {
            let longest = rate::longest_group(&config.rate, video.frame_rate, cell);
            limits.longest_group = limits.longest_group.min(longest);
        }
        // Frames beyond the next key frame are of no use.
        let useful_delay = (config.key_interval as usize).wrapping_sub(1).saturating_mul(2);
        let budget = Budget::new(config.max_delay.min(useful_delay), &limits, cell);
        let header = SequenceHeader {
            layers: fitted.layers,
            temporal_layers,
            reorder_depths: budget.reorder_depths(temporal_layers),
            tools: limits.tools,
            video,
        };
        header.check().map_err(unfit)?;

        let kernels = if config.scalar { Kernels::SCALAR } else { config.kernels };
        let mut setups = header.setups(kernels);
        let layers = (setups.iter().zip(&header.layers))
            .map(|(&setup, layer)| {
                LayerState::new(LayerEncoder::new(setup, limits), layer.prediction)
            })
            .collect();
        if config.inter_layer_prediction != InterLayerPrediction::On {
            // Key frames alone don't repay a lower layer for serving the one above.
            setups.iter_mut().for_each(|setup| setup.below = None);
        }
        if header.top_format() != input {
            // The look-ahead studies the input itself, even where no layer has its depth.
            setups.push(LayerSetup { format: input, ..setups[0] });
        }
        let mut planner = Planner::new(structure, budget, config.switch_interval);
        planner.can_switch = config.inter_layer_prediction == InterLayerPrediction::On;
        planner.has_references = config.key_interval != 1;
        let queue = Queue::new(config.key_interval, video.frame_rate, cell);
        let rungs = Rungs {
            layers: header.layers.clone(),
            coarser: fitted.coarser,
            left_out,
            zero_latency: config.max_delay == 0,
        };
        let mut encoder = Self {
            warnings: fitted.warnings,
            controller: Controller::new(
                rungs,
                budget.group > 1,
                video.frame_rate,
                queue.key_interval(),
            ),
            budget,
            pool: PicturePool::new(input),
            clock: Clock::default(),
            queue,
            planner,
            lookahead: Lookahead::new(&setups, limits, config.perceptual, budget.group > 1),
            layers,
            in_flight: VecDeque::new(),
            packer: Packer::default(),
            key_wanted: false,
            pushed: 0,
            scheduler: Scheduler::new(config.threads)?,
            header,
            config,
        };
        encoder.resume(&Clock::default(), Packer::default());
        encoder.set_active_layers(encoder.config.active_layers);
        encoder.set_rate(&encoder.config.rate.clone())?;
        Ok(encoder)
    }

    /// Makes this new encoder go on with the stream of `previous`, which has been drained, so
    /// that times, positions and statistics run on.
    pub fn continue_from(&mut self, previous: &Self) {
        self.resume(&previous.clock, previous.packer.clone());
        self.controller.continue_from(&previous.controller);
    }

    fn resume(&mut self, clock: &Clock, packer: Packer) {
        let depth = self.header.reorder_depths[usize::from(self.header.temporal_layers - 1)];
        self.clock = clock.continued(self.header.video.frame_rate, depth.into());
        self.packer = packer;
        self.packer.stats.resize(self.layers.len(), LayerStats::default());
    }

    /// What every key frame will say.
    pub fn header(&self) -> &SequenceHeader {
        &self.header
    }

    /// What the user should know about the configuration. The list grows if a rate turns out to
    /// be beyond reach.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A frame's packet comes, at the latest, when this many further frames have been pushed.
    pub fn delay(&self) -> usize {
        self.budget.delay
    }

    /// For each layer, over the packets so far.
    pub fn stats(&self) -> &[LayerStats] {
        &self.packer.stats
    }

    /// A picture of the input's format, with any content, to be filled and pushed.
    pub fn blank_picture(&self) -> Picture {
        self.pool.take()
    }

    /// Takes effect with the next group. A value beyond 0 to 51 counts as the nearest within.
    pub fn set_quantizer(&mut self, quantizer: f32) {
        if !quantizer.is_nan() {
            self.config.quantizer = quantizer.clamp(0.0, MAX_QUANTIZER);
        }
    }

    /// Takes effect with the next group, and needs no key frame. If it fails, nothing changes.
    pub fn set_rate(&mut self, rate: &Rate) -> Result<(), Error> {
        let warning = self.controller.set_rate(rate).map_err(Error::Config)?;
        self.warn(warning);
        Ok(())
    }

    /// Says at what time the video will end, if that is known. A variable bitrate then has more
    /// freedom on the way, and ends nearer to its average.
    pub fn expect_end(&mut self, time: Option<u64>) {
        self.controller.end = time.and_then(|time| time.try_into().ok());
    }

    fn warn(&mut self, warning: Option<&str>) {
        let is_new = |warning: &&str| !self.warnings.iter().any(|known| known == warning);
        self.warnings.extend(warning.filter(is_new).map(String::from));
    }

    /// Codes only the lowest `count` layers, or all for 0, from the next group on. A layer that
    /// comes back begins with a switch point. Where layers are independent, any change brings a key
    /// frame, as receivers may not have the layer that they must change to.
    pub fn set_active_layers(&mut self, count: usize) {
        let count = if count == 0 { self.layers.len() } else { count.min(self.layers.len()) };
        self.key_wanted |= count != self.planner.wanted_layers && !self.planner.can_switch;
        self.planner.wanted_layers = count;
    }

    /// Codes a switch point in each of `layers` as soon as possible, or a key frame if one of them
    /// cannot have a switch point. One that is coded but not yet returned serves as well.
    pub fn request_switch_point(&mut self, layers: LayerSet) {
        let under_way = |frame: &InFlight| layers.without(frame.switch_points()).is_empty();
        if self.in_flight.iter().any(under_way) {
            return;
        }
        self.key_wanted |= layers.contains(0) || !self.planner.can_switch;
        self.planner.wanted_switch_points = self.planner.wanted_switch_points.union(layers);
    }

    /// Takes the next frame in display order, and returns as many packets, in coding order, as it
    /// takes to keep to [`Self::delay`].
    pub fn push(&mut self, frame: InputFrame) -> Result<Vec<Packet>, Error> {
        let InputFrame { picture, id, time, duration, force_key, attachments } = frame;
        if picture.format() != self.config.format {
            return Err(unfit("a picture is not of the configured format"));
        }
        if !Attachment::fit_in_frame(&attachments) {
            return Err(unfit(
                "a frame's captions are too many, too long, or hold the magic number",
            ));
        }
        let index = self.pushed;
        self.pushed += 1;
        let (time, duration) = self.clock.admit(time, duration);
        self.queue.push(Waiting {
            source: self.lookahead.admit(&self.scheduler, picture),
            label: Label { id, index, time, duration, attachments },
            force_key: std::mem::take(&mut self.key_wanted) || force_key,
        });
        let nothing_is_out = self.queue.len() + self.in_flight.len() == self.pushed;
        let first_is_due = nothing_is_out && index >= self.config.first_delay;
        if self.queue.len() >= self.budget.window || (first_is_due && self.in_flight.is_empty()) {
            self.start_group(Input::Continues)?;
        }
        let is_due = |frame: &InFlight| index - frame.label.index >= self.budget.delay;
        let last_due = self.in_flight.iter().rposition(is_due);
        self.collect(last_due.map_or(first_is_due.into(), |position| position + 1))
    }

    /// Returns the packets of all frames that are held back. A key frame comes next.
    pub fn drain(&mut self) -> Result<Vec<Packet>, Error> {
        self.key_wanted = true;
        let expected = std::mem::replace(&mut self.controller.end, self.clock.end());
        let packets = self.empty_queue(Input::Ends);
        self.controller.end = expected;
        packets
    }

    /// The same as [`Self::drain`], except that later frames may still predict from these.
    pub fn pause(&mut self) -> Result<Vec<Packet>, Error> {
        let packets = self.empty_queue(Input::Pauses);
        self.planner.is_after_seam = true;
        packets
    }

    /// Returns the packets of all frames that are held back, in a stream that simply goes on.
    pub fn release(&mut self) -> Result<Vec<Packet>, Error> {
        self.empty_queue(Input::Continues)
    }

    fn empty_queue(&mut self, input: Input) -> Result<Vec<Packet>, Error> {
        let mut packets = Vec::new();
        while self.queue.len() > 0 {
            self.start_group(input)?;
            packets.extend(self.collect(self.in_flight.len().saturating_sub(self.budget.group))?);
        }
        packets.extend(self.collect(self.in_flight.len())?);
        Ok(packets)
    }

    /// Packs the first `due` frames in flight. Others stay even if they are ready, so that what a
    /// receiver asks for, and when, never depends on the timing of threads.
    fn collect(&mut self, due: usize) -> Result<Vec<Packet>, Error> {
        let frames = self.in_flight.drain(..due);
        let packets = frames.map(|frame| self.packer.pack(&self.header, frame)).collect();
        self.warn(self.packer.warning);
        packets
    }
}

fn unfit(reason: &'static str) -> Error {
    Error::Config(ConfigError::Input(reason))
}
