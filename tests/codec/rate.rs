//! Rate control, on generated video whose scenes differ widely in what they cost.

use super::*;
use gststrata::codec::RateControl::{Auto, Cbr, ConstantQp, Quality, Vbr};

const FORMAT: Format = Format { width: 96, height: 64, depth: 8, chroma: ChromaFormat::Yuv420 };

/// Drifting waves under `grain`. Each `scene` has other waves.
fn texture(format: Format, scene: u64, frame: u64, grain: f32) -> Picture {
    let mut random = fastrand::Rng::with_seed(scene);
    let waves = [0.11, 0.23, 0.5, 0.9].map(|pitch| (random.f32() * 6.3, pitch));
    let waves = waves.map(|(angle, pitch)| (pitch * angle.cos(), pitch * angle.sin()));
    let (mut picture, mut random) = (Picture::new(format), fastrand::Rng::with_seed(frame));
    for plane in 0..format.chroma.planes() {
        for y in 0..format.plane_size(plane).1 {
            let samples = picture.row_mut(plane, y).chunks_mut(format.bytes_per_sample());
            for (x, sample) in samples.enumerate() {
                let (u, v) = (x as f32 + 0.7 * frame as f32, y as f32 + 0.3 * frame as f32);
                let sum: f32 = waves.iter().map(|(a, b)| (a * u + b * v).sin()).sum();
                let value = (128.0 + 22.0 * sum + grain * (random.f32() - 0.5)).clamp(0.0, 255.0);
                match sample {
                    [byte] => *byte = value as u8,
                    _ => sample.copy_from_slice(&((value * 4.0) as u16).to_ne_bytes()),
                }
            }
        }
    }
    picture
}

/// Cuts to another scene every 45 frames.
fn cuts(format: Format, frame: u64) -> Picture {
    texture(format, frame / 45, frame, [10.0, 30.0, 6.0][frame as usize / 45 % 3])
}

/// Flat grey, noise and waves in turn, for a few frames each.
fn extremes(format: Format, frame: u64) -> Picture {
    match frame / 13 % 3 {
        0 => Picture::new(format),
        1 => texture(format, frame, frame, 400.0),
        _ => texture(format, frame / 13, frame, 20.0),
    }
}

fn at_rate(layers: &str, max_delay: usize, control: RateControl, bitrate: u32) -> EncoderConfig {
    let rate = Rate { control, bitrate, ..Rate::default() };
    EncoderConfig { format: FORMAT, rate, ..config(layers, 1, max_delay) }
}

/// Also returns the warnings.
fn run(
    config: &EncoderConfig,
    frames: u64,
    source: fn(Format, u64) -> Picture,
    adjust: impl FnMut(&mut Encoder, &mut InputFrame),
) -> (Vec<Packet>, Vec<String>) {
    video::encode(config, (0..frames).map(|id| source(config.format, id)), adjust).unwrap()
}

fn plain(config: &EncoderConfig, frames: u64, source: fn(Format, u64) -> Picture) -> Vec<Packet> {
    run(config, frames, source, |_, _| ()).0
}

fn kilobits(packets: &[Packet]) -> f64 {
    packets.iter().map(|packet| packet.bytes.len() as f64 / 125.0).sum()
}

/// In kbit/s, at the steady frame rate.
fn bitrate(packets: &[Packet]) -> f64 {
    kilobits(packets) / (packets.len() as u64 * PERIOD) as f64 * 1e9
}

#[track_caller]
fn assert_near(rate: f64, target: u32, tolerance: f64) {
    assert!((rate / f64::from(target) - 1.0).abs() <= tolerance, "{rate:.1} is not {target}");
}

/// The highest level of a VBV of `milliseconds` that drains at `rate`, as a share of it.
fn vbv_peak(packets: &[Packet], rate: u32, milliseconds: u32) -> f64 {
    let (mut level, mut most, mut time) = (0.0_f64, 0.0_f64, packets[0].timing.dts);
    for packet in packets {
        let seconds = (packet.timing.dts - time) as f64 / 1e9;
        level = (level - f64::from(rate) * seconds).max(0.0) + packet.bytes.len() as f64 / 125.0;
        (most, time) = (most.max(level), packet.timing.dts);
    }
    most / (f64::from(rate * milliseconds) / 1000.0)
}

