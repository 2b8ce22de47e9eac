//! The server's side of a job.

mod channel;
mod kept;

use std::path::{Path, PathBuf};

use paddock_common::{Cancel, Dirs, Reason, Result};
use paddock_net::Network;
use paddock_sandbox::{Access, Rule, Spec};
use paddock_worker::{
    Id,
    jobs::{Job, Request},
    layout,
};

use crate::{
    app::App,
    locks::{Lock, LockGuard},
};
use channel::{Channel, Piece};
pub(crate) use kept::KeptWorkers;

const PROGRAM: &str = "/run/paddock-worker";

/// The most that the server holds in memory of one answer.
pub(crate) const LARGEST_ANSWER: usize = 128 << 20;

/// Where a job is done.
pub(crate) struct Worker<'a> {
    pub(crate) app: &'a App,
    pub(crate) workspace: &'a Id,
    /// All that it sees of the tenant's files.
    pub(crate) directory: PathBuf,
    /// The session whose kept worker may do the job, and its lock. Otherwise the job gets its own.
    pub(crate) session: Option<(&'a Id, Lock)>,
    pub(crate) guard: &'a LockGuard,
    pub(crate) cancel: Cancel,
}

impl Worker<'_> {
    pub(crate) fn ask<J: Job>(&self, job: J) -> Result<J::Answer> {
        self.exchange(job, Vec::new()).map(|(answer, _)| answer)
    }

    /// Like [`Self::ask`], with raw bytes both ways.
    pub(crate) fn exchange<J: Job>(&self, job: J, bytes: Vec<u8>) -> Result<(J::Answer, Vec<u8>)> {
        let job: Request = job.into();
        let mut spec = self.spec(&self.directory);
        // Nothing of the tenant's is in the session yet.
        let session = if matches!(job, Request::CloneRepository(_)) {
            spec.network = Network::Shared;
            None
        } else {
            self.session.as_ref()
        };
        let mut lease = self.app.workers.lease(session, || self.start(spec))?;
        let channel = lease.channel();
        channel.send(job, bytes);

        let allowed = self.guard.time_limit.unwrap_or(self.app.options.run_time);
        let has_to_stop = || self.cancel.is_cancelled() || self.guard.is_asked_to_stop();
        let mut output = Vec::new();
        loop {
            match channel.next(allowed, has_to_stop)? {
                Piece::Bytes(bytes) if output.len() + bytes.len() > LARGEST_ANSWER => {
                    return Err(Reason::ANSWER_TOO_LARGE.error(format!(
                        "it is over {} MiB; take it in parts, with a command or a tool",
                        LARGEST_ANSWER >> 20
                    )));
                }
                Piece::Bytes(bytes) => output.extend(bytes),
                Piece::Done(outcome) => {
                    let answer = serde_json::from_value(outcome?).map_err(|_| channel.broken())?;
                    return Ok((answer, output));
                }
            }
        }
    }

    fn start(&self, spec: Spec) -> Result<Channel> {
        let argv = [PROGRAM, "tenant", "work"].map(str::to_owned).into();
        let child = self.app.isolator.start(self.workspace, spec, argv, None)?;
        Ok(Channel::new(child, self.workspace.clone()))
    }

    fn spec(&self, directory: &Path) -> Spec {
        let mut spec = Spec::new(directory);
        spec.grant(directory, Access::Write);
        spec.grant_at(PROGRAM, &self.app.options.program, Access::Read);
        spec.grant_at(layout::PLUGINS, &self.app.data.plugins, Access::Read);
        spec.set_rule(Dirs::under(layout::PLUGINS).temporary(), Rule::Scratch);
        spec
    }
}
