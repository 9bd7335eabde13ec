//! Finds the longest chain of work that must be done in order, which bounds the use of cores.
//!
//! While it is measured, all work runs on one thread, against a clock that shows what the time
//! would be with endless cores. Work that could run beside other work turns that clock back.

use std::cell::Cell;
use std::time::{Duration, Instant};

thread_local! {
    /// What the clock was last set to, and when.
    static CLOCK: Cell<Option<(Duration, Instant)>> = const { Cell::new(None) };
}

/// The time that `work` takes on one core, and on endless cores. It must start its own schedulers.
#[cfg(any(test, feature = "internals"))]
pub fn work_and_chain(work: impl FnOnce()) -> (Duration, Duration) {
    let start = Instant::now();
    CLOCK.set(Some((Duration::ZERO, start)));
    work();
    let chain = now();
    CLOCK.set(None);
    (start.elapsed(), chain)
}

pub fn is_measured() -> bool {
    CLOCK.get().is_some()
}

/// Zero unless the chain is measured.
pub fn now() -> Duration {
    CLOCK.get().map_or(Duration::ZERO, |(time, since)| time + since.elapsed())
}

fn set(time: Duration) {
    CLOCK.set(CLOCK.get().map(|_| (time, Instant::now())));
}

/// Notes that what follows needs work that ended at `end`.
pub fn wait_until(end: Duration) {
    set(now().max(end));
}

/// Does `work` as another core would from `start` on, and returns when it ended.
pub fn branch<R>(start: Duration, work: impl FnOnce() -> R) -> (R, Duration) {
    let back = now();
    set(start);
    let done = (work(), now());
    set(back);
    done
}

#[cfg(test)]
mod tests {
    use super::super::{Scheduler, Steps, map_rows, run_rows, wavefront};
    use super::*;

    /// Far longer than the test takes, so that real time is lost in the rounding.
    const HOUR: Duration = Duration::from_secs(3600);

    fn hours_of(work: impl FnOnce()) -> u64 {
        work_and_chain(work).1.as_secs() / HOUR.as_secs()
    }

    fn spend(hours: u32) {
        set(now() + HOUR * hours);
    }

    #[test]
    fn tasks_add_up_only_where_one_needs_another() {
        let graph = || {
            let scheduler = Scheduler::new(4).unwrap();
            let task = |hours| {
                move || {
                    spend(hours);
                    Ok(())
                }
            };
            let (short, long) = (scheduler.spawn([], task(2)), scheduler.spawn([], task(5)));
            scheduler.spawn([short.done(), long.done()], task(1)).wait().unwrap();
        };
        assert_eq!(hours_of(graph), 6);
    }

    #[test]
    fn rows_run_side_by_side_as_far_as_they_may() {
        assert_eq!(hours_of(|| _ = map_rows(vec![1, 4, 2], spend)), 4);
        assert_eq!(hours_of(|| wavefront(vec![(); 3], 10, |_, _| spend(1))), 10 + 2 * 2);

        /// Takes five steps, each after the same step of the row above.
        struct Row<'a>(&'a [std::sync::atomic::AtomicU8]);
        use std::sync::atomic::Ordering::Relaxed;
        impl Steps for Row<'_> {
            fn is_ready(&self) -> bool {
                !matches!(self.0, [.., above, own] if above.load(Relaxed) <= own.load(Relaxed))
            }
            fn step(&mut self) -> bool {
                spend(1);
                self.0[self.0.len() - 1].fetch_add(1, Relaxed) < 4
            }
        }
        let taken = [0; 3].map(Into::into);
        assert_eq!(hours_of(|| run_rows((1..=3).map(|n| Row(&taken[..n])).collect())), 5 + 2);
    }
}
