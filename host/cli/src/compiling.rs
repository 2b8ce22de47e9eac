//! Showing that a long compilation is under way, on stderr.

use std::{
    fmt::Display,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal;

/// What is done sooner than this is not mentioned.
const PATIENCE: Duration = Duration::from_secs(2);
const REDRAW: Duration = Duration::from_millis(100);

/// Runs `compile`. If that takes long, a line says so, and a terminal also shows the time so far.
/// The compiler does not tell how much is left.
pub(crate) fn with_progress<T>(what: impl Display + Send, compile: impl FnOnce() -> T) -> T {
    let (working, done) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let goes_on = |time| done.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            if !goes_on(PATIENCE) {
                return;
            }
            terminal::say(&format!(
                "Compiling {what}. The code is kept for the next time."
            ));
            if !terminal::is_interactive() {
                return;
            }
            let spinner = ProgressBar::new_spinner().with_elapsed(PATIENCE);
            if let Ok(style) = ProgressStyle::with_template("{spinner} {elapsed_precise}") {
                spinner.set_style(style);
            }
            while goes_on(REDRAW) {
                spinner.tick();
            }
            spinner.finish_and_clear();
        });
        let _working = working;
        compile()
    })
}
