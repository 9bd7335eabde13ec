//! Streams with the tools for screen content that came after release 1.0.

use super::encoded::config;
use super::random::{EXTREME, MODERATE, Spec, named};
use super::random_syntax::BinStyle;
use super::recipe::{Recipe, formats, recipe};
use crate::video;
use gststrata::codec::ChromaFormat::{Yuv420, Yuv422, Yuv444};
use gststrata::codec::{EncoderConfig, Format, Picture, Tools};

fn noise(x: usize, y: usize) -> f32 {
    fastrand::Rng::with_seed((x << 16 | y) as u64).f32()
}

/// Luma at a position of an endless page, from 0 to 1: lines of words in glyphs of 7x13 dots. Every
/// third line is smoothed, and has many shades.
pub fn page(x: usize, y: usize) -> f32 {
    let (column, line) = (x / 7, y / 13);
    let glyph = (9.0 * noise(column, line)) as usize;
    if glyph < 3 || x % 7 > 4 || y % 13 > 8 {
        return 0.9;
    }
    let dot = noise(100 + 8 * glyph + x % 7, y % 13);
    match line % 3 {
        2 => 0.9 - 0.8 * (2.0 * dot - 0.6).clamp(0.0, 1.0),
        _ if dot > 0.6 => 0.1,
        _ => 0.9,
    }
}

/// The page from row `top` on, with every other line in colour.
pub fn paint_page(format: Format, top: usize) -> Picture {
    video::paint(format, |plane, x, y| {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        let (x, y) = (x << x_shift, (y << y_shift) + top);
        let ink = (0.9 - page(x, y)) * (y / 13 % 2) as f32;
        [page(x, y), 0.5 + 0.4 * ink, 0.5 - 0.3 * ink][plane]
    })
}

/// The page stands, scrolls, is replaced, and comes back.
fn encode(config: &EncoderConfig) -> Vec<u8> {
    let pictures = [0, 0, 21, 400, 21].map(|top| paint_page(config.format, top));
    let config = EncoderConfig { tools_off: Tools::empty(), ..config.clone() };
    let (packets, _) = video::encode(&config, pictures, |_, _| ()).unwrap();
    packets.into_iter().flat_map(|packet| packet.bytes).collect()
}

pub fn recipes() -> Vec<Recipe> {
    let mut recipes = Vec::new();
    for (name, layers, chroma, depth) in [
        ("420-8bit", "1/2,1", Yuv420, 8),
        ("444-10bit", "1", Yuv444, 10),
        ("lossless", "1:q+12,1:lossless", Yuv422, 8),
    ] {
        let config = config(layers, (132, 76), chroma, depth);
        recipes.push(recipe(&format!("screen-{name}"), move || encode(&config)));
    }
    let spec = |chroma, layers: &[_], tools| {
        let mut spec = Spec::new(chroma, layers);
        (spec.tools, spec.numbers) = (tools, &[0, 2, 1]);
        spec
    };
    for (index, (name, chroma, depth)) in formats().enumerate() {
        let layers = [(40, 24, 8), (132 - index % 2, 76 - index % 3, depth)];
        let mut spec = spec(chroma, &layers, Tools::BASE_PROFILE | Tools::SCREEN);
        spec.lossless = index % 5 == 4;
        spec.style =
            if index % 4 == 3 { EXTREME } else { BinStyle { randomness: 0.3, ..MODERATE } };
        recipes.push(named(&format!("screen-{name}"), spec));
    }
    for (name, tool) in [
        ("palette", Tools::PALETTE),
        ("picture-copy", Tools::PICTURE_COPY),
        ("skip-coding", Tools::SKIP_CODING),
    ] {
        recipes.push(named(name, spec(Yuv420, &[(200, 136, 8)], Tools::BASE_PROFILE | tool)));
    }
    recipes
}
