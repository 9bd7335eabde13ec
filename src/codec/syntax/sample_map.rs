//! The levels of a block that has no transform, as a map of its samples, and what such blocks pass
//! on to later ones.

use super::coder::BinCoder;
use super::contexts::{PALETTE_FLAG, SAMPLES_DPCM, SAMPLES_FLAG};
use super::palette::Colours;
use crate::codec::block::{
    CodedGroup, Dpcm, MAX_SAMPLE_BLOCK, PictureSetup, TransformChoice, TxShape,
};
use crate::codec::picture::Size;
use crate::codec::tools::Tools;

/// Positions are taken modulo this, which saves checking their bounds.
const SIDE: usize = MAX_SAMPLE_BLOCK;

/// A level for each sample, with a row of zeros above and a column of them to the left.
#[derive(Clone)]
pub struct SampleMap([[i16; SIDE + 1]; SIDE + 1]);

impl Default for SampleMap {
    fn default() -> Self {
        Self([[0; _]; _])
    }
}

impl SampleMap {
    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> i16 {
        self.0[y % SIDE + 1][x % SIDE + 1]
    }

    #[inline(always)]
    pub fn set(&mut self, x: usize, y: usize, level: i16) {
        self.0[y % SIDE + 1][x % SIDE + 1] = level;
    }

    /// The levels to the left, above, and above left.
    #[inline(always)]
    pub fn neighbours(&self, x: usize, y: usize) -> [i16; 3] {
        let (x, y) = (x % SIDE, y % SIDE);
        [self.0[y + 1][x], self.0[y][x + 1], self.0[y][x]]
    }

    /// The row above row 0 is row `usize::MAX`.
    #[inline(always)]
    pub fn row(&self, y: usize, width: usize) -> &[i16] {
        &self.0[y.wrapping_add(1)][1..=width]
    }

    #[inline(always)]
    pub fn repeat_row(&mut self, y: usize) {
        self.0[y + 1] = self.0[y];
    }

    /// Sets the levels of a 4x4 group.
    #[inline(always)]
    pub fn set_group(&mut self, (x, y): (usize, usize), levels: &[[i16; 4]]) {
        for (row, levels) in self.0[y + 1..].iter_mut().zip(levels) {
            row[x + 1..][..4].copy_from_slice(levels);
        }
    }

    pub fn load(&mut self, size: Size, groups: &[CodedGroup]) {
        self.0[1..=size.h].fill([0; _]);
        for group in groups {
            self.set_group(CodedGroup::corner(group.position), group.levels.as_chunks().0);
        }
    }

    /// Appends the map as a residual: the groups that have a level, and last the top-left one.
    pub fn store(&self, size: Size, pair: TransformChoice, groups: &mut Vec<CodedGroup>) {
        for y in (0..size.h / 4).rev() {
            for x in (0..size.w / 4).rev() {
                let mut levels = [0; 16];
                for (levels, row) in
                    levels.as_chunks_mut::<4>().0.iter_mut().zip(&self.0[4 * y + 1..])
                {
                    levels.copy_from_slice(&row[4 * x + 1..][..4]);
                }
                if levels != [0; 16] || x + y == 0 {
                    groups.push(CodedGroup { levels, position: (8 * y + x) as u8, pair });
                }
            }
        }
    }
}

/// What the residuals of a screen picture pass on, through a substream.
#[derive(Clone, Default)]
pub struct SampleContexts {
    pub colours: [Colours; 3],
    /// The last residual's levels are in one. The next is coded in the other.
    maps: [SampleMap; 2],
    last: usize,
    last_choice: TransformChoice,
    last_size: Size,
}

/// The contexts of one block, and room for its levels.
pub struct SampleBlock<'a> {
    pub map: &'a mut SampleMap,
    /// The levels of the plane before, if they lie on the same samples. The planes of text and
    /// graphics change at the same places.
    pub guide: Option<&'a SampleMap>,
    pub colours: &'a mut Colours,
}

impl SampleContexts {
    /// For a block that makes `choice`. A palette guides only a palette, and levels only levels.
    #[inline]
    pub fn block(&mut self, shape: &TxShape, choice: TransformChoice) -> SampleBlock<'_> {
        let is_guided = shape.follows_plane
            && self.last_size == shape.size
            && std::mem::discriminant(&self.last_choice) == std::mem::discriminant(&choice);
        let [first, second] = &mut self.maps;
        let (guide, map) = if self.last == 0 { (first, second) } else { (second, first) };
        SampleBlock {
            map,
            guide: is_guided.then_some(guide),
            colours: &mut self.colours[shape.plane],
        }
    }

    /// Ends a residual of any kind. If it has a map, that is the one from [`Self::block`].
    #[inline]
    pub fn finish(&mut self, shape: &TxShape, choice: TransformChoice) {
        (self.last, self.last_choice, self.last_size) = (1 - self.last, choice, shape.size);
    }

    /// The flags that start a residual. `None` if the usual residual coding follows.
    #[inline]
    pub fn choice(
        &self,
        coder: &mut impl BinCoder,
        setup: &PictureSetup,
        shape: &TxShape,
        given: TransformChoice,
    ) -> Option<TransformChoice> {
        let before = match self.last_choice {
            _ if !shape.follows_plane => 0,
            TransformChoice::Palette => 1,
            TransformChoice::Samples(_) => 2,
            _ => 3,
        };
        let kind =
            if shape.plane == 0 { shape.size_class().min(3) } else { 4 * shape.plane + before };
        let context = 12 * usize::from(shape.intra) + kind;
        if shape.allows(setup, Tools::PALETTE)
            && coder.bit(PALETTE_FLAG.at(context), given == TransformChoice::Palette)
        {
            return Some(TransformChoice::Palette);
        }
        let is_samples = shape.allows(setup, Tools::SKIP_CODING)
            && (setup.lossless || coder.bit(SAMPLES_FLAG.at(context), given.codes_samples()));
        is_samples.then(|| {
            let is = |dpcm| given == TransformChoice::Samples(dpcm);
            let first = 2 * usize::from(shape.intra);
            TransformChoice::Samples(match coder.bit(SAMPLES_DPCM.at(first), !is(Dpcm::Off)) {
                false => Dpcm::Off,
                true if coder.bit(SAMPLES_DPCM.at(first + 1), is(Dpcm::Left)) => Dpcm::Left,
                true => Dpcm::Above,
            })
        })
    }
}
