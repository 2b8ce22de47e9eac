use std::path::{Path, PathBuf};

use paddock_common::Result;
use serde::{Serialize, Serializer};

use crate::{Repos, Repository};

/// A repository under the root. It serialises as the output of `paddock list --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// Absolute, and spelt as the root was.
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    /// The first directory below the base, or empty if that is the repository itself.
    pub server: String,
    /// The directories between the server and the repository.
    pub namespace: Vec<String>,
    /// The repository's name.
    pub repo: String,
    /// The version control system, in the words of the plugin that detected it.
    pub vcs: String,
    /// The profile of the longest link that holds it.
    pub linked_profile: Option<String>,
    /// Whether it is its organisation's workspace repository.
    pub is_workspace_git: bool,
    /// There if they were asked for.
    #[serde(flatten)]
    pub details: Option<Details>,
}

/// What takes more reading to know.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Details {
    /// What `git remote get-url` would print, less credentials. That is for `origin`, or without it for
    /// the remote that the current branch follows, or else for the first.
    pub remote_url: Option<String>,
    /// From the discovery plugins, sorted.
    pub labels: Vec<String>,
}

/// Which repositories to list. The default takes them all.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Text in the path below the base. Letter case counts only if this has a capital. A URL
    /// stands for its repository's path.
    pub query: Option<String>,
    /// Labels, all of which it must have.
    pub labels: Vec<String>,
    /// Its linked profile.
    pub profile: Option<String>,
}

/// What a [`Filter::query`] asks of a path.
pub(super) enum Query<'a> {
    Text(&'a str),
    Repository(Box<Repository>),
}

impl<'a> Query<'a> {
    pub(super) fn new(text: &'a str, repos: &Repos) -> Result<Self> {
        if !text.contains(':') {
            return Ok(Self::Text(text));
        }
        match repos.resolver()?.resolve(text) {
            Ok(repository) => Ok(Self::Repository(repository.into())),
            Err(error) if text.contains("://") => Err(error),
            // A mere colon may also be part of some path.
            Err(_) => Ok(Self::Text(text)),
        }
    }

    pub(super) fn admits(&self, segments: &[String]) -> bool {
        let path = segments.join("/");
        match self {
            Self::Text(text) if text.contains(char::is_uppercase) => path.contains(text),
            Self::Text(text) => path.to_lowercase().contains(text),
            // A bare clone keeps its `.git`.
            Self::Repository(repository) => {
                repository.is_at(path.strip_suffix(".git").unwrap_or(&path).as_ref())
            }
        }
    }
}

fn lossy<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&path.to_string_lossy())
}
