//! Counts bits by syntax element and by level of the hierarchy.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::bins::Recording;
use crate::replay::pictures;
use gststrata::codec::Error;
use gststrata::codec::syntax::{NAMED, Probabilities};

/// Percentages of a stream, as a mean over the streams. Bypass bins go with the element before.
pub fn report(streams: &[Vec<u8>]) -> Result<String, Error> {
    let mut shares = BTreeMap::new();
    let starts = Probabilities::trained();
    for stream in streams {
        let pictures = pictures(stream)?;
        let recording = Recording::new(&pictures);
        let percent = 100.0 / (8 * stream.len() * streams.len()) as f32;
        for (name, contexts) in NAMED {
            for context in contexts.range() {
                for (index, bits) in recording.bits(context, starts.get(context)).iter().enumerate()
                {
                    let bypassed: u32 =
                        recording.0[index].1.iter().map(|bins| bins.bypassed[context]).sum();
                    let distances = &pictures[index].records.setup.references.distances;
                    let nearest = distances.iter().map(|distance| distance.unsigned_abs()).min();
                    let column = (pictures[index].layer, nearest.map_or(0, u16::next_power_of_two));
                    *shares.entry((*name, column)).or_default() +=
                        (bits + bypassed as f32) * percent;
                }
            }
        }
    }
    let columns: BTreeSet<_> = shares.keys().map(|&(_, column)| column).collect();
    let mut text = format!("{:20}{:>7}", "layer/distance", "all");
    for (layer, distance) in &columns {
        let _ = write!(text, "{:>7}", format!("{layer}/{distance}"));
    }
    for name in NAMED.iter().map(|named| Some(named.0)).chain([None]) {
        let sum = |column: Option<_>| -> f32 {
            let wanted = |key: &(&str, _)| {
                name.is_none_or(|n| n == key.0) && column.is_none_or(|c| c == key.1)
            };
            shares.iter().filter(|(key, _)| wanted(key)).map(|(_, share): (_, &f32)| share).sum()
        };
        let _ = write!(text, "\n{:20}{:7.2}", name.unwrap_or("payloads").to_lowercase(), sum(None));
        for &column in &columns {
            let _ = write!(text, "{:7.2}", sum(Some(column)));
        }
    }
    Ok(text + "\n")
}
