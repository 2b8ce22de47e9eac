//! One worker for each active session, kept between jobs, since starting one takes far longer than most.

use std::{
    collections::HashMap,
    fs::File,
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use paddock_common::Result;
use paddock_worker::Id;

use super::channel::Channel;
use crate::locks::Lock;

/// How long a job waits for its session's worker before it gets its own. That takes about as long.
const PATIENCE: Duration = Duration::from_millis(25);

pub(crate) struct KeptWorkers {
    most: usize,
    /// By session. `None` stands for a worker that is doing a job.
    places: Mutex<HashMap<Id, Option<Idle>>>,
    has_returned: Condvar,
}

struct Idle {
    worker: Kept,
    since: Instant,
}

struct Kept {
    channel: Channel,
    /// The session's lock, and the mark there by which its deletion on any server waits for this worker.
    presence: Option<(Lock, File)>,
}

/// A worker for one job. Dropping this gives it back, or ends it.
pub(super) struct Lease<'a> {
    workers: &'a KeptWorkers,
    /// The session whose place it has, if it is to be kept.
    place: Option<&'a Id>,
    worker: Option<Kept>,
}

impl KeptWorkers {
    pub(crate) fn new(most: usize) -> Self {
        Self {
            most,
            places: Mutex::default(),
            has_returned: Condvar::new(),
        }
    }

    /// The worker of `session` if that is free, and otherwise one from `start`.
    pub(super) fn lease<'a>(
        &'a self,
        session: Option<&(&'a Id, Lock)>,
        start: impl FnOnce() -> Result<Channel>,
    ) -> Result<Lease<'a>> {
        let mut lease = Lease {
            workers: self,
            place: None,
            worker: None,
        };
        let mut presence = None;
        if let Some((id, lock)) = session {
            // Out here, so that the others do not wait while it ends.
            let _displaced = self.claim_place(id, &mut lease);
            if lease
                .worker
                .as_mut()
                .is_some_and(|kept| kept.channel.is_ready())
            {
                return Ok(lease);
            }
            presence = Some((lock.clone(), lock.mark_presence()?));
        }
        lease.worker = Some(Kept {
            channel: start()?,
            presence,
        });
        Ok(lease)
    }

    /// Ends the worker of a session that is being deleted, and waits until other servers have ended theirs.
    pub(crate) fn end(&self, session: &Id, lock: &Lock) -> Result<()> {
        let ended = self.places().remove(session);
        drop(ended);
        lock.wait_until_nobody_is_present()
    }

    /// Ends those that have died or been idle for `limit`, and those whose session another server is deleting.
    pub(crate) fn end_unwanted(&self, limit: Duration) {
        let mut unwanted = Vec::new();
        let mut locks = Vec::new();
        for (id, place) in self.places().iter_mut() {
            let Some(idle) = place else { continue };
            if idle.since.elapsed() >= limit || !idle.worker.channel.is_ready() {
                unwanted.push(id.clone());
            } else if let Some((lock, _)) = &idle.worker.presence {
                locks.push((id.clone(), lock.clone()));
            }
        }
        // A shared volume may be slow to answer, so nobody waits for this.
        locks.retain(|(_, lock)| lock.has_pending_on_the_way());
        unwanted.extend(locks.into_iter().map(|(id, _)| id));
        let ended: Vec<_> = self
            .places()
            .extract_if(|id, place| place.is_some() && unwanted.contains(id))
            .collect();
        drop(ended);
    }

    pub(crate) fn count(&self) -> usize {
        self.places().len()
    }

    /// Gives `lease` the session's place and any worker in it, if it can. Returns the worker that had to
    /// make room.
    fn claim_place<'a>(&self, session: &'a Id, lease: &mut Lease<'a>) -> Option<Idle> {
        let is_busy = |places: &mut HashMap<_, _>| matches!(places.get(session), Some(None));
        let (mut places, _) = self
            .has_returned
            .wait_timeout_while(self.places(), PATIENCE, is_busy)
            .unwrap_or_else(PoisonError::into_inner);
        if is_busy(&mut places) {
            return None;
        }
        let mut displaced = None;
        if !places.contains_key(session) && places.len() >= self.most {
            let idle = places
                .iter()
                .filter_map(|(id, place)| Some((id, place.as_ref()?.since)));
            let longest_idle = idle.min_by_key(|(_, since)| *since)?.0.clone();
            displaced = places.remove(&longest_idle).flatten();
        }
        let found = places.insert(session.clone(), None).flatten();
        lease.worker = found.map(|idle| idle.worker);
        lease.place = Some(session);
        displaced
    }

    fn places(&self) -> MutexGuard<'_, HashMap<Id, Option<Idle>>> {
        self.places.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Lease<'_> {
    pub(super) fn channel(&mut self) -> &mut Channel {
        let worker = self.worker.as_mut();
        &mut worker.expect("a lease is handed out with a worker").channel
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let Some(session) = self.place else { return };
        let ready = self.worker.take_if(|worker| worker.channel.is_ready());
        let mut places = self.workers.places();
        match ready {
            Some(worker) => {
                let since = Instant::now();
                places.insert(session.clone(), Some(Idle { worker, since }));
            }
            None => _ = places.remove(session),
        }
        self.workers.has_returned.notify_all();
    }
}
