//! Holds a plugin's plan to the operator's ceiling.

use std::{
    fmt,
    path::{Component, Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use paddock_common::{Config, Reason, Result};
use paddock_repos::check_variable;
use paddock_runtime::Plan;
use serde::{Deserialize, Serialize};

use crate::{
    boundary::{self, BoundaryCeiling, Ports},
    directories::{self, DirectoryCeiling},
    name::is_safe,
};

/// The kind of a workspace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// An empty directory.
    Directory,
    /// A linked worktree, which shares the repository's objects.
    GitWorktree,
    /// A clone that shares nothing with the repository.
    Clone,
}

/// A later date could not be written down.
const LONGEST_KEPT: Duration = Duration::from_hours(1000 * 365 * 24);

const MODES: [Mode; 3] = [Mode::Directory, Mode::GitWorktree, Mode::Clone];

/// The `[agents]` table of `config.toml`: the most that any plan may ask for.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Table {
    modes: Vec<Mode>,
    network: bool,
    setup: bool,
    max: usize,
    allow_hosts: Vec<String>,
    publish: Vec<Ports>,
    keys: Vec<String>,
    read: Vec<PathBuf>,
    write: Vec<PathBuf>,
    /// See [`keep_removed`].
    keep_removed: Option<KeepRemoved>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct KeepRemoved(Duration);

impl TryFrom<String> for KeepRemoved {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let time = humantime::parse_duration(text.trim())
            .ok()
            .filter(|time| *time <= LONGEST_KEPT);
        time.map(Self)
            .ok_or("expected a span of time, such as \"3d\", or \"0s\" for no trash")
    }
}

/// How long a removed agent stays in the trash. A mistake in another setting keeps no agent from going.
pub(crate) fn keep_removed(config: &Config) -> Result<Duration> {
    const KEY: &[&str] = &["agents", "keep_removed"];
    if !config.file().has(KEY) {
        return Ok(Duration::from_hours(3 * 24));
    }
    config.file().get(KEY).map(|KeepRemoved(time)| time)
}

impl Default for Table {
    fn default() -> Self {
        Self {
            modes: MODES.into(),
            network: false,
            setup: false,
            max: 256,
            allow_hosts: Vec::new(),
            publish: Vec::new(),
            keys: Vec::new(),
            read: Vec::new(),
            write: Vec::new(),
            keep_removed: None,
        }
    }
}

/// That table, with the settings that its hosts and keys refer to.
pub(crate) struct Ceiling {
    modes: Vec<Mode>,
    network: bool,
    setup: bool,
    max: usize,
    pub(crate) boundary: BoundaryCeiling,
    pub(crate) directories: DirectoryCeiling,
    pub(crate) settings: boundary::Settings,
}

impl Ceiling {
    pub(crate) fn read(config: &Config) -> Result<Self> {
        let Table {
            modes,
            network,
            setup,
            max,
            allow_hosts,
            publish,
            keys,
            read,
            write,
            keep_removed: _,
        } = config.file().get(&["agents"])?;
        let boundary = BoundaryCeiling {
            allow_hosts,
            publish,
            keys,
        };
        Ok(Self {
            modes,
            network,
            setup,
            max,
            boundary,
            directories: DirectoryCeiling {
                read,
                write,
                dirs: config.dirs().clone(),
            },
            settings: boundary::Settings::read(config)?,
        })
    }

    /// The plan's mode, once every part of the plan has been found sound and allowed.
    pub(crate) fn check(&self, plan: &Plan) -> Result<Mode> {
        let mode = check_plan(plan)?;
        require(
            self.modes.contains(&mode),
            &format!("the mode {mode}"),
            "add it to `agents.modes`",
        )?;
        require(
            plan.setup.is_empty() || self.setup,
            "set-up commands",
            "set `agents.setup = true`",
        )?;
        self.boundary.check(plan, &self.settings)?;
        self.directories.check(plan)?;
        self.check_network(plan.network).map(|()| mode)
    }

    pub(crate) fn check_network(&self, is_wanted: bool) -> Result<()> {
        require(
            !is_wanted || self.network,
            "the network",
            "set `agents.network = true`",
        )
    }

    pub(crate) fn check_room(&self, agents: usize) -> Result<()> {
        require(
            agents < self.max,
            &format!("more than {} agents", self.max),
            "remove some, or raise `agents.max`",
        )
    }
}

/// The mode of `plan`, if the plan is sound under any ceiling.
pub fn check_plan(plan: &Plan) -> Result<Mode> {
    let invalid = |why: String| Err(Reason::PLUGIN_ANSWER_INVALID.error(format!("its plan {why}")));
    let Ok(mode) = plan.mode.parse() else {
        return invalid(format!("has the unknown mode {:?}", plan.mode));
    };
    let stays_inside = |path: &&String| {
        !path.is_empty()
            && Path::new(path)
                .components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
    };
    if let Some(path) = plan
        .protect
        .iter()
        .chain(plan.writable.iter().flatten())
        .find(|path| !stays_inside(path) || path.contains(['\0', '*']) || path.starts_with('~'))
    {
        return invalid(format!(
            "has the path {path:?}; a path is relative to the workspace, with no `..` and no wildcard"
        ));
    }
    if let Some(name) = plan
        .branch
        .as_ref()
        .filter(|name| !(1..=100).contains(&name.len()) || !name.chars().all(is_safe))
    {
        return invalid(format!(
            "has the branch {name:?}; use letters, digits, `_` and `-`"
        ));
    }
    let texts = plan
        .copy
        .iter()
        .chain(&plan.copy_ignored)
        .chain(&plan.hide)
        .chain(plan.setup.iter().flatten())
        .chain(&plan.start_at);
    if plan.setup.iter().any(Vec::is_empty) || texts.into_iter().any(|text| text.contains('\0')) {
        return invalid("has an empty command, or a NUL byte".to_owned());
    }
    if let Err(why) =
        boundary::check_soundness(plan).and_then(|()| directories::check_soundness(plan))
    {
        return invalid(why);
    }
    plan.env
        .iter()
        .try_for_each(|(name, value)| check_variable(name, value))?;
    Ok(mode)
}

pub(crate) fn require(is_allowed: bool, what: &str, way_out: &str) -> Result<()> {
    if is_allowed {
        Ok(())
    } else {
        Err(Reason::AGENT_OVER_CEILING.error(format!(
            "your ceiling does not allow {what}; {way_out} in config.toml"
        )))
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Directory => "directory",
            Self::GitWorktree => "git-worktree",
            Self::Clone => "clone",
        })
    }
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        MODES
            .into_iter()
            .find(|mode| mode.to_string() == text)
            .ok_or("expected directory, git-worktree or clone")
    }
}
