//! The bundled search tools. They are apart from `files` because the regex engine is large, and
//! only a search should pay for loading it.

mod glob;
mod grep;
mod prefilter;
mod report;

use paddock_sdk::{
    Result,
    fs::{Dir, Walk},
};

paddock_sdk::tools!(glob::Glob, grep::Grep);

/// Both searches include dotfiles, never enter `.git`, and prune what git ignores unless told not to.
fn walk(dir: Dir, path: &str, include_gitignored: bool) -> Result<Walk> {
    let walk = dir.walk(path)?;
    if include_gitignored {
        walk.exclude(&["**/.git".to_owned()])
    } else {
        Ok(walk.respect_gitignore())
    }
}

/// What goes in front of a found path, so that it can be passed to another tool as it stands.
fn prefix(path: &str) -> String {
    match path.strip_prefix("./").unwrap_or(path) {
        "" | "." => String::new(),
        path => format!("{}/", path.trim_end_matches('/')),
    }
}
