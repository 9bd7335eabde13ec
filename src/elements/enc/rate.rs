//! The properties of rate control, and what it needs to know of the pipeline.

use gst::ClockTime;
use gst::prelude::*;

use crate::codec::{ConfigError, Rate, RateControl};
use crate::elements::get;

/// In kbit/s: beyond raw 8K video.
const MAX_BITRATE: u32 = 100_000_000;

#[derive(Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstStrataRateControl")]
enum Mode {
    #[default]
    #[enum_value(name = "Quality, or with a bitrate cbr at zero latency, else vbr", nick = "auto")]
    Auto,
    #[enum_value(name = "The steady quality that quantizer sets", nick = "quality")]
    Quality,
    #[enum_value(name = "The same quantizer for every block", nick = "constant-qp")]
    ConstantQp,
    #[enum_value(name = "The bitrate on average", nick = "vbr")]
    Vbr,
    #[enum_value(name = "The bitrate at all times, within vbv-buf-capacity", nick = "cbr")]
    Cbr,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct RateSettings {
    mode: Mode,
    /// As the user wrote them.
    layer_bitrates: Option<String>,
    temporal_shares: Option<String>,
    /// All the rest.
    numbers: Rate,
}

pub fn specs() -> Vec<glib::ParamSpec> {
    let defaults = Rate::default();
    let number = |name, nick, blurb| glib::ParamSpecUInt::builder(name).nick(nick).blurb(blurb);
    vec![
        glib::ParamSpecEnum::builder::<Mode>("rate-control")
            .nick("Rate control")
            .blurb("What decides the quantizers")
            .mutable_ready()
            .build(),
        number("bitrate", "Bitrate", "kbit/s of the whole stream, shared among layers (0 = none)")
            .maximum(MAX_BITRATE)
            .mutable_playing()
            .build(),
        glib::ParamSpecString::builder("layer-bitrates")
            .nick("Layer bitrates")
            .blurb(
                "Cumulative kbit/s for each layer, such as 300,900,2500. If bitrate is set too, \
                 they give only the proportions",
            )
            .mutable_playing()
            .build(),
        glib::ParamSpecString::builder("temporal-shares")
            .nick("Temporal shares")
            .blurb(
                "Cumulative percentage of each layer's bitrate for each temporal layer, such as \
                 40,60,100",
            )
            .mutable_playing()
            .build(),
        number(
            "max-bitrate",
            "Maximum bitrate",
            "A ceiling in kbit/s for quality and vbr (0 = none)",
        )
        .maximum(MAX_BITRATE)
        .mutable_playing()
        .build(),
        number(
            "vbv-buf-capacity",
            "Buffer capacity",
            "Milliseconds of buffer for cbr and max-bitrate, held for each layer's sub-stream",
        )
        .minimum(1)
        .maximum(60_000)
        .default_value(defaults.buffer)
        .mutable_ready()
        .build(),
        number("qp-min", "Minimum quantizer", "The lowest quantizer to choose for a bitrate")
            .maximum(defaults.qp_max.into())
            .mutable_ready()
            .build(),
        number(
            "qp-max",
            "Maximum quantizer",
            "The highest quantizer to choose for a bitrate. Below 51 it goes before the buffer",
        )
        .maximum(defaults.qp_max.into())
        .default_value(defaults.qp_max.into())
        .mutable_ready()
        .build(),
    ]
}

impl RateSettings {
    pub fn set(&mut self, name: &str, value: &glib::Value) {
        match name {
            "rate-control" => self.mode = get(value),
            "bitrate" => self.numbers.bitrate = get(value),
            "layer-bitrates" => self.layer_bitrates = get(value),
            "temporal-shares" => self.temporal_shares = get(value),
            "max-bitrate" => self.numbers.max_bitrate = get(value),
            "vbv-buf-capacity" => self.numbers.buffer = get(value),
            "qp-min" => self.numbers.qp_min = get::<u32>(value) as u8,
            "qp-max" => self.numbers.qp_max = get::<u32>(value) as u8,
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "rate-control" => self.mode.to_value(),
            "bitrate" => self.numbers.bitrate.to_value(),
            "layer-bitrates" => self.layer_bitrates.to_value(),
            "temporal-shares" => self.temporal_shares.to_value(),
            "max-bitrate" => self.numbers.max_bitrate.to_value(),
            "vbv-buf-capacity" => self.numbers.buffer.to_value(),
            "qp-min" => u32::from(self.numbers.qp_min).to_value(),
            "qp-max" => u32::from(self.numbers.qp_max).to_value(),
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn parse(&self) -> Result<Rate, ConfigError> {
        let mut rate = self.numbers.clone();
        rate.control = match self.mode {
            Mode::Auto => RateControl::Auto,
            Mode::Quality => RateControl::Quality,
            Mode::ConstantQp => RateControl::ConstantQp,
            Mode::Vbr => RateControl::Vbr,
            Mode::Cbr => RateControl::Cbr,
        };
        let list = self.layer_bitrates.as_deref().unwrap_or_default();
        rate.layer_bitrates = Rate::parse_layer_bitrates(list)?;
        let list = self.temporal_shares.as_deref().unwrap_or_default();
        rate.temporal_shares = Rate::parse_temporal_shares(list)?;
        Ok(rate)
    }
}

/// The running time at which the input of `pad` will end, if upstream knows.
pub fn end_of_input(pad: &gst::Pad, segment: &gst::FormattedSegment<ClockTime>) -> Option<u64> {
    if segment.rate() < 0.0 {
        return segment.to_running_time(segment.start()).map(ClockTime::nseconds);
    }
    let by_duration = segment.position_from_stream_time(pad.peer_query_duration::<ClockTime>());
    segment.to_running_time(by_duration.or(segment.stop())).map(ClockTime::nseconds)
}
