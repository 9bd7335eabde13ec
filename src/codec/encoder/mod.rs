//! The encoder. A frame passes through it one way, from [`Encoder::push`] to its [`Packet`]:
//!
//! 1. `clock` gives it its times, `lookahead` starts to analyse it, and `queue` decides whether it
//!    is a key frame.
//! 2. `mini_gop` takes the next frames from the queue, and `gop` gives each its place in coding
//!    order, its level in the hierarchy and its reference frames.
//! 3. `rate` names a nominal quantiser for each layer: the user's, unless a bitrate is set.
//! 4. `lookahead` makes each layer's source picture, and from the nominal quantiser one for each
//!    block. Propagation gives key frames lower QPs than B frames.
//! 5. `references` gives each picture its list, and a [`PictureEncoder`] codes it: `search`, then
//!    `wiener`. If there is a rate to keep to, `rate` first shifts all its quantisers by one
//!    amount, and gives the search a budget that keeps it within the VBV.
//! 6. `packer` writes the access unit.
//!
//! Reports of loss go to `repair`, which limits the references that step 2 may choose.
//!
//! An external base layer goes through `base_layer` between steps 1 and 2, and takes the access
//! unit into its own packet after step 6.
//!
//! A frame is one instant of the video. A picture is one layer of a frame.

mod base_codec;
mod base_layer;
mod clock;
mod config;
mod dpb;
mod gop;
mod ladder;
mod long_term;
mod lookahead;
mod mini_gop;
mod packer;
mod picture_encoder;
mod presets;
mod queue;
mod rate;
mod references;
mod refresh;
mod repair;
mod search;
mod setup;
mod wiener;

use std::collections::VecDeque;

use super::coded::{CodedPicture, LayerSetup};
use super::dsp::Kernels;
use super::error::{ConfigError, Error};
use super::picture::{Picture, PicturePool};
use super::previous_gop;
use super::schedule::{Promise, Scheduler};
use super::stream::{
    Attachment, InterLayerPrediction, LayerSet, OperatingPoint, Request, SequenceHeader,
};
pub use base_codec::{BaseCodec, BaseConfig, BaseInput, BaseOutput, BasePacket, BaseRate};
use base_layer::BaseLayer;
use clock::FrameClock;
pub use config::EncoderConfig;
use gop::{DelayBudget, GopEntry, GopStructure};
pub use ladder::{Ladder, ScalabilityMode};
use lookahead::{LayerSource, Lookahead};
use mini_gop::{MiniGop, MiniGopPlanner};
use packer::{InFlight, Packer, StartedPicture};
pub use packer::{LayerStats, Packet};
use picture_encoder::PictureEncoder;
pub use presets::Preset;
pub use queue::InputFrame;
use queue::{FrameMeta, FrameQueue, QueuedFrame};
use rate::{MAX_QUANTIZER, RateController, RateFrame};
pub use rate::{Rate, RateControl};
use references::LayerReferences;
use refresh::Refresh;
pub use repair::LossReport;
use repair::Repair;
use setup::EncoderSetup;

/// What follows the frames in the queue.
#[derive(Clone, Copy, PartialEq, Eq)]
enum InputState {
    Continues,
    /// Any further frames may predict from them.
    Pauses,
    Ends,
}

