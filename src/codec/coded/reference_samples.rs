//! Prepares the samples that a picture predicts from: the inter-layer reference, resampled from the
//! layer below, and the weighted copies of temporal references.

use arrayvec::ArrayVec;

use super::layer::{LayerSetup, LayerShared};
use super::references::{CodedPicture, PictureRefs};
use crate::codec::block::{Adaptation, Block, CTU_SIZE, PictureHeader, PictureSetup, Weight};
use crate::codec::reconstruct::{ReconInputs, apply_weights};
use crate::codec::{error::Error, picture::Picture, syntax::PictureRecords};

impl LayerShared {
    /// The inter-layer reference. `None` if there is none, or the picture below serves as it is.
    /// Only the CTUs whose `blocks` predict from it are resampled.
    pub fn resample_below(
        &self,
        header: &PictureHeader,
        refs: &PictureRefs,
        blocks: &PictureRecords,
    ) -> Result<Option<Picture>, Error> {
        let used = if refs.below.is_some() { ctus_that_read_below(blocks) } else { Vec::new() };
        self.resample_below_in(header, refs, |column, row| used[row] >> column & 1 != 0)
    }

    /// The same, in the CTUs that `is_used` names by column and row.
    pub fn resample_below_in(
        &self,
        header: &PictureHeader,
        refs: &PictureRefs,
        is_used: impl Fn(usize, usize) -> bool + Sync,
    ) -> Result<Option<Picture>, Error> {
        let (Some(resampler), Some(below)) = (&self.resampler, &refs.below) else {
            return Ok(None);
        };
        let (LayerSetup { kernels, format, .. }, source) = (self.setup, below.picture.get()?);
        if source.format() == format && header.resampling == Adaptation::default() {
            return Ok(None);
        }
        let (adapted, mut picture) = (resampler.adapted(&header.resampling), self.pool.take());
        adapted.resample_where(kernels, source, &mut picture, CTU_SIZE, is_used);
        picture.extend_edges();
        Ok(Some(picture))
    }

    /// For each reference of the same layer, its weighted copy if the header asks for one.
    pub fn weigh_references(
        &self,
        header: &PictureHeader,
        refs: &PictureRefs,
    ) -> Result<Vec<Option<Picture>>, Error> {
        let weighted = |(reference, weights): (&CodedPicture, &[Weight; 3])| {
            let source = reference.picture.get()?;
            Ok((*weights != [Weight::default(); 3]).then(|| {
                let mut picture = self.pool.take();
                apply_weights(source, weights, &mut picture);
                picture
            }))
        };
        refs.references.iter().zip(&header.weights).map(weighted).collect()
    }

    /// Takes the results of [`Self::resample_below`] and [`Self::weigh_references`].
    pub fn inputs<'a>(
        &self,
        setup: &'a PictureSetup,
        refs: &'a PictureRefs,
        resampled: Option<&'a Picture>,
        weighted: &'a [Option<Picture>],
    ) -> Result<ReconInputs<'a>, Error> {
        let mut references = ArrayVec::new();
        for (reference, weighted) in refs.references.iter().zip(weighted) {
            references.push(weighted.as_ref().unwrap_or(reference.picture.get()?));
        }
        if let Some(below) = &refs.below {
            let below = resampled.unwrap_or(below.picture.get()?);
            if below.format() != setup.format {
                return Err(Error::Malformed("a picture has no layer below it"));
            }
            references.push(below);
        }
        Ok(ReconInputs { setup, kernels: self.setup.kernels, references })
    }
}

/// For each CTU row, a bit for each CTU that predicts from the layer below.
fn ctus_that_read_below(picture: &PictureRecords) -> Vec<u128> {
    let below = picture.setup.references.below();
    let bit = |block: &Block| {
        let mut reads = false;
        block.for_each_motion(&picture.setup, |_, motion| {
            reads |= motion.iter().any(|(reference, _)| Some(reference) == below);
        });
        u128::from(reads) << (block.area.x / CTU_SIZE)
    };
    let rows = picture.rows.iter();
    rows.map(|row| row.blocks.iter().fold(0, |ctus, block| ctus | bit(block))).collect()
}
