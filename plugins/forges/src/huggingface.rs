//! Hugging Face: models, datasets and spaces.

use paddock_sdk::{
    Result,
    forge::{Location, Url, ssh_url},
};

use crate::common::{no_repository, verbatim};

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let path = url.path();
    let length = if matches!(path[..], ["datasets" | "spaces", ..]) {
        3
    } else {
        2
    };
    let path = path
        .get(..length)
        .ok_or_else(|| no_repository("OWNER/REPO, after datasets/ or spaces/ if it is one"))?;
    Ok(verbatim(url, "huggingface.co", path)?
        .ssh(ssh_url("hf.co", path))
        .ignoring_case())
}
