//! Pagure: a project with or without a namespace, which may be somebody's fork.

use paddock_sdk::{
    Result,
    forge::{Location, Url, encode_path},
};

use crate::common::{conventional, no_repository};

/// What can follow a project that has no namespace.
const PAGES: [&str; 26] = [
    "activity",
    "archive",
    "blame",
    "blob",
    "boards",
    "branches",
    "c",
    "commits",
    "diff",
    "edit",
    "forks",
    "history",
    "issue",
    "issues",
    "new_issue",
    "pull-request",
    "pull-requests",
    "raw",
    "releases",
    "roadmap",
    "settings",
    "stargazers",
    "stats",
    "tags",
    "tree",
    "watchers",
];

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let path = url.path();
    let (fork, rest) = match path[..] {
        ["fork" | "forks", user, ref rest @ ..] => (&["forks", user][..], rest),
        ["user" | "users" | "group" | "groups" | "dashboard", ..] => (&[][..], &[][..]),
        ref rest => (&[][..], rest),
    };
    let project = match rest {
        [] => return Err(no_repository("PROJECT or NAMESPACE/PROJECT")),
        [_, page, ..] if url.is_web() && PAGES.contains(page) => &rest[..1],
        _ => &rest[..rest.len().min(2)],
    };
    let mut location = conventional(url, &url.host, &[fork, project].concat())?;
    location.ignores_case = false;
    let path = encode_path(location.namespace.iter().chain([&location.repo]));
    Ok(location.ssh(format!("ssh://git@{}/{path}.git", url.host)))
}
