//! Launchpad: a project, or `~user` and a project.

use paddock_sdk::{
    Result,
    forge::{Location, Url, encode_path},
};

use crate::common::{no_repository, verbatim};

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let path = url.path();
    let mut length = match path[..] {
        [_, "+git", ..] => 1,
        [user, ..] if user.starts_with('~') => 2,
        _ => 1,
    };
    // A source package or a named repository goes on from there; anything else is a cgit page.
    while matches!(path.get(length), Some(&("+source" | "+git"))) {
        length += 2;
    }
    let path = path
        .get(..length)
        .ok_or_else(|| no_repository("PROJECT or ~USER/PROJECT"))?;
    // The SSH login is the user's Launchpad name, which their SSH configuration supplies.
    Ok(verbatim(url, &url.host, path)?.ssh(format!("ssh://{}/{}", url.host, encode_path(path))))
}
