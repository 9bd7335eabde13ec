//! What the parser has had to drop, and what it tells the user of that.

use gst::ClockTime;

use crate::elements::receiver::WarningLimiter;

/// So much data with no key frame in it is taken not to be Strata, lest an endless source hang.
const LONGEST_SEARCH: u64 = 256 << 20;

pub struct DamageLocation {
    /// In stream time. No frame that is shown earlier is affected.
    pub time: ClockTime,
    /// None where the input is framed, and its bytes are not those of a file.
    pub offset: Option<u64>,
    pub is_last: bool,
}

#[derive(Default)]
pub struct Damage {
    /// Bytes dropped since the last buffer that went out.
    pub dropped: u64,
    /// The first in a stream of bytes. It becomes an error when all has been played.
    pub fault: Option<String>,
    /// Whether the input ended before the file did, so that its last frame may well be cut.
    pub is_interrupted: bool,
    /// For the bus, once no lock is held.
    pub warnings: Vec<String>,
    limiter: WarningLimiter,
}

impl Damage {
    pub fn note(&mut self, DamageLocation { time, offset, is_last }: DamageLocation) {
        let ends_file = is_last && offset.is_some();
        if ends_file && self.is_interrupted {
            return;
        }
        let state = if ends_file { "cut short, or damaged at its end," } else { "damaged" };
        let mut text = format!("the Strata stream is {state} after {time:.3}");
        if let Some(offset) = offset {
            text += &format!(" (byte {offset})");
            self.fault.get_or_insert_with(|| text.clone());
        }
        if !ends_file && self.limiter.allows(Some(time)) {
            self.warnings.push(text);
        }
    }

    /// Whether to give up waiting for the first key frame.
    pub fn exceeds_search(&self) -> bool {
        self.dropped > LONGEST_SEARCH
    }
}
