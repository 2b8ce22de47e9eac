//! The parts of this machine that every sandbox has.

use std::{
    env,
    ffi::OsString,
    path::{Component, Path, PathBuf},
};

use crate::Spec;

/// Every sandbox can read these.
pub(crate) const SYSTEM: &[&str] = &[
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/etc",
    "/opt",
    "/nix/store",
    "/home/linuxbrew/.linuxbrew",
];
/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Whether the real path `path` can be read in every sandbox.
pub fn is_always_visible(path: &Path) -> bool {
    SYSTEM.iter().any(|directory| path.starts_with(directory))
}

/// The caller's `PATH`, less the directories that are not there inside. One that only leads to the
/// system's, as a Nix profile does, is replaced with where it leads.
pub(crate) fn search_path(spec: &Spec) -> OsString {
    // A single program may have been granted, without the rest of its directory.
    let holds_program =
        |directory: &Path, path: &Path| path.parent() == Some(directory) && path.is_file();
    let is_granted = |directory: &Path| {
        spec.rules.keys().any(|path| {
            path != "/tmp" && (directory.starts_with(path) || holds_program(directory, path))
        })
    };
    let find_inside = |directory: PathBuf| {
        // NixOS keeps its profiles in `/etc`, as links.
        if is_granted(&directory)
            || (is_always_visible(&directory) && !directory.starts_with("/etc"))
        {
            return Some(directory);
        }
        directory
            .canonicalize()
            .ok()
            .filter(|real| directory.is_absolute() && (is_always_visible(real) || is_granted(real)))
    };
    let own = env::var_os("PATH").unwrap_or_default();
    let mut directories = Vec::new();
    for directory in env::split_paths(&own)
        .filter_map(find_inside)
        .chain(env::split_paths(Spec::USUAL_PATH))
    {
        if !directories.contains(&directory) {
            directories.push(directory);
        }
    }
    env::join_paths(directories).unwrap_or_else(|_| Spec::USUAL_PATH.into())
}

/// If the links from the system's file `path` lead out of what a sandbox has, the first place that it
/// lacks. The real file has to be put there.
pub(crate) fn first_missing_hop(path: &Path) -> Option<PathBuf> {
    let mut hop = path.to_owned();
    for _ in 0..MOST_LINKS {
        let target = hop.read_link().ok()?;
        hop.pop();
        for part in target.components() {
            match part {
                Component::ParentDir => _ = hop.pop(),
                Component::CurDir => {}
                _ => hop.push(part),
            }
        }
        if !is_always_visible(&hop) {
            return Some(hop);
        }
    }
    None
}
