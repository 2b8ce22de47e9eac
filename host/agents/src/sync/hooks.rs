//! The repository's hooks: they run inside, and the agent's versions of them never run outside.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Component, Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow, store};
use paddock_git::{Level, Setting, Settings, Source, set_in_file};

use super::{
    AgentGit, State,
    defaults::{Files, Provided},
};
use crate::{Agent, Mode, agent::Origin};

const KEY: &str = "core.hookspath";

/// Where a repository keeps its hooks.
pub(super) enum Hooks {
    /// Among its files, at this relative path. The workspace has its own.
    InTree(PathBuf),
    /// At this real path. The inner git directory gets copies.
    Elsewhere(PathBuf),
}

impl Hooks {
    pub(super) fn of(origin: &Origin, settings: &Settings, home: &Path) -> Self {
        let usual = || Self::Elsewhere(store::real_path(&origin.git_dir.join("hooks")));
        let Some(path) = settings.path(KEY, home) else {
            return usual();
        };
        let goes_down = |part| {
            matches!(part, Component::CurDir)
                || matches!(part, Component::Normal(name) if name != ".git")
        };
        if path.components().all(goes_down) {
            return Self::InTree(path);
        }
        let real = store::real_path(&origin.path.join(path));
        match real.strip_prefix(&origin.path) {
            Ok(inside) if !real.starts_with(&origin.git_dir) => {
                Self::InTree(Path::new(".").join(inside))
            }
            _ if settings.get_at(Level::Repository, KEY).is_some() => Self::Elsewhere(real),
            // The user's hooks for all repositories are personal, and count on the user's home.
            _ => usual(),
        }
    }

    /// What belongs in the inner git directory. A link to a script of the repository leads to the workspace's
    /// own, so that the script finds the files beside it. Any other is copied as what it leads to.
    pub(super) fn files(&self, git: &AgentGit) -> Files {
        let Self::Elsewhere(directory) = self else {
            return Files::new();
        };
        let read = |name: &PathBuf| {
            let path = directory.join(name);
            let found = path.metadata().ok().filter(|found| found.is_file())?;
            let real = store::real_path(&path);
            let in_tree = real
                .strip_prefix(&git.origin.path)
                .ok()
                .filter(|_| !real.starts_with(&git.origin.git_dir));
            let own = in_tree
                .map(|script| git.agent.path.join(script))
                .filter(|own| nofollow::metadata(own).is_some());
            let file = match own {
                Some(own) => Provided::Link(own),
                None => Provided::File(fs::read(path).ok()?, found.mode() & 0o777),
            };
            Some((format!("hooks/{}", name.to_str()?), file))
        };
        let names = nofollow::files_below(directory).unwrap_or_default();
        names
            .iter()
            .filter(|name| {
                name.extension()
                    .is_none_or(|extension| extension != "sample")
            })
            .filter_map(read)
            .filter(|(_, hook)| !is_of_annex(hook))
            .collect()
    }
}

/// A workspace goes without git-annex, and its hooks would set it up there all the same.
fn is_of_annex(hook: &Provided) -> bool {
    let Provided::File(content, _) = hook else {
        return false;
    };
    let text = String::from_utf8_lossy(content);
    let mut commands = text
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    text.contains("configured by git-annex") && commands.all(|line| line.contains("git annex "))
}

impl AgentGit {
    /// Copies the hooks that a tool such as husky has generated. git ignores them, so no checkout has them.
    pub(super) fn copy_generated_hooks(&self, settings: &Settings) -> Result<()> {
        if self.agent.is_foreign() {
            return Ok(());
        }
        let Hooks::InTree(directory) =
            Hooks::of(&self.origin, settings, &self.inspector.config.dirs().home)
        else {
            return Ok(());
        };
        let directory: PathBuf = directory
            .components()
            .filter(|part| *part != Component::CurDir)
            .collect();
        let Some(repository) = self
            .origin
            .repository()
            .filter(|_| directory.file_name().is_some())
        else {
            return Ok(());
        };
        let is_missing = |path: &Path| nofollow::metadata(&self.agent.path.join(path)).is_none();
        let names = nofollow::files_below(&repository.path().join(&directory)).unwrap_or_default();
        if !names.iter().any(|name| is_missing(&directory.join(name))) {
            return Ok(());
        }
        for path in repository.ignored_files_in(&directory)? {
            let mut original = nofollow::open_file(&repository.path().join(&path))?;
            let mode = original.metadata().cannot("read", &path)?.mode() & 0o777;
            if let Some(mut copy) = nofollow::create_file(&self.agent.path.join(&path), mode)? {
                io::copy(&mut original, &mut copy).cannot("copy", &path)?;
            }
        }
        Ok(())
    }
}

/// A relative `core.hooksPath`, or a filter that is a script in the tree, would have git outside run the
/// workspace's files, even for `git status`. So the workspace is given the paths of the user's own.
pub(crate) fn pin_programs(agent: &Agent, settings: &Settings, home: &Path) -> Result<()> {
    let (Some(origin), Some(outer)) = (&agent.origin, &agent.git_dir) else {
        return Ok(());
    };
    let pins = settings_to_pin(agent, origin, settings, home);
    if agent.mode == Mode::Clone {
        for Setting { key, value } in pins {
            set_in_file(&outer.join("config"), &key, &[value])?;
        }
    } else if !pins.is_empty() {
        let _repository = store::lock(&origin.git_dir)?;
        Source::new(&origin.git_dir).set_for_worktree(outer, &pins)?;
    }
    Ok(())
}

/// The user may install such programs at any time.
pub(super) fn keep_pinned(git: &AgentGit, settings: &Settings, state: &mut State) -> Result<()> {
    let home = &git.inspector.config.dirs().home;
    let pins = settings_to_pin(&git.agent, &git.origin, settings, home).into_iter();
    let pins = pins.map(|Setting { key, value }| (key, value)).collect();
    if pins != state.pinned {
        pin_programs(&git.agent, settings, home)?;
        state.pinned = pins;
    }
    Ok(())
}

fn settings_to_pin(
    agent: &Agent,
    origin: &Origin,
    settings: &Settings,
    home: &Path,
) -> Vec<Setting> {
    let mut pins = settings.with_absolute_scripts(&origin.path);
    // A stranger's files choose which filters run, and a filter such as `npx …` would run those files.
    pins.extend(if agent.is_foreign() {
        settings.without_any_filter()
    } else {
        settings.without_local_filters()
    });
    if let Some(relative) = settings.path(KEY, home).filter(|path| path.is_relative()) {
        pins.push(Setting::new(
            KEY,
            origin.path.join(relative).to_string_lossy(),
        ));
    }
    pins
}
