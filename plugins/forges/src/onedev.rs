//! OneDev: projects of any depth, where a segment with `~` starts a page.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{before, verbatim};

pub(crate) fn project(url: &Url) -> Result<Location> {
    let path = url.path();
    verbatim(url, &url.host, before(&path, |name| name.starts_with('~')))
}

/// Whether `name` starts a page, on a host where `~NAME` could also be somebody's home directory.
pub(crate) fn is_page(name: &str) -> bool {
    const PAGES: [&str; 12] = [
        "boards",
        "branches",
        "builds",
        "code-comments",
        "commits",
        "compare",
        "files",
        "issues",
        "pulls",
        "raw",
        "settings",
        "tags",
    ];
    name.strip_prefix('~')
        .is_some_and(|name| PAGES.contains(&name))
}
