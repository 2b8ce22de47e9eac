//! The pages of Bitbucket Cloud, whose repositories are plain `WORKSPACE/REPO`.

use paddock_sdk::forge::{Location, Page, PageKind, RefKind, Url, decode, encode_path};

use crate::pages::{Grammar, Table, home, table};

/// Its pull requests have no refs.
pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link,
    review_ref: |_| None,
};

static PAGES: Table = table![
    ("file", "/src/{ref}/{path...}#lines-{line}:{end_line}"),
    ("file", "/annotate/{ref}/{path...}"),
    ("file", "/raw/{ref}/{path...}"),
    ("directory", "/src/{ref}/{path...}/"),
    ("directory", "/branch/{branch}"),
    ("directory", "/commits/branch/{branch}"),
    ("directory", "/commits/tag/{tag}"),
    ("commit", "/commits/{commit}"),
    ("review", "/pull-requests/{number}"),
    ("issue", "/issues/{number}"),
    ("compare", "/branches/compare/{ref}%0D{base}"),
    ("compare", "/branches/compare/{ref}..{base}"),
    (
        "new_review",
        "/pull-requests/new?source={branch}&dest={base}"
    ),
];

/// After `src`, a ref cannot hold a slash. Such a ref's commit stands there, and its name is in `at`.
fn page(url: &Url, _: &Location) -> Option<Page> {
    let page = PAGES.page(url, 2)?;
    let name = url.query_value("at").map(decode);
    Some(match name.filter(|name| name.contains('/')) {
        Some(name) if shows_code(&page) => page.at(&name, None),
        _ => page,
    })
}

fn link(url: &Url, location: &Location, page: &Page) -> Option<String> {
    let home = home(url, location);
    let (Some(name), Some(commit)) = (&page.reference, &page.commit) else {
        return Some(home + &PAGES.link(page)?);
    };
    if !name.contains('/') || !shows_code(page) {
        return Some(home + &PAGES.link(page)?);
    }
    let at_commit = PAGES.link(&page.clone().at(commit, RefKind::Commit))?;
    let (path, lines) = at_commit.split_at(at_commit.find('#').unwrap_or(at_commit.len()));
    let name = encode_path([name]).replace('+', "%2B");
    Some(format!("{home}{path}?at={name}{lines}"))
}

fn shows_code(page: &Page) -> bool {
    matches!(page.kind, PageKind::File | PageKind::Directory)
}
