//! Layers over a base that another codec codes.

use strata_tools::h264::{self, BaseStore, Carrier};

use super::*;

struct Coded {
    packets: Vec<Packet>,
    base: BaseStore,
}

fn encode_over(
    config: &EncoderConfig,
    own_key_frames: &[usize],
    frames: u64,
    mut adjust: impl FnMut(&mut Encoder, &mut InputFrame),
) -> Coded {
    let (mut encoder, base) = h264::encoder(config, own_key_frames).unwrap();
    assert!(encoder.delay() <= config.max_delay);
    let mut packets = Vec::new();
    for id in 0..frames {
        let mut frame = InputFrame::new(scene(config.format, id), id);
        adjust(&mut encoder, &mut frame);
        packets.extend(encoder.push(frame).unwrap());
        let due = id.checked_sub(encoder.delay() as u64);
        assert!(due.is_none_or(|due| packets.iter().any(|packet| packet.id == due)));
    }
    packets.extend(encoder.drain().unwrap());
    assert!(packets.iter().all(|packet| packet.timing.pts == (packet.id * PERIOD) as i64));
    assert!(packets.iter().all(|packet| packet.timing.dts <= packet.timing.pts));
    assert!(packets.is_sorted_by(|a, b| a.timing.dts + PERIOD as i64 == b.timing.dts));
    Coded { packets, base }
}

#[derive(Default)]
struct Shown {
    /// The layer of each frame, as a digit.
    layers: String,
    losses: Vec<Error>,
    requests: Vec<Request>,
}

impl Coded {
    fn new(layers: &str, max_delay: usize, frames: u64) -> Self {
        let config = EncoderConfig { key_interval: 20, ..config(layers, 1, max_delay) };
        encode_over(&config, &[], frames, |_, _| ())
    }

    fn carriers(&self) -> Vec<Carrier> {
        self.packets.iter().map(Carrier::of).collect()
    }

    /// Checks that every frame of `carriers` comes, in order and as the encoder reconstructed it.
    fn play(&self, carriers: &[Carrier], limits: impl Fn(usize) -> LayerLimits) -> Shown {
        let config = DecoderConfig { threads: 2, ..DecoderConfig::default() };
        let mut decoder = Decoder::new(config).unwrap();
        decoder.set_overlap(true);
        let adjust = |decoder: &mut Decoder, position| decoder.set_limits(limits(position));
        let events = h264::decode(&mut decoder, carriers, &mut self.base.clone(), adjust).unwrap();
        let mut ids: Vec<u64> = carriers.iter().map(|carrier| carrier.id).collect();
        ids.sort_unstable();
        assert!(events.iter().filter_map(Event::frame_id).eq(ids));

        let mut shown = Shown::default();
        for event in events {
            match event {
                Event::Frame(frame) if frame.layer > 0 => {
                    assert!(frame.picture() == &self.reconstruction(frame.id)[frame.layer - 1]);
                    shown.layers += &frame.layer.to_string();
                }
                Event::Frame(_) | Event::Base(_) => shown.layers.push('0'),
                Event::Loss { cause, .. } => shown.losses.push(cause),
                Event::Request(request) => shown.requests.push(request),
                Event::Skipped(id) | Event::Dropped(id) => panic!("frame {id} is not shown"),
            }
        }
        shown
    }

    fn play_all(&self, carriers: &[Carrier]) -> Shown {
        self.play(carriers, |_| LayerLimits::default())
    }

    fn reconstruction(&self, id: u64) -> &[Picture] {
        let is_its_carrier = |packet: &&Packet| {
            let message = h264::message(packet).unwrap();
            let base = stream::BaseUnit::of(&AccessUnit::parse(&message).unwrap()).unwrap();
            packet.id as i64 - i64::from(base.carrier_offset) == id as i64
        };
        &self.packets.iter().find(is_its_carrier).unwrap().reconstruction
    }

    fn selected(&self, limits: impl Fn(usize) -> LayerLimits) -> Vec<Carrier> {
        let (mut carriers, mut selector) = (self.carriers(), Selector::default());
        for (position, carrier) in carriers.iter_mut().enumerate() {
            let message = carrier.message.take().unwrap();
            carrier.message = selector.select(&message, &limits(position)).unwrap().bytes;
        }
        carriers
    }
}

/// So many frames of each layer in turn.
fn runs(runs: &[(usize, usize)]) -> String {
    runs.iter().map(|&(layer, count)| layer.to_string().repeat(count)).collect()
}

#[test]
fn any_format_and_delay_comes_back_at_the_top_layer() {
    use ChromaFormat::*;
    let mut random = fastrand::Rng::with_seed(15);
    for round in 0..60 {
        let layers = random.choice(["1/2,1", "1/3,2/3,1", "1:q+6,1", "1/2,1:lossless"]).unwrap();
        let mut config = config(layers, 1, random.choice([0, 1, 3, 6, 9, 20, 99]).unwrap());
        let (chroma, depth) = ([Grey, Yuv420, Yuv422, Yuv444][round % 4], [8, 10, 12][round % 3]);
        config.format =
            Format { width: random.usize(9..50), height: random.usize(9..40), depth, chroma };
        config.key_interval = random.choice([0, 1, 7]).unwrap();
        let coded = encode_over(&config, &[], 24, |_, _| ());
        let shown = coded.play_all(&coded.carriers());
        assert_eq!(shown.layers, runs(&[(layers.matches(',').count(), 24)]), "{config:?}");
        assert!(shown.losses.is_empty() && shown.requests.is_empty());
        if layers.ends_with("lossless") {
            assert!(coded.reconstruction(5)[0] == scene(config.format, 5));
        }
    }
}

