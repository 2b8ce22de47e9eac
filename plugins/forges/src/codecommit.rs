//! AWS CodeCommit: git URLs, the `codecommit::` remote helper, and console pages.

use paddock_sdk::{
    Result,
    forge::{Location, Url, encode_path},
};

use crate::common::no_repository;

/// `codecommit::REGION://[PROFILE@]REPO`
pub(crate) fn remote_helper(url: &Url) -> Result<Location> {
    match (url.scheme.strip_prefix("codecommit::"), &url.path()[..]) {
        (Some(region), [repo]) => Ok(locate(region, repo)),
        // The helper would take the region from the AWS profile, which a plugin cannot read.
        _ => Err(no_repository("codecommit::REGION://REPO")),
    }
}

/// `None` if the host is not CodeCommit's.
pub(crate) fn recognize(url: &Url) -> Option<Result<Location>> {
    let labels: Vec<&str> = url.host.split('.').collect();
    match labels[..] {
        [
            "git-codecommit" | "git-codecommit-fips",
            region,
            "amazonaws",
            "com",
        ]
        | ["git-codecommit", region, "amazonaws", "com", "cn"] => Some(match url.path()[..] {
            ["v1", "repos", repo] => Ok(locate(region, repo)),
            _ => Err(no_repository("v1/repos/REPO")),
        }),
        [ref prefix @ .., "console", "aws", "amazon", "com"] => {
            Some(console(url, prefix.last().copied()))
        }
        _ => None,
    }
}

fn console(url: &Url, host_region: Option<&str>) -> Result<Location> {
    let repo = match url.path()[..] {
        ["codesuite", "codecommit", "repositories", repo, ..] => Some(repo),
        ["codecommit", "home"] => url
            .fragment
            .as_deref()
            .and_then(|route| route.strip_prefix("/repository/")?.split(['/', '?']).next()),
        _ => None,
    };
    match (url.query_value("region").or(host_region), repo) {
        (Some(region), Some(repo)) => Ok(locate(region, repo)),
        _ => Err(no_repository(
            "a CodeCommit repository's page, with its region",
        )),
    }
}

fn locate(region: &str, repo: &str) -> Location {
    let server = format!(
        "git-codecommit.{region}.amazonaws.com{}",
        if region.starts_with("cn-") { ".cn" } else { "" }
    );
    let address = format!("{server}/v1/repos/{}", encode_path([repo]));
    Location::new(&server, [""; 0], repo)
        .https(format!("https://{address}"))
        .ssh(format!("ssh://{address}"))
}
