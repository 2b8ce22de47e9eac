//! Azure DevOps, under its present name, its `visualstudio.com` name, and self-hosted.

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url, authority, encode_path},
};

use crate::{
    common::{https_url, no_repository},
    pages::{Grammar, Table, clone_url_as_home, numbered_ref, table},
};

/// A pull request has no ref of its own commits, only one of its trial merge.
pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link,
    review_ref: |page| numbered_ref("refs/pull", page, "merge^2"),
};

static PAGES: Table = table![
    (
        "file",
        "?path={path...}&version=GB{branch}&line={line}&lineEnd={end_line}"
    ),
    (
        "file",
        "?path={path...}&version=GT{tag}&line={line}&lineEnd={end_line}"
    ),
    (
        "file",
        "?path={path...}&version=GC{commit}&line={line}&lineEnd={end_line}"
    ),
    ("directory", "?path={path...}&version=GB{branch}"),
    ("directory", "?path={path...}&version=GT{tag}"),
    ("directory", "?path={path...}&version=GC{commit}"),
    ("commit", "/commit/{commit}"),
    ("review", "/pullrequest/{number}"),
    (
        "compare",
        "/branchCompare?baseVersion=GB{base}&targetVersion=GB{branch}"
    ),
    (
        "compare",
        "/branchCompare?baseVersion=GB{base}&targetVersion=GT{tag}"
    ),
    (
        "compare",
        "/branchCompare?baseVersion=GB{base}&targetVersion=GC{commit}"
    ),
    (
        "new_review",
        "/pullrequestcreate?sourceRef={branch}&targetRef={base}"
    ),
];

const SERVER: &str = "dev.azure.com";
const SHAPE: &str = "ORGANISATION/PROJECT/_git/REPO";

pub(crate) fn serves(host: &str) -> bool {
    host == SERVER || host == "ssh.dev.azure.com" || host.ends_with(".visualstudio.com")
}

pub(crate) fn services(url: &Url) -> Result<Location> {
    let path = url.path();
    if let ["v3", organisation, project, repo] = path[..]
        && !url.is_web()
    {
        return Ok(locate(organisation, project, repo));
    }
    let (owners, repo) = split_at_git(&path)?;
    let (organisation, rest) = match url.host.strip_suffix(".visualstudio.com") {
        Some("vs-ssh") => url.user.as_deref().map(|user| (user, owners)),
        Some(account) => Some((account, owners)),
        None => owners.split_first().map(|(first, rest)| (*first, rest)),
    }
    .ok_or_else(|| no_repository(SHAPE))?;
    let project_and_team = match rest {
        [collection, rest @ ..] if collection.eq_ignore_ascii_case("DefaultCollection") => rest,
        _ => rest,
    };
    let project = project_and_team
        .first()
        .copied()
        .unwrap_or(repo.strip_suffix(".git").unwrap_or(repo));
    let location = locate(organisation, project, repo);
    // Without a team, a web URL clones as it stands, on the host that the user's credentials name.
    Ok(if url.is_web() && project_and_team.len() < 2 {
        location.https(https_url(
            url,
            &url.host,
            &[owners, &["_git", repo]].concat(),
        ))
    } else {
        location
    })
}

/// Azure DevOps Server: the collection and the project are the namespace.
pub(crate) fn server(url: &Url) -> Result<Location> {
    let path = url.path();
    let (owners, repo) = split_at_git(&path)?;
    let clone_path = [owners, &["_git", repo]].concat();
    Ok(Location::new(
        &url.host,
        owners.strip_prefix(&["tfs"]).unwrap_or(owners),
        repo,
    )
    .https(https_url(url, &url.host, &clone_path))
    .ssh(format!(
        "ssh://{}/{}",
        authority(&url.host, None),
        encode_path(&clone_path)
    ))
    .ignoring_case())
}

/// What comes before `_git`, and the repository after it.
fn split_at_git<'a>(path: &'a [&'a str]) -> Result<(&'a [&'a str], &'a str)> {
    let marker = path
        .iter()
        .position(|name| matches!(*name, "_git" | "_ssh"));
    match marker.map(|marker| path.split_at(marker)) {
        Some((owners, [_, "_optimized" | "_full", repo, ..] | [_, repo, ..])) => Ok((owners, repo)),
        _ => Err(no_repository(SHAPE)),
    }
}

fn locate(organisation: &str, project: &str, repo: &str) -> Location {
    Location::new(SERVER, [organisation, project], repo)
        .https(format!(
            "https://{SERVER}/{}",
            encode_path([organisation, project, "_git", repo])
        ))
        .ssh(format!(
            "git@ssh.{SERVER}:v3/{}",
            encode_path([organisation, project, repo])
        ))
        .ignoring_case()
}

/// A selection of whole lines ends in the first column of the line after them.
fn page(url: &Url, _: &Location) -> Option<Page> {
    let path = url.path();
    let (owners, _) = split_at_git(&path).ok()?;
    let has_variant = matches!(path[owners.len() + 1..], ["_optimized" | "_full", _, ..]);
    let page = PAGES.page(url, owners.len() + 2 + usize::from(has_variant))?;
    Some(match (page.line, page.end_line) {
        (Some(line), Some(after)) if url.query_value("lineEndColumn") == Some("1") => {
            page.with_lines(line, Some(after - 1))
        }
        _ => page,
    })
}

fn link(url: &Url, location: &Location, page: &Page) -> Option<String> {
    let mut page = page.clone();
    page.path = page.path.map(|path| format!("/{path}"));
    page.end_line = page
        .end_line
        .or(page.line)
        .map(|last| last.saturating_add(1));
    let mut link = clone_url_as_home(url, location)? + &PAGES.link(&page)?;
    if page.line.is_some() {
        link.push_str("&lineStartColumn=1&lineEndColumn=1");
    }
    Some(link)
}
