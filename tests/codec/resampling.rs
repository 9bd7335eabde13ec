//! The tools that adapt the resampling of the layer below, in whole streams.

use super::*;

/// Fine detail in luma that chroma shares, over a slope.
fn detailed(format: Format) -> Picture {
    let mut picture = Picture::new(format);
    for plane in 0..3 {
        let (scale, contrast) = [(1.0, 30.0), (2.0, 20.0), (2.0, -15.0)][plane];
        for y in 0..format.plane_size(plane).1 {
            for (x, sample) in picture.row_mut(plane, y).iter_mut().enumerate() {
                let (x, y) = (scale * x as f32, scale * (y as f32 + 0.5));
                let detail = (1.3 * x + 0.002 * y * y).sin() + (1.2 * y + 0.002 * x * x).sin();
                *sample = (90.0 + x / 2.0 + contrast * detail) as u8;
            }
        }
    }
    picture
}

#[test]
fn adaptive_taps_and_cross_component_each_save_bytes() {
    let size_with = |tool: Tools| {
        let mut config = config("1/2,1", 1, 0);
        // The faster presets leave these tools out at zero latency.
        config.preset = Preset::Fast;
        (config.format.width, config.format.height) = (128, 96);
        (config.tools_on, config.tools_off) = (tool, Tools::RESAMPLING - tool);
        let packets = encode_with(&config, 1, |_, frame| frame.picture = detailed(config.format));
        assert_eq!(play_all(&packets).ids(), all(1));
        packets[0].bytes.len()
    };
    let plain = size_with(Tools::empty());
    for tool in [Tools::ADAPTIVE_RESAMPLING, Tools::CROSS_COMPONENT] {
        let size = size_with(tool);
        assert!(size < plain * 98 / 100, "{tool:?}: {size} bytes against {plain}");
    }
}

#[test]
fn the_offset_table_saves_bytes_where_the_lower_depth_is_biased() {
    let size_with = |tool: Tools| {
        let mut config = config("1:8bit,1:lossless", 1, 0);
        (config.format.depth, config.quantizer) = (10, 0.0);
        (config.tools_on, config.tools_off) = (tool, Tools::RESAMPLING - tool);
        let mut random = fastrand::Rng::with_seed(1);
        let packets = encode_with(&config, 1, |_, frame| {
            for y in 0..config.format.height {
                for word in frame.picture.row_mut(0, y).as_chunks_mut().0 {
                    *word = (4 * random.u16(100..200) + 1).to_ne_bytes();
                }
            }
        });
        assert_eq!(play_all(&packets).ids(), all(1));
        packets[0].bytes.len()
    };
    assert!(size_with(Tools::OFFSET_TABLE) < size_with(Tools::empty()) * 98 / 100);
}
