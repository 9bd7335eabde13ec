//! Rows of trees that run side by side, each two trees behind the row above.

use std::sync::Mutex;

use super::{chain, lock};

struct Row<R> {
    finished: usize,
    /// The row's state, while it cannot go on. Whoever takes it runs the row.
    parked: Option<R>,
}

struct Wavefront<R, F> {
    rows: Mutex<Vec<Row<R>>>,
    columns: usize,
    step: F,
}

/// Calls `step(state, column)` for each column of each row, left to right, once the row above has
/// finished the column to the right. A row that catches up parks its state and ends its task; the
/// row above starts it again.
pub fn wavefront<R: Send>(states: Vec<R>, columns: usize, step: impl Fn(&mut R, usize) + Sync) {
    if chain::is_measured() {
        return measure(states, columns, step);
    }
    let mut rows: Vec<_> =
        states.into_iter().map(|state| Row { finished: 0, parked: Some(state) }).collect();
    let Some(first) = rows.first_mut().and_then(|row| row.parked.take()) else { return };
    let wavefront = Wavefront { rows: Mutex::new(rows), columns, step };
    rayon::scope(|scope| wavefront.run(scope, 0, 0, first));
}

fn measure<R>(states: Vec<R>, columns: usize, step: impl Fn(&mut R, usize)) {
    let mut ends = vec![chain::now(); columns];
    for mut state in states {
        for column in 0..columns {
            let start = ends[column.saturating_sub(1)].max(ends[(column + 1).min(columns - 1)]);
            ends[column] = chain::branch(start, || step(&mut state, column)).1;
        }
    }
    ends.into_iter().for_each(chain::wait_until);
}

impl<R: Send, F: Fn(&mut R, usize) + Sync> Wavefront<R, F> {
    fn run<'a>(&'a self, scope: &rayon::Scope<'a>, row: usize, start: usize, mut state: R) {
        for column in start..self.columns {
            (self.step)(&mut state, column);
            let mut rows = lock(&self.rows);
            rows[row].finished = column + 1;
            if row + 1 < rows.len()
                && self.may_go_on(&rows, row + 1)
                && let Some(below) = rows[row + 1].parked.take()
            {
                let start = rows[row + 1].finished;
                scope.spawn(move |scope| self.run(scope, row + 1, start, below));
            }
            if column + 1 < self.columns && !self.may_go_on(&rows, row) {
                rows[row].parked = Some(state);
                return;
            }
        }
    }

    fn may_go_on(&self, rows: &[Row<R>], row: usize) -> bool {
        row == 0 || rows[row - 1].finished >= (rows[row].finished + 2).min(self.columns)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[test]
    fn every_tree_runs_once_and_after_the_one_above_and_to_the_right() {
        for (threads, rows, columns) in [(1, 5, 7), (4, 40, 30), (4, 9, 1), (4, 1, 9)] {
            let finished: Vec<_> = (0..rows).map(|_| AtomicUsize::new(0)).collect();
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                wavefront((0..rows).collect(), columns, |&mut row: &mut usize, column| {
                    assert!(
                        row == 0 || finished[row - 1].load(SeqCst) >= (column + 2).min(columns)
                    );
                    assert_eq!(finished[row].fetch_add(1, SeqCst), column);
                });
            });
            assert!(finished.iter().all(|count| count.load(SeqCst) == columns));
        }
    }
}
