//! A need as it is on this machine.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_net::{HostGrant, Target};

use super::Part;

/// Every path here is real, and has been found fit to grant. It need not exist.
#[derive(Clone, Default)]
pub(super) struct Ask {
    pub(super) plugin: String,
    pub(super) name: String,
    pub(super) requires_network: bool,
    /// Where the user's shell finds the command's own program, if the need names that.
    pub(super) program: Option<PathBuf>,
    pub(super) read: Vec<PathBuf>,
    pub(super) overlay: Vec<PathBuf>,
    pub(super) scratch: Vec<PathBuf>,
    /// Each settings file, with the keys to keep.
    pub(super) copies: BTreeMap<PathBuf, Vec<String>>,
    /// The symlinks by which the user's programs name those paths.
    pub(super) links: BTreeMap<PathBuf, PathBuf>,
    /// `None` where there is nothing to set just now. Consent covers the name all the same.
    pub(super) variables: BTreeMap<String, Option<String>>,
    /// The names of the user's variables among them.
    pub(super) passed: Vec<String>,
    pub(super) hosts: Vec<HostGrant>,
    pub(super) keys: Vec<KeyUse>,
    pub(super) home_files: BTreeMap<String, String>,
    pub(super) arguments: Vec<String>,
    /// What it asks for and can never have, in words.
    pub(super) refused: Vec<String>,
    /// What the user should know once it is granted.
    pub(super) notes: Vec<String>,
}

/// One of the user's keys, for one host and port.
#[derive(Clone)]
pub(super) struct KeyUse {
    pub(super) name: String,
    pub(super) target: Target,
    pub(super) source: KeySource,
    /// Whether the user's settings give the key this host.
    pub(super) is_bound_by_user: bool,
}

#[derive(Clone)]
pub(super) enum KeySource {
    Value(String),
    File(PathBuf),
}

impl Ask {
    pub(super) fn who(&self) -> String {
        format!("{} (plugin {})", self.name, self.plugin)
    }

    pub(super) fn is_same_need(&self, other: &Self) -> bool {
        self.plugin == other.plugin && self.name == other.name
    }

    /// Whether it lets a command read what is at the real path `path`.
    pub(super) fn shows(&self, path: &Path) -> bool {
        self.read
            .iter()
            .chain(&self.overlay)
            .any(|top| path.starts_with(top))
    }

    /// What the user agrees to.
    ///
    /// A plugin knows no secret, so the content of a file or of a variable gives a command nothing of the
    /// user's. That may differ between agents without a new question.
    pub(super) fn parts(&self) -> Vec<Part> {
        let who = self.who();
        let mut parts = Vec::new();
        for (kind, paths) in [
            ("read", &self.read),
            ("overlay", &self.overlay),
            ("scratch", &self.scratch),
        ] {
            parts.extend(
                paths
                    .iter()
                    .map(|path| Part::new(kind, path.display(), &who)),
            );
        }
        for (path, keys) in &self.copies {
            parts.push(Part::new(
                "copy",
                format!("{} (only {})", path.display(), keys.join(" ")),
                &who,
            ));
        }
        parts.extend(self.hosts.iter().map(|host| Part::new("host", host, &who)));
        parts.extend(self.keys.iter().map(|key| {
            Part::new(
                "key",
                format!("{}@{}", key.name, host_and_port(&key.target)),
                &who,
            )
        }));
        let own = self
            .variables
            .keys()
            .filter(|name| !self.passed.contains(name));
        parts.extend(own.map(|name| Part::new("variable", name, &who)));
        parts.extend(self.passed.iter().map(|name| Part::new("pass", name, &who)));
        parts.extend(
            self.home_files
                .keys()
                .map(|path| Part::new("home file", path, &who)),
        );
        if !self.arguments.is_empty() {
            parts.push(Part::new("arguments", self.arguments.join(" "), &who));
        }
        parts
    }
}

/// Always with the port, so that a key for HTTPS is never sent by plain HTTP.
pub(super) fn host_and_port(target: &Target) -> String {
    let (host, port) = (target.host(), target.port());
    if host.contains(':') {
        format!("[{host}]:{port}")
    } else {
        format!("{host}:{port}")
    }
}
