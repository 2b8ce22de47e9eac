//! GitLab: any depth of groups, then the project.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{before, conventional, no_repository};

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
    let is_number = |name: &str| name.bytes().all(|byte| byte.is_ascii_digit());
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
