//! Screen content: each tool is chosen and pays, and what stands, moves or comes back is found.

use super::*;
use gststrata::codec::block::{Block, Partition, TransformChoice};
use strata_tools::conformance::{page, paint_page};
use strata_tools::replay::{Replayed, pictures};

const FORMAT: Format = Format { width: 256, height: 200, depth: 8, chroma: ChromaFormat::Yuv420 };
const LATER_TOOLS: Tools = Tools::SCREEN.difference(Tools::BASE_PROFILE);

fn screen_config(preset: Preset, tools_off: Tools) -> EncoderConfig {
    EncoderConfig { format: FORMAT, preset, tools_off, perceptual: false, ..config("1", 1, 0) }
}

struct Coded {
    packets: Vec<Packet>,
    pictures: Vec<Replayed>,
    /// For each frame, of the top layer's luma, if that has 8 bits.
    errors: Vec<f64>,
}

impl Coded {
    /// Also checks that the decoder gets the encoder's pictures.
    fn new(
        config: &EncoderConfig,
        frames: &[Picture],
        adjust: impl FnMut(&mut Encoder, &mut InputFrame),
    ) -> Self {
        let (packets, _) = video::encode(config, frames.iter().cloned(), adjust).unwrap();
        let error = |(frame, source): (&DecodedFrame, _)| {
            video::mean_square_error(source, frame.picture(), 0)
        };
        let errors = play_all(&packets).frames.iter().zip(frames).map(error).collect();
        let stream: Vec<u8> = packets.iter().flat_map(|packet| packet.bytes.clone()).collect();
        Self { packets, pictures: pictures(&stream).unwrap(), errors }
    }

    /// The page, from each of `tops` on.
    fn of_page(config: &EncoderConfig, tops: &[usize]) -> Self {
        let frames: Vec<_> = tops.iter().map(|&top| paint_page(config.format, top)).collect();
        Self::new(config, &frames, |_, _| ())
    }

    fn bytes(&self, frame: usize) -> usize {
        self.packets.iter().find(|packet| packet.id == frame as u64).unwrap().bytes.len()
    }

    fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.pictures.iter().flat_map(|picture| &picture.records.rows).flat_map(|row| &row.blocks)
    }

    fn choices(&self) -> impl Iterator<Item = TransformChoice> {
        let rows = self.pictures.iter().flat_map(|picture| &picture.records.rows);
        rows.flat_map(|row| &row.coded_groups).map(|group| group.pair)
    }
}

/// The page with `tool` and none of the other later tools, once that is seen to pay.
fn paying(tool: Tools) -> Coded {
    let [with, without] = [LATER_TOOLS - tool, LATER_TOOLS]
        .map(|off| Coded::of_page(&screen_config(Preset::Medium, off), &[0]));
    assert!(
        10 * with.bytes(0) < 9 * without.bytes(0),
        "{} against {}",
        with.bytes(0),
        without.bytes(0)
    );
    assert!(
        with.errors[0] < 1.25 * without.errors[0],
        "{:?} against {:?}",
        with.errors,
        without.errors
    );
    assert!(!without.choices().any(TransformChoice::codes_samples));
    with
}

#[test]
fn text_is_painted_from_a_palette_and_that_pays() {
    assert!(paying(Tools::PALETTE).choices().any(|choice| choice == TransformChoice::Palette));
}

#[test]
fn text_has_its_own_coding_of_levels_and_that_pays() {
    assert!(
        paying(Tools::SKIP_CODING)
            .choices()
            .any(|choice| matches!(choice, TransformChoice::Samples(_)))
    );
}

#[test]
fn text_is_copied_in_parts_from_other_rows_and_that_pays() {
    let coded = paying(Tools::PICTURE_COPY);
    assert!(coded.blocks().flat_map(Block::copies).any(|(_, vector)| vector.y < -64));
    assert!(
        coded
            .blocks()
            .any(|block| block.copies().count() > 0 && block.partition != Partition::Whole)
    );
}

