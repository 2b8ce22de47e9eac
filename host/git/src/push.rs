//! Pushing one commit from the user's own repository, with their settings and credentials.

use std::path::Path;

use paddock_common::{Reason, Result};

use crate::{
    CommitId, Transfer, branch_ref,
    command::Git,
    remote_refs::{git_in, hookless_git_in},
};

/// One branch of a remote, and where it is to go.
#[derive(Clone, Copy, Debug)]
pub struct Push<'a> {
    /// The remote's name.
    pub remote: &'a str,
    /// The branch's short name.
    pub branch: &'a str,
    /// Where it has to be now. `None` if it must not exist yet.
    pub expected: Option<&'a CommitId>,
    /// Where it goes.
    pub commit: &'a CommitId,
    /// Whether the repository's `pre-push` hook has its say.
    pub runs_hook: bool,
}

impl Transfer<'_> {
    /// Pushes from the repository at `top`, after the commit's LFS files. No tag and no submodule goes along.
    pub fn push(self, top: &Path, push: Push) -> Result<()> {
        let Push { remote, commit, .. } = push;
        if uses_lfs(top, commit) {
            let upload = |git: Git| git.args(["lfs", "push", "--", remote, commit]);
            self.run(&|| hookless_git_in(top), &upload)
                .map_err(|error| error.context("its LFS files cannot be uploaded"))?;
        }
        let name = branch_ref(push.branch);
        let lease = format!(
            "--force-with-lease={name}:{}",
            push.expected.map_or("", |id| id)
        );
        let start = if push.runs_hook {
            git_in
        } else {
            hookless_git_in
        };
        let pushed = self.run(&|| start(top), &|git| {
            git.config("advice.pushUpdateRejected", "false")
                .args([
                    "push",
                    "--progress",
                    "--no-follow-tags",
                    "--no-recurse-submodules",
                    &lease,
                ])
                .args(["--", remote, &format!("{commit}:{name}")])
        });
        // git says `[rejected]` for what it sees itself, and `[remote rejected]` for the remote's refusal.
        pushed.map_err(|error| {
            if error.message().contains("rejected]") {
                Reason::PUSH_REJECTED.error(error.message())
            } else {
                error
            }
        })
    }
}

/// Whether `commit` gives files to git-lfs, and that is installed.
fn uses_lfs(top: &Path, commit: &CommitId) -> bool {
    let search = [
        "grep",
        "--quiet",
        "--fixed-strings",
        "filter=lfs",
        commit,
        "--",
        "*.gitattributes",
    ];
    matches!(hookless_git_in(top).args(search).query(), Ok(Some(_)))
        && hookless_git_in(top).args(["lfs", "version"]).run().is_ok()
}
