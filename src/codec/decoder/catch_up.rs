//! Reaches a higher layer without a switch point, by decoding it from the key frame on.

use super::dpb::Dpb;
use super::ladder_decoder::{BasePictures, LadderDecoder, Pictures};
use crate::codec::coded::CodedPicture;
use crate::codec::error::Error;
use crate::codec::stream::{AccessUnit, LayerSet, SequenceHeader};

/// Beyond either limit catching up is given up until the next key frame.
const MAX_BYTES: usize = 64 << 20;
const MAX_FRAMES: usize = 4096;
/// Old frames to decode for each new one. More would catch up sooner, at a higher peak of load.
const FRAMES_PER_PLAYED_FRAME: usize = 5;

/// A second decode of the GOP, at a higher layer.
struct Replay {
    layer: usize,
    dpb: Dpb<CodedPicture>,
    done: usize,
    newest: Pictures,
}

/// Keeps the coded frames since the key frame, and decodes them again on demand.
#[derive(Default)]
pub struct CatchUp {
    /// The reference frames of temporal layer 0, with their ids. No other outlives the next frame
    /// of that layer.
    frames: Vec<(u64, Box<[u8]>)>,
    bytes: usize,
    given_up: bool,
    /// What the DPB would hold if every layer were decoded.
    ideal: Dpb<()>,
    replay: Option<Replay>,
}

impl CatchUp {
    /// The layers of `unit` that catching up would make decodable.
    pub fn reachable(&self, unit: &AccessUnit) -> LayerSet {
        if self.given_up { LayerSet::default() } else { self.ideal.decodable(unit) }
    }

    pub fn record(&mut self, id: u64, unit: &AccessUnit, data: &[u8]) {
        if self.given_up || unit.frame.temporal_layer > 0 || unit.frame.slot.is_none() {
            return;
        }
        self.bytes += data.len();
        if self.bytes > MAX_BYTES || self.frames.len() == MAX_FRAMES {
            return self.give_up();
        }
        self.ideal.advance(unit, LayerSet::ALL, |_, _, _| ());
        self.frames.push((id, data.into()));
    }

    pub fn give_up(&mut self) {
        *self = Self { given_up: true, ..Self::default() };
    }

    /// Sets the layer to catch up on, or none.
    pub fn set_layer(&mut self, layer: Option<usize>) {
        if self.replay.as_ref().map(|replay| replay.layer) != layer {
            let (dpb, newest) = Default::default();
            self.replay = layer.map(|layer| Replay { layer, dpb, done: 0, newest });
        }
    }

    pub fn is_catching_up(&self) -> bool {
        self.replay.is_some()
    }

    /// Does the share of the work that goes with `played` frames.
    pub fn work(
        &mut self,
        decoders: &mut LadderDecoder,
        pictures: &mut dyn BasePictures,
        header: &SequenceHeader,
        played: usize,
    ) -> Result<(), Error> {
        let Some(replay) = &mut self.replay else { return Ok(()) };
        for (id, data) in
            self.frames.iter().skip(replay.done).take(FRAMES_PER_PLAYED_FRAME * played)
        {
            replay.done += 1;
            let Ok(unit) = AccessUnit::parse(data) else { continue };
            let base = decoders.external_picture(header, (*id, &unit), pictures)?;
            if header.external_base && base.is_none() {
                drop(unit);
                self.give_up();
                break;
            }
            let within =
                replay.dpb.decodable(&unit).intersection(LayerSet::below(replay.layer + 1));
            let started = decoders.decode(header, &mut replay.dpb, &unit, within.highest(), base);
            // Keeps two frames in flight. A failure shows in the frames that depend on it.
            for (_, older) in std::mem::replace(&mut replay.newest, started) {
                let _ = older.picture.wait();
            }
        }
        Ok(())
    }

    /// The DPB with the layer that was set, once it has caught up.
    pub fn finish(&mut self) -> Option<Dpb<CodedPicture>> {
        self.replay.take_if(|replay| replay.done == self.frames.len()).map(|replay| replay.dpb)
    }
}
