//! Makes up payloads for conformance streams. It runs the reader's side of the syntax on random
//! bins and writes them, so it reaches all that the format allows and no encoder would choose.

use std::ops::RangeInclusive;

use fastrand::Rng;

use super::arithmetic::Writer;
use super::coder::Coder;
use super::contexts::{COUNT, SPLIT};
use super::header::header;
use super::picture::{join, lead, read_substream};
use super::probability::Probabilities;
use super::wiener::wiener;
use crate::codec::coded::{LayerShared, Links};
use crate::codec::wiener::Filters;

/// What kind of bins to make up.
#[derive(Clone)]
pub struct Style {
    pub qp: RangeInclusive<u8>,
    /// The chance that a block is split.
    pub splits: f32,
    /// From 0, which keeps to the trained probabilities, to 1, which ignores them.
    pub freedom: f32,
    /// The chance that a single bypass bin is 1. Near 1, escape codes reach their largest values.
    pub ones: f32,
}

struct Improviser {
    writer: Writer,
    random: Rng,
    chances: [f32; COUNT],
    ones: f32,
}

impl Improviser {
    fn new(style: &Style, mut random: Rng) -> Self {
        let mut chances = Probabilities::trained().0.map(|trained| {
            let trained = trained.of_one() as f32 / 32768.0;
            trained + style.freedom * (random.f32() - trained)
        });
        chances[SPLIT.range()].fill(style.splits);
        Self { writer: Writer::new(Probabilities::even()), random, chances, ones: style.ones }
    }
}

impl Coder for Improviser {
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

/// A payload for the picture that has `links`.
pub fn improvise(layer: &LayerShared, links: &Links, style: &Style, random: &mut Rng) -> Vec<u8> {
    let mut setup = layer.picture_setup(links).unwrap();
    setup.header.cuts = random.usize(..setup.trees().h);
    let mut first = loop {
        let mut coder = Improviser::new(style, random.fork());
        lead(&mut coder.writer, &setup);
        let made = header(&mut coder, &setup);
        if setup.lossless || style.qp.contains(&made.qp) {
            setup.header = made;
            break Some(coder);
        }
    };
    let (scene, start) =
        (links.motion_scene(&setup).unwrap(), links.probabilities(&setup).unwrap());
    let substream = |rows: std::ops::Range<usize>| {
        let mut coder = first.take().unwrap_or_else(|| Improviser::new(style, random.fork()));
        coder.writer.probabilities = start.clone();
        read_substream(&mut coder, &scene, rows.clone());
        if rows.end == setup.trees().h {
            wiener(&mut coder, &setup, &Filters::default());
        }
        coder.writer.finish().0
    };
    join(&setup.substreams().map(substream).collect::<Vec<_>>())
}
