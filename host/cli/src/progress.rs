//! A line of progress for each git that is talking to a remote.

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use paddock_common::text;

use crate::terminal;

pub(crate) struct Bars(MultiProgress);

impl Bars {
    pub(crate) fn new() -> Self {
        Self(MultiProgress::with_draw_target(
            if terminal::is_interactive() {
                ProgressDrawTarget::stderr()
            } else {
                ProgressDrawTarget::hidden()
            },
        ))
    }

    /// Hides the lines while `print` runs.
    pub(crate) fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }

    /// Shows what `work` reports, after `label`. The line is redrawn only when git says something, so
    /// it does not cover a password prompt.
    pub(crate) fn show<T>(&self, label: &str, work: impl FnOnce(&dyn Fn(&str)) -> T) -> T {
        let style = ProgressStyle::with_template("{prefix:.bold}  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        let bar = self.0.add(
            ProgressBar::no_length()
                .with_style(style)
                .with_prefix(label.to_owned()),
        );
        let done = work(&|line| {
            bar.set_message(if line.starts_with("Cloning into") {
                "connecting".to_owned()
            } else {
                text::printable(line).into_owned()
            });
        });
        bar.finish_and_clear();
        self.0.remove(&bar);
        done
    }
}
