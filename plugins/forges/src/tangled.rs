//! Tangled: `OWNER/REPO`, where the owner is a handle that may be written with `@`.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};

use crate::common::{no_repository, verbatim};

pub(crate) fn repository(url: &Url, server: &str) -> Result<Location> {
    match url.path()[..] {
        [owner, repo, ..] => verbatim(url, server, &[owner.trim_start_matches('@'), repo]),
        _ => Err(no_repository("OWNER/REPO")),
    }
}
