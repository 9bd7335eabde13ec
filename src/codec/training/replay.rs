//! Turns a stream back into block records and bins.

use std::collections::HashMap;

use crate::codec::coded::{CodedPicture, LayerSetup, LayerShared, Links};
use crate::codec::dsp::Kernels;
use crate::codec::error::Error;
use crate::codec::format::Format;
use crate::codec::picture::Picture;
use crate::codec::schedule::Promise;
use crate::codec::stream::{AccessUnit, Scan, scan};
use crate::codec::syntax::{COUNT, Coder, PictureRecords, Probability, write_substream};

/// The access units of a whole stream.
pub fn access_units(mut stream: &[u8]) -> Result<Vec<&[u8]>, Error> {
    let mut units = Vec::new();
    while !stream.is_empty() {
        let Scan::AccessUnit(length) = scan(stream, true)? else { return Err(Error::Damaged) };
        units.extend(stream.split_off(..length));
    }
    Ok(units)
}

pub struct Replayed {
    pub records: PictureRecords,
    pub layer: usize,
    /// The index of the picture whose probabilities it inherits.
    pub parent: Option<usize>,
}

/// All pictures of a stream, in coding order.
pub fn pictures(stream: &[u8]) -> Result<Vec<Replayed>, Error> {
    let (mut pictures, mut layers) = (Vec::new(), Vec::new());
    let mut store: HashMap<(usize, u32), (usize, CodedPicture)> = HashMap::new();
    for bytes in access_units(stream)? {
        let unit = AccessUnit::parse(bytes)?;
        if let Some(sequence) = unit.key.as_ref().map(|key| &key.sequence) {
            let setup = |layer: &crate::codec::Layer| LayerSetup {
                format: layer.format,
                below: None,
                siting: sequence.video.siting,
                tools: sequence.tools,
                lossless: layer.lossless,
                kernels: Kernels::SCALAR,
            };
            layers = sequence.layers.iter().map(setup).map(LayerShared::new).collect();
        }
        let number = unit.frame.number;
        for picture in unit.pictures.iter() {
            let layer = layers.get(picture.layer).ok_or(Error::Damaged)?;
            let own = picture.references.iter().map(|&other| (picture.layer, other));
            let below = picture.uses_below.then(|| (picture.layer.wrapping_sub(1), number));
            let linked = own.chain(below).map(|key| store.get(&key).cloned().ok_or(Error::Damaged));
            let (indices, mut references): (Vec<_>, Vec<_>) = linked.collect::<Result<_, _>>()?;
            let below = references.pop_if(|_| picture.uses_below);
            let links = Links { number, references, below, is_reference: true };
            let (inherited, records) = layer.parse(&links, picture.payload)?;
            let no_samples = Picture::new(Format { width: 1, height: 1, ..layer.setup.format });
            let coded = CodedPicture::ready(number, inherited, no_samples);
            store.insert((picture.layer, number), (pictures.len(), coded));
            let parent = indices.get(records.setup.header.parent).copied();
            pictures.push(Replayed { records, layer: picture.layer, parent });
        }
    }
    Ok(pictures)
}

impl CodedPicture {
    fn ready(number: u32, records: crate::codec::coded::Records, picture: Picture) -> Self {
        Self {
            number,
            records: Promise::ready(records),
            picture: Promise::ready(picture),
            below: Promise::ready(None),
        }
    }
}

/// The bins of one substream.
pub struct Bins {
    /// For each context.
    pub coded: Vec<Vec<bool>>,
    /// How many bypass bins follow each context.
    pub bypassed: Vec<u32>,
    last: usize,
}

impl Coder for Bins {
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
