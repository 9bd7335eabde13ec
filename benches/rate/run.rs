//! One encode, and what can be read from it.

use std::ops::Range;

use gststrata::codec::{
    Encoder, EncoderConfig, InputFrame, LayerLimits, Packet, Picture, Selector,
};

/// The mean squared error of each plane.
pub type Errors = [f64; 3];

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

    /// The highest level of a buffer of `seconds` that drains at `rate`, as a share of it.
    pub fn fullest(&self, rate: f64, seconds: f64) -> f64 {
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
    /// Of the top layer's pictures, in coding order.
    pub errors: Vec<Errors>,
}

impl Run {
    /// `adjust` is called before each frame, with its index.
    pub fn new(
        config: &EncoderConfig,
        video: &[Picture],
        mut adjust: impl FnMut(&mut Encoder, usize),
    ) -> Self {
        let mut encoder = Encoder::new(config.clone()).unwrap();
        let mut cuts: Vec<_> =
            encoder.header().layers.iter().map(|_| (Selector::default(), Vec::new())).collect();
        let mut errors = Vec::new();
        let mut take = |packet: Packet| {
            for (layer, (selector, sizes)) in cuts.iter_mut().enumerate() {
                let mut limits = LayerLimits::default();
                limits.layer = Some(layer);
                let bytes = selector.select(&packet.bytes, &limits).unwrap().bytes;
                sizes.push(bytes.map_or(0.0, |bytes| bytes.len() as f64 / 125.0));
            }
            let (source, coded) = (&video[packet.id as usize], packet.reconstruction.last());
            errors.push([0, 1, 2].map(|plane| mean_square_error(source, coded.unwrap(), plane)));
        };
        for (index, picture) in video.iter().enumerate() {
            adjust(&mut encoder, index);
            let packets = encoder.push(InputFrame::new(picture.clone(), index as u64));
            packets.unwrap().into_iter().for_each(&mut take);
        }
        encoder.drain().unwrap().into_iter().for_each(take);
        let sizes = |(_, kilobits)| Sizes { kilobits, period: period(config) };
        Self { sizes: cuts.into_iter().map(sizes).collect(), errors }
    }

    pub fn whole(&self) -> &Sizes {
        &self.sizes[self.sizes.len() - 1]
    }
}

fn mean_square_error(a: &Picture, b: &Picture, plane: usize) -> f64 {
    let (width, height) = a.format().plane_size(plane);
    let pairs = (0..height).flat_map(|y| a.row(plane, y).iter().zip(b.row(plane, y)));
    let sum: u64 = pairs.map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
    sum as f64 / (width * height) as f64
}
