//! Streams with `motion-refinement`.

use super::encoded::config;
use super::random::{EXTREME, MODERATE, Spec, named};
use super::random_syntax::BinStyle;
use super::recipe::{Recipe, recipe};
use crate::video;
use gststrata::codec::ChromaFormat::{Grey, Yuv420, Yuv422, Yuv444};
use gststrata::codec::{EncoderConfig, Tools};

/// Waves whose speed varies from place to place.
fn encode(config: &EncoderConfig) -> Vec<u8> {
    let picture = |time: u8| {
        video::paint(config.format, |plane, x, y| {
            let (x_shift, y_shift) = config.format.chroma.shifts(plane);
            let (x, y, time) = ((x << x_shift) as f32, (y << y_shift) as f32, f32::from(time));
            let (x, y) = (x + time * (1.0 + (y / 11.0).sin()), y + 0.6 * time * (x / 17.0).sin());
            0.5 + 0.2 * (x / 3.0 + plane as f32).sin() + 0.2 * (y / 2.5 + (x / 7.0).sin()).sin()
        })
    };
    let config = EncoderConfig { tools_off: Tools::SCREEN, ..config.clone() };
    let (packets, _) = video::encode(&config, (0..9).map(picture), |_, _| ()).unwrap();
    packets.into_iter().flat_map(|packet| packet.bytes).collect()
}

pub fn recipes() -> Vec<Recipe> {
    let mut recipes = Vec::new();
    for (name, layers, chroma, depth) in
        [("420-8bit", "1", Yuv420, 8), ("422-10bit", "1/2,1", Yuv422, 10)]
    {
        let config = config(layers, (100, 76), chroma, depth);
        recipes.push(recipe(&format!("motion-{name}"), move || encode(&config)));
    }
    let large = BinStyle { splits: 0.3, ..MODERATE };
    for (name, chroma, depth, style) in [
        ("motion-420-8bit", Yuv420, 8, large.clone()),
        ("motion-444-10bit", Yuv444, 10, large),
        ("motion-wild-grey-12bit", Grey, 12, EXTREME),
    ] {
        let mut spec = Spec::new(chroma, &[(40, 24, 8), (131, 76, depth)]);
        (spec.tools, spec.style) = (Tools::BASE_PROFILE | Tools::MOTION_REFINEMENT, style);
        recipes.push(named(name, spec));
    }
    recipes
}
