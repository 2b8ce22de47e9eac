//! Hosts of which nothing is known. Their paths are taken as they stand, unless a marker gives the
//! forge away.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::{
    bitbucket_server, cgit,
    common::{before, is_number, verbatim},
    forge::Forge,
    gerrit, gitlab, gitweb, onedev, phabricator,
};

/// What follows a repository's name on one forge or another.
const PAGE_NAMES: [&str; 38] = [
    "_git",
    "about",
    "actions",
    "activity",
    "annotate",
    "archive",
    "blame",
    "blob",
    "branch",
    "branches",
    "browse",
    "changes",
    "commit",
    "commits",
    "compare",
    "diff",
    "files",
    "history",
    "issue",
    "issues",
    "log",
    "merge_requests",
    "plain",
    "pull",
    "pull-request",
    "pull-requests",
    "pulls",
    "raw",
    "refs",
    "releases",
    "review",
    "reviews",
    "settings",
    "src",
    "tag",
    "tags",
    "tree",
    "wiki",
];

pub(crate) fn repository(url: &Url) -> Result<Location> {
    if let Some(location) = bitbucket_server::web_form(url, 0) {
        return Ok(location);
    }
    if let Some(project) = gitweb::project_in_query(url) {
        return verbatim(url, &url.host, &project);
    }
    let path = url.path();
    if url.is_web() {
        if let Some(project) = before_page_of_dot_git(&path) {
            return verbatim(url, &url.host, project);
        }
        if is_gerrit(url, &path) {
            return gerrit::self_hosted(url);
        }
    }
    let is_marker =
        |name: &str| is_gitlab_or_gitiles(name) || (url.is_web() && onedev::is_page(name));
    let project = before(&path, is_marker);
    match path.get(project.len()) {
        Some(&"-") => gitlab::project_at(url, &url.host, project),
        Some(_) => verbatim(url, &url.host, project),
        None if !url.is_web() => verbatim(url, &url.host, project),
        None if phabricator::is_page(project) => phabricator::repository(url),
        None if may_be_page(url, project) => {
            Ok(verbatim(url, &url.host, project)?.with_warning(warning(&url.host)))
        }
        None => verbatim(url, &url.host, project),
    }
}

/// The forge whose pages `url` shows itself to be among.
pub(crate) fn forge_by_marker(url: &Url) -> Option<Forge> {
    let path = url.path();
    if bitbucket_server::web_form(url, 0).is_some() {
        return Some(Forge::BitbucketServer);
    }
    if let Some(project) = before_page_of_dot_git(&path) {
        return cgit::is_page(path[project.len()]).then_some(Forge::Cgit);
    }
    match *path.iter().find(|name| is_gitlab_or_gitiles(name))? {
        "-" => Some(Forge::Gitlab),
        _ => Some(Forge::Gerrit),
    }
}

fn is_gitlab_or_gitiles(name: &str) -> bool {
    matches!(name, "-" | "+" | "+blame" | "+doc" | "+log" | "+show")
}

/// cgit and gitweb put the name of a page after `REPO.git`.
fn before_page_of_dot_git<'a>(path: &'a [&'a str]) -> Option<&'a [&'a str]> {
    let is_boundary = |pair: &[&str]| {
        pair[0].ends_with(".git") && (cgit::is_page(pair[1]) || gitweb::is_page(pair[1]))
    };
    Some(&path[..=path.windows(2).position(is_boundary)?])
}

fn is_gerrit(url: &Url, path: &[&str]) -> bool {
    match path {
        ["plugins", "gitiles", _, ..] => true,
        [] | ["c", ..] => gerrit::change(url).is_some(),
        _ => false,
    }
}

/// A second name alone is never doubted, since `OWNER/tree` is as good a repository as any.
fn may_be_page(url: &Url, path: &[&str]) -> bool {
    let [_, rest @ ..] = path else {
        return false;
    };
    if path.last().is_some_and(|last| last.ends_with(".git")) {
        return false;
    }
    let is_telling = |name: &&str| PAGE_NAMES.contains(name) || is_number(name);
    let has_telling_name = rest.len() > 1 && rest.iter().any(is_telling);
    let goes_past_dot_git = path.iter().any(|name| name.ends_with(".git"));
    has_telling_name || goes_past_dot_git || url.query.is_some()
}

fn warning(host: &str) -> String {
    format!(
        "the forge of {host} is unknown, so all of this URL's path is taken for the repository, though it may be a page. \
         Name the forge in config.toml, such as \"{host}\" = \"gitea\" under [plugins.forges.hosts]; \"git\" says that the path is right"
    )
}
