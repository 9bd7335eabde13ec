//! Motion vectors, and the references that they point into.

use std::ops::{Add, Sub};

use arrayvec::ArrayVec;

/// In quarters of a luma sample. Sums wrap, so any vector can be coded against any predictor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct MotionVector {
    pub x: i16,
    pub y: i16,
}

impl MotionVector {
    pub const ZERO: Self = Self::new(0, 0);

    #[inline]
    pub const fn new(x: i16, y: i16) -> Self {
        Self { x, y }
    }

    /// Times `factors`, which are in 256ths and less than 2^15 in magnitude.
    #[inline]
    pub fn scaled(self, factors: [i32; 2]) -> Self {
        let scale = |value: i16, factor: i32| {
            let product = i32::from(value) * factor;
            ((product + 127 + i32::from(product < 0)) >> 8).clamp(-32768, 32767) as i16
        };
        Self::new(scale(self.x, factors[0]), scale(self.y, factors[1]))
    }

    /// Scaled from a distance of `from` frames to one of `to`.
    #[inline]
    pub fn scaled_in_time(self, from: i16, to: i16) -> Self {
        if from == to {
            return self;
        }
        self.scaled([(i32::from(to) * 256 / i32::from(from)).clamp(-8192, 8192); 2])
    }

    /// The larger of the two components' differences.
    #[inline]
    pub fn distance(self, other: Self) -> u16 {
        self.x.abs_diff(other.x).max(self.y.abs_diff(other.y))
    }
}

impl Add for MotionVector {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::new(self.x.wrapping_add(other.x), self.y.wrapping_add(other.y))
    }
}

impl Sub for MotionVector {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self::new(self.x.wrapping_sub(other.x), self.y.wrapping_sub(other.y))
    }
}

/// None, one or two references in rising order, with a vector into each. Unused vectors are zero.
#[derive(Clone, Copy, Debug, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Motion {
    pub vectors: [MotionVector; 2],
    references: [u8; 2],
}

/// Field by field, the comparisons of a merge list would mispredict many branches.
impl PartialEq for Motion {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        bytemuck::bytes_of(self) == bytemuck::bytes_of(other)
    }
}

impl Motion {
    const UNUSED: u8 = u8::MAX;
    pub const NONE: Self = Self { vectors: [MotionVector::ZERO; 2], references: [Self::UNUSED; 2] };

    #[inline]
    pub fn single(reference: usize, vector: MotionVector) -> Self {
        Self { vectors: [vector, MotionVector::ZERO], references: [reference as u8, Self::UNUSED] }
    }

    /// No motion, in the block info of a copy: the block vectors of its two lower quarters.
    #[inline]
    pub fn of_copy(vectors: [BlockVector; 2]) -> Self {
        Self { vectors, ..Self::NONE }
    }

    /// Bi-prediction: the mean of two predictions, given in either order.
    #[inline]
    pub fn bipred(a: (usize, MotionVector), b: (usize, MotionVector)) -> Self {
        let (a, b) = if a.0 <= b.0 { (a, b) } else { (b, a) };
        Self { vectors: [a.1, b.1], references: [a.0 as u8, b.0 as u8] }
    }

    #[inline]
    pub fn is_none(&self) -> bool {
        self.references[0] == Self::UNUSED
    }

    #[inline]
    pub fn is_bipred(&self) -> bool {
        self.references[1] != Self::UNUSED
    }

    /// The first or second reference, with its vector.
    #[inline]
    pub fn get(&self, index: usize) -> (usize, MotionVector) {
        (self.references[index].into(), self.vectors[index])
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = (usize, MotionVector)> {
        (0..usize::from(!self.is_none()) + usize::from(self.is_bipred())).map(move |i| self.get(i))
    }

    /// Whether two motions differ enough for the edge between them to be deblocked.
    #[inline]
    pub fn differs_visibly(&self, other: &Self) -> bool {
        const HALF_SAMPLE: u16 = 2;
        self.references != other.references
            || (0..2).any(|i| self.vectors[i].distance(other.vectors[i]) >= HALF_SAMPLE)
    }
}

/// The motion of one part of a block (a PU), and how it is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterPart {
    pub motion: Motion,
    /// The merge index. Without one, AMVP's predictor flags and differences (MVD) code the motion.
    pub merge: Option<u8>,
    pub second_predictor: [bool; 2],
    pub differences: [MotionVector; 2],
}

impl InterPart {
    pub const NONE: Self = Self::merged(0, Motion::NONE);

    #[inline]
    pub const fn merged(index: usize, motion: Motion) -> Self {
        let merge = Some(index as u8);
        Self { motion, merge, second_predictor: [false; 2], differences: [MotionVector::ZERO; 2] }
    }
}

/// A picture's one reference list: temporal references of its own layer, then the layer below.
#[derive(Clone, Debug, Default)]
pub struct ReferenceList {
    /// Frames from this picture to each temporal reference, negative for earlier ones. Never zero.
    pub distances: ArrayVec<i16, { Self::MAX - 1 }>,
    pub has_below: bool,
}

impl ReferenceList {
    pub const MAX: usize = 5;

    #[inline]
    pub fn len(&self) -> usize {
        self.distances.len() + usize::from(self.has_below)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The index of the layer below. Its vector is always zero.
    #[inline]
    pub fn below(&self) -> Option<usize> {
        self.has_below.then_some(self.distances.len())
    }

    /// Scales `motion`, of this picture, to a reference `distance` frames away, from its vector
    /// whose distance is nearest.
    #[inline]
    pub fn project(&self, motion: Motion, distance: i16) -> Option<MotionVector> {
        let temporal = motion.iter().filter_map(|(r, mv)| Some((*self.distances.get(r)?, mv)));
        let (from, vector) = temporal.min_by_key(|(from, _)| from.abs_diff(distance))?;
        Some(vector.scaled_in_time(from, distance))
    }
}

/// The block vector of IBC: from a block to the samples that it copies, in whole luma samples.
pub type BlockVector = MotionVector;
