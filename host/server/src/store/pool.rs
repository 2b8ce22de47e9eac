use std::sync::{Mutex, MutexGuard, PoisonError};

const MOST_IDLE: usize = 16;

/// Connections that are not in use. A caller who finds none makes its own.
pub(super) struct Pool<C>(Mutex<Vec<C>>);

impl<C> Pool<C> {
    pub(super) fn new(first: C) -> Self {
        Self(Mutex::new(vec![first]))
    }

    pub(super) fn take(&self) -> Option<C> {
        self.idle().pop()
    }

    /// For a connection that has just worked.
    pub(super) fn give_back(&self, connection: C) {
        let mut idle = self.idle();
        if idle.len() < MOST_IDLE {
            idle.push(connection);
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<C>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
