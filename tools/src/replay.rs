//! Turns a stream back into block records, for tests and for training.

use std::collections::HashMap;

use gststrata::codec::coded::{CodedPicture, LayerSetup, LayerShared, PictureRefs};
use gststrata::codec::dsp::Kernels;
use gststrata::codec::schedule::Promise;
use gststrata::codec::stream::{AccessUnit, Layer, Scanned, Scanner};
use gststrata::codec::syntax::PictureRecords;
use gststrata::codec::{Error, Format, Picture};

/// The access units of a whole stream.
pub fn access_units(mut stream: &[u8]) -> Result<Vec<&[u8]>, Error> {
    let (mut scanner, mut units) = (Scanner::default(), Vec::new());
    while !stream.is_empty() {
        let Scanned::AccessUnit(length) = scanner.scan(stream, true)? else {
            return Err(Error::Damaged);
        };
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
    let mut dpb: HashMap<(usize, u32), (usize, CodedPicture)> = HashMap::new();
    for bytes in access_units(stream)? {
        let unit = AccessUnit::parse(bytes)?;
        if let Some(sequence) = unit.key.as_ref().map(|key| &key.sequence) {
            let setup = |layer: &Layer| LayerSetup {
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
            let linked = own.chain(below).map(|key| dpb.get(&key).cloned().ok_or(Error::Damaged));
            let (indices, mut references): (Vec<_>, Vec<_>) = linked.collect::<Result<_, _>>()?;
            let below = references.pop_if(|_| picture.uses_below);
            let refs = PictureRefs { number, references, below, is_reference: true };
            let (inherited, records) = layer.parse(&refs, picture.payload)?;
            let no_samples = Picture::new(Format { width: 1, height: 1, ..layer.setup.format });
            let coded = CodedPicture {
                number,
                records: Promise::ready(inherited),
                picture: Promise::ready(no_samples),
            };
            dpb.insert((picture.layer, number), (pictures.len(), coded));
            let parent = indices.get(records.setup.header.primary_ref).copied();
            pictures.push(Replayed { records, layer: picture.layer, parent });
        }
    }
    Ok(pictures)
}
