//! What goes in comes out, for any size, ladder, preset and tools.

use super::*;

pub fn random_config(random: &mut fastrand::Rng) -> EncoderConfig {
    use ChromaFormat::{Grey, Yuv420, Yuv422, Yuv444};
    use InterLayerPrediction::{KeyFrames, Off, On};
    use Preset::{Fast, Medium, Slow, Ultrafast, Veryfast};
    let ladders = [
        "1",
        "1/2,1",
        "1/4:8bit,1/2:8bit,1",
        "2/3:q+4,1",
        "1:q+8,1",
        "1:8bit,1",
        "1/8,1/3:10bit,1:q+6,1",
        "1/2,1:lossless",
        "1/2,1:8bit",
    ];
    let layers = random.choice(ladders).unwrap();
    let max_delay = random.choice([0, 1, 3, 9, usize::MAX]).unwrap();
    let mut config = config(layers, random.u8(1..=4), max_delay);
    let mut side = || {
        let longest = random.choice([8, 70, 140]).unwrap();
        random.usize(1..=longest)
    };
    config.format = Format {
        width: side(),
        height: side(),
        depth: random.choice([8, 8, 10, 12]).unwrap(),
        chroma: random.choice([Grey, Yuv420, Yuv420, Yuv422, Yuv444]).unwrap(),
    };
    config.video.siting = ChromaSiting { left: random.bool(), top: random.bool() };
    config.inter_layer_prediction = random.choice([On, On, On, KeyFrames, Off]).unwrap();
    config.switch_interval =
        u64::from(config.inter_layer_prediction == On) * random.u64(..2) * 4 * PERIOD;
    config.preset = random.choice([Ultrafast, Veryfast, Fast, Medium, Slow]).unwrap();
    config.tools_on = Tools::from_bits_truncate(random.u32(..));
    config.tools_off = Tools::from_bits_truncate(random.u32(..)) - config.tools_on;
    config.quantizer = random.choice([0.0, 14.0, 22.5, 30.0, 40.0, 51.0]).unwrap();
    config.perceptual = random.bool();
    config.key_interval = random.choice([0, 0, 0, 1, 7]).unwrap();
    config
}

#[test]
fn every_operating_point_equals_the_reconstruction_whether_cut_out_or_chosen() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let config = random_config(&mut random);
        println!("seed {seed}: {config:?}");
        let packets = encode(&config, random.u64(1..14));
        for layer in 0..packets[0].reconstruction.len() {
            for temporal_layer in 0..config.temporal_layers {
                let limits = LayerLimits { temporal_layer: Some(temporal_layer), ..up_to(layer) };
                let units =
                    packets.iter().filter(|p| parse(p).frame.temporal_layer <= temporal_layer);
                let mut expected: Vec<u64> = units.map(|packet| packet.id).collect();
                expected.sort_unstable();
                let chosen = play(&packets, |_| limits);
                let cut = play_all(&select(&packets, |_| limits));
                for played in [&chosen, &cut] {
                    assert_eq!((played.ids(), played.runs()), (expected.clone(), vec![(layer, 0)]));
                    assert!(played.losses.is_empty() && played.requests.is_empty());
                }
                assert!(chosen.frames.iter().zip(&cut.frames).all(|(a, b)| a.timing == b.timing));
            }
        }
    }
}

#[test]
fn threads_and_kernels_change_neither_the_stream_nor_the_pictures() {
    for seed in 100..112 {
        let config = random_config(&mut fastrand::Rng::with_seed(seed));
        println!("seed {seed}: {config:?}");
        let usual = encode(&config, 10);
        for (kernels, threads) in Kernels::available().zip([5, 1, 3]) {
            let packets = encode(&EncoderConfig { threads, kernels, ..config.clone() }, 10);
            assert!(packets.iter().zip(&usual).all(|(a, b)| a.bytes == b.bytes));
            let decoder = DecoderConfig { threads, kernels, ..DecoderConfig::default() };
            assert_eq!(play_with(decoder, &usual, |_, _| ()).ids(), all(10));
        }
    }
}

#[test]
fn a_lossless_layer_gives_back_the_very_samples() {
    for (depth, chroma) in [(8, ChromaFormat::Yuv420), (12, ChromaFormat::Yuv444)] {
        let mut config = config("1/4:8bit,1:lossless", 2, 9);
        config.format = Format { width: 37, height: 21, depth, chroma };
        let played = play_all(&encode(&config, 9));
        assert_eq!(played.ids(), all(9));
        assert!(
            played.frames.iter().all(|frame| *frame.picture() == scene(config.format, frame.id))
        );
    }
}

#[test]
fn attachments_come_out_with_their_frames_at_every_layer() {
    let attachment = |id: u64| Attachment { kind: Attachment::CAPTION, bytes: vec![id as u8; 3] };
    let packets = encode_with(&config("1/2,1", 1, 9), 10, |_, frame| {
        frame.attachments.push(attachment(frame.id))
    });
    for played in [play_all(&packets), play_all(&select(&packets, |_| up_to(0)))] {
        assert_eq!(played.ids(), all(10));
        assert!(played.frames.iter().all(|frame| frame.attachments == [attachment(frame.id)]));
    }
}

#[test]
fn each_bad_setting_has_an_error_of_its_own() {
    let refusal = |change: fn(&mut EncoderConfig)| {
        let mut config = config("1/2,1", 1, 0);
        change(&mut config);
        Encoder::new(config).err().unwrap().to_string()
    };
    assert!(refusal(|c| c.temporal_layers = 5).contains("temporal-layers"));
    assert!(refusal(|c| c.quantizer = f32::NAN).contains("quantizer"));
    assert!(refusal(|c| c.format.width = 0).contains("8192x8192"));
    assert!(refusal(|c| c.video.frame_rate.denominator = 0).contains("frame rate"));
    let both = |c: &mut EncoderConfig| (c.tools_on, c.tools_off) = (Tools::all(), Tools::MODE_SCAN);
    assert!(refusal(both).contains("mode-scan"));
    let simulcast = |c: &mut EncoderConfig| {
        (c.switch_interval, c.inter_layer_prediction) = (1, InterLayerPrediction::Off);
    };
    assert!(refusal(simulcast).contains("inter-layer-prediction=on"));
}

#[test]
fn no_layer_beyond_max_pixels_is_decoded() {
    let packets = encode(&config("1/2,1", 1, 0), 3);
    let decoder = |max_pixels| DecoderConfig { max_pixels, ..DecoderConfig::default() };
    assert_eq!(play_with(decoder(24 * 16), &packets, |_, _| ()).runs(), [(0, 0)]);
    let refused = Decoder::new(decoder(24 * 16 - 1)).unwrap().push(&packets[0].bytes, 0);
    assert_eq!(refused.err(), Some(Error::TooLarge { width: 24, height: 16 }));
}

#[test]
fn a_mostly_still_picture_of_many_ctus_equals_the_reconstruction() {
    for (width, height, max_delay) in [(328, 136, 0), (323, 131, 7)] {
        let mut config = config("1", 1, max_delay);
        config.format = Format { width, height, ..config.format };
        let packets = encode_with(&config, 6, |_, frame| {
            let mut picture = scene(config.format, 0);
            (64..80).for_each(|y| picture.row_mut(0, y)[200..230].fill(40 * frame.id as u8));
            *frame = InputFrame::new(picture, frame.id);
        });
        for threads in [1, 3] {
            let config = DecoderConfig { threads, ..DecoderConfig::default() };
            assert_eq!(play_with(config, &packets, |_, _| ()).frames.len(), 6);
        }
    }
}
