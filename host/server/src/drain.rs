//! How far the server is in shutting down, and what it still waits for.

use paddock_common::{Reason, Result};
use tokio::sync::watch;

/// The phases follow each other in this order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    #[default]
    Serving,
    /// New work is refused, and the rest may finish.
    Draining,
    /// The time for that is up, and tenants' processes are stopped.
    Stopping,
    /// Connections send what they have, and close.
    Closing,
}

#[derive(Default)]
pub(crate) struct Drain {
    /// Each open connection has a receiver.
    phase: watch::Sender<Phase>,
    /// Each piece of [`Work`] has a receiver.
    work: watch::Sender<()>,
}

/// A change or a run that a shutdown waits for, as long as this lives.
pub(crate) struct Work {
    _counted: watch::Receiver<()>,
}

/// A connection that a shutdown waits for, as long as this lives.
pub(crate) struct Open(watch::Receiver<Phase>);

impl Drain {
    pub(crate) fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    pub(crate) fn has_reached(&self, phase: Phase) -> bool {
        *self.phase.borrow() >= phase
    }

    pub(crate) fn require_serving(&self) -> Result<()> {
        if self.has_reached(Phase::Draining) {
            return Err(Reason::SERVER_DRAINING
                .error("this server is shutting down; send the request again, to another"));
        }
        Ok(())
    }

    pub(crate) fn begin_work(&self) -> Work {
        Work {
            _counted: self.work.subscribe(),
        }
    }

    pub(crate) fn open_connection(&self) -> Open {
        Open(self.phase.subscribe())
    }

    pub(crate) async fn work_has_ended(&self) {
        self.work.closed().await;
    }

    pub(crate) async fn connections_have_closed(&self) {
        self.phase.closed().await;
    }
}

impl Open {
    /// Returns when the connection has to close.
    pub(crate) async fn closing(&mut self) {
        let _ = self.0.wait_for(|phase| *phase == Phase::Closing).await;
    }
}
