//! Bitbucket Server and Data Center. Bitbucket Cloud is plain `OWNER/REPO`.

use paddock_sdk::{
    Result,
    forge::{Location, Url, authority, encode_path},
};

use crate::common::{https_url, no_repository};

const SSH_PORT: u16 = 7999;

/// A server known to run Bitbucket, which may sit under a context path such as `/bitbucket`.
pub(crate) fn server(url: &Url) -> Result<Location> {
    let path = url.path();
    let found = (0..path.len()).find_map(|context| web_form(url, context));
    match (found, &path[..]) {
        (Some(location), _) => Ok(location),
        (None, [key, repo]) => Ok(locate(url, &[], &key.to_ascii_lowercase(), repo)),
        _ => Err(no_repository("scm/KEY/REPO or projects/KEY/repos/REPO")),
    }
}

/// The web URLs that only Bitbucket has, after `context` segments.
pub(crate) fn web_form(url: &Url, context: usize) -> Option<Location> {
    let path = url.path();
    let (context, rest) = path.split_at(context);
    let (key, repo) = match rest {
        _ if !url.is_web() => return None,
        ["scm", key, repo] | ["projects", key, "repos", repo, ..] => {
            (key.to_ascii_lowercase(), repo)
        }
        ["users", name, "repos", repo, ..] => (["~", name].concat(), repo),
        _ => return None,
    };
    Some(locate(url, context, &key, repo))
}

fn locate(url: &Url, context: &[&str], key: &str, repo: &str) -> Location {
    let location = Location::new(&url.host, [key], repo).ignoring_case();
    let repo = [&location.repo, ".git"].concat();
    location
        .https(https_url(
            url,
            &url.host,
            &[context, &["scm", key, &repo]].concat(),
        ))
        .ssh(format!(
            "ssh://git@{}/{}",
            authority(&url.host, Some(SSH_PORT)),
            encode_path([key, &repo])
        ))
}
