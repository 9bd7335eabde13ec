//! Weighted prediction: a reference is brightened or dimmed as a whole, before any block reads it.

use crate::codec::block::Weight;
use crate::codec::picture::{Picture, Sample};

/// Writes `source`, with a weight for each plane, to `target`, and extends its edges.
pub fn apply_weights(source: &Picture, weights: &[Weight; 3], target: &mut Picture) {
    for (plane, &weight) in weights.iter().enumerate().take(source.format().chroma.planes()) {
        match source.format().depth {
            8 => apply_to_plane::<u8>(source, plane, weight, target),
            _ => apply_to_plane::<u16>(source, plane, weight, target),
        }
    }
    target.extend_edges();
}

fn apply_to_plane<S: Sample>(source: &Picture, plane: usize, weight: Weight, target: &mut Picture) {
    let depth = source.format().depth;
    let table: Vec<S> =
        (0..1 << depth).map(|v| S::clipped(weight.apply(v, depth), depth)).collect();
    let (source, mut target) = (source.plane::<S>(plane), target.plane_mut::<S>(plane));
    for y in 0..source.size.h {
        let row = source.at(0, 0).row(y, source.size.w);
        for (sample, old) in target.row(y, source.size.w).iter_mut().zip(row) {
            *sample = table[old.get() as usize & (table.len() - 1)];
        }
    }
}
