//! Phabricator and Phorge: `/source/NAME`.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{conventional, no_repository, verbatim};

pub(crate) fn repository(url: &Url) -> Result<Location> {
    match url.path()[..] {
        ["source", name, ..] => {
            let mut location = conventional(url, &url.host, &["source", name])?;
            location.ignores_case = false;
            Ok(location)
        }
        // A page under a callsign lacks the name that its clone URL has.
        ref path @ ["diffusion", _, name] if name.ends_with(".git") || !url.is_web() => {
            verbatim(url, &url.host, path)
        }
        _ => Err(no_repository("source/NAME, or a clone URL")),
    }
}

/// Whether `path` is that of a repository's page, on a host that is not known to run Phabricator.
pub(crate) fn is_page(path: &[&str]) -> bool {
    matches!(
        path,
        [
            "source",
            _,
            "browse" | "history" | "branches" | "manage",
            _,
            ..
        ]
    )
}
