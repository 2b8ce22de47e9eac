use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use crate::{Reason, Result};

/// A switch that stops a call from another thread. Clones share the switch.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Makes the call fail with [`Reason::CANCELLED`] at its next check.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Self::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// When a call has to stop. Whatever can take long on a plugin's behalf checks it as it goes.
#[derive(Clone, Debug)]
pub struct Deadline {
    start: Instant,
    allowed: Duration,
    cancel: Option<Cancel>,
}

impl Deadline {
    /// `allowed` from now.
    pub fn after(allowed: Duration) -> Self {
        Self {
            start: Instant::now(),
            allowed,
            cancel: None,
        }
    }

    /// Also stops when `cancel` is thrown.
    #[must_use]
    pub fn or(self, cancel: &Cancel) -> Self {
        Self {
            cancel: Some(cancel.clone()),
            ..self
        }
    }

    /// Fails once the time is up or the call is cancelled.
    pub fn check(&self) -> Result<()> {
        if self.cancel.as_ref().is_some_and(Cancel::is_cancelled) {
            Err(Reason::CANCELLED.error("the call was cancelled"))
        } else if self.start.elapsed() > self.allowed {
            Err(Reason::PLUGIN_TIMEOUT
                .error(format!("it ran past its time limit of {:?}", self.allowed)))
        } else {
            Ok(())
        }
    }
}
