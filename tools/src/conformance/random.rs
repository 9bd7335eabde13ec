//! Streams of random syntax, which reach what no encoder would choose.

use fastrand::Rng;

use super::random_syntax::{BinStyle, random_payload};
use super::recipe::{Recipe, formats, recipe};
use gststrata::codec::ChromaFormat::{self, Grey, Yuv420, Yuv422, Yuv444};
use gststrata::codec::InterLayerPrediction::{Off, On};
use gststrata::codec::coded::{CodedPicture, LayerShared, MAX_TEMPORAL_REFERENCES, PictureRefs};
use gststrata::codec::dsp::Kernels;
use gststrata::codec::schedule::Promise;
use gststrata::codec::stream::{
    AccessUnitWriter, FrameHeader, KeyHeader, Layer, Position, Ratio, SequenceHeader, UnitHeader,
    VideoDescription,
};
use gststrata::codec::{ChromaSiting, Format, Picture, Tools};

pub const MODERATE: BinStyle = BinStyle { qp: 10..=40, splits: 0.65, randomness: 0.5, ones: 0.5 };
/// Levels, vectors, weights and taps that saturate or wrap.
pub const EXTREME: BinStyle = BinStyle { qp: 0..=63, splits: 0.4, randomness: 0.8, ones: 0.9 };

#[derive(Clone)]
pub struct Spec {
    chroma: ChromaFormat,
    /// Width, height and depth.
    layers: Vec<(usize, usize, u8)>,
    pub lossless: bool,
    pub tools: Tools,
    /// In decoding order. Each has a DPB slot of its own.
    pub numbers: &'static [u32],
    pub style: BinStyle,
}

impl Spec {
    pub fn new(chroma: ChromaFormat, layers: &[(usize, usize, u8)]) -> Self {
        let (layers, numbers) = (layers.to_vec(), &[0, 4, 2, 1, 3, 7, 5, 6]);
        Self {
            chroma,
            layers,
            lossless: false,
            tools: Tools::BASE_PROFILE,
            numbers,
            style: MODERATE,
        }
    }

    fn header(&self, random: &mut Rng) -> SequenceHeader {
        let layer = |(index, &(width, height, depth))| Layer {
            format: Format { width, height, depth, chroma: self.chroma },
            prediction: if index > 0 { On } else { Off },
            lossless: self.lossless && index + 1 == self.layers.len(),
        };
        SequenceHeader {
            external_base: false,
            intra_refresh: false,
            layers: self.layers.iter().enumerate().map(layer).collect(),
            temporal_layers: 1,
            reorder_depths: [6, 0, 0, 0],
            tools: self.tools,
            video: VideoDescription {
                frame_rate: Ratio::new(25, 1),
                siting: ChromaSiting { left: random.bool(), top: random.bool() },
                ..VideoDescription::default()
            },
        }
    }

    fn frame(&self, index: usize) -> FrameHeader {
        let number = self.numbers[index];
        let mut earlier = self.numbers[..index].to_vec();
        earlier.sort_by_key(|other| other.abs_diff(number));
        let (before, after): (Vec<u32>, Vec<u32>) = earlier.iter().partition(|&&n| n < number);
        let references = FrameHeader::interleave(&before, &after, MAX_TEMPORAL_REFERENCES);
        FrameHeader { number, slot: Some(index as u8), references, ..FrameHeader::default() }
    }

