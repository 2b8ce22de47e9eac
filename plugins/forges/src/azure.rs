//! Azure DevOps, under its present name, its `visualstudio.com` name, and self-hosted.

use paddock_sdk::{
    Result,
    forge::{Location, Url, authority, encode_path},
};

use crate::common::{https_url, no_repository};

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
