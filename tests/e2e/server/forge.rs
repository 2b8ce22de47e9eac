//! A git server that takes pushes and LFS files, on a site's repositories.

use std::{fs, path::PathBuf, process::Stdio};

use super::{Site, harness::Killed};
use crate::support::repository;

pub(super) struct Forge {
    /// `ADDRESS:PORT`.
    pub(super) host: String,
    seen: PathBuf,
    _process: Killed,
}

impl Forge {
    pub(super) fn start(site: &Site, address: &str) -> Self {
        let script = repository().join("tests/servers/forge.py");
        let mut command = site
            .home
            .program("python3", &[script.to_str().unwrap(), address, "remotes"]);
        let mut process = Killed(command.stdout(Stdio::piped()).spawn().unwrap());
        let port = process.first_line();
        Self {
            host: format!("{address}:{port}"),
            seen: site.home.path(format!("remotes/seen-{port}")),
            _process: process,
        }
    }

    /// The URL of `path`, with the credentials in it.
    pub(super) fn url(&self, path: &str) -> String {
        format!("http://dev:s3cret@{}/{path}", self.host)
    }

    /// The requests so far, each with its credentials.
    pub(super) fn seen(&self) -> String {
        fs::read_to_string(&self.seen).unwrap_or_default()
    }
}
