//! Each tool is chosen by the encoder where it suits, and pays there.

use super::*;
use gststrata::codec::block::{
    Block, Motion, MotionVector, Partition, Prediction, TransformChoice,
};
use strata_tools::replay::{Replayed, pictures};

const FORMAT: Format = Format { width: 256, height: 64, depth: 8, chroma: ChromaFormat::Yuv420 };

struct Coded {
    pictures: Vec<Replayed>,
    bytes: usize,
    /// Of the top layer's luma.
    psnr: f64,
}

impl Coded {
    /// The share of the bytes that is saved. A decibel is worth about 12% of them here.
    fn gain_over(&self, other: &Self) -> f64 {
        0.12 * (self.psnr - other.psnr) - (self.bytes as f64 / other.bytes as f64).ln()
    }

    fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.pictures.iter().flat_map(|picture| &picture.records.rows).flat_map(|row| &row.blocks)
    }

    fn pairs(&self) -> impl Iterator<Item = TransformChoice> {
        let rows = self.pictures.iter().flat_map(|picture| &picture.records.rows);
        rows.flat_map(|row| &row.coded_groups).map(|coded_group| coded_group.pair)
    }
}

/// Codes grey frames whose luma `paint` gives by frame, column and row, and checks that they play.
fn code_as(
    format: Format,
    layers: &str,
    tools_off: Tools,
    frames: u64,
    paint: impl Fn(f32, usize, usize) -> f32,
) -> Coded {
    let config = EncoderConfig { format, preset: Preset::Slow, tools_off, ..config(layers, 1, 0) };
    code_with(config, frames, paint)
}

fn code_with(
    config: EncoderConfig,
    frames: u64,
    paint: impl Fn(f32, usize, usize) -> f32,
) -> Coded {
    let (format, config) =
        (config.format, EncoderConfig { perceptual: false, quantizer: 22.0, ..config });
    let source = |id: u64| {
        let mut picture = scene(format, 0);
        for y in 0..format.height {
            let row = picture.row_mut(0, y).iter_mut().enumerate();
            row.for_each(|(x, sample)| *sample = paint(id as f32, x, y) as u8);
        }
        (0..format.height).for_each(|y| picture.row_mut(1 + y % 2, y / 2).fill(128));
        picture
    };
    let packets = encode_with(&config, frames, |_, frame| frame.picture = source(frame.id));
    let error =
        |frame: &DecodedFrame| video::mean_square_error(&source(frame.id), frame.picture(), 0);
    let error = play_all(&packets).frames.iter().map(error).sum::<f64>() / frames as f64;
    let psnr = 10.0 * (255.0 * 255.0 / error).log10();
    let stream: Vec<u8> = packets.into_iter().flat_map(|packet| packet.bytes).collect();
    Coded { pictures: pictures(&stream).unwrap(), bytes: stream.len(), psnr }
}

fn code(layers: &str, off: Tools, frames: u64, paint: fn(f32, usize, usize) -> f32) -> Coded {
    code_as(FORMAT, layers, off, frames, paint)
}

fn noise(x: usize, y: usize) -> f32 {
    fastrand::Rng::with_seed((x * 1000 + y) as u64).f32()
}

/// Hills of several sizes, like the detail of a photograph.
fn terrain(x: f32, y: f32) -> f32 {
    let octave = |side: f32| {
        let (u, v) = (x / side + 100.0, y / side + 100.0);
        let mix = |a: f32, b: f32, share: f32| a + (b - a) * share;
        let row = |row: usize| mix(noise(u as usize, row), noise(u as usize + 1, row), u.fract());
        side.sqrt() * mix(row(v as usize), row(v as usize + 1), v.fract())
    };
    // Terraces give it edges.
    let height = 15.0 * [23.0, 11.0, 5.0, 2.3].map(octave).iter().sum::<f32>();
    height + if octave(17.0) > 2.0 { 50.0 } else { 0.0 }
}

