//! GitHub, GitHub Enterprise and gists.

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url},
};

use crate::{
    common::{conventional, https_url, no_repository, owner_and_repo},
    pages::{Grammar, Table, as_source, home, numbered_ref, table, without_fork},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link: |url, location, page| {
        let link = home(url, location) + &PAGES.link(page)?;
        Some(as_source(link, page, "plain=1"))
    },
    review_ref: |page| numbered_ref("refs/pull", page, "head"),
};

static PAGES: Table = table![
    ("file", "/blob/{ref}/{path...}#L{line}-L{end_line}"),
    ("file", "/blame/{ref}/{path...}#L{line}-L{end_line}"),
    ("file", "/edit/{ref}/{path...}#L{line}-L{end_line}"),
    ("file", "/raw/{ref}/{path...}"),
    ("directory", "/tree/{ref}/{path...}"),
    ("directory", "/commits/{ref}/{path...}"),
    ("directory", "/releases/tag/{tag}"),
    ("commit", "/commit/{commit}"),
    ("review", "/pull/{number}"),
    ("issue", "/issues/{number}"),
    ("compare", "/compare/{base}...{ref}"),
    ("compare", "/compare/{base}..{ref}"),
    ("compare", "/compare/{ref}"),
    ("new_review", "/compare/{base}...{branch}?expand=1"),
    ("new_review", "/compare/{branch}?expand=1"),
    ("new_review", "/pull/new/{branch}"),
];

/// On the hosts that serve only the content of files.
static RAW_PAGES: Table = table![("file", "/{ref}/{path...}")];

/// Parts of the site that have an owner's place in the URL.
const SITE_PAGES: [&str; 5] = ["marketplace", "orgs", "settings", "sponsors", "topics"];

pub(crate) fn repository(url: &Url, server: &str) -> Result<Location> {
    match url.segments.first() {
        Some(owner) if SITE_PAGES.contains(&owner.as_str()) => Err(no_repository("OWNER/REPO")),
        _ => owner_and_repo(url, server),
    }
}

/// A gist is known by its id alone; the owner in front of it is optional.
pub(crate) fn gist(url: &Url) -> Result<Location> {
    let path = url.path();
    let length = match path[..] {
        [] => return Err(no_repository("a gist's id")),
        [_] | [_, "raw" | "revisions" | "archive", ..] => 1,
        _ => 2,
    };
    let location = conventional(url, &url.host, &path[length - 1..length])?;
    Ok(if length == 2 && url.is_web() {
        location.https(https_url(url, &url.host, &path[..2]))
    } else {
        location
    })
}

fn page(url: &Url, _: &Location) -> Option<Page> {
    if matches!(&*url.host, "raw.github.com" | "raw.githubusercontent.com") {
        return RAW_PAGES.page(url, 2);
    }
    let mut url = url.clone();
    url.fragment = url.fragment.as_deref().map(without_columns);
    PAGES.page(&url, 2).map(without_fork)
}

/// Makes `L3-L5` of `L3C8-L5C2`.
fn without_columns(fragment: &str) -> String {
    let ends = fragment.split('-');
    let lines = ends.map(|end| end.split_once('C').map_or(end, |(line, _)| line));
    lines.collect::<Vec<_>>().join("-")
}
