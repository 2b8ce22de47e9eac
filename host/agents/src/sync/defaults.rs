//! Making the inner git directory, and passing on the repository's settings, rules and hooks.
//!
//! Each is written when it changes outside. In between, the agent's own changes to it stay.

use std::{
    collections::BTreeMap,
    fs, mem,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Result, nofollow};
use paddock_git::{Level, Setting, Settings, render, set_in_file};

use super::{Pass, Role, hooks::Hooks, state::Known};

const LARGEST_CONFIG: u64 = 16 << 20;

/// These say how one work tree is checked out, so they are taken from the workspace, and only once.
const OF_THE_CHECKOUT: [&str; 3] = [
    "core.sparsecheckout",
    "core.sparsecheckoutcone",
    "index.sparse",
];

/// By their paths in the git directory.
pub(super) type Files = BTreeMap<String, Provided>;

/// What is put into the inner git directory.
pub(super) enum Provided {
    /// A file's content and its mode.
    File(Vec<u8>, u32),
    /// A symlink's target.
    Link(PathBuf),
}

impl Provided {
    fn digest(&self) -> Digest {
        match self {
            Self::File(content, mode) => {
                Digest::of([content.as_slice(), &mode.to_le_bytes()].concat())
            }
            Self::Link(target) => Digest::of(target.as_os_str().as_encoded_bytes()),
        }
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        match self {
            Self::File(content, mode) => nofollow::replace(path, *mode, content.as_slice()),
            Self::Link(target) => {
                nofollow::remove_file(path)?;
                nofollow::create_link(path, target).map(drop)
            }
        }
    }
}

pub(super) fn install_defaults(pass: Pass, known: &mut Known) -> Result<()> {
    let link = pass.link;
    // Whether it is new or the agent has wiped it, nothing that is missing there counts as deleted.
    if link.inside().head().is_none() || nofollow::metadata(&link.inner.join("refs")).is_none() {
        *known = Known {
            given_up: mem::take(&mut known.given_up),
            ..Known::default()
        };
        nofollow::create_dir(&link.inner.join("refs/heads"))?;
        nofollow::create_dir(&link.inner.join("refs/tags"))?;
    }
    borrow_objects(pass)?;
    if nofollow::metadata(&link.inner.join("config")).is_none() {
        write_config(pass, known)?;
    }
    if link.role == Role::Submodule {
        return Ok(());
    }
    update_files(pass, known)?;
    // The agent may have broken its own file, which puts no work at risk.
    update_config(pass, known)
        .unwrap_or_else(|error| log::warn!("the agent's git settings are out of date: {error}"));
    Ok(())
}

fn borrow_objects(pass: Pass) -> Result<()> {
    let mut list = Vec::new();
    for store in pass.link.stores() {
        list.extend(pass.git.place_inside(&store).as_os_str().as_encoded_bytes());
        list.push(b'\n');
    }
    let file = pass.link.inner.join("objects/info/alternates");
    if nofollow::read(&file, LARGEST_CONFIG)
        .ok()
        .flatten()
        .as_ref()
        != Some(&list)
    {
        nofollow::create_dir(&pass.link.inner.join("objects/pack"))?;
        nofollow::replace(&file, 0o666, list.as_slice())?;
    }
    Ok(())
}

fn write_config(pass: Pass, known: &mut Known) -> Result<()> {
    let link = pass.link;
    let outer = Settings::in_git_dir(&link.outer)?;
    let given = match link.role {
        Role::Submodule => outer.portable(Level::Repository),
        Role::Worktree | Role::Clone => repository_settings(pass)?,
    };
    let of_checkout = OF_THE_CHECKOUT
        .into_iter()
        .filter_map(|key| Some(Setting::new(key, outer.get(key)?)));
    // Nothing outlives a command, so housekeeping in the background would be killed with its locks held.
    let in_foreground =
        ["gc.autoDetach", "maintenance.autoDetach"].map(|key| Setting::new(key, "false"));
    let lines: Vec<Setting> = of_checkout
        .chain(in_foreground)
        .chain(given.clone())
        .collect();
    for name in ["info/sparse-checkout", "shallow"] {
        if let Ok(content) = fs::read(link.outer.join(name)) {
            nofollow::replace(&link.inner.join(name), 0o666, content.as_slice())?;
        }
    }
    let text = format!("{}{}", link.format().config(), render(&lines));
    nofollow::replace(&link.inner.join("config"), 0o666, text.as_bytes())?;
    known.settings = by_key(given);
    Ok(())
}

