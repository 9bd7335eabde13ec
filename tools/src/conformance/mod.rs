//! Generates the conformance streams. A stream that exists is never made again: its recipe only
//! records how it came about, and a later encoder would give other bytes.

mod encoded;
mod extensions;
mod external_base;
mod motion;
mod random;
mod random_syntax;
mod recipe;
mod refresh;
mod screen;

pub use external_base::base_pictures;
pub use screen::{page, paint_page};

pub fn recipes() -> Vec<recipe::Recipe> {
    [
        encoded::recipes(),
        random::recipes(),
        extensions::recipes(),
        external_base::recipes(),
        screen::recipes(),
        refresh::recipes(),
        motion::recipes(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
