//! Holds the decoder to the format. docs/spec/conformance.md describes the streams.

use std::{fs::File, io::Write, path::PathBuf};

use gststrata::codec::stream::{BaseUnit, KeyHeader};
use gststrata::codec::syntax::{NAMED, Probabilities, Probability};
use strata_tools::conformance::{base_pictures, recipes};
use strata_tools::h264::{self, BaseStore, Carrier};
use strata_tools::replay::access_units;

use super::*;

/// The file of a stream, or of its hashes.
pub fn path(name: &str, extension: &str) -> PathBuf {
    format!("{}/tests/conformance/streams/{name}.{extension}", env!("CARGO_MANIFEST_DIR")).into()
}

fn read(name: &str, extension: &str) -> Vec<u8> {
    std::fs::read(path(name, extension)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// How a stream is brought to one operating point, and decoded.
#[derive(Clone, Copy, Debug)]
struct Player {
    kernels: Kernels,
    threads: usize,
    /// Whether the selector cuts the stream first.
    cuts: bool,
}

impl Player {
    const REFERENCE: Self = Self { kernels: Kernels::SCALAR, threads: 1, cuts: false };

    fn frames(
        self,
        units: &[&[u8]],
        base: &[u8],
        layer: usize,
        temporal_layer: u8,
    ) -> Vec<DecodedFrame> {
        let Self { kernels, threads, cuts } = self;
        let (layer, temporal_layer) = (Some(layer), Some(temporal_layer));
        let limits = LayerLimits { layer, temporal_layer, ..LayerLimits::default() };
        let config = DecoderConfig { kernels, threads, ..DecoderConfig::default() };
        let (mut decoder, mut selector) = (Decoder::new(config).unwrap(), Selector::default());
        decoder.set_limits(limits);
        decoder.set_overlap(true);
        let mut cut = |unit: &[u8]| match cuts {
            true => selector.select(unit, &limits).unwrap().bytes,
            false => Some(unit.to_vec()),
        };
        let mut events = Vec::new();
        if base.is_empty() {
            for (id, unit) in (0..).zip(units) {
                events.extend(cut(unit).iter().flat_map(|unit| decoder.push(unit, id).unwrap()));
            }
        } else {
            let (mut carriers, mut base) = external_base(units, base);
            carriers.iter_mut().zip(units).for_each(|(carrier, unit)| carrier.message = cut(unit));
            events = h264::decode(&mut decoder, &carriers, &mut base, |_, _| ()).unwrap();
        }
        let shown = |event| match event {
            Event::Frame(frame) => (Some(frame.layer) == layer).then_some(frame),
            Event::Loss { id, cause } => panic!("access unit {id} is lost: {cause}"),
            _ => None,
        };
        events.into_iter().chain(decoder.drain()).filter_map(shown).collect()
    }

    /// The text of the stream's `.md5` file.
    fn hashes(self, stream: &[u8], base: &[u8]) -> String {
        let units = access_units(stream).unwrap();
        let keys = units.iter().filter_map(|unit| AccessUnit::parse(unit).unwrap().key);
        let (layers, temporal_layers) = keys.fold((0, 0), |most, key| {
            (key.sequence.layers.len().max(most.0), key.sequence.temporal_layers.max(most.1))
        });
        let mut text = String::new();
        for (layer, temporal) in (usize::from(!base.is_empty())..layers)
            .flat_map(|l| (0..temporal_layers).map(move |t| (l, t)))
        {
            let frames = self.frames(&units, base, layer, temporal);
            if !frames.is_empty() {
                let samples = md5::compute(frames.iter().flat_map(samples).collect::<Vec<_>>());
                let times = md5::compute(frames.iter().flat_map(times).collect::<Vec<_>>());
                text += &format!("{layer} {temporal} {} {samples:x} {times:x}\n", frames.len());
            }
        }
        text
    }
}

/// The carriers that `units` name, without messages, and the pictures in a `.base` file.
fn external_base(units: &[&[u8]], mut samples: &[u8]) -> (Vec<Carrier>, BaseStore) {
    let format = KeyHeader::parse(units[0]).unwrap().0.sequence.layers[0].format;
    let (mut carriers, store, mut gop_start) = (Vec::new(), BaseStore::default(), 0);
    for (position, unit) in (0..).zip(units.iter().map(|unit| AccessUnit::parse(unit).unwrap())) {
        gop_start = if unit.key.is_some() { position } else { gop_start };
        let number = unit.frame.number as i32 + BaseUnit::of(&unit).unwrap().carrier_offset;
        let (id, is_idr) = (gop_start + number as u64, unit.key.is_some());
        carriers.push(Carrier { id, is_idr, message: None });
        let row = |plane, _| samples.split_off(..format.plane_size(plane).0).unwrap();
        store.0.lock().unwrap().insert(position, video::from_rows(format, row));
    }
    (carriers, store)
}

fn samples(frame: &DecodedFrame) -> Vec<u8> {
    let (picture, mut bytes) = (frame.picture(), Vec::new());
    let format = picture.format();
    for plane in 0..format.chroma.planes() {
        (0..format.plane_size(plane).1).for_each(|y| bytes.extend(picture.row(plane, y)));
    }
    if cfg!(target_endian = "big") {
        bytes.chunks_mut(format.bytes_per_sample()).for_each(<[u8]>::reverse);
    }
    bytes
}

fn times(frame: &DecodedFrame) -> Vec<u8> {
    let timing = frame.timing;
    [timing.pts, timing.dts, timing.duration as i64].map(i64::to_le_bytes).concat()
}

fn check_every_stream(player: Player) {
    for (name, _) in recipes() {
        let expected = String::from_utf8(read(&name, "md5")).unwrap();
        let base = std::fs::read(path(&name, "base")).unwrap_or_default();
        assert_eq!(player.hashes(&read(&name, "strata"), &base), expected, "{name}, {player:?}");
    }
}

#[test]
fn every_operating_point_has_its_hash_on_one_thread() {
    Kernels::available()
        .for_each(|kernels| check_every_stream(Player { kernels, ..Player::REFERENCE }));
}

#[test]
fn every_operating_point_has_its_hash_on_several_threads() {
    for kernels in Kernels::available() {
        check_every_stream(Player { kernels, threads: 4, cuts: false });
    }
}

#[test]
fn every_operating_point_has_its_hash_once_it_is_cut_out() {
    check_every_stream(Player { kernels: Kernels::fastest(), threads: 1, cuts: true });
}

#[test]
fn no_stream_is_left_unchecked() {
    let files = std::fs::read_dir(path("any", "md5").parent().unwrap()).unwrap();
    let is_base = |file: &std::fs::DirEntry| file.path().extension().is_some_and(|e| e == "base");
    assert_eq!(files.flatten().filter(|file| !is_base(file)).count(), 2 * recipes().len());
}

#[test]
fn the_specification_has_the_first_state_of_every_context() {
    let page = include_str!("../../docs/spec/probabilities.md");
    let trained = Probabilities::trained();
    for (name, contexts) in NAMED {
        let (_, rest) = page.split_once(&format!("\n{name} = contexts(")).expect(name);
        let (table, _) = rest.split_once(')').unwrap();
        let numbers: Vec<u8> =
            table.split([' ', '\n', '"', ',', '/']).filter_map(|word| word.parse().ok()).collect();
        let stated = numbers.chunks(3).map(|n| Probability::new((n[0], n[1], n[2])));
        assert!(stated.eq(contexts.range().map(|context| trained.get(context))), "{name}");
    }
}

#[test]
fn the_description_of_the_video_keeps_its_meaning() {
    let sequence = KeyHeader::parse(&read("extensions", "strata")).unwrap().0.sequence;
    let video = VideoDescription {
        frame_rate: Ratio::new(50, 1),
        pixel_aspect: Ratio::new(16, 11),
        siting: ChromaSiting { left: false, top: true },
        colour: Colour { primaries: 9, transfer: 16, matrix: 9, full_range: Some(false) },
        interlacing: Interlacing::BottomFieldFirst,
        mastering: Some(MasteringDisplay {
            primaries: [[35400, 14600], [8500, 39850], [6550, 2300]],
            white_point: [15635, 16450],
            max_luminance: 10_000_000,
            min_luminance: 50,
        }),
        light_level: Some(LightLevel { max_content: 1000, max_frame_average: 400 }),
        orientation: Orientation { quarter_turns: 3, flipped: true },
    };
    assert_eq!((sequence.video, sequence.tools), (video, Tools::from_bits_retain(0xfff)));
}

#[test]
#[ignore = "writes to the repository"]
fn new_streams() {
    for (name, make) in recipes().into_iter().filter(|(name, _)| !path(name, "strata").exists()) {
        let (stream, base) = (make(), base_pictures(&name).unwrap_or_default());
        let hashes = Player::REFERENCE.hashes(&stream, &base);
        // The hashes go first: if only they are left of a stream, nothing is written.
        let files = [("md5", hashes.as_bytes()), ("base", &base), ("strata", &stream)];
        for (extension, bytes) in files.into_iter().filter(|(_, bytes)| !bytes.is_empty()) {
            File::create_new(path(&name, extension)).unwrap().write_all(bytes).unwrap();
        }
    }
}
