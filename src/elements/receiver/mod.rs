//! What the elements that take a coded stream share.

mod choice;
mod downstream;
mod faults;
mod throttle;

pub use choice::Choice;
pub use downstream::Downstream;
pub use faults::{Faults, Report, WarningLimiter};
pub use throttle::Throttle;
