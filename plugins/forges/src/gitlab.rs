//! GitLab: any depth of groups, then the project.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{before, conventional, no_repository};

/// Pages from before `/-/` existed. GitLab reserves these names below the top level.
const OLD_PAGES: [&str; 3] = ["blob", "tree", "raw"];

pub(crate) fn project(url: &Url, server: &str) -> Result<Location> {
    let path = url.path();
    let path = before(&path, |name| name == "-");
    let old_page = (2..path.len()).find(|&index| OLD_PAGES.contains(&path[index]));
    project_at(url, server, &path[..old_page.unwrap_or(path.len())])
}

/// The project at `path`, which no longer has a page in it.
pub(crate) fn project_at(url: &Url, server: &str, path: &[&str]) -> Result<Location> {
    match path {
        [] | [_] | ["groups", ..] => Err(no_repository("GROUP/PROJECT")),
        _ => conventional(url, server, path),
    }
}