#[test]
fn each_codec_follows_the_key_frames_of_the_other() {
    for max_delay in [0, 20] {
        let config = EncoderConfig { key_interval: 20, ..config("1/2,1", 1, max_delay) };
        let coded = encode_over(&config, &[13], 45, |_, frame| frame.force_key = frame.id == 6);
        for packet in &coded.packets {
            let is_ours_too =
                AccessUnit::parse(&h264::message(packet).unwrap()).unwrap().key.is_some();
            assert_eq!(
                (packet.key, is_ours_too),
                ([0, 6, 13, 33].contains(&packet.id), packet.key)
            );
        }
    }
}

#[test]
fn a_base_that_differs_is_shown_until_the_next_key_frame() {
    for (max_delay, good) in [(0, 9), (9, 5)] {
        let coded = Coded::new("1/2,1", max_delay, 30);
        // With reordering, frame 8 is the anchor of frames 5 to 8.
        let wrong = if max_delay == 0 { 9 } else { 8 };
        coded.base.0.lock().unwrap().get_mut(&wrong).unwrap().row_mut(2, 3)[1] ^= 1;
        let shown = coded.play_all(&coded.carriers());
        assert_eq!(shown.layers, runs(&[(1, good), (0, 20 - good), (1, 10)]));
        assert_eq!(shown.losses[0], Error::BaseDiffers);
        assert!(matches!(shown.requests[0], Request::SwitchPoint(layers) if layers.contains(0)));
    }
}

#[test]
fn any_message_may_be_missing_or_damaged() {
    for max_delay in [0, 20] {
        let coded = Coded::new("1/2,1", max_delay, 24);
        for (position, cause) in (0..20).flat_map(|p| [(p, Error::NoMessage), (p, Error::Damaged)])
        {
            let mut carriers = coded.carriers();
            match cause {
                Error::NoMessage => carriers[position].message = None,
                _ => *carriers[position].message.as_mut().unwrap().last_mut().unwrap() ^= 1,
            }
            let shown = coded.play_all(&carriers);
            assert!(
                shown.layers.contains('0') && shown.layers.ends_with("1111"),
                "{}",
                shown.layers
            );
            // Before the first message, the stream is plain H.264.
            let is_plain = position == 0 && cause == Error::NoMessage;
            assert_eq!(shown.losses.first(), (!is_plain).then_some(&cause), "{position}");
        }
    }
}

#[test]
fn a_lost_frame_or_a_cut_end_costs_no_other_its_base() {
    for max_delay in [0, 20] {
        let coded = Coded::new("1/2,1", max_delay, 24);
        for position in 1..20 {
            let mut carriers = coded.carriers();
            carriers.remove(position);
            assert!(coded.play_all(&carriers).layers.ends_with("1111"));
            assert!(coded.play_all(&carriers[..position]).layers.starts_with('1'));
        }
    }
}

#[test]
fn the_decoder_catches_up_from_the_base_and_asks_for_none_of_it_while_there() {
    let coded = encode_over(&config("1/2,1", 1, 9), &[], 60, |_, _| ());
    let shown = coded.play(&coded.carriers(), |position| up_to(usize::from(position >= 20)));
    let back = shown.layers.find('1').unwrap();
    assert_eq!(shown.layers, runs(&[(0, back), (1, 60 - back)]));
    assert!((17..30).contains(&back) && shown.losses.is_empty() && shown.requests.is_empty());

    struct Untouchable;
    impl BasePictures for Untouchable {
        fn picture(&mut self, id: u64) -> Result<Option<Picture>, Error> {
            panic!("picture {id} was asked for");
        }
    }
    let mut decoder = Decoder::new(DecoderConfig::default()).unwrap();
    decoder.set_limits(up_to(0));
    let events = h264::decode(&mut decoder, &coded.carriers(), &mut Untouchable, |_, _| ());
    assert_eq!(events.unwrap().len(), 60);
}

#[test]
fn a_cut_is_never_taken_for_a_loss() {
    for max_delay in [0, 20] {
        let coded = Coded::new("1/3,2/3,1", max_delay, 45);
        assert!(coded.selected(|_| up_to(0)).iter().all(|carrier| carrier.message.is_none()));
        assert_eq!(coded.play_all(&coded.selected(|_| up_to(1))).layers, runs(&[(1, 45)]));
        for down in 1..22 {
            let carriers = coded.selected(|at| up_to(if (down..30).contains(&at) { 0 } else { 2 }));
            let shown = coded.play_all(&carriers);
            let good = shown.layers.find('0').unwrap();
            assert_eq!(shown.layers, runs(&[(2, good), (0, 40 - good), (2, 5)]));
            assert!(shown.losses.is_empty(), "{down}: {:?}", shown.losses);
        }
    }
}

#[test]
fn a_decoder_without_the_base_says_what_it_needs() {
    let message = h264::message(&Coded::new("1/2,1", 0, 1).packets[0]).unwrap();
    let refusal = Decoder::new(DecoderConfig::default()).unwrap().push(&message, 0).err();
    assert_eq!(refusal, Some(Error::NoBaseDecoder));
}
