//! The bundled search tools. They are apart from `files` because the regex engine is large, and
//! only a search should pay for loading it.

mod decoded;
mod excerpt;
mod glob;
mod grep;
mod pattern;
mod prefilter;
mod regex;
mod report;
mod search;

use paddock_sdk::{
    Result,
    fs::{Dir, Walk},
};

paddock_sdk::tools!(glob::Glob, grep::Grep);

/// Where a search starts, in the form that its results start with. A `file:` URI becomes a path,
/// since a name that is added to a URI would have to be escaped.
fn start(dir: Dir, path: Option<String>) -> Result<String> {
    match path {
        Some(uri) if uri.to_ascii_lowercase().starts_with("file:/") => dir.locate(&uri),
        Some(path) => Ok(path),
        None => Ok(".".to_owned()),
    }
}

/// Both searches include dotfiles, never enter `.git`, and prune what git ignores unless told not to.
fn walk(dir: Dir, path: &str, include_gitignored: bool) -> Result<Walk> {
    let walk = dir.walk(path)?;
    if include_gitignored {
        walk.omit("**/.git")
    } else {
        Ok(walk.ignore_as_git_does())
    }
}

/// Both searches find only files, so a glob that ends in a slash stands for all in that directory.
fn with_contents(glob: &str) -> String {
    if glob.ends_with('/') {
        format!("{glob}**")
    } else {
        glob.to_owned()
    }
}
