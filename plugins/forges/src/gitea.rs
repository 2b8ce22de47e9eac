//! The pages of Gitea and Forgejo, whose repositories are plain `OWNER/REPO`.

use crate::pages::{Grammar, Table, as_source, home, numbered_ref, table, without_fork};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page: |url, _| PAGES.page(url, 2).map(without_fork),
    link: |url, location, page| {
        let link = home(url, location) + &PAGES.link(page)?;
        Some(as_source(link, page, "display=source"))
    },
    review_ref: |page| numbered_ref("refs/pull", page, "head"),
};

static PAGES: Table = table![
    ("file", "/src/branch/{branch}/{path...}#L{line}-L{end_line}"),
    ("file", "/src/tag/{tag}/{path...}#L{line}-L{end_line}"),
    ("file", "/src/commit/{commit}/{path...}#L{line}-L{end_line}"),
    ("file", "/src/{ref}/{path...}#L{line}-L{end_line}"),
    (
        "file",
        "/blame/branch/{branch}/{path...}#L{line}-L{end_line}"
    ),
    ("file", "/blame/tag/{tag}/{path...}#L{line}-L{end_line}"),
    (
        "file",
        "/blame/commit/{commit}/{path...}#L{line}-L{end_line}"
    ),
    ("file", "/raw/branch/{branch}/{path...}"),
    ("file", "/raw/tag/{tag}/{path...}"),
    ("file", "/raw/commit/{commit}/{path...}"),
    ("directory", "/src/branch/{branch}/{path...}"),
    ("directory", "/src/tag/{tag}/{path...}"),
    ("directory", "/src/commit/{commit}/{path...}"),
    ("directory", "/commits/branch/{branch}/{path...}"),
    ("directory", "/commits/tag/{tag}/{path...}"),
    ("directory", "/releases/tag/{tag}"),
    ("commit", "/commit/{commit}"),
    ("review", "/pulls/{number}"),
    ("issue", "/issues/{number}"),
    ("compare", "/compare/{base}...{ref}"),
    ("compare", "/compare/{base}..{ref}"),
    ("compare", "/compare/{ref}"),
    ("new_review", "/compare/{base}...{branch}"),
    ("new_review", "/compare/{branch}"),
    ("new_review", "/pulls/new/{branch}"),
];
