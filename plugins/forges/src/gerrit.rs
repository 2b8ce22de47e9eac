//! Gerrit and Gitiles: a project may have any depth, and `/+/` starts a page.

use paddock_sdk::{
    Result,
    forge::{Location, Url, authority, encode_path},
};

use crate::{
    common::{before, https_url, verbatim},
    unknown::gitweb_project,
};

const SSH_PORT: u16 = 29418;

/// Google's hosts have no SSH, and keep reviews on `NAME-review`.
pub(crate) fn googlesource(url: &Url) -> Result<Location> {
    let mut location = match url.host.strip_suffix("-review.googlesource.com") {
        Some(name) => project(url, &[name, ".googlesource.com"].concat(), true)?,
        None => project(url, &url.host, false)?,
    };
    location.ssh_url = None;
    Ok(location)
}

pub(crate) fn self_hosted(url: &Url) -> Result<Location> {
    let location = project(url, &url.host, true)?;
    let path = encode_path(location.namespace.iter().chain([&location.repo]));
    Ok(location.ssh(format!(
        "ssh://{}/{path}",
        authority(&url.host, Some(SSH_PORT))
    )))
}

fn project(url: &Url, server: &str, has_reviews: bool) -> Result<Location> {
    if let Some(project) = gitweb_project(url) {
        return verbatim(url, server, &project);
    }
    let path = route_in_fragment(url).unwrap_or_else(|| url.path());
    let path = before(&path, |name| name.starts_with('+'));
    match path {
        _ if !url.is_web() => verbatim(url, server, path),
        // `/a/` asks for authentication, so it stays in the clone URL.
        ["a", project @ ..] if !project.is_empty() => {
            Ok(verbatim(url, server, project)?.https(https_url(url, server, path)))
        }
        ["c", project @ ..]
        | ["plugins", "gitiles", project @ ..]
        | ["admin", "repos" | "projects", project @ ..]
            if has_reviews =>
        {
            verbatim(url, server, project)
        }
        _ => verbatim(url, server, path),
    }
}

/// The older interface keeps its pages after `#`, as in `#/admin/projects/tools/grain,branches`. A
/// change that is given by its number alone names no project.
fn route_in_fragment(url: &Url) -> Option<Vec<&str>> {
    let route = url.fragment.as_deref()?.strip_prefix('/')?;
    let names_project = route.starts_with("admin/projects/") || route.contains("/+/");
    let route = route.split(',').next()?.trim_end_matches('/');
    (url.segments.is_empty() && names_project).then(|| route.split('/').collect())
}