#[test]
fn every_format_and_layer_has_the_tools_and_a_lossless_one_stays_lossless() {
    use ChromaFormat::{Grey, Yuv420, Yuv422, Yuv444};
    let presets = [Preset::Ultrafast, Preset::Veryfast, Preset::Medium, Preset::Slow];
    for (index, chroma) in [Grey, Yuv420, Yuv422, Yuv444].into_iter().enumerate() {
        for (step, depth) in [8, 10, 12].into_iter().enumerate() {
            let format = Format { width: 131, height: 77, depth, chroma };
            let layers = "1/2,1,1:lossless".parse().unwrap();
            let config = screen_config(presets[(index + step) % 4], Tools::empty());
            let coded = Coded::of_page(
                &EncoderConfig { format, layers, max_delay: 4 * step, ..config },
                &[0, 0, 9, 30],
            );
            let last = coded.packets.iter().find(|packet| packet.id == 3).unwrap();
            assert!(last.reconstruction[2] == paint_page(format, 30), "{format:?}");
            for picture in &coded.pictures[1..3] {
                let mut groups = picture.records.rows.iter().flat_map(|row| &row.coded_groups);
                assert!(groups.any(|group| group.pair.codes_samples()), "{format:?}");
            }
            assert!(coded.blocks().any(|block| block.copies().count() > 0), "{format:?}");
        }
    }
}

#[test]
fn the_stream_depends_on_neither_threads_nor_kernels() {
    let format = Format { width: 640, height: 200, ..FORMAT };
    let [one, many] = [(1, true), (4, false)].map(|(threads, scalar)| {
        let config = EncoderConfig {
            format,
            threads,
            scalar,
            ..screen_config(Preset::Veryfast, Tools::empty())
        };
        Vec::from_iter(
            Coded::of_page(&config, &[0, 50]).packets.into_iter().map(|packet| packet.bytes),
        )
    });
    assert!(one == many);
}

#[test]
fn a_long_scroll_costs_only_its_new_lines() {
    for tools_off in [Tools::empty(), LATER_TOOLS] {
        let coded = Coded::of_page(&screen_config(Preset::Ultrafast, tools_off), &[0, 62]);
        assert!(2 * coded.bytes(1) < coded.bytes(0), "{} after {}", coded.bytes(1), coded.bytes(0));
        assert!(coded.errors[1] < 1.5 * coded.errors[0]);
    }
}

#[test]
fn a_page_that_comes_back_is_not_coded_again() {
    let tops = [[0; 3].as_slice(), &[1000; 30], &[0]].concat();
    let coded = Coded::of_page(&screen_config(Preset::Ultrafast, Tools::empty()), &tops);
    assert!(
        coded.bytes(3) > 1000 && coded.bytes(33) < 40,
        "{} and {}",
        coded.bytes(3),
        coded.bytes(33)
    );
    assert_eq!(coded.errors[33], coded.errors[0]);
}

#[test]
fn a_still_page_is_refined_once_when_the_quantiser_falls() {
    let config =
        EncoderConfig { quantizer: 45.0, ..screen_config(Preset::Ultrafast, Tools::empty()) };
    let coded = Coded::new(&config, &vec![paint_page(FORMAT, 0); 20], |encoder, frame| {
        if frame.id == 10 {
            encoder.set_quantizer(20.0);
        }
    });
    assert!(coded.errors[10] < coded.errors[9] / 10.0, "{:?}", coded.errors);
    assert!((1..20).all(|frame| frame == 10 || coded.bytes(frame) < 20));
}

#[test]
fn a_screen_is_found_block_by_block_or_can_be_declared() {
    // Text, to the right of column `text_from`, beside waves.
    let mixed = |text_from: usize| {
        video::paint(FORMAT, |plane, x, y| match plane {
            0 if x >= text_from => page(x, y),
            0 => 0.5 + 0.3 * (x as f32 / 3.0 + y as f32 / 5.0).sin() * (y as f32 / 4.0).cos(),
            _ => 0.5,
        })
    };
    let code = |text_from, screen| {
        let config = EncoderConfig { screen, ..screen_config(Preset::Medium, Tools::empty()) };
        Coded::new(&config, &[mixed(text_from)], |_, _| ())
    };
    let copies = |coded: &Coded| {
        Vec::from_iter(coded.blocks().flat_map(Block::copies).map(|(area, _)| area.x))
    };
    let found = copies(&code(64, false));
    assert!(!found.is_empty() && found.iter().all(|&x| x >= 64));
    assert!(copies(&code(224, false)).is_empty() && !copies(&code(224, true)).is_empty());
}
