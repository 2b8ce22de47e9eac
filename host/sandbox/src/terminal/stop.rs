//! SIGTSTP. Paddock has to stop a sandbox first, and then itself as if it had never caught the signal.

#![allow(
    unsafe_code,
    reason = "no safe crate can give a signal its default action for a moment"
)]

use std::sync::atomic::{AtomicBool, Ordering};

use libc::{SIG_DFL, SIG_IGN, SIGTSTP, c_int, sighandler_t};

static IS_ASKED: AtomicBool = AtomicBool::new(false);

/// While this lives, SIGTSTP is only noted.
pub(super) struct StopRequests {
    previous: sighandler_t,
}

impl StopRequests {
    pub(super) fn listen() -> Self {
        extern "C" fn note(_: c_int) {
            IS_ASKED.store(true, Ordering::Relaxed);
        }
        Self {
            previous: set_action(note as *const () as sighandler_t),
        }
    }

    /// Whether one has come since the last call.
    pub(super) fn take(&self) -> bool {
        IS_ASKED.swap(false, Ordering::Relaxed) && self.previous != SIG_IGN
    }
}

impl Drop for StopRequests {
    fn drop(&mut self) {
        set_action(self.previous);
    }
}

/// Does what Ctrl-Z does, and returns when this process goes on. If no shell could make it go on, the
/// kernel does not stop it, which would not be so with SIGSTOP.
pub(super) fn stop_own_group() {
    let handler = set_action(SIG_IGN);
    let _ = rustix::process::kill_current_process_group(rustix::process::Signal::TSTP);
    set_action(SIG_DFL);
    // SAFETY: this touches no memory. It signals this very thread, which so stops before it returns.
    unsafe { libc::raise(SIGTSTP) };
    set_action(handler);
}

/// Returns the action that it had.
fn set_action(action: sighandler_t) -> sighandler_t {
    // SAFETY: an action is the default, to ignore, an earlier one, or `note`, which only stores an atomic.
    unsafe { libc::signal(SIGTSTP, action) }
}
