//! Finds git repositories.

use paddock_sdk::{Result, discovery::Verdict, fs::Dir};

paddock_sdk::discovery!(detect: detect);

fn detect(dir: Dir, segments: &[String]) -> Result<Verdict> {
    // In a linked worktree or a submodule, `.git` is a file.
    if dir.kind_of(".git")?.is_some() {
        return Ok(Verdict::Repository("git".into()));
    }
    let name = segments.last().map_or("", String::as_str);
    Ok(if is_bare(dir, name)? {
        Verdict::Repository("git-bare".into())
    } else {
        Verdict::Pass
    })
}

fn is_bare(dir: Dir, name: &str) -> Result<bool> {
    let has = |entry| dir.kind_of(entry).map(|kind| kind.is_some());
    // `ghq get --bare` makes these.
    if name.ends_with(".git") {
        return has("HEAD");
    }
    // A hidden one, such as `.bare`, only serves the worktrees beside it.
    Ok(!name.starts_with('.') && has("HEAD")? && has("objects")? && has("refs")?)
}
