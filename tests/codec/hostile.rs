//! The fuzz targets, on their seeds and on seeded mutations of them.

use super::round_trip::random_config;
use super::*;
use gststrata::codec::stream::h264::{Framing, NalUnits};
use gststrata::codec::stream::{FrameHeader, MAGIC, Unit};
use strata_tools::fuzzing::script::{self, CONTROL, KEY_HEADER, SEPARATOR, VERBATIM};
use strata_tools::{fuzzing, h264};

/// The pieces of the script for an access unit.
fn pieces(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut pieces = Vec::new();
    if let Some(rest) = bytes.strip_prefix(&MAGIC) {
        let unit = Unit::parse(rest).unwrap();
        pieces.push([&[KEY_HEADER, unit.tag], unit.body].concat());
        bytes = &rest[unit.bytes.len()..];
    }
    pieces.extend(bytes.split_off(..FrameHeader::parse(bytes).unwrap().1).map(Vec::from));
    while let Ok(unit) = Unit::parse(bytes) {
        pieces.push([&[unit.tag], unit.body].concat());
        bytes = &bytes[unit.bytes.len()..];
    }
    pieces
}

/// A short stream with random settings. With `damage`, the controls change and some frames have
/// their checksums in the script, where a mutation breaks them.
fn seed(seed: u64, damage: bool) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut config = random_config(&mut random);
    // Coarse and small, as a fuzzer makes little of long input.
    config.quantizer = config.quantizer.max(22.0);
    config.format.height = config.format.height.min(if seed.is_multiple_of(8) { 80 } else { 24 });
    config.screen = seed.is_multiple_of(3);
    if seed % 8 == 4 {
        config.inter_layer_prediction = InterLayerPrediction::On;
        (config.intra_refresh, config.key_interval, config.temporal_layers) = (true, 2, 1);
        (config.format.width, config.format.height) = (config.format.width.min(16), 72);
    }
    if seed % 8 == 2 {
        (config.max_delay, config.key_interval, config.screen) = (8, 0, false);
        config.tools_off -= Tools::MOTION_REFINEMENT;
        config.tools_on |= Tools::MOTION_REFINEMENT;
        (config.format.width, config.format.height) = (32, 24);
    }
    let packets = encode_with(&config, random.u64(2..=9), |_, frame| {
        if config.screen {
            frame.picture =
                strata_tools::conformance::paint_page(config.format, 5 * frame.id as usize);
        }
        frame.attachments.extend(damage.then(|| Attachment { kind: 0, bytes: vec![1, 2, 3] }));
    });
    let mut script = Vec::new();
    for packet in packets {
        match random.u8(..if damage { 5 } else { 1 }) {
            1 => {
                script.push([CONTROL, random.u8(..4), random.u8(..4), 0, random.u8(..2) * 9].into())
            }
            2 => script.push([&[VERBATIM], &packet.bytes[..]].concat()),
            _ => {}
        }
        script.extend(pieces(&packet.bytes));
    }
    script
}

/// One flat picture that is large enough for two substreams.
fn wide_seed() -> Vec<Vec<u8>> {
    let format = Format { width: 8192, height: 129, depth: 8, chroma: ChromaFormat::Grey };
    let mut encoder = Encoder::new(EncoderConfig { format, ..config("1", 1, 0) }).unwrap();
    pieces(&encoder.push(InputFrame::new(Picture::new(format), 0)).unwrap()[0].bytes)
}

/// A screen of dots that scroll. They are so few and faint that a quarter-size picture is black.
fn faint_dots(format: Format, top: usize) -> Picture {
    strata_tools::video::paint(format, |plane, x, y| {
        let is_dot = plane == 0 && x % 7 == 0 && (y + top + x).is_multiple_of(9);
        if is_dot { 0.11 } else { 0.0 }
    })
}

/// A stream over an external base that is black, as the fuzz target's is.
fn h264_seed(seed: u64) -> Vec<Vec<u8>> {
    let (mut random, screen) = (fastrand::Rng::with_seed(seed), seed.is_multiple_of(3));
    let layers = if screen { "1/4,1" } else { random.choice(["1/2,1", "1/4,1/2,1"]).unwrap() };
    let config = config(layers, 1, random.choice([0, 6, 12]).unwrap());
    let quantizer = if screen { 22.0 } else { 40.0 };
    let config = EncoderConfig { key_interval: 10, quantizer, screen, ..config };
    let (mut encoder, _) = h264::encoder(&config, &[]).unwrap();
    let frame = |id| match screen {
        true => InputFrame::new(faint_dots(config.format, id as usize), id),
        false => InputFrame::new(Picture::new(config.format), id),
    };
    let mut packets: Vec<_> = (0..14).flat_map(|id| encoder.push(frame(id)).unwrap()).collect();
    packets.extend(encoder.drain().unwrap());
    packets.iter().flat_map(|packet| pieces(&h264::message(packet).unwrap())).collect()
}

/// An access unit of H.264 with our message among others, with start codes and with lengths.
fn nal_unit_seeds() -> [Vec<u8>; 2] {
    let plain =
        b"\0\0\0\x01\x67\x64\0\x1f\0\0\x01\x68\xee\0\0\x01\x06\x01\x01a\x80\0\0\x01\x65\x88";
    let mut units = NalUnits::parse(plain, Framing::StartCodes);
    units.insert_message(&[0, 0, 1, 0, 0, 3, 0xff, 0, 0]);
    [Framing::StartCodes, Framing::Lengths(4)].map(|framing| units.to_bytes(framing))
}

