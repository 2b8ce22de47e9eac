//! The checks of what a plugin says about pages.

use std::fmt;

use paddock_common::{Error, Reason, Result, text};
use paddock_git::{branch_ref, is_ref_name};
use paddock_runtime::Manifest;
use paddock_url::{Page, PageKind, Url};

use crate::resolve::require_declared;

/// More than any browser or file system takes.
const LONGEST: usize = 16 << 10;

/// Where a forge keeps the commits of a review. Each name is a valid one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReviewRef {
    /// This ref is the review's head.
    Head(String),
    /// Each version has a numbered ref in this directory, and the highest counts.
    Newest(String),
    /// This ref is a trial merge, whose second parent is the review's head.
    Merged(String),
}

impl ReviewRef {
    pub(crate) fn check(text: &str) -> Result<Self> {
        let (name, review_ref): (_, fn(String) -> Self) =
            match (text.strip_suffix("/*"), text.strip_suffix("^2")) {
                (Some(directory), _) => (directory, Self::Newest),
                (_, Some(merge)) => (merge, Self::Merged),
                _ => (text, Self::Head),
            };
        if !is_ref_name(name) || !is_plain(name) {
            return Err(refused(
                "the review's ref",
                text,
                "is not the full name of a ref",
            ));
        }
        Ok(review_ref(name.to_owned()))
    }
}

/// As the plugin gave it.
impl fmt::Display for ReviewRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Head(name) => f.write_str(name),
            Self::Newest(directory) => write!(f, "{directory}/*"),
            Self::Merged(name) => write!(f, "{name}^2"),
        }
    }
}

/// Returns `page` if its refs are valid, its path stays inside the repository, and it has what its kind needs.
pub(crate) fn check_page(mut page: Page) -> Result<Page> {
    for name in [&page.reference, &page.base].into_iter().flatten() {
        if !is_short_ref_name(name) {
            return Err(refused(
                "the ref",
                name,
                "is no name of a branch, a tag or a commit",
            ));
        }
    }
    page.path.take_if(|path| path.is_empty());
    if let Some(path) = page.path.as_ref().filter(|path| !stays_inside(path)) {
        return Err(refused(
            "the path",
            path,
            "is not that of a file in the repository",
        ));
    }
    let has_good_lines = match (page.line, page.end_line) {
        (Some(line), end) => line > 0 && end.is_none_or(|end| end >= line),
        (None, end) => end.is_none(),
    };
    let lack = match page.kind {
        _ if !has_good_lines => "lines that count upwards from 1",
        PageKind::File if page.path.is_none() => "a path",
        PageKind::Commit if page.reference.is_none() => "a ref",
        PageKind::Review | PageKind::Issue if page.number.is_none() => "a number",
        PageKind::NewReview => {
            page.kind = PageKind::Compare;
            return Ok(page);
        }
        _ => return Ok(page),
    };
    let kind = page.kind.as_str();
    Err(Reason::PLUGIN_ANSWER_INVALID.error(format!("a page of the kind {kind} needs {lack}")))
}

/// Returns `link` if it is a web address on a host of the plugin's, which a browser would agree on.
pub(crate) fn check_link(link: String, manifest: &Manifest) -> Result<String> {
    let refuse = |why| refused("the link", &paddock_url::redact(&link), why);
    if !link.starts_with("https://") && !link.starts_with("http://") {
        return Err(refuse("is not https or http"));
    }
    if !is_plain(&link) || link.contains(|c: char| c.is_whitespace() || c == '\\') {
        return Err(refuse("holds a character that has to be percent-encoded"));
    }
    match Url::parse_with_credentials(&link) {
        Ok((url, None)) => require_declared(&url.host, manifest)?,
        _ => return Err(refuse("has a login, or a malformed host")),
    }
    Ok(link)
}

/// `HEAD` counts, since forges take it for the default branch.
pub(super) fn is_short_ref_name(name: &str) -> bool {
    is_ref_name(&branch_ref(name)) && !name.starts_with('-') && is_plain(name)
}

fn stays_inside(path: &str) -> bool {
    let is_name =
        |name: &str| !matches!(name, "" | "." | "..") && !name.eq_ignore_ascii_case(".git");
    path.split('/').all(is_name) && is_plain(path)
}

fn is_plain(value: &str) -> bool {
    value.len() <= LONGEST && !value.contains(text::is_control)
}

fn refused(what: &str, value: &str, why: &str) -> Error {
    let shown = &value[..value.floor_char_boundary(200)];
    Reason::PLUGIN_ANSWER_INVALID.error(format!("{what} {shown:?} {why}"))
}

#[cfg(test)]
mod tests {
    use paddock_common::TomlFile;

    use super::*;

    fn file(reference: &str, path: &str) -> Page {
        Page::new(PageKind::File)
            .at(reference, None)
            .with_path(path)
    }

    #[test]
    fn a_page_needs_a_valid_ref_and_a_path_inside_the_repository() {
        assert!(check_page(file("fix/é#1%", "a b/..c/.github")).is_ok());
        for reference in [
            "",
            "-x",
            "a..b",
            "a b",
            "a:b",
            "a^",
            "@{1}",
            "a/",
            "a\u{202e}",
        ] {
            assert!(check_page(file(reference, "a")).is_err(), "{reference:?}");
        }
        for path in ["", "/etc", "../a", "a/../..", "a//b", ".GIT/config", "a\nb"] {
            assert!(check_page(file("main", path)).is_err(), "{path:?}");
        }
        assert!(check_page(file("main", "a").with_lines(0, None)).is_err());
        assert!(check_page(Page::new(PageKind::Review)).is_err());
    }

    #[test]
    fn a_review_ref_is_a_full_name_with_at_most_one_known_ending() {
        for name in [
            "refs/pull/7/head",
            "refs/changes/07/7/*",
            "refs/pull/7/merge^2",
        ] {
            assert_eq!(ReviewRef::check(name).unwrap().to_string(), name);
        }
        for name in [
            "pull/7",
            "+refs/a",
            "refs/a:refs/heads/main",
            "refs/*/a",
            "refs/a^2^2",
            "refs/*",
        ] {
            assert!(ReviewRef::check(name).is_err(), "{name}");
        }
    }

    #[test]
    fn a_link_is_a_web_address_on_a_declared_host() {
        let text = b"name = 'a'\nversion = '1'\nkind = 'forge'\nhosts = ['ours.test']";
        let manifest = Manifest::from_file(TomlFile::parse("plugin.toml", text)).unwrap();
        let check = |link: &str| check_link(link.to_owned(), &manifest);
        assert!(check("http://ours.test:3000/a@b?c#d").is_ok());
        for link in [
            "https://other.test/ours.test",
            "https://ours.test@other.test/",
            "https://other.test\\@ours.test/",
            "https://other.test#@ours.test/",
            "https://me@ours.test/",
            "git+https://ours.test/",
            "javascript://ours.test/",
            "--help",
            "https://ours.test/a b",
            "https://ours.test/\u{1b}[2J",
        ] {
            assert!(check(link).is_err(), "{link}");
        }
    }
}
