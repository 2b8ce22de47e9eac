//! GitHub, GitHub Enterprise and gists.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{conventional, https_url, no_repository, owner_and_repo};

/// Parts of the site that have an owner's place in the URL.
const SITE_PAGES: [&str; 5] = ["marketplace", "orgs", "settings", "sponsors", "topics"];

pub(crate) fn repository(url: &Url, server: &str) -> Result<Location> {
    match url.segments.first() {
        Some(owner) if SITE_PAGES.contains(&owner.as_str()) => Err(no_repository("OWNER/REPO")),
        _ => owner_and_repo(url, server),
    }
}

/// A gist is known by its id alone; the owner in front of it is optional.
pub(crate) fn gist(url: &Url) -> Result<Location> {
    let path = url.path();
    let length = match path[..] {
        [] => return Err(no_repository("a gist's id")),
        [_] | [_, "raw" | "revisions" | "archive", ..] => 1,
        _ => 2,
    };
    let location = conventional(url, &url.host, &path[length - 1..length])?;
    Ok(if length == 2 && url.is_web() {
        location.https(https_url(url, &url.host, &path[..2]))
    } else {
        location
    })
}
