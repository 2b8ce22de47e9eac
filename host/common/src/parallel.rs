//! Work on several threads, with results in the order of the input.

use std::{
    collections::BTreeMap,
    panic::{self, AssertUnwindSafe},
    sync::{
        Condvar, Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering},
        mpsc,
    },
    thread,
};

/// How many threads can run at once here.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on up to `jobs` items at once. `report` gets each result on the calling thread, as
/// soon as those before it are done. If it fails, no further item is started.
pub fn map_in_order<T: Sync, R: Send, E>(
    items: &[T],
    jobs: usize,
    work: impl Fn(&T) -> R + Sync,
    mut report: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    let claimed = AtomicUsize::new(0);
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        for _ in 0..jobs.min(items.len()) {
            let sender = sender.clone();
            let claimed = &claimed;
            let work = &work;
            scope.spawn(move || {
                let claim = || {
                    Some(claimed.fetch_add(1, Ordering::Relaxed))
                        .filter(|&index| index < items.len())
                };
                while claim().is_some_and(|index| sender.send((index, work(&items[index]))).is_ok())
                {
                }
            });
        }
        drop(sender);

        let mut early = BTreeMap::new();
        let mut next = 0;
        for (index, result) in receiver {
            early.insert(index, result);
            while let Some(result) = early.remove(&next) {
                report(result)?;
                next += 1;
            }
        }
        Ok(())
    })
}

/// Does `first`, and every task that a task adds, on up to `jobs` threads. The newest task goes
/// first, which keeps a search of a tree depth first. Each thread has a state of its own from
/// `start`, and the states are the result.
pub fn explore<T: Send, S: Send>(
    first: Vec<T>,
    jobs: usize,
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, T, &dyn Fn(T)) + Sync,
) -> Vec<S> {
    struct Board<T> {
        tasks: Vec<T>,
        idle: usize,
    }
    let board = Mutex::new(Board {
        tasks: first,
        idle: 0,
    });
    let changed = Condvar::new();
    let lock = || board.lock().unwrap_or_else(PoisonError::into_inner);
    let add = |task| {
        let mut board = lock();
        board.tasks.push(task);
        if board.idle > 0 {
            changed.notify_one();
        }
    };
    let take = || {
        let mut board = lock();
        board.idle += 1;
        board = changed
            .wait_while(board, |board| board.tasks.is_empty() && board.idle < jobs)
            .unwrap_or_else(PoisonError::into_inner);
        let task = board.tasks.pop();
        match task {
            Some(_) => board.idle -= 1,
            None => changed.notify_all(),
        }
        task
    };
    let run = || {
        let mut state = start();
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
            std::iter::from_fn(take).for_each(|task| work(&mut state, task, &add))
        }));
        outcome.unwrap_or_else(|cause| {
            // The others would wait for this thread for ever.
            lock().idle += 1;
            changed.notify_all();
            panic::resume_unwind(cause)
        });
        state
    };
    thread::scope(|scope| {
        let others: Vec<_> = (1..jobs).map(|_| scope.spawn(run)).collect();
        [run()]
            .into_iter()
            .chain(others.into_iter().map(|other| {
                other
                    .join()
                    .unwrap_or_else(|cause| panic::resume_unwind(cause))
            }))
            .collect()
    })
}
