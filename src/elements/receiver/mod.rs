//! What the elements that take a coded stream share.

mod choice;
mod downstream;
mod faults;
mod throttle;

pub use choice::Choice;
pub use downstream::Downstream;
pub use faults::{Faults, Report};
pub use throttle::Throttle;

use super::caps;

/// What a pad for coded video takes. Nothing downstream limits it, as any stream may hold a layer
/// that suits.
pub fn coded_caps_within(filter: Option<&gst::Caps>) -> gst::Caps {
    let template = caps::coded_template();
    filter.map_or(template.clone(), |f| {
        f.intersect_with_mode(&template, gst::CapsIntersectMode::First)
    })
}
