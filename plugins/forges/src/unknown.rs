//! Hosts whose paths are taken as they stand.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::{
    bitbucket_server,
    common::{before, no_repository, verbatim},
    gitlab,
};

/// The whole path, unless it has a marker that gives its forge away.
pub(crate) fn unknown_host(url: &Url) -> Result<Location> {
    if let Some(location) = bitbucket_server::web_form(url, 0) {
        return Ok(location);
    }
    if let Some(project) = gitweb_project(url) {
        return verbatim(url, &url.host, &project);
    }
    let path = url.path();
    if let Some(project) = before_cgit_page(&path).filter(|_| url.is_web()) {
        return verbatim(url, &url.host, project);
    }
    let project = before(&path, |name| name == "-" || name == "+");
    if path.get(project.len()) == Some(&"-") {
        return gitlab::project_at(url, &url.host, project);
    }
    verbatim(url, &url.host, project)
}

/// gitweb names the repository in its query, as in `/gitweb/?p=tools/grain.git;a=summary`.
pub(crate) fn gitweb_project(url: &Url) -> Option<Vec<&str>> {
    let mut parameters = url.query.as_deref()?.split([';', '&']);
    let project = parameters.find_map(|pair| pair.strip_prefix("p="))?;
    let is_gitweb = match url.segments.last() {
        Some(script) => script.starts_with("gitweb") || project.ends_with(".git"),
        None => true,
    };
    is_gitweb.then(|| {
        project
            .split("%2F")
            .flat_map(|part| part.split('/'))
            .collect()
    })
}

/// cgit puts the name of a page after `REPO.git`.
fn before_cgit_page<'a>(path: &'a [&'a str]) -> Option<&'a [&'a str]> {
    const PAGES: [&str; 13] = [
        "about", "blame", "blob", "commit", "diff", "log", "patch", "plain", "refs", "snapshot",
        "stats", "tag", "tree",
    ];
    let is_boundary = |pair: &[&str]| pair[0].ends_with(".git") && PAGES.contains(&pair[1]);
    Some(&path[..=path.windows(2).position(is_boundary)?])
}

/// `~OWNER/REPO`, whose clone URLs have no `.git`.
pub(crate) fn sourcehut(url: &Url) -> Result<Location> {
    match url.path()[..] {
        [owner, repo, ..] => verbatim(url, &url.host, &[owner, repo]),
        _ => Err(no_repository("~OWNER/REPO")),
    }
}
