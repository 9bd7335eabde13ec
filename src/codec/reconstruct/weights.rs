//! Weighted prediction: a reference is brightened or dimmed as a whole, before any block reads it.

use crate::codec::block::Weight;
use crate::codec::picture::{Picture, Sample};

/// Writes `source`, with a weight for each plane, to `target`, and extends its edges.
pub fn apply_weights(source: &Picture, weights: &[Weight; 3], target: &mut Picture) {
    match source.format().depth {
        8 => apply_to_rows::<u8>(source, weights, target),
        _ => apply_to_rows::<u16>(source, weights, target),
    }
    target.extend_edges();
}

fn apply_to_rows<S: Sample>(source: &Picture, weights: &[Weight; 3], target: &mut Picture) {
    let depth = source.format().depth;
    let tables = weights.map(|weight| {
        Vec::from_iter((0..1 << depth).map(|v| S::clipped(weight.apply(v, depth), depth)))
    });
    target.fill_rows(|plane, y, row| {
        let (table, old) = (&tables[plane][..], bytemuck::cast_slice::<_, S>(source.row(plane, y)));
        for (sample, old) in bytemuck::cast_slice_mut(row).iter_mut().zip(old) {
            *sample = table[old.get() as usize & (table.len() - 1)];
        }
    });
}
