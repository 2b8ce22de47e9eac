//! What a command goes without, in one line.

use std::{
    env,
    path::{Path, PathBuf},
};

use paddock_common::store;
use paddock_fs::{Scope, can_hold_credentials};
use paddock_runtime::Programs;
use paddock_sandbox::{Spec, is_always_visible};

use super::{
    Launch,
    ask::Ask,
    machine::{Machine, is_program},
};
use crate::{Grant, Right};

/// A program that the user's shell would run, and that the command cannot see.
pub(super) struct Unseen {
    path: PathBuf,
    /// The directories that are missing: its own, and that of the file it leads to. None is listed if
    /// one of them can hold credentials.
    directories: Vec<PathBuf>,
    /// Whether consent to what the plugins ask for would bring it.
    pub(super) is_asked_for: bool,
    /// The program of the same name that runs in its place.
    pub(super) stand_in: Option<PathBuf>,
}

impl Unseen {
    pub(super) fn find(
        name: &str,
        machine: &Machine,
        scope: &Scope,
        grant: &Grant,
        launch: &Launch,
    ) -> Option<Self> {
        // The user's shell passes over no directory.
        let as_shell = Machine {
            untrusted: Vec::new(),
            ..machine.clone()
        };
        let program = as_shell.find(name)?;
        let path = PathBuf::from(program.path);
        let real = PathBuf::from(program.real_path);
        let first_link = store::real_path(path.parent()?).join(path.file_name()?);
        let roots = scope.roots();
        let is_granted = |place: &Path| {
            let overlays = grant.rights().filter_map(|right| match right {
                Right::Overlay(overlay) => Some(&overlay.source),
                _ => None,
            });
            let mut tops = roots.iter().map(|root| &root.path).chain(overlays);
            is_always_visible(place) || tops.any(|top| place.starts_with(top))
        };
        let is_in = |asks: &[Ask], place: &Path| {
            asks.iter()
                .any(|ask| ask.shows(place) || ask.links.contains_key(place))
        };
        let mut missing = vec![first_link, real];
        missing.retain(|place| !is_granted(place) && !is_in(&launch.granted, place));
        if missing.is_empty() {
            return None;
        }

        let mut directories: Vec<_> = missing
            .iter()
            .filter_map(|place| place.parent().map(Path::to_owned))
            .collect();
        directories.dedup();
        if directories
            .iter()
            .any(|directory| can_hold_credentials(directory, &machine.dirs))
        {
            directories.clear();
        }
        let usual = env::split_paths(Spec::USUAL_PATH);
        let mut others = machine
            .search_path()
            .chain(usual)
            .map(|directory| directory.join(name));
        Some(Self {
            is_asked_for: missing.iter().all(|place| is_in(&launch.pending, place)),
            stand_in: others.find(|other| {
                *other != path && is_program(other) && is_granted(&store::real_path(other))
            }),
            path,
            directories,
        })
    }

    /// `is_enough` says that the program would work if it could only be read.
    fn describe(&self, is_enough: bool) -> String {
        let path = self.path.display();
        let flags: Vec<_> = self
            .directories
            .iter()
            .map(|directory| format!("--read {}", directory.display()))
            .collect();
        let flags = flags.join(" ");
        match &self.stand_in {
            Some(other) if self.is_asked_for || flags.is_empty() => {
                format!("{} runs in place of your {path}", other.display())
            }
            Some(other) => format!(
                "{} runs in place of your {path}, which {flags} would grant",
                other.display()
            ),
            None if !is_enough || flags.is_empty() => format!("the command cannot see {path}"),
            None => format!("the command cannot see {path}, which {flags} would grant"),
        }
    }
}

/// The user's program `name`, if it lies in a directory that the user has let the command write.
pub(super) fn passed_over(name: &str, machine: &Machine, scope: &Scope) -> Option<PathBuf> {
    let mut on_path = machine.search_path().map(|directory| directory.join(name));
    let path = on_path.find(|path| !name.contains('/') && is_program(path))?;
    let real = store::real_path(&path);
    let is_writable = scope.allows_writing_in(&real) && !real.starts_with(scope.project_root());
    (is_writable && machine.follow(&path).is_none()).then_some(path)
}

impl Launch {
    /// What the user should know before the command starts.
    pub fn warnings(&self) -> Vec<String> {
        let notes = self.granted.iter().flat_map(|ask| &ask.notes);
        let mut warnings: Vec<String> = self.obstacles.iter().chain(notes).cloned().collect();
        let is_enough = !self.pending.iter().any(|ask| ask.requires_network);
        let mut sentences: Vec<String> = self
            .unseen
            .iter()
            .map(|unseen| unseen.describe(is_enough))
            .collect();
        sentences.extend(self.passed_over.iter().map(|path| {
            format!(
                "the command can write {}, so it gets no toolchain for that program",
                path.display()
            )
        }));
        if !self.pending.is_empty() {
            let name = |ask: &Ask| match (self.is_granted(ask), ask.requires_network) {
                (true, _) => format!("a part of {}", ask.name),
                (false, true) => format!("what {} needs", ask.name),
                (false, false) => ask.name.clone(),
            };
            let names: Vec<_> = self.pending.iter().map(name).collect();
            sentences.push(format!(
                "this runs without {}; `exec` or `agent run` shows that with --dry-run, and grants it for this repository with --yes",
                names.join(", ")
            ));
        }
        warnings.extend((!sentences.is_empty()).then(|| sentences.join("; ")));
        warnings
    }
}
