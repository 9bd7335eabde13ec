//! Damaged and cut-off files: what is lost, what is shown instead, and what the user is told.

use gst::prelude::*;
use gst::{ClockTime, Sample};
use gst_video::{VideoCaptionMeta, VideoCaptionType};

use crate::files::{PULLED_AND_PUSHED, player, stream};
use crate::kit::{self, Folder, Frame, Pipeline, bytes, frames, through, times, video};

const PERIOD: ClockTime = ClockTime::from_mseconds(40);

struct Played {
    decoded: Vec<Sample>,
    warnings: Vec<String>,
    end: Result<(), String>,
}

fn watch(pipeline: &Pipeline) -> Played {
    let (decoded, end) = pipeline.play_out();
    let warnings = pipeline.warnings();
    Played { decoded, warnings, end }
}

fn play(content: &[u8], source: &str) -> Played {
    watch(&player(&Folder::new(), content, source))
}

/// The place of a sample in display order.
fn index(sample: &Sample) -> usize {
    (*(kit::time(sample) + PERIOD / 2) / *PERIOD) as usize
}

/// What each of the two layers shows of a whole stream.
struct Reference([Vec<Frame>; 2]);

impl Reference {
    fn new(coded: &[Sample]) -> Self {
        Self([0, 1].map(|layer| frames(&through(&format!("stratadec max-layer={layer}"), coded))))
    }

    /// For each frame, the layer that it is shown at, or `-`. Asserts that no picture is wrong.
    #[track_caller]
    fn layers_in(&self, decoded: &[Sample]) -> String {
        assert!(times(decoded).is_sorted_by(|a, b| a < b));
        let mut layers = vec!['-'; self.0[0].len()];
        for sample in decoded {
            let layer = self.0.iter().position(|own| own[index(sample)] == Frame::new(sample));
            layers[index(sample)] = ['0', '1'][layer.expect("the picture is wrong")];
        }
        layers.into_iter().collect()
    }
}

/// The time that a message names.
#[track_caller]
fn time_in(message: &str) -> ClockTime {
    let seconds = &message.split_once("0:00:").expect(message).1[..6];
    ClockTime::from_mseconds(seconds.replace('.', "").parse().unwrap())
}

#[test]
fn damage_costs_only_the_pictures_that_depend_on_it() {
    let coded = stream("", 30);
    let (whole, reference) = (bytes(&coded), Reference::new(&coded));
    let mut random = fastrand::Rng::with_seed(3);
    for (victim, kind) in (10..20).flat_map(|victim| (0..5).map(move |kind| (victim, kind))) {
        let (start, end) = (bytes(&coded[..victim]).len(), bytes(&coded[..=victim]).len());
        let mut content = whole.clone();
        match kind {
            0 => content[end - 1] ^= 1,
            1 => content[start + random.usize(..4)] ^= 1 << random.u8(..8),
            2 => content[start..end].fill(0),
            3 => drop(content.drain(start + 5..end)),
            _ => drop(content.splice(start + 2..start + 2, (0..3000).map(|_| random.u8(..)))),
        }
        let played = play(&content, PULLED_AND_PUSHED[(victim + kind) % 2]);
        let (layers, shown) = (reference.layers_in(&played.decoded), index(&coded[victim]));
        let case = format!("damage {kind} to frame {shown}: {layers}");

        let instead = if kind == 0 { "0" } else { "-" };
        assert_eq!(&layers[shown..=shown], instead, "{case}");
        assert_eq!([&layers[..10], &layers[20..]], ["1111111111"; 2], "{case}");
        if shown % 2 == 1 {
            // Nothing refers to the upper temporal layer.
            assert_eq!(layers.matches('1').count(), 29, "{case}");
        } else if kind == 0 {
            assert!(!layers.contains('-'), "{case}");
        } else {
            let others = [&coded[..victim], &coded[victim + 1..]].concat();
            assert_eq!(layers, reference.layers_in(&through("stratadec", &others)), "{case}");
        }

        let first_harmed = PERIOD * layers.find(['0', '-']).unwrap() as u64;
        for message in [&played.warnings[0], &played.end.unwrap_err()] {
            let is_near = (first_harmed - 6 * PERIOD..=first_harmed).contains(&time_in(message));
            assert!(message.contains("damaged") && is_near, "{case}: {message}");
        }
    }
}

