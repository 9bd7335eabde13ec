//! Applies the Wiener loop filter (VVC's ALF) to a deblocked picture, in place.
//!
//! Unfiltered tiles cost nothing. Luma goes first, since chroma's filter reads it (as CC-ALF does).

use std::cell::RefCell;
use std::ops::Range;

use crate::codec::dsp::Kernels;
use crate::codec::dsp::wiener::{Luma, Patch, REACH, TILE, Tile, TileRect, Weights};
use crate::codec::format::Format;
use crate::codec::picture::{Picture, Sample, Size, View, ViewMut};
use crate::codec::schedule::map_rows;
use crate::codec::wiener::{FilterBank, Filters, feature_limit, tiling};

thread_local! {
    static SCRATCH: RefCell<Box<(Patch, Tile)>> = RefCell::default();
}

/// Luma, then chroma: the planes of each can be filtered at once.
pub fn stages(format: Format) -> [Range<usize>; 2] {
    [0..1, 1..format.chroma.planes()]
}

/// Filters every plane. The margins are not read, and are left in no useful state.
pub fn apply(kernels: Kernels, picture: &mut Picture, filters: &Filters, inherited: &FilterBank) {
    for planes in stages(picture.format()) {
        apply_to_planes(kernels, picture, planes, filters, inherited);
    }
}

/// `planes` is one of the [`stages`].
pub fn apply_to_planes(
    kernels: Kernels,
    picture: &mut Picture,
    planes: Range<usize>,
    filters: &Filters,
    inherited: &FilterBank,
) {
    if filters[planes.clone()].iter().all(|filters| filters.tiles.is_empty()) {
        return;
    }
    match picture.format().depth {
        8 => apply_as::<u8>(kernels, picture, planes, filters, inherited),
        _ => apply_as::<u16>(kernels, picture, planes, filters, inherited),
    }
}

fn apply_as<S: Sample>(
    kernels: Kernels,
    picture: &mut Picture,
    planes: Range<usize>,
    filters: &Filters,
    inherited: &FilterBank,
) {
    let format = picture.format();
    let mut all = picture.bands::<S>(0, format.height.next_multiple_of(8), 1).remove(0);
    let (before, targets) = all.split_at_mut(planes.start);
    let guide = before.first().map(|luma| Luma {
        samples: luma.view(),
        size: Size::new(format.width, format.height),
        shifts: format.chroma.shifts(planes.start),
    });
    let filtered = planes.zip(targets).filter(|(plane, _)| !filters[*plane].tiles.is_empty());
    map_rows(filtered.collect(), |(plane, target)| {
        let filters = &filters[plane];
        let filterer = PlaneFilterer {
            kernels,
            size: tiling(format, plane).0,
            depth: format.depth,
            weights: filters.sets(&inherited.0[plane]).iter().map(|set| set.weights()).collect(),
            limit: feature_limit(filters.clamp, format.depth),
        };
        filterer.run(target, guide, &filters.tiles);
    });
}

struct PlaneFilterer {
    kernels: Kernels,
    size: Size,
    depth: u8,
    weights: Vec<Weights>,
    limit: i16,
}

/// A row of tiles, with the rows above and below it as they were before filtering.
struct TileRow<'a, S> {
    row: usize,
    samples: ViewMut<'a, S>,
    around: Vec<S>,
    tiles: &'a [u8],
}

impl PlaneFilterer {
    fn run<S: Sample>(&self, target: &mut ViewMut<S>, guide: Option<Luma<S>>, tiles: &[u8]) {
        let (rows, unfiltered) = (tiles.chunks(self.size.w.div_ceil(TILE)), target.view());
        let around = map_rows(rows.clone().enumerate().collect(), |(row, tiles)| {
            tiles.iter().any(|&choice| choice != 0).then(|| self.around(unfiltered, row))
        });
        let stride = target.stride;
        let tile_rows = target.data.chunks_mut(TILE * stride).zip(rows).zip(around).enumerate();
        let tile_rows = tile_rows.filter_map(|(row, ((samples, tiles), around))| {
            Some(TileRow { row, samples: ViewMut::new(samples, stride), around: around?, tiles })
        });
        map_rows(tile_rows.collect(), |tile_row| {
            SCRATCH.with_borrow_mut(|both| self.filter(tile_row, guide, &mut both.0, &mut both.1));
        });
    }

    fn around<S: Sample>(&self, plane: View<S>, row: usize) -> Vec<S> {
        let above = (0..REACH).map(|y| (row * TILE + y).saturating_sub(REACH));
        let below = (0..REACH).map(|y| ((row + 1) * TILE + y).min(self.size.h - 1));
        above.chain(below).map(|y| plane.row(y, self.size.w)).collect::<Vec<_>>().concat()
    }

    fn filter<S: Sample>(
        &self,
        mut tile_row: TileRow<S>,
        guide: Option<Luma<S>>,
        patch: &mut Patch,
        filtered: &mut Tile,
    ) {
        let (kernels, top) = (self.kernels, tile_row.row * TILE);
        // A tile is stored only once the next has read its unfiltered edge.
        let mut pending: Option<TileRect> = None;
        for (column, &choice) in tile_row.tiles.iter().enumerate() {
            let Some(weights) = self.weights.get(usize::from(choice).wrapping_sub(1)) else {
                continue;
            };
            let area = TileRect::new(self.size, column, tile_row.row);
            let (own, around) = (tile_row.samples.view(), View::new(&tile_row.around, self.size.w));
            let rows = |y: usize| match y + REACH - top {
                y @ ..REACH => around.row(y, self.size.w),
                y if y < REACH + TILE => own.row(y - REACH, self.size.w),
                y => around.row(y - TILE, self.size.w),
            };
            kernels.load_patch(patch, (self.size, self.depth), area, rows, guide);
            if let Some(done) = pending.replace(area) {
                kernels.store_tile(tile_row.samples.at(done.x, 0), filtered, done.size);
            }
            kernels.wiener(filtered, patch, weights, self.limit);
        }
        if let Some(done) = pending {
            kernels.store_tile(tile_row.samples.at(done.x, 0), filtered, done.size);
        }
    }
}
