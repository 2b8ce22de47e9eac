//! Gerrit and Gitiles: a project may have any depth, and `/+/` starts a page.

use paddock_sdk::{
    Result,
    forge::{Location, Page, PageKind, RefKind, Url, authority, encode_path},
};

use crate::{
    common::{before, https_url, is_number, names, no_repository, verbatim},
    gitweb,
    pages::{Grammar, Table, table, web_url},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    page,
    link,
    review_ref,
};

/// Gitiles, which shows the code.
static PAGES: Table = table![
    ("file", "/+/refs/heads/{branch}/{path...}#{line}"),
    ("file", "/+/refs/tags/{tag}/{path...}#{line}"),
    ("file", "/+/{ref}/{path...}#{line}"),
    ("file", "/+blame/{ref}/{path...}#{line}"),
    ("file", "/+show/{ref}/{path...}#{line}"),
    ("file", "/+doc/{ref}/{path...}"),
    ("directory", "/+/refs/heads/{branch}/{path...}/"),
    ("directory", "/+/refs/tags/{tag}/{path...}/"),
    ("directory", "/+/{ref}/{path...}/"),
    ("directory", "/+log/{ref}/{path...}"),
    ("commit", "/+/{commit}"),
    ("commit", "/+/{commit}%5E%21"),
    ("compare", "/+/{base}..{ref}"),
    ("compare", "/+log/{base}..{ref}"),
];

const SSH_PORT: u16 = 29418;

/// Google's hosts have no SSH, and keep reviews on `NAME-review`.
pub(crate) fn googlesource(url: &Url) -> Result<Location> {
    let mut location = match url.host.strip_suffix("-review.googlesource.com") {
        Some(name) => project(url, &[name, ".googlesource.com"].concat(), true)?,
        None => project(url, &url.host, false)?,
    };
    location.ssh_url = None;
    Ok(location)
}

pub(crate) fn self_hosted(url: &Url) -> Result<Location> {
    let location = project(url, &url.host, true)?;
    let path = encode_path(location.namespace.iter().chain([&location.repo]));
    Ok(location.ssh(format!(
        "ssh://{}/{path}",
        authority(&url.host, Some(SSH_PORT))
    )))
}

fn project(url: &Url, server: &str, has_reviews: bool) -> Result<Location> {
    if let Some(project) = gitweb::project_in_query(url) {
        return verbatim(url, server, &project);
    }
    let path = route_in_fragment(url).unwrap_or_else(|| url.path());
    let path = before(&path, |name| name.starts_with('+'));
    match path {
        _ if !url.is_web() => verbatim(url, server, path),
        ["c", number, ..] | [number] if has_reviews && is_number(number) && is_short(url) => Err(
            no_repository("a change's whole address, c/PROJECT/+/NUMBER"),
        ),
        ["q", _, ..] | ["dashboard", "self"] if has_reviews => {
            Err(no_repository("a project's page"))
        }
        // `/a/` asks for authentication, so it stays in the clone URL.
        ["a", project @ ..] if !project.is_empty() => {
            Ok(verbatim(url, server, project)?.https(https_url(url, server, path)))
        }
        ["c", project @ ..]
        | ["plugins", "gitiles", project @ ..]
        | ["admin", "repos" | "projects", project @ ..]
            if has_reviews =>
        {
            verbatim(url, server, project)
        }
        _ => verbatim(url, server, path),
    }
}

/// The older interface keeps its pages after `#`, as in `#/admin/projects/tools/grain,branches`. A
/// change that is given by its number alone names no project.
fn route_in_fragment(url: &Url) -> Option<Vec<&str>> {
    let route = url.fragment.as_deref()?.strip_prefix('/')?;
    let names_project = route.starts_with("admin/projects/") || route.contains("/+/");
    let route = route.split(',').next()?.trim_end_matches('/');
    (url.segments.is_empty() && names_project).then(|| route.split('/').collect())
}

/// Whether `url` lacks the `+` that follows a project's name.
fn is_short(url: &Url) -> bool {
    route_in_fragment(url).is_none() && !url.path().contains(&"+")
}

/// `c/PROJECT/+/NUMBER`, and perhaps a patch set, or two that are compared.
pub(crate) fn change(url: &Url) -> Option<Page> {
    let path = route_in_fragment(url).unwrap_or_else(|| url.path());
    let marker = path.iter().position(|name| *name == "+")?;
    let (["c", _, ..], [_, number, rest @ ..]) = path.split_at(marker) else {
        return None;
    };
    let mut page = Page::new(PageKind::Review).with_number(number.parse().ok()?);
    page.version = rest
        .first()
        .and_then(|sets| sets.rsplit("..").next()?.parse().ok());
    Some(page)
}

fn page(url: &Url, _: &Location) -> Option<Page> {
    if let Some(change) = change(url) {
        return Some(change);
    }
    let marker = url.segments.iter().position(|name| name.starts_with('+'))?;
    let page = PAGES.page(url, marker)?;
    let path = url.path();
    Some(match path[marker..] {
        // With a slash after it, this would be the commit's files.
        ["+", _] if page.likely_ref_kind() == Some(RefKind::Commit) && !url.text.ends_with('/') => {
            commit_unless_compared(page)
        }
        [_, "refs", "changes", _, _, _, ref file @ ..] if page.kind == PageKind::File => {
            let mut page = page.at(&path[marker + 1..marker + 6].join("/"), None);
            if file.is_empty() {
                page.kind = PageKind::Directory;
            }
            page.with_path(&file.join("/"))
        }
        _ => page,
    })
}

fn commit_unless_compared(mut page: Page) -> Page {
    if page.kind == PageKind::Directory {
        page.kind = PageKind::Commit;
        page.ref_kind = Some(RefKind::Commit);
    }
    page
}

fn link(url: &Url, location: &Location, page: &Page) -> Option<String> {
    let project = names(location);
    let at_google = location.server.strip_suffix(".googlesource.com");
    if page.kind != PageKind::Review {
        let gitiles: &[&str] = match at_google {
            Some(_) => &[],
            None => &["plugins", "gitiles"],
        };
        let home = web_url(url, &location.server, &[gitiles, &project].concat());
        return Some(home + &PAGES.link(page)?);
    }
    let server = match at_google {
        Some(name) => [name, "-review.googlesource.com"].concat(),
        None => location.server.clone(),
    };
    let change = web_url(url, &server, &[&["c"], &project[..], &["+"]].concat());
    let patch_set = page.version.map(|set| format!("/{set}"));
    Some(format!(
        "{change}/{}{}",
        page.number?,
        patch_set.unwrap_or_default()
    ))
}

/// Each patch set has a ref, under the last two digits of the change's number.
fn review_ref(page: &Page) -> Option<String> {
    let number = page.number?;
    let patch_set = page.version.map_or("*".to_owned(), |set| set.to_string());
    Some(format!(
        "refs/changes/{:02}/{number}/{patch_set}",
        number % 100
    ))
}
