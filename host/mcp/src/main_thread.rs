//! A call on the event loop's own thread.
//!
//! Waking another thread, and being woken by it, takes longer than a small call does. So when the
//! main thread is free, it steps out of the event loop and makes the call itself. If that lasts, a
//! standby thread drives the loop meanwhile, and further calls go to threads of their own.

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use tokio::{
    runtime::Runtime,
    sync::{Notify, mpsc},
    task::{JoinError, JoinHandle, yield_now},
};

/// The loop is never left alone for more than twice this.
const TAKE_OVER_AFTER: Duration = Duration::from_millis(2);

pub(crate) type Job = Box<dyn FnOnce() + Send>;

/// Offers jobs to the main thread.
pub(crate) struct MainThread {
    jobs: mpsc::UnboundedSender<Job>,
    is_free: Arc<AtomicBool>,
}

/// The main thread's side: it drives the runtime, and does the jobs that it is offered.
pub(crate) struct EventLoop {
    jobs: mpsc::UnboundedReceiver<Job>,
    is_free: Arc<AtomicBool>,
}

/// What the standby thread watches.
#[derive(Default)]
struct Standby {
    /// Odd while the main thread is away from the loop.
    phase: AtomicU64,
    ended: Notify,
    is_over: AtomicBool,
}

pub(crate) fn open() -> (MainThread, EventLoop) {
    let (sender, jobs) = mpsc::unbounded_channel();
    let is_free = Arc::new(AtomicBool::new(true));
    (
        MainThread {
            jobs: sender,
            is_free: is_free.clone(),
        },
        EventLoop { jobs, is_free },
    )
}

impl MainThread {
    /// Gives the job back if the main thread has one already.
    pub(crate) fn offer(&self, job: Job) -> Result<(), Job> {
        if self.is_free.swap(false, SeqCst) {
            self.jobs.send(job).map_err(|unsent| unsent.0)
        } else {
            Err(job)
        }
    }
}

impl EventLoop {
    /// Drives `runtime` until `session` ends. `afterwards` runs once each job's answer has gone out.
    pub(crate) fn run<T>(
        mut self,
        runtime: &Runtime,
        mut session: JoinHandle<T>,
        afterwards: impl Fn(),
    ) -> Result<T, JoinError> {
        let state = Standby::default();
        thread::scope(|scope| {
            let standby = scope.spawn(|| state.stand_by(runtime));
            let run_outside_loop = |work: Box<dyn FnOnce() + '_>| {
                state.phase.fetch_add(1, SeqCst);
                standby.thread().unpark();
                // Without it, WASI would start a runtime of its own.
                let _context = runtime.enter();
                // As on any other thread, a panic fails only its own call.
                let _ = panic::catch_unwind(AssertUnwindSafe(work));
                state.phase.fetch_add(1, SeqCst);
                state.ended.notify_one();
            };
            let outcome = loop {
                let next = runtime.block_on(async {
                    tokio::select! {
                        Some(job) = self.jobs.recv() => Ok(job),
                        outcome = &mut session => Err(outcome),
                    }
                });
                match next {
                    Ok(job) => run_outside_loop(job),
                    Err(outcome) => break outcome,
                }
                self.is_free.store(true, SeqCst);
                runtime.block_on(yield_now());
                run_outside_loop(Box::new(&afterwards));
            };
            state.is_over.store(true, SeqCst);
            standby.thread().unpark();
            outcome
        })
    }
}

impl Standby {
    fn stand_by(&self, runtime: &Runtime) {
        while !self.is_over.load(SeqCst) {
            let seen = self.phase.load(SeqCst);
            thread::sleep(TAKE_OVER_AFTER);
            let is_unchanged = || self.phase.load(SeqCst) == seen;
            if seen % 2 == 1 {
                runtime.block_on(async {
                    while is_unchanged() {
                        self.ended.notified().await;
                    }
                });
            } else if is_unchanged() {
                thread::park();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;

    /// Runs `session` under an event loop on this thread.
    fn drive<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        session: impl FnOnce(MainThread) -> F,
    ) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let (main_thread, event_loop) = open();
        let session = runtime.spawn(session(main_thread));
        event_loop.run(&runtime, session, || {}).unwrap()
    }

    /// Offers `job` until the main thread is free to take it.
    async fn hand_over(main_thread: &MainThread, mut job: Job) {
        while let Err(refused) = main_thread.offer(job) {
            job = refused;
            yield_now().await;
        }
    }

    #[test]
    fn a_lone_job_runs_on_the_main_thread_even_after_one_has_panicked() {
        let ran_on = drive(async |main_thread| {
            hand_over(&main_thread, Box::new(|| panic!("this job fails"))).await;
            let (sender, ran_on) = oneshot::channel();
            let job = Box::new(|| sender.send(thread::current().id()).unwrap());
            hand_over(&main_thread, job).await;
            ran_on.await.unwrap()
        });
        assert_eq!(ran_on, thread::current().id());
    }

    /// Without the standby thread, the session would never get to release the job.
    #[test]
    fn the_loop_goes_on_during_a_long_job_and_a_second_job_is_given_back() {
        let (was_given_back, was_released) = drive(async |main_thread| {
            let (start, has_started) = oneshot::channel();
            let (release, released) = std::sync::mpsc::channel();
            let (finish, outcome) = oneshot::channel();
            let job = Box::new(move || {
                start.send(()).unwrap();
                finish
                    .send(released.recv_timeout(Duration::from_secs(60)).is_ok())
                    .unwrap();
            });
            hand_over(&main_thread, job).await;
            has_started.await.unwrap();

            let was_given_back = main_thread.offer(Box::new(|| {})).is_err();
            release.send(()).unwrap();
            (was_given_back, outcome.await.unwrap())
        });
        assert!(was_given_back);
        assert!(was_released);
    }
}
