use std::{
    collections::BTreeMap,
    ffi::OsString,
    fmt,
    path::{Path, PathBuf},
};

use paddock_net::Network;
use serde::{Deserialize, Serialize};

use crate::Limits;

/// All that a confined command may use.
///
/// It can always read the system's programs and settings, and it has an empty `HOME` and an empty
/// `/tmp` that end with it. Everything else has to be granted.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spec {
    /// The command's working directory.
    pub start_in: PathBuf,
    /// What holds at each absolute path and below it. The innermost rule decides.
    #[serde(with = "paths_as_bytes")]
    pub rules: BTreeMap<PathBuf, Rule>,
    /// Places that become read-only, or writable again, once every rule holds. Unlike a grant, this
    /// leaves the files that are found there as they are, as in an overlay. It needs Linux 5.12.
    #[serde(default, with = "paths_as_bytes")]
    pub remounts: BTreeMap<PathBuf, Access>,
    /// Its variables. Unless `PATH` is among them, it gets the part of the caller's that it can see.
    pub env: BTreeMap<String, OsString>,
    /// What it can reach.
    pub network: Network,
    /// How much of the machine it may use.
    pub limits: Limits,
    /// Whether it is kept from the parts of the kernel that attacks use and programs seldom need.
    pub filters_system_calls: bool,
}

/// What a command may do with a file or a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    /// Read it, and run programs from it.
    Read,
    /// Change it too.
    Write,
}

/// What a command finds at a path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    /// A real file or directory. It has to exist, and no part of its path may be a symlink.
    Grant {
        /// What may be done with it.
        access: Access,
        /// Where it really is, if that is not the rule's own path.
        source: Option<PathBuf>,
    },
    /// Nothing of what is really there.
    Hide,
    /// An empty, writable directory that ends with the command.
    Scratch,
    /// A file with this content, in a scratch directory such as `HOME`.
    File(Vec<u8>),
    /// A symlink to this target, where nothing is granted.
    Link(PathBuf),
    /// A real directory that seems writable, and is never changed. Where the machine cannot do that, the
    /// command gets an empty directory of the layer's in its place, and a warning is logged.
    Overlay {
        /// The directory's real path.
        source: PathBuf,
        /// A directory that keeps the changes. Only one command at a time may use it.
        layer: PathBuf,
    },
}

impl Spec {
    /// A command's `HOME`. It is not the user's own path, so that a write beside the project fails
    /// instead of vanishing.
    pub const HOME: &str = "/run/home";

    /// The directories that end every command's `PATH`, unless it is given one.
    pub const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

    /// A directory for [`Rule::File`] that every sandbox has to itself, whatever is granted.
    pub const OWN_FILES: &str = "/dev/paddock";

    /// Grants nothing, and starts the command in `start_in`.
    pub fn new(start_in: impl Into<PathBuf>) -> Self {
        let env = [("HOME", Self::HOME), ("LANG", "C.UTF-8")];
        Self {
            start_in: start_in.into(),
            rules: BTreeMap::new(),
            remounts: BTreeMap::new(),
            env: env
                .map(|(name, value)| (name.to_owned(), value.into()))
                .into(),
            network: Network::None,
            limits: Limits::default(),
            filters_system_calls: true,
        }
    }

    /// Grants the file or the directory at the real path `path`.
    pub fn grant(&mut self, path: impl AsRef<Path>, access: Access) {
        self.set_rule(
            path,
            Rule::Grant {
                access,
                source: None,
            },
        );
    }

    /// Grants the file or the directory at the real path `source`, and has it appear at `path`.
    pub fn grant_at(&mut self, path: impl AsRef<Path>, source: impl Into<PathBuf>, access: Access) {
        let source = Some(source.into());
        self.set_rule(path, Rule::Grant { access, source });
    }

    /// Replaces any rule for `path`.
    pub fn set_rule(&mut self, path: impl AsRef<Path>, rule: Rule) {
        self.rules
            .insert(path.as_ref().components().collect(), rule);
    }

    /// What the command may do with the real file at `path`. `None` if it does not see that file.
    pub fn access_to(&self, path: &Path) -> Option<Access> {
        match path.ancestors().find_map(|place| self.rules.get(place))? {
            Rule::Grant {
                access,
                source: None,
            } => Some(*access),
            Rule::Overlay { source, .. } if path.starts_with(source) => Some(Access::Read),
            _ => None,
        }
    }

    /// Sets a variable, inside only.
    pub fn set_env(&mut self, name: impl Into<String>, value: impl Into<OsString>) {
        self.env.insert(name.into(), value.into());
    }
}

/// The variables' values may be secrets.
impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spec")
            .field("start_in", &self.start_in)
            .field("rules", &self.rules)
            .field("env", &self.env.keys())
            .field("network", &self.network)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}

/// A command can make a name that is not UTF-8, and a rule for it must still reach the next command.
mod paths_as_bytes {
    use serde::{Deserializer, Serializer};

    use super::*;

    pub(super) fn serialize<S: Serializer, T: Serialize>(
        rules: &BTreeMap<PathBuf, T>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(rules.iter().map(|(path, rule)| (path.as_os_str(), rule)))
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>, T: Deserialize<'a>>(
        deserializer: D,
    ) -> Result<BTreeMap<PathBuf, T>, D::Error> {
        let pairs = Vec::<(OsString, T)>::deserialize(deserializer)?;
        Ok(pairs
            .into_iter()
            .map(|(path, rule)| (path.into(), rule))
            .collect())
    }
}
