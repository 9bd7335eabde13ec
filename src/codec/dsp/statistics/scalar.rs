use super::{Gradients, TileErrors};
use crate::codec::picture::{Sample, Size, View};

/// The sum of `value(x, y)` over each tile.
#[inline(always)]
fn tiles(value: impl Fn(usize, usize) -> i32) -> [i32; 4] {
    std::array::from_fn(|tile| {
        let row = |y| (0..8).map(|x| value(tile % 2 * 8 + x, tile / 2 * 8 + y)).sum::<i32>();
        (0..8).map(row).sum()
    })
}

#[inline(never)]
pub fn tile_errors<S: Sample>(a: View<S>, b: View<S>) -> TileErrors {
    let difference = |x: usize, y| a.row(y, 16)[x].get() - b.row(y, 16)[x].get();
    TileErrors { squares: tiles(|x, y| difference(x, y).pow(2)), sums: tiles(difference) }
}

#[inline(never)]
pub fn gradients<S: Sample>(block: View<S>) -> Gradients {
    let at = |x: usize, y| block.row(y, 17)[x].get();
    let falling = |x, y| at(x + 1, y + 1) - at(x, y);
    let rising = |x, y| at(x + 1, y) - at(x, y + 1);
    Gradients {
        products: tiles(|x, y| falling(x, y) * rising(x, y)),
        imbalances: tiles(|x, y| falling(x, y).pow(2) - rising(x, y).pow(2)),
    }
}

/// The sums stay in eight lanes, so that they round alike however wide the vectors are.
#[inline(always)]
pub fn coefficient_costs(coefficients: &[i16], scale: f32, least_bits: f32) -> [[f32; 8]; 2] {
    let [mut energies, mut costs] = [[0.0; 8]; 2];
    for eight in coefficients.as_chunks::<8>().0 {
        for lane in 0..8 {
            let value = f32::from(eight[lane]);
            let energy = value * value * scale;
            // The bits of a float are nearly linear in its logarithm.
            let log2 = ((energy + 1.0).to_bits() as i32 - (127 << 23)) as f32 / (1 << 23) as f32;
            let bits = least_bits + log2;
            energies[lane] += energy;
            costs[lane] += if energy < bits { energy } else { bits };
        }
    }
    [energies, costs]
}

pub fn prefetch_ahead<S: Sample>(_: View<S>, _: Size) {}
