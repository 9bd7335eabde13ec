//! What `strata-train` does. All of it works on `.strata` files.
//!
//! The tables are part of the frozen format, so new ones need a new tool flag.

mod bins;
mod bit_counts;
#[cfg(feature = "training")]
mod pairs;
mod probabilities;

use std::error::Error;

const USAGE: &str = "usage: strata-train COMMAND FILE.strata...
  bits           where the bits go, by syntax element and by distance to the nearest reference
  probabilities  prints src/codec/syntax/trained.rs, fitted to the streams
  pairs          prints the sets for src/codec/block/transform_pairs.rs, with the files as footage;
                 it needs a build with `--features training`";

/// Returns the text to print.
pub fn run(arguments: &[String]) -> Result<String, Box<dyn Error>> {
    let [command, paths @ ..] = arguments else { return Err(USAGE.into()) };
    let read = |path| std::fs::read(path).map_err(|error| format!("cannot read {path}: {error}"));
    let streams = paths.iter().map(read).collect::<Result<Vec<_>, _>>()?;
    Ok(match command.as_str() {
        _ if streams.is_empty() => return Err(USAGE.into()),
        "bits" => bit_counts::report(&streams)?,
        "probabilities" => probabilities::train(&streams)?,
        #[cfg(feature = "training")]
        "pairs" => pairs::choose(&streams)?,
        _ => return Err(USAGE.into()),
    })
}
