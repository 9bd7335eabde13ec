//! `max-bitrate` on `strataselect`.

use gst::prelude::*;
use gst::{MessageType, Sample};

use crate::kit::{Rig, bytes, frames, through, video};

const SECOND: usize = 10;

fn coded(seconds: usize) -> Vec<Sample> {
    let settings = "layers=1/2,1 temporal-layers=2 quantizer=12 switch-interval=1000";
    let source = video("framerate=10/1", seconds * SECOND);
    through(&format!("strataenc speed-preset=ultrafast max-latency=0 {settings}"), &source)
}

fn cut(layer: i32, temporal_layer: i32) -> String {
    format!("strataselect max-layer={layer} max-temporal-layer={temporal_layer}")
}

fn kbits(coded: &[Sample], (layer, temporal_layer): (i32, i32)) -> f64 {
    let size = bytes(&through(&cut(layer, temporal_layer), coded)).len();
    size as f64 * 8e-3 * SECOND as f64 / coded.len() as f64
}

fn current(selector: &gst::Element) -> (i32, i32) {
    (selector.property("current-layer"), selector.property("current-temporal-layer"))
}

#[test]
fn the_best_point_that_fits_follows_the_limit_down_and_up() {
    let coded = coded(30);
    let [low, middle, whole] = [(0, 1), (1, 0), (1, 1)].map(|point| kbits(&coded, point));
    assert!(1.4 * low < middle && 1.2 * middle < whole, "{low} {middle} {whole}");
    let rig = Rig::new("strataselect ! stratadec");
    let selector = rig.element("strataselect");
    let steps = [
        (1.3 * whole, (1, 1)),
        (low.midpoint(middle), (0, 1)),
        (1.3 * whole, (1, 1)),
        (middle.midpoint(whole), (1, 0)),
        (1.0, (0, 0)),
        (0.0, (1, 1)),
    ];
    for (part, (limit, point)) in coded.chunks(5 * SECOND).zip(steps) {
        selector.set_property("max-bitrate", limit as u32);
        rig.push(&part[..2 * SECOND]);
        rig.take();
        rig.push(&part[2 * SECOND..]);
        assert_eq!(current(&selector), point, "at {limit}");
        let expected = through(&format!("{} ! stratadec", cut(point.0, point.1)), &coded);
        let shown = frames(&rig.take());
        assert!(frames(&expected).windows(shown.len()).any(|run| run == shown), "at {limit}");
    }
    assert_eq!(rig.warnings(), ["the base layer is beyond max-bitrate=1, but is used"]);
}

#[test]
fn a_limit_that_wavers_around_the_rate_causes_one_switch() {
    let coded = coded(20);
    let (whole, rig) = (kbits(&coded, (1, 1)), Rig::new("strataselect"));
    for (index, part) in coded.chunks(SECOND).enumerate() {
        let limit = if index % 2 == 0 { 1.08 * whole } else { 0.92 * whole };
        rig.element("strataselect").set_property("max-bitrate", limit as u32);
        rig.push(part);
    }
    assert_eq!(rig.messages(MessageType::Element).len(), 1);
}

#[test]
fn the_limit_never_picks_a_layer_that_downstream_refuses() {
    let coded = coded(2);
    let kept = through("strataselect max-bitrate=1 ! video/x-strata,width=96 ! stratadec", &coded);
    assert!(frames(&kept).iter().all(|frame| frame.width == 96) && kept.len() < coded.len());
}