#[test]
fn no_random_damage_shows_a_wrong_picture_or_outlasts_the_next_key_frame() {
    let coded = stream("", 40);
    let (whole, reference) = (bytes(&coded), Reference::new(&coded));
    let mut random = fastrand::Rng::with_seed(4);
    for round in 0..60 {
        let mut content = whole.clone();
        for _ in 0..random.usize(1..4) {
            let end = content.len() - bytes(&coded[30..]).len();
            let at = random.usize(bytes(&coded[..1]).len()..end);
            let span = at..end.min(at + random.usize(1..200));
            match random.u8(..4) {
                0 => content[at] ^= 1 << random.u8(..8),
                1 => random.fill(&mut content[span]),
                2 => drop(content.drain(span)),
                _ => drop(content.splice(at..at, vec![random.u8(..); span.len()])),
            }
        }
        let layers = reference.layers_in(&play(&content, PULLED_AND_PUSHED[round % 2]).decoded);
        assert!(layers.ends_with("1111111111"), "round {round}: {layers}");
    }
}

#[test]
fn damage_in_mp4_is_a_warning_with_its_time() {
    let (coded, folder) = (stream("", 30), Folder::new());
    let file = folder.location("a.mp4");
    kit::play(&format!("appsrc name=in ! strataparse ! mp4mux ! filesink location={file}"), &coded);
    let whole = std::fs::read(folder.path("a.mp4")).unwrap();
    let victim = bytes(&[coded.iter().find(|sample| index(sample) == 13).unwrap().clone()]);
    let start = whole.windows(victim.len()).position(|window| window == victim).unwrap();
    for (place, instead) in [(start, '-'), (start + victim.len() - 1, '0')] {
        let mut content = whole.clone();
        content[place] ^= 0x40;
        let file = folder.write("b.mp4", &content);
        let played = watch(&Pipeline::new(&format!(
            "filesrc location={file} ! decodebin ! appsink name=out"
        )));
        let layers = Reference::new(&coded).layers_in(&played.decoded);
        assert_eq!(layers, format!("{}{instead}{}", "1".repeat(13), "1".repeat(16)));
        assert!((7 * PERIOD..=13 * PERIOD).contains(&time_in(&played.warnings[0])));
        assert_eq!(played.end, Ok(()));
    }
}

#[test]
fn the_selector_warns_of_a_frame_that_damage_leaves_it_nothing_of() {
    let mut coded = through(
        "strataenc layers=1/2,1 temporal-layers=2 inter-layer-prediction=off",
        &video("width=48,height=32,framerate=25/1", 10),
    );
    let victim = coded.iter_mut().find(|sample| index(sample) == 3).unwrap();
    let mut buffer = victim.buffer().unwrap().copy_deep().unwrap();
    *buffer.make_mut().map_writable().unwrap().last_mut().unwrap() ^= 1;
    victim.make_mut().set_buffer(Some(&buffer));
    for (layer, frames, warnings) in [(0, 10, 0), (1, 9, 1)] {
        let chain = format!("strataselect max-layer={layer} ! stratadec");
        let pipeline = Pipeline::new(&format!("appsrc name=in ! {chain} ! appsink name=out"));
        pipeline.push(&coded);
        let played = watch(&pipeline);
        assert_eq!((played.decoded.len(), played.warnings.len()), (frames, warnings));
        assert!(played.warnings.iter().all(|warning| time_in(warning) == 3 * PERIOD));
    }
}

