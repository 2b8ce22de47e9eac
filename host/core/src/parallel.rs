//! Work on several threads, with results in the order of the input.

use std::{
    collections::BTreeMap,
    sync::{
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
            let (sender, claimed, work) = (sender.clone(), &claimed, &work);
            scope.spawn(move || {
                let claim =
                    || Some(claimed.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < items.len());
                while claim().is_some_and(|index| sender.send((index, work(&items[index]))).is_ok()) {}
            });
        }
        drop(sender);

        let (mut early, mut next) = (BTreeMap::new(), 0);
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