/// Bands that slide against one another, and grow less alike with time.
fn shearing(time: f32, x: usize, y: usize) -> f32 {
    let speed = [2.0, -1.0, 0.0, 3.0, -2.5][(x / 40 + 2 * (y / 24)) % 5];
    terrain(x as f32 + speed * time, y as f32) + 0.08 * time * terrain(y as f32, x as f32)
}

/// Four glyphs of random dots, in random order.
fn text(_: f32, x: usize, y: usize) -> f32 {
    let glyph = (4.0 * noise(x / 16, y / 16)) as usize;
    if y % 16 > 3 && x % 16 < 12 && noise(x % 16 + 16 * glyph, y % 16) > 0.5 { 20.0 } else { 235.0 }
}

#[test]
fn residuals_choose_other_pairs_and_that_pays() {
    // On a smaller picture the gain would be lost among the search's chance decisions.
    let format = Format { height: 320, ..FORMAT };
    let [with, without] = [Tools::PAIR_INFERENCE, Tools::TRANSFORM_PAIRS]
        .map(|off| code_as(format, "1", off, 2, shearing));
    for index in 0..6 {
        assert!(with.pairs().any(|pair| pair == TransformChoice::Index(index)), "pair {index}");
    }
    let is_default =
        |pair| matches!(pair, TransformChoice::Index(0) | TransformChoice::TransformSkip);
    assert!(without.pairs().all(is_default));
    assert!(with.gain_over(&without) > 0.0, "{}", with.gain_over(&without));
}

/// Ten frames with reordering.
fn code_reordered(preset: Preset, tools: [Tools; 2], paint: fn(f32, usize, usize) -> f32) -> Coded {
    let [tools_on, tools_off] = tools;
    code_with(
        EncoderConfig { format: FORMAT, preset, tools_on, tools_off, ..config("1", 1, 16) },
        10,
        paint,
    )
}

#[test]
fn refinement_follows_motion_that_varies_within_blocks() {
    let rippling = |time: f32, x: usize, y: usize| {
        let (x, y) = (x as f32, y as f32);
        terrain(x + time * (0.6 + 0.5 * (y / 9.0).sin()), y + 0.4 * time * (x / 13.0).sin())
    };
    // The search for real time plans without it, and must still reconstruct what a decoder does.
    for preset in [Preset::Medium, Preset::Ultrafast] {
        let (tool, none) = (Tools::MOTION_REFINEMENT, Tools::empty());
        let [with, without] =
            [[tool, none], [none, tool]].map(|tools| code_reordered(preset, tools, rippling));
        assert!(with.gain_over(&without) > 0.01, "{preset:?}: {}", with.gain_over(&without));
    }
}

#[test]
fn intra_blocks_send_the_rank_of_their_pair() {
    let [ranked, indexed] =
        [Tools::empty(), Tools::PAIR_INFERENCE].map(|off| code("1", off, 1, shearing));
    let count = |coded: &Coded, choice| coded.pairs().filter(|&pair| pair == choice).count();
    let ranks = [0, 1, 2, 3, 4, 5].map(|rank| count(&ranked, TransformChoice::Rank(rank)));
    let indices = [0, 1, 2, 3, 4, 5].map(|index| count(&indexed, TransformChoice::Index(index)));
    assert!(2 * ranks[0] > ranks.iter().sum::<usize>() && ranks[2] > 0, "{ranks:?}");
    assert_ne!(ranks, indices, "the ranking ignores the neighbours");
    // A rank that stood for the wrong pair would wreck its block.
    assert!(ranked.psnr > indexed.psnr - 0.2);
}

#[test]
fn the_search_uses_every_kind_of_block() {
    let coded = code("1", Tools::empty(), 5, shearing);
    let has = |intra, partition| {
        coded.blocks().any(|b| b.is_intra() == intra && b.partition == partition)
    };
    for partition in [Partition::Whole, Partition::HALF_ROWS, Partition::HALF_COLUMNS] {
        assert!(has(true, partition) && has(false, partition), "{partition:?}");
    }
    assert!(
        coded.blocks().any(|block| !block.is_intra() && block.transforms.root != Partition::Whole)
    );
    let motions = coded.blocks().filter_map(|block| match block.prediction {
        Prediction::Inter([part, _]) => Some(part.motion),
        _ => None,
    });
    assert!(motions.into_iter().any(|motion| motion.is_bipred()));
}

