//! The size and sample layout of a picture.

/// How much smaller the chroma planes are than the luma plane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ChromaFormat {
    Grey,
    /// Half the width and half the height.
    Yuv420,
    /// Half the width.
    Yuv422,
    /// The same size.
    Yuv444,
}

impl ChromaFormat {
    /// The number of planes, luma included.
    pub fn planes(self) -> usize {
        if self == Self::Grey { 1 } else { 3 }
    }

    /// The right shifts that turn a luma position into one in `plane`.
    #[inline]
    pub fn shifts(self, plane: usize) -> (usize, usize) {
        match (plane, self) {
            (0, _) | (_, Self::Grey | Self::Yuv444) => (0, 0),
            (_, Self::Yuv422) => (1, 0),
            (_, Self::Yuv420) => (1, 1),
        }
    }
}

/// Where a subsampled chroma sample lies: on the first of its two luma samples, or between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChromaSiting {
    /// On the left luma column.
    pub left: bool,
    /// On the upper luma row.
    pub top: bool,
}

impl Default for ChromaSiting {
    /// The siting of MPEG-2, which most video has.
    fn default() -> Self {
        Self { left: true, top: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Format {
    /// In luma samples, from 1 to 8192.
    pub width: usize,
    /// In luma samples, from 1 to 8192.
    pub height: usize,
    /// Bits per sample: 8, 10 or 12.
    pub depth: u8,
    pub chroma: ChromaFormat,
}

impl Format {
    /// The width and height of `plane`. Odd sizes round up.
    #[inline]
    pub fn plane_size(&self, plane: usize) -> (usize, usize) {
        let (x_shift, y_shift) = self.chroma.shifts(plane);
        (self.width.div_ceil(1 << x_shift), self.height.div_ceil(1 << y_shift))
    }

    /// 1 at 8 bits, else 2.
    #[inline]
    pub fn bytes_per_sample(&self) -> usize {
        if self.depth == 8 { 1 } else { 2 }
    }
}