#[test]
fn each_sub_stream_meets_its_constant_rate() {
    for (max_delay, temporal_layers) in [(0, 1), (0, 3), (20, 2)] {
        let mut config = EncoderConfig { temporal_layers, ..at_rate("1/2,1", max_delay, Cbr, 0) };
        config.rate.layer_bitrates = vec![40, 130];
        let (packets, warnings) = run(&config, 250, cuts, |_, _| ());
        assert_eq!(warnings, [""; 0]);
        for (layer, target) in [(0, 40), (1, 130)] {
            let cut = select(&packets, |_| up_to(layer));
            assert_near(bitrate(&cut), target, 0.03);
            assert!(vbv_peak(&cut, target, 600) <= 1.0);
        }
        assert_eq!(play_all(&packets).ids(), all(250));
    }
}

#[test]
fn a_variable_rate_meets_its_average_within_five_seconds() {
    for (layers, target, end) in [("1", 60, None), ("1/2,1", 200, Some(125 * PERIOD))] {
        let config = at_rate(layers, 20, Auto, target);
        let (packets, _) = run(&config, 125, cuts, |encoder, _| encoder.expect_end(end));
        assert_near(bitrate(&packets), target, 0.05);
    }
}

#[test]
fn no_sub_stream_ever_overruns_its_vbv() {
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..24 {
        let (control, max_delay) = (random.choice([Cbr, Vbr, Quality]), random.choice([0, 3, 20]));
        let mut config = at_rate("1/2,1", max_delay.unwrap(), control.unwrap(), 0);
        let rates = [random.u32(30..60), random.u32(90..200)];
        config.rate.layer_bitrates = rates.to_vec();
        (config.rate.max_bitrate, config.rate.buffer) = (rates[1], random.u32(200..900));
        (config.quantizer, config.format.depth) = (10.0, random.choice([8, 10]).unwrap());
        (config.temporal_layers, config.key_interval) = (random.u8(1..=4), random.u32(1..80));
        config.preset = random.choice([Preset::Ultrafast, Preset::Fast]).unwrap();
        let (mut time, mut events) = (0, random.fork());
        let (packets, _) = run(&config, 60, extremes, |encoder, frame| {
            (frame.time, frame.force_key) = (Some(time), events.u8(..20) == 0);
            time += events.u64(PERIOD / 2..2 * PERIOD);
            frame.attachments.push(Attachment { kind: 5, bytes: vec![0; events.usize(..20)] });
            if events.u8(..10) == 0 {
                encoder.request_switch_point(LayerSet::from_bits(2));
            }
        });
        for (layer, rate) in rates.into_iter().enumerate() {
            let level = vbv_peak(&select(&packets, |_| up_to(layer)), rate, config.rate.buffer);
            assert!(level <= 1.0, "layer {layer} reaches {level}: {config:?}");
        }
        assert_eq!(play_all(&packets).ids(), all(60));
    }
}

#[test]
fn the_active_layers_share_the_whole_bitrate() {
    for max_delay in [0, 20] {
        let config = at_rate("1/4,1/2,1", max_delay, Cbr, 100);
        let (packets, _) = run(&config, 200, cuts, |encoder, frame| {
            encoder.set_active_layers([3, 2, 3, 2, 3][frame.id as usize / 47]);
        });
        assert_near(bitrate(&packets), 100, 0.05);
        assert!(vbv_peak(&packets, 100, 600) <= 1.0);
        assert_eq!(play_all(&packets).runs().len(), 5);
    }
}

#[test]
fn the_stream_is_the_same_for_any_number_of_threads() {
    for (control, max_delay) in [(Cbr, 0), (Cbr, 30), (Vbr, 30)] {
        let bytes = |threads| {
            let config = EncoderConfig { threads, ..at_rate("1/2,1", max_delay, control, 80) };
            let (packets, _) = run(&config, 90, extremes, |encoder, frame| {
                let bitrate = 80 + 30 * (frame.id as u32 / 40);
                encoder.set_rate(&Rate { bitrate, ..config.rate.clone() }).unwrap();
            });
            packets.into_iter().map(|packet| packet.bytes).collect::<Vec<_>>()
        };
        assert!(bytes(1) == bytes(4), "{control:?} with a delay of {max_delay}");
    }
}

#[test]
fn a_new_bitrate_holds_within_a_second_and_needs_no_key_frame() {
    let (targets, steady) = ([0, 120, 60, 120], |format, frame| texture(format, 1, frame, 14.0));
    let (packets, _) = run(&at_rate("1", 0, Auto, 0), 200, steady, |encoder, frame| {
        let bitrate = targets[frame.id as usize / 50];
        encoder.set_rate(&Rate { bitrate, ..Rate::default() }).unwrap();
    });
    assert!(packets[1..].iter().all(|packet| !packet.key));
    for (part, target) in packets.chunks(50).zip(targets).skip(1) {
        assert_near(bitrate(&part[18..42]), target, 0.1);
    }
}

