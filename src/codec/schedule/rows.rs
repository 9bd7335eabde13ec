//! Row-level parallelism. On a thread outside a scheduler's pool, the rows run in order.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::lock;

thread_local! {
    /// The size of the scheduler's pool that this thread belongs to.
    pub(super) static THREADS: Cell<usize> = const { Cell::new(1) };
}

/// `work` for each of `rows`, which depend on nothing.
pub fn map_rows<T: Send, R: Send>(rows: Vec<T>, work: impl Fn(T) -> R + Sync + Send) -> Vec<R> {
    match THREADS.get() {
        1 => rows.into_iter().map(work).collect(),
        _ => rows.into_par_iter().map(work).collect(),
    }
}

/// A row that is worked on in steps, some of which need steps of earlier rows.
pub trait SteppedRow: Send {
    /// Whether the next step can be taken. Always true once all earlier rows have ended.
    fn is_ready(&self) -> bool;

    /// Takes the next step, and returns whether another follows.
    fn step(&mut self) -> bool;
}

/// Takes all steps of all rows. A thread whose row has to wait turns to the first that need not.
pub fn run_rows<R: SteppedRow>(rows: Vec<R>) {
    if THREADS.get() == 1 {
        return rows.into_iter().for_each(|mut row| while row.step() {});
    }
    let parked = Mutex::new(rows.into_iter().map(Some).collect());
    let workers = RowWorkers { parked, idle: AtomicUsize::new(THREADS.get() - 1) };
    rayon::scope(|scope| workers.work(scope));
}

struct RowWorkers<R> {
    /// The rows that have not ended, and that no thread has.
    parked: Mutex<Vec<Option<R>>>,
    /// How many more threads could join in.
    idle: AtomicUsize,
}

impl<R: SteppedRow> RowWorkers<R> {
    /// No row is left behind: only a step makes one ready, and whoever takes that step looks again.
    fn work<'a>(&'a self, scope: &rayon::Scope<'a>) {
        while let Some((index, mut row)) = self.take_ready() {
            self.add_worker(scope);
            while row.step() {
                if !row.is_ready() {
                    lock(&self.parked)[index] = Some(row);
                    break;
                }
                self.add_worker(scope);
            }
        }
        self.idle.fetch_add(1, Relaxed);
    }

    fn take_ready(&self) -> Option<(usize, R)> {
        let mut parked = lock(&self.parked);
        parked.iter_mut().enumerate().find_map(|(i, row)| Some((i, row.take_if(|r| r.is_ready())?)))
    }

    /// Starts another worker if a thread is idle and a row is ready.
    fn add_worker<'a>(&'a self, scope: &rayon::Scope<'a>) {
        if self.idle.load(Relaxed) > 0
            && lock(&self.parked).iter().flatten().any(R::is_ready)
            && self.idle.fetch_update(Relaxed, Relaxed, |idle| idle.checked_sub(1)).is_ok()
        {
            scope.spawn(|scope| self.work(scope));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::SeqCst;

    use super::super::Scheduler;
    use super::*;

    const STEPS: usize = 20;

    struct TestRow<'a> {
        above: Option<&'a AtomicUsize>,
        own: &'a AtomicUsize,
        /// For each step, those of the row above that it needs.
        needs: [usize; STEPS],
    }

    impl SteppedRow for TestRow<'_> {
        fn is_ready(&self) -> bool {
            self.above.is_none_or(|above| above.load(SeqCst) >= self.needs[self.own.load(SeqCst)])
        }

        fn step(&mut self) -> bool {
            assert!(self.is_ready());
            std::thread::yield_now();
            self.own.fetch_add(1, SeqCst) + 1 < STEPS
        }
    }

    #[test]
    fn every_step_is_taken_once_and_only_when_it_is_ready() {
        for threads in [1, 2, 5] {
            let scheduler = Scheduler::or_inline(threads).unwrap();
            let taken = scheduler.spawn([], || {
                let mut random = fastrand::Rng::with_seed(1);
                let taken = [const { AtomicUsize::new(0) }; 30];
                let row = |index: usize| TestRow {
                    above: taken[..index].last(),
                    own: &taken[index],
                    needs: std::array::from_fn(|_| random.usize(..=STEPS) * random.usize(..2)),
                };
                run_rows((0..taken.len()).map(row).collect());
                Ok(taken.map(AtomicUsize::into_inner))
            });
            assert_eq!(taken.wait(), Ok(&[STEPS; 30]));
        }
    }
}
