//! For `benches/cores.rs`: measures the critical path, the longest chain of work that must be done
//! in order, which bounds the use of cores. Only the `internals` feature compiles this file.
//!
//! While it is measured, all work runs on one thread, against a clock that shows what the time
//! would be with unlimited cores. Work that could run beside other work sets that clock back.

use std::cell::Cell;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::rows::{self, SteppedRow};

thread_local! {
    /// What the clock was last set to, and when.
    static CLOCK: Cell<Option<(Duration, Instant)>> = const { Cell::new(None) };
}

/// The time that `work` takes on one core, and on unlimited cores. It must start its schedulers.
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

/// Zero unless the critical path is measured.
fn now() -> Duration {
    CLOCK.get().map_or(Duration::ZERO, |(time, since)| time + since.elapsed())
}

fn set(time: Duration) {
    CLOCK.set(CLOCK.get().map(|_| (time, Instant::now())));
}

/// Notes that what follows needs work that ended at `end`.
fn wait_until(end: Duration) {
    set(now().max(end));
}

/// Does `work` as another core would from `start` on, and returns when it ended.
fn branch<R>(start: Duration, work: impl FnOnce() -> R) -> (R, Duration) {
    let back = now();
    set(start);
    let done = (work(), now());
    set(back);
    done
}

/// When a task ended.
#[derive(Clone, Default)]
pub struct TaskEnd(Arc<OnceLock<Duration>>);

impl TaskEnd {
    /// Makes `work` start at the latest end of `after`, and record its own end here.
    pub fn record<D, R, W: FnOnce() -> R>(
        &self,
        after: Vec<D>,
        end_of: fn(&D) -> &Self,
        work: W,
    ) -> (Vec<D>, impl FnOnce() -> R + use<D, R, W>) {
        let own = self.clone();
        let start =
            after.iter().filter_map(|task| end_of(task).0.get()).fold(now(), |a, &b| a.max(b));
        (after, move || {
            let (result, end) = branch(start, work);
            own.0.get_or_init(|| end);
            result
        })
    }

    /// Whether the task would have ended by now.
    pub fn has_passed(&self) -> bool {
        self.0.get().is_none_or(|&end| end <= now())
    }

    pub fn wait(&self) {
        wait_until(self.0.get().copied().unwrap_or_default());
    }
}

pub fn map_rows<T: Send, R: Send>(rows: Vec<T>, work: impl Fn(T) -> R + Sync + Send) -> Vec<R> {
    if !is_measured() {
        return rows::map_rows(rows, work);
    }
    let start = now();
    let (results, ends): (_, Vec<_>) =
        rows.into_iter().map(|row| branch(start, || work(row))).unzip();
    ends.into_iter().for_each(wait_until);
    results
}

pub fn run_rows<R: SteppedRow>(rows: Vec<R>) {
    if !is_measured() {
        return rows::run_rows(rows);
    }
    let mut rows: Vec<_> = rows.into_iter().map(Some).collect();
    let mut ends = vec![now(); rows.len()];
    // The lowest ready row goes first, so the rows above it have gone only as far as it needs them.
    while let Some(index) = rows.iter().rposition(|row| row.as_ref().is_some_and(R::is_ready)) {
        let start = ends[..index].iter().fold(ends[index], |a, &b| a.max(b));
        (_, ends[index]) = branch(start, || rows[index].take_if(|row| !row.step()));
    }
    ends.into_iter().for_each(wait_until);
}

#[cfg(test)]
mod tests {
    use super::super::Scheduler;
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

        /// Takes five steps, each after the same step of the row above.
        struct TestRow<'a>(&'a [std::sync::atomic::AtomicU8]);
        use std::sync::atomic::Ordering::Relaxed;
        impl SteppedRow for TestRow<'_> {
            fn is_ready(&self) -> bool {
                !matches!(self.0, [.., above, own] if above.load(Relaxed) <= own.load(Relaxed))
            }
            fn step(&mut self) -> bool {
                spend(1);
                self.0[self.0.len() - 1].fetch_add(1, Relaxed) < 4
            }
        }
        let taken = [0; 3].map(Into::into);
        assert_eq!(hours_of(|| run_rows((1..=3).map(|n| TestRow(&taken[..n])).collect())), 5 + 2);
        let (first, second) = ([0; 3].map(Into::into), [0; 2].map(Into::into));
        let two_waves = [&first[..1], &first[..2], &first, &second[..1], &second].map(TestRow);
        assert_eq!(hours_of(|| run_rows(two_waves.into())), 5 + 2);
    }
}
