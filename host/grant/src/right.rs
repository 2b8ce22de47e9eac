//! One entry of a grant: a right, and who asked for it.

use std::{
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use paddock_common::text;
use paddock_net::{HostGrant, Publish};
use serde::Serialize;

use crate::keys::KeyUse;

/// Something that a command gets, or a bound on it. It has no `Debug`, since it may hold a secret.
#[derive(Clone)]
pub enum Right {
    /// A directory of the command's scope. The scope holds it open, and knows what is protected in it.
    Root {
        /// Its real path.
        path: PathBuf,
        /// Whether it may be changed.
        writable: bool,
    },
    /// A path in a root that may not be written.
    Protect(PathBuf),
    /// A pattern for files in the roots that may not be read.
    Hide(String),
    /// A further file or directory to read, unless the command has something at that path.
    Read(PathBuf),
    /// A further directory to read and write.
    Write(PathBuf),
    /// A directory whose changes go to a layer.
    Overlay(Overlay),
    /// An empty directory that ends with the command.
    Scratch(PathBuf),
    /// A copy of a settings file that has only the settings which fit these patterns.
    Copy(PathBuf, Vec<String>),
    /// A symlink with this target, by which the user's programs name another of these paths.
    Link(PathBuf, PathBuf),
    /// A file with this content.
    File(PathBuf, String),
    /// A file with this content, relative to the command's home. One that is there already stays.
    HomeFile(String, String),
    /// All of this machine's network.
    Network,
    /// A host, through the proxy.
    Host(HostGrant),
    /// A key, which the proxy adds to the requests for its host.
    Key(KeyUse),
    /// A port that is opened on the user's loopback.
    Publish(Publish),
    /// A variable. One without a value is not set just now, but consent covers its name.
    Variable(String, Option<String>),
    /// A variable that has the value of the user's own.
    Passed(String, Option<String>),
    /// A variable whose value comes from a file.
    Secret(String, String),
    /// Further arguments of the program.
    Arguments(Vec<String>),
    /// The most bytes of memory.
    Memory(u64),
    /// The most processes and threads.
    Processes(u32),
    /// The longest time.
    Timeout(Duration),
    /// The most bytes in each temporary directory.
    TempSize(u64),
    /// The system calls that a command is usually refused.
    AllSystemCalls,
    /// What is asked for and can never be granted, in words.
    Never(String),
}

/// A directory of the user's, and where the command finds it.
#[derive(Clone, Debug)]
pub struct Overlay {
    /// The directory on this machine.
    pub source: PathBuf,
    /// Its place in the sandbox.
    pub target: PathBuf,
}

/// Who asked for a right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Asker {
    /// The user's flags, or the program that embeds Paddock.
    Flags,
    /// The settings file of this name.
    Settings(String),
    /// The agent's plan.
    Plan,
    /// The `.sesame.toml` files of the repository's directory.
    Repository,
    /// git, which needs a checkout's own data.
    Git,
    /// The server, for its tenant.
    Server,
    /// A launch plugin.
    Launch {
        /// The plugin's name.
        plugin: String,
        /// The name of one of its needs.
        need: String,
    },
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) right: Right,
    pub(crate) asker: Asker,
    /// False for what lacks the user's consent.
    pub(crate) is_granted: bool,
}

/// One line of a command's grant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Part {
    /// Such as `read`, `overlay`, `host` or `key`. What a plugin asked for in vain is `never`.
    pub kind: &'static str,
    /// A path, a host or a name, and never a secret.
    pub value: String,
    /// Who wants it, in words.
    pub asked_by: String,
    /// False for what still needs the user's consent.
    pub granted: bool,
}

impl Right {
    /// Its kind and its value, as the user reads them. The files of consent hold these same words.
    ///
    /// A link is not shown, since it leads only to what another right grants.
    pub(crate) fn describe(&self) -> Option<(&'static str, String)> {
        let shown = |path: &Path| path.display().to_string();
        Some(match self {
            Self::Root { path, writable } => {
                (if *writable { "write" } else { "read" }, shown(path))
            }
            Self::Protect(path) => ("protect", shown(path)),
            Self::Hide(pattern) => ("hide", pattern.clone()),
            Self::Read(path) => ("read", shown(path)),
            Self::Write(path) => ("write", shown(path)),
            Self::Overlay(overlay) => ("overlay", shown(&overlay.target)),
            Self::Scratch(path) => ("scratch", shown(path)),
            Self::Copy(path, keys) => {
                ("copy", format!("{} (only {})", shown(path), keys.join(" ")))
            }
            Self::Link(..) => return None,
            Self::File(path, _) => ("file", shown(path)),
            Self::HomeFile(path, _) => ("home file", path.clone()),
            Self::Network => ("network", "all of this machine's".to_owned()),
            Self::Host(host) => ("host", host.to_string()),
            Self::Key(key) => ("key", format!("{}@{}", key.name, key.host)),
            Self::Publish(Publish { outer, inner }) => ("publish", format!("{outer}:{inner}")),
            Self::Variable(name, _) | Self::Secret(name, _) => ("variable", name.clone()),
            Self::Passed(name, _) => ("pass", name.clone()),
            Self::Arguments(words) => ("arguments", words.join(" ")),
            Self::Memory(bytes) => ("memory", text::size(*bytes)),
            Self::Processes(count) => ("processes", count.to_string()),
            Self::Timeout(time) => ("timeout", humantime::format_duration(*time).to_string()),
            Self::TempSize(bytes) => ("temp size", text::size(*bytes)),
            Self::AllSystemCalls => ("seccomp", "off".to_owned()),
            Self::Never(what) => (Part::NEVER, what.clone()),
        })
    }

    /// The name and the value of the variable that it sets.
    pub(crate) fn variable(&self) -> Option<(&str, &str)> {
        match self {
            Self::Variable(name, value) | Self::Passed(name, value) => {
                Some((name, value.as_ref()?))
            }
            Self::Secret(name, value) => Some((name, value)),
            _ => None,
        }
    }

    /// How much it allows, if it is a limit. Only limits of one kind can be compared.
    pub(crate) fn amount(&self) -> Option<u128> {
        match self {
            Self::Memory(bytes) | Self::TempSize(bytes) => Some((*bytes).into()),
            Self::Processes(count) => Some((*count).into()),
            Self::Timeout(time) => Some(time.as_nanos()),
            _ => None,
        }
    }
}

impl Overlay {
    pub(crate) fn in_place(path: &Path) -> Self {
        Self {
            source: path.to_owned(),
            target: path.to_owned(),
        }
    }
}

impl Entry {
    pub(crate) fn part(&self) -> Option<Part> {
        let (kind, value) = self.right.describe()?;
        Some(Part {
            kind,
            value,
            asked_by: self.asker.to_string(),
            granted: self.is_granted,
        })
    }
}

impl Part {
    const NEVER: &str = "never";

    /// Whether it is asked for in vain, so that not even consent would grant it.
    pub fn is_refused(&self) -> bool {
        self.kind == Self::NEVER
    }
}

impl fmt::Display for Asker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flags => f.write_str("the command line"),
            Self::Settings(file) => f.write_str(file),
            Self::Plan => f.write_str("the agent's plan"),
            Self::Repository => f.write_str(".sesame.toml"),
            Self::Git => f.write_str("git in this checkout"),
            Self::Server => f.write_str("the server"),
            Self::Launch { plugin, need } => write!(f, "{need} (plugin {plugin})"),
        }
    }
}
