//! How far a download or an upload has come, on stderr.

use std::cell::RefCell;

use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use paddock_registry::Progress;

use crate::terminal;

/// A bar on a terminal, and elsewhere one line for each transfer.
#[derive(Default)]
pub(super) struct Transfers(RefCell<Option<ProgressBar>>);

impl Progress for Transfers {
    fn start(&self, title: &str, total: Option<u64>) {
        let size = total.map_or_else(String::new, |bytes| format!(" ({})", HumanBytes(bytes)));
        terminal::say(&format!("{title}{size}"));
        if !terminal::is_interactive() {
            return;
        }
        let (bar, template) = match total {
            Some(total) => (ProgressBar::new(total), "{wide_bar} {bytes}/{total_bytes}"),
            None => (ProgressBar::no_length(), "{bytes}"),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        self.0.replace(Some(bar));
    }

    fn advance(&self, bytes: u64) {
        if let Some(bar) = &*self.0.borrow() {
            bar.inc(bytes);
        }
    }

    fn finish(&self) {
        if let Some(bar) = self.0.take() {
            bar.finish_and_clear();
        }
    }
}
