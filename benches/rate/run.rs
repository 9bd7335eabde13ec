//! One encode, and what can be read from it.

use std::ops::Range;

use gststrata::codec::{
    Encoder, EncoderConfig, InputFrame, LayerLimits, Packet, Picture, Selector,
};
use strata_tools::video::{encode, mean_square_error};

pub struct Sizes {
    /// Of each frame, in coding order.
    pub kilobits: Vec<f64>,
    /// In seconds.
    period: f64,
}

impl Sizes {
    /// In kbit/s.
    pub fn rate(&self) -> f64 {
        self.rate_of(0..self.kilobits.len())
    }

    /// The same for some of the frames.
    pub fn rate_of(&self, frames: Range<usize>) -> f64 {
        let seconds = frames.len() as f64 * self.period;
        self.kilobits[frames].iter().sum::<f64>() / seconds
    }

    pub fn since(&self, frame: usize) -> Self {
        Self { kilobits: self.kilobits[frame..].to_vec(), period: self.period }
    }

    /// The highest level of a VBV of `seconds` that drains at `rate`, as a share of it.
    pub fn peak_vbv_level(&self, rate: f64, seconds: f64) -> f64 {
        let levels = self.kilobits.iter().scan(0.0, |level: &mut f64, size| {
            *level = (*level - rate * self.period).max(0.0) + size;
            Some(*level)
        });
        levels.fold(0.0, f64::max) / (rate * seconds)
    }
}

/// In seconds.
pub fn period(config: &EncoderConfig) -> f64 {
    f64::from(config.video.frame_rate.denominator) / f64::from(config.video.frame_rate.numerator)
}

pub struct Run {
    /// For each layer's sub-stream.
    pub sizes: Vec<Sizes>,
    /// The mean squared error of each plane of the top layer's pictures, in coding order.
    errors: Vec<[f64; 3]>,
    packets: Vec<Vec<u8>>,
}

impl Run {
    pub fn new(
        config: &EncoderConfig,
        video: &[Picture],
        adjust: impl FnMut(&mut Encoder, &mut InputFrame),
    ) -> Self {
        let (packets, _) = encode(config, video.iter().cloned(), adjust).unwrap();
        let sizes = |layer| {
            let limits = LayerLimits { layer: Some(layer), ..LayerLimits::default() };
            let mut selector = Selector::default();
            let cut = packets.iter().map(|p| selector.select(&p.bytes, &limits).unwrap().bytes);
            let kilobits = cut.map(|bytes| bytes.map_or(0.0, |bytes| bytes.len() as f64 / 125.0));
            Sizes { kilobits: kilobits.collect(), period: period(config) }
        };
        let errors = |packet: &Packet| {
            let (source, coded) = (&video[packet.id as usize], packet.reconstruction.last());
            [0, 1, 2].map(|plane| mean_square_error(source, coded.unwrap(), plane))
        };
        let sizes = (0..packets[0].reconstruction.len()).map(sizes).collect();
        let errors = packets.iter().map(errors).collect();
        Self { sizes, errors, packets: packets.into_iter().map(|packet| packet.bytes).collect() }
    }

    /// The share of the bytes that is left without the temporal layers above `layer`.
    pub fn temporal_share(&self, layer: u8) -> f64 {
        let limits = LayerLimits { temporal_layer: Some(layer), ..LayerLimits::default() };
        let mut selector = Selector::default();
        let cut = self.packets.iter().filter_map(|p| selector.select(p, &limits).unwrap().bytes);
        let kilobits = cut.map(|bytes| bytes.len() as f64 / 125.0).sum::<f64>();
        kilobits / self.whole().kilobits.iter().sum::<f64>()
    }

    pub fn whole(&self) -> &Sizes {
        &self.sizes[self.sizes.len() - 1]
    }

    /// Each frame's rate in kbit/s, and its errors.
    pub fn frames(&self) -> Vec<[f64; 4]> {
        let frame = |(i, &[y, u, v]): (usize, &[f64; 3])| [self.whole().rate_of(i..i + 1), y, u, v];
        self.errors.iter().enumerate().map(frame).collect()
    }
}
