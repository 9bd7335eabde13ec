//! Fits each CABAC context's initial probability and its two adaptation rates.

use std::fmt::Write;

use super::bins::Recording;
use crate::replay::pictures;
use gststrata::codec::Error;
use gststrata::codec::syntax::{ContextInit, NAMED, Probability};

/// Each stream counts the same, whatever its size.
pub fn train(streams: &[Vec<u8>]) -> Result<String, Error> {
    let record = |stream: &Vec<u8>| Ok((Recording::new(&pictures(stream)?), stream.len() as f32));
    let recordings = streams.iter().map(record).collect::<Result<Vec<_>, Error>>()?;
    let mut text = String::from(
        "//! CABAC states for pictures with no reference. Written by `strata-train probabilities`.\n\n\
         use super::contexts::*;\n\npub const CONTEXT_INITS: &[(Contexts, &[ContextInit])] = &[\n",
    );
    for (name, contexts) in NAMED {
        let starts: Vec<_> = contexts.range().map(|context| fit(&recordings, context)).collect();
        let _ = writeln!(text, "    ({name}, &[");
        for line in starts.chunks(6) {
            let line: Vec<_> = line.iter().map(|start| format!("{start:?},")).collect();
            let _ = writeln!(text, "        {}", line.join(" "));
        }
        text += "    ]),\n";
    }
    Ok(text + "];\n")
}

/// Coordinate descent over the three values.
fn fit(recordings: &[(Recording, f32)], context: usize) -> ContextInit {
    let share = |start: ContextInit| -> f32 {
        let bits = |recording: &Recording| recording.bits(context, Probability::new(start));
        recordings
            .iter()
            .map(|(recording, bytes)| bits(recording).iter().sum::<f32>() / bytes)
            .sum()
    };
    let mut best = (share(Probability::EVEN), Probability::EVEN);
    for stride in [48, 16, 6] {
        loop {
            let before @ (chance, quick, steady) = best.1;
            // Footage that was not seen may differ, so no start is too sure and no rate too slow.
            let chances =
                [chance.saturating_sub(stride).max(4), chance.saturating_add(stride).min(251)];
            let quicks = [(quick - 1).max(2), (quick + 1).min(6)];
            let steadies = [(steady - 1).max(5), (steady + 1).min(8)];
            let starts = (chances.map(|chance| (chance, quick, steady)).into_iter())
                .chain(quicks.map(|quick| (chance, quick, steady)))
                .chain(steadies.map(|steady| (chance, quick, steady)));
            for start in starts.filter(|&start| start != before) {
                let share = share(start);
                if share < best.0 {
                    best = (share, start);
                }
            }
            if best.1 == before {
                break;
            }
        }
    }
    best.1
}
