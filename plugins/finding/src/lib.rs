//! What the tools that find files share, in the `files` and `search` plugins.

use std::fmt::{Display, Write};

use paddock_sdk::{Failure, Result, fs::Walk};

/// The whole result of a search that found nothing and skipped nothing.
pub const NO_MATCHES: &str = "No matches found";

const SKIPPED_SHOWN: usize = 10;

/// Limits `walk` to what matches `glob`, or with a leading `!` to what does not. `adapt` gets the
/// glob without that, and gives it the form that the tool means by it.
pub fn filter(walk: Walk, glob: &str, adapt: impl Fn(&str) -> String) -> Result<Walk> {
    match negated(glob) {
        Some(unwanted) => walk.omit(&adapt(unwanted)),
        None => walk.select(&adapt(glob)),
    }
}

/// Leaves out what matches `glob`, which is already among things to leave out and so takes no `!`.
pub fn exclude(walk: Walk, glob: &str, adapt: impl Fn(&str) -> String) -> Result<Walk> {
    if negated(glob).is_some() {
        let message = format!(
            r"cannot leave out {glob}: an exclusion cannot be negated; write `\!` for the character itself"
        );
        return Err(Failure::new("glob_invalid", message));
    }
    walk.omit(&adapt(glob))
}

/// `!(a|b)` is a group, and no negation.
fn negated(glob: &str) -> Option<&str> {
    glob.strip_prefix('!').filter(|rest| !rest.starts_with('('))
}

/// The places that a search could not look at.
#[derive(Default)]
pub struct Skipped {
    notes: String,
    count: usize,
}

impl Skipped {
    /// Notes one place.
    pub fn add(&mut self, path: &str, why: impl Display) {
        self.count += 1;
        if self.count <= SKIPPED_SHOWN {
            let _ = write!(self.notes, "\n[not searched: {path}: {why}]");
        }
    }

    /// Notes what `walk` has skipped. `spell` makes a path as the tool's results have it.
    pub fn add_from(&mut self, walk: &Walk, spell: impl Fn(&str) -> String) {
        for (path, why) in walk.take_skipped() {
            match why.reason.as_str() {
                "workspace_path_ignored" => {
                    self.add(&spell(&path), "git ignores it; set include_gitignored")
                }
                _ => self.add(&spell(&path), why),
            }
        }
    }

    /// The notes, each after a line break.
    pub fn into_notes(mut self) -> String {
        if self.count > SKIPPED_SHOWN {
            let _ = write!(self.notes, "\n[and {} more]", self.count - SKIPPED_SHOWN);
        }
        self.notes
    }
}

/// The path of what a walk found, for a walk that started at `start`. It can be passed to another
/// tool as it stands.
pub fn path_from(start: &str, found: &str) -> String {
    match start.strip_prefix("./").unwrap_or(start) {
        _ if found.starts_with('/') => found.to_owned(),
        "" | "." if looks_absolute(found) => format!("./{found}"),
        "" | "." => found.to_owned(),
        start => [start.trim_end_matches('/'), "/", found].concat(),
    }
}

/// Whether a path's first name is `~`, or could be taken for a drive.
fn looks_absolute(path: &str) -> bool {
    let first = path.split('/').next().unwrap_or(path);
    first == "~" || first.ends_with(':') || first.contains('\\')
}
