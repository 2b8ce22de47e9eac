//! The changes that a merge brings only with the user's consent.

use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
};

use paddock_common::{Result, links::trace, nofollow};
use paddock_fs::Scope;
use paddock_grant::plan::review_patterns;

use super::Merging;
use crate::workspace::Workspace;

const RUNS_CODE: &str = include_str!("runs_code.txt");

impl Merging<'_> {
    /// Those of `changed` that a program would run or obey in the user's checkout, that the plan wants reviewed,
    /// or that the agent was not to write. A commit can hold a path that was never in the workspace.
    pub(super) fn sensitive_paths(
        &self,
        workspace: &Workspace,
        changed: &[PathBuf],
    ) -> Result<Vec<PathBuf>> {
        if changed.is_empty() {
            return Ok(Vec::new());
        }
        let config = self.agents.config();
        let origin = &self.git.origin;
        let top = &origin.path;
        let mut obeyed =
            workspace
                .settings()
                .trusted_paths(top, &origin.git_dir, &config.dirs().home);
        obeyed.extend(listed_files_in(top));
        // Each of these may be a link to another file of the tree.
        let mut trusted = Vec::new();
        for way in obeyed.iter().map(|path| trace(path)) {
            trusted.extend(way.links.into_iter().map(|(link, _)| link).chain([way.end]));
        }
        trusted.retain(|path| path.starts_with(top) && path != top);
        let of_agent = self.session.scope.clone().open_ambient(config)?;
        // The user's settings may protect a path of the checkout by its full name.
        let of_user = Scope::builder(top).open_ambient(config).ok();
        let to_review = review_patterns(&self.session.agent.plan)?;

        let is_sensitive = |path: &&PathBuf| {
            let real = top.join(path);
            runs_code(path)
                || to_review.hides(path, false)
                || trusted
                    .iter()
                    .any(|place| real.starts_with(place) || place.starts_with(&real))
                || !of_agent.allows_writing_to(&self.session.agent.path.join(path))
                || of_user
                    .as_ref()
                    .is_some_and(|scope| !scope.allows_writing_to(&real))
        };
        Ok(changed.iter().filter(is_sensitive).cloned().collect())
    }
}

fn patterns() -> impl Iterator<Item = &'static str> {
    RUNS_CODE
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Whether the file at `path` is on the list, or is in a directory that is. A file in the place of one of
/// the directories above such a file counts too, since it may be a link.
fn runs_code(path: &Path) -> bool {
    let names: Vec<&OsStr> = path.iter().collect();
    let starts_at = |start: usize| {
        patterns().any(|pattern| {
            pattern
                .split('/')
                .zip(&names[start..])
                .all(|(part, name)| fits(part, name))
        })
    };
    (0..names.len()).any(starts_at)
}

/// Letter case is ignored, as it is by some file systems.
fn fits(pattern: &str, name: &OsStr) -> bool {
    let (pattern, name) = (
        pattern.to_lowercase(),
        name.to_string_lossy().to_lowercase(),
    );
    match pattern.split_once('*') {
        Some((start, end)) => name
            .strip_prefix(start)
            .is_some_and(|rest| rest.ends_with(end)),
        None => name == pattern,
    }
}

/// The listed files and directories that the checkout has at its top, and all that is in those directories.
fn listed_files_in(top: &Path) -> Vec<PathBuf> {
    let names_in = |directory: &Path| {
        directory
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect::<Vec<_>>()
    };
    let at_top = names_in(top);
    let mut found = Vec::new();
    for pattern in patterns() {
        let mut candidates = at_top.clone();
        for (depth, part) in pattern.split('/').enumerate() {
            if depth > 0 {
                candidates = candidates
                    .iter()
                    .flat_map(|directory| names_in(directory))
                    .collect();
            }
            candidates.retain(|path| path.file_name().is_some_and(|name| fits(part, name)));
        }
        for path in candidates {
            let inside = nofollow::files_below(&path).unwrap_or_default();
            found.extend(inside.iter().map(|file| path.join(file)));
            found.push(path);
        }
    }
    found
}

#[test]
fn the_list_counts_at_any_depth_and_only_for_whole_names() {
    let listed = [
        ".envrc",
        "web/.ENVRC",
        ".claude/settings.local.json",
        ".claude",
        ".claude/hooks/a/b.sh",
        "a.code-workspace",
    ];
    let others = [
        "my.envrc",
        ".claude/notes.md",
        "settings.json",
        "hooks/a",
        ".github/workflows/ci.yml",
        "src/lefthook.rs",
    ];
    assert_eq!(listed.map(|path| runs_code(Path::new(path))), [true; 6]);
    assert_eq!(others.map(|path| runs_code(Path::new(path))), [false; 6]);
}
