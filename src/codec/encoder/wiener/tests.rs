use std::sync::Arc;

use super::*;
use crate::codec::format::{ChromaFormat, Format};
use crate::codec::reconstruct::wiener::apply;
use crate::codec::wiener::{FilterSet, PlaneFilters};

const FORMAT: Format = Format { width: 150, height: 134, depth: 8, chroma: ChromaFormat::Yuv420 };

/// `shade` takes the plane and a luma position, and gives 8-bit values.
fn paint(format: Format, mut shade: impl FnMut(usize, f32, f32) -> f32) -> Picture {
    let mut picture = Picture::new(format);
    for plane in 0..format.chroma.planes() {
        let (x_shift, y_shift) = format.chroma.shifts(plane);
        for y in 0..format.plane_size(plane).1 {
            let samples = picture.row_mut(plane, y).chunks_mut(format.bytes_per_sample());
            for (x, sample) in samples.enumerate() {
                let value = shade(plane, (x << x_shift) as f32, (y << y_shift) as f32);
                let value = (value * f32::from(1_u8 << (format.depth - 8))).round() as u16;
                match sample {
                    [byte] => *byte = value as u8,
                    _ => sample.copy_from_slice(&value.to_ne_bytes()),
                }
            }
        }
    }
    picture
}

fn waves(x: f32, y: f32) -> f32 {
    30.0 * (0.21 * x + 0.13 * y).sin() + 20.0 * (0.3 * y - 0.1 * x).sin()
}

/// A source, and a copy with noise on its left part.
fn noisy(format: Format) -> (Picture, Picture) {
    let mut random = fastrand::Rng::with_seed(3);
    let noise =
        |_, x: f32, y| 128.0 + waves(x, y) + f32::from(x < 128.0) * 16.0 * (random.f32() - 0.5);
    (paint(format, |_, x, y| 128.0 + waves(x, y)), paint(format, noise))
}

fn error(a: &Picture, b: &Picture, plane: usize) -> u32 {
    let rows =
        (0..a.format().plane_size(plane).1).map(|y| a.row(plane, y).iter().zip(b.row(plane, y)));
    rows.flatten().map(|(&a, &b)| u32::from(a.abs_diff(b)).pow(2)).sum()
}

fn search(source: &Picture, coded: &Picture, inherited: &FilterBank) -> (Picture, Filters) {
    let (kernels, mut picture) = (Kernels::detect(), coded.clone());
    let search = WienerSearch {
        kernels,
        source,
        inherited,
        quantizer: 27.0,
        offsets: &[],
        chroma_weight: 1.3,
    };
    let filters = search.filter(&mut picture);
    (picture, filters)
}

#[test]
fn noise_is_removed_where_there_is_any() {
    let (source, coded) = noisy(FORMAT);
    let (filtered, filters) = search(&source, &coded, &FilterBank::default());
    for plane in 0..3 {
        assert!(3 * error(&source, &filtered, plane) < error(&source, &coded, plane));
    }
    assert_eq!(filters[0].tiles, [1, 1, 0, 1, 1, 0, 1, 1, 0]);
    assert_eq!(search(&source, &source, &FilterBank::default()).1, Filters::default());
}

#[test]
fn an_inherited_set_that_fits_is_not_sent_again() {
    let (source, coded) = noisy(FORMAT);
    let (first, filters) = search(&source, &coded, &FilterBank::default());
    let bank = FilterBank::default().with(&filters);
    let (second, filters) = search(&source, &coded, &FilterBank::inherited(&[&bank, &bank]));
    assert!(filters.iter().all(|plane| plane.new.is_none()));
    assert_eq!(first, second);
}

#[test]
fn luma_restores_chroma_that_correlates_with_it_by_either_sign() {
    let format = Format { chroma: ChromaFormat::Yuv444, ..FORMAT };
    let picture = |fine: f32| {
        paint(format, |plane, x, y| {
            let (detail, sign) = (10.0 * (1.9 * x).sin() * (1.7 * y).sin(), (y - 66.5).signum());
            let chroma = sign * 0.4 * (waves(x, y) + fine * detail);
            128.0 + if plane == 0 { waves(x, y) + detail } else { chroma }
        })
    };
    let (source, coded) = (picture(1.0), picture(0.0));
    let filtered = search(&source, &coded, &FilterBank::default()).0;
    assert!(2 * error(&source, &filtered, 1) < error(&source, &coded, 1));
}

#[test]
fn the_decoder_gets_the_same_picture_whatever_its_margins_hold() {
    use ChromaFormat::*;
    let formats =
        [(131, 67, 8, Yuv420), (65, 129, 10, Yuv422), (70, 66, 12, Yuv444), (129, 9, 8, Grey)];
    for (width, height, depth, chroma) in formats {
        let (source, mut coded) = noisy(Format { width, height, depth, chroma });
        let (filtered, filters) = search(&source, &coded, &FilterBank::default());
        assert_ne!(filtered, coded);
        coded.extend_edges();
        apply(Kernels::SCALAR, &mut coded, &filters, &FilterBank::default());
        assert_eq!(filtered, coded);
    }
}

#[test]
fn tiles_read_their_neighbours_unfiltered() {
    let mut set = FilterSet { choices: [1; _], ..FilterSet::default() };
    set.filters.push([9, 8, 7, 6, 5, 4, 3, 2, 1, 2, 3, 4]);
    let format = Format { chroma: ChromaFormat::Grey, ..FORMAT };
    let filter = |tiles: Vec<u8>| {
        let mut picture = noisy(format).1;
        let filters = PlaneFilters { new: Some(Arc::new(set.clone())), clamp: 5, tiles };
        let filters = [filters, PlaneFilters::default(), PlaneFilters::default()];
        apply(Kernels::detect(), &mut picture, &filters, &FilterBank::default());
        (64..128).map(|y| picture.row(0, y)[64..128].to_vec()).collect::<Vec<_>>()
    };
    assert_eq!(filter(vec![1; 9]), filter(vec![0, 0, 0, 0, 1, 0, 0, 0, 0]));
    assert_ne!(filter(vec![1; 9]), filter(Vec::new()));
}
