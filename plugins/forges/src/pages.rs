//! What the forges' pages have in common.

use std::sync::LazyLock;

use paddock_sdk::forge::{Location, Page, Patterns, Url};

use crate::common::{https_url, names};

/// One forge's pages. Each function gets a URL of the repository, and the place that was found for it.
pub(crate) struct Grammar {
    pub(crate) page: fn(&Url, &Location) -> Option<Page>,
    pub(crate) link: fn(&Url, &Location, &Page) -> Option<String>,
    pub(crate) review_ref: fn(&Page) -> Option<String>,
}

/// Patterns that are compiled at first use, which never comes if only a place is asked for.
pub(crate) type Table = LazyLock<Patterns>;

macro_rules! table {
    ($($row:expr),+ $(,)?) => {
        std::sync::LazyLock::new(|| $crate::pages::compile(&[$($row),+]))
    };
}
pub(crate) use table;

pub(crate) fn compile(rows: &[(&str, &str)]) -> Patterns {
    Patterns::new(rows.iter().copied()).expect("the tests use every table")
}

/// A web address on `server`. It is cleartext only if `url` is, and is on that same server.
pub(crate) fn web_url(url: &Url, server: &str, path: &[&str]) -> String {
    with_scheme_of(url, server, https_url(url, server, path))
}

/// The repository's own page, on a forge where that is its names and nothing else.
pub(crate) fn home(url: &Url, location: &Location) -> String {
    web_url(url, &location.server, &names(location))
}

/// The repository's own page, on a forge where that is its clone URL.
pub(crate) fn clone_url_as_home(url: &Url, location: &Location) -> Option<String> {
    let https = location.https_url.clone()?;
    Some(with_scheme_of(url, &location.server, https))
}

fn with_scheme_of(url: &Url, server: &str, https: String) -> String {
    if url.scheme == "http" && url.host == server {
        https.replacen("https", "http", 1)
    } else {
        https
    }
}

/// `DIRECTORY/NUMBER/LEAF`, which is how most forges name a review's ref.
pub(crate) fn numbered_ref(directory: &str, page: &Page, leaf: &str) -> Option<String> {
    Some(format!("{directory}/{}/{leaf}", page.number?))
}

/// A rendered document shows no lines, so a link to one of its lines needs `query`.
pub(crate) fn as_source(link: String, page: &Page, query: &str) -> String {
    const RENDERED: [&str; 5] = ["adoc", "markdown", "md", "org", "rst"];
    let extension = page.path.as_ref().and_then(|path| path.rsplit_once('.'));
    let is_rendered = extension
        .is_some_and(|(_, extension)| RENDERED.contains(&&*extension.to_ascii_lowercase()));
    match link.split_once('#') {
        Some((address, lines)) if is_rendered => format!("{address}?{query}#{lines}"),
        _ => link,
    }
}

/// In a comparison, `OWNER:BRANCH` is a branch of a fork, and so no ref of this repository.
pub(crate) fn without_fork(mut page: Page) -> Page {
    page.base.take_if(|base| base.contains(':'));
    if page.reference.take_if(|name| name.contains(':')).is_some() {
        page.ref_kind = None;
    }
    page
}
