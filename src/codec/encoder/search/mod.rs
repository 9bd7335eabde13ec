//! Mode decision: chooses the blocks of a picture by rate-distortion optimisation (RDO).
//!
//! `wavefront` runs `coding_tree` on each CTU, which tries `inter`, `intra` and `ibc` blocks. Those
//! rank their modes by SATD, and give the best a full trial: `residual` transforms, and `rdoq` or
//! `tcq` quantises. Thresholds trade time against size, and are empirical: judge a change by the
//! yardstick. Those that differ between presets are in `presets.rs`.
//!
//! The two fastest presets give camera video to `realtime`, which makes no such trials.
//!
//! On a screen, `repeats` and `moved` first look for each block in the references, with
//! `hash_search`. `screen_residual` adds `palette` and `skip_levels` to the kinds of residual.

mod coding_tree;
mod cost;
mod dead_zone;
mod hash_search;
mod header;
mod ibc;
mod inter;
mod intra;
mod lambda;
mod lookahead_vectors;
mod motion;
mod moved;
mod palette;
mod picture;
mod qp_map;
mod quantiser;
mod rdoq;
mod realtime;
mod refresh;
mod repeats;
mod residual;
mod row;
mod screen_residual;
mod skip_levels;
mod steering;
mod tcq;
mod wavefront;
mod weighted_prediction;

pub use header::{choose_header, has_independent_substreams};
pub use lambda::{bits_per_error, error_weight, lambda};
pub use lookahead_vectors::{ANALYSIS_BLOCK, LookaheadVectors};
pub use picture::PictureSearch;
pub use qp_map::QpMap;
pub use realtime::reads_below;
pub use repeats::Repeats;
pub use steering::Budget;
pub use wavefront::search_picture;
