//! One encode, and what can be read from it.

use gststrata::codec::{
    Encoder, EncoderConfig, InputFrame, LayerLimits, Packet, Picture, Selector,
};

pub const FRAME_RATE: u32 = 30;

/// The kilobits of each frame, in coding order.
pub struct Sizes(pub Vec<f64>);

impl Sizes {
    /// In kbit/s.
    pub fn rate(&self) -> f64 {
        rate(&self.0)
    }

    /// The highest level of a buffer of `seconds` that drains at `rate`, as a share of it.
    pub fn fullest(&self, rate: f64, seconds: f64) -> f64 {
        let levels = self.0.iter().scan(0.0, |level: &mut f64, size| {
            *level = (*level - rate / f64::from(FRAME_RATE)).max(0.0) + size;
            Some(*level)
        });
        levels.fold(0.0, f64::max) / (rate * seconds)
    }
}

/// In kbit/s.
pub fn rate(kilobits: &[f64]) -> f64 {
    kilobits.iter().sum::<f64>() * f64::from(FRAME_RATE) / kilobits.len() as f64
}

pub struct Run {
    /// For each layer's sub-stream.
    pub sizes: Vec<Sizes>,
    /// Of the top layer: by the whole video's squared error, and as the mean over its frames.
    pub psnr: [f64; 2],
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

        let frames = errors.len() as f64;
        let whole = [0, 1, 2].map(|plane| errors.iter().map(|e| e[plane]).sum::<f64>() / frames);
        Self {
            sizes: cuts.into_iter().map(|(_, sizes)| Sizes(sizes)).collect(),
            psnr: [psnr(whole), errors.into_iter().map(psnr).sum::<f64>() / frames],
        }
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

/// (6 Y + U + V) / 8, with each at most 60 dB so that a perfect frame has a value.
fn psnr(errors: [f64; 3]) -> f64 {
    let [y, u, v] = errors.map(|error| (10.0 * (255.0 * 255.0 / error).log10()).min(60.0));
    (6.0 * y + u + v) / 8.0
}

/// Runs in `quality` mode, from the coarsest to the finest.
pub struct Anchor(Vec<Run>);

impl Anchor {
    pub fn new(config: &EncoderConfig, video: &[Picture]) -> Self {
        let run = |quantizer| {
            let mut config = config.clone();
            config.quantizer = quantizer;
            Run::new(&config, video, |_, _| ())
        };
        Self([39.0, 32.0, 25.0, 18.0].map(run).into())
    }

    /// In kbit/s, between the two middle runs.
    pub fn middle_rate(&self) -> f64 {
        (self.0[1].whole().rate() * self.0[2].whole().rate()).sqrt()
    }

    /// The size of `run` over this one's at equal PSNR, by each of the two kinds.
    pub fn compare(&self, run: &Run) -> [f64; 2] {
        [0, 1].map(|kind| {
            let worse = self.0.iter().filter(|other| other.psnr[kind] < run.psnr[kind]).count();
            let first = worse.saturating_sub(1).min(self.0.len() - 2);
            let (low, high) = (&self.0[first], &self.0[first + 1]);
            let part = (run.psnr[kind] - low.psnr[kind]) / (high.psnr[kind] - low.psnr[kind]);
            let (low, high) = (low.whole().rate(), high.whole().rate());
            run.whole().rate() / (low * (high / low).powf(part))
        })
    }
}
