//! What RDOQ and TCQ share, and the levels of lossless blocks.
//!
//! Both count cost as the change from leaving the transform block empty, and distortion in bits.

use crate::codec::block::{CodedGroup, PictureSetup, TxShape};
use crate::codec::dsp::{CoefficientGroup, Kernels};
use crate::codec::picture::View;
use crate::codec::syntax::{BinCosts, GroupOrder, Template, coefficients};

pub struct Quantiser<'a> {
    pub setup: &'a PictureSetup,
    pub kernels: Kernels,
    pub costs: &'a BinCosts,
    pub template: &'a mut Template,
    /// The chosen levels are appended here.
    pub coded_groups: &'a mut Vec<CodedGroup>,
    pub coefficients: &'a [i16],
    pub shape: &'a TxShape,
    /// The quantiser step, on the coefficients' scale.
    pub step: f32,
    /// The bits that a squared error of one step is worth.
    pub bits_per_error: f32,
}

impl Quantiser<'_> {
    #[inline]
    pub fn scanned(&self, position: u8) -> CoefficientGroup {
        let ((x, y), stride) = (CodedGroup::corner(position), self.shape.frequencies().w);
        self.kernels.scan_group(View::new(self.coefficients, stride).at(x, y), self.shape.scan)
    }

    /// A bit for each coefficient group that has a magnitude of `threshold` or more.
    #[inline]
    pub fn groups_reaching(&self, threshold: f32) -> u64 {
        let threshold = (threshold as i16).max(1);
        self.kernels.significant_groups(self.coefficients, self.shape.frequencies(), threshold)
    }

    #[inline]
    pub fn push(&mut self, position: u8, levels: CoefficientGroup) {
        self.coded_groups.push(CodedGroup { levels, position, ..CodedGroup::default() });
    }

    /// Lossless: takes the coefficients as levels, and returns their bits. Not all may be zero.
    pub fn lossless(&mut self) -> f32 {
        let (groups, start) = (self.groups_reaching(1.0) | 1, self.coded_groups.len());
        let order = GroupOrder::new(self.shape);
        let positions = std::iter::successors(Some(order.last_of(groups)), |&p| order.before(p));
        for position in positions.filter(|position| groups >> position & 1 != 0) {
            self.push(position, self.scanned(position));
        }
        let given = &self.coded_groups[start..];
        self.costs.count(|c| {
            coefficients(c, self.setup, self.shape, self.template, given, &mut Vec::new())
        })
    }
}
