use super::{Gradients, TileErrors};
use crate::codec::dsp::portable::*;
use crate::codec::picture::{Sample, Size, View};

/// The sums of the two things that `row(x, y)` gives for eight samples, over each tile.
#[inline(always)]
fn tiles(row: impl Fn(usize, usize) -> [i32x4; 2]) -> [[i32; 4]; 2] {
    let [mut first, mut second] = [[0; 4]; 2];
    for (tile, (first, second)) in first.iter_mut().zip(&mut second).enumerate() {
        let rows = (0..8).map(|y| row(tile % 2 * 8, tile / 2 * 8 + y));
        let sums = rows.fold([i32x4::ZERO; 2], |[a, b], [c, d]| [a + c, b + d]);
        [*first, *second] = sums.map(i32x4::reduce_add);
    }
    [first, second]
}

#[inline(never)]
pub fn tile_errors<S: Sample>(a: View<S>, b: View<S>) -> TileErrors {
    let [a, b] = [a, b].map(|block| Strided::new(block, Size::square(16)));
    let [squares, sums] = tiles(|x, y| {
        let difference = load::<S, 8>(a, x, y) - load::<S, 8>(b, x, y);
        [difference.dot(difference), difference.dot(i16x8::ONE)]
    });
    TileErrors { squares, sums }
}

#[inline(never)]
pub fn gradients<S: Sample>(block: View<S>) -> Gradients {
    let block = Strided::new(block, Size::square(17));
    let at = |x, y| load::<S, 8>(block, x, y);
    let [products, imbalances] = tiles(|x, y| {
        let (falling, rising) = (at(x + 1, y + 1) - at(x, y), at(x + 1, y) - at(x, y + 1));
        [falling.dot(rising), (falling + rising).dot(falling - rising)]
    });
    Gradients { products, imbalances }
}
