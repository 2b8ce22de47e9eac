//! The server's side of a job.

mod channel;
mod download;
mod kept;

use std::{path::PathBuf, time::Duration};

use paddock_common::{Cancel, Dirs, Reason, Result};
use paddock_sandbox::{Access, Rule, Spec};
use paddock_worker::{
    Budget, Egress, Id, Input, Program,
    jobs::{self, Job},
    layout,
};

use crate::{
    app::App,
    locks::{Lock, LockGuard},
};
use channel::{Channel, Piece};
pub(crate) use download::Download;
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
        let mut lease = self
            .app
            .workers
            .lease(self.session.as_ref(), || self.start())?;
        self.converse(lease.channel(), job, bytes)
    }

    /// Does `job` in a worker of its own, which may reach `egress`, and which sees only `parts` of the
    /// directory. Returns what its proxy refused too.
    pub(crate) fn reach_out<J: Job>(
        &self,
        job: J,
        parts: &[(PathBuf, Access)],
        egress: Egress,
    ) -> Result<(J::Answer, Vec<String>)> {
        let mut channel = self.start_with(parts, egress)?;
        let outcome = self.converse(&mut channel, job, Vec::new());
        let refusals = channel.end();
        match (outcome, refusals.first()) {
            // git knows only that the proxy said no.
            (Err(error), Some(refusal)) if *error.reason() == Reason::GIT_FAILED => {
                Err(Reason::HOST_REFUSED.error(refusal))
            }
            (outcome, _) => outcome.map(|(answer, _)| (answer, refusals)),
        }
    }

    fn converse<J: Job>(
        &self,
        channel: &mut Channel,
        job: J,
        bytes: Vec<u8>,
    ) -> Result<(J::Answer, Vec<u8>)> {
        channel.send(job.into(), bytes);
        let has_to_stop = || self.cancel.is_cancelled() || self.guard.is_asked_to_stop();
        let mut output = Vec::new();
        loop {
            match channel.next(self.time_limit(), has_to_stop)? {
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

    fn time_limit(&self) -> Duration {
        self.guard.time_limit.unwrap_or(self.app.options.run_time)
    }

    /// Starts one with the whole directory, and no network.
    fn start(&self) -> Result<Channel> {
        let mut parts = vec![(self.directory.clone(), Access::Write)];
        if self.session.is_some() && self.app.has_plugin_state {
            parts.push((self.make_plugin_state()?, Access::Write));
        }
        self.start_with(&parts, Egress::default())
    }

    /// Returns the tenant's directory for its plugins' state, which only a worker can make.
    fn make_plugin_state(&self) -> Result<PathBuf> {
        let home = layout::home(self.workspace);
        let in_home = Worker {
            directory: home.clone(),
            session: None,
            cancel: self.cancel.clone(),
            ..*self
        };
        let job = jobs::PrepareHome {
            directories: vec![layout::PLUGIN_STATE.into()],
            files: Vec::new(),
        };
        in_home.reach_out(job, &[(home.clone(), Access::Write)], Egress::default())?;
        Ok(home.join(layout::PLUGIN_STATE))
    }

    fn start_with(&self, parts: &[(PathBuf, Access)], egress: Egress) -> Result<Channel> {
        let mut spec = Spec::new(&self.directory);
        for (path, access) in parts {
            spec.grant(path, *access);
        }
        spec.grant_at(PROGRAM, &self.app.options.program, Access::Read);
        spec.grant_at(layout::PLUGINS, &self.app.data.plugins, Access::Read);
        spec.set_rule(Dirs::under(layout::PLUGINS).temporary(), Rule::Scratch);
        let program = Program {
            spec,
            argv: [PROGRAM, "tenant", "work"].map(str::to_owned).into(),
            input: Input::Passed,
            egress,
            budget: Budget::default(),
        };
        let child = self.app.isolator.start(self.workspace, program)?;
        Ok(Channel::new(child, self.workspace.clone()))
    }
}
