//! Hosts whose paths are taken as they stand.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::{
    bitbucket,
    common::{before, no_repository, verbatim},
    gitlab,
};

/// The whole path, unless it has a marker that gives its forge away.
pub(crate) fn unknown_host(url: &Url) -> Result<Location> {
    if let Some(location) = bitbucket::web_form(url, 0) {
        return Ok(location);
    }
    let path = url.path();
    let project = before(&path, |name| name == "-" || name == "+");
    if path.get(project.len()) == Some(&"-") {
        return gitlab::project_at(url, &url.host, project);
    }
    verbatim(url, &url.host, project)
}

/// `~OWNER/REPO`, whose clone URLs have no `.git`.
pub(crate) fn sourcehut(url: &Url) -> Result<Location> {
    match url.path()[..] {
        [owner, repo, ..] => verbatim(url, &url.host, &[owner, repo]),
        _ => Err(no_repository("~OWNER/REPO")),
    }
}
