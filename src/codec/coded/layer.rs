//! The setup of one layer, and the setup and parsing of each of its pictures.

use super::references::{InheritedState, PictureRefs};
use crate::codec::block::{LayerBelow, PictureHeader, PictureSetup, ReferenceList};
use crate::codec::format::{ChromaSiting, Format};
use crate::codec::picture::{PicturePool, Size};
use crate::codec::syntax::{PayloadParser, PictureRecords};
use crate::codec::{dsp::Kernels, error::Error, resample::Resampler, tools::Tools};

/// What the sequence header says of one layer.
#[derive(Clone, Copy, Debug)]
pub struct LayerSetup {
    pub format: Format,
    /// The format of the layer below, if this one may predict from it.
    pub below: Option<Format>,
    pub siting: ChromaSiting,
    pub tools: Tools,
    pub lossless: bool,
    pub kernels: Kernels,
}

/// What lasts from one picture of a layer to the next.
pub struct LayerShared {
    pub setup: LayerSetup,
    pub pool: PicturePool,
    /// From the layer below.
    pub resampler: Option<Resampler>,
}

impl LayerShared {
    pub fn new(setup: LayerSetup) -> Self {
        let resampler = setup.below.map(|below| Resampler::new(below, setup.format, setup.siting));
        Self { setup, pool: PicturePool::new(setup.format), resampler }
    }

    /// The caller fills in the header.
    pub fn picture_setup(&self, refs: &PictureRefs) -> Result<PictureSetup, Error> {
        let mut references =
            ReferenceList { has_below: refs.below.is_some(), ..ReferenceList::default() };
        for reference in &refs.references {
            let distance = (i64::from(reference.number) - i64::from(refs.number)).clamp(-255, 255);
            if distance == 0 || references.distances.try_push(distance as i16).is_err() {
                return Err(Error::Malformed("a picture's references make no sense"));
            }
        }
        let LayerSetup { format, tools, lossless, .. } = self.setup;
        let below = refs.below.as_ref().map(|below| below.records.get()).transpose()?;
        let size = Size::new(format.width, format.height);
        let below = below.map(|state| LayerBelow::new(state.infos.clone(), size, &references));
        let header = PictureHeader::default();
        Ok(PictureSetup { format, tools, lossless, references, below, header })
    }

    pub fn parse(
        &self,
        refs: &PictureRefs,
        payload: &[u8],
    ) -> Result<(InheritedState, PictureRecords), Error> {
        let mut setup = self.picture_setup(refs)?;
        let parser = PayloadParser::new(payload, &mut setup)?;
        let (picture, probabilities) =
            parser.parse(&refs.motion_inputs(&setup)?, &refs.probabilities(&setup)?);
        let filter_sets = refs.filter_sets()?.with(&picture.filters);
        Ok((
            InheritedState {
                infos: picture.infos.clone(),
                probabilities,
                filter_sets,
                original: None,
            },
            picture,
        ))
    }
}
