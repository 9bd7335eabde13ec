//! What the parser has had to drop, and what it tells the user of that.

use gst::ClockTime;

use crate::elements::receiver::Quiet;

/// So much data with no key frame in it is taken not to be Strata, lest an endless source hang.
const LONGEST_SEARCH: u64 = 256 << 20;

/// Where harm was met.
pub struct Place {
    /// The last DTS before it, in stream time. No frame that is shown earlier is affected.
    pub time: ClockTime,
    /// None where the input is framed, and its bytes are not those of a file.
    pub offset: Option<u64>,
    pub is_last: bool,
}

#[derive(Default)]
pub struct Harm {
    /// Bytes dropped since the last buffer that went out.
    pub dropped: u64,
    /// The first in a stream of bytes. It becomes an error when all has been played.
    pub fault: Option<String>,
    quiet: Quiet,
}

impl Harm {
    /// Returns the warning to give, if one is due.
    pub fn note(&mut self, Place { time, offset, is_last }: Place) -> Option<String> {
        let Some(offset) = offset else {
            let warning = || format!("the Strata stream is damaged after {time:.3}");
            return self.quiet.allows(Some(time)).then(warning);
        };
        let state = if is_last { "cut short, or damaged at its end," } else { "damaged" };
        let fault = format!("the Strata stream is {state} after {time:.3} (byte {offset})");
        self.fault.get_or_insert_with(|| fault.clone());
        (!is_last && self.quiet.allows(Some(time))).then_some(fault)
    }

    /// Whether to give up waiting for the first key frame.
    pub fn is_hopeless(&self) -> bool {
        self.dropped > LONGEST_SEARCH
    }
}
