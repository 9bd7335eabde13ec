//! A fast path for runs of skipped CTUs with zero motion: long rows copy faster than single CTUs.

use super::{block::ReconScratch, row::ReconRow};
use crate::codec::block::{Area, Block, CTU_SIZE, Motion, MotionVector, Prediction};
use crate::codec::picture::Sample;

/// The motion of a skipped CTU whose vectors are zero.
#[inline]
fn static_motion(block: &Block) -> Option<Motion> {
    let Prediction::Inter([part, _]) = &block.prediction else { return None };
    let is_static = part.motion.vectors == [MotionVector::ZERO; 2];
    (block.area.w == CTU_SIZE && block.is_skipped() && is_static).then_some(part.motion)
}

impl<S: Sample> ReconRow<'_, S> {
    /// If `blocks` starts with a run of static CTUs, reconstructs them at once, just as
    /// [`Self::reconstruct`] would one by one. Returns their number.
    pub fn copy_static_ctus(&mut self, scratch: &mut ReconScratch, blocks: &[Block]) -> usize {
        let Some(motion) = blocks.first().and_then(static_motion) else { return 0 };
        let (inputs, format) = (self.inputs, self.inputs.setup.format);
        let first = blocks[0].area.clipped(inputs.setup.coded_size());
        let belongs = |block: &&Block| {
            static_motion(block) == Some(motion) && block.area.x + CTU_SIZE <= format.width
        };
        let count = blocks.iter().take_while(belongs).count();
        // Edge emulation has room for only about one CTU, so the run must lie inside the picture.
        if count < 2 || first.y + first.h > format.height {
            return 0;
        }
        for plane in 0..format.chroma.planes() {
            let area = Area { w: count * CTU_SIZE, ..first }.subsampled(self.shifts(plane));
            let target = self.at(plane, area.x, area.y);
            inputs.predict_inter(&mut scratch.inter, target, plane, area, motion);
        }
        count
    }
}
