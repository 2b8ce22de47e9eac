//! Hugging Face: models, datasets and spaces.

use paddock_sdk::{
    Result,
    forge::{Location, Url, ssh_url},
};

use crate::common::{no_repository, verbatim};

/// The pages that a revision follows.
const PAGES: [&str; 6] = ["blob", "commit", "commits", "raw", "resolve", "tree"];

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let path = url.path();
    let has_kind = matches!(path[..], ["datasets" | "spaces", ..]);
    let (kind, names) = path.split_at(usize::from(has_kind));
    let repository = |names: &[&str]| at(url, &[kind, names].concat());
    match *names {
        // The oldest repositories have no owner. Only `.git` tells their address from an owner's.
        [repo, page, revision, ..] if PAGES.contains(&page) && !PAGES.contains(&revision) => {
            repository(&[&format!("{repo}.git")])
        }
        [repo] if repo.ends_with(".git") => repository(&[repo]),
        [owner, repo, ..] => repository(&[owner, repo]),
        _ => Err(no_repository(
            "OWNER/REPO, after datasets/ or spaces/ if it is one",
        )),
    }
}

fn at(url: &Url, path: &[&str]) -> Result<Location> {
    Ok(verbatim(url, "huggingface.co", path)?
        .ssh(ssh_url("hf.co", path))
        .ignoring_case())
}
