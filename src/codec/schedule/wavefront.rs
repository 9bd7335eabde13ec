//! Wavefront parallel processing (WPP): CTU rows run at once, each a few CTUs behind the row above.

use std::sync::Mutex;

use super::{lock, rows::THREADS};

struct WaveRow<R> {
    finished: usize,
    /// The row's state, while it cannot go on. Whoever takes it runs the row.
    parked: Option<R>,
}

struct Wavefront<R, F> {
    rows: Mutex<Vec<WaveRow<R>>>,
    columns: usize,
    lag: usize,
    step: F,
}

/// Calls `step(state, column)` for each column of each row, left to right, once the row above has
/// finished `lag` columns from that one on. A row that catches up parks its state and ends its
/// task; the row above starts it again.
pub fn wavefront<R: Send>(
    states: Vec<R>,
    (columns, lag): (usize, usize),
    step: impl Fn(&mut R, usize) + Sync,
) {
    if THREADS.get() == 1 {
        return states
            .into_iter()
            .for_each(|mut state| (0..columns).for_each(|x| step(&mut state, x)));
    }
    let mut rows: Vec<_> =
        states.into_iter().map(|state| WaveRow { finished: 0, parked: Some(state) }).collect();
    let Some(first) = rows.first_mut().and_then(|row| row.parked.take()) else { return };
    let wavefront = Wavefront { rows: Mutex::new(rows), columns, lag, step };
    rayon::scope(|scope| wavefront.run(scope, 0, 0, first));
}

impl<R: Send, F: Fn(&mut R, usize) + Sync> Wavefront<R, F> {
    fn run<'a>(&'a self, scope: &rayon::Scope<'a>, row: usize, start: usize, mut state: R) {
        for column in start..self.columns {
            (self.step)(&mut state, column);
            let mut rows = lock(&self.rows);
            rows[row].finished = column + 1;
            if row + 1 < rows.len()
                && self.is_ready(&rows, row + 1)
                && let Some(below) = rows[row + 1].parked.take()
            {
                let start = rows[row + 1].finished;
                scope.spawn(move |scope| self.run(scope, row + 1, start, below));
            }
            if column + 1 < self.columns && !self.is_ready(&rows, row) {
                rows[row].parked = Some(state);
                return;
            }
        }
    }

    fn is_ready(&self, rows: &[WaveRow<R>], row: usize) -> bool {
        row == 0 || rows[row - 1].finished >= (rows[row].finished + self.lag).min(self.columns)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[test]
    fn every_ctu_runs_once_and_after_the_one_that_it_lags_behind() {
        for (threads, rows, columns, lag) in
            [(1, 5, 7, 2), (4, 40, 30, 2), (4, 20, 30, 5), (4, 9, 1, 2), (4, 1, 9, 2)]
        {
            let finished: Vec<_> = (0..rows).map(|_| AtomicUsize::new(0)).collect();
            let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
            let pool = builder.start_handler(move |_| THREADS.set(threads)).build().unwrap();
            pool.install(|| {
                wavefront((0..rows).collect(), (columns, lag), |&mut row: &mut usize, column| {
                    assert!(
                        row == 0 || finished[row - 1].load(SeqCst) >= (column + lag).min(columns)
                    );
                    assert_eq!(finished[row].fetch_add(1, SeqCst), column);
                });
            });
            assert!(finished.iter().all(|count| count.load(SeqCst) == columns));
        }
    }
}
