//! Sets the tasks going for the next group of frames: its plan, look-ahead, rates and pictures.

use super::layers::{self, LayerState};
use super::lookahead::{LayerSource, Planned, Prepared, Source};
use super::packer::InFlight;
use super::planner::Group;
use super::queue::Waiting;
use super::structure::Place;
use super::{Encoder, RateControl, rate};
use crate::codec::error::Error;
use crate::codec::schedule::{Promise, Scheduler};
use crate::codec::stream::{LayerSet, OperatingPoint};

/// What follows the frames that wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    Continues,
    /// Any further frames may predict from them.
    Pauses,
    Ends,
}

impl Encoder {
    /// Does nothing if no frame waits.
    pub(super) fn start_group(&mut self, input: Input) -> Result<(), Error> {
        let Some(first) = self.queue.settle()? else { return Ok(()) };
        self.planner.turn = self.controller.turn().max(self.planner.cell());
        let Group { frames, layers, old_layers, switch_points } = self.planner.next_group(
            (first, input != Input::Continues),
            &mut self.queue,
            &mut self.lookahead,
            &self.scheduler,
        )?;
        let anchor = frames[0].0.number;
        self.layers[if first == 0 { 0 } else { old_layers }..]
            .iter_mut()
            .for_each(LayerState::reset);
        switch_points.iter().for_each(|layer| self.layers[layer].switch_at(anchor));

        let planned: Vec<Planned> =
            frames.iter().map(|(place, frame)| plan(place, frame)).collect();
        let later: Vec<Source> = self.queue.until_key().map(|frame| frame.source.clone()).collect();
        let goes_on = input != Input::Ends && !self.queue.sees_key();
        let quantizers = self.controller.quantizers(self.config.quantizer, layers)?;
        self.lookahead.gauges = self.controller.is_steering();
        let Prepared { mut sources, complexities } =
            self.lookahead.prepare(&self.scheduler, &planned, &later, goes_on, &quantizers);
        if self.controller.mode() == RateControl::ConstantQp {
            for (source, &qp) in sources.iter_mut().flat_map(|all| all.iter_mut().zip(&quantizers))
            {
                *source = flatten(&self.scheduler, source.clone(), qp);
            }
        }

        let point = OperatingPoint { layers: LayerSet::below(layers), ..self.header.whole() };
        let (mut envelopes, mut steered) = (Vec::new(), Vec::new());
        for ((place, frame), sources) in frames.iter().zip(&mut sources) {
            let (is_anchor, dts) = (place.number == anchor, self.clock.next_dts());
            sources.truncate(if is_anchor { layers } else { old_layers });
            let envelope = self.packer.address(&self.header, (place, &frame.label), dts, point);
            if complexities.is_some() {
                steered.push(rate::Frame {
                    overhead: envelope.overhead(&self.header, &frame.label),
                    envelope: envelope.clone(),
                    level: place.level,
                    turn: self.planner.turn,
                    layers: sources.len(),
                    switch_points: if is_anchor { switch_points } else { LayerSet::default() },
                    starts_scene: frame.source.starts_scene()?,
                });
            }
            envelopes.push(envelope);
        }
        if let Some(complexities) = &complexities {
            self.controller.open_group(&steered, complexities);
        }
        let (mut steered, keep) = (steered.iter(), self.config.keep_reconstruction);
        for (((place, frame), sources), envelope) in frames.into_iter().zip(sources).zip(envelopes)
        {
            let control = steered.next().map(|frame| (&mut self.controller, frame));
            let pictures = layers::start_frame(
                &self.scheduler,
                &mut self.layers,
                &place,
                sources,
                control,
                keep,
            );
            self.in_flight.push_back(InFlight { label: frame.label, envelope, pictures });
        }
        Ok(())
    }
}

/// The same source with one quantiser for all blocks.
fn flatten(scheduler: &Scheduler, source: Promise<LayerSource>, qp: f32) -> Promise<LayerSource> {
    scheduler.spawn([source.done()], move || {
        Ok(LayerSource { quantizer: qp, offsets: Vec::new(), ..source.get()?.clone() })
    })
}

fn plan(place: &Place, frame: &Waiting) -> Planned {
    let distance = |&other: &u32| other as i32 - place.number as i32;
    Planned {
        source: frame.source.clone(),
        level: place.level,
        references: place.references.iter().map(distance).collect(),
        is_reference: place.slot.is_some(),
    }
}
