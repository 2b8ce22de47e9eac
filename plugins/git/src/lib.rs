//! Finds git repositories.

use paddock_sdk::{Result, discovery::Verdict, fs::Dir};

paddock_sdk::discovery!(detect: detect);

fn detect(dir: Dir, segments: &[String]) -> Result<Verdict> {
    // In a linked worktree or a submodule, `.git` is a file.
    if dir.kind_of(".git")?.is_some() {
        return Ok(Verdict::Repository("git".into()));
    }
    // `ghq get --bare` makes these.
    if segments.last().is_some_and(|name| name.ends_with(".git")) && dir.kind_of("HEAD")?.is_some()
    {
        return Ok(Verdict::Repository("git-bare".into()));
    }
    Ok(Verdict::Pass)
}
