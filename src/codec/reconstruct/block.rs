//! Reconstructs one block: its intra, inter or block copy (IBC) prediction, plus its residuals.

use super::residual::{CodedResidual, ResidualScratch};
use super::{copy::CopyScratch, inter::InterScratch, intra::IntraBorder, row::ReconRow};
use crate::codec::block::{Block, CTU_SIZE, CodedGroup, Prediction, TxShape, take_residual};
use crate::codec::picture::Sample;

/// Whether `block` reads the CTU row above. It reads at most three CTUs, centred on its own column.
#[inline]
pub fn reads_row_above(block: &Block) -> bool {
    block.is_intra() && block.area.y.is_multiple_of(CTU_SIZE)
}

#[derive(Default)]
pub struct ReconScratch {
    pub inter: InterScratch,
    pub residual: ResidualScratch,
    pub border: IntraBorder,
    /// Only screen pictures need it.
    pub copy: Option<Box<CopyScratch>>,
}

impl<S: Sample> ReconRow<'_, S> {
    /// Reconstructs `block`, and takes its residuals from the front of `groups`.
    pub fn reconstruct(
        &mut self,
        scratch: &mut ReconScratch,
        block: &Block,
        groups: &mut &[CodedGroup],
    ) {
        let inputs = self.inputs;
        let (setup, chroma) = (inputs.setup, inputs.setup.format.chroma);
        if !block.is_intra() {
            let mut offsets = Default::default();
            for plane in 0..chroma.planes() {
                let area = block.area.subsampled(chroma.shifts(plane));
                if let Prediction::Copy(_) = block.prediction {
                    self.copy_block(scratch.copy.get_or_insert_default(), plane, block);
                    continue;
                }
                let target = self.at(plane, area.x, area.y);
                inputs.predict_block(&mut scratch.inter, target, (plane, block), &mut offsets);
            }
            if !block.has_residual() {
                return;
            }
        }
        block.transforms.for_each_leaf(block.area, chroma, |leaf| {
            for plane in 0..chroma.planes() {
                let Some(area) = leaf.in_plane(plane, chroma) else { break };
                if block.is_intra() {
                    self.gather(&mut scratch.border, plane, area);
                    self.predict_intra(&mut scratch.border, block.intra_mode(plane, leaf));
                }
                if block.coded[plane] & leaf.bit() != 0 {
                    let shape = TxShape::new(setup, block, plane, leaf, area.size());
                    let (coded_groups, border) = (take_residual(groups), &scratch.border);
                    let residual =
                        CodedResidual { shape: &shape, qp: block.qp, coded_groups, border };
                    let target = self.at(plane, area.x, area.y);
                    inputs.add_residual(&mut scratch.residual, target, &residual);
                }
            }
        });
    }
}
