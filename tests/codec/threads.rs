//! Pictures that are large enough for several substreams, on any number of threads.

use gststrata::codec::block::CTU_SIZE;
use gststrata::codec::stream::AccessUnitWriter;
use strata_tools::replay;

use super::*;

const FRAMES: u64 = 4;
/// This frame shows something else. It comes too early for a key frame, so it needs intra blocks.
const CUT: u64 = 2;

/// Narrow and high, for many rows in each substream.
fn tall_clip() -> (EncoderConfig, Vec<Picture>) {
    let format = Format { width: 450, height: 2000, depth: 8, chroma: ChromaFormat::Yuv420 };
    let waves = |_, x, y| 0.5 + 0.3 * (x as f32 / 9.0 + y as f32 / 70.0).sin();
    let frame = |id| if id == CUT { video::paint(format, waves) } else { scene(format, id) };
    (EncoderConfig { format, ..config("1", 1, 0) }, (0..FRAMES).map(frame).collect())
}

fn encode_clip(config: EncoderConfig, clip: &[Picture]) -> Vec<Packet> {
    let mut encoder = Encoder::new(config).unwrap();
    let push = |(id, source): (u64, &Picture)| {
        let picture = encoder.filled_picture(|p, y, row| row.copy_from_slice(source.row(p, y)));
        assert!(picture == *source);
        encoder.push(InputFrame::new(picture, id)).unwrap()
    };
    (0..).zip(clip).flat_map(push).collect()
}

fn bytes(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(|packet| packet.bytes.iter().copied()).collect()
}

#[test]
fn substreams_that_are_searched_at_once_give_one_stream_on_any_number_of_threads() {
    let (config, clip) = tall_clip();
    for preset in [Preset::Ultrafast, Preset::Veryfast, Preset::Fast] {
        let [one, many] = [1, 7]
            .map(|threads| encode_clip(EncoderConfig { preset, threads, ..config.clone() }, &clip));
        assert!(bytes(&one) == bytes(&many), "{preset:?}");
        let decoder = DecoderConfig { threads: 7, ..DecoderConfig::default() };
        assert_eq!(play_with(decoder, &many, |_, _| ()).ids(), all(FRAMES));

        let cut = &replay::pictures(&bytes(&one)).unwrap()[CUT as usize].records;
        let blocks = || cut.rows.iter().flat_map(|row| &row.blocks);
        let has_intra_at = |y| blocks().any(|block| block.is_intra() && block.area.y == y);
        assert!(cut.setup.substreams().len() > 1);
        for rows in cut.setup.substreams().skip(1) {
            assert!(!has_intra_at(rows.start * CTU_SIZE), "{preset:?}");
        }
        assert!((1..cut.rows.len()).any(|row| has_intra_at(row * CTU_SIZE)), "{preset:?}");
    }
}

#[test]
fn intra_refresh_crosses_the_edges_of_substreams() {
    let (config, clip) = tall_clip();
    let config = EncoderConfig { intra_refresh: true, key_interval: 4, ..config };
    let clip = [&clip[..2]; 4].concat();
    let [one, many] =
        [1, 7].map(|threads| encode_clip(EncoderConfig { threads, ..config.clone() }, &clip));
    assert!(bytes(&one) == bytes(&many));
    assert_eq!(play_all(&many).ids(), all(8));
}

/// Damages the payload of a packet behind a valid checksum.
fn damaged(packet: &Packet, damage: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let unit = parse(packet);
    let mut payload = unit.pictures[0].payload.to_vec();
    damage(&mut payload);
    let mut writer = AccessUnitWriter::new(unit.key.as_ref(), &unit.frame);
    unit.operating_point.into_iter().for_each(|point| writer.operating_point(point));
    writer.picture(&unit.pictures[0].header, &payload);
    writer.finish()
}

#[test]
fn damaged_substreams_give_the_same_frames_on_any_number_of_threads() {
    let (config, clip) = tall_clip();
    let packets = encode_clip(EncoderConfig { preset: Preset::Veryfast, ..config }, &clip);
    let mut random = fastrand::Rng::with_seed(1);
    for (victim, is_fatal) in (0..3).flat_map(|victim| [(victim, true), (victim, false)]) {
        let mut units: Vec<_> = packets.iter().map(|packet| packet.bytes.to_vec()).collect();
        units[victim] = damaged(&packets[victim], |payload| match is_fatal {
            // More substreams than rows: the picture fails, and so do all that wait for it.
            true => payload[0] = u8::MAX,
            false => {
                let half = payload.len() / 2;
                random.fill(&mut payload[half..]);
            }
        });
        let [one, many] = [1, 16].map(|threads| {
            let config = DecoderConfig { threads, ..DecoderConfig::default() };
            let mut decoder = Decoder::new(config).unwrap();
            decoder.set_overlap(true);
            let mut events = Vec::new();
            (0..).zip(&units).for_each(|(id, unit)| events.extend(decoder.push(unit, id).unwrap()));
            events.extend(decoder.drain());
            assert_eq!(
                Vec::from_iter(events.iter().filter_map(Event::frame_id)).len(),
                units.len()
            );
            let shown = |event| match event {
                Event::Frame(frame) => Some(frame.picture().clone()),
                Event::Loss { cause: Error::Internal(panic), .. } => panic!("{panic}"),
                _ => None,
            };
            Vec::from_iter(events.into_iter().filter_map(shown))
        });
        assert_eq!(one.len(), if is_fatal { victim } else { units.len() });
        assert!(one == many);
    }
}