#[test]
fn a_narrow_band_that_moves_gets_an_asymmetric_partition() {
    let band = |time: f32, x: usize, y: usize| {
        terrain(x as f32 + if y < 16 { 2.0 * time } else { 0.0 }, y as f32)
    };
    let partitions: Vec<_> =
        code("1", Tools::empty(), 4, band).blocks().map(|block| block.partition).collect();
    assert!(partitions.contains(&Partition::Rows(1)));
}

#[test]
fn text_is_copied_and_skips_the_transform() {
    let [with, without] =
        [Tools::SCREEN - Tools::BLOCK_COPY, Tools::SCREEN].map(|off| code("1", off, 1, text));
    assert!(2 * with.bytes < without.bytes, "{} against {}", with.bytes, without.bytes);
    assert!(with.psnr > without.psnr - 1.0);
    assert!(without.pairs().any(|pair| pair == TransformChoice::TransformSkip));
}

#[test]
fn a_still_screen_takes_next_to_no_bytes() {
    let [one, many] = [1, 21].map(|frames| code("1", Tools::empty(), frames, text).bytes);
    assert!(many - one <= 20 * 20, "{}", many - one);
}

#[test]
fn weights_follow_a_fade() {
    let fade = |time: f32, x, y| 16.0 + terrain(x as f32, y as f32) * (1.0 - time / 8.0);
    let [with, without] =
        [Tools::empty(), Tools::WEIGHTED_PREDICTION].map(|off| code("1", off, 6, fade));
    assert!(with.bytes < without.bytes && with.psnr > without.psnr + 0.5);
}

#[test]
fn an_upper_layer_takes_its_texture_from_below() {
    let alone = ["1:q+3,1", "1/2,1"].map(|layers| code(layers, Tools::empty(), 1, shearing));
    for coded in alone {
        let upper =
            coded.pictures.iter().filter(|picture| picture.layer == 1 && picture.parent == Some(0));
        let blocks = upper.flat_map(|picture| &picture.records.rows).flat_map(|row| &row.blocks);
        let area: usize =
            blocks.filter(|block| !block.is_intra()).map(|block| block.area.size().area()).sum();
        assert!(2 * area > FORMAT.width * FORMAT.height);
    }
}

#[test]
fn an_upper_layer_predicts_its_motion_from_below_scaled() {
    let coded =
        code("1/2,1", Tools::empty(), 2, |time, x, y| terrain(x as f32 + 4.0 * time, y as f32));
    let upper = &coded.pictures[3].records;
    let area = upper.rows[0].blocks[0].area;
    let motion = Motion::single(0, MotionVector::new(16, 0));
    assert_eq!(upper.setup.below.as_ref().unwrap().motion(area), motion);
    // The first block has no neighbour to take it from.
    let Prediction::Inter([part, _]) = upper.rows[0].blocks[0].prediction else { panic!("intra") };
    assert_eq!((part.merge, part.motion), (Some(0), motion));
}

#[test]
fn a_decoder_that_resamples_only_some_ctus_gets_the_same_pictures() {
    // Something new appears in one of four CTUs at a time, so that one reads the layer below.
    let flash = |time: f32, x: usize, y: usize| {
        let shift = if x / 64 + y / 64 * 2 == time as usize { 500.0 * time } else { 0.0 };
        terrain((x as f32 + shift) / 2.0, y as f32 / 2.0)
    };
    let format = Format { width: 128, height: 128, ..FORMAT };
    let last = &code_as(format, "1/2,1", Tools::empty(), 4, flash).pictures[7].records;
    let reads_below = |ctu: usize| {
        let info =
            |i: usize| last.infos.nearest(ctu % 2 * 64 + i % 8 * 8, ctu / 2 * 64 + i / 8 * 8);
        (0..64)
            .flat_map(|i| info(i).motion.iter())
            .any(|m| Some(m.0) == last.setup.references.below())
    };
    assert_eq!([0, 1, 3].map(reads_below), [false, false, true]);
}
