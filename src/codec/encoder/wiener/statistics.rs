//! Measures a plane's tiles: their covariances, and what a filter really gains on them.

use std::cell::RefCell;

use arrayvec::ArrayVec;

use super::covariance::Covariance;
use crate::codec::dsp::Kernels;
use crate::codec::dsp::wiener::{
    BLOCKS, Features, LUMA_CLASSES, Luma, MOST_BLOCKS, Patch, Tile, TileRect, Weights,
};
use crate::codec::picture::{Picture, Sample, Size};
use crate::codec::schedule::map_rows;
use crate::codec::wiener::tiling;

/// A tile whose whole error is worth fewer bits than this cannot pay for its flag.
const LEAST_ERROR_BITS: f32 = 24.0;
/// The tiles that one task measures.
const TILES_PER_TASK: usize = 4;

thread_local! {
    static BUFFERS: RefCell<Box<TileBuffers>> = RefCell::default();
}

/// The covariance of each class that occurs in a tile.
pub type TileCovariances = Vec<(usize, Covariance)>;

/// One plane of a deblocked picture, beside its source.
pub struct PlaneStatistics<'a> {
    pub kernels: Kernels,
    pub source: &'a Picture,
    pub coded: &'a Picture,
    pub plane: usize,
    /// For each tile, the bits that a squared error of 1 is worth.
    pub bits_per_error: &'a [f32],
    /// The clamp on features.
    pub limit: i16,
}

#[derive(Default)]
struct TileBuffers {
    patch: Patch,
    source: Tile,
    filtered: Tile,
    features: Vec<[Features; BLOCKS]>,
}

impl PlaneStatistics<'_> {
    fn each_tile<T: Send>(
        &self,
        work: impl Fn(&mut TileBuffers, usize, TileRect) -> T + Sync,
    ) -> Vec<T> {
        let (size, tiles) = tiling(self.coded.format(), self.plane);
        let run = |first: usize| {
            BUFFERS.with_borrow_mut(|buffers| {
                let area = |tile: usize| TileRect::new(size, tile % tiles.w, tile / tiles.w);
                let run = first..tiles.area().min(first + TILES_PER_TASK);
                ArrayVec::<T, TILES_PER_TASK>::from_iter(run.map(|t| work(buffers, t, area(t))))
            })
        };
        let firsts = (0..tiles.area()).step_by(TILES_PER_TASK).collect();
        map_rows(firsts, run).into_iter().flatten().collect()
    }

    fn load(&self, buffers: &mut TileBuffers, area: TileRect) {
        match self.coded.format().depth {
            8 => self.load_as::<u8>(buffers, area),
            _ => self.load_as::<u16>(buffers, area),
        }
    }

    fn load_as<S: Sample>(&self, buffers: &mut TileBuffers, area: TileRect) {
        let (kernels, format) = (self.kernels, self.coded.format());
        let [source, coded] = [self.source, self.coded].map(|pic| pic.plane::<S>(self.plane));
        let (size, source, coded) = (coded.size, source.at(0, 0), coded.at(0, 0));
        let guide = (self.plane > 0).then(|| Luma {
            samples: self.coded.plane(0).at(0, 0),
            size: Size::new(format.width, format.height),
            shifts: format.chroma.shifts(self.plane),
        });
        kernels.load_tile(&mut buffers.source, size, area, |y| source.row(y, size.w));
        let rows = |y| coded.row(y, size.w);
        kernels.load_patch(&mut buffers.patch, (size, format.depth), area, rows, guide);
    }

    /// The error of the whole 4x4 blocks in `area`, in bits, without loading the tile.
    fn error_bits<S: Sample>(&self, tile: usize, area: TileRect) -> f32 {
        let [source, coded] = [self.source, self.coded].map(|pic| pic.plane::<S>(self.plane));
        let inside = |side: usize, rest: usize| side.min(rest / 4 * 4);
        let width = inside(area.size.w, coded.size.w - area.x);
        let size = Size::new(width, inside(area.size.h, coded.size.h - area.y));
        if size.area() == 0 {
            return 0.0;
        }
        let (x, y) = (area.x as isize, area.y as isize);
        self.kernels.sse(source.at(x, y), coded.at(x, y), size) as f32 * self.bits_per_error[tile]
    }

    /// Measures one row of blocks in every `pitch`, and scales the sums to the whole tile.
    pub fn covariances(&self, pitch: usize) -> Vec<TileCovariances> {
        self.each_tile(|buffers, tile, area| {
            let error_bits = match self.coded.format().depth {
                8 => self.error_bits::<u8>(tile, area),
                _ => self.error_bits::<u16>(tile, area),
            };
            if error_bits < LEAST_ERROR_BITS {
                return Vec::new();
            }
            self.load(buffers, area);
            let rows = (0..area.size.h / 4).step_by(pitch);
            let weight = self.bits_per_error[tile] * (area.size.h / 4) as f32 / rows.len() as f32;
            let TileBuffers { patch, source, features, .. } = buffers;
            features.resize(features.len().max(rows.len()), Default::default());
            for (features, row) in features.iter_mut().zip(rows.clone()) {
                self.kernels.wiener_features(features, patch, source, row, self.limit);
            }
            let blocks = features.iter().zip(rows).flat_map(|(features, row)| {
                let patch = &*patch;
                (0..area.size.w / 4).map(move |x| (patch.class(x, row), &features[x]))
            });
            self.sum_by_class(blocks, weight)
        })
    }

    fn sum_by_class<'a>(
        &self,
        blocks: impl Iterator<Item = (usize, &'a Features)>,
        weight: f32,
    ) -> TileCovariances {
        let mut sorted = [const { ArrayVec::<_, { BLOCKS * BLOCKS }>::new_const() }; LUMA_CLASSES];
        blocks.for_each(|(class, block)| sorted[class].push(block));
        let present = sorted.iter().enumerate().filter(|(_, blocks)| !blocks.is_empty());
        let mut covariances = Vec::with_capacity(present.clone().count());
        for (class, blocks) in present {
            let mut sum = Covariance::ZERO;
            for blocks in blocks.chunks(MOST_BLOCKS) {
                sum.add_products(&self.kernels.wiener_products(blocks), weight);
            }
            covariances.push((class, sum));
        }
        covariances
    }

    /// The bits that each tile gains from its choice, where `weights` has the sets from number 1.
    /// Covariances ignore the rounding of samples, which at 8 bits can cancel the whole gain.
    pub fn true_gains(&self, choices: &[u8], weights: &[Weights]) -> Vec<f32> {
        self.each_tile(|buffers, tile, area| {
            let Some(weights) = weights.get(usize::from(choices[tile]).wrapping_sub(1)) else {
                return 0.0;
            };
            self.load(buffers, area);
            let TileBuffers { patch, source, filtered, .. } = buffers;
            self.kernels.wiener(filtered, patch, weights, self.limit);
            let error =
                |tile: &Tile| self.kernels.sse(source.view(), tile.view(), area.size) as i64;
            (error(patch.tile()) - error(filtered)) as f32 * self.bits_per_error[tile]
        })
    }
}
