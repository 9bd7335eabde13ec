//! The parameters with which one picture adapts the inter-layer resampling filter.

/// What a picture adds to the fixed kernel, in 256ths, at distances of 1/4, 3/4 and so on up to
/// 15/4 samples. At 2:1 those are the taps themselves. Other distances are interpolated.
pub type TapChanges = [i8; 8];

/// The parameters of one picture. Any values are safe, and zeros change nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Adaptation {
    /// `adaptive-resampling`: for luma, along the rows and down the columns.
    pub taps: [TapChanges; 2],
    /// `offset-table`: for each plane, the rounding offset of each eighth of the range of values
    /// less that of the eighth below, in quarters of an output sample.
    pub offset_steps: [[i8; 8]; 3],
    /// `cross-component`: for each chroma plane, how much of the lower layer's luma detail it
    /// takes from above, left, right and below, in 128ths.
    pub detail: [[i8; 4]; 2],
}
