//! The CABAC bins of a stream, and what they cost with other probabilities.

use crate::replay::Replayed;
use gststrata::codec::syntax::{BinCoder, COUNT, Probability, write_substream};

pub struct Bins {
    /// For each context.
    pub coded: Vec<Vec<bool>>,
    /// How many bypass bins follow each context.
    pub bypassed: Vec<u32>,
    last: usize,
}

impl BinCoder for Bins {
    fn bit(&mut self, context: usize, value: bool) -> bool {
        self.coded[context].push(value);
        self.last = context;
        value
    }

    fn bypass(&mut self, count: u32, value: u32) -> u32 {
        self.bypassed[self.last] += count;
        value
    }
}

/// The bins of a stream: for each picture, its parent and its substreams.
pub struct Recording(pub Vec<(Option<usize>, Vec<Bins>)>);

impl Recording {
    pub fn new(pictures: &[Replayed]) -> Self {
        let record = |picture: &Replayed| {
            let substream = |rows| {
                let mut bins =
                    Bins { coded: vec![Vec::new(); COUNT], bypassed: vec![0; COUNT], last: 0 };
                write_substream(&mut bins, &picture.records, rows);
                bins
            };
            (picture.parent, picture.records.setup.substreams().map(substream).collect())
        };
        Self(pictures.iter().map(record).collect())
    }

    /// The bits that `context` takes in each picture, if key frames start it at `start`.
    pub fn bits(&self, context: usize, start: Probability) -> Vec<f32> {
        let mut ends: Vec<Probability> = Vec::with_capacity(self.0.len());
        let picture = |(parent, substreams): &(Option<usize>, Vec<Bins>)| {
            let first = parent.map_or(start, |parent| ends[parent]);
            let (mut probability, mut bits) = (first, 0.0);
            for bins in substreams {
                probability = first;
                for &value in &bins.coded[context] {
                    let one = probability.of_one() as f32 / 32768.0;
                    bits -= if value { one } else { 1.0 - one }.log2();
                    probability.update(value);
                }
            }
            ends.push(probability);
            bits
        };
        self.0.iter().map(picture).collect()
    }
}
