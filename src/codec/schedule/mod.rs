//! Threading: a task graph on rayon between pictures, and parallel rows within one.
//!
//! Inside a task, work fans out over rows with [`run_rows`] or [`map_rows`].

#[cfg(feature = "internals")]
mod critical_path;
mod graph;
mod rows;

use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg(feature = "internals")]
pub use critical_path::{map_rows, run_rows, work_and_chain};
pub use graph::{Dependency, Promise, Scheduler, TakeOnce};
pub use rows::SteppedRow;
#[cfg(not(feature = "internals"))]
pub use rows::{map_rows, run_rows};

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
