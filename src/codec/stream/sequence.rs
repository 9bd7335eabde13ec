//! What holds for one GOP, from a key frame to the next (HEVC's coded video sequence).

use super::access_unit::AccessUnit;
use super::frame_header::FrameHeader;
use super::key_header::{Position, SequenceHeader};
use super::operating_point::{LayerSet, OperatingPoint};
use super::timing::Timing;

/// What a receiver needs from the encoder in order to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    KeyFrame,
    SwitchPoint(LayerSet),
}

impl Request {
    /// What it takes to start `layers` anew, where only `switchable` can have switch points.
    pub fn for_layers(layers: LayerSet, switchable: LayerSet) -> Option<Self> {
        let can_switch = layers.without(switchable).is_empty();
        (!layers.is_empty()).then_some(if can_switch {
            Self::SwitchPoint(layers)
        } else {
            Self::KeyFrame
        })
    }
}

/// Names one picture of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PictureId {
    pub key_id: u16,
    pub number: u32,
    pub layer: usize,
}

/// Follows the access units that belong to one key frame.
#[derive(Clone, Debug)]
pub struct Sequence {
    pub header: SequenceHeader,
    pub position: Position,
    /// What the stream holds at present.
    pub present: OperatingPoint,
    pub key_id: u16,
    /// The highest frame number so far.
    newest: Option<u32>,
    starts_mini_gop: bool,
    /// The layers that began with this mini-GOP. The rest of it may lack them.
    joined: LayerSet,
}

impl Sequence {
    /// The sequence that `unit` opens, if it is a key frame.
    pub fn start(unit: &AccessUnit) -> Option<Self> {
        let key = unit.key.as_ref()?;
        let mut sequence = Self {
            header: key.sequence.clone(),
            position: key.position,
            present: key.sequence.whole(),
            key_id: unit.frame.key_id,
            newest: None,
            starts_mini_gop: true,
            joined: LayerSet::default(),
        };
        sequence.follow(unit);
        Some(sequence)
    }

    /// The sequence that `unit` belongs to, given that of the unit before. None if its key frame
    /// never came.
    pub fn after(previous: Option<Self>, unit: &AccessUnit) -> Option<Self> {
        Self::start(unit).or_else(|| {
            let mut sequence = previous?;
            sequence.follow(unit).then_some(sequence)
        })
    }

    /// Takes note of the next access unit. False if it belongs to another key frame.
    pub fn follow(&mut self, unit: &AccessUnit) -> bool {
        if unit.frame.key_id != self.key_id {
            return false;
        }
        self.starts_mini_gop = Some(unit.frame.number) > self.newest;
        self.newest = self.newest.max(Some(unit.frame.number));
        let (whole, before) = (self.header.whole(), self.present.layers);
        let has_layer =
            |point: &OperatingPoint| !point.layers.intersection(whole.layers).is_empty();
        if let Some(point) = unit.operating_point.filter(has_layer) {
            self.present = point;
        } else if unit.key.is_none() {
            // The unit that announced a larger operating point may have been lost.
            self.present.layers = self.present.layers.union(unit.layers());
        }
        self.present.temporal_layer =
            self.present.temporal_layer.max(unit.frame.temporal_layer).min(whole.temporal_layer);
        self.present.layers = self.present.layers.intersection(whole.layers);
        if self.starts_mini_gop {
            self.joined = self.present.layers.without(before);
        }
        true
    }

    /// What the last access unit must hold, unless it has been cut short.
    pub fn due(&self) -> OperatingPoint {
        let excused = if self.starts_mini_gop { LayerSet::default() } else { self.joined };
        OperatingPoint { layers: self.present.layers.without(excused), ..self.present }
    }

    /// Takes the layers beyond `layers` to be cut out, unless that leaves none. True if any were.
    pub(super) fn cut_to(&mut self, layers: LayerSet) -> bool {
        let left = self.present.layers.intersection(layers);
        !left.is_empty() && std::mem::replace(&mut self.present.layers, left) != left
    }

    /// Whether the last access unit is shown after all before it. Only there can a change of layer
    /// take effect without the output flipping back and forth.
    pub fn starts_mini_gop(&self) -> bool {
        self.starts_mini_gop
    }

    /// A frame's times, from the start of the stream.
    pub fn timing(&self, frame: &FrameHeader) -> Timing {
        self.timing_at(frame, self.present.temporal_layer)
    }

    /// The same, with the duration that the frame has when `temporal_layer` is the highest.
    pub fn timing_at(&self, frame: &FrameHeader, temporal_layer: u8) -> Timing {
        let step = self.header.frame_step(temporal_layer);
        let (frames, rate) = (step - frame.number % step, self.header.video.frame_rate);
        frame.timing.resolve(frame.number, frames, rate, self.position.time)
    }

    /// The highest temporal layer to pass on from the last access unit, `frame`, on, given the
    /// one so far and the one that is wanted.
    pub fn next_temporal_layer(&self, frame: &FrameHeader, current: u8, wanted: u8) -> u8 {
        let wanted = wanted.min(self.present.temporal_layer);
        let may_change = self.starts_mini_gop && (wanted < current || frame.temporal_layer == 0);
        if may_change { wanted } else { current }
    }

    /// What it takes to start on `layers` between key frames.
    pub fn request_for(&self, layers: LayerSet) -> Request {
        if layers.iter().all(|layer| self.header.layers[layer].prediction.applies(false)) {
            Request::SwitchPoint(layers)
        } else {
            Request::KeyFrame
        }
    }
}