#[test]
fn a_bitrate_that_collapses_holds_from_the_next_frame() {
    let steady = |format, frame| texture(format, 1, frame, 14.0);
    for (temporal_layers, fall) in [(1, 40), (3, 45)] {
        let config = EncoderConfig { temporal_layers, ..at_rate("1/2,1", 0, Cbr, 500) };
        let (packets, _) = run(&config, 80, steady, |encoder, frame| {
            let bitrate = if frame.id < fall as u64 { 500 } else { 80 };
            encoder.set_rate(&Rate { bitrate, ..Rate::default() }).unwrap();
        });
        assert!(bitrate(&packets[fall - 16..fall]) > 400.0);
        // What queues on a link that has become as slow.
        assert!(vbv_peak(&packets[fall..], 80, 250) <= 1.0);
        assert_near(bitrate(&packets[fall..fall + 32]), 80, 0.2);
    }
}

/// Waves, with noise in the lower half from frame 3 on. The top of a picture gives no warning.
fn half_noise(format: Format, frame: u64) -> Picture {
    let (mut picture, noise) = (texture(format, 1, frame, 0.0), texture(format, 2, frame, 200.0));
    for y in (format.height / 2..format.height).filter(|_| frame >= 3) {
        picture.row_mut(0, y).copy_from_slice(noise.row(0, y));
    }
    picture
}

#[test]
fn pictures_are_steered_close_to_the_vbv_and_alike_on_any_threads() {
    let format = Format { width: 448, height: 320, ..FORMAT };
    let [one, four] = [1, 4].map(|threads| {
        let mut config = EncoderConfig { format, threads, ..at_rate("1", 0, Quality, 0) };
        (config.quantizer, config.rate.max_bitrate, config.rate.buffer) = (5.0, 1500, 100);
        (config.preset, config.key_interval) = (Preset::Ultrafast, 6);
        plain(&config, 9, half_noise)
    });
    assert!(one.iter().zip(&four).all(|(a, b)| a.bytes == b.bytes));
    let peak = vbv_peak(&one, 1500, 100);
    // The search for real time only estimates each CTU's bits.
    assert!((0.7..=1.0).contains(&peak), "{peak}");
    assert_eq!(play_all(&one).ids(), all(9));
}

#[test]
fn rates_follow_the_timestamps() {
    for (control, max_delay) in [(Cbr, 0), (Vbr, 20)] {
        let (mut config, mut time) = (at_rate("1", max_delay, control, 80), 0);
        config.video.frame_rate = Ratio::new(0, 1);
        let (packets, _) = run(&config, 240, cuts, |_, frame| {
            frame.time = Some(time);
            time += [PERIOD / 2, 3 * PERIOD, PERIOD][frame.id as usize / 40 % 3];
        });
        assert_near(kilobits(&packets) / (time as f64 / 1e9), 80, 0.05);
    }
}

/// A fixed camera on waves, in front of which a patch of other waves goes to and fro.
fn fixed_camera(format: Format, frame: u64) -> Picture {
    let (mut picture, patch) = (texture(format, 1, 0, 60.0), texture(format, 2, frame, 8.0));
    let left = (frame as usize * 2 % 128).abs_diff(64);
    for y in 16..40 {
        picture.row_mut(0, y)[left..left + 24].copy_from_slice(&patch.row(0, y)[..24]);
    }
    picture
}

#[test]
fn a_constant_rate_holds_where_the_vbv_has_few_frames() {
    for (frame_rate, target, buffer, temporal_layers, max_delay, gaps) in [
        (10, 20, 600, 1, 0, [2, 2, 2]),
        (10, 20, 600, 3, 0, [2, 2, 2]),
        (10, 20, 600, 3, 8, [2, 2, 2]),
        (10, 20, 600, 1, 0, [1, 4, 1]),
        (10, 10, 300, 1, 0, [2, 2, 2]),
        (5, 10, 600, 1, 0, [2, 2, 2]),
        (5, 10, 600, 3, 8, [2, 2, 2]),
        (30, 60, 200, 1, 0, [2, 2, 2]),
    ] {
        let mut config = EncoderConfig { temporal_layers, ..at_rate("1", max_delay, Cbr, target) };
        (config.video.frame_rate, config.rate.buffer) = (Ratio::new(frame_rate, 1), buffer);
        let mut time = 0;
        let (packets, warnings) = run(&config, 150, fixed_camera, |_, frame| {
            frame.time = Some(time);
            time += gaps[frame.id as usize % 3] * 500_000_000 / u64::from(frame_rate);
        });
        assert_near(kilobits(&packets) / (time as f64 / 1e9), target, 0.03);
        assert!(vbv_peak(&packets, target, buffer) <= 1.0);
        assert_eq!(warnings, [""; 0]);
        assert_eq!(play_all(&packets).ids(), all(150));
    }
}

