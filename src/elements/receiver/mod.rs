//! What the elements that take a coded stream share.

mod downstream;
mod faults;
mod selection;
mod throttle;

pub use downstream::Downstream;
pub use faults::{Faults, PostReport, Report, WarningLimiter};
pub use selection::LayerSelection;
pub use throttle::Throttle;
