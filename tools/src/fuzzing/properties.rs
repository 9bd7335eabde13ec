//! The properties of the encoder that are text.

use gststrata::codec::{ChromaFormat, Error, Format};
use gststrata::codec::{Encoder, EncoderConfig, Ladder, Rate, ScalabilityMode};

/// Takes five bytes for the size and depth of the video, then `layers` or `scalability-mode`, a
/// semicolon and `layer-bitrates`. They must start an encoder, or be refused with a reason.
pub fn properties(input: &[u8]) {
    let Some((&[a, b, c, d, depth], text)) = input.split_first_chunk() else { return };
    let [width, height] = [[a, b], [c, d]].map(|side| usize::from(u16::from_be_bytes(side)));
    let depth = [8, 10, 12][usize::from(depth) % 3];
    let mut config =
        EncoderConfig::new(Format { width, height, depth, chroma: ChromaFormat::Yuv420 });
    config.threads = 1;

    let text = String::from_utf8_lossy(text);
    let (layers, bitrates) = text.split_once(';').unwrap_or((&text, ""));
    if let Ok(mode) = layers.parse::<ScalabilityMode>() {
        (config.layers, config.temporal_layers) = (mode.layers, mode.temporal_layers);
        config.inter_layer_prediction = mode.inter_layer_prediction;
    } else if let Ok(ladder) = layers.parse() {
        config.layers = ladder;
    } else {
        return;
    }
    assert_eq!(config.layers.to_string().parse::<Ladder>().as_ref(), Ok(&config.layers));
    let Ok(bitrates) = Rate::parse_layer_bitrates(bitrates) else { return };
    config.rate.layer_bitrates = bitrates;
    match Encoder::new(config) {
        Ok(encoder) => {
            let top = encoder.header().top_format();
            assert_eq!((top.width, top.height), (width, height));
        }
        Err(error) => assert!(matches!(error, Error::Config(_)), "{error}"),
    }
}
