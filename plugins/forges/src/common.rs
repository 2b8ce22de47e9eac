//! The shapes that several forges share.

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Url, authority, encode_path, ssh_url},
};

/// The failure for a URL that stops short of a repository. `shape` is what would name one.
pub(crate) fn no_repository(shape: &str) -> Failure {
    Failure::new(
        "url_invalid",
        format!("it names no repository; expected {shape}"),
    )
}

/// The part of `path` before its first page marker.
pub(crate) fn before<'a>(path: &'a [&'a str], is_marker: impl Fn(&str) -> bool) -> &'a [&'a str] {
    &path[..path
        .iter()
        .position(|name| is_marker(name))
        .unwrap_or(path.len())]
}

/// Whether `name` is all digits.
pub(crate) fn is_number(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_digit())
}

/// An HTTPS URL on `server`. A port carries over only from a web URL of that same host.
pub(crate) fn https_url(url: &Url, server: &str, path: &[&str]) -> String {
    let port = url.port.filter(|_| url.is_web() && url.host == server);
    // There is room for a `.git`, which most callers add.
    let mut text = String::with_capacity(96);
    text.push_str("https://");
    text.push_str(&authority(server, port));
    text.push('/');
    text.push_str(&encode_path(path));
    text
}

/// The repository at `path`, with clone URLs that spell `path` as it was typed.
pub(crate) fn verbatim(url: &Url, server: &str, path: &[&str]) -> Result<Location> {
    let (repo, namespace) = path
        .split_last()
        .ok_or_else(|| no_repository("a path after the host"))?;
    Ok(Location::new(server, namespace, repo)
        .https(https_url(url, server, path))
        .ssh(ssh_url(server, path)))
}

/// The repository at `path` on a forge that ignores case, and whose clone URLs end in `.git`.
pub(crate) fn conventional(url: &Url, server: &str, path: &[&str]) -> Result<Location> {
    let mut location = verbatim(url, server, path)?.ignoring_case();
    for clone_url in [&mut location.https_url, &mut location.ssh_url]
        .into_iter()
        .flatten()
    {
        if !clone_url.ends_with(".git") {
            clone_url.push_str(".git");
        }
    }
    Ok(location)
}

/// `OWNER/REPO`; the rest is a page.
pub(crate) fn owner_and_repo(url: &Url, server: &str) -> Result<Location> {
    match url.path()[..] {
        [owner, repo, ..] => conventional(url, server, &[owner, repo]),
        _ => Err(no_repository("OWNER/REPO")),
    }
}

/// The namespace and then the repository's own name.
pub(crate) fn names(location: &Location) -> Vec<&str> {
    let namespace = location.namespace.iter().map(String::as_str);
    namespace.chain([location.repo.as_str()]).collect()
}
