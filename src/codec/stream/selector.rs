//! Sub-bitstream extraction: cuts an operating point out of a stream, by headers alone.

use super::access_unit::AccessUnit;
use super::bitrate::RateMeter;
use super::limits::LayerLimits;
use super::operating_point::{LayerSet, OperatingPoint};
use super::sequence::{Request, Sequence};
use super::timing::Timing;
use crate::codec::error::Error;

#[derive(Clone, Debug, Default)]
pub struct Selected {
    pub bytes: Option<Vec<u8>>,
    /// Its times from the start of the stream. The duration covers the frames that are dropped.
    pub timing: Timing,
    /// What would let the selector reach the operating point that is wanted.
    pub request: Option<Request>,
    /// Whether even the lowest operating point is beyond the bitrate.
    pub exceeds_bitrate: bool,
    /// Whether damage has cost the whole frame, so that no decoder will see it and say so.
    pub is_lost: bool,
}

/// Drops the units above an operating point. What is left is a valid stream.
#[derive(Default)]
pub struct Selector {
    sequence: Option<Sequence>,
    /// What is being passed on.
    point: Option<OperatingPoint>,
    /// What the receiver was last told.
    announced: Option<OperatingPoint>,
    /// The layers that began at the switch point of this mini-GOP.
    joined: LayerSet,
    /// Whether this GOP's key header was left out, as only an external base was wanted.
    lacks_key_header: bool,
    bytes_written: u64,
    max_bitrate: Option<u32>,
    meter: RateMeter,
}

impl Selector {
    /// Keeps to the operating points whose measured rate is within so many kbit/s. It may change
    /// from one access unit to the next.
    pub fn set_max_bitrate(&mut self, kbits: Option<u32>) {
        self.max_bitrate = kbits;
    }

    /// [`Self::select_carried`], for a bare access unit.
    #[cfg(any(test, feature = "internals"))]
    pub fn select(&mut self, data: &[u8], limits: &LayerLimits) -> Result<Selected, Error> {
        self.select_carried(data, data.len(), limits)
    }

    /// Takes the next access unit, under new `limits`. Goes up at a key frame or a switch point.
    /// `size` is its bytes, with those of an external base that carries it.
    pub fn select_carried(
        &mut self,
        data: &[u8],
        size: usize,
        limits: &LayerLimits,
    ) -> Result<Selected, Error> {
        let unit = &AccessUnit::parse(data)?;
        if let Some((key, old)) = unit.key.as_ref().zip(self.sequence.as_ref())
            && key.sequence != old.header
        {
            self.meter = RateMeter::default();
        }
        self.sequence = Sequence::after(self.sequence.take(), unit);
        let Some(sequence) = &self.sequence else {
            return Ok(Selected { request: Some(Request::KeyFrame), ..Selected::default() });
        };
        let (header, is_key) = (&sequence.header, unit.key.is_some());
        self.meter.count(sequence, unit, size, self.max_bitrate);
        let allowed = limits.layers(header).intersection(sequence.present.layers);
        let wanted = allowed.best(self.meter.layers()).or(sequence.present.layers.best(allowed));
        let wanted = wanted.unwrap_or(0);
        let allowed = allowed.intersection(LayerSet::below(wanted + 1));

        let mut point = self.point.filter(|_| !is_key).unwrap_or(sequence.present);
        self.lacks_key_header &= !is_key;
        if sequence.starts_mini_gop() && !self.lacks_key_header {
            let switch_points = unit.pictures.iter().filter(|picture| picture.switch_point);
            let usable = point.layers.union(switch_points.map(|picture| picture.layer).collect());
            let reachable = (sequence.present.layers.iter())
                .filter(|&layer| header.needed_for(layer, false).without(usable).is_empty());
            let layer = reachable.collect::<LayerSet>().best(allowed);
            let layers = layer.map_or(point.layers, |layer| header.needed_for(layer, false));
            self.joined = layers.without(point.layers);
            point.layers = layers;
        }
        // For the layer that is passed on, which may not be the wanted one yet.
        let affordable = self.meter.temporal_layer(point.layer());
        let wanted_temporal = limits.temporal_layer(header).unwrap_or(0).min(affordable);
        point.temporal_layer =
            sequence.next_temporal_layer(&unit.frame, point.temporal_layer, wanted_temporal);
        self.point = Some(point);

        let missing = header.needed_for(wanted, false).without(point.layers);
        let request = match self.lacks_key_header {
            true => Request::KeyFrame,
            false => sequence.request_for(missing),
        };
        let mut selected = Selected {
            bytes: None,
            timing: sequence.timing_at(&unit.frame, point.temporal_layer),
            request: (!missing.is_empty()).then_some(request),
            exceeds_bitrate: sequence.present.layers.intersection(self.meter.layers()).is_empty(),
            is_lost: false,
        };
        let leading = unit.pictures.iter().filter(|picture| picture.leading);
        let useless = self.joined.intersection(leading.map(|picture| picture.layer).collect());
        let layers = header.needed_for(point.layer(), is_key).without(useless);
        let has_picture = !layers.intersection(unit.layers()).is_empty();
        let is_wanted = unit.frame.temporal_layer <= point.temporal_layer;
        selected.is_lost = is_wanted && unit.damaged && !has_picture;
        // An external base needs nothing of ours, once a receiver has been told of the cut.
        let is_base_alone = |point: OperatingPoint| point.layer() == 0;
        let is_plain = header.external_base
            && limits.layers(header).highest() <= Some(0)
            && is_base_alone(point)
            && self.announced.is_none_or(is_base_alone);
        self.lacks_key_header |= is_plain && is_key;
        if is_wanted && (has_picture || is_key) && !is_plain && !self.lacks_key_header {
            if unit.key.as_ref().is_some_and(|key| key.position.bytes == 0) {
                self.bytes_written = 0;
            }
            let changed = self.announced.replace(point) != Some(point);
            let announce = (is_key || changed).then_some(point);
            let bytes = unit.extract(layers, announce, self.bytes_written)?;
            self.bytes_written += bytes.len() as u64;
            selected.bytes = Some(bytes);
        }
        Ok(selected)
    }

    /// The sequence and the operating point that are being passed on.
    pub fn current(&self) -> Option<(Sequence, OperatingPoint)> {
        self.sequence.clone().zip(self.point)
    }
}
