//! Streams from the encoder, of painted scenes.

use super::recipe::{Recipe, formats, recipe};
use crate::{replay::access_units, video};
use gststrata::codec::ChromaFormat::{self, Grey, Yuv420, Yuv422, Yuv444};
use gststrata::codec::stream::{
    Attachment, InterLayerPrediction, LayerLimits, LayerSet, Ratio, Selector,
};
use gststrata::codec::{
    ChromaSiting, Encoder, EncoderConfig, Format, InputFrame, Picture, Preset, Tools,
};

/// A value from 0 to 1, by frame, plane, and position in luma samples.
type Scene = fn(f32, usize, f32, f32) -> f32;

fn noise(x: f32, y: f32) -> f32 {
    fastrand::Rng::with_seed((x as u64) << 16 | y as u64).f32()
}

/// Hills of several sizes, from 0 to 1.
fn terrain(x: f32, y: f32) -> f32 {
    let octave = |(side, share): (f32, f32)| {
        let (u, v) = (x / side + 100.0, y / side + 100.0);
        let mix = |a: f32, b: f32, share: f32| a + (b - a) * share;
        let row = |v: f32| mix(noise(u, v), noise(u + 1.0, v), u.fract());
        share * mix(row(v), row(v + 1.0), v.fract())
    };
    [(31.0, 0.5), (11.0, 0.25), (5.0, 0.15), (2.3, 0.1)].map(octave).iter().sum()
}

/// A smooth sky over land that pans, and a striped disc that crosses both.
pub fn landscape(time: f32, plane: usize, x: f32, y: f32) -> f32 {
    let (u, v) = (x - 20.0 - 2.75 * time, y - 40.0 + 1.5 * time);
    let land = |shift: f32| terrain(x + 1.25 * time + shift, y - 0.5 * time);
    match plane {
        _ if u.hypot(v) < 14.0 => 0.5 + 0.4 * (0.5 * u + 0.3 * v + plane as f32).sin(),
        _ if y < 34.0 => 0.6 + 0.001 * x - 0.004 * y + 0.02 * (x / 19.0 + time / 3.0).sin(),
        0 => land(0.0),
        1 => 0.3 + 0.4 * land(0.0),
        _ => 0.7 - 0.2 * (land(0.0) + land(300.0)),
    }
}

fn fade(time: f32, plane: usize, x: f32, y: f32) -> f32 {
    let dark = if plane == 0 { 0.06 } else { 0.5 };
    dark + (landscape(0.0, plane, x, y) - dark) * (1.0 - time / 8.0)
}

/// Four glyphs of random dots, in lines that scroll.
fn text(time: f32, plane: usize, x: f32, y: f32) -> f32 {
    let y = y + 3.0 * time;
    let glyph = (4.0 * noise(x / 16.0, y / 16.0)).floor();
    let is_ink =
        y % 16.0 > 3.0 && x % 16.0 < 12.0 && noise(x % 16.0 + 16.0 * glyph, y % 16.0) > 0.5;
    if is_ink { 0.1 + 0.3 * plane as f32 } else { 0.9 }
}

pub fn paint(scene: Scene, format: Format, frame: u64) -> Picture {
    video::paint(format, |plane, x, y| {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        scene(frame as f32, plane, (x << x_shift) as f32, (y << y_shift) as f32)
    })
}

pub fn config(
    layers: &str,
    size: (usize, usize),
    chroma: ChromaFormat,
    depth: u8,
) -> EncoderConfig {
    let mut config = EncoderConfig::new(Format { width: size.0, height: size.1, depth, chroma });
    config.video.frame_rate = Ratio::new(30_000, 1001);
    (config.layers, config.preset) = (layers.parse().unwrap(), Preset::Slow);
    EncoderConfig { quantizer: 17.0, tools_off: Tools::all() - Tools::BASE_PROFILE, ..config }
}

fn small(layers: &str) -> EncoderConfig {
    config(layers, (72, 56), Yuv420, 8)
}

/// Calls `adjust` before each frame is pushed.
fn encode_with(
    config: &EncoderConfig,
    scene: Scene,
    frames: u64,
    adjust: impl Fn(&mut Encoder, &mut InputFrame),
) -> Vec<u8> {
    let pictures = (0..frames).map(|frame| paint(scene, config.format, frame));
    let (packets, _) = video::encode(config, pictures, adjust).unwrap();
    packets.into_iter().flat_map(|packet| packet.bytes).collect()
}

fn encode(config: &EncoderConfig, frames: u64) -> Vec<u8> {
    encode_with(config, landscape, frames, |_, _| ())
}

/// `top` gives the highest layer and temporal layer for each access unit.
fn cut(stream: &[u8], top: impl Fn(usize) -> (usize, u8)) -> Vec<u8> {
    let mut selector = Selector::default();
    let select = |(index, unit): (usize, &[u8])| {
        let (layer, temporal_layer) = (Some(top(index).0), Some(top(index).1));
        let limits = LayerLimits { layer, temporal_layer, ..LayerLimits::default() };
        selector.select(unit, &limits).unwrap().bytes
    };
    access_units(stream).unwrap().into_iter().enumerate().filter_map(select).flatten().collect()
}

