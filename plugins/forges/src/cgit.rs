//! cgit: a repository's path of any depth, then the name of a page, with the ref in the query.

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url},
};

use crate::{
    common::verbatim,
    pages::{Grammar, Table, clone_url_as_home, table},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link: |url, location, page| Some(clone_url_as_home(url, location)? + &PAGES.link(page)?),
    review_ref: |_| None,
};

/// Where a URL has both, `id` says what is shown, and `h` only which branch the menu has.
pub(crate) static PAGES: Table = table![
    ("file", "/tree/{path...}?id={commit}#n{line}"),
    ("file", "/tree/{path...}?h={ref}#n{line}"),
    ("file", "/blame/{path...}?id={commit}#n{line}"),
    ("file", "/blame/{path...}?h={ref}#n{line}"),
    ("file", "/plain/{path...}?id={commit}"),
    ("file", "/plain/{path...}?h={ref}"),
    ("directory", "/tree/{path...}/?id={commit}"),
    ("directory", "/tree/{path...}/?h={ref}"),
    ("directory", "/log/{path...}?h={ref}"),
    ("directory", "/tag?h={tag}"),
    ("directory", "?h={ref}"),
    ("commit", "/commit/?id={ref}"),
    ("commit", "/commit/?h={ref}"),
    ("commit", "/patch/?id={ref}"),
    ("compare", "/diff/?id={ref}&id2={base}"),
];

pub(crate) fn is_page(name: &str) -> bool {
    const NAMES: [&str; 16] = [
        "about", "atom", "blame", "blob", "commit", "diff", "log", "patch", "plain", "rawdiff",
        "refs", "snapshot", "stats", "summary", "tag", "tree",
    ];
    NAMES.contains(&name)
}

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let path = url.path();
    match path[..length(url, &path)] {
        // The kernel's server still answers under the path that it once had.
        ["cgit", ref rest @ ..] if url.host == "git.kernel.org" => {
            verbatim(url, &url.host, &[&["pub", "scm"], rest].concat())
        }
        ref project => verbatim(url, &url.host, project),
    }
}

/// How many segments name the repository. A `.git` ends it, and without one a page's name does.
pub(crate) fn length(url: &Url, path: &[&str]) -> usize {
    let after_suffix = path.iter().position(|name| name.ends_with(".git"));
    let before_page = || path.iter().skip(1).position(|name| is_page(name));
    match after_suffix.or_else(before_page) {
        Some(last) if url.is_web() => last + 1,
        _ => path.len(),
    }
}

fn page(url: &Url, _: &Location) -> Option<Page> {
    PAGES.page(url, length(url, &url.path()))
}