    fn stream(&self, mut random: Rng) -> Vec<u8> {
        let key = KeyHeader { sequence: self.header(&mut random), position: Position::default() };
        let setups = key.sequence.setups(Kernels::SCALAR).into_iter();
        let mut layers: Vec<_> =
            setups.map(|setup| (LayerShared::new(setup), Vec::new())).collect();
        let mut stream = Vec::new();
        for frame in (0..self.numbers.len()).map(|index| self.frame(index)) {
            let (number, is_key) = (frame.number, frame.number == 0);
            let mut writer = AccessUnitWriter::new(is_key.then_some(&key), &frame);
            if is_key {
                writer.operating_point(key.sequence.whole());
            }
            let mut below = None;
            for (layer, (shared, dpb)) in layers.iter_mut().enumerate() {
                let mut references = frame.references.clone();
                references.retain(|_| random.u8(..8) > 0);
                let find = |&number: &u32| dpb.iter().find(|p: &&CodedPicture| p.number == number);
                let refs = PictureRefs {
                    number,
                    references: references.iter().filter_map(find).cloned().collect(),
                    below: below.filter(|_| random.u8(..8) > 0),
                    is_reference: true,
                };
                let payload = random_payload(shared, &refs, &self.style, &mut random);
                let (switch_point, uses_below) = (is_key, refs.below.is_some());
                let header =
                    UnitHeader { layer, switch_point, leading: false, uses_below, references };
                writer.picture(&header, &payload);
                let no_samples =
                    Picture::new(Format { width: 1, height: 1, ..shared.setup.format });
                let records = Promise::ready(shared.parse(&refs, &payload).unwrap().0);
                dpb.push(CodedPicture { number, records, picture: Promise::ready(no_samples) });
                below = dpb.last().cloned();
            }
            stream.extend(writer.finish());
        }
        stream
    }
}

pub fn named(name: &str, spec: Spec) -> Recipe {
    let seed = crc32fast::hash(name.as_bytes()).into();
    recipe(&format!("random-{name}"), move || spec.stream(Rng::with_seed(seed)))
}

pub fn recipes() -> Vec<Recipe> {
    let mut recipes = Vec::new();
    for (index, (name, chroma, depth)) in formats().enumerate() {
        let lower = [(66, 38, 8), (88, 50, depth), (47, 74, 8), (17, 10, depth)][index % 4];
        let mut spec = Spec::new(chroma, &[lower, (132 - index % 2, 76 - index % 3, depth)]);
        if index % 2 == 1 {
            spec.tools -= Tools::TRELLIS_QUANTISATION;
        }
        recipes.push(named(&name, spec));
    }
    for (name, chroma, depth) in
        [("420-8bit", Yuv420, 8), ("422-10bit", Yuv422, 10), ("444-12bit", Yuv444, 12)]
    {
        let spec = Spec { style: EXTREME, ..Spec::new(chroma, &[(37, 20, 8), (96, 40, depth)]) };
        recipes.push(named(&format!("wild-{name}"), spec));
    }
    for (name, splits) in [("large", 0.35), ("small", 0.75)] {
        let style = BinStyle { splits, ..MODERATE };
        let spec = Spec::new(Yuv420, &[(132, 100, 8), (264, 200, 8)]);
        let spec = Spec { numbers: &[0, 2, 1, 3], style, ..spec };
        recipes.push(named(&format!("{name}-blocks"), spec));
    }
    let plain = Spec::new(Yuv420, &[(40, 24, 8), (80, 40, 8)]);
    let [even_tools, odd_tools] = [0x555, 0xaaa].map(Tools::from_bits_truncate);
    let eight = [
        (1, 1, 8),
        (8, 3, 8),
        (9, 6, 8),
        (9, 24, 10),
        (20, 25, 10),
        (40, 25, 12),
        (40, 25, 12),
        (41, 33, 12),
    ];
    let rare_splits = BinStyle { splits: 0.04, randomness: 0.1, ..MODERATE };
    let finest = BinStyle { qp: 0..=2, splits: 0.2, ..MODERATE };
    let coarsest = BinStyle { qp: 58..=63, ..MODERATE };
    let lossless = Spec::new(Yuv422, &[(40, 24, 8), (100, 44, 10)]);
    let long =
        |layer| Spec { numbers: &[0, 1], style: rare_splits.clone(), ..Spec::new(Grey, &[layer]) };
    recipes.extend([
        named("even-tools", Spec { tools: even_tools, ..plain.clone() }),
        named("odd-tools", Spec { tools: odd_tools, ..plain.clone() }),
        named("finest", Spec { style: finest, ..Spec::new(Yuv444, &[(128, 64, 12)]) }),
        named("coarsest", Spec { style: coarsest, ..Spec::new(Yuv420, &[(80, 72, 12)]) }),
        named("lossless", Spec { lossless: true, ..lossless }),
        named("far-references", Spec { numbers: &[0, 1, 700, 300, 699, 301, 2, 1000], ..plain }),
        named("eight-layers", Spec::new(Yuv420, &eight)),
        named("widest", long((8192, 66, 8))),
        named("tallest", long((16, 8192, 8))),
    ]);
    recipes
}
