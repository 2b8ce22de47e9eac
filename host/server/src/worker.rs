//! The server's side of a job.

use std::path::PathBuf;

use paddock_common::{Cancel, Dirs, Reason, Result};
use paddock_net::Network;
use paddock_sandbox::{Access, Rule, Spec, Stream};
use paddock_worker::{
    Id, LARGEST_ANSWER,
    jobs::{Job, Request},
    layout,
};
use serde::Deserialize;

use crate::{app::App, isolation::Output, locks::LockGuard};

const PROGRAM: &str = "/run/paddock-worker";

/// Where a job is done.
pub(crate) struct Worker<'a> {
    pub(crate) app: &'a App,
    pub(crate) workspace: &'a Id,
    /// All that it sees of the tenant's files.
    pub(crate) directory: PathBuf,
    pub(crate) guard: &'a LockGuard,
    pub(crate) cancel: Cancel,
}

#[derive(Deserialize)]
struct Failure {
    reason: String,
    message: String,
}

impl Worker<'_> {
    pub(crate) fn ask<J: Job>(&self, job: J) -> Result<J::Answer> {
        self.exchange(job, Vec::new()).map(|(answer, _)| answer)
    }

    /// Like [`Self::ask`], with raw bytes both ways.
    pub(crate) fn exchange<J: Job>(&self, job: J, bytes: Vec<u8>) -> Result<(J::Answer, Vec<u8>)> {
        let job: Request = job.into();
        let argv = [PROGRAM, "tenant", "work"].map(str::to_owned).into();
        let mut child = self
            .app
            .isolator
            .start(self.workspace, self.spec(&job), argv, None)?;
        child.send_line(&job);
        child.send(bytes);

        let mut answer = Vec::new();
        let mut complaint = Vec::new();
        let has_to_stop = || self.cancel.is_cancelled() || self.guard.is_asked_to_stop();
        let status = loop {
            match child.next(
                self.guard.time_limit.unwrap_or(self.app.options.run_time),
                has_to_stop,
            )? {
                Output::Bytes(Stream::Stdout, _) if answer.len() > LARGEST_ANSWER + (1 << 20) => {
                    break 1;
                }
                Output::Bytes(Stream::Stdout, bytes) => answer.extend(bytes),
                Output::Bytes(Stream::Stderr, bytes) if complaint.len() < 4096 => {
                    complaint.extend(bytes)
                }
                Output::Ended(status) => break status,
                _ => {}
            }
        };
        let line = answer
            .iter()
            .position(|&byte| byte == b'\n')
            .filter(|_| status == 0)
            .map_or(0, |end| end + 1);
        match serde_json::from_slice::<Result<J::Answer, Failure>>(&answer[..line]) {
            Ok(Ok(value)) => Ok((value, answer.split_off(line))),
            Ok(Err(Failure { reason, message })) => Err(Reason::from_code(reason).error(message)),
            Err(_) => Err(Reason::ISOLATION_FAILED.error(format!(
                "the worker of {} ended with status {status}: {}",
                self.workspace,
                String::from_utf8_lossy(&complaint).trim_end()
            ))),
        }
    }

    fn spec(&self, job: &Request) -> Spec {
        let options = &self.app.options;
        let mut spec = Spec::new(&self.directory);
        spec.grant(&self.directory, Access::Write);
        spec.grant_at(PROGRAM, &options.program, Access::Read);
        spec.grant_at(layout::PLUGINS, &self.app.data.plugins, Access::Read);
        spec.set_rule(Dirs::under(layout::PLUGINS).temporary(), Rule::Scratch);
        // Nothing of the tenant's is in the session yet.
        if matches!(job, Request::CloneRepository(_)) {
            spec.network = Network::Shared;
        }
        spec
    }
}