#[test]
fn a_damaged_first_key_frame_is_a_warning() {
    let coded = stream("", 20);
    let mut content = bytes(&coded);
    content[12] ^= 1;
    for source in PULLED_AND_PUSHED {
        let (played, skipped) = (play(&content, source), bytes(&coded[..10]).len());
        assert_eq!(frames(&played.decoded), frames(&through("stratadec", &coded[10..])));
        assert_eq!(
            played.warnings,
            [format!("skipped {skipped} bytes before the first whole key frame")]
        );
    }
}

#[test]
fn a_cut_off_recording_plays_its_whole_frames_and_then_is_an_error() {
    let coded = stream("", 25);
    for count in [1, 14, 20] {
        let (content, whole) = (bytes(&coded[..=count]), bytes(&coded[..count]).len());
        let expected = frames(&through("stratadec", &coded[..count]));
        for length in [whole + 1, whole + 9, content.len() - 1] {
            for source in PULLED_AND_PUSHED {
                let Played { decoded, end, .. } = play(&content[..length], source);
                assert_eq!(frames(&decoded), expected);
                let error = end.unwrap_err();
                assert!(error.contains("cut short") && error.contains(&format!("byte {whole}")));
            }
        }
        // After a power cut, a file may be longer than what was written to it.
        for (zeros, source) in [6, 5000].into_iter().zip(PULLED_AND_PUSHED) {
            let played = play(&[&content[..whole], &vec![0; zeros]].concat(), source);
            assert_eq!(frames(&played.decoded), expected);
            assert!(played.end.unwrap_err().contains("damaged"));
        }
    }
}

#[test]
fn a_cut_or_damaged_file_ends_in_every_player_after_its_whole_frames() {
    let (coded, folder) = (stream("", 60), Folder::new());
    let (cut, mut damaged) = (bytes(&coded[..=40]), bytes(&coded));
    damaged[bytes(&coded[..50]).len()..bytes(&coded[..55]).len()].fill(0);
    for (content, count, cause) in
        [(&cut[..cut.len() - 1], 40, "cut short"), (&damaged, 50, "damaged")]
    {
        let file = folder.write("a.strata", content);
        let readers =
            ["decodebin3", "queue ! decodebin", "strataparse ! multiqueue ! stratadec ! queue"];
        let launched = readers.iter().map(|reader| {
            Pipeline::new(&format!("filesrc location={file} ! {reader} ! appsink name=out"))
        });
        let players = ["playbin", "playbin3"]
            .iter()
            .map(|name| Pipeline::playing(name, &folder.path("a.strata")));
        for pipeline in launched.chain(players) {
            let Played { decoded, end, .. } = watch(&pipeline);
            assert_eq!(frames(&decoded), frames(&through("stratadec", &coded[..count])));
            assert!(end.as_ref().is_err_and(|error| error.contains(cause)), "{end:?}");
        }
    }
}

#[test]
fn the_error_about_a_cut_file_comes_once_a_muxer_has_finished_its_copy() {
    let (coded, folder) = (stream("", 60), Folder::new());
    let cut = bytes(&coded[..=40]);
    let (input, output) = (folder.write("a", &cut[..cut.len() - 1]), folder.location("a.mp4"));
    for chain in ["strataparse ! queue", "decodebin3 ! queue ! strataenc"] {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={input} ! {chain} ! mp4mux ! filesink location={output} buffer-mode=2"
        ));
        // The sink's thread waits here, so the file is as an application would leave it.
        let (path, (sender, receiver)) = (folder.path("a.mp4"), std::sync::mpsc::channel());
        pipeline.0.bus().unwrap().set_sync_handler(move |_, message| {
            if message.type_() == gst::MessageType::Error {
                sender.send(std::fs::read(&path).unwrap()).unwrap();
            }
            gst::BusSyncReply::Pass
        });
        assert!(pipeline.try_finish().unwrap_err().contains("cut short"));
        let saved = folder.write("b.mp4", &receiver.recv().unwrap());
        assert_eq!(times(&crate::mp4::read(&saved)), Vec::from_iter((0..40).map(|n| n * PERIOD)));
    }
}

