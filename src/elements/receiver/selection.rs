//! The properties that choose an operating point, and those that tell which it is.

use std::sync::Mutex;

use gst::prelude::*;

use crate::codec::stream::{MAX_LAYERS, MAX_TEMPORAL_LAYERS};
use crate::codec::{LayerLimits, OperatingPoint, Ratio, SequenceHeader};
use crate::elements::{LOG, lock};

#[derive(Default)]
pub struct LayerSelection(Mutex<State>);

#[derive(Default)]
struct State {
    limits: LayerLimits,
    /// The layer and the temporal layer of the last frame that went out.
    current: Option<(usize, u8)>,
    /// Whether the user knows that the limits, as they are, cannot be met.
    warned: bool,
}

impl LayerSelection {
    pub fn specs() -> Vec<glib::ParamSpec> {
        let index = |name, nick, blurb| {
            glib::ParamSpecInt::builder(name).nick(nick).blurb(blurb).minimum(-1).default_value(-1)
        };
        let most = |name, nick, blurb| {
            glib::ParamSpecUInt::builder(name).nick(nick).blurb(blurb).mutable_playing().build()
        };
        let (top, fastest) = (MAX_LAYERS as i32 - 1, i32::from(MAX_TEMPORAL_LAYERS) - 1);
        vec![
            index("max-layer", "Highest layer", "The highest layer to use, from 0 (-1 = all)")
                .maximum(top)
                .mutable_playing()
                .build(),
            index(
                "max-temporal-layer",
                "Highest temporal layer",
                "The highest temporal layer to use, from 0 (-1 = all)",
            )
            .maximum(fastest)
            .mutable_playing()
            .build(),
            most("max-width", "Greatest width", "Use no wider layer (0 = any)"),
            most("max-height", "Greatest height", "Use no taller layer (0 = any)"),
            most("max-bit-depth", "Greatest depth", "Use no layer with more bits (0 = any)"),
            gst::ParamSpecFraction::builder("max-framerate")
                .nick("Highest frame rate")
                .blurb("Use no faster temporal layer (0/1 = any)")
                .minimum(0.into())
                .maximum(i32::MAX.into())
                .default_value(0.into())
                .mutable_playing()
                .build(),
            index("current-layer", "Current layer", "The layer that comes out (-1 = none yet)")
                .maximum(top)
                .read_only()
                .build(),
            index(
                "current-temporal-layer",
                "Current temporal layer",
                "The highest temporal layer that comes out (-1 = none yet)",
            )
            .maximum(fastest)
            .read_only()
            .build(),
        ]
    }

    pub fn set(&self, name: &str, value: &glib::Value) {
        let index = || value.get::<i32>().ok().and_then(|index| u8::try_from(index).ok());
        let most = || value.get::<u32>().ok().filter(|&most| most > 0);
        let mut state = lock(&self.0);
        let before = state.limits;
        let limits = &mut state.limits;
        match name {
            "max-layer" => limits.layer = index().map(usize::from),
            "max-temporal-layer" => limits.temporal_layer = index(),
            "max-width" => limits.width = most().map(|width| width as usize),
            "max-height" => limits.height = most().map(|height| height as usize),
            "max-bit-depth" => limits.depth = most(),
            "max-framerate" => {
                let rate = value.get::<gst::Fraction>().ok().filter(|rate| rate.numer() > 0);
                limits.frame_rate = rate.map(|r| Ratio::new(r.numer() as u32, r.denom() as u32));
            }
            _ => unreachable!("no property {name} can be set"),
        }
        state.warned &= state.limits == before;
    }

    pub fn get(&self, name: &str) -> glib::Value {
        let index = |index: Option<usize>| index.map_or(-1, |index| index as i32).to_value();
        let most = |most: Option<usize>| (most.unwrap_or(0) as u32).to_value();
        let State { limits, current, .. } = *lock(&self.0);
        match name {
            "max-layer" => index(limits.layer),
            "max-temporal-layer" => index(limits.temporal_layer.map(usize::from)),
            "max-width" => most(limits.width),
            "max-height" => most(limits.height),
            "max-bit-depth" => limits.depth.unwrap_or(0).to_value(),
            "max-framerate" => {
                let rate = limits.frame_rate.unwrap_or(Ratio::new(0, 1));
                gst::Fraction::new(rate.numerator as i32, rate.denominator as i32).to_value()
            }
            "current-layer" => index(current.map(|point| point.0)),
            "current-temporal-layer" => index(current.map(|point| point.1.into())),
            _ => unreachable!("there is no property {name}"),
        }
    }

    pub fn limits(&self) -> LayerLimits {
        lock(&self.0).limits
    }

    /// Warns, once, if nothing that is `present` is within the limits.
    pub fn check(&self, element: &gst::Element, header: &SequenceHeader, present: OperatingPoint) {
        let mut state = lock(&self.0);
        if state.limits.can_be_met(header, present) || std::mem::replace(&mut state.warned, true) {
            return;
        }
        drop(state);
        let format = header.layers[present.layers.iter().next().unwrap_or(0)].format;
        let rate = header.frame_rate(0);
        gst::element_warning!(
            element,
            gst::StreamError::Format,
            (
                "the base layer is beyond the max-* limits, but is used: it is {}x{} at {} bits \
                 and {}/{} frames a second",
                format.width,
                format.height,
                format.depth,
                rate.numerator,
                rate.denominator
            )
        );
    }

    /// Tells the application if a frame is about to go out at another operating point.
    pub fn announce(
        &self,
        element: &gst::Element,
        (width, height): (usize, usize),
        (layer, temporal_layer): (usize, u8),
        running_time: Option<gst::ClockTime>,
    ) {
        let before = lock(&self.0).current.replace((layer, temporal_layer));
        if before != Some((layer, temporal_layer)) {
            gst::info!(LOG, obj = element, "layer {layer}, temporal layer {temporal_layer}");
        }
        if before.map(|point| point.0) != Some(layer) {
            element.notify("current-layer");
        }
        if before.map(|point| point.1) != Some(temporal_layer) {
            element.notify("current-temporal-layer");
        }
        if before.is_some_and(|point| point != (layer, temporal_layer)) {
            let fields = gst::Structure::builder("strata-layer-changed")
                .field("layer", layer as i32)
                .field("temporal-layer", i32::from(temporal_layer))
                .field("width", width as i32)
                .field("height", height as i32)
                .field("running-time", running_time);
            let message = gst::message::Element::builder(fields.build()).src(element).build();
            // It fails only where there is no bus.
            let _ = element.post_message(message);
        }
    }

    /// Forgets the stream, and keeps the limits.
    pub fn reset(&self) {
        let mut state = lock(&self.0);
        (state.current, state.warned) = (None, false);
    }
}
