//! The worker: `paddock` itself in a tenant's sandbox, for one job.
//!
//! It reads the job as a line of JSON, and answers with one. Raw bytes may follow either. git runs
//! here under settings that the tenant can write, so a worker may be taken over. That gains nothing:
//! it has one session's files, and its answer goes only to that tenant.

mod ask;
pub(crate) mod attachments;
mod home;
mod hosts;
pub(crate) mod session;

use std::{
    collections::BTreeMap,
    env,
    io::{self, Read, Write},
    path::PathBuf,
};

use paddock_common::{IoContext, Reason, Result};
use paddock_runtime::HostPattern;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) use ask::Worker;

use crate::id::Id;
use session::Session;

/// Files in a home, each with its content, or with `None` to have it removed.
pub(crate) type Secrets = Vec<(PathBuf, Option<String>)>;

/// The first three start in the home, and the others in a session.
#[derive(Serialize, Deserialize)]
pub(crate) enum Job {
    WriteSecrets(Secrets),
    AddSession(Id),
    RemoveSession {
        session: Id,
        saves: bool,
    },

    Clone {
        url: String,
        branch: Option<String>,
        allowed_hosts: Vec<HostPattern>,
    },
    FindSessionWork,
    AddWorktree {
        worktree: Id,
        revision: Option<String>,
        metadata: BTreeMap<String, String>,
    },
    RemoveWorktree(Id),
    SetWorktreeAside(Id),
    Status(Id),
    Diff(Id),
    CallTool {
        worktree: Id,
        name: String,
        arguments: Value,
    },

    ListAttachments,
    ReadAttachment(String),
    WriteAttachment {
        name: String,
        size: usize,
        limit: usize,
    },
    RemoveAttachment(String),
}

/// Does the job that a server gives on stdin.
pub fn work() -> Result<()> {
    let mut line = String::new();
    io::stdin().read_line(&mut line).cannot("read", "stdin")?;
    let job = serde_json::from_str(&line)
        .map_err(|_| Reason::USAGE.error("this command is for `paddock serve` alone"))?;
    let mut bytes = Capped::default();
    let mut outcome = perform(job, &mut bytes);
    if bytes.has_overflowed {
        outcome = Err(Reason::ANSWER_TOO_LARGE.error(format!(
            "it is over {} MiB; take it in parts, with a command or a tool",
            LARGEST_ANSWER >> 20
        )));
        bytes.kept.clear();
    }
    let answer = json!(outcome);
    let mut stdout = io::stdout().lock();
    writeln!(stdout, "{answer}")
        .and_then(|()| stdout.write_all(&bytes.kept))
        .and_then(|()| stdout.flush())
        .cannot("write", "stdout")
}

fn perform(job: Job, bytes: &mut dyn Write) -> Result<Value> {
    let here = env::current_dir().cannot("find", "the working directory")?;
    let session = || Session::open(&here);
    Ok(match job {
        Job::WriteSecrets(files) => json!(home::write_secrets(&here, files)?),
        Job::AddSession(id) => json!(home::add_session(&here, &id)?),
        Job::RemoveSession { session, saves } => {
            json!(home::remove_session(&here, &session, saves)?)
        }

        Job::Clone {
            url,
            branch,
            allowed_hosts,
        } => {
            json!(session()?.clone_repository(&url, branch, &allowed_hosts)?)
        }
        Job::FindSessionWork => json!(session()?.unsaved_work()?),
        Job::AddWorktree {
            worktree,
            revision,
            metadata,
        } => {
            json!(session()?.add_worktree(&worktree, revision, metadata)?)
        }
        Job::RemoveWorktree(worktree) => json!(session()?.remove_worktree(&worktree)?),
        Job::SetWorktreeAside(worktree) => json!(session()?.set_aside(&worktree)?),
        Job::Status(worktree) => json!(session()?.status(&worktree)?),
        Job::Diff(worktree) => json!(session()?.diff(&worktree, bytes)?),
        Job::CallTool {
            worktree,
            name,
            arguments,
        } => {
            json!(session()?.call_tool(&worktree, &name, arguments)?)
        }

        Job::ListAttachments => json!(attachments::list(&here)?),
        Job::ReadAttachment(name) => json!(attachments::read(&here, &name, bytes)?),
        Job::WriteAttachment { name, size, limit } => {
            json!(attachments::write(
                &here,
                name,
                io::stdin().take(size as u64),
                size,
                limit
            )?)
        }
        Job::RemoveAttachment(name) => json!(attachments::remove(&here, &name)?),
    })
}

/// The most that a worker may answer.
pub(crate) const LARGEST_ANSWER: usize = 128 << 20;

#[derive(Default)]
struct Capped {
    kept: Vec<u8>,
    has_overflowed: bool,
}

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.has_overflowed |= self.kept.len() + bytes.len() > LARGEST_ANSWER;
        if self.has_overflowed {
            Err(io::ErrorKind::FileTooLarge.into())
        } else {
            self.kept.write(bytes)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