#[test]
fn stopping_early_is_no_damage() {
    let coded = stream("", 30);
    let (content, stop) = (bytes(&coded), bytes(&coded[..20]).len() + 9);
    let folder = Folder::new();
    let file = folder.write("a", &content);
    let pipeline = Pipeline::new(&format!(
        "filesrc location={file} blocksize={stop} num-buffers=1 ! queue ! strataparse ! stratadec \
         ! appsink name=out"
    ));
    let Played { decoded, warnings, end } = watch(&pipeline);
    assert_eq!(frames(&decoded), frames(&through("stratadec", &coded[..20])));
    assert_eq!((warnings, end), (vec![], Ok(())));
}

#[test]
fn a_file_that_ends_just_as_a_layer_begins_is_not_cut_off() {
    let rig = kit::Rig::new("strataenc layers=1/2,1 active-layers=1 max-latency=330");
    let source = video("", 18);
    rig.push(&source[..16]);
    rig.element("strataenc").set_property_from_str("active-layers", "2");
    let coded = &rig.run(&source[16..]).unwrap()[..17];
    let last = gst::meta::CustomMeta::from_buffer(coded[16].buffer().unwrap(), "StrataLayerMeta");
    assert!(!last.unwrap().structure().has_field("layer-1-size"));
    let played = play(&bytes(coded), "");
    assert_eq!((played.decoded.len(), played.end), (17, Ok(())));
    assert_eq!(Frame::new(&played.decoded[16]).width, 96);
}

#[test]
fn a_joined_file_without_its_key_frame_shows_nothing() {
    let source = video("width=48,height=32", 40);
    for latency in [0, 330] {
        let encode = |start: usize, rest: &[Sample]| {
            let source = kit::end_to_end([source[start..=start].to_vec(), rest.to_vec()]);
            through(&format!("strataenc max-latency={latency} rate-control=constant-qp"), &source)
        };
        let first = encode(0, &source[1..9]);
        let expected = frames(&through("stratadec", &first));
        // The second opens with another picture, or with the same.
        for (second, lost) in [(encode(9, &source[10..]), 9), (encode(0, &source[10..]), 1)] {
            for lost in [1, lost] {
                let played = play(&bytes(&[&first, &second[lost..]].concat()), "");
                assert_eq!(frames(&played.decoded), expected);
                assert!(!played.warnings.is_empty());
            }
        }
    }
}

#[test]
fn captions_outlive_the_frames_that_are_dropped_with_a_temporal_layer() {
    let source = kit::edit(&video("width=16,height=16,framerate=25/1", 30), |index, buffer| {
        VideoCaptionMeta::add(buffer, VideoCaptionType::Cea608Raw, &[0x94, index as u8]);
    });
    let captions = |sample: &Sample| -> Vec<usize> {
        let metas = sample.buffer().unwrap().iter_meta::<VideoCaptionMeta>();
        metas.map(|meta| meta.data()[1].into()).collect()
    };
    for latency in [0, 1000] {
        let rig = kit::Rig::new(&format!("strataenc temporal-layers=4 max-latency={latency}"));
        rig.push(&source[..13]);
        // Off the grid of the temporal layers.
        rig.send(gst_video::DownstreamForceKeyUnitEvent::builder().build());
        let coded = rig.run(&source[13..]).unwrap();
        assert_eq!(coded.iter().rfind(|sample| kit::is_key(sample)).map(index), Some(13));
        for layer in 0..4 {
            let limit = format!("max-temporal-layer={layer}");
            for chain in [format!("stratadec {limit}"), format!("strataselect {limit} ! stratadec")]
            {
                let mut next = 0;
                for sample in through(&chain, &coded) {
                    assert_eq!(captions(&sample), Vec::from_iter(next..=index(&sample)), "{chain}");
                    next = index(&sample) + 1;
                }
                assert_eq!(next, 30);
            }
        }
    }
}