fn update_config(pass: Pass, known: &mut Known) -> Result<()> {
    let wanted = by_key(repository_settings(pass)?);
    if wanted == known.settings {
        return Ok(());
    }
    let file = pass.link.inner.join("config");
    let scratch = pass.git.inspector.scratch()?;
    let copy = scratch.path().join("config");
    fs::write(
        &copy,
        nofollow::read(&file, LARGEST_CONFIG)?.unwrap_or_default(),
    )
    .cannot("write", &copy)?;
    for key in known
        .settings
        .keys()
        .filter(|key| !wanted.contains_key(*key))
    {
        set_in_file(&copy, key, &[])?;
    }
    for (key, values) in wanted
        .iter()
        .filter(|(key, values)| known.settings.get(*key) != Some(values))
    {
        set_in_file(&copy, key, values)?;
    }
    nofollow::replace(&file, 0o666, nofollow::open_file(&copy)?)?;
    known.settings = wanted;
    Ok(())
}

/// The repository's own settings, as the agent is to have them.
fn repository_settings(pass: Pass) -> Result<Vec<Setting>> {
    let mut settings = pass.settings.portable(Level::Repository);
    if pass.link.role == Role::Clone {
        let is_about_remotes = |setting: &Setting| matches!(setting.section(), "remote" | "branch");
        settings.retain(|setting| !is_about_remotes(setting));
        settings.extend(
            clone_settings(pass)?
                .portable(Level::Repository)
                .into_iter()
                .filter(is_about_remotes),
        );
    }
    if let Hooks::InTree(directory) = Hooks::of(&pass.git.origin, pass.settings, pass.home()) {
        settings.push(Setting::new("core.hookspath", directory.to_string_lossy()));
    }
    Ok(settings)
}

/// A clone's outer settings. If its origin has been moved, they are first made to follow.
fn clone_settings(pass: Pass) -> Result<Settings> {
    let file = pass.link.outer.join("config");
    let read = || Settings::in_text(&fs::read(&file).cannot("read", &file)?);
    let settings = read()?;
    let origin = &pass.git.origin.git_dir;
    let is_gone = |url: &str| url.starts_with('/') && !fs::exists(url).unwrap_or(true);
    if settings.get("remote.origin.url").is_some_and(is_gone) && origin.is_dir() {
        set_in_file(
            &file,
            "remote.origin.url",
            &[origin.to_string_lossy().into_owned()],
        )?;
        return read();
    }
    Ok(settings)
}

fn update_files(pass: Pass, known: &mut Known) -> Result<()> {
    let origin = &pass.git.origin;
    let mut files = Hooks::of(origin, pass.settings, pass.home()).files(pass.git);
    for (git_dir, name) in [
        (&origin.git_dir, "info/exclude"),
        (&origin.git_dir, "info/attributes"),
        (&pass.link.common, "shallow"),
    ] {
        if let Ok(content) = fs::read(git_dir.join(name)) {
            files.insert(name.to_owned(), Provided::File(content, 0o666));
        }
    }
    for name in known.files.keys().filter(|name| !files.contains_key(*name)) {
        nofollow::remove_file(&pass.link.inner.join(name))?;
    }
    known.files.retain(|name, _| files.contains_key(name));
    for (name, file) in files {
        let digest = file.digest();
        if known.files.get(&name) != Some(&digest) {
            file.write(&pass.link.inner.join(&name))?;
            known.files.insert(name, digest);
        }
    }
    Ok(())
}

fn by_key(settings: Vec<Setting>) -> BTreeMap<String, Vec<String>> {
    let mut keys: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for Setting { key, value } in settings {
        keys.entry(key).or_default().push(value);
    }
    keys
}
