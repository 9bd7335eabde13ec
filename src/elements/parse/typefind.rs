//! Recognises a bare stream by its content.

use gst::{TypeFind, TypeFindProbability};

use crate::codec::stream::{KeyHeader, MAGIC};
use crate::elements::caps::MEDIA_TYPE;

/// How far to look for a key frame in a stream that doesn't start with one. Every file that no
/// other typefinder is sure of pays for this.
const REACH: u32 = 4 << 20;

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let caps = gst::Caps::new_empty_simple(MEDIA_TYPE);
    let suggested = caps.clone();
    let find = move |source: &mut TypeFind| {
        if let Some(probability) = probability(source) {
            source.suggest(probability, &suggested);
        }
    };
    // A low rank lets a container that holds Strata be recognised first.
    let rank = gst::Rank::MARGINAL;
    TypeFind::register(Some(plugin), MEDIA_TYPE, rank, Some("strata"), Some(&caps), find)
}

fn probability(source: &mut TypeFind) -> Option<TypeFindProbability> {
    if source.peek(0, MAGIC.len() as u32)? == MAGIC {
        return Some(TypeFindProbability::Maximum);
    }
    // A peek gives all that it asks for or nothing, and a pipe doesn't say how much it has.
    let most = source.length().map_or(REACH, |length| length.min(REACH.into()) as u32);
    let mut sizes = std::iter::successors(Some(most), |&size| (size > 64).then(|| size / 8 * 7));
    let size = sizes.find(|&size| source.peek(0, size).is_some())?;
    let data = source.peek(0, size)?;
    KeyHeader::find_all(data).next().map(|_| TypeFindProbability::NearlyCertain)
}
