//! Studies frames before they are coded, and prepares each layer's source and quantisers.

use super::presets::Limits;
use crate::codec::coded::LayerSetup;
use crate::codec::error::Error;
use crate::codec::picture::Picture;
use crate::codec::resample::Resampler;
use crate::codec::schedule::{Promise, Scheduler};

/// An input frame, and what is known of it so far. Cloning it is cheap.
#[derive(Clone)]
pub struct Source {
    picture: Promise<Picture>,
}

impl Source {
    /// Whether the frame has little in common with the one before. Waits for its analysis.
    pub fn starts_scene(&self) -> Result<bool, Error> {
        Ok(false)
    }
}

/// A frame whose place in the picture structure is settled.
#[derive(Clone)]
pub struct Planned {
    pub source: Source,
    /// Depth in the hierarchy: 0 for key frames and for the picture that ends a group.
    pub level: u8,
    /// Distances in display order to the pictures that it refers to, negative for earlier ones,
    /// the most useful first. Empty for a key frame.
    pub references: Vec<i32>,
    pub is_reference: bool,
}

/// What the encoder of one layer is to code.
pub struct LayerSource {
    /// Ready, with its edges extended.
    pub picture: Promise<Picture>,
    /// The picture's own quantiser, on the scale of the syntax.
    pub quantizer: f32,
    /// To add to `quantizer`, for each 16x16 block in raster order. Empty if all are zero.
    pub offsets: Vec<f32>,
    /// Depth in the hierarchy.
    pub level: u8,
}

pub struct Lookahead {
    layers: Vec<LayerSetup>,
}

impl Lookahead {
    /// `layers` is the whole ladder, lowest first; the last has the input's format.
    pub fn new(
        layers: &[LayerSetup],
        _limits: Limits,
        _perceptual: bool,
        _reordering: bool,
    ) -> Self {
        Self { layers: layers.to_vec() }
    }

    /// Takes the next frame in display order, and starts its analysis.
    pub fn admit(&mut self, _scheduler: &Scheduler, mut picture: Picture) -> Source {
        picture.extend_edges();
        Source { picture: Promise::ready(picture) }
    }

    /// How many of `frames` should form the next group of B pictures. They follow the last frame
    /// that was prepared, and are as many as a group may hold. The answer is at least 1.
    pub fn group_length(
        &mut self,
        _scheduler: &Scheduler,
        frames: &[Source],
    ) -> Result<usize, Error> {
        Ok(frames.len())
    }

    /// Prepares a group, given in coding order. `later` holds the frames that follow it in display
    /// order, up to the next key frame. `quantizers` has the user's quantiser for each layer that
    /// is to be coded. Returns, for each picture of the group, a source for each of those layers.
    pub fn prepare(
        &mut self,
        scheduler: &Scheduler,
        group: &[Planned],
        _later: &[Source],
        quantizers: &[f32],
    ) -> Vec<Vec<Promise<LayerSource>>> {
        let input = self.layers[self.layers.len() - 1].format;
        let source = |planned: &Planned, setup: LayerSetup, quantizer: f32| {
            let (original, level) = (planned.source.picture.clone(), planned.level);
            let offset =
                if planned.references.is_empty() { -3.0 } else { 1.0 + 2.0 * f32::from(level) };
            scheduler.spawn([], move || {
                let mut picture = Picture::new(setup.format);
                Resampler::new(input, setup.format, setup.siting).resample(
                    setup.kernels,
                    original.get()?,
                    &mut picture,
                );
                picture.extend_edges();
                Ok(LayerSource {
                    picture: Promise::ready(picture),
                    quantizer: quantizer + offset,
                    offsets: Vec::new(),
                    level,
                })
            })
        };
        let layers = |planned| {
            self.layers
                .iter()
                .zip(quantizers)
                .map(|(&setup, &q)| source(planned, setup, q))
                .collect()
        };
        group.iter().map(layers).collect()
    }
}
