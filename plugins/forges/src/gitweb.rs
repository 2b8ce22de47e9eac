//! gitweb, which names the repository in its query, or in its path up to `.git`.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::verbatim;

pub(crate) fn repository(url: &Url) -> Result<Location> {
    if let Some(project) = project_in_query(url) {
        return verbatim(url, &url.host, &project);
    }
    let path = url.path();
    let path = match &path[..] {
        [script, rest @ ..] if is_script(url, script) && !rest.is_empty() => rest,
        whole => whole,
    };
    let last = path.iter().position(|name| name.ends_with(".git"));
    verbatim(url, &url.host, last.map_or(path, |last| &path[..=last]))
}

/// repo.or.cz has its pages under `w` too, and its clone URLs under `r`.
fn is_script(url: &Url, name: &str) -> bool {
    let is_short_form = url.host == "repo.or.cz" && matches!(name, "w" | "r");
    url.is_web() && (is_short_form || matches!(name, "gitweb" | "gitweb.cgi"))
}

/// The names of the pages that cgit does not have too.
pub(crate) fn is_page(name: &str) -> bool {
    const NAMES: [&str; 9] = [
        "blob_plain",
        "blobdiff",
        "commitdiff",
        "commitdiff_plain",
        "heads",
        "history",
        "rss",
        "shortlog",
        "tags",
    ];
    NAMES.contains(&name)
}

/// As in `/gitweb/?p=tools/grain.git;a=summary`.
pub(crate) fn project_in_query(url: &Url) -> Option<Vec<&str>> {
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
