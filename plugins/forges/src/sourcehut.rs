//! sourcehut: `~OWNER/REPO`, whose clone URLs have no `.git`.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::{
    common::{no_repository, verbatim},
    pages::{Grammar, Table, home, table},
};

/// Reviews and issues are on other services, whose addresses name no repository.
pub(crate) const GRAMMAR: Grammar = Grammar {
    page: |url, _| PAGES.page(url, 2),
    link: |url, location, page| Some(home(url, location) + &PAGES.link(page)?),
    review_ref: |_| None,
};

static PAGES: Table = table![
    ("file", "/tree/{ref}/item/{path...}#L{line}-{end_line}"),
    ("file", "/tree/{ref}/{path...}#L{line}-{end_line}"),
    ("file", "/blame/{ref}/{path...}#L{line}-{end_line}"),
    ("file", "/blob/{ref}/{path...}"),
    ("directory", "/tree/{ref}"),
    ("directory", "/tree/{ref}/item/{path...}"),
    ("directory", "/log/{ref}"),
    ("directory", "/log/{ref}/item/{path...}"),
    ("directory", "/refs/{tag}"),
    ("commit", "/commit/{commit}"),
];

pub(crate) fn repository(url: &Url) -> Result<Location> {
    match url.path()[..] {
        [owner, repo, ..] => verbatim(url, &url.host, &[owner, repo]),
        _ => Err(no_repository("~OWNER/REPO")),
    }
}