fn predicting(inter_layer_prediction: InterLayerPrediction) -> Vec<u8> {
    encode(&EncoderConfig { inter_layer_prediction, key_interval: 4, ..small("1/2,1") }, 7)
}

pub fn recipes() -> Vec<Recipe> {
    let single = formats().map(|(name, chroma, depth)| {
        let mut config = config("1", (99, 75), chroma, depth);
        config.preset = if depth == 10 { Preset::Medium } else { Preset::Slow };
        config.quantizer = f32::from(44 - 3 * depth);
        recipe(&name, move || encode(&config, 5))
    });
    single.chain(tools()).chain(ladders()).chain(structures()).collect()
}

fn tools() -> Vec<Recipe> {
    vec![
        recipe("no-tools", || {
            encode(&EncoderConfig { tools_off: Tools::all(), ..small("1/2,1") }, 5)
        }),
        recipe("pairs-by-index", || {
            encode(&EncoderConfig { tools_off: Tools::PAIR_INFERENCE, ..small("1") }, 2)
        }),
        recipe("text", || encode_with(&config("1", (200, 70), Yuv420, 8), text, 2, |_, _| ())),
        recipe("fade", || {
            encode_with(&EncoderConfig { max_delay: 0, ..small("1") }, fade, 6, |_, _| ())
        }),
        recipe("coarse", || {
            encode(&EncoderConfig { quantizer: 36.0, ..config("1/2,1", (264, 136), Yuv420, 8) }, 5)
        }),
        recipe("one-sample", || encode(&config("1", (1, 1), Yuv420, 8), 3)),
    ]
}

fn ladders() -> Vec<Recipe> {
    vec![
        recipe("spatial", || {
            let config = config("1/4,1/2,1", (136, 72), Yuv420, 8);
            encode(&EncoderConfig { temporal_layers: 3, ..config }, 9)
        }),
        recipe("three-to-two", || {
            let mut config = config("2/3,1", (81, 57), Yuv422, 10);
            config.video.siting = ChromaSiting { left: false, top: false };
            encode(&config, 5)
        }),
        recipe("quality", || encode(&small("1:q+12,1:q+6,1"), 5)),
        recipe("depth", || encode(&config("1/2:8bit,1:10bit,1", (72, 56), Yuv420, 12), 5)),
        recipe("lossless", || encode(&config("1/2,1:lossless", (40, 44), Yuv444, 10), 3)),
        recipe("below-at-key-frames", || predicting(InterLayerPrediction::KeyFrames)),
        recipe("independent", || predicting(InterLayerPrediction::Off)),
        recipe("top-layer-alone", || cut(&predicting(InterLayerPrediction::KeyFrames), |_| (1, 0))),
    ]
}

fn structures() -> Vec<Recipe> {
    let tiny = |layers, temporal_layers, max_delay| EncoderConfig {
        temporal_layers,
        max_delay,
        ..config(layers, (40, 48), Grey, 8)
    };
    vec![
        recipe("deep-hierarchy", move || encode(&tiny("1", 4, usize::MAX), 35)),
        recipe("forward-hierarchy", move || encode(&tiny("1", 4, 0), 19)),
        recipe("paused-layer", move || {
            encode_with(&tiny("1/2,1", 2, 5), landscape, 29, |encoder, frame| {
                encoder.set_active_layers(usize::from((9..18).contains(&frame.id)));
            })
        }),
        recipe("switching", move || {
            let stream = encode_with(&tiny("1/2,1", 2, 5), landscape, 29, |encoder, frame| {
                if [9, 18].contains(&frame.id) {
                    encoder.request_switch_point(LayerSet::from_bits(0b10));
                }
            });
            cut(&stream, |index| if (3..12).contains(&index) { (0, 0) } else { (1, 1) })
        }),
        recipe("uneven-times", move || {
            let config = EncoderConfig { key_interval: 8, ..tiny("1", 2, 5) };
            encode_with(&config, landscape, 16, |_, frame| {
                let period =
                    [33_366_666, 33_366_667, 33_401_000, 34_000_000][frame.id as usize / 4];
                frame.time = Some(period * frame.id + if frame.id / 4 == 1 { 54_321 } else { 0 });
            })
        }),
        recipe("captions", move || {
            encode_with(&tiny("1", 3, 5), landscape, 5, |_, frame| {
                let bytes = vec![1, 0x80 | frame.id as u8, 0x80];
                frame.attachments.push(Attachment { kind: Attachment::CAPTION, bytes });
            })
        }),
        recipe("joined", move || {
            let mut second = config("1/2,1", (33, 41), Yuv444, 10);
            second.video.frame_rate = Ratio::new(0, 1);
            let second = encode_with(&second, landscape, 4, |_, frame| {
                (frame.time, frame.duration) = (Some(frame.id.pow(2) * 7_000_000), Some(5_000_000));
            });
            [encode(&tiny("1", 1, 0), 3), second].concat()
        }),
    ]
}