#[test]
fn a_key_frame_that_is_due_finds_the_vbv_drained() {
    for (bitrate, max_bitrate) in [(40, 0), (0, 40)] {
        let mut config = EncoderConfig { key_interval: 50, ..at_rate("1", 0, Auto, bitrate) };
        (config.quantizer, config.rate.max_bitrate) = (10.0, max_bitrate);
        // The key frames of `ultrafast` are too small to need the whole VBV.
        config.preset = Preset::Veryfast;
        let packets = plain(&config, 151, fixed_camera);
        let drained = 40.0 * PERIOD as f64 / 1e9;
        for key in [50, 100, 150] {
            let level = packets[..key]
                .chunks(1)
                .fold(0.0, |level: f64, packet| (level + kilobits(packet) - drained).max(0.0));
            assert!(packets[key].key && level < 0.1 * 40.0 * 0.6, "{level} before frame {key}");
        }
    }
}

#[test]
fn a_still_is_not_padded_and_no_burst_follows() {
    let paused =
        |format, frame: u64| texture(format, 1, frame.min(30).max(frame.max(130) - 100), 14.0);
    for (control, max_delay) in [(Cbr, 0), (Vbr, 0), (Vbr, 8)] {
        let (packets, warnings) =
            run(&at_rate("1", max_delay, control, 100), 190, paused, |_, _| ());
        assert!(bitrate(&packets[80..120]) < 10.0, "{}", bitrate(&packets[80..120]));
        let most = packets[120..].windows(25).map(bitrate).fold(0.0, f64::max);
        assert!(most < 140.0, "{control:?} bursts to {most}");
        assert_eq!(warnings, [""; 0]);
    }
}

#[test]
fn a_ceiling_that_is_never_reached_changes_nothing() {
    for max_delay in [0, 20] {
        let mut config = at_rate("1/2:q+3,1", max_delay, Auto, 0);
        let free = plain(&config, 50, cuts);
        config.rate.max_bitrate = 50_000;
        assert!(plain(&config, 50, cuts).iter().zip(&free).all(|(a, b)| a.bytes == b.bytes));
    }
}

#[test]
fn a_constant_qp_is_that_of_every_picture() {
    let config = EncoderConfig { quantizer: 30.0, ..at_rate("1:q+6,1", 20, ConstantQp, 0) };
    encode_with(&config, 40, |encoder, frame| {
        if frame.id == 39 {
            let means = encoder.stats().iter().map(LayerStats::mean_quantizer);
            assert_eq!(means.collect::<Vec<_>>(), [36.0, 30.0]);
        }
    });
}

#[test]
fn a_target_beyond_reach_gets_one_warning_and_the_nearest_result() {
    let at = |quantizer| {
        bitrate(&plain(&EncoderConfig { quantizer, ..at_rate("1", 0, Quality, 0) }, 80, cuts))
    };
    for (control, target, bounds, words, nearest) in [
        (Cbr, 20, (0, 20), "qp-max", at(20.0)),
        (Vbr, 20, (0, 20), "qp-max", at(20.0)),
        (Cbr, 5000, (25, 51), "qp-min", at(25.0)),
    ] {
        let mut config = at_rate("1", 0, control, target);
        (config.rate.qp_min, config.rate.qp_max) = bounds;
        let (packets, warnings) = run(&config, 80, cuts, |_, _| ());
        assert!(warnings.len() == 1 && warnings[0].contains(words), "{warnings:?}");
        assert_near(bitrate(&packets), nearest as u32, 0.05);
    }
    let (packets, warnings) = run(&at_rate("1", 0, Cbr, 1), 80, cuts, |_, _| ());
    assert!(warnings.len() == 1 && bitrate(&packets) < 4.0, "{warnings:?}");
    assert_eq!(play_all(&packets).ids(), all(80));

    let mut config = at_rate("1", 0, Cbr, 200);
    config.rate.buffer = 25;
    let (packets, warnings) = run(&config, 80, cuts, |_, _| ());
    assert!(warnings.len() == 1 && warnings[0].contains("vbv-buf-capacity"), "{warnings:?}");
    assert!(vbv_peak(&packets, 200, 25) <= 1.0);
}