/// Turns frames into access units. Dropping it abandons the frames that it holds.
pub struct Encoder {
    config: EncoderConfig,
    header: SequenceHeader,
    warnings: Vec<String>,
    rate: RateController,
    budget: DelayBudget,
    pool: PicturePool,
    clock: FrameClock,
    queue: FrameQueue,
    planner: MiniGopPlanner,
    lookahead: Lookahead,
    base: Option<BaseLayer>,
    layers: Vec<PictureEncoder>,
    references: Vec<LayerReferences>,
    repair: Option<Repair>,
    refresh: Option<Refresh>,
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
        let config = EncoderConfig { external_base: false, ..config };
        Self::with_setup(EncoderSetup::new(&config).map_err(Error::Config)?, config, None)
    }

    /// The same, with the H.264 codec that `open` gives as layer 0. The packets are H.264.
    pub fn over_base(
        config: EncoderConfig,
        open: impl FnOnce(BaseConfig) -> Result<Box<dyn BaseCodec>, Error>,
    ) -> Result<Self, Error> {
        let config = EncoderConfig { external_base: true, ..config };
        let mut setup = EncoderSetup::new(&config).map_err(Error::Config)?;
        let codec = open(setup.base_config(&config))?;
        setup.make_room_for(&*codec, &config);
        Self::with_setup(setup, config, Some(codec))
    }

    fn with_setup(
        EncoderSetup { header, settings, budget, allocation, warnings }: EncoderSetup,
        config: EncoderConfig,
        base: Option<Box<dyn BaseCodec>>,
    ) -> Result<Self, Error> {
        let (input, frame_rate) = (config.format, config.video.frame_rate);
        let reordering = budget.mini_gop > 1;
        let kernels = if config.scalar { Kernels::SCALAR } else { config.kernels };
        let mut setups = header.setups(kernels);
        let layers = setups.iter().map(|&setup| PictureEncoder::new(setup, settings)).collect();
        let base = base.map(|codec| BaseLayer::new(codec, input, setups[0])).transpose()?;
        if config.inter_layer_prediction != InterLayerPrediction::On {
            // Prediction at key frames alone doesn't repay tuning a layer for the one above.
            setups.iter_mut().for_each(|setup| setup.below = None);
        }
        if header.top_format() != input {
            // The look-ahead analyses the input itself, even where no layer has its depth.
            setups.push(LayerSetup { format: input, ..setups[0] });
        }
        let structure = GopStructure::new(config.temporal_period(), settings.references);
        let mut queue = FrameQueue::new(config.key_interval, frame_rate, config.temporal_period());
        let refresh = Refresh::new(&header, queue.key_interval).filter(|_| header.intra_refresh);
        queue.recovery = refresh.as_ref().map(Refresh::recovery);
        // A refresh needs no bytes saved up for it.
        let key_interval = queue.key_interval.filter(|_| refresh.is_none());
        let planner = MiniGopPlanner::new(&config, structure, budget.mini_gop);
        let switchable = (1..header.layers.len()).filter(|_| planner.can_switch).collect();
        let repairs_loss = config.repairs_loss && !reordering && base.is_none();
        let mut encoder = Self {
            warnings,
            rate: RateController::new(allocation, reordering, frame_rate, key_interval),
            budget,
            pool: PicturePool::new(input),
            clock: FrameClock::default(),
            queue,
            planner,
            lookahead: Lookahead::new(
                own_layers(&header, &setups),
                settings,
                config.perceptual,
                reordering,
            ),
            base,
            layers,
            references: header.layers.iter().map(|_| LayerReferences::default()).collect(),
            repair: repairs_loss.then(|| Repair::new(switchable)),
            refresh,
            in_flight: VecDeque::new(),
            packer: Packer::default(),
            key_wanted: false,
            pushed: 0,
            scheduler: Scheduler::or_inline(config.threads)?,
            header,
            config,
        };
        encoder.resume(&FrameClock::default(), Packer::default());
        encoder.set_active_layers(encoder.config.active_layers);
        encoder.set_rate(&encoder.config.rate.clone())?;
        Ok(encoder)
    }

    /// Carries on the times, positions and statistics of `previous`, which has been drained.
    pub fn continue_from(&mut self, previous: &Self) {
        self.resume(&previous.clock, previous.packer.clone());
        self.rate.continue_from(&previous.rate);
        if let Some((base, earlier)) = self.base.as_mut().zip(previous.base.as_ref()) {
            base.clock = earlier.clock.clone();
        }
    }

    fn resume(&mut self, clock: &FrameClock, packer: Packer) {
        let depth = self.header.reorder_depths[usize::from(self.header.temporal_layers - 1)];
        self.clock = clock.continued(self.header.video.frame_rate, depth.into());
        self.packer = packer;
        self.packer.stats.resize(self.layers.len(), LayerStats::default());
    }

    pub fn header(&self) -> &SequenceHeader {
        &self.header
    }

    /// About the configuration. The list grows if a rate turns out to be beyond reach.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A frame's packet comes, at the latest, when this many further frames have been pushed.
    pub fn delay(&self) -> usize {
        self.budget.delay + self.base.as_ref().map_or(0, |base| base.codec.reorder_depth())
    }

    /// For each layer, over the packets so far.
    pub fn stats(&self) -> &[LayerStats] {
        &self.packer.stats
    }

    /// A picture of the input's format, with any content, to be filled and pushed.
    pub fn blank_picture(&self) -> Picture {
        self.pool.take()
    }

    /// A picture of the input's format, whose rows `fill(plane, y, bytes)` writes.
    pub fn filled_picture(&self, fill: impl Fn(usize, usize, &mut [u8]) + Sync) -> Picture {
        let pool = &self.pool;
        let filled = || {
            let mut picture = pool.take();
            picture.fill_rows(&fill);
            picture
        };
        // While frames are in flight, the pool has other work, which this would wait behind.
        if self.budget.delay == 0 { self.scheduler.run_now(filled) } else { filled() }
    }

    /// Takes effect with the next mini-GOP. The value is clamped to the range of 0 to 51.
    pub fn set_quantizer(&mut self, quantizer: f32) {
        if !quantizer.is_nan() {
            self.config.quantizer = quantizer.clamp(0.0, MAX_QUANTIZER);
        }
    }

    /// Takes effect with the next mini-GOP, and needs no key frame. If it fails, nothing changes.
    pub fn set_rate(&mut self, rate: &Rate) -> Result<(), Error> {
        let warning = self.rate.set_rate(rate).map_err(Error::Config)?;
        self.warn(warning);
        Ok(())
    }

    /// Says at what time the video will end, if that is known. A variable bitrate then has more
    /// freedom on the way, and ends nearer to its average.
    pub fn expect_end(&mut self, time: Option<u64>) {
        self.rate.end = time.and_then(|time| time.try_into().ok());
    }

    fn warn(&mut self, warning: Option<&str>) {
        let is_new = |warning: &&str| !self.warnings.iter().any(|known| known == warning);
        self.warnings.extend(warning.filter(is_new).map(String::from));
    }

    /// Codes only the lowest `count` layers, or all for 0, from the next mini-GOP on. A layer that
    /// comes back begins with a switch point. Where layers are independent, any change brings a key
    /// frame, as receivers may not have the layer that they must change to.
    pub fn set_active_layers(&mut self, count: usize) {
        self.config.active_layers = count;
        let count = self.config.coded_layers(self.layers.len());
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

    /// Begins an intra refresh as soon as any that is under way has ended. False if there is none
    /// in this stream.
    pub fn request_refresh(&mut self) -> bool {
        self.queue.refresh_wanted = self.refresh.is_some();
        self.queue.refresh_wanted
    }

    /// Whether [`Self::repair`] does anything.
    pub fn repairs_loss(&self) -> bool {
        self.repair.is_some()
    }

    /// Takes the reports since the last frame, each with any number for its receiver, and makes the
    /// next frame predict from what they still have. Returns what it would take to mend the rest.
    /// To be called before each frame.
    pub fn repair(&mut self, reports: &[(u32, LossReport)]) -> Option<Request> {
        let (repair, gop) = (self.repair.as_mut()?, &mut self.planner.structure);
        for &(receiver, report) in reports {
            // A later key frame has mended that.
            if !matches!(report, LossReport::Lost(lost) if lost.key_id != self.packer.key_id) {
                repair.report(receiver, report, gop);
            }
        }
        self.rate.video_share = Some(repair.video_share());
        repair.mend(gop)
    }

    /// Takes the next frame in display order, and returns as many packets, in coding order, as it
    /// takes to keep to [`Self::delay`].
    pub fn push(&mut self, frame: InputFrame) -> Result<Vec<Packet>, Error> {
        let InputFrame { picture, id, time, duration, force_key, attachments } = frame;
        let refuse = |reason| Err(Error::Config(ConfigError::Input(reason)));
        if picture.format() != self.config.format {
            return refuse("a picture is not of the configured format");
        }
        if !Attachment::fit_in_frame(&attachments) {
            return refuse("a frame's captions are too many, too long, or hold the magic number");
        }
        let index = self.pushed;
        self.pushed += 1;
        let (time, duration) = self.clock.admit(time, duration);
        let base_source = self.base.as_ref().map(|base| base.source(&picture));
        self.queue.push(QueuedFrame {
            source: self.lookahead.admit(&self.scheduler, picture),
            meta: FrameMeta { id, index, time, duration, attachments },
            force_key: std::mem::take(&mut self.key_wanted) || force_key,
            starts_refresh: false,
        });
        base_source.map(|source| self.code_base(&source)).transpose()?;
        let nothing_is_out = self.queue.len() + self.in_flight.len() == self.pushed;
        let first_is_due = nothing_is_out && index >= self.config.first_delay;
        if first_is_due && self.in_flight.is_empty() {
            if self.ready_frames() == 0 {
                return self.release();
            }
            self.start_mini_gop(InputState::Continues)?;
        }
        while self.queue.len() >= self.budget.window && self.ready_frames() >= self.budget.mini_gop
        {
            self.start_mini_gop(InputState::Continues)?;
        }
        let is_due = |frame: &InFlight| index - frame.meta.index >= self.budget.delay;
        let last_due = self.in_flight.iter().rposition(is_due);
        self.collect(last_due.map_or(first_is_due.into(), |position| position + 1))
    }

    /// Gives the newest frame to the codec of the external base. Each makes the other's key frames.
    fn code_base(&mut self, source: &Picture) -> Result<(), Error> {
        let rate = self.rate.base_rate(self.config.quantizer, self.planner.wanted_layers);
        if let Some((base, (meta, is_key))) = self.base.as_mut().zip(self.queue.decide_newest()?) {
            let key_frames = base.push((source, meta), is_key, rate)?;
            key_frames.into_iter().for_each(|index| self.queue.add_key_frame(index));
        }
        Ok(())
    }

    /// How many frames of the queue could be coded now.
    fn ready_frames(&self) -> usize {
        self.base.as_ref().map_or(self.queue.len(), BaseLayer::ready)
    }

    /// Returns the packets of all frames that are held back. A key frame comes next.
    pub fn drain(&mut self) -> Result<Vec<Packet>, Error> {
        self.key_wanted = true;
        let expected = std::mem::replace(&mut self.rate.end, self.clock.end());
        let packets = self.empty_queue(InputState::Ends);
        self.rate.end = expected;
        packets
    }

    /// The same as [`Self::drain`], except that later frames may still predict from these.
    pub fn pause(&mut self) -> Result<Vec<Packet>, Error> {
        let packets = self.empty_queue(InputState::Pauses);
        self.planner.is_after_pause = true;
        packets
    }

    /// Returns the packets of all frames that are held back, in a stream that simply goes on.
    /// Here and at a pause, an external base that holds frames goes on with a key frame.
    pub fn release(&mut self) -> Result<Vec<Packet>, Error> {
        self.empty_queue(InputState::Continues)
    }

    fn empty_queue(&mut self, mut input: InputState) -> Result<Vec<Packet>, Error> {
        if let Some(base) = self.base.as_mut().filter(|base| base.holds_frames()) {
            base.drain()?.into_iter().for_each(|index| self.queue.add_key_frame(index));
            (self.key_wanted, input) = (true, InputState::Ends);
        }
        let mut packets = Vec::new();
        while self.queue.len() > 0 {
            self.start_mini_gop(input)?;
            let due = self.in_flight.len().saturating_sub(self.budget.mini_gop);
            packets.extend(self.collect(due)?);
        }
        packets.extend(self.collect(self.in_flight.len())?);
        Ok(packets)
    }

    /// Steps 2 to 5 for the next mini-GOP. Does nothing if the queue is empty.
    fn start_mini_gop(&mut self, input: InputState) -> Result<(), Error> {
        let Some(first) = self.queue.decide_key_frames()? else { return Ok(()) };
        let low_delay_length =
            self.planner.structure.low_delay_length(first, self.rate.low_delay_length());
        self.planner.longest = self.rate.longest_mini_gop()?;
        let mini_gop = self.planner.next(
            (first, input != InputState::Continues),
            low_delay_length,
            &mut self.queue,
            &mut self.lookahead,
            &self.scheduler,
        )?;
        let planned = mini_gop.planned_frames();
        let MiniGop { frames, layers, old_layers, switch_points } = mini_gop;
        let anchor = frames[0].0.number;
        // A layer has no references at a key frame, or after a time in which it was not coded.
        self.references[old_layers..].fill_with(Default::default);
        if first == 0 {
            let previous = frames[0].0.previous.map(|(number, _)| number);
            self.references.iter_mut().for_each(|layer| layer.restart(previous));
        }
        let recovery = self.planner.structure.recovery;
        switch_points.iter().for_each(|layer| self.references[layer].switch_at(anchor));

        let later: Vec<_> = self.queue.until_key().map(|frame| frame.source.clone()).collect();
        let goes_on = input != InputState::Ends && !self.queue.key_follows();
        let quantizers = self.rate.nominal_quantizers(self.config.quantizer, layers)?;
        self.lookahead.estimates_complexity = self.rate.has_targets();
        self.lookahead.constant_qp = self.rate.mode() == RateControl::ConstantQp;
        let dpb = &self.planner.structure.dpb;
        let kept = dpb.frames().filter(|_| dpb.settled.is_some());
        self.lookahead.keep(kept.map(|frame| anchor - frame.number));
        let (mut sources, complexities) = self.lookahead.prepare(
            &self.scheduler,
            &planned,
            &later,
            goes_on,
            own_layers(&self.header, &quantizers),
        );

        let point = OperatingPoint { layers: LayerSet::below(layers), ..self.header.whole() };
        let (mut all_headers, mut rate_frames) = (Vec::new(), Vec::new());
        let external = usize::from(self.header.external_base);
        for ((entry, QueuedFrame { source, meta, .. }), sources) in frames.iter().zip(&mut sources)
        {
            let (is_anchor, dts) = (entry.number == anchor, self.clock.next_dts());
            sources.truncate(if is_anchor { layers } else { old_layers } - external);
            let base = self.base.as_mut().map(|base| base.take(meta.index, entry.number));
            let base = base.transpose()?;
            let headers =
                self.packer.next_headers(&self.header, (entry, meta), dts, (point, recovery));
            if complexities.is_some() {
                rate_frames.push(RateFrame {
                    header: headers.frame.clone(),
                    timing: headers.timing,
                    overhead: headers.overhead(&self.header, meta),
                    base_bytes: base.as_ref().map_or(0, |(_, base)| base.bytes()),
                    level: entry.level,
                    low_delay_length,
                    temporal_period: self.config.temporal_period(),
                    layers: external + sources.len(),
                    switch_points: if is_anchor { switch_points } else { LayerSet::default() },
                    starts_scene: source.starts_scene()?,
                });
            }
            all_headers.push((headers, base.unzip()));
        }
        if let Some(complexities) = &complexities {
            self.rate.add_mini_gop(&rate_frames, complexities);
        }
        let mut rate_frames = rate_frames.iter();
        for (((entry, frame), sources), (headers, (below, base))) in
            frames.into_iter().zip(sources).zip(all_headers)
        {
            let pictures = self.start_pictures(&entry, below, sources, rate_frames.next());
            if let Some(repair) = &mut self.repair {
                let units = pictures.iter().map(|picture| picture.header.clone()).collect();
                let time = frame.meta.time as u64;
                repair.record(entry.number, time, units, &self.planner.structure.dpb);
            }
            self.in_flight.push_back(InFlight { meta: frame.meta, headers, base, pictures });
        }
        Ok(())
    }

    /// Starts one picture for each of `sources`, lowest layer first. `below` is the picture of an
    /// external base.
    fn start_pictures(
        &mut self,
        entry: &GopEntry,
        mut below: Option<CodedPicture>,
        sources: Vec<Promise<LayerSource>>,
        rate_frame: Option<&RateFrame>,
    ) -> Vec<StartedPicture> {
        let lowest = usize::from(below.is_some());
        let period = self.config.temporal_period();
        let refresh = self.refresh.as_ref().filter(|_| self.planner.structure.recovery.is_some());
        let keeps_apart =
            self.repair.as_ref().is_some_and(|it| it.keeps_layers_apart(entry.temporal_layer));
        let start = |(layer, source): (usize, _)| {
            let uses_below = self.header.layers[layer].prediction.applies(entry.number == 0);
            let (mut header, mut refs) =
                self.references[layer].select(layer, entry, below.take().filter(|_| uses_below));
            if let Some(previous) = self.references[layer].previous_gop.take() {
                let setup = self.header.setups(self.config.kernels)[layer];
                previous_gop::refer_to(Some(&previous), (setup, period), &mut refs);
            }
            let limit = refresh.and_then(|refresh| refresh.limit(entry.number, layer));
            let limit = limit.filter(|_| !refs.references.is_empty());
            if keeps_apart && limit.is_none() && !refs.references.is_empty() {
                (header.uses_below, refs.below) = (false, None);
            }
            let (scheduler, encoder) = (&self.scheduler, &self.layers[layer].limited_to(limit));
            let (picture, payload) = match rate_frame {
                None => encoder.encode(scheduler, refs, source),
                Some(frame) => self.rate.encode(scheduler, encoder, frame, (&header, refs), source),
            };
            let picture = CodedPicture { number: entry.number, ..picture };
            self.references[layer].store(entry, &picture);
            below = Some(picture.clone());
            StartedPicture {
                header,
                payload,
                #[cfg(feature = "internals")]
                reconstruction: self.config.keep_reconstruction.then_some(picture.picture),
            }
        };
        (lowest..).zip(sources).map(start).collect()
    }

    /// Packs the first `due` frames in flight. Others stay even if they are ready, so that what a
    /// receiver asks for, and when, never depends on the timing of threads.
    fn collect(&mut self, due: usize) -> Result<Vec<Packet>, Error> {
        let pack = |mut frame: InFlight| {
            let packet = self.packer.pack(&self.header, &mut frame)?;
            match self.base.as_mut().zip(frame.base) {
                Some((base, frame)) => base.carry(&self.header, packet, &frame.carrier),
                None => Ok(packet),
            }
        };
        let packets = self.in_flight.drain(..due).map(pack).collect();
        self.warn(self.packer.warning);
        packets
    }
}

/// Of something for each layer, that for the layers which the look-ahead prepares. It needs one.
fn own_layers<'a, T>(header: &SequenceHeader, all: &'a [T]) -> &'a [T] {
    &all[usize::from(header.external_base && all.len() > 1)..]
}
