//! Which caps a frame goes out with.

use gst::prelude::*;

use super::properties::{OutputSize, Settings};
use crate::codec::{DecodedFrame, SequenceHeader};
use crate::elements::description::raw_caps;
use crate::elements::receiver::Downstream;

/// What the next element takes of one stream.
pub struct OutputFormats {
    pub downstream: Downstream,
    /// The layer to whose format every frame is scaled, for `output-size=full`.
    fixed_layer: Option<usize>,
    /// The format of the top layer, if nothing else keeps it from being accepted.
    pub refused_format: Option<String>,
}

impl OutputFormats {
    pub fn new(header: &SequenceHeader, settings: &Settings, pad: &gst::Pad) -> Self {
        let peer = pad.peer_query_caps(None);
        let top = header.layers_within(settings.config.max_pixels).highest().unwrap_or(0);
        let fixed_layer = (settings.output_size == OutputSize::Full).then_some(top);
        let caps_of = |layer, rate| raw_caps(header, fixed_layer.unwrap_or(layer), rate);
        let downstream = Downstream::new(header, |layer, rate| {
            layer <= top && caps_of(layer, rate).is_some_and(|caps| caps.can_intersect(&peer))
        });

        let is_passed_over = downstream.nearest(top, 0).is_some_and(|(layer, _)| layer < top);
        let refused_format =
            (0..header.temporal_layers).filter(|_| is_passed_over).find_map(|rate| {
                let mut caps = caps_of(top, rate)?;
                let fields = caps.make_mut().structure_mut(0)?;
                let format = fields.get::<String>("format").ok()?;
                fields.remove_field("format");
                caps.can_intersect(&peer).then_some(format)
            });
        Self { downstream, fixed_layer, refused_format }
    }

    /// The layer and temporal layer whose caps `frame` gets. They are its own unless the next
    /// element refuses those, as it may after a loss or while a switch is under way.
    pub fn point_for(&self, frame: &DecodedFrame) -> (usize, u8) {
        let own = (frame.layer, frame.temporal_layer);
        let (layer, rate) = self.downstream.nearest(own.0, own.1).unwrap_or(own);
        (self.fixed_layer.unwrap_or(layer), rate)
    }
}
