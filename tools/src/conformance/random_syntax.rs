//! Generates payloads for conformance streams. It runs the reader's side of the syntax on random
//! bins and writes them, so it reaches all that the format allows and no encoder would choose.

use std::ops::RangeInclusive;

use fastrand::Rng;

use gststrata::codec::Tools;
use gststrata::codec::coded::{LayerShared, PictureRefs};
use gststrata::codec::syntax::cabac::Writer;
use gststrata::codec::syntax::coder::BinCoder;
use gststrata::codec::syntax::contexts::{COUNT, SPLIT};
use gststrata::codec::syntax::header::header;
use gststrata::codec::syntax::picture::{join, read_substream, single_substream_flag};
use gststrata::codec::syntax::probability::Probabilities;
use gststrata::codec::syntax::wiener::wiener;
use gststrata::codec::wiener::Filters;

/// How the random bins are distributed.
#[derive(Clone)]
pub struct BinStyle {
    pub qp: RangeInclusive<u8>,
    /// The chance that a block is split.
    pub splits: f32,
    /// From 0, which keeps to the trained probabilities, to 1, which ignores them.
    pub randomness: f32,
    /// The chance that a single bypass bin is 1. Near 1, escape codes reach their largest values.
    pub ones: f32,
}

struct RandomBins {
    writer: Writer,
    random: Rng,
    chances: [f32; COUNT],
    ones: f32,
}

impl RandomBins {
    fn new(style: &BinStyle, mut random: Rng) -> Self {
        let mut chances = Probabilities::trained().0.map(|trained| {
            let trained = trained.of_one() as f32 / 32768.0;
            trained + style.randomness * (random.f32() - trained)
        });
        chances[SPLIT.range()].fill(style.splits);
        Self { writer: Writer::new(Probabilities::even()), random, chances, ones: style.ones }
    }
}

impl BinCoder for RandomBins {
    const READS: bool = true;

    fn bit(&mut self, context: usize, _: bool) -> bool {
        self.writer.bit(context, self.random.f32() < self.chances[context])
    }

    fn bypass(&mut self, count: u32, _: u32) -> u32 {
        let value = match count {
            1 => (self.random.f32() < self.ones).into(),
            _ => self.random.u32(..1 << count),
        };
        self.writer.bypass(count, value)
    }
}

/// A payload for the picture that has `refs`.
pub fn random_payload(
    layer: &LayerShared,
    refs: &PictureRefs,
    style: &BinStyle,
    random: &mut Rng,
) -> Vec<u8> {
    let mut setup = layer.picture_setup(refs).unwrap();
    setup.header.extra_substreams = random.usize(..setup.ctus().h);
    let mut first = loop {
        let mut coder = RandomBins::new(style, random.fork());
        single_substream_flag(&mut coder.writer, &setup);
        let made = header(&mut coder, &setup);
        // The later tools for screens are in a stream only to be used.
        let wastes_tools =
            !made.is_screen && setup.tools.intersects(Tools::SCREEN - Tools::BASE_PROFILE);
        if (setup.lossless || style.qp.contains(&made.qp)) && !wastes_tools {
            setup.header = made;
            break Some(coder);
        }
    };
    let (inputs, start) =
        (refs.motion_inputs(&setup).unwrap(), refs.probabilities(&setup).unwrap());
    let substream = |rows: std::ops::Range<usize>| {
        let mut coder = first.take().unwrap_or_else(|| RandomBins::new(style, random.fork()));
        coder.writer.probabilities = start.clone();
        read_substream(&mut coder, &inputs, rows.clone());
        if rows.end == setup.ctus().h {
            wiener(&mut coder, &setup, &Filters::default());
        }
        coder.writer.finish().0
    };
    join(&setup.substreams().map(substream).collect::<Vec<_>>())
}
