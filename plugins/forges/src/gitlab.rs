//! GitLab: any depth of groups, then the project.

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url},
};

use crate::{
    common::{before, conventional, is_number, no_repository},
    pages::{Grammar, Table, as_source, home, numbered_ref, table},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link,
    review_ref: |page| numbered_ref("refs/merge-requests", page, "head"),
};

/// These follow `/-`, which older addresses lack.
static PAGES: Table = table![
    ("file", "/blob/{ref}/{path...}#L{line}-{end_line}"),
    ("file", "/blob/{ref}/{path...}#L{line}-L{end_line}"),
    ("file", "/blame/{ref}/{path...}#L{line}-{end_line}"),
    ("file", "/edit/{ref}/{path...}"),
    ("file", "/raw/{ref}/{path...}"),
    ("directory", "/tree/{ref}/{path...}"),
    ("directory", "/commits/{ref}/{path...}"),
    ("directory", "/tags/{tag}"),
    ("commit", "/commit/{commit}"),
    ("review", "/merge_requests/{number}"),
    ("issue", "/issues/{number}"),
    ("issue", "/work_items/{number}"),
    ("compare", "/compare/{base}...{ref}"),
    ("compare", "/compare/{base}..{ref}"),
    ("compare", "/compare?from={base}&to={ref}"),
    (
        "new_review",
        "/merge_requests/new?merge_request%5Bsource_branch%5D={branch}&merge_request%5Btarget_branch%5D={base}"
    ),
];

pub(crate) fn project(url: &Url, server: &str) -> Result<Location> {
    let path = url.path();
    let path = before(&path, |name| name == "-");
    let has_marker = path.len() < url.segments.len();
    let is_clone_url = !url.is_web() || path.last().is_some_and(|name| name.ends_with(".git"));
    let is_page = |rest: &[&str]| {
        is_reserved_page(rest) || (!has_marker && !is_clone_url && looks_like_page(rest))
    };
    let old_page = (2..path.len()).find(|&index| is_page(&path[index..]));
    project_at(url, server, &path[..old_page.unwrap_or(path.len())])
}

/// Pages from before `/-/` existed, whose names GitLab reserves below the top level.
fn is_reserved_page(rest: &[&str]) -> bool {
    matches!(
        rest[0],
        "badges"
            | "blame"
            | "blob"
            | "builds"
            | "commits"
            | "create_dir"
            | "edit"
            | "find_file"
            | "raw"
            | "refs"
            | "tree"
            | "wikis"
    )
}

/// Older pages whose names a project or a group may have too, so what follows has to fit as well.
fn looks_like_page(rest: &[&str]) -> bool {
    let is_commit =
        |name: &str| name.len() >= 7 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
    let without_format = |name| str::split(name, '.').next().unwrap_or(name);
    match *rest {
        ["merge_requests", ..] | ["issues", "new"] => true,
        [
            "issues" | "pipelines" | "jobs" | "milestones" | "snippets" | "boards",
            id,
            ..,
        ] => is_number(id),
        ["commit", id, ..] => is_commit(without_format(id)),
        ["compare", ref range @ ..] => range.iter().any(|name| name.contains("..")),
        ["repository", .., file] => file.starts_with("archive."),
        _ => false,
    }
}

/// The project at `path`, which no longer has a page in it.
pub(crate) fn project_at(url: &Url, server: &str, path: &[&str]) -> Result<Location> {
    match path {
        [] | [_] | ["groups", ..] => Err(no_repository("GROUP/PROJECT")),
        _ => conventional(url, server, path),
    }
}

fn page(url: &Url, location: &Location) -> Option<Page> {
    let depth = location.namespace.len() + 1;
    let has_marker = url.segments.get(depth)? == "-";
    PAGES.page(url, depth + usize::from(has_marker))
}

fn link(url: &Url, location: &Location, page: &Page) -> Option<String> {
    if page.is_home() {
        return Some(home(url, location));
    }
    let link = home(url, location) + "/-" + &PAGES.link(page)?;
    Some(as_source(link, page, "plain=1"))
}
