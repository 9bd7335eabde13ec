//! The properties that only the decoder has.

use gst::prelude::*;

use crate::codec::DecoderConfig;
use crate::elements::get;

#[derive(Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstStrataOutputSize")]
pub enum OutputSize {
    #[default]
    #[enum_value(name = "The size and depth of the layer that is decoded", nick = "layer")]
    Layer,
    #[enum_value(name = "Lower layers are scaled up to the top layer", nick = "full")]
    Full,
}

#[derive(Clone, Copy, Default)]
pub struct Settings {
    pub config: DecoderConfig,
    pub output_size: OutputSize,
}

impl Settings {
    pub fn specs() -> Vec<glib::ParamSpec> {
        vec![
            glib::ParamSpecUInt::builder("threads")
                .nick("Threads")
                .blurb("The number of threads (0 = one for each core)")
                .maximum(256)
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt64::builder("max-pixels")
                .nick("Most pixels")
                .blurb("Decode no layer with more pixels, and refuse a stream that has no other")
                .minimum(1)
                .default_value(DecoderConfig::default().max_pixels)
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("max-memory")
                .nick("Most memory")
                .blurb("Refuse a stream whose chosen layer may take more to decode, in MiB")
                .minimum(1)
                .default_value(mebibytes(DecoderConfig::default().max_memory))
                .mutable_ready()
                .build(),
            glib::ParamSpecEnum::builder::<OutputSize>("output-size")
                .nick("Output size")
                .blurb("The size at which lower layers come out")
                .mutable_ready()
                .build(),
        ]
    }

    /// False if the property is not one of these.
    pub fn set(&mut self, name: &str, value: &glib::Value) -> bool {
        match name {
            "threads" => self.config.threads = get::<u32>(value) as usize,
            "max-pixels" => self.config.max_pixels = get(value),
            "max-memory" => self.config.max_memory = u64::from(get::<u32>(value)) << 20,
            "output-size" => self.output_size = get(value),
            _ => return false,
        }
        true
    }

    pub fn get(&self, name: &str) -> Option<glib::Value> {
        match name {
            "threads" => Some((self.config.threads as u32).to_value()),
            "max-pixels" => Some(self.config.max_pixels.to_value()),
            "max-memory" => Some(mebibytes(self.config.max_memory).to_value()),
            "output-size" => Some(self.output_size.to_value()),
            _ => None,
        }
    }
}

fn mebibytes(bytes: u64) -> u32 {
    (bytes >> 20) as u32
}
