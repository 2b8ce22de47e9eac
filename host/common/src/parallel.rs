//! Thread pools for work on many repositories or directories.

use std::{
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, IoContext, Result};

/// How many threads can run at once here.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// A pool of `threads` threads.
///
/// Work that may call a plugin must stay off rayon's global pool. wasmtime compiles on that one, and
/// would wait for ever if all of its threads were waiting for the compiled code.
pub fn pool(threads: usize) -> Result<ThreadPool> {
    let builder = ThreadPoolBuilder::new().num_threads(threads.max(1));
    builder
        .build()
        .map_err(std::io::Error::other)
        .cannot("start", "threads")
}

/// One value for each thread of a pool, such as its plugin instances.
#[derive(Debug)]
pub struct PerThread<T>(Vec<Mutex<T>>);

impl<T> PerThread<T> {
    /// Calls `make` once for each thread of `pool`.
    pub fn new(pool: &ThreadPool, mut make: impl FnMut() -> T) -> Self {
        Self(
            (0..pool.current_num_threads())
                .map(|_| Mutex::new(make()))
                .collect(),
        )
    }

    /// The calling thread's value. The caller must not wait for other work of the pool while it
    /// holds this, since the thread would then take on a task that asks for the same value.
    pub fn current(&self) -> MutexGuard<'_, T> {
        let index = rayon::current_thread_index().unwrap_or(0) % self.0.len();
        self.0[index].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The values of all threads.
    pub fn into_values(self) -> impl Iterator<Item = T> {
        self.0
            .into_iter()
            .map(|value| value.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Runs `work` on up to `jobs` items at once. `report` gets each result on the calling thread, as
/// soon as those before it are done. If it fails, no further item is started.
pub fn map_in_order<T: Sync, R: Send, E: From<Error>>(
    items: &[T],
    jobs: usize,
    work: impl Fn(&T) -> R + Sync,
    report: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    let has_stopped = AtomicBool::new(false);
    pool(jobs.min(items.len()))?.in_place_scope_fifo(|scope| {
        let mut results = Vec::new();
        for item in items {
            let (sender, result) = mpsc::sync_channel(1);
            results.push(result);
            let has_stopped = &has_stopped;
            let work = &work;
            scope.spawn_fifo(move |_| {
                if !has_stopped.load(Ordering::Relaxed) {
                    let _ = sender.send(work(item));
                }
            });
        }
        let outcome = results.into_iter().flatten().try_for_each(report);
        has_stopped.store(true, Ordering::Relaxed);
        outcome
    })
}

#[test]
fn results_come_in_the_order_of_the_items() {
    let items: Vec<u64> = (0..200).collect();
    let mut reported = Vec::new();
    let work = |item: &u64| {
        thread::sleep(std::time::Duration::from_micros(item % 7 * 100));
        *item
    };
    let report = |item| -> Result<()> {
        reported.push(item);
        Ok(())
    };
    map_in_order(&items, 8, work, report).unwrap();
    assert_eq!(reported, items);
}
