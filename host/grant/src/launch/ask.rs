//! A need as it is on this machine.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_net::{HostGrant, Target};

use crate::{Asker, Overlay, Right, keys::KeyUse};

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

impl Ask {
    pub(super) fn who(&self) -> Asker {
        Asker::Launch {
            plugin: self.plugin.clone(),
            need: self.name.clone(),
        }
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
    pub(super) fn rights(&self) -> Vec<Right> {
        let mut rights = Vec::new();
        rights.extend(self.read.iter().cloned().map(Right::Read));
        rights.extend(
            self.overlay
                .iter()
                .map(|path| Right::Overlay(Overlay::in_place(path))),
        );
        rights.extend(self.scratch.iter().cloned().map(Right::Scratch));
        for (path, keys) in self.copies.clone() {
            rights.push(Right::Copy(path, keys));
        }
        for (link, target) in self.links.clone() {
            rights.push(Right::Link(link, target));
        }
        rights.extend(self.hosts.iter().cloned().map(Right::Host));
        rights.extend(self.keys.iter().cloned().map(Right::Key));
        let (passed, own): (Vec<_>, Vec<_>) = self
            .variables
            .clone()
            .into_iter()
            .partition(|(name, _)| self.passed.contains(name));
        rights.extend(
            own.into_iter()
                .map(|(name, value)| Right::Variable(name, value)),
        );
        rights.extend(
            passed
                .into_iter()
                .map(|(name, value)| Right::Passed(name, value)),
        );
        for (path, content) in self.home_files.clone() {
            rights.push(Right::HomeFile(path, content));
        }
        if !self.arguments.is_empty() {
            rights.push(Right::Arguments(self.arguments.clone()));
        }
        rights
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