fn property_seeds() -> impl Iterator<Item = Vec<u8>> {
    let texts = [
        "1/4:8bit,1/2,1;300,900,2500",
        "360p:q+6, 640x480:10bit, 1:lossless",
        "1/9,1/8,1/7,1/6,1/5,1/4,1/3,2/3:12bit",
        "L3T3_KEY;1,2,3",
        "S2T1h",
        "L2T2_KEY_SHIFT",
    ];
    texts.into_iter().map(|text| [&[7, 128, 4, 56, 1], text.as_bytes()].concat())
}

fn mutate_piece(piece: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let position = random.usize(..=piece.len());
    match random.u8(..8) {
        0 => piece.truncate(position),
        1 => piece[position..].fill(random.choice([0, 0xff]).unwrap()),
        2 => random.fill(&mut piece[position..]),
        3 => piece.extend((0..random.usize(..500)).map(|_| random.u8(..))),
        4 => piece.insert(position, random.u8(b'+'..=b';')),
        _ => piece.iter_mut().skip(position).take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

fn mutate(mut pieces: Vec<Vec<u8>>, random: &mut fastrand::Rng) -> Vec<u8> {
    for _ in 0..random.usize(1..5) {
        let [one, other] = [(); 2].map(|()| random.usize(..pieces.len()));
        match random.u8(..12) {
            0 => pieces.swap(one, other),
            1 => pieces.insert(one, pieces[other].clone()),
            2 => pieces[one].clear(),
            3 => pieces.insert(one, [&[CONTROL][..], &random.u32(..).to_le_bytes()].concat()),
            _ => mutate_piece(&mut pieces[one], random),
        }
    }
    pieces.join(&SEPARATOR[..])
}

#[test]
fn a_script_gives_back_its_stream() {
    let packets = encode(&config("1/2,1", 2, 9), 5);
    let script: Vec<_> = packets.iter().flat_map(|packet| pieces(&packet.bytes)).collect();
    let steps = script::steps(&script.join(&SEPARATOR[..]));
    assert!(steps.iter().map(|step| &step.bytes).eq(packets.iter().map(|packet| &packet.bytes)));
}

#[test]
fn mutated_streams_cause_no_panic_and_decode_alike_with_any_kernels() {
    let mut changed_pictures = 0;
    for number in 200..224 {
        let (seed, mut random) = (seed(number, number % 2 == 1), fastrand::Rng::with_seed(number));
        let whole = fuzzing::decoder(&seed.join(&SEPARATOR[..]));
        for round in 0..200 {
            println!("seed {number}, round {round}");
            let script = mutate(seed.clone(), &mut random);
            fuzzing::parser(&script);
            fuzzing::selector(&script);
            fuzzing::depayloader(&script);
            if round < 25 {
                let pictures = fuzzing::decoder(&script);
                changed_pictures += pictures.iter().filter(|p| !whole.contains(p)).count();
            }
        }
    }
    assert!(changed_pictures > 200, "only {changed_pictures} pictures were reached");
}

#[test]
fn mutated_messages_in_h264_cost_no_picture_of_the_base() {
    let mut enhanced = 0;
    for number in 0..12 {
        let (seed, mut random) = (h264_seed(number), fastrand::Rng::with_seed(number));
        assert_eq!(fuzzing::h264(&seed.join(&SEPARATOR[..])), 14);
        for round in 0..100 {
            println!("seed {number}, round {round}");
            enhanced += fuzzing::h264(&mutate(seed.clone(), &mut random));
            fuzzing::h264(&mutate(nal_unit_seeds().into(), &mut random));
        }
    }
    assert!(enhanced > 5000, "only {enhanced} frames got above the base");
}

#[test]
fn mutated_property_strings_start_an_encoder_or_are_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    for seed in property_seeds() {
        for _ in 0..300 {
            let mut text = seed.clone();
            mutate_piece(&mut text, &mut random);
            fuzzing::properties(&text);
        }
    }
}

#[test]
#[ignore = "fuzz/run.sh calls it"]
fn write_the_seeds_for_fuzzing() {
    let write = |target: &str, seeds: &[Vec<u8>]| {
        let folder = corpus(target);
        std::fs::create_dir_all(&folder).unwrap();
        for (index, seed) in seeds.iter().enumerate() {
            std::fs::write(format!("{folder}/seed-{index}"), seed).unwrap();
        }
    };
    let scripts = (0..160).map(|number| seed(number, number % 2 == 1)).chain([wide_seed()]);
    let scripts: Vec<_> = scripts.map(|pieces| pieces.join(&SEPARATOR[..])).collect();
    for target in ["parser", "selector", "decoder", "depayloader"] {
        write(target, &scripts);
    }
    let scripts = (0..12).map(|number| h264_seed(number).join(&SEPARATOR[..]));
    write("h264", &scripts.chain(nal_unit_seeds()).collect::<Vec<_>>());
    write("properties", &property_seeds().collect::<Vec<_>>());
}

#[test]
#[ignore = "fuzz/coverage.sh calls it"]
fn replay_the_corpus() {
    let target = std::env::var("STRATA_FUZZ_TARGET").unwrap();
    for file in std::fs::read_dir(corpus(&target)).unwrap() {
        let input = std::fs::read(file.unwrap().path()).unwrap();
        match target.as_str() {
            "parser" => fuzzing::parser(&input),
            "selector" => fuzzing::selector(&input),
            "decoder" => drop(fuzzing::decoder(&input)),
            "depayloader" => fuzzing::depayloader(&input),
            "h264" => drop(fuzzing::h264(&input)),
            "properties" => fuzzing::properties(&input),
            _ => panic!("there is no target {target}"),
        }
    }
}

fn corpus(target: &str) -> String {
    format!("{}/fuzz/corpus/{target}", env!("CARGO_MANIFEST_DIR"))
}
