//! The server's side of a job.

use std::path::PathBuf;

use paddock_agents::Stream;
use paddock_common::{Cancel, Dirs, Reason, Result};
use serde::{Deserialize, de::DeserializeOwned};

use super::{Job, LARGEST_ANSWER};
use crate::{
    app::App,
    id::Id,
    isolation::{
        Output,
        launcher::{Launch, Mount},
        layout,
    },
    locks::LockGuard,
};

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
    pub(crate) fn ask<T: DeserializeOwned>(&self, job: Job) -> Result<T> {
        self.exchange(job, Vec::new()).map(|(answer, _)| answer)
    }

    /// Like [`Self::ask`], with raw bytes both ways.
    pub(crate) fn exchange<T: DeserializeOwned>(
        &self,
        job: Job,
        bytes: Vec<u8>,
    ) -> Result<(T, Vec<u8>)> {
        let mut child = self.app.isolator.start(self.workspace, self.launch(&job))?;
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
        match serde_json::from_slice::<Result<T, Failure>>(&answer[..line]) {
            Ok(Ok(value)) => Ok((value, answer.split_off(line))),
            Ok(Err(Failure { reason, message })) => Err(Reason::from_code(reason).error(message)),
            Err(_) => Err(Reason::ISOLATION_FAILED.error(format!(
                "the worker of {} ended with status {status}: {}",
                self.workspace,
                String::from_utf8_lossy(&complaint).trim_end()
            ))),
        }
    }

    fn launch(&self, job: &Job) -> Launch {
        let options = &self.app.options;
        let argv = [PROGRAM, "tenant", "work"].map(str::to_owned).into();
        let mut launch = Launch::new(self.workspace, self.directory.clone(), argv);
        launch
            .show(self.directory.clone(), true)
            .mount(Mount::Lent {
                from: options.program.clone(),
                at: PROGRAM.into(),
            })
            .mount(Mount::Lent {
                from: self.app.data.plugins.clone(),
                at: layout::PLUGINS.into(),
            })
            .mount(Mount::Scratch(Dirs::under(layout::PLUGINS).temporary()));
        launch.has_network = match job {
            // Nothing of the tenant's is in the session yet.
            Job::Clone { .. } => true,
            // For a plan's set-up commands.
            Job::AddWorktree { .. } => options.network,
            _ => false,
        };
        launch
    }
}
