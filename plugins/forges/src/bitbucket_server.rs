//! Bitbucket Server and Data Center.

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url, authority, encode_path},
};

use crate::{
    common::{https_url, no_repository},
    pages::{Grammar, Table, numbered_ref, table, web_url},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link,
    review_ref: |page| numbered_ref("refs/pull-requests", page, "from"),
};

static PAGES: Table = table![
    (
        "file",
        "/browse/{path...}?at=refs/heads/{branch}#{line}-{end_line}"
    ),
    (
        "file",
        "/browse/{path...}?at=refs/tags/{tag}#{line}-{end_line}"
    ),
    ("file", "/browse/{path...}?at={ref}#{line}-{end_line}"),
    ("file", "/raw/{path...}?at={ref}"),
    ("directory", "/browse/{path...}?at=refs/heads/{branch}"),
    ("directory", "/browse/{path...}?at=refs/tags/{tag}"),
    ("directory", "/browse/{path...}?at={ref}"),
    ("directory", "/commits?until={ref}"),
    ("commit", "/commits/{commit}"),
    ("review", "/pull-requests/{number}"),
    (
        "compare",
        "/compare/diff?sourceBranch={ref}&targetBranch={base}"
    ),
    (
        "compare",
        "/compare/commits?sourceBranch={ref}&targetBranch={base}"
    ),
    (
        "new_review",
        "/pull-requests?create&sourceBranch=refs/heads/{branch}&targetBranch=refs/heads/{base}"
    ),
];

const SSH_PORT: u16 = 7999;

/// A server known to run Bitbucket, which may sit under a context path such as `/bitbucket`.
pub(crate) fn server(url: &Url) -> Result<Location> {
    let path = url.path();
    let found = (0..path.len()).find_map(|context| web_form(url, context));
    match (found, &path[..]) {
        (Some(location), _) => Ok(location),
        (None, [key, repo]) => Ok(locate(url, &[], &key.to_ascii_lowercase(), repo)),
        _ => Err(no_repository("scm/KEY/REPO or projects/KEY/repos/REPO")),
    }
}

/// The web URLs that only Bitbucket has, after `context` segments.
pub(crate) fn web_form(url: &Url, context: usize) -> Option<Location> {
    let path = url.path();
    let (context, rest) = path.split_at(context);
    let (key, repo) = match rest {
        _ if !url.is_web() => return None,
        ["scm", key, repo] | ["projects", key, "repos", repo, ..] => {
            (key.to_ascii_lowercase(), repo)
        }
        ["users", name, "repos", repo, ..] => (["~", name].concat(), repo),
        _ => return None,
    };
    Some(locate(url, context, &key, repo))
}

fn locate(url: &Url, context: &[&str], key: &str, repo: &str) -> Location {
    let location = Location::new(&url.host, [key], repo).ignoring_case();
    let repo = [&location.repo, ".git"].concat();
    location
        .https(https_url(
            url,
            &url.host,
            &[context, &["scm", key, &repo]].concat(),
        ))
        .ssh(format!(
            "ssh://git@{}/{}",
            authority(&url.host, Some(SSH_PORT)),
            encode_path([key, &repo])
        ))
}

/// How many segments come before Bitbucket's own paths.
fn context_length(url: &Url) -> Option<usize> {
    (0..url.segments.len()).find(|&context| web_form(url, context).is_some())
}

fn page(url: &Url, _: &Location) -> Option<Page> {
    PAGES.page(
        url,
        context_length(url)? + ["projects", "KEY", "repos", "REPO"].len(),
    )
}

fn link(url: &Url, location: &Location, page: &Page) -> Option<String> {
    let key = location.namespace.first()?;
    let project = key.to_ascii_uppercase();
    let owner = match key.strip_prefix('~') {
        Some(user) => ["users", user],
        None => ["projects", &project],
    };
    let path = url.path();
    let context = &path[..context_length(url).unwrap_or(0)];
    let home = [context, &owner, &["repos", &location.repo]].concat();
    Some(web_url(url, &location.server, &home) + &PAGES.link(page)?)
}
