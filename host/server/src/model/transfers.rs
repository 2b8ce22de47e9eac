//! Cloning, fetching and pushing.
//!
//! The worker that has the credentials and the network sees only the repository's objects. The session's
//! own worker, which a tenant's settings could steer, has neither.

use std::path::PathBuf;

use paddock_common::{Reason, Result};
use paddock_sandbox::Access;
use paddock_url::{Url, authority};
use paddock_worker::{
    Egress,
    answers::{Cloned, Fetched, Pushed},
    jobs::{self, GitCredentials, Remote},
    layout,
};

use super::{Entity, Session, Worktree, require_argument};
use crate::locks::{LockGuard, OnConflict};

/// Which branch goes where.
pub(crate) struct Branches {
    /// A branch of the worktree. The default is its own.
    pub(crate) from: Option<String>,
    /// The remote's branch. The default is one of the same name.
    pub(crate) to: Option<String>,
    /// Whether the remote's branch may lose commits that the session has seen.
    pub(crate) force: bool,
}

impl Session {
    pub(super) fn clone_repository(
        &self,
        guard: &LockGuard,
        from: Remote,
        branch: Option<String>,
    ) -> Result<Cloned> {
        let egress = self.egress(&from, "")?;
        let parts = [(self.path().join(layout::REPOSITORY), Access::Write)];
        let job = jobs::CloneRepository { from, branch };
        let (mut cloned, refusals) = self.worker(guard).reach_out(job, &parts, egress)?;
        cloned.warnings.splice(..0, refusals);
        Ok(cloned)
    }

    pub(crate) fn fetch(&self, from: Remote) -> Result<Fetched> {
        // They share the staging directory, so they take turns.
        let turn = OnConflict::Wait(self.app().options.run_time);
        let guard = self.lock().child("fetch").take(turn)?;
        let origin = self.record()?.repository.repo_url;
        let egress = self.egress(&from, &origin)?;
        let worker = self.worker(&guard);
        worker.ask(jobs::ClearStaging {})?;
        let known = worker.ask(jobs::ListKnown {})?;

        let mut parts = self.objects();
        parts.push((layout::staging(&self.path()), Access::Write));
        let job = jobs::Fetch {
            from,
            origin,
            known,
        };
        let (mut fetched, refusals) = worker.reach_out(job, &parts, egress)?;
        fetched.warnings.splice(..0, refusals);
        let remote = fetched.remote.clone();
        fetched
            .warnings
            .extend(worker.ask(jobs::TakeFetched { remote })?);
        Ok(fetched)
    }

    /// All that a fetch or a push sees of the repository.
    fn objects(&self) -> Vec<(PathBuf, Access)> {
        let git_dir = layout::git_dir(&self.path());
        ["objects", "lfs/objects"]
            .map(|store| (git_dir.join(store), Access::Read))
            .into()
    }

    /// Checks `remote`, and says what a transfer with it may reach.
    fn egress(&self, remote: &Remote, origin: &str) -> Result<Egress> {
        remote
            .credentials
            .as_ref()
            .map(check_credentials)
            .transpose()?;
        let allowed = &self.app().options.allowed_hosts;
        if allowed.is_empty() {
            return Err(Reason::HOST_REFUSED.error("this server allows no host for repositories"));
        }
        let mut egress = Egress {
            repository_hosts: allowed.clone(),
            ..Egress::default()
        };
        // git-lfs takes no proxy to a loopback address, so that one port answers on the sandbox's own.
        if let Ok(url) = Url::parse(remote.url.as_deref().unwrap_or(origin))
            && url.is_web()
            && ["localhost", "127.0.0.1", "::1"].contains(&url.host.as_str())
            && allowed.iter().any(|named| named.to_string() == url.host)
        {
            egress
                .hosts
                .push(authority(&url.host, url.port.filter(|port| *port != 0)));
        }
        Ok(egress)
    }
}

impl Worktree {
    pub(crate) fn push(&self, to: Remote, branches: Branches) -> Result<Pushed> {
        let guard = self.enter()?;
        let session = &self.session;
        let origin = session.record()?.repository.repo_url;
        let egress = session.egress(&to, &origin)?;
        let from = branches.from.unwrap_or(self.record()?.shown.branch);
        let branch = branches.to.unwrap_or_else(|| from.clone());
        require_argument("branch", &branch)?;

        let worker = session.worker(&guard);
        let job = jobs::Push {
            to,
            origin,
            commit: worker.ask(jobs::FindTip {
                worktree: self.id.clone(),
                branch: from,
            })?,
            known: worker.ask(jobs::ListKnown {})?.refs,
            branch,
            force: branches.force,
        };
        let (pushed, _) = worker.reach_out(job, &session.objects(), egress)?;
        let record = jobs::RecordPush {
            pushed: pushed.clone(),
        };
        worker.ask(record).map_err(|error| {
            error.context("it was pushed, but counts as unsaved until the next fetch")
        })?;
        Ok(pushed)
    }
}

/// git's helpers pass each as one line.
fn check_credentials(GitCredentials { username, password }: &GitCredentials) -> Result<()> {
    let is_unfit = |text: &String| text.contains(char::is_control) || text.len() > 16 << 10;
    if [username, password].into_iter().any(is_unfit) {
        return Err(Reason::REQUEST_INVALID.error(
            "the credentials have a line break or another control character, or are over 16 KiB",
        ));
    }
    Ok(())
}
