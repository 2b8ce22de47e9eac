//! Turns Ctrl-C and its relatives into a request to stop, for commands that have to tidy up.

use paddock_core::{Cancel, IoContext, Result};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

pub(crate) fn cancel_on_interrupt() -> Result<Cancel> {
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).cannot("listen for", "signals")?;
    let cancel = Cancel::default();
    let switch = cancel.clone();
    std::thread::spawn(move || signals.forever().for_each(|_| switch.cancel()));
    Ok(cancel)
}
