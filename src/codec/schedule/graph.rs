//! Frame threading as a task graph. A task starts only when all that it depends on has finished,
//! so none ever sleeps on another.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;

use super::{lock, rows};
use crate::codec::error::Error;

/// Large, since a thread that waits for its rows runs other pictures' tasks on the same stack.
const STACK_BYTES: usize = 16 << 20;

/// A task that has not started. Each unmet dependency holds one reference to it, so whoever
/// drops the last one starts the task.
struct PendingTask(Mutex<Box<dyn FnOnce() + Send>>);

impl PendingTask {
    fn release(self: Arc<Self>) -> Option<Box<dyn FnOnce() + Send>> {
        let work = Arc::into_inner(self)?.0;
        Some(work.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The end of a task, for other tasks to start after.
#[derive(Clone, Default)]
pub struct Dependency {
    /// The tasks that wait for this one, or `None` once it has ended.
    dependants: Arc<Mutex<Option<Vec<Arc<PendingTask>>>>>,
    #[cfg(feature = "internals")]
    end: super::critical_path::TaskEnd,
}

/// The result of a task, now or later: a shared future.
pub struct Promise<T> {
    result: Arc<OnceLock<Result<T, Error>>>,
    done: Dependency,
}

impl<T> Clone for Promise<T> {
    fn clone(&self) -> Self {
        Self { result: self.result.clone(), done: self.done.clone() }
    }
}

impl<T> Promise<T> {
    pub fn ready(value: T) -> Self {
        Self { result: Arc::new(OnceLock::from(Ok(value))), done: Dependency::default() }
    }

    pub fn done(&self) -> Dependency {
        self.done.clone()
    }

    pub fn is_ready(&self) -> bool {
        #[cfg(feature = "internals")]
        if !self.done.end.has_passed() {
            return false;
        }
        self.result.get().is_some()
    }

    /// The result, for a task that named this promise among its dependencies.
    pub fn get(&self) -> Result<&T, Error> {
        let missing = || Error::Internal("a task ran before one that it needs".into());
        self.result.get().ok_or_else(missing)?.as_ref().map_err(Error::clone)
    }

    /// Sleeps until the result is there. Never call this inside a task.
    pub fn wait(&self) -> Result<&T, Error> {
        #[cfg(feature = "internals")]
        self.done.end.wait();
        self.result.wait().as_ref().map_err(Error::clone)
    }
}

/// A result that one other task takes by value. A bare [`Promise`] only lends its result.
pub struct TakeOnce<T>(Mutex<Option<T>>);

impl<T> TakeOnce<T> {
    pub fn new(content: T) -> Self {
        Self(Mutex::new(Some(content)))
    }

    pub fn take(&self) -> Result<T, Error> {
        lock(&self.0).take().ok_or_else(|| Error::Internal("a result was taken twice".into()))
    }
}

/// A pool of threads. Dropping it cancels the tasks that have not started, and joins the threads.
pub struct Scheduler {
    // Declared first: the threads end only once the pool is gone.
    pool: Option<rayon::ThreadPool>,
    _handles: Threads,
    threads: usize,
    cancelled: Arc<AtomicBool>,
}

struct Threads(Vec<JoinHandle<()>>);

impl Drop for Threads {
    fn drop(&mut self) {
        for thread in self.0.drain(..) {
            // Panics are caught in each task, so there is nothing to report.
            let _ = thread.join();
        }
    }
}

impl Scheduler {
    /// `threads` of 0 means one for each core.
    pub fn new(threads: usize) -> Result<Self, Error> {
        let (threads, mut handles) = (or_cores(threads), Vec::new());
        #[cfg(feature = "internals")]
        if super::critical_path::is_measured() {
            return Ok(Self::inline(threads));
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| rows::THREADS.set(threads))
            .spawn_handler(|thread| {
                let builder =
                    std::thread::Builder::new().name("strata".into()).stack_size(STACK_BYTES);
                handles.push(builder.spawn(|| thread.run())?);
                Ok(())
            })
            .build()
            .map_err(|error| Error::Threads(error.to_string()))?;
        let (pool, _handles) = (Some(pool), Threads(handles));
        Ok(Self { pool, _handles, threads, cancelled: Arc::default() })
    }

    fn inline(threads: usize) -> Self {
        Self { pool: None, _handles: Threads(Vec::new()), threads, cancelled: Arc::default() }
    }

    /// Like [`Self::new`], but one thread is the caller's own, which saves waking another for each
    /// task. Its tasks may fan out only with the functions of this module.
    pub fn or_inline(threads: usize) -> Result<Self, Error> {
        match or_cores(threads) {
            1 => Ok(Self::inline(1)),
            threads => Self::new(threads),
        }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Does `work` now, so that it can borrow, and lets it fan out over the pool. The caller sleeps
    /// meanwhile, and behind any tasks that came earlier. Never call this inside a task.
    pub fn run_now<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Runs `work` once all of `after` have ended, whether they failed or not.
    ///
    /// With one thread the work is done when this returns, so that the caller and the pool never
    /// use two cores between them.
    pub fn spawn<T: Send + Sync + 'static>(
        &self,
        after: impl IntoIterator<Item = Dependency>,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Promise<T> {
        self.spawn_two(after, || Ok((work()?, ()))).0
    }

    /// Like [`Self::spawn`], for two results that are kept for different lengths of time.
    pub fn spawn_two<A: Send + Sync + 'static, B: Send + Sync + 'static>(
        &self,
        after: impl IntoIterator<Item = Dependency>,
        work: impl FnOnce() -> Result<(A, B), Error> + Send + 'static,
    ) -> (Promise<A>, Promise<B>) {
        let done = Dependency::default();
        *lock(&done.dependants) = Some(Vec::new());
        #[cfg(feature = "internals")]
        let (after, work) = done.end.record(Vec::from_iter(after), |task| &task.end, work);
        let promises = (
            Promise { result: Arc::default(), done: done.clone() },
            Promise { result: Arc::default(), done },
        );
        let ((first, second), cancelled) = (promises.clone(), self.cancelled.clone());
        let pending = Arc::new(PendingTask(Mutex::new(Box::new(move || {
            let (a, b) = match run(work, &cancelled) {
                Ok((a, b)) => (Ok(a), Ok(b)),
                Err(error) => (Err(error.clone()), Err(error)),
            };
            first.result.get_or_init(|| a);
            second.result.get_or_init(|| b);
            let dependants = lock(&first.done.dependants).take().unwrap_or_default();
            dependants.into_iter().filter_map(PendingTask::release).for_each(rayon::spawn_fifo);
        }))));
        for dependency in after {
            if let Some(dependants) = &mut *lock(&dependency.dependants) {
                dependants.push(pending.clone());
            }
        }
        match (pending.release(), &self.pool) {
            (Some(task), None) => task(),
            (Some(task), Some(pool)) if self.threads() == 1 => pool.install(task),
            (Some(task), Some(pool)) => pool.spawn_fifo(task),
            (None, _) => {}
        }
        promises
    }
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

fn or_cores(threads: usize) -> usize {
    match threads {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        _ => threads,
    }
}

fn run<T>(work: impl FnOnce() -> Result<T, Error>, cancelled: &AtomicBool) -> Result<T, Error> {
    if cancelled.load(Ordering::Relaxed) {
        return Err(Error::Cancelled);
    }
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(Error::Internal(text.unwrap_or("a task panicked").into()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_sees_the_results_that_it_depends_on() {
        for threads in [1, 3] {
            let scheduler = Scheduler::new(threads).unwrap();
            let (mut older, mut newer) = (Promise::ready(0_u64), Promise::ready(1));
            for _ in 0..50 {
                let (a, b) = (older, newer.clone());
                older = newer;
                newer = scheduler.spawn([a.done(), b.done()], move || Ok(a.get()? + b.get()?));
            }
            assert_eq!(newer.wait(), Ok(&20_365_011_074));
        }
    }

    #[test]
    fn a_panic_reaches_the_dependants_as_an_error() {
        let scheduler = Scheduler::new(2).unwrap();
        let first: Promise<u8> = scheduler.spawn([], || panic!("broken"));
        let second = scheduler.spawn([first.done()], move || first.get().copied());
        assert_eq!(second.wait(), Err(Error::Internal("broken".into())));
    }
}
