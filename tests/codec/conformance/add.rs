//! Adds conformance streams. A stream that exists is never made again: its recipe only records
//! how it came about, and a later encoder would give other bytes.

use std::fs::File;
use std::io::Write;

use super::{Player, by_hand, encoded, path, random};
use gststrata::codec::ChromaFormat::{self, Grey, Yuv420, Yuv422, Yuv444};

pub type Recipe = (String, Box<dyn FnOnce() -> Vec<u8>>);

pub fn recipe(name: &str, make: impl FnOnce() -> Vec<u8> + 'static) -> Recipe {
    (name.into(), Box::new(make))
}

pub fn recipes() -> Vec<Recipe> {
    [encoded::recipes(), random::recipes(), by_hand::recipes()].into_iter().flatten().collect()
}

/// Each chroma format at each depth, with a name for it.
pub fn formats() -> impl Iterator<Item = (String, ChromaFormat, u8)> {
    [("grey", Grey), ("420", Yuv420), ("422", Yuv422), ("444", Yuv444)].into_iter().flat_map(
        |(name, chroma)| [8, 10, 12].map(|depth| (format!("{name}-{depth}bit"), chroma, depth)),
    )
}

#[test]
#[ignore = "writes to the repository"]
fn new_streams() {
    for (name, make) in recipes().into_iter().filter(|(name, _)| !path(name, "strata").exists()) {
        let stream = make();
        let hashes = Player::REFERENCE.hashes(&stream);
        // The hashes go first: if only they are left of a stream, nothing is written.
        for (extension, bytes) in [("md5", hashes.as_bytes()), ("strata", &stream)] {
            File::create_new(path(&name, extension)).unwrap().write_all(bytes).unwrap();
        }
    }
}
