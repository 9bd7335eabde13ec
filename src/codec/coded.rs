//! What the encoder and the decoder of one layer share: its setup, and its pictures in flight.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::block::{
    Adaptation, Below, Block, CTU_SIZE, InfoMap, MotionInputs, PictureHeader, PictureSetup,
    References, Weight,
};
use super::dsp::Kernels;
use super::error::Error;
use super::format::{ChromaSiting, Format};
use super::picture::{Picture, PicturePool, Size};
use super::reconstruct::{ReconInputs, weigh};
use super::resample::Resampler;
use super::schedule::{Dependency, Promise};
use super::syntax::{Parser, PictureRecords, Probabilities};
use super::tools::Tools;
use super::wiener::Bank;

/// The most earlier pictures of its own layer that a picture may refer to.
pub const MAX_TEMPORAL_REFERENCES: usize = References::MAX - 1;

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

/// All that later pictures inherit from a picture, beside its samples.
pub struct InheritedState {
    pub infos: Arc<InfoMap>,
    /// As they stood at its end.
    pub probabilities: Probabilities,
    pub filter_sets: Bank,
}

/// A picture of one layer whose coding has begun. Cloning it is cheap.
#[derive(Clone)]
pub struct CodedPicture {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Ready before the samples, so that the parsing of later pictures can run ahead.
    pub records: Promise<InheritedState>,
    pub picture: Promise<Picture>,
}

/// A picture's place among the others. With no references and nothing below, it is intra.
#[derive(Clone)]
pub struct PictureRefs {
    /// Frames since the key frame, in display order.
    pub number: u32,
    /// Pictures of the same layer, the most useful first: the nearest before, the nearest after,
    /// then further ones in turn.
    pub references: Vec<CodedPicture>,
    /// The same instant in the layer below.
    pub below: Option<CodedPicture>,
    /// Whether later pictures of the same layer may refer to this one.
    pub is_reference: bool,
}

impl PictureRefs {
    fn all(&self) -> impl Iterator<Item = &CodedPicture> {
        self.references.iter().chain(&self.below)
    }

    pub fn records_done(&self) -> impl Iterator<Item = Dependency> {
        self.all().map(|other| other.records.done())
    }

    pub fn pictures_done(&self) -> impl Iterator<Item = Dependency> {
        self.all().map(|other| other.picture.done())
    }

    /// The probabilities that the picture starts from.
    pub fn probabilities(&self, setup: &PictureSetup) -> Result<Probabilities, Error> {
        Ok(match self.references.get(setup.header.parent).or(self.below.as_ref()) {
            Some(parent) => parent.records.get()?.probabilities.clone(),
            None => Probabilities::trained(),
        })
    }

    /// The Wiener filters that the picture may use without sending them.
    pub fn filter_sets(&self) -> Result<Bank, Error> {
        let banks = self.references.iter().map(|other| Ok(&other.records.get()?.filter_sets));
        Ok(Bank::inherited(&banks.collect::<Result<Vec<_>, Error>>()?))
    }

    pub fn motion_inputs<'a>(&'a self, setup: &'a PictureSetup) -> Result<MotionInputs<'a>, Error> {
        let parent = self.references.get(setup.header.parent).map(|parent| parent.records.get());
        Ok(MotionInputs { setup, parent: parent.transpose()?.map(|records| &*records.infos) })
    }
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

    /// With a header that is still to be filled in.
    pub fn picture_setup(&self, refs: &PictureRefs) -> Result<PictureSetup, Error> {
        let mut references =
            References { has_below: refs.below.is_some(), ..References::default() };
        for reference in &refs.references {
            let distance = (i64::from(reference.number) - i64::from(refs.number)).clamp(-255, 255);
            if distance == 0 || references.distances.try_push(distance as i16).is_err() {
                return Err(Error::Malformed("a picture's references make no sense"));
            }
        }
        let LayerSetup { format, tools, lossless, .. } = self.setup;
        let below = refs.below.as_ref().map(|below| below.records.get()).transpose()?;
        let size = Size::new(format.width, format.height);
        let below = below.map(|records| Below::new(records.infos.clone(), size, &references));
        Ok(PictureSetup {
            format,
            tools,
            lossless,
            references,
            below,
            header: PictureHeader::default(),
        })
    }

    pub fn parse(
        &self,
        refs: &PictureRefs,
        payload: &[u8],
    ) -> Result<(InheritedState, PictureRecords), Error> {
        let mut setup = self.picture_setup(refs)?;
        let parser = Parser::new(payload, &mut setup)?;
        let (picture, probabilities) =
            parser.parse(&refs.motion_inputs(&setup)?, &refs.probabilities(&setup)?);
        let filter_sets = refs.filter_sets()?.with(&picture.filters);
        Ok((InheritedState { infos: picture.infos.clone(), probabilities, filter_sets }, picture))
    }

    /// The picture below, as a reference. `None` if it is not there, or serves as it is. If `blocks`
    /// are given, it is only right in the trees where they read it.
    pub fn resample_below(
        &self,
        header: &PictureHeader,
        refs: &PictureRefs,
        blocks: Option<&PictureRecords>,
    ) -> Result<Option<Picture>, Error> {
        let (Some(resampler), Some(below)) = (&self.resampler, &refs.below) else {
            return Ok(None);
        };
        let (LayerSetup { kernels, format, .. }, source) = (self.setup, below.picture.get()?);
        if source.format() == format && header.resampling == Adaptation::default() {
            return Ok(None);
        }
        let (resampler, mut picture) = (resampler.adapted(&header.resampling), self.pool.take());
        match blocks {
            None => resampler.resample(kernels, source, &mut picture),
            Some(blocks) => {
                let used = ctus_that_read_below(blocks);
                let is_used = |column: usize, row: usize| used[row] >> column & 1 != 0;
                match format.depth {
                    8 => resampler.resample_squares::<u8>(
                        kernels,
                        source,
                        &mut picture,
                        CTU_SIZE,
                        is_used,
                    ),
                    _ => resampler.resample_squares::<u16>(
                        kernels,
                        source,
                        &mut picture,
                        CTU_SIZE,
                        is_used,
                    ),
                }
            }
        }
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
                weigh(source, weights, &mut picture);
                picture
            }))
        };
        refs.references.iter().zip(&header.weights).map(weighted).collect()
    }

    /// `resampled` comes from [`Self::resample_below`], and `weighted` from the method above.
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

/// For each row of trees, a bit for each column.
fn ctus_that_read_below(picture: &PictureRecords) -> Vec<u128> {
    let below = picture.setup.references.below();
    let bit = |block: &Block| {
        let mut reads = false;
        block.for_each_motion(&picture.setup, |_, motion| {
            reads |= motion.iter().any(|(reference, _)| Some(reference) == below);
        });
        u128::from(reads) << (block.area.x / CTU_SIZE)
    };
    picture
        .rows
        .iter()
        .map(|row| row.blocks.iter().fold(0, |ctus, block| ctus | bit(block)))
        .collect()
}
