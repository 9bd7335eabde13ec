//! How the video is meant to be shown: rate, aspect, colour and HDR metadata (the VUI of HEVC).

use num_integer::gcd;

use super::bits::{BitReader, BitWriter, OUT_OF_RANGE};
use crate::codec::error::Error;
use crate::codec::format::ChromaSiting;

/// An exact fraction. In a stream both terms are below 2^31, and the denominator is not 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio {
    pub numerator: u32,
    pub denominator: u32,
}

impl Ratio {
    const MAX_TERM: u32 = i32::MAX as u32;

    pub const fn new(numerator: u32, denominator: u32) -> Self {
        Self { numerator, denominator }
    }

    /// The product in lowest terms, or a fraction close to it if those are too large.
    pub fn times(self, numerator: usize, denominator: usize) -> Self {
        let above = u64::from(self.numerator) * numerator as u64;
        let below = u64::from(self.denominator) * denominator as u64;
        let common = gcd(above, below);
        let divisor = common * (above.max(below) / common).div_ceil(Self::MAX_TERM.into());
        Self::new(above.div_ceil(divisor) as u32, below.div_ceil(divisor) as u32)
    }

    pub fn exceeds(self, other: Self) -> bool {
        u64::from(self.numerator) * u64::from(other.denominator)
            > u64::from(other.numerator) * u64::from(self.denominator)
    }

    fn is_valid(self) -> bool {
        self.numerator <= Self::MAX_TERM && (1..=Self::MAX_TERM).contains(&self.denominator)
    }
}

/// What the sample values mean. The codes are those of ITU-T H.273, where 2 is "unknown".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour {
    pub primaries: u8,
    pub transfer: u8,
    pub matrix: u8,
    /// Whether the samples use all values, if that is known.
    pub full_range: Option<bool>,
}

impl Default for Colour {
    fn default() -> Self {
        Self { primaries: 2, transfer: 2, matrix: 2, full_range: None }
    }
}

/// Whether a frame holds two fields, and which is shown first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interlacing {
    #[default]
    Progressive,
    TopFieldFirst,
    BottomFieldFirst,
    /// Interlaced, in an order that each frame may give.
    UnknownOrder,
    /// Each frame says whether it is interlaced.
    Mixed,
}

/// The display that HDR video was mastered on, as in SMPTE ST 2086.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MasteringDisplay {
    /// The x and y of red, green and blue, in units of 0.00002.
    pub primaries: [[u16; 2]; 3],
    /// In units of 0.00002.
    pub white_point: [u16; 2],
    /// In units of 0.0001 cd/m².
    pub max_luminance: u32,
    /// In units of 0.0001 cd/m².
    pub min_luminance: u32,
}

/// How bright HDR video gets, in cd/m².
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LightLevel {
    /// The brightest sample.
    pub max_content: u16,
    /// The brightest frame, on average.
    pub max_frame_average: u16,
}

/// How to turn the picture for display.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    /// Clockwise, from 0 to 3.
    pub quarter_turns: u8,
    /// Whether left and right are swapped first.
    pub flipped: bool,
}

/// All that a stream says about its video beside the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VideoDescription {
    /// With all temporal layers. 0/1 if it varies or is unknown.
    pub frame_rate: Ratio,
    /// The width of a pixel of the top layer over its height.
    pub pixel_aspect: Ratio,
    pub siting: ChromaSiting,
    pub colour: Colour,
    pub interlacing: Interlacing,
    pub mastering: Option<MasteringDisplay>,
    pub light_level: Option<LightLevel>,
    pub orientation: Orientation,
}

impl Default for VideoDescription {
    fn default() -> Self {
        Self {
            frame_rate: Ratio::new(0, 1),
            pixel_aspect: Ratio::new(1, 1),
            siting: ChromaSiting::default(),
            colour: Colour::default(),
            interlacing: Interlacing::default(),
            mastering: None,
            light_level: None,
            orientation: Orientation::default(),
        }
    }
}

impl VideoDescription {
    pub(super) fn check(&self) -> Result<(), &'static str> {
        if !self.frame_rate.is_valid() {
            return Err("the frame rate is no valid fraction");
        }
        if !self.pixel_aspect.is_valid() || self.pixel_aspect.numerator == 0 {
            return Err("the pixel aspect ratio is no valid fraction");
        }
        if self.orientation.quarter_turns > 3 {
            return Err("the orientation has more than three quarter turns");
        }
        Ok(())
    }

    pub(super) fn write(&self, bits: &mut BitWriter) {
        for ratio in [self.frame_rate, self.pixel_aspect] {
            bits.number(ratio.numerator, 1);
            bits.number(ratio.denominator, 1);
        }
        bits.flag(self.siting.left);
        bits.flag(self.siting.top);
        for code in [self.colour.primaries, self.colour.transfer, self.colour.matrix] {
            bits.number(code, 2);
        }
        bits.flag(self.colour.full_range.is_some());
        self.colour.full_range.into_iter().for_each(|full| bits.flag(full));
        bits.number(self.interlacing as u8, 0);
        bits.flag(self.mastering.is_some());
        if let Some(display) = self.mastering {
            for &coordinate in display.primaries.as_flattened().iter().chain(&display.white_point) {
                bits.field(coordinate, 16);
            }
            bits.field(display.max_luminance, 32);
            bits.field(display.min_luminance, 32);
        }
        bits.flag(self.light_level.is_some());
        if let Some(level) = self.light_level {
            bits.field(level.max_content, 16);
            bits.field(level.max_frame_average, 16);
        }
        bits.field(self.orientation.quarter_turns, 2);
        bits.flag(self.orientation.flipped);
    }

    pub(super) fn read(bits: &mut BitReader) -> Result<Self, Error> {
        Ok(Self {
            frame_rate: Ratio::new(bits.number(1)?, bits.number(1)?),
            pixel_aspect: Ratio::new(bits.number(1)?, bits.number(1)?),
            siting: ChromaSiting { left: bits.flag()?, top: bits.flag()? },
            colour: Colour {
                primaries: bits.number(2)?,
                transfer: bits.number(2)?,
                matrix: bits.number(2)?,
                full_range: bits.flag()?.then(|| bits.flag()).transpose()?,
            },
            interlacing: match bits.number::<u8>(0)? {
                0 => Interlacing::Progressive,
                1 => Interlacing::TopFieldFirst,
                2 => Interlacing::BottomFieldFirst,
                3 => Interlacing::UnknownOrder,
                4 => Interlacing::Mixed,
                _ => return Err(OUT_OF_RANGE),
            },
            mastering: bits.flag()?.then(|| read_mastering(bits)).transpose()?,
            light_level: bits.flag()?.then(|| read_light_level(bits)).transpose()?,
            orientation: Orientation { quarter_turns: bits.field(2)?, flipped: bits.flag()? },
        })
    }
}

fn read_mastering(bits: &mut BitReader) -> Result<MasteringDisplay, Error> {
    let mut point = || Ok::<_, Error>([bits.field(16)?, bits.field(16)?]);
    Ok(MasteringDisplay {
        primaries: [point()?, point()?, point()?],
        white_point: point()?,
        max_luminance: bits.field(32)?,
        min_luminance: bits.field(32)?,
    })
}

fn read_light_level(bits: &mut BitReader) -> Result<LightLevel, Error> {
    Ok(LightLevel { max_content: bits.field(16)?, max_frame_average: bits.field(16)? })
}
