use super::{FLOW_BLOCK, TILE, flow};
use crate::codec::picture::{View, ViewMut};

/// A block whose edges are repeated once.
type Padded = [[i16; FLOW_BLOCK + 2]; FLOW_BLOCK + 2];

#[inline(never)]
pub fn precise_sad(a: View<i16>, b: View<i16>) -> u32 {
    // Each column's sum of 16 sixteenths fits 16 bits.
    let mut columns = [0_u16; FLOW_BLOCK];
    for y in 0..FLOW_BLOCK {
        let (a, b) = (a.row(y, FLOW_BLOCK), b.row(y, FLOW_BLOCK));
        for x in 0..FLOW_BLOCK {
            columns[x] += a[x].abs_diff(b[x]) >> 4;
        }
    }
    columns.into_iter().map(u32::from).sum()
}

#[inline(never)]
pub fn optical_flow(mut a: ViewMut<i16>, b: View<i16>) {
    let [mut means, mut differences]: [Padded; 2] = [[[0; _]; _]; 2];
    for y in 0..FLOW_BLOCK {
        let (a, b) = (a.row(y, FLOW_BLOCK), b.row(y, FLOW_BLOCK));
        for x in 0..FLOW_BLOCK {
            means[y + 1][x + 1] = ((a[x] >> 1) + (b[x] >> 1)) >> 4;
            differences[y + 1][x + 1] = (a[x] >> 1) - (b[x] >> 1);
        }
    }
    for block in [&mut means, &mut differences] {
        for row in &mut *block {
            (row[0], row[FLOW_BLOCK + 1]) = (row[1], row[FLOW_BLOCK]);
        }
        (block[0], block[FLOW_BLOCK + 1]) = (block[1], block[FLOW_BLOCK]);
    }
    for top in [0, TILE] {
        let [left, right] = flows(&means, &differences, top);
        let [mut across, mut down] = [[0; FLOW_BLOCK]; 2];
        for x in 0..FLOW_BLOCK {
            [across[x], down[x]] = if x < TILE { left } else { right };
        }
        let share =
            |slope: i16, flow: i16| ((i32::from(slope) * i32::from(flow << 11)) >> 16) as i16;
        for y in top..top + TILE {
            let (row, [horizontal, vertical]) = (a.row(y, FLOW_BLOCK), slopes(&differences, y));
            for x in 0..FLOW_BLOCK {
                let change = share(horizontal[x], across[x]) + share(vertical[x], down[x]);
                row[x] = row[x].saturating_add(change + 1);
            }
        }
    }
}

/// Along row `y`, the differences between each value's neighbours: across, and down.
#[inline(always)]
fn slopes(block: &Padded, y: usize) -> [[i16; FLOW_BLOCK]; 2] {
    let mut slopes = [[0; FLOW_BLOCK]; 2];
    for x in 0..FLOW_BLOCK {
        slopes[0][x] = block[y + 1][x + 2].saturating_sub(block[y + 1][x]);
        slopes[1][x] = block[y + 2][x + 1].saturating_sub(block[y][x + 1]);
    }
    slopes
}

/// For the two tiles from row `top` on, the flow across and down.
#[inline(always)]
fn flows(means: &Padded, differences: &Padded, top: usize) -> [[i16; 2]; 2] {
    let mut tiles = [[[[0; TILE]; TILE]; 3]; 2];
    for y in 0..TILE {
        let [across, down] = slopes(means, top + y);
        for (tile, left) in tiles.iter_mut().zip([0, TILE]) {
            for x in 0..TILE {
                (tile[0][y][x], tile[1][y][x]) = (across[left + x], down[left + x]);
                tile[2][y][x] = differences[top + y + 1][left + x + 1] >> 3;
            }
        }
    }
    tiles.map(|[x, y, t]| {
        flow([(x, x), (y, y), (x, y), (x, t), (y, t)].map(|(a, b)| product(&a, &b)))
    })
}

#[inline(always)]
fn product(a: &[[i16; TILE]; TILE], b: &[[i16; TILE]; TILE]) -> i32 {
    let pairs = a.as_flattened().iter().zip(b.as_flattened());
    pairs.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
}