/// A page of text that stands still, scrolls from frame 40 to 50, and is replaced at frame 90.
fn page(format: Format, frame: u64) -> Picture {
    let (top, seed) = (7 * (frame.clamp(40, 50) as usize - 40), u64::from(frame >= 90) << 40);
    let dice =
        |a: usize, b: usize| fastrand::Rng::with_seed(seed + ((a as u64) << 20 | b as u64)).u8(..);
    video::paint(format, |plane, x, y| {
        let (y, glyph) = (y + top, usize::from(dice(x / 8, (y + top) / 16)));
        match plane {
            0 if y % 16 > 4 && x % 8 < 6 && glyph > 60 => [0.9, 0.9, 0.9, 0.6, 0.1, 0.1]
                [usize::from(dice(glyph + 999, y % 16 * 8 + x % 8)) % 6],
            0 => 0.9,
            _ => 0.5,
        }
    })
}

#[test]
fn changes_that_overflow_the_vbv_do_not_end_sharpening_for_good() {
    /// Beside a column that stands still, two pages take turns until frame 60.
    fn paging(format: Format, frame: u64) -> Picture {
        let turn = frame.min(60) / 3;
        let mut picture = page(format, 40 + turn / 2 + 90 * (turn % 2));
        let (column, shift) = (page(format, 0), 7 * turn as usize);
        for y in 0..format.height {
            let row = picture.row_mut(0, y);
            row[..format.width].rotate_left(shift);
            row[shift / 7..format.width].reverse();
            row[..192].copy_from_slice(&column.row(0, y)[..192]);
        }
        picture
    }
    /// The same, until the pages give way to a blank.
    fn blanked(format: Format, frame: u64) -> Picture {
        let mut picture = paging(format, frame);
        for y in (0..format.height).filter(|_| frame >= 10) {
            picture.row_mut(0, y)[192..format.width].fill(if y < 100 { 201 } else { 215 });
        }
        picture
    }
    let format = Format { width: 512, height: 256, ..FORMAT };
    for (rate, source) in [(60, paging as fn(_, _) -> _), (160, paging), (60, blanked)] {
        let mut config = EncoderConfig { format, screen: true, ..at_rate("1", 0, Cbr, rate) };
        config.rate.buffer = 300;
        let last = &plain(&config, 120, source)[119];
        let error = video::mean_square_error(&last.reconstruction[0], &source(format, 119), 0);
        assert!(error < 1.0 && last.bytes.len() < 20, "{rate} kbit/s: {error}");
    }
}

#[test]
fn a_webcam_on_a_screen_uses_the_rate_even_if_it_overflows_a_short_vbv() {
    fn with_webcam(format: Format, frame: u64) -> Picture {
        let (mut picture, webcam) =
            (video::paint(format, |_, _, _| 0.5), texture(format, 1, frame, 6.0));
        for y in 0..100 {
            picture.row_mut(0, y)[..110].copy_from_slice(&webcam.row(0, y)[..110]);
        }
        picture
    }
    let format = Format { width: 320, height: 180, ..FORMAT };
    for rate in [40, 60, 100] {
        let mut config = EncoderConfig { format, screen: true, ..at_rate("1", 0, Cbr, rate) };
        config.rate.buffer = 100;
        assert_near(bitrate(&plain(&config, 60, with_webcam)[15..]), rate, 0.15);
    }
}

#[test]
fn text_that_stands_still_is_sharp_within_a_second_and_then_costs_nothing() {
    let format = Format { width: 512, height: 256, ..FORMAT };
    for temporal_layers in [1, 3] {
        let mut config = EncoderConfig { format, temporal_layers, ..at_rate("1", 0, Cbr, 160) };
        config.rate.buffer = 300;
        let (packets, warnings) = run(&config, 130, page, |_, _| ());
        assert!(vbv_peak(&packets, 160, 300) <= 1.0 && warnings.is_empty(), "{warnings:?}");
        let error = |frame: usize| {
            video::mean_square_error(
                &packets[frame].reconstruction[0],
                &page(format, frame as u64),
                0,
            )
        };
        assert!(error(0).min(error(90)) > 30.0, "a page fits in the VBV: {}", error(90));
        for stop in [0, 50, 90] {
            assert!(
                error(stop + 25) < 2.0,
                "{temporal_layers}, frame {stop}: {}",
                error(stop + 25)
            );
            assert!(packets[stop + 26..stop + 40].iter().all(|packet| packet.bytes.len() < 20));
        }
    }
}
