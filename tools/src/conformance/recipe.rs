//! A conformance stream's name, and how to make it.

use gststrata::codec::ChromaFormat::{self, Grey, Yuv420, Yuv422, Yuv444};

pub type Recipe = (String, Box<dyn FnOnce() -> Vec<u8>>);

pub fn recipe(name: &str, make: impl FnOnce() -> Vec<u8> + 'static) -> Recipe {
    (name.into(), Box::new(make))
}

/// Each chroma format at each depth, with a name for it.
pub fn formats() -> impl Iterator<Item = (String, ChromaFormat, u8)> {
    [("grey", Grey), ("420", Yuv420), ("422", Yuv422), ("444", Yuv444)].into_iter().flat_map(
        |(name, chroma)| [8, 10, 12].map(|depth| (format!("{name}-{depth}bit"), chroma, depth)),
    )
}
