//! One-pass rate control: CRF (`quality`), capped CRF, constant QP, VBR, and CBR with a VBV.
//!
//! It chooses one quantiser for each picture, on the user's scale, and the look-ahead's offsets for
//! blocks come on top. Without a rate to keep to, that is the user's quantiser plus the layer's
//! `q+N`, and nothing else here runs. With one:
//!
//! 1. `allocation` gives each layer a target, and the layers are then controlled apart.
//! 2. `controller` gathers the pictures around the current one into a `forecast`.
//! 3. `quantizer` finds the quantiser that would meet the target if all later pictures kept it. It
//!    gets sizes from `size_model`, and tries them on a copy of the `vbv`. If temporal layers have
//!    shares of the rate, `temporal` adds an offset for each.
//! 4. `budget` bounds the picture's bytes. The search steers its QPs by that, CTU by CTU.
//! 5. `recode` codes the picture, again in the rare case that it still doesn't fit, and updates the
//!    layer's `state`. For a screen at zero latency, `screen` takes the place of steps 2 and 3.
//!
//! That state passes from picture to picture through the task graph, so no decision depends on the
//! timing of threads. `benches/rate` measures what the constants here trade.

mod allocation;
mod budget;
mod controller;
mod forecast;
mod quantizer;
mod recode;
mod screen;
mod settings;
mod size_model;
mod state;
mod temporal;
mod vbv;
mod warnings;

pub use allocation::LayerAllocation;
pub use controller::{RateController, RateFrame, max_cbr_mini_gop, period};
pub use settings::{MAX_QUANTIZER, Rate, RateControl};
