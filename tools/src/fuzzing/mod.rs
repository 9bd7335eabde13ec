//! What the fuzz targets in `fuzz/` run, and the tests on seeded mutations too.
//!
//! Each takes any bytes, and panics only if it finds a fault.

mod decoder;
mod depayloader;
mod h264;
mod parser;
mod properties;
pub mod script;
mod selector;

pub use decoder::decoder;
pub use depayloader::depayloader;
pub use h264::h264;
pub use parser::parser;
pub use properties::properties;
pub use selector::selector;

use gststrata::codec::stream::{AccessUnit, MAGIC, Scanned, Scanner};

/// Asserts that `bytes` are exactly one access unit, with no damage.
fn assert_whole(bytes: &[u8]) -> AccessUnit<'_> {
    // No writer may put the magic number into a unit, and what is passed on is not searched for it.
    if memchr::memmem::find(&bytes[1..], &MAGIC).is_none() {
        assert_eq!(Scanner::default().scan(bytes, true), Ok(Scanned::AccessUnit(bytes.len())));
    }
    let unit = AccessUnit::parse(bytes).expect("it was passed on");
    assert!(!unit.damaged);
    unit
}
