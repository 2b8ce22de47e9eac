use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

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
    /// Text in the path below the base. Letter case counts only if this has a capital.
    pub query: Option<String>,
    /// Labels, all of which it must have.
    pub labels: Vec<String>,
    /// Its linked profile.
    pub profile: Option<String>,
}

impl Filter {
    pub(super) fn admits_path(&self, segments: &[String]) -> bool {
        self.query.as_ref().is_none_or(|query| {
            let path = segments.join("/");
            if query.contains(char::is_uppercase) {
                path.contains(query)
            } else {
                path.to_lowercase().contains(query)
            }
        })
    }
}

fn lossy<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&path.to_string_lossy())
}
